//! `train`: noise patterns for the added-noise decoders that need them.

use std::path::PathBuf;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use polarline::lab::{Options, Patterns};
use serde_json::json;

use super::destination::Destination;
use super::sweep::classify;
use super::{interrupt, output, progress};

const EXAMPLES: &str = "\
Examples:
  polarline train patterns.toml --length 1024 --payload 512 --seed 7
  polarline sim --length 1024 --payload 512 --decoder sne --patterns patterns.toml --ebn0 2.5";

/// Train noise patterns for the pdne and sne decoders
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Where the patterns go
    file: PathBuf,
    /// Coded bits in a block [default: twice the payload, or else 512]
    #[arg(long, value_name = "BITS")]
    length: Option<usize>,
    /// Payload bits in a block, without the CRC [default: half the length]
    #[arg(long, value_name = "BITS")]
    payload: Option<usize>,
    /// The CRC: 16, 24 or 32 bits [default: 16]
    #[arg(long, value_name = "BITS")]
    crc: Option<usize>,
    /// Paths in the list of the decoder underneath [default: 1]
    #[arg(long, value_name = "L")]
    list: Option<usize>,
    /// Train at this Eb/N0 [default: where one block in twenty fails]
    #[arg(long, value_name = "DB", allow_hyphen_values = true)]
    ebn0: Option<f64>,
    /// How many patterns to find
    #[arg(long, value_name = "N", default_value_t = Patterns::USUAL_COUNT)]
    count: usize,
    /// The same seed gives the same patterns [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut options = Options::default();
    (options.length, options.payload, options.crc) = (args.length, args.payload, args.crc);
    (options.list, options.seed) = (args.list, args.seed);
    let destination = Destination::open(&args.file)?;

    // Training is one long call, so it runs aside while this thread watches for Ctrl-C.
    let (done, outcome) = channel();
    std::thread::spawn(move || done.send(Patterns::train(&options, args.ebn0, args.count)));
    let bar = progress::steps("training", None);
    let patterns = loop {
        match outcome.recv_timeout(Duration::from_millis(100)) {
            Err(RecvTimeoutError::Timeout) => interrupt::check()?,
            outcome => break outcome?.map_err(classify)?,
        }
        bar.tick();
    };
    drop(bar);

    destination.fill(patterns.to_string())?;
    let (count, ebn0_db) = (args.count, patterns.ebn0_db());
    if args.json {
        output::json(&json!({ "patterns": count, "ebn0_db": ebn0_db }))
    } else {
        output::line(format!("trained {count} patterns at Eb/N0 {ebn0_db} dB"))
    }
}
