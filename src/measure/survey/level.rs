//! The level of raw samples, and their clipping.
//!
//! Clipping is told by samples that pile up at the greatest value seen, so it is found at any
//! level: a recording may have been turned down after it clipped, or be in volts.

use super::Level;
use crate::measure::stats::to_db;

/// Samples are limited to this, which keeps a block's power within `f32`.
const LARGEST_SAMPLE: f32 = 1e10;
/// From the largest positive 8-bit sample to a little over one.
const FULL_SCALE: std::ops::RangeInclusive<f32> = 0.99..=1.001;
/// Below this, equal samples come from coarse quantisation.
const LOWEST_LIMIT: f32 = 0.05;
/// A crest that is reached by a smaller step than this share of it is merely round.
const ABRUPT_STEP: f32 = 0.002;
/// More coincidences than quantised noise gives at its very peak.
const PILE: u64 = 4;

/// The greatest value in one direction, and how samples gather at it.
#[derive(Default)]
struct Rail {
    value: f32,
    hits: u64,
    flat_tops: u64,
    recent: [f32; 2],
}

impl Rail {
    fn take(&mut self, sample: f32) {
        let [before, last] = self.recent;
        if sample > self.value {
            (self.value, self.hits, self.flat_tops) = (sample, 1, 0);
        } else if sample == self.value {
            self.hits += 1;
            self.flat_tops += u64::from(last == sample && sample - before > ABRUPT_STEP * sample);
        }
        self.recent = [last, sample];
    }

    fn clipped(&self) -> u64 {
        let at_full_scale = FULL_SCALE.contains(&self.value) && self.hits >= PILE;
        let flattened = self.value >= LOWEST_LIMIT && self.flat_tops >= PILE;
        if at_full_scale || flattened {
            self.hits
        } else {
            0
        }
    }
}

#[derive(Default)]
pub(super) struct LevelMeter {
    samples: u64,
    invalid: u64,
    sum: f64,
    sum_of_squares: f64,
    top: Rail,
    bottom: Rail,
}

impl LevelMeter {
    /// Counts a sample, and returns it made safe for arithmetic.
    pub(super) fn take(&mut self, sample: f32) -> f32 {
        self.samples += 1;
        if !sample.is_finite() {
            self.invalid += 1;
            return 0.0;
        }
        let sample = sample.clamp(-LARGEST_SAMPLE, LARGEST_SAMPLE);
        self.sum += f64::from(sample);
        self.sum_of_squares += f64::from(sample).powi(2);
        self.top.take(sample);
        self.bottom.take(-sample);
        sample
    }

    pub(super) fn samples(&self) -> u64 {
        self.samples
    }

    pub(super) fn level(&self) -> Level {
        let samples = self.samples.max(1) as f64;
        let dc_offset = self.sum / samples;
        Level {
            rms_dbfs: to_db(self.sum_of_squares / samples - dc_offset.powi(2)),
            peak_dbfs: to_db(f64::from(self.top.value.max(self.bottom.value)).powi(2)),
            dc_offset,
            clipped_share: (self.top.clipped() + self.bottom.clipped()) as f64 / samples,
            invalid_samples: self.invalid,
        }
    }
}
