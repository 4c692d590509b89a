//! Finding the period of the mains in the errors of known symbols.
//!
//! There is no hum behind a coupler. But if the response or the noise follows the mains, then so
//! do, slice by slice, the errors' correlation with the signal and their power. A periodogram of
//! those is summed over the harmonics of each frequency that a grid may have.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::history::KnownSymbol;
use crate::dsp::kernels::vectorised;
use crate::phy::receive::transforms::Transforms;

/// The grids of the world, and how far one may stray. Public grids keep within 0.5 Hz.
const GRIDS_HZ: [f64; 2] = [50.0, 60.0];
const STRAY_HZ: f64 = 0.7;
/// The beats in a cycle that are tried: one for a half-wave load, two for most, and three or six
/// for loads on three phases.
const BEATS: [usize; 4] = [6, 3, 2, 1];
const HARMONICS: usize = 12;
/// The parts of the band that are watched apart. Each gives a complex correlation and a power.
const PARTS: usize = 3;
const SERIES: usize = 3 * PARTS;
/// A periodogram's values, whose mean is 1 by chance, count as far as they exceed this.
const CHANCE: f32 = 5.0;
/// The sum of such excesses that makes a find. Chance gives it to under one search in a thousand,
/// and a false find costs only some work.
const FOUND: f32 = 14.0;
/// The sum that, in a sounding of three beats, is worth a longer look: if the gain is uneven, and
/// if not. Switching loads gave 45 or more, and random impulses up to 12.
const SUSPECTED: (f32, f32) = (8.0, 14.0);
/// Harmonics that hold less than this share of the sum are taken for leakage from the others.
const NEGLIGIBLE: f32 = 0.04;
/// A series is uneven if its variance is this many times that of chance.
const UNEVEN: f32 = 3.0;
/// With no rhythm, impulses and a saturating amplifier gave up to 12.
const VERY_UNEVEN: f32 = 13.0;
/// Noise lasts if its level's autocorrelation over one point and over two is this many times the
/// standard deviation that chance gives it. A dimmer's burst that straddles two points fails the second.
const LASTING_DEVIATIONS: [f32; 2] = [3.0, 1.0];
/// And if the logarithm of that level has this variance, which is 3 dB RMS. Steady noise gives 0.08.
const LASTING_VARIANCE: f32 = 0.5;
/// Under this SNR, -6 dB, heads are so long that a short burst to search in costs more than it saves.
const LEAST_SNR: f32 = 0.25;
/// Slices are joined until they last this long, which keeps harmonics up to 1 kHz.
const MIN_POINT_S: f32 = 450e-6;
/// The limits of the search's step, which bound its work and its error.
const STEP_HZ: (f64, f64) = (0.02, 0.2);
/// Harmonics count up to this share of the rate of the points, a little short of aliasing.
const USABLE_RATE: f64 = 0.45;

#[derive(Default)]
pub(super) struct Search {
    /// Each point's time from the first, and its values.
    points: Vec<(f32, [f32; SERIES])>,
    weighted: Vec<Complex32>,
    samples: Vec<Complex32>,
    steady: Vec<Complex32>,
    change: Vec<Complex32>,
    /// The most by which the variance of any gain exceeds what steady noise would give it.
    unevenness: f32,
}

impl Search {
    /// The rate of beats that these known symbols show, if any.
    pub fn find(&mut self, history: &[KnownSymbol], transforms: &mut Transforms) -> Option<f64> {
        self.collect(history, transforms);
        self.beat_hz(FOUND)
    }

