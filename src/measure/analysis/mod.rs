//! Tools for looking at a whole recording at once: its band as a complex signal, its short-time
//! spectra, and the rhythm of the mains in them.

mod rhythm;

use std::f64::consts::{PI, SQRT_2};
use std::sync::Arc;

use num_complex::Complex32;
use realfft::RealFftPlanner;
use rustfft::{Fft, FftPlanner};

use super::stats::{HANN_POWER, hann};
pub(crate) use rhythm::{Rhythm, harmonic_weights};

/// A baseband signal is sampled at this many times the band's width, so that a short kernel can
/// interpolate it.
pub(crate) const OVERSAMPLING: f64 = 2.0;
/// The band filter is flat to the first of these, and shut from the second, as shares of the
/// band's width from its middle.
const FILTER_EDGE: (f64, f64) = (0.54, 0.62);
/// A band this wide gets 32 columns in a short-time spectrum, and a narrower one 16, so that a
/// frame stays short beside a cycle of the mains.
const WIDE_BAND_HZ: f64 = 40e3;

/// The least even length of at least `count` that has no prime factor above 5.
pub(crate) fn fast_length(count: usize) -> usize {
    let odd_parts = [1, 3, 5, 9, 15, 25, 27, 45];
    let lengths = odd_parts.map(|odd| odd * count.div_ceil(odd).max(2).next_power_of_two());
    lengths.into_iter().min().unwrap_or(count)
}

/// From 0 to 1 as `x` goes from 0 to 1, along half a cosine.
pub(crate) fn ease(x: f64) -> f64 {
    match x {
        ..=0.0 => 0.0,
        1.0.. => 1.0,
        _ => 0.5 - 0.5 * (PI * x).cos(),
    }
}

/// The frequency of `bin` in a transform of `length`, in bins and with its sign.
pub(crate) fn signed(bin: usize, length: usize) -> i64 {
    bin as i64 - if 2 * bin < length { 0 } else { length as i64 }
}

/// The mean power of `values`.
pub(crate) fn mean_power(values: &[Complex32]) -> f64 {
    super::stats::mean(values.iter().map(|value| f64::from(value.norm_sqr())))
}

/// A complex FFT of one length, and its inverse, which together leave values as they were.
pub(crate) struct Transform {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    scratch: Vec<Complex32>,
}

impl Transform {
    pub fn new(length: usize) -> Self {
        let mut planner = FftPlanner::new();
        let forward = planner.plan_fft_forward(length);
        let inverse = planner.plan_fft_inverse(length);
        let scratch = (forward.get_inplace_scratch_len()).max(inverse.get_inplace_scratch_len());
        Self {
            forward,
            inverse,
            scratch: vec![Complex32::ZERO; scratch],
        }
    }

    pub fn len(&self) -> usize {
        self.forward.len()
    }

    /// The spectrum of `values`, padded with zeros.
    pub fn forward(&mut self, mut values: Vec<Complex32>) -> Vec<Complex32> {
        values.resize(self.len(), Complex32::ZERO);
        self.forward
            .process_with_scratch(&mut values, &mut self.scratch);
        values
    }

    pub fn inverse(&mut self, mut bins: Vec<Complex32>) -> Vec<Complex32> {
        self.inverse
            .process_with_scratch(&mut bins, &mut self.scratch);
        let scale = (bins.len() as f32).recip();
        bins.iter_mut().for_each(|value| *value *= scale);
        bins
    }
}

/// How a baseband signal stands for a real one: `Re(z(t) exp(j 2π centre_hz t)) √2`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub rate_hz: f64,
    pub centre_hz: f64,
    pub band_hz: (f64, f64),
}

impl Grid {
    /// The grid on which `seconds` are a length that transforms fast, and that length.
    pub fn for_record(seconds: f64, band_hz: (f64, f64)) -> (Self, usize) {
        let length = fast_length((OVERSAMPLING * (band_hz.1 - band_hz.0) * seconds) as usize);
        let grid = Self {
            rate_hz: length as f64 / seconds,
            centre_hz: ((band_hz.0 + band_hz.1) / 2.0 * seconds).round() / seconds,
            band_hz,
        };
        (grid, length)
    }

    pub fn width_hz(&self) -> f64 {
        self.band_hz.1 - self.band_hz.0
    }

