//! What is counted at a point, and how far the counts can be trusted.

use serde::{Deserialize, Serialize};

/// The normal quantile for a two-sided 95% interval.
const Z: f64 = 1.959_964;

/// Sums over frames. Tallies add, so batches and shards merge exactly.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tally {
    /// Frames sent.
    pub frames: u64,
    /// Frames whose payload did not arrive whole.
    pub frame_errors: u64,
    /// Those of them that the decoder took for right.
    pub undetected_errors: u64,
    /// Payload bits compared. None are, where the receiver withholds a failed payload.
    pub bits: u64,
    /// Those that were wrong.
    pub bit_errors: u64,
    /// The sum of each frame's bit errors squared, which shows how they cluster.
    pub squared_bit_errors: u64,
    /// Runs of the decoder.
    pub attempts: u64,
    /// Time spent decoding.
    pub decode_ns: u64,
    /// The sum of each frame's payload rate.
    pub sent_bps: f64,
    /// The same, over frames that arrived whole.
    pub delivered_bps: f64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        // Saturating, because merged counts come from files.
        for (sum, more) in [
            (&mut self.frames, other.frames),
            (&mut self.frame_errors, other.frame_errors),
            (&mut self.undetected_errors, other.undetected_errors),
            (&mut self.bits, other.bits),
            (&mut self.bit_errors, other.bit_errors),
            (&mut self.squared_bit_errors, other.squared_bit_errors),
            (&mut self.attempts, other.attempts),
            (&mut self.decode_ns, other.decode_ns),
        ] {
            *sum = sum.saturating_add(more);
        }
        self.sent_bps += other.sent_bps;
        self.delivered_bps += other.delivered_bps;
    }
}

/// An error rate and its 95% confidence interval.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Rate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Rate {
    /// Wilson's score interval, which stays honest with few errors or none.
    fn wilson(errors: f64, trials: f64) -> Option<Self> {
        let centre = (errors + Z * Z / 2.0) / (trials + Z * Z);
        let spread = (errors * (trials - errors) / trials + Z * Z / 4.0).sqrt();
        let half = Z * spread / (trials + Z * Z);
        (trials > 0.0 && errors <= trials).then(|| Self {
            value: errors / trials,
            low: if errors == 0.0 { 0.0 } else { centre - half },
            high: (centre + half).min(1.0),
        })
    }
}

impl Tally {
    /// Credits a single frame with the rate that it was sent at.
    pub(super) fn at_rate(self, bps: f64) -> Self {
        Self {
            sent_bps: bps,
            delivered_bps: if self.frame_errors == 0 { bps } else { 0.0 },
            ..self
        }
    }

    pub(super) fn per_frame(&self, sum: f64) -> Option<f64> {
        (self.frames > 0).then(|| sum / self.frames as f64)
    }

    pub(super) fn fer(&self) -> Option<Rate> {
        Rate::wilson(self.frame_errors as f64, self.frames as f64)
    }

    /// Bit errors come in clumps, one to a failed frame, so they are fewer independent events
    /// than their count. The interval is widened by the variance seen between frames.
    pub(super) fn ber(&self) -> Option<Rate> {
        let (errors, bits, frames) = (self.bit_errors as f64, self.bits as f64, self.frames as f64);
        let clump = if self.bit_errors == 0 || self.frames == 1 {
            // With no variance to see, assume the worst: a failed frame is a guess.
            bits / frames / 2.0
        } else {
            (self.squared_bit_errors as f64 / errors - errors / frames) * frames / (frames - 1.0)
        };
        let rate = Rate::wilson(errors / clump.max(1.0), bits / clump.max(1.0))?;
        let value = errors / bits;
        Some(Rate { value, ..rate })
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::lab::Rng;

    #[test]
    fn the_interval_is_wilsons() {
        // Newcombe's worked example: 81 of 263.
        let rate = Rate::wilson(81.0, 263.0).unwrap();
        assert!((rate.low - 0.2553).abs() < 1e-4 && (rate.high - 0.3662).abs() < 1e-4);
        assert_eq!(Rate::wilson(0.0, 20.0).unwrap().low, 0.0);
        assert_eq!(Tally::default().ber(), None);
    }

    #[test]
    fn the_bit_interval_covers_the_truth_though_errors_clump() {
        let mut rng = Rng::seed_from_u64(1);
        let truth = 0.05 * 20.0 / 256.0;
        let covers = |_: &u32| {
            let mut tally = Tally::default();
            for _ in 0..1000 {
                let errors = u64::from(rng.random_bool(0.05)) * rng.random_range(1..40);
                tally += Tally {
                    frames: 1,
                    bits: 256,
                    bit_errors: errors,
                    squared_bit_errors: errors * errors,
                    ..Tally::default()
                };
            }
            let rate = tally.ber().unwrap();
            (rate.low..rate.high).contains(&truth)
        };
        let covered = (0..1000).filter(covers).count();
        assert!((930..=970).contains(&covered), "{covered}");
    }
}