    /// The rate of beats whose excesses add up to `least` or more.
    fn beat_hz(&self, least: f32) -> Option<f64> {
        let seconds = f64::from(self.points.last()?.0);
        // A quarter of the width of the highest harmonic's peak, though a long gap narrows that.
        let step_hz = (0.25 / (seconds * HARMONICS as f64)).clamp(STEP_HZ.0, STEP_HZ.1);
        let steps = (STRAY_HZ / step_hz) as i32;
        let trials = GRIDS_HZ
            .iter()
            .flat_map(|hz| (-steps..=steps).map(move |n| hz + f64::from(n) * step_hz));
        let score = |hz: f64| self.excesses(hz).iter().sum::<f32>();
        let (peak, hz) = trials
            .map(|hz| (score(hz), hz))
            .max_by(|a, b| a.0.total_cmp(&b.0))?;
        if peak.is_nan() || peak < least {
            return None;
        }
        let (below, above) = (score(hz - step_hz), score(hz + step_hz));
        let shift = 0.5 * (above - below) / (2.0 * peak - below - above + 1e-6);
        let (hz, excesses) = (
            hz + step_hz * f64::from(shift.clamp(-1.0, 1.0)),
            self.excesses(hz),
        );
        let beats = BEATS.into_iter().find(|beats| {
            let others = (1..)
                .zip(excesses)
                .filter(|(harmonic, _)| harmonic % beats != 0);
            others.map(|(_, excess)| excess).sum::<f32>() < (NEGLIGIBLE * peak).max(CHANCE)
        })?;
        Some(hz * beats as f64)
    }

    /// Whether the gain of these few known symbols changes from slice to slice, or their noise has a
    /// rhythm, or comes in stretches.
    pub fn is_suspect(&mut self, history: &[KnownSymbol], transforms: &mut Transforms) -> bool {
        self.collect(history, transforms);
        let least = match self.unevenness {
            UNEVEN.. => SUSPECTED.0,
            _ => SUSPECTED.1,
        };
        self.points.len() >= 16
            && (self.unevenness > VERY_UNEVEN
                || self.beat_hz(least).is_some()
                || has_lasting_noise(history))
    }

    fn collect(&mut self, history: &[KnownSymbol], transforms: &mut Transforms) {
        self.points.clear();
        let mut sums = [(Complex32::ZERO, 0.0, 0.0); PARTS];
        let (mut count, mut times, mut chance) = (0.0, 0.0, [0.0; SERIES]);
        for known in history {
            let grid = &known.grid;
            let (carriers, slice_s) = (
                grid.width / grid.stretch,
                known.seconds / grid.stretch as f32,
            );
            for (values, sliced) in [
                (&known.steady, &mut self.steady),
                (&known.change, &mut self.change),
            ] {
                let weighted = values
                    .iter()
                    .zip(&known.precisions)
                    .map(|(x, precision)| x * precision.sqrt());
                self.weighted.clear();
                self.weighted.extend(weighted);
                transforms.slice(grid, &self.weighted, &mut self.samples, sliced);
            }
            let slices = self
                .steady
                .chunks(carriers)
                .zip(self.change.chunks(carriers));
            for (slice, (steady, change)) in slices.enumerate() {
                for (k, (steady, change)) in steady.iter().zip(change).enumerate() {
                    let sum = &mut sums[k * PARTS / carriers];
                    *sum = (
                        sum.0 + change * steady.conj(),
                        sum.1 + steady.norm_sqr(),
                        sum.2 + change.norm_sqr(),
                    );
                }
                count += 1.0;
                times +=
                    (known.start_s - history[0].start_s) as f32 + (slice as f32 + 0.5) * slice_s;
                if count * slice_s >= MIN_POINT_S {
                    let cells = count * (carriers / PARTS) as f32;
                    for (chance, (_, signal, error)) in chance.chunks_mut(3).zip(sums) {
                        let gain_variance = error / cells / (2.0 * signal + 1e-6);
                        (chance[0], chance[1], chance[2]) = (
                            chance[0] + gain_variance,
                            chance[1] + gain_variance,
                            chance[2] + cells.recip(),
                        );
                    }
                    let values = sums.map(|(product, signal, error)| {
                        let gain = product / (signal + 1e-6);
                        [gain.re, gain.im, (error / cells + 1e-3).ln()]
                    });
                    self.points
                        .push((times / count, std::array::from_fn(|n| values[n / 3][n % 3])));
                    (sums, count, times) = Default::default();
                }
            }
        }
        let count = self.points.len() as f32;
        self.unevenness = 0.0;
        for (series, chance) in chance.into_iter().enumerate() {
            let mean = self.points.iter().map(|point| point.1[series]).sum::<f32>() / count;
            let energy: f32 = self
                .points
                .iter()
                .map(|point| (point.1[series] - mean).powi(2))
                .sum();
            // Noise that is uneven but has no rhythm is what impulses give.
            if series % 3 != 2 {
                self.unevenness = self.unevenness.max(energy / (chance + 1e-12));
            }
            let scale = (energy + 1e-12).sqrt().recip();
            self.points
                .iter_mut()
                .for_each(|point| point.1[series] = (point.1[series] - mean) * scale);
        }
    }

