//! An adaptive detection threshold, which follows how often there is something to detect.
//!
//! A false alarm cuts a hole in the signal. So on a quiet line the threshold stands where the
//! signal never reaches it, and it comes down only as far as keeps false alarms a small share of
//! the real impulses. False alarms fall exponentially with the threshold, so with r the rate of
//! impulses it is `lowest + slope ln(BUSY / r)`: the Bayes test, with r as its prior.

use std::ops::Range;

/// How long an impulse is remembered.
const MEMORY_S: f64 = 1.04;
/// The threshold is at its lowest with this many impulses to a sample: 290 a second at 192 kHz.
/// False alarms too come by the sample, so their share is the same at any rate.
const BUSY: f32 = 1.5e-3;

pub(super) struct AdaptiveThreshold {
    lowest: f32,
    highest: f32,
    /// The threshold falls by this much for each e-fold in the rate of impulses.
    slope: f32,
    memory_samples: f32,
    /// Recent impulses, fading.
    count: f32,
}

impl AdaptiveThreshold {
    pub fn new(range: Range<f32>, slope: f32, rate_hz: f64) -> Self {
        Self {
            lowest: range.start,
            highest: range.end,
            memory_samples: (MEMORY_S * rate_hz) as f32,
            slope,
            count: 0.0,
        }
    }

    pub fn value(&self) -> f32 {
        (self.lowest + self.slope * (BUSY * self.memory_samples / self.count).ln())
            .clamp(self.lowest, self.highest)
    }

    /// Notes a detection of this `strength`. Only one that cannot be a false alarm counts.
    pub fn detected(&mut self, strength: f32) {
        if strength > (self.lowest + 2.0 * self.highest) / 3.0 {
            self.count += 1.0;
        }
    }

    pub fn pass(&mut self, samples: usize) {
        self.count *= (-(samples as f32) / self.memory_samples).exp();
        if self.count < 1e-6 {
            self.count = 0.0;
        }
    }
}
