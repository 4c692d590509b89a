//! The shape that this line's impulses have when they reach the converter.
//!
//! A spark is far shorter than a sample, so what arrives is the impulse response of the coupler
//! and the anti-alias filter, at any instant and of any size: `A s(n - t)`. The spectrum of s is
//! learnt by expectation-maximisation: each strong impulse is aligned by the present estimate, and
//! the aligned ones are averaged. The signal and the noise in the band average out. So does
//! whatever differs from one impulse to the next, which is then not subtracted, and does no harm.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::background::{BINS, Background, ORDER, SIZE};
use crate::dsp::design::kaiser;
use crate::dsp::interpolate::rotate;

/// An impulse's time is rounded to this many parts of a sample, which leaves it 35 dB down in band A.
pub(super) const PHASES: usize = 32;
/// The samples on each side of an impulse that are subtracted.
pub(super) const REACH: usize = 32;
/// Those that are learnt from, before and after it. A fifth-order coupler rings for about as long.
pub(super) const LEARNT: (usize, usize) = (16, 28);
/// How far the matched filter reaches, and how far its output does around an impulse.
pub(super) const FILTER_REACH: usize = ORDER + LEARNT.1;
pub(super) const GRAM_REACH: usize = 96;
/// The estimate is renewed after this many impulses.
const BATCH: u32 = 24;
/// Evidence keeps this share at each renewal: little for the first few, whose impulses were
/// aligned by a poor estimate, and then enough to average over 4,000 impulses.
const KEPT_SHARES: (f32, f32) = (0.6, 0.994);
/// In between, the memory spans this share of all the impulses so far.
const MEMORY_SHARE: f32 = 0.3;
/// A departure from the first guess is believed as far as it exceeds this many times its variance.
const CHANCE: f32 = 4.0;
/// Impulses are taken to differ by this share of their power at least, as others fall near them.
const LEAST_SCATTER: f32 = 0.3;
/// A mean with less than this share of its power outside the band inside it is no shape.
const SHAPELESS: f32 = 0.3;
/// Impulses are taken to fall on samples, as digital glitches do, once their times agree this well.
const ON_SAMPLES: f32 = 0.75;

/// Estimates of one bin: their weighted sum, that of their powers, the weights and their squares.
#[derive(Clone, Copy, Default)]
struct Tally {
    sum: Complex32,
    powers: f32,
    weights: f32,
    squares: f32,
}

pub(super) struct Shape {
    spectrum: [Complex32; BINS],
    /// The part of that which lies where impulses are looked at. Nothing could correct the rest.
    base: [Complex32; BINS],
    tallies: [Tally; BINS],
    impulses: u32,
    /// The running mean of exp(2πi t).
    timing: Complex32,
    /// The share of an impulse's power in the band that the estimate may have wrong.
    pub doubt: f32,
    /// For each phase: the impulse, the same through the blanker's band-pass, and the matched
    /// filter's output around it. Each is centred.
    pub raw: Vec<[f32; 2 * REACH + 1]>,
    pub banded: Vec<Vec<f32>>,
    pub grams: Vec<[f32; 2 * GRAM_REACH + 1]>,
    /// The impulse through the background's inverse covariance, centred.
    pub filter: Vec<f32>,
    /// The spectrum of the filter's output, if the tables that rest on it have yet to be made.
    pending: Option<[f32; BINS]>,
    is_raw_stale: bool,
    taps: Vec<f32>,
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
}

impl Shape {
    /// `taps` is the blanker's band-pass.
    pub fn new(taps: &[f32]) -> Self {
        let mut planner = RealFftPlanner::new();
        Self {
            spectrum: [Complex32::ONE; BINS],
            base: [Complex32::ONE; BINS],
            tallies: [Tally::default(); BINS],
            impulses: 0,
            timing: Complex32::ZERO,
            doubt: 0.0,
            raw: vec![[0.0; 2 * REACH + 1]; PHASES],
            banded: vec![vec![0.0; 2 * REACH + taps.len()]; PHASES],
            grams: vec![[0.0; 2 * GRAM_REACH + 1]; PHASES],
            filter: Vec::with_capacity(2 * FILTER_REACH + 1),
            pending: None,
            is_raw_stale: true,
            taps: taps.to_vec(),
            forward: planner.plan_fft_forward(SIZE),
            inverse: planner.plan_fft_inverse(SIZE),
        }
    }

    pub fn falls_on_samples(&self) -> bool {
        self.timing.re > ON_SAMPLES
    }

