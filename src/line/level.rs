//! Finds the level of the bursts in a recording, so that an SNR can be set against it.

use super::power;

/// Blocks are sorted by level into bins of 1 dB, from 200 dB down to full scale.
const BINS: usize = 201;
/// A block this many bins from the typical one is still part of a burst.
const NEAR_BINS: usize = 4;
/// Long enough to smooth a modem's signal, and shorter than its shortest frame.
const BLOCK_S: f64 = 0.002;

/// Measures the RMS of a signal while it is on, in constant memory, leaving out the gaps.
#[derive(Debug)]
pub struct BurstMeter {
    block_samples: usize,
    /// The energy and the number of samples of the block that is being filled.
    block: (f64, usize),
    /// The same for all the blocks at each level.
    bins: [(f64, usize); BINS],
}

impl BurstMeter {
    /// A meter for samples at `rate_hz`.
    pub fn new(rate_hz: f64) -> Self {
        Self {
            block_samples: ((rate_hz * BLOCK_S) as usize).max(256),
            block: (0.0, 0),
            bins: [(0.0, 0); BINS],
        }
    }

    /// Takes in more samples.
    pub fn push(&mut self, samples: &[f32]) {
        for sample in samples.iter().filter(|sample| !sample.is_nan()) {
            self.block.0 += f64::from(sample * sample).min(1.0);
            self.block.1 += 1;
            if self.block.1 == self.block_samples {
                self.close_block();
            }
        }
    }

    fn close_block(&mut self) {
        let (energy, count) = std::mem::take(&mut self.block);
        if energy > count as f64 * power(1.0 - BINS as f64) {
            let bin = &mut self.bins[(-10.0 * (energy / count as f64).log10()) as usize];
            *bin = (bin.0 + energy, bin.1 + count);
        }
    }

    /// The level relative to a sample value of 1.0, unless there was only silence.
    pub fn level_db(mut self) -> Option<f64> {
        self.close_block();
        // Half of the energy is in louder blocks than the typical one, however long the gaps are.
        let mut louder = self.bins.iter().map(|bin| bin.0).sum::<f64>() / 2.0;
        let typical = self.bins.iter().position(|bin| {
            louder -= bin.0;
            louder < 0.0
        })?;
        let near = &self.bins[typical.saturating_sub(NEAR_BINS)..BINS.min(typical + NEAR_BINS + 1)];
        let (energy, count) = near
            .iter()
            .fold((0.0, 0), |sum, bin| (sum.0 + bin.0, sum.1 + bin.1));
        Some(10.0 * (energy / count as f64).log10())
    }
}
