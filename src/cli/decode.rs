//! `decode`: a recording back into its file.

use std::path::{Path, PathBuf};

use anyhow::Context;
use polarline::transfer::Decoder;

use super::destination::Destination;
use super::options::{ProfileArgs, ReadArgs};
use super::tuning::ReceiverArgs;
use super::{interrupt, output, progress};

const PIPE_SPARE_S: f64 = 5.0;

const EXAMPLES: &str = "\
The mode is read from the frames. The file appears only once its hash holds; standard output gets
it sooner, so check the exit status.

Examples:
  polarline decode notes.wav notes.txt
  polarline decode docs.flac - --profile sound-48k | tar x
  polarline decode capture.raw photo.jpg --format s16 --rate 192k";

/// Get the file back from a recording that encode made
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The recording: WAV, FLAC, SigMF or raw samples; - is standard input
    input: PathBuf,
    /// The file to write; - is standard output
    output: PathBuf,
    #[command(flatten)]
    profile: ProfileArgs,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    recording: ReadArgs,
    #[command(flatten)]
    receiver: ReceiverArgs,
}

#[derive(serde::Serialize)]
struct Summary {
    bytes: u64,
    frames: u64,
    snr_db: f32,
    clock_offset_ppm: f32,
    carrier_offset_hz: f32,
    impulses_blanked: u64,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    super::exit::end_promptly();
    let profile = args.profile.load()?;
    let mut reader = args.recording.open(&args.input, &profile)?;
    let mut destination = Destination::open(&args.output)?;
    let mut decoder = Decoder::new(
        destination.file(),
        &profile,
        reader.rate_hz(),
        args.receiver.options(),
    )?;

    let bar = progress::steps("decoding", reader.total_samples());
    let mut block = vec![0.0; 1 << 14];
    // A pipe is read for a while after the file, so that a program that feeds it a recording
    // can end normally, while one that records for ever is not waited for.
    let mut spare_samples = if args.input == Path::new("-") {
        PIPE_SPARE_S * reader.rate_hz()
    } else {
        0.0
    };
    while spare_samples >= 0.0
        && let count @ 1.. = reader.read(&mut block)?
    {
        interrupt::check()?;
        decoder.push(&block[..count])?;
        bar.inc(count as u64);
        if !bar.is_hidden() {
            bar.set_message(format!(
                "{:.0}× real time",
                bar.per_sec() / reader.rate_hz()
            ));
        }
        if decoder.is_whole() {
            spare_samples -= count as f64;
        }
    }
    drop(bar);
    let (_, decoded) = decoder
        .finish()
        .with_context(|| format!("cannot decode {}", args.input.display()))?;
    destination.commit()?;

    let summary = Summary {
        bytes: decoded.bytes,
        frames: decoded.frames,
        snr_db: decoded.report.band_snr_db(),
        clock_offset_ppm: decoded.report.clock_offset_ppm,
        carrier_offset_hz: decoded.report.carrier_offset_hz,
        impulses_blanked: decoded.impulses,
    };
    if args.json {
        return output::json(&summary);
    }
    let Summary {
        bytes,
        snr_db,
        clock_offset_ppm,
        impulses_blanked: impulses,
        ..
    } = summary;
    output::summary(format_args!(
        "decoded {bytes} bytes: SNR {snr_db:.1} dB, clock offset {clock_offset_ppm:+.1} ppm, {impulses} impulses blanked"
    ))
}
