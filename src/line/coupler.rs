//! The coupler's Butterworth high-pass: as a gain for spectra, and as a filter for impulses.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::Coupler;

impl Coupler {
    /// The analogue filter's gain at a frequency of either sign.
    pub(super) fn gain(&self, hz: f64) -> Complex64 {
        let s = Complex64::new(0.0, hz / self.hz);
        let pairs: Complex64 = (self.dampings())
            .map(|damping| s * s / (s * s + damping * s + 1.0))
            .product();
        match self.order % 2 {
            0 => pairs,
            _ => pairs * s / (s + 1.0),
        }
    }

    /// 1/Q for each pair of poles.
    fn dampings(&self) -> impl Iterator<Item = f64> + use<> {
        let order = f64::from(self.order);
        (0..self.order / 2).map(move |k| 2.0 * (PI * f64::from(2 * k + 1) / (2.0 * order)).sin())
    }
}

/// The same filter by the bilinear transform, as biquads in transposed direct form II.
pub(super) struct HighPass(Vec<Biquad>);

struct Biquad {
    b: [f64; 3],
    a: [f64; 2],
    state: [f64; 2],
}

impl HighPass {
    pub fn new(coupler: Coupler, rate_hz: f64) -> Self {
        let k = (PI * coupler.hz / rate_hz).tan();
        let section = |b: [f64; 3], [a0, a1, a2]: [f64; 3]| Biquad {
            b: b.map(|b| b / a0),
            a: [a1 / a0, a2 / a0],
            state: [0.0; 2],
        };
        let pairs = coupler.dampings().map(|d| {
            let a = [
                1.0 + d * k + k * k,
                2.0 * (k * k - 1.0),
                1.0 - d * k + k * k,
            ];
            section([1.0, -2.0, 1.0], a)
        });
        let single =
            (coupler.order % 2 == 1).then(|| section([1.0, -1.0, 0.0], [1.0 + k, k - 1.0, 0.0]));
        Self(pairs.chain(single).collect())
    }

    pub fn apply(&mut self, samples: &mut [f32]) {
        /// An offset that the filter blocks. It keeps the state from decaying into denormals.
        const OFFSET: f64 = 1e-18;
        for sample in samples {
            let mut value = f64::from(*sample);
            for Biquad { b, a, state } in &mut self.0 {
                let input = value + OFFSET;
                value = b[0] * input + state[0];
                *state = [
                    b[1] * input - a[0] * value + state[1],
                    b[2] * input - a[1] * value,
                ];
            }
            *sample = if value.abs() < OFFSET {
                0.0
            } else {
                value as f32
            };
        }
    }
}
