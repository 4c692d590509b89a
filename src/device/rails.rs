//! Clipping in complex samples. It must be counted before they are made real, as the filter that
//! does so leaves no trace of full scale.

use num_complex::Complex32;

/// From the largest positive 8-bit sample up.
const FULL_SCALE: f32 = 0.99;

#[derive(Default)]
pub(super) struct Rails {
    /// A stream that has passed full scale is in some other unit, and has no limit there.
    is_unbounded: bool,
}

impl Rails {
    /// How many of `samples` have I or Q at full scale.
    pub(super) fn count(&mut self, samples: impl Iterator<Item = Complex32>) -> usize {
        let mut count = 0;
        for size in samples.map(|sample| sample.re.abs().max(sample.im.abs())) {
            self.is_unbounded |= size > 1.0;
            count += usize::from(size >= FULL_SCALE);
        }
        if self.is_unbounded { 0 } else { count }
    }
}