    fn analyse(&self, mut samples: [f32; SIZE]) -> [Complex32; BINS] {
        let (mut spectrum, mut scratch) = ([Complex32::ZERO; BINS], [Complex32::ZERO; SIZE]);
        (self
            .forward
            .process_with_scratch(&mut samples, &mut spectrum, &mut scratch))
        .expect("the buffers were sized for this plan");
        spectrum
    }

    /// Fills `centred` with the signal that has this `spectrum`, delayed by `delay` samples.
    fn synthesise(
        inverse: &dyn ComplexToReal<f32>,
        mut spectrum: [Complex32; BINS],
        delay: f64,
        centred: &mut [f32],
    ) {
        let (mut samples, mut scratch) = ([0.0; SIZE], [Complex32::ZERO; SIZE]);
        rotate(
            &mut spectrum,
            0.0,
            -TAU * (delay + (centred.len() / 2) as f64) / SIZE as f64,
        );
        (spectrum[0].im, spectrum[BINS - 1].im) = (0.0, 0.0);
        (inverse.process_with_scratch(&mut spectrum, &mut samples, &mut scratch))
            .expect("the buffers were sized for this plan");
        centred
            .iter_mut()
            .zip(samples)
            .for_each(|(value, sample)| *value = sample / SIZE as f32);
    }

    /// The spectrum of `samples` under the window of what is learnt, around `delay` after entry `LEARNT.0`.
    fn learnt_part(&self, samples: &[f32], delay: f32) -> [Complex32; BINS] {
        const SLOPE: usize = 8;
        let mut windowed = [0.0; SIZE];
        for (n, (windowed, sample)) in windowed.iter_mut().zip(samples).enumerate() {
            let from_end = (n + 1).min(LEARNT.0 + LEARNT.1 - n).min(SLOPE);
            *windowed = sample
                * (std::f32::consts::FRAC_PI_2 * from_end as f32 / SLOPE as f32)
                    .sin()
                    .powi(2);
        }
        let mut spectrum = self.analyse(windowed);
        rotate(
            &mut spectrum,
            0.0,
            TAU * (LEARNT.0 as f64 + f64::from(delay)) / SIZE as f64,
        );
        spectrum
    }

    /// Takes in what is `left` around an impulse once it is subtracted as `amplitude` at `delay`
    /// samples after entry `LEARNT.0`. `excess` is that rest's power in the band over the signal's.
    pub fn learn(
        &mut self,
        left: &[f32],
        (delay, amplitude): (f32, f32),
        excess: f32,
        background: &Background,
    ) {
        let errors = self.learnt_part(left, delay).map(|error| error / amplitude);
        for (bin, (tally, error)) in self.tallies.iter_mut().zip(errors).enumerate() {
            let noise = background.modelled(bin) * left.len() as f32 / (amplitude * amplitude);
            let (weight, estimate) = (
                ((noise + LEAST_SCATTER) * excess.max(1.0)).recip(),
                self.base[bin] + error,
            );
            if estimate.is_finite() {
                *tally = Tally {
                    sum: tally.sum + estimate * weight,
                    powers: tally.powers + estimate.norm_sqr() * weight,
                    weights: tally.weights + weight,
                    squares: tally.squares + weight * weight,
                };
            }
        }
        self.impulses += 1;
        self.timing += (Complex32::cis(std::f32::consts::TAU * delay) - self.timing)
            / self.impulses.clamp(8, 100) as f32;
        if self.impulses.is_multiple_of(BATCH) {
            self.estimate(background);
            let keep = (1.0 - (MEMORY_SHARE * (self.impulses / BATCH) as f32).recip())
                .clamp(KEPT_SHARES.0, KEPT_SHARES.1);
            for tally in &mut self.tallies {
                (tally.sum, tally.powers) = (tally.sum * keep, tally.powers * keep);
                (tally.weights, tally.squares) =
                    (tally.weights * keep, tally.squares * keep * keep);
            }
        }
    }

