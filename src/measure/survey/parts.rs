//! One block of a survey, taken apart into tones, impulses and background.

use std::ops::Range;

use num_complex::Complex32;

use crate::measure::stats::quantile;

/// The median of a squared unit normal.
pub(super) const MEDIAN_POWER: f32 = 0.455;
/// Towards a block's ends, what is left of the tones outweighs the windowed samples. Powers there
/// are corrected only as far as for this squared window.
const LEAST_WINDOW_POWER: f32 = 0.1;

/// A block taken apart. All but `power` carry the Hann window.
#[derive(Default)]
pub(super) struct Parts {
    /// The spectrum of everything.
    pub(super) total: Vec<Complex32>,
    /// The spectrum without the impulses.
    pub(super) steady: Vec<Complex32>,
    pub(super) window: Vec<f32>,
    /// The samples without the tones.
    pub(super) toneless: Vec<f32>,
    /// The same with the background flattened.
    pub(super) flat: Vec<f32>,
    /// The power of each flattened sample, over the background's.
    pub(super) power: Vec<f32>,
    /// The flattened background's power.
    pub(super) background: f32,
    /// Where the impulses are.
    pub(super) spans: Vec<Range<usize>>,
}

impl Parts {
    /// The half of the block in which measurements in time are made.
    pub(super) fn middle(&self) -> Range<usize> {
        self.window.len() / 4..self.window.len() * 3 / 4
    }

    /// The power of the `n`th of some windowed `samples`, as it was before the window.
    pub(super) fn power_of(&self, samples: &[f32], n: usize) -> f32 {
        samples[n].powi(2) / self.window[n].powi(2).max(LEAST_WINDOW_POWER)
    }

    /// The background's power in some windowed `samples`, by the median of about `count` from the middle.
    pub(super) fn rough_background(&self, samples: &[f32], count: usize) -> f32 {
        let some = self.middle().step_by((self.middle().len() / count) | 1);
        quantile(some.map(|n| self.power_of(samples, n)), 0.5) / MEDIAN_POWER
    }

    /// The mean of `power` over the middle's samples outside the impulses.
    pub(super) fn mean_between_impulses(&self, power: impl Fn(usize) -> f32) -> f32 {
        let middle = self.middle();
        let (mut sum, mut count, mut from) = (0.0, 0, middle.start);
        for span in self.spans.iter().chain([&(middle.end..middle.end)]) {
            let gap = from..span.start.min(middle.end);
            count += gap.len();
            sum += gap.map(|n| f64::from(power(n))).sum::<f64>();
            from = from.max(span.end);
        }
        (sum / count.max(1) as f64) as f32
    }
}
