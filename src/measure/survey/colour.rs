//! The gain that flattens a coloured background, so that impulses stand out of it.
//!
//! The colour is the median over many very short spectra, which impulses hardly move. The gain only
//! turns down bands that are louder than most. White noise thus passes untouched, an empty band is
//! never raised, and an impulse is spread over one short frame at most.

use std::sync::Arc;

use realfft::{RealFftPlanner, RealToComplex};

use crate::measure::stats::{hann, median, quantile, quantile_in_place};

/// The length of the short spectra, and so of the gain's impulse response.
pub(super) const FRAME: usize = 64;
const BANDS: usize = FRAME / 2 + 1;
/// Enough frames for each band's median to be good to half a decibel.
const MOST_FRAMES: usize = 256;
/// A band may have this many times the usual power before it is turned down.
const TOLERATED: f32 = 1.6;
/// Bands 40 dB below the loud ones are empty, as after resampling, and set no standard.
const EMPTY: f32 = 1e-4;
/// The loud bands are at this quantile, above which one or two may hold what is left of a tone.
const LOUD_QUANTILE: f64 = 0.9;

pub(super) struct Colour {
    fft: Arc<dyn RealToComplex<f32>>,
    window: [f32; FRAME],
    /// The gain for each bin of a block's spectrum.
    pub(super) gain: Vec<f32>,
    /// The share of the flattened noise's samples that are independent of each other.
    pub(super) independence: f64,
}

impl Colour {
    pub(super) fn new(planner: &mut RealFftPlanner<f32>, bins: usize) -> Self {
        Self {
            fft: planner.plan_fft_forward(FRAME),
            window: std::array::from_fn(|index| hann(index, FRAME)),
            gain: vec![1.0; bins],
            independence: 1.0,
        }
    }

    /// Fits the gain to `samples`, which are free of tones.
    pub(super) fn fit(&mut self, samples: &[f32]) {
        let power = self.band_power(samples);
        let loud = quantile(power, LOUD_QUANTILE);
        let live: Vec<f32> = power.into_iter().filter(|&p| p >= loud * EMPTY).collect();
        let ceiling = (median(&live) * TOLERATED).max(f32::MIN_POSITIVE);
        let gains = power.map(|p| (ceiling / p.max(ceiling)).sqrt().max(1e-6));

        let bands_per_bin = (BANDS - 1) as f32 / (self.gain.len() - 1) as f32;
        for (bin, gain) in self.gain.iter_mut().enumerate() {
            let place = bin as f32 * bands_per_bin;
            let band = (place as usize).min(BANDS - 2);
            let along = place - band as f32;
            // A smooth step has a shorter impulse response than a straight one.
            let along = along * along * (3.0 - 2.0 * along);
            *gain = gains[band] * (1.0 - along) + gains[band + 1] * along;
        }

        let flat = power.map(|p| f64::from(p.min(ceiling) / ceiling));
        let squares: f64 = flat.iter().map(|p| p * p).sum();
        self.independence = (flat.iter().sum::<f64>().powi(2) / squares / BANDS as f64).max(0.05);
    }

    fn band_power(&self, samples: &[f32]) -> [f32; BANDS] {
        let mut powers: [Vec<f32>; BANDS] = std::array::from_fn(|_| Vec::new());
        let mut spectrum = self.fft.make_output_vec();
        let mut scratch = self.fft.make_scratch_vec();
        let stride = (samples.len() / FRAME).div_ceil(MOST_FRAMES);
        for frame in samples.as_chunks::<FRAME>().0.iter().step_by(stride) {
            let mut frame: [f32; FRAME] = std::array::from_fn(|n| frame[n] * self.window[n]);
            self.fft
                .process_with_scratch(&mut frame, &mut spectrum, &mut scratch)
                .expect("the buffers were made for this transform");
            for (band, bin) in powers.iter_mut().zip(&spectrum) {
                band.push(bin.norm_sqr());
            }
        }
        powers.map(|mut band| quantile_in_place(&mut band, 0.5))
    }
}
