//! Monte Carlo sweeps, and the codes and lines that the modem is compared with.
//!
//! An [`Experiment`] and some [`Options`] give curves. A [`Curve`] runs one of three chains (the
//! codec alone, OFDM with ideal timing, or the whole modem) and yields a [`Point`] for each SNR.
//! Points are what is printed, stored, merged and plotted. A paper that is not about such curves is
//! a [`Study`], which yields tables.

mod chain;
mod channel;
mod codes;
mod curve;
mod error;
mod experiment;
mod merge;
mod options;
mod point;
pub mod report;
mod runner;
mod study;
mod tally;
#[cfg(test)]
mod tests;

pub use codes::Patterns;
pub use curve::Curve;
pub use error::LabError;
pub use experiment::Experiment;
pub use merge::Merge;
pub use options::{Options, Shard};
pub use point::Point;
pub use runner::Runner;
pub use study::{Study, Table};
pub use tally::Tally;

use crate::line::{Conditions, Line};
use options::{Axis, Chain, Metric};

type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// The widest sweep, either side of 0 dB: 15 dB beyond what uncoded 4096-QAM needs.
const MAX_DB: f64 = 60.0;
const USUAL_PROFILE: &str = "cenelec-a";

/// The line that the options name, or else a flat one in white noise.
fn load_line(options: &Options, conditions: &Conditions) -> Result<Line, LabError> {
    match &options.line {
        Some(name_or_path) => Ok(crate::device::load_line(name_or_path, conditions)?),
        None => Ok(Line::default()),
    }
}
