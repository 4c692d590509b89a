//! The steady background: white, shaped by a table, or played from a recording.
//!
//! Shaped noise is drawn as a spectrum, and the blocks are overlapped under a window whose squares
//! add up to one. That follows any shape with no filter to design.

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use num_complex::Complex32;
use rand_xoshiro::Xoshiro256PlusPlus;
use realfft::{ComplexToReal, RealFftPlanner};

use super::normal;
use super::recording::Playback;
use crate::line::conditions::Levels;
use crate::line::curve::db_at;
use crate::line::{Conditions, Coupler, Line, power};

/// Samples in a block of noise: a power of two that makes a bin about a thousandth of the band.
pub(super) fn block_samples(conditions: &Conditions) -> usize {
    let samples = 512.0 * conditions.rate_hz / conditions.bandwidth_hz();
    (samples as usize)
        .clamp(1 << 10, 1 << 15)
        .next_power_of_two()
}

/// The background's power density in narrow bins, scaled so that its mean in the band is 1.
pub(in crate::line) struct Shape {
    bins: Vec<f64>,
    bin_hz: f64,
}

impl Shape {
    /// The line's background. A recording has been through a coupler already.
    pub fn new(line: &Line, conditions: &Conditions) -> Self {
        let background = &line.background;
        let bins = match (&background.recorded, line.coupler) {
            (Some(recording), _) => recording.steady_spectrum(conditions),
            (None, None) if background.points.is_empty() => vec![1.0; 2],
            (None, None) => table_bins(&background.points, conditions),
            (None, Some(coupler)) => {
                let passed = Self::of_table(&background.points, line.coupler, conditions).bins;
                let floor = power(coupler.floor_db);
                passed.into_iter().map(|bin| bin + floor).collect()
            }
        };
        Self::of_bins(bins, conditions).scaled(conditions)
    }

    /// Noise with the spectrum of `points`, behind a `coupler`.
    pub fn of_table(
        points: &[[f64; 2]],
        coupler: Option<Coupler>,
        conditions: &Conditions,
    ) -> Self {
        let mut shape = Self::of_bins(table_bins(points, conditions), conditions);
        if let Some(coupler) = coupler {
            for (index, bin) in shape.bins.iter_mut().enumerate() {
                *bin *= coupler.gain(index as f64 * shape.bin_hz).norm_sqr();
            }
        }
        shape.scaled(conditions)
    }

    /// Noise between two frequencies, scaled instead so that its whole mean is 1. What lies above
    /// half the sample rate is lost.
    pub(super) fn of_band([low, high]: [f64; 2], conditions: &Conditions) -> Self {
        let mut shape = Self::of_bins(vec![0.0; block_samples(conditions) + 1], conditions);
        let density = conditions.rate_hz / 2.0 / (high - low);
        let (low, high) = (low / shape.bin_hz, high / shape.bin_hz);
        for (bin, middle) in shape.bins.iter_mut().zip((0..).map(f64::from)) {
            *bin = density * ((middle + 0.5).min(high) - (middle - 0.5).max(low)).max(0.0);
        }
        shape
    }

    fn scaled(mut self, conditions: &Conditions) -> Self {
        let mean = self.band_mean(conditions);
        self.bins.iter_mut().for_each(|bin| *bin /= mean);
        self
    }

    /// `bins` from 0 Hz to half the sample rate, not scaled.
    pub(super) fn of_bins(bins: Vec<f64>, conditions: &Conditions) -> Self {
        let bin_hz = conditions.rate_hz / 2.0 / (bins.len() - 1) as f64;
        Self { bins, bin_hz }
    }

    pub fn at(&self, hz: f64) -> f64 {
        self.bins[((hz / self.bin_hz).round() as usize).min(self.bins.len() - 1)]
    }

    /// The mean up to half the sample rate.
    pub fn whole_mean(&self) -> f64 {
        self.bins.iter().sum::<f64>() / self.bins.len() as f64
    }

    /// The mean over the band, in which every bin counts for as much of it as lies inside.
    pub(super) fn band_mean(&self, conditions: &Conditions) -> f64 {
        let (low, high) = (
            conditions.band_hz.0 / self.bin_hz,
            conditions.band_hz.1 / self.bin_hz,
        );
        let inside = |bin: f64| ((bin + 0.5).min(high) - (bin - 0.5).max(low)).max(0.0);
        let sum: f64 = self
            .bins
            .iter()
            .enumerate()
            .map(|(i, bin)| bin * inside(i as f64))
            .sum();
        (sum / (high - low)).max(f64::MIN_POSITIVE)
    }
}

