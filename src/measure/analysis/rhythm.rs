//! The rhythm of the mains in any series: spectral lines at the harmonics of about 50 or 60 Hz.

use num_complex::Complex32;

use super::Transform;
use crate::dsp::gcd;
use crate::measure::stats::{hann, median, power_quantile};

/// The world's mains frequencies.
const NOMINAL_HZ: [f64; 2] = [50.0, 60.0];
/// The search reaches this far to either side, which is enough for a generator.
const REACH_HZ: f64 = 3.0;
const STEP_HZ: f64 = 0.002;
const HARMONICS: u32 = 12;
/// Padding the transform puts enough bins on a line to find its top.
const PADDING: usize = 4;
/// Lines are measured against the median of a stretch this wide, from here up.
const FLOOR_HZ: f64 = 40.0;
/// Noise passes this in fewer than one of a hundred thousand records, over all bins.
const SIGMAS: f64 = 6.0;
/// A harmonic with less than this share of the strongest says nothing about the number of beats.
const MINOR: f32 = 0.02;
/// The mains must explain this share of the lines' power; another rhythm shares half at most.
const EXPLAINED: f32 = 0.6;
/// With fewer cycles than about ten, the harmonics do not stand clear of each other.
const SHORTEST_S: f64 = 0.2;
const SLOTS: (usize, usize) = (6, 48);

/// What each harmonic of the mains counts for, from the first up. Loads switch in both half cycles,
/// so even ones count for just enough more to break a tie: 300 Hz is 6 × 50 rather than 5 × 60.
pub(crate) fn harmonic_weights() -> impl Iterator<Item = f32> {
    const EVEN_WEIGHT: f32 = 1.05;
    [1.0, EVEN_WEIGHT].into_iter().cycle()
}

/// Something that repeats `per_cycle` times in each cycle of the mains.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rhythm {
    pub mains_hz: f64,
    pub per_cycle: u32,
}

impl Rhythm {
    /// The rhythm that several `series` share, each with a value every `step_s`.
    pub fn find(series: Vec<Vec<Complex32>>, step_s: f64) -> Option<Self> {
        let count = series.first()?.len();
        let seconds = count as f64 * step_s;
        if seconds < SHORTEST_S {
            return None;
        }
        let is_real = series.iter().flatten().all(|value| value.im == 0.0);
        // Series from one signal are alike, so they count as one in judging what chance can do.
        let freedom = if is_real { 2.0 } else { 4.0 };
        let threshold = (power_quantile(freedom, SIGMAS) / power_quantile(freedom, 0.0)) as f32;
        let (lines, bin_hz) = line_spectrum(series, step_s);
        let at = |hz: f64| {
            let bin = (hz / bin_hz).round() as usize;
            let Some(&[before, middle, after]) = lines.get(bin.max(1) - 1..bin + 2) else {
                return 0.0;
            };
            let x = (hz / bin_hz - bin as f64) as f32;
            middle + x * (after - before) / 2.0 + x * x * ((after + before) / 2.0 - middle)
        };
        let score = |hz: f64| -> f32 {
            let teeth = (1..=HARMONICS).zip(harmonic_weights());
            let teeth = teeth.map(|(k, weight)| weight * (at(hz * f64::from(k)) - 2.0).max(0.0));
            teeth.sum()
        };
        let steps = (REACH_HZ / STEP_HZ) as i32;
        let candidates = NOMINAL_HZ.into_iter().flat_map(|nominal_hz| {
            (-steps..=steps).map(move |step| nominal_hz + f64::from(step) * STEP_HZ)
        });
        let scored = candidates.map(|hz| (hz, score(hz)));
        let (mains_hz, _) = scored.max_by(|a, b| a.1.total_cmp(&b.1))?;

        let is_harmonic = |bin: usize| {
            let hz = bin as f64 * bin_hz;
            ((hz / mains_hz).round() * mains_hz - hz).abs() < 2.0 / seconds + hz * 1e-3
        };
        let (mut explained, mut all) = (0.0, 0.0);
        for (bin, &power) in lines.iter().enumerate().filter(|line| *line.1 > threshold) {
            all += power;
            explained += if is_harmonic(bin) { power } else { 0.0 };
        }
        let teeth = (1..=HARMONICS).map(|k| (u64::from(k), at(mains_hz * f64::from(k))));
        let strongest = teeth.clone().map(|tooth| tooth.1).fold(0.0, f32::max);
        let major = teeth.filter(|tooth| tooth.1 > threshold.max(MINOR * strongest));
        let per_cycle = major.map(|tooth| tooth.0).reduce(gcd)? as u32;
        (explained > EXPLAINED * all).then_some(Self {
            mains_hz,
            per_cycle,
        })
    }

    /// How many slots a beat gets, if there is a value every `step_s`.
    pub fn slots(&self, step_s: f64) -> usize {
        ((self.beats(step_s).recip() as usize) & !1).clamp(SLOTS.0, SLOTS.1)
    }

    /// The beats in so many `seconds`.
    pub fn beats(&self, seconds: f64) -> f64 {
        seconds * self.mains_hz * f64::from(self.per_cycle)
    }

    /// Which of so many `slots` the time `seconds` is nearest to.
    pub fn slot(&self, seconds: f64, slots: usize) -> usize {
        (self.beats(seconds).rem_euclid(1.0) * slots as f64).round() as usize % slots
    }
}

/// The mean of the series' power spectra, each over its own local median, and the width of a bin.
fn line_spectrum(series: Vec<Vec<Complex32>>, step_s: f64) -> (Vec<f32>, f64) {
    let (count, share) = (series[0].len(), (series.len() as f32).recip());
    let mut transform = Transform::new((PADDING * count).next_power_of_two());
    let length = transform.len();
    let bin_hz = 1.0 / (length as f64 * step_s);
    let top_hz = f64::from(HARMONICS + 1) * NOMINAL_HZ[1];
    let mut lines = vec![0.0; ((top_hz / bin_hz) as usize).min(length / 2)];
    let stretch = ((FLOOR_HZ / bin_hz) as usize).max(1);
    let window: Vec<f32> = (0..count).map(|n| hann(n, count)).collect();
    for mut values in series {
        let level = values.iter().sum::<Complex32>() / count as f32;
        for (value, gain) in values.iter_mut().zip(&window) {
            *value = (*value - level) * gain;
        }
        let bins = transform.forward(values);
        let both_sides =
            |bin: usize| bins[bin].norm_sqr() + bins[(length - bin) % length].norm_sqr();
        let power: Vec<f32> = (0..lines.len()).map(both_sides).collect();
        for (sums, part) in lines.chunks_mut(stretch).zip(power.chunks(stretch)).skip(1) {
            let floor = median(part).max(f32::MIN_POSITIVE);
            for (sum, power) in sums.iter_mut().zip(part) {
                *sum += share * (power / floor).min(1e12);
            }
        }
    }
    (lines, bin_hz)
}
