//! One block of a survey, taken apart into tones, impulses and background.

use std::ops::Range;

use num_complex::Complex32;

/// The median of a squared unit normal.
pub(super) const MEDIAN_POWER: f32 = 0.455;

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
