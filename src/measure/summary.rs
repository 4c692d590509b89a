//! The results of a speed test, as plain data.

use std::sync::Arc;

use serde::Serialize;

use super::diagnosis::Diagnosis;
use super::stats::rounded;
use super::survey::Survey;
use super::{CycleMap, Reception};

/// One stretch of a test.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Interval {
    /// When it began, from the test's start.
    pub start_s: f64,
    /// When it ended.
    pub end_s: f64,
    /// Bytes that the receiver verified in it.
    pub bytes: u64,
    /// Their bits over its length.
    pub goodput_bps: f64,
    /// Decoded bits a second during a payload.
    pub phy_rate_bps: Option<f64>,
    /// Over the band, at the receiver.
    pub snr_db: Option<f64>,
    /// Shannon's limit at the carriers' SNRs.
    pub capacity_bps: Option<f64>,
    /// How much faster the sender's sample clock runs.
    pub clock_offset_ppm: Option<f64>,
    /// From the end of a frame to the start of its answer.
    pub round_trip_ms: Option<f64>,
    /// Blocks sent, repeats included.
    pub blocks: u64,
    /// Those that did not arrive.
    pub block_errors: u64,
    /// Times that this end's device lost samples.
    pub overruns: u64,
}

/// What became of the blocks of a test.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Blocks {
    /// Blocks sent, repeats included.
    pub blocks: u64,
    /// Those that were repeats.
    pub repeats: u64,
    /// Blocks that failed when first sent.
    pub block_errors: u64,
    /// Repeats that failed as well. They too were sent again, until they arrived.
    pub block_errors_after_repeats: u64,
}

impl Blocks {
    /// The share of blocks that failed when first sent.
    pub fn error_rate(&self) -> f64 {
        self.block_errors as f64 / self.firsts()
    }

    /// The same for those that a repeat did not mend.
    pub fn error_rate_after_repeats(&self) -> f64 {
        self.block_errors_after_repeats as f64 / self.firsts()
    }

    fn firsts(&self) -> f64 {
        self.blocks.saturating_sub(self.repeats).max(1) as f64
    }
}

/// A whole test in one direction.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Verified bits over line time, with every gap, acknowledgement and repeat counted.
    pub goodput_bps: f64,
    /// The line time.
    pub seconds: f64,
    /// Bytes that the receiver verified.
    pub bytes: u64,
    /// The mean of decoded bits a second during payloads.
    pub phy_rate_bps: Option<f64>,
    /// Goodput over the capacity in `reception`.
    pub share_of_capacity: Option<f64>,
    /// From the end of a frame to the start of its answer.
    pub round_trip_ms: Option<f64>,
    /// With identities: the peer's name.
    pub peer: Option<String>,
    /// Errors and repeats.
    #[serde(flatten)]
    pub blocks: Blocks,
    /// Times that either end's device lost samples.
    pub overruns: u64,
    /// Impulses that the receiver blanked or cancelled, if it has said.
    pub impulses_blanked: Option<u64>,
    /// The time in gaps of five seconds or more in which nothing arrived.
    pub outage_s: f64,
    /// The mean over the test, if the receiver has said.
    #[serde(flatten)]
    pub reception: Option<Reception>,
    /// The coded bits by carrier and by phase at the end of the test, if they follow the mains.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bits_map: Option<CycleMap>,
    /// The empty line at the receiver just after the test, if that was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub survey: Option<Survey>,
    /// What a probe and the empty line showed just after the test, if both ends could do that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub diagnosis: Option<Diagnosis>,
    /// The empty line at this end just after the test, if it was listened to.
    #[serde(skip)]
    pub noise: Option<NoiseRecording>,
}

/// Some seconds of a line on which neither modem was sending.
#[derive(Clone)]
#[non_exhaustive]
pub struct NoiseRecording {
    /// The sample rate.
    pub rate_hz: f64,
    /// The samples.
    pub samples: Arc<Vec<f32>>,
}

impl std::fmt::Debug for NoiseRecording {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} samples at {} Hz", self.samples.len(), self.rate_hz)
    }
}

impl Summary {
    /// Sets the bytes and the time, and the figures that follow from them.
    #[must_use]
    pub fn with_total(mut self, bytes: u64, seconds: f64) -> Self {
        (self.bytes, self.seconds) = (bytes, rounded(seconds, 4));
        self.goodput_bps = goodput_bps(bytes as f64, seconds);
        let capacity_bps = self
            .reception
            .as_ref()
            .map(|seen| seen.capacity_bps.max(1.0));
        self.share_of_capacity = capacity_bps.map(|bps| rounded(self.goodput_bps / bps, 4));
        self
    }

    /// Puts a capacity that is known in the place of the receiver's estimate.
    pub fn set_capacity(&mut self, capacity_bps: f64) {
        if let Some(seen) = &mut self.reception {
            seen.capacity_bps = capacity_bps;
        }
        self.share_of_capacity = Some(rounded(self.goodput_bps / capacity_bps.max(1.0), 4));
    }
}

pub(super) fn goodput_bps(bytes: f64, seconds: f64) -> f64 {
    (8.0 * bytes / seconds.max(1e-3)).round()
}