    /// The real frequency of `bin` in a transform of `length`.
    pub fn hz(&self, bin: usize, length: usize) -> f64 {
        self.centre_hz + signed(bin, length) as f64 * self.rate_hz / length as f64
    }

    pub fn holds(&self, hz: f64) -> bool {
        (self.band_hz.0..self.band_hz.1).contains(&hz)
    }

    /// The baseband spectrum, of `length`, of real samples that last exactly as long.
    pub fn spectrum_of(&self, mut real: Vec<f32>, length: usize) -> Vec<Complex32> {
        let plan = RealFftPlanner::new().plan_fft_forward(real.len());
        let mut bins = plan.make_output_vec();
        plan.process(&mut real, &mut bins)
            .expect("the sizes are the plan's");
        let bin_hz = self.rate_hz / length as f64;
        let centre = (self.centre_hz / bin_hz).round() as i64;
        let scale = SQRT_2 * length as f64 / real.len() as f64;
        let shifted = (0..length).map(|bin| {
            let offset = signed(bin, length);
            let away = offset.abs() as f64 * bin_hz / self.width_hz();
            let passed = ease((FILTER_EDGE.1 - away) / (FILTER_EDGE.1 - FILTER_EDGE.0));
            let source = usize::try_from(centre + offset)
                .ok()
                .and_then(|i| bins.get(i));
            source.map_or(Complex32::ZERO, |value| value * (scale * passed) as f32)
        });
        shifted.collect()
    }
}

/// The baseband spectrum of `samples` within `band_hz`, faded in and out over `fade_s`.
pub(crate) fn band_spectrum(
    samples: &[f32],
    rate_hz: f64,
    band_hz: (f64, f64),
    fade_s: f64,
) -> (Grid, Vec<Complex32>) {
    let mut real = samples.to_vec();
    let fade = ((fade_s * rate_hz) as usize).min(real.len() / 2);
    for n in 0..fade {
        let gain = ease(n as f64 / fade as f64) as f32;
        real[n] *= gain;
        real[samples.len() - 1 - n] *= gain;
    }
    real.resize(fast_length(real.len()), 0.0);
    let (grid, length) = Grid::for_record(real.len() as f64 / rate_hz, band_hz);
    (grid, grid.spectrum_of(real, length))
}

/// Short-time spectra within the band, under Hann windows that overlap by half. They are scaled
/// so that a squared magnitude is a power per hertz.
pub(crate) struct Frames {
    /// The frequency of each column.
    pub hz: Vec<f64>,
    pub hop_s: f64,
    values: Vec<Complex32>,
}

impl Frames {
    pub fn new(samples: &[Complex32], grid: &Grid) -> Self {
        let length = if grid.width_hz() >= WIDE_BAND_HZ {
            64
        } else {
            32
        };
        let rising = (length / 2..length).chain(0..length / 2);
        // The outermost bins would see half of their width only.
        let margin_hz = 0.5 * grid.rate_hz / length as f64;
        let is_inside = |hz: f64| grid.holds(hz - margin_hz) && grid.holds(hz + margin_hz);
        let bins: Vec<usize> = rising
            .filter(|&bin| is_inside(grid.hz(bin, length)))
            .collect();
        let scale = (HANN_POWER * length as f64 * grid.rate_hz).sqrt().recip() as f32;
        let window: Vec<f32> = (0..length).map(|n| scale * hann(n, length)).collect();
        let (mut transform, mut frame) = (Transform::new(length), Vec::new());
        let mut values = Vec::new();
        for part in samples.windows(length).step_by(length / 2) {
            frame.clear();
            frame.extend(part.iter().zip(&window).map(|(sample, gain)| sample * gain));
            frame = transform.forward(frame);
            values.extend(bins.iter().map(|&bin| frame[bin]));
        }
        Self {
            hz: bins.iter().map(|&bin| grid.hz(bin, length)).collect(),
            hop_s: (length / 2) as f64 / grid.rate_hz,
            values,
        }
    }

    pub fn rows(&self) -> std::slice::ChunksExact<'_, Complex32> {
        self.values.chunks_exact(self.hz.len().max(1))
    }

    /// The time of the middle of frame `index`.
    pub fn seconds(&self, index: usize) -> f64 {
        (index + 1) as f64 * self.hop_s
    }

    /// The first and the last column's frequency.
    pub fn ends_hz(&self) -> [f64; 2] {
        [self.hz.first(), self.hz.last()].map(|hz| hz.map_or(0.0, |hz| hz.round()))
    }
}
