//! `thresholds`: measure the table that bit-loading works from.

use polarline::loading::{CodeRate, Thresholds};
use polarline::modulation::Constellation;
use rayon::prelude::*;

use super::{output, progress};

const EXAMPLES: &str = "\
The table is built into the program. Measure it again after any change to the code or its decoder.

Examples:
  polarline thresholds > thresholds.csv && mv thresholds.csv configs/";

/// Measure the SNR that each constellation and code rate needs, as CSV
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Blocks to decode for each entry
    #[arg(long, value_name = "N", default_value_t = 450, value_parser = clap::value_parser!(u32).range(3..=1_000_000))]
    blocks: u32,
    /// The same seed gives the same table
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let rates: Vec<CodeRate> = Thresholds::RATES
        .into_iter()
        .filter_map(CodeRate::from_steps)
        .collect();
    let bar = progress::steps(
        "measuring",
        Some((Constellation::all().len() * rates.len()) as u64),
    );
    output::line(format_args!(
        "# SNR in dB at which 3% of blocks fail: polarline thresholds --blocks {} --seed {}",
        args.blocks, args.seed
    ))?;
    output::line(rates.iter().fold("constellation".to_owned(), |row, rate| {
        format!("{row},{rate}")
    }))?;
    for constellation in Constellation::all() {
        let entry = |&rate: &CodeRate| {
            let snr_db = Thresholds::measure(constellation, rate, args.blocks as usize, args.seed);
            bar.inc(1);
            format!(",{snr_db:.2}")
        };
        output::line(format_args!(
            "{constellation}{}",
            rates.par_iter().map(entry).collect::<String>()
        ))?;
    }
    Ok(())
}