    /// The first guess, moved towards the mean of the impulses as far as that is sure.
    fn estimate(&mut self, background: &Background) {
        let guess = background.coupler();
        let departures: [(Complex32, f32); BINS] = std::array::from_fn(|bin| {
            let tally = self.tallies[bin];
            if tally.weights <= 0.0 {
                return (Complex32::ZERO, 1.0);
            }
            let mean = tally.sum / tally.weights;
            let scatter = (tally.powers / tally.weights - mean.norm_sqr()).max(0.0);
            (
                mean - guess[bin],
                scatter * tally.squares / tally.weights.powi(2) + 1e-12,
            )
        });
        let before = self.spectrum;
        self.doubt = 0.0;
        let sureness = departures
            .iter()
            .map(|(departure, variance)| departure.norm_sqr() / variance)
            .sum::<f32>()
            / BINS as f32;
        // Impulses that each ring in their own way have next to no mean in the band, and no shape.
        let size = |is_in_band: bool| {
            let bins = (0..BINS).filter(|&bin| background.is_in_band(bin) == is_in_band);
            bins.clone()
                .map(|bin| (guess[bin] + departures[bin].0).norm_sqr())
                .sum::<f32>()
                / bins.count().max(1) as f32
        };
        let has_shape = size(true) > SHAPELESS * size(false);
        let share = if has_shape {
            (1.0 - (CHANCE / sureness).powi(2)).max(0.0)
        } else {
            0.0
        };
        for (bin, value) in self.spectrum.iter_mut().enumerate() {
            *value = guess[bin] + departures[bin].0 * share;
            self.doubt += departures[bin].1 * share / BINS as f32;
        }
        if before != self.spectrum {
            let mut samples = [0.0; 2 * LEARNT.1];
            Self::synthesise(&*self.inverse, self.spectrum, 0.0, &mut samples);
            self.base = self.learnt_part(&samples[LEARNT.1 - LEARNT.0..], 0.0);
            self.is_raw_stale = true;
        }
    }

    /// Makes the matched filter for the present `background`.
    pub fn match_to(&mut self, background: &Background) {
        if self.impulses < BATCH {
            self.estimate(background);
        }
        let mut samples = [0.0; SIZE];
        samples[..=2 * ORDER].copy_from_slice(background.kernel());
        samples.rotate_left(ORDER);
        let precisions = self.analyse(samples).map(|bin| bin.re);
        self.filter.clear();
        if self.spectrum == [Complex32::ONE; BINS] {
            self.filter.extend(background.kernel());
        } else {
            self.filter.resize(2 * FILTER_REACH + 1, 0.0);
            let spectrum = std::array::from_fn(|bin| self.spectrum[bin] * precisions[bin]);
            Self::synthesise(&*self.inverse, spectrum, 0.0, &mut self.filter);
        }
        self.pending = Some(std::array::from_fn(|bin| {
            self.spectrum[bin].norm_sqr() * precisions[bin]
        }));
        self.make_gram(0);
    }

    fn make_gram(&mut self, phase: usize) {
        if let Some(powers) = self.pending {
            let delay = phase as f64 / PHASES as f64;
            Self::synthesise(
                &*self.inverse,
                powers.map(Complex32::from),
                delay,
                &mut self.grams[phase],
            );
        }
    }

    /// The variance of the matched filter's output in the background, which is also its peak for an impulse of 1.
    pub fn precision(&self) -> f32 {
        self.grams[0][GRAM_REACH]
    }

    /// Makes the tables that only fitting needs, if they are out of date.
    pub fn make_tables(&mut self) {
        if self.pending.is_none() {
            return;
        }
        (1..PHASES).for_each(|phase| self.make_gram(phase));
        self.pending = None;
        if !std::mem::take(&mut self.is_raw_stale) {
            return;
        }
        for (phase, (raw, banded)) in self.raw.iter_mut().zip(&mut self.banded).enumerate() {
            Self::synthesise(
                &*self.inverse,
                self.spectrum,
                phase as f64 / PHASES as f64,
                raw,
            );
            (raw.iter_mut().zip(&*TAPER)).for_each(|(value, taper)| *value *= taper);
            banded.fill(0.0);
            for (n, value) in raw.iter().enumerate() {
                crate::dsp::kernels::add_scaled(&mut banded[n..], &self.taps, *value);
            }
        }
    }

    /// The matched filter's output `lag` samples from an impulse of 1.
    pub fn gram(&self, lag: f32) -> f32 {
        let at = |parts: usize| {
            let (whole, phase) = (parts.div_ceil(PHASES), parts.wrapping_neg() % PHASES);
            self.grams[phase]
                .get(GRAM_REACH + whole)
                .copied()
                .unwrap_or(0.0)
        };
        let parts = lag.abs() * PHASES as f32;
        let (below, above) = (at(parts as usize), at(parts as usize + 1));
        below + (above - below) * (parts - (parts as usize) as f32)
    }
}

/// Flat where the shape is learnt, and falling beyond, where only the tails of a fractional delay lie.
static TAPER: std::sync::LazyLock<[f32; 2 * REACH + 1]> = std::sync::LazyLock::new(|| {
    std::array::from_fn(|n| {
        let beyond = (n.abs_diff(REACH) as f64 - 12.0).max(0.0) / (REACH - 11) as f64;
        kaiser(beyond, 4.0) as f32
    })
});
