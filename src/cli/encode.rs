//! `encode`: a file into a recording.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::Context;
use polarline::loading::CodeRate;
use polarline::modulation::Constellation;
use polarline::phy::{Mode, Profile, SymbolShape};
use polarline::transfer::{Encoder, mode_for_line};

use super::line_args::LineArgs;
use super::options::{LevelArgs, ProfileArgs, WriteArgs};
use super::tuning::TuningArgs;
use super::{claims, interrupt, output, progress};

const EXAMPLES: &str = "\
With no options the mode is QPSK at rate 1/2, which needs an SNR of about 2 dB. With --loading the
mode is fitted to a simulation of --line instead, with 2 dB to spare.

Examples:
  polarline encode notes.txt notes.wav
  polarline encode photo.jpg photo.wav --modulation 1024qam --code-rate 3/4
  polarline encode notes.txt notes.wav --code-length 512 --code-rate 5/8 --symbols short
  polarline encode photo.jpg photo.wav --loading dlc --line house --snr 25
  tar c docs | polarline encode - docs.flac --profile sound-48k";

/// Turn a file into a recording, to be played one way
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_args(|arg| match arg.get_id().as_str() {
    "line" | "snr_db" | "seed" | "blanking" | "list" | "without" => arg.requires("loading"),
    _ => arg,
}))]
pub struct Args {
    /// The file to send; - is standard input
    input: PathBuf,
    /// The recording to write: .wav, .flac, .sigmf or .raw; - is WAV on standard output
    output: PathBuf,
    #[command(flatten)]
    profile: ProfileArgs,
    #[command(flatten)]
    level: LevelArgs,
    #[command(flatten)]
    line: LineArgs,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    recording: WriteArgs,
    #[command(flatten)]
    tuning: TuningArgs,
}

#[derive(serde::Serialize)]
struct Summary {
    bytes: u64,
    seconds: f64,
    rate_hz: f64,
    goodput_bps: f64,
    phy_rate_bps: f64,
    code_rate: String,
    bits_per_carrier: Vec<usize>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    super::exit::end_promptly();
    let profile = args.profile.load()?;
    let rate_hz = args.recording.rate_hz(&profile)?;
    claims::reads(&args.input)?;
    let (source, size) =
        open(&args.input).with_context(|| format!("cannot read {}", args.input.display()))?;
    let mode = choose_mode(&args, &profile, rate_hz)?;
    let mut encoder = Encoder::new(source, &profile, mode.clone(), rate_hz, args.level.level_db)?;
    let mut writer = args.recording.create(&args.output, &profile)?;

    let bar = progress::bytes("encoding", size);
    let (mut block, mut samples) = (vec![0.0; 1 << 14], 0);
    while let count @ 1.. = encoder
        .read(&mut block)
        .with_context(|| format!("cannot read {}", args.input.display()))?
    {
        interrupt::check()?;
        writer.write(&block[..count])?;
        samples += count as u64;
        bar.set_position(encoder.bytes());
    }
    interrupt::check()?;
    writer.finish()?;
    drop(bar);

    let (bytes, seconds) = (encoder.bytes(), samples as f64 / rate_hz);
    let summary = Summary {
        bytes,
        seconds,
        goodput_bps: 8.0 * bytes as f64 / seconds,
        rate_hz,
        phy_rate_bps: mode.rate_bps(&profile),
        code_rate: mode.code_rate().to_string(),
        bits_per_carrier: mode.tone_map().bits().collect(),
    };
    if args.json {
        return output::json(&summary);
    }
    output::summary(format_args!(
        "encoded {bytes} bytes into {seconds:.2} s at {:.1} kbit/s ({mode})",
        summary.goodput_bps / 1e3
    ))
}

fn open(path: &Path) -> io::Result<(Box<dyn Read>, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path)?;
    let size = file
        .metadata()
        .ok()
        .filter(|about| about.is_file())
        .map(|about| about.len());
    Ok((Box::new(file), size))
}

fn choose_mode(args: &Args, profile: &Profile, rate_hz: f64) -> anyhow::Result<Mode> {
    let wanted = args.tuning.loading();
    if args.tuning.asks_for_loading() {
        let (line, conditions) = args
            .line
            .load(rate_hz, profile.band_hz(), args.level.level_db)?;
        return Ok(mode_for_line(
            profile,
            &line,
            &conditions,
            args.tuning.receiver(),
            wanted,
        )?);
    }
    let mode = Mode::uniform(
        profile,
        wanted.modulation.unwrap_or(Constellation::Qpsk),
        wanted.code_rate.unwrap_or(CodeRate::at_most(0.5)),
    );
    Ok(mode
        .with_scheme(wanted.scheme)
        .with_code_length(wanted.code_length)
        .with_shape(wanted.shape.unwrap_or(SymbolShape::LONG)))
}