/// The table's mean power in each bin, so that a spur narrower than a bin keeps its power.
fn table_bins(points: &[[f64; 2]], conditions: &Conditions) -> Vec<f64> {
    let count = block_samples(conditions);
    let bin_hz = conditions.rate_hz / 2.0 / count as f64;
    let below = |hz: f64| points.partition_point(|point| point[0] < hz);
    (0..=count)
        .map(|bin| {
            let (from_hz, to_hz) = ((bin as f64 - 0.5) * bin_hz, (bin as f64 + 0.5) * bin_hz);
            let inside = &points[below(from_hz)..below(to_hz)];
            if inside.is_empty() {
                return power(db_at(points, bin as f64 * bin_hz));
            }
            let corners = inside.iter().map(|point| point[0]);
            let starts = std::iter::once(from_hz).chain(corners.clone());
            let pieces = starts.zip(corners.chain([to_hz]));
            pieces
                .map(|(from_hz, to_hz)| area(points, from_hz, to_hz))
                .sum::<f64>()
                / bin_hz
        })
        .collect()
}

/// The table's power between two frequencies that have no point between them.
fn area(points: &[[f64; 2]], from_hz: f64, to_hz: f64) -> f64 {
    const PARTS: u32 = 8;
    let width_hz = (to_hz - from_hz) / f64::from(PARTS);
    let middles = (0..PARTS).map(|part| from_hz + (f64::from(part) + 0.5) * width_hz);
    middles.map(|hz| power(db_at(points, hz)) * width_hz).sum()
}

pub(super) enum Steady {
    White { rms: f32, rng: Xoshiro256PlusPlus },
    Shaped(Box<Shaped>),
    Recorded(Playback),
}

impl Steady {
    pub fn new(
        line: &Line,
        conditions: &Conditions,
        levels: &Levels,
        rng: Xoshiro256PlusPlus,
    ) -> Self {
        let background = &line.background;
        let variance = levels.background * levels.whole_over_band;
        match &background.recorded {
            Some(recording) => Self::Recorded(Playback::new(recording, conditions, variance, rng)),
            None if background.points.is_empty() && line.coupler.is_none() => Self::White {
                rms: variance.sqrt() as f32,
                rng,
            },
            None => Self::Shaped(Box::new(Shaped::new(
                &Shape::new(line, conditions),
                variance,
                rng,
            ))),
        }
    }

    /// Overwrites a block of [`block_samples`].
    pub fn fill(&mut self, block: &mut [f32]) {
        match self {
            Self::White { rms, rng } => block.fill_with(|| *rms * normal(rng)),
            Self::Shaped(shaped) => shaped.fill(block),
            Self::Recorded(playback) => playback.fill(block),
        }
    }
}

pub(super) struct Shaped {
    rng: Xoshiro256PlusPlus,
    rms: Vec<f32>,
    /// The rising half of the window.
    rise: Vec<f32>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    newer: Vec<f32>,
    older: Vec<f32>,
}

impl Shaped {
    /// `variance` is that of white noise with the same power in the band.
    pub fn new(shape: &Shape, variance: f64, rng: Xoshiro256PlusPlus) -> Self {
        let half = shape.bins.len() - 1;
        let inverse = RealFftPlanner::new().plan_fft_inverse(2 * half);
        let rms = |density: &f64| (density * variance / (4 * half) as f64).sqrt() as f32;
        // The Vorbis window leaks far less than a plain sine, which matters for steep spectra.
        let rise = |i: usize| {
            (FRAC_PI_2 * (FRAC_PI_2 * (i as f64 + 0.5) / half as f64).sin().powi(2)).sin()
        };
        let mut shaped = Self {
            rng,
            rms: shape.bins.iter().map(rms).collect(),
            rise: (0..half).map(|i| rise(i) as f32).collect(),
            spectrum: inverse.make_input_vec(),
            scratch: inverse.make_scratch_vec(),
            newer: inverse.make_output_vec(),
            older: inverse.make_output_vec(),
            inverse,
        };
        shaped.draw();
        shaped
    }

    fn draw(&mut self) {
        std::mem::swap(&mut self.newer, &mut self.older);
        for (bin, rms) in self.spectrum.iter_mut().zip(&self.rms) {
            *bin = Complex32::new(normal(&mut self.rng), normal(&mut self.rng)) * rms;
        }
        self.spectrum[0].im = 0.0;
        self.spectrum[self.rise.len()].im = 0.0;
        self.inverse
            .process_with_scratch(&mut self.spectrum, &mut self.newer, &mut self.scratch)
            .expect("the plan made the buffers, and the end bins are real");
    }

    pub fn fill(&mut self, block: &mut [f32]) {
        self.draw();
        let fading_in = self.newer.iter().zip(&self.rise);
        let fading_out = self.older[self.rise.len()..]
            .iter()
            .zip(self.rise.iter().rev());
        for (sample, ((new, rise), (old, fall))) in block.iter_mut().zip(fading_in.zip(fading_out))
        {
            *sample = new * rise + old * fall;
        }
    }
}
