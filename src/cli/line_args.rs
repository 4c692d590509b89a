//! The options that choose a simulated line.

use polarline::device::load_line;
use polarline::line::{Conditions, Line};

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
        let mut conditions = Conditions::new(rate_hz, band_hz);
        (conditions.level_db, conditions.snr_db, conditions.seed) =
            (level_db, self.snr_db, self.seed);
        super::claims::reads(&self.line)?;
        Ok((load_line(&self.line, &conditions)?, conditions))
    }
}