    /// For each harmonic of `hz`, how far the series' periodograms exceed chance.
    fn excesses(&self, hz: f64) -> [f32; HARMONICS] {
        let mut sums = [[[0.0; HARMONICS]; 2]; SERIES];
        vectorised(
            #[inline(always)]
            || {
                for (seconds, values) in &self.points {
                    let turn = Complex32::cis((TAU * (hz * f64::from(*seconds)).fract()) as f32);
                    let (mut phasors, mut phasor) = ([[0.0; HARMONICS]; 2], Complex32::ONE);
                    let [cosines, sines] = &mut phasors;
                    for (cosine, sine) in cosines.iter_mut().zip(sines) {
                        phasor *= turn;
                        (*cosine, *sine) = (phasor.re, phasor.im);
                    }
                    for (sums, value) in sums.iter_mut().zip(values) {
                        (sums
                            .as_flattened_mut()
                            .iter_mut()
                            .zip(phasors.as_flattened()))
                        .for_each(|(sum, x)| *sum += value * x);
                    }
                }
            },
        );
        // A harmonic beyond half the rate of the points would be the alias of a lower frequency.
        let highest_hz = USABLE_RATE * self.points.len() as f64
            / f64::from(self.points.last().map_or(1.0, |x| x.0));
        std::array::from_fn(|n| {
            let excess = |[re, im]: &[[f32; HARMONICS]; 2]| {
                (re[n] * re[n] + im[n] * im[n] - CHANCE).max(0.0)
            };
            let is_seen = n < 2 || hz * ((n + 1) as f64) < highest_hz.max(self.nyquist_hz());
            if is_seen {
                sums.iter().map(excess).sum()
            } else {
                0.0
            }
        })
    }

    fn nyquist_hz(&self) -> f64 {
        self.points.get(1).map_or(0.0, |second| {
            USABLE_RATE / f64::from(second.0 - self.points[0].0)
        })
    }
}

/// Whether the noise in some part of the band rises for many slices at a time, as impulses do not.
/// That shows in three beats, which are often too few to show a rhythm.
fn has_lasting_noise(history: &[KnownSymbol]) -> bool {
    let cells = history
        .iter()
        .flat_map(|known| known.steady.iter().zip(&known.precisions));
    let snr: f32 = cells
        .clone()
        .map(|(x, precision)| x.norm_sqr() * precision)
        .sum();
    snr > LEAST_SNR * cells.count() as f32
        && (0..PARTS).any(|part| {
            let mut levels = Vec::new();
            for known in history {
                let bands = known.powers.len() / known.slices.len();
                let own = part * bands / PARTS..((part + 1) * bands).div_ceil(PARTS);
                let joined =
                    (MIN_POINT_S * known.slices.len() as f32 / known.seconds).ceil() as usize;
                levels.extend(known.powers.chunks(bands * joined.max(1)).map(|point| {
                    let powers = point.chunks(bands).flat_map(|slice| &slice[own.clone()]);
                    (powers.sum::<f32>() / point.len() as f32 + 1e-6).ln()
                }));
            }
            let count = levels.len() as f32;
            let mean = levels.iter().sum::<f32>() / count;
            let products = |lag: usize| -> f32 {
                let pairs = levels.iter().zip(levels.iter().skip(lag));
                pairs.map(|(a, b)| (a - mean) * (b - mean)).sum()
            };
            products(0) > LASTING_VARIANCE * count
                && (1..)
                    .zip(LASTING_DEVIATIONS)
                    .all(|(lag, least)| products(lag) > least / count.sqrt() * products(0))
        })
}
