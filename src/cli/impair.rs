//! `impair`: a recording through a simulated line.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::PathBuf;

use anyhow::Context;
use polarline::device::RecordingReader;
use polarline::line::{BurstMeter, Channel};
use polarline::settings::printable;
use serde::Serialize;

use super::line_args::LineArgs;
use super::options::{ProfileArgs, ReadArgs, create_recording, within};
use super::{interrupt, output, progress};

const BLOCK_SAMPLES: usize = 1 << 15;

/// Pass a recording through a simulated power line
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  polarline impair sent.wav heard.wav --line household
  polarline impair sent.wav heard.wav --line my-line.toml --snr 12 --seed 7
  polarline encode notes.txt - | polarline impair - - --line dimmer | polarline decode - copy.txt")]
pub struct Args {
    /// The recording to read, or - for standard input
    input: PathBuf,
    /// The recording to write, or - for standard output
    output: PathBuf,
    #[command(flatten)]
    line: LineArgs,
    #[command(flatten)]
    profile: ProfileArgs,
    /// The RMS of the bursts in the input, against which the SNR is set. Given, it lets a live
    /// stream through without waiting for its end [default: measured]
    #[arg(long = "level", value_name = "DB", allow_negative_numbers = true,
          value_parser = within(-200.0..=0.0))]
    level_db: Option<f64>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    read: ReadArgs,
}

#[derive(Serialize)]
struct Summary {
    line: String,
    seconds: f64,
    level_db: f64,
    line_snr_db: f64,
    capacity_bps: f64,
    clipped_samples: u64,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    super::exit::end_promptly();
    let profile = args.profile.load()?;
    let mut reader = args.read.open(&args.input, &profile)?;
    let rate_hz = reader.rate_hz();
    let (line, mut conditions) = args.line.load(rate_hz, profile.band_hz(), 0.0)?;
    let mut writer = create_recording(&args.output, rate_hz, None, &profile)?;

    let mut spool = None;
    conditions.level_db = match args.level_db {
        Some(level_db) => level_db,
        None => spool.insert(Spool::fill(&mut reader)?).level_db,
    };
    let total = spool
        .as_ref()
        .map(|spool| spool.left)
        .or(reader.total_samples());
    let bar = progress::steps("impairing", total);
    let clip = 10f64.powf(line.clip_db / 20.0) as f32;
    let (mut written, mut clipped) = (0, 0);
    let mut write = |heard: &mut Vec<f32>| {
        written += heard.len() as u64;
        clipped += heard.iter().filter(|sample| sample.abs() >= clip).count() as u64;
        writer.write(heard).map(|()| heard.clear())
    };

    let mut channel = Channel::new(&line, &conditions)?;
    let (mut block, mut heard) = (vec![0.0; BLOCK_SAMPLES], Vec::new());
    loop {
        interrupt::check()?;
        let count = match &mut spool {
            Some(spool) => spool.read(&mut block)?,
            None => reader.read(&mut block)?,
        };
        if count == 0 {
            break;
        }
        channel.process(&block[..count], &mut heard);
        write(&mut heard)?;
        bar.inc(count as u64);
        bar.set_message(format!("{:.0} times real time", bar.per_sec() / rate_hz));
    }
    channel.finish(&mut heard);
    write(&mut heard)?;
    writer.finish()?;
    drop(bar);

    let summary = Summary {
        seconds: written as f64 / rate_hz,
        level_db: conditions.level_db,
        line_snr_db: conditions.snr_db.unwrap_or(line.snr_db),
        capacity_bps: line.capacity_bps(&conditions),
        clipped_samples: clipped,
        line: line.name,
    };
    if args.json {
        return output::json(&summary);
    }
    output::summary(format_args!(
        "{:.2} s through {}: bursts at {:.1} dB, SNR {:.1} dB, capacity {:.1} kbit/s, {clipped} samples clipped",
        summary.seconds,
        printable(&summary.line),
        summary.level_db,
        summary.line_snr_db,
        summary.capacity_bps / 1e3,
    ))
}

/// The input, kept in a temporary file while its level is measured, as a pipe can be read only once.
struct Spool {
    file: File,
    left: u64,
    level_db: f64,
}

impl Spool {
    fn fill(reader: &mut RecordingReader) -> anyhow::Result<Self> {
        const NO_ROOM: &str =
            "cannot keep the input in a temporary file; give --level, which needs none";
        let mut file = tempfile::tempfile().context(NO_ROOM)?;
        let mut meter = BurstMeter::new(reader.rate_hz());
        let bar = progress::steps("measuring", reader.total_samples());
        let (mut block, mut left) = (vec![0.0; BLOCK_SAMPLES], 0);
        while let count @ 1.. = reader.read(&mut block)? {
            interrupt::check()?;
            meter.push(&block[..count]);
            file.write_all(bytemuck::cast_slice(&block[..count]))
                .context(NO_ROOM)?;
            left += count as u64;
            bar.set_position(left);
        }
        let level_db = meter.level_db().context(
            "the input is silent, so there is no signal to set the SNR against; \
             give --level -15 to get the line's noise alone",
        )?;
        file.rewind()?;
        Ok(Self {
            file,
            left,
            level_db,
        })
    }

    fn read(&mut self, block: &mut [f32]) -> std::io::Result<usize> {
        let count = self.left.min(block.len() as u64) as usize;
        self.file
            .read_exact(bytemuck::cast_slice_mut(&mut block[..count]))?;
        self.left -= count as u64;
        Ok(count)
    }
}
