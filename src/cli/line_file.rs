//! The options that choose a simulated line, and loading one with the recording that it may name.

use std::path::Path;

use polarline::device::{RecordingOptions, RecordingReader};
use polarline::line::{Conditions, Line, Recording};

use super::options::within;

#[derive(clap::Args)]
pub struct LineArgs {
    #[arg(long, value_name = "NAME|FILE", default_value = "household", help = line_help())]
    line: String,
    /// The received signal over the steady noise, within the band [default: the line's own]
    #[arg(long = "snr", value_name = "DB", allow_negative_numbers = true,
          value_parser = within(Conditions::SNR_DB))]
    snr_db: Option<f64>,
    /// The same seed gives the same noise
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

fn line_help() -> String {
    let presets: Vec<&str> = Line::presets().collect();
    format!("The line: {}, or a TOML file", presets.join(", "))
}

impl LineArgs {
    /// The line, and the conditions under which to simulate it.
    pub fn load(
        &self,
        rate_hz: f64,
        band_hz: (f64, f64),
        level_db: f64,
    ) -> anyhow::Result<(Line, Conditions)> {
        let conditions = Conditions {
            level_db,
            snr_db: self.snr_db,
            seed: self.seed,
            ..Conditions::new(rate_hz, band_hz)
        };
        let line = Line::load_with(&self.line, |path| read_noise(path, &conditions))?;
        line.check_for(&conditions)?;
        Ok((line, conditions))
    }
}

fn read_noise(path: &Path, conditions: &Conditions) -> anyhow::Result<Recording> {
    // A leading folder keeps a file called `-` from standing for standard input.
    let mut reader =
        RecordingReader::open(Path::new(".").join(path), &RecordingOptions::default())?;
    let (mut samples, mut block) = (Vec::new(), [0.0; 4096]);
    while samples.len() < Recording::MAX_SAMPLES {
        match reader.read(&mut block)? {
            0 => break,
            count => samples.extend_from_slice(&block[..count]),
        }
    }
    Ok(Recording::new(samples, reader.rate_hz(), conditions)?)
}
