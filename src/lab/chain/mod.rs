//! The three lengths of chain that a sweep can run, and the parts that they share.

mod calibration;
mod codec;
mod coding;
mod loader;
mod mapper;
mod modem;
mod ofdm;

use super::options::{Chain, Options};
use super::runner::{Job, Runner};
use super::{LabError, Tally};

/// A chain, set up for one curve.
pub(super) trait Bench {
    /// A few words to tell the curve from others.
    fn name(&self) -> String;

    /// All that a reader must know to judge the results, above all what the receiver was told.
    fn description(&self) -> String;

    /// Payload bits on each carrier of each symbol, which relates Eb/N0 to SNR, if that is fixed.
    fn payload_per_carrier(&self) -> Option<f64>;

    /// The most frames at a point, unless the options say: minutes of work, not hours.
    fn usual_frames(&self) -> u64;

    /// Frames that a thread takes at a time.
    fn batch_frames(&self) -> u64;

    fn measure(&self, snr_db: f64, job: Job, runner: &Runner) -> Result<Outcome, LabError>;
}

/// What a point came to.
pub(super) struct Outcome {
    pub tally: Tally,
    pub margin_db: Option<f64>,
}

impl From<Tally> for Outcome {
    fn from(tally: Tally) -> Self {
        Self {
            tally,
            margin_db: None,
        }
    }
}

pub(super) fn build(options: &Options) -> Result<Box<dyn Bench>, LabError> {
    Ok(match options.chain() {
        Chain::Codec => Box::new(codec::CodecBench::new(options)?),
        Chain::Ofdm => Box::new(ofdm::OfdmBench::new(options)?),
        Chain::Modem => Box::new(modem::ModemBench::new(options)?),
    })
}
