//! The probe: a burst of noise-like signal that both ends can work out from the profile alone.
//!
//! It is one very long OFDM symbol of pseudo-random QPSK, so it has the flat spectrum and the
//! Gaussian peaks of a real burst. For part of its time it is quieter, which shows what grows with
//! the signal and makes an automatic gain move. Its definition is part of the formats of `perf`
//! and `calibrate`, and must not change.

use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use num_complex::Complex32;
use realfft::RealFftPlanner;

use crate::measure::analysis::{Grid, Transform, ease, fast_length};
use crate::phy::Profile;

/// As long as the link's longest bursts. A wide band gets a half or a quarter of that, so that
/// the time and bandwidth multiply to no more than the second figure.
const SECONDS: f64 = 3.2;
const MOST_CELLS: f64 = 600e3;
/// The quiet part, as shares of the whole, and its power over that of the rest.
const QUIET: Range<f64> = 0.625..0.8125;
pub(super) const QUIET_POWER: f64 = 0.125;
/// Each change of level takes this long, which keeps the spectrum within the band.
const RAMP_S: f64 = 0.002;
/// At four times the top frequency, no third-order product folds into the band.
const AMPLIFIER_OVERSAMPLING: f64 = 4.2;

/// The probe of one profile.
#[derive(Clone, Debug)]
pub struct Probe {
    pub(super) seconds: f64,
    pub(super) grid: Grid,
    pub(super) length: usize,
    /// The runs of carriers that no mask silences.
    pub(super) active_hz: Vec<Range<f64>>,
    pub(super) prefix_s: f64,
    pub(super) name: String,
}

impl Probe {
    /// The probe that keeps to the band and the masks of `profile`.
    pub fn new(profile: &Profile) -> Self {
        let band_hz = profile.band_hz();
        let mut seconds = SECONDS;
        while seconds * (band_hz.1 - band_hz.0) > MOST_CELLS {
            seconds /= 2.0;
        }
        let carriers: Vec<usize> = (0..profile.carriers())
            .filter(|&i| profile.is_active(i))
            .collect();
        let half_hz = profile.spacing_hz() / 2.0;
        let runs = carriers.chunk_by(|a, b| a + 1 == *b).map(|run| {
            profile.carrier_hz(run[0]) - half_hz..profile.carrier_hz(run[run.len() - 1]) + half_hz
        });
        let (grid, length) = Grid::for_record(seconds, band_hz);
        Self {
            seconds,
            grid,
            length,
            active_hz: runs.collect(),
            prefix_s: profile.prefix_seconds(),
            name: profile.name().into(),
        }
    }

    /// How long it lasts.
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// Its samples at `rate_hz`, with an RMS of 1 outside the quiet part.
    pub fn samples(&self, rate_hz: f64) -> Vec<f32> {
        self.real((self.seconds * rate_hz).round() as usize)
    }

    pub(super) fn is_active(&self, hz: f64) -> bool {
        self.active_hz.iter().any(|run| run.contains(&hz))
    }

    pub(super) fn active_width_hz(&self) -> f64 {
        self.active_hz.iter().map(|run| run.end - run.start).sum()
    }

    /// The times of the quiet part.
    pub(super) fn quiet_s(&self) -> Range<f64> {
        QUIET.start * self.seconds..QUIET.end * self.seconds
    }

    /// Its amplitude at a time.
    pub(super) fn envelope(&self, t: f64) -> f64 {
        let quiet = self.quiet_s();
        let dip = ease((t - quiet.start).min(quiet.end - t) / RAMP_S);
        ease(t.min(self.seconds - t) / RAMP_S) * (1.0 - dip * (1.0 - QUIET_POWER.sqrt()))
    }

    /// Each subcarrier's number, which is its cycles in the whole probe, and its value. Their
    /// powers add up to 1.
    fn subcarriers(&self) -> impl Iterator<Item = (usize, Complex32)> {
        let number = |hz: f64| (hz * self.seconds + 0.25).ceil() as usize;
        let numbers =
            (self.active_hz.iter()).flat_map(move |run| number(run.start)..number(run.end));
        let size = FRAC_1_SQRT_2 / (numbers.clone().count() as f32).sqrt();
        numbers.map(move |number| {
            // The output function of SplitMix64.
            let mut z = (number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
            z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
            let part = |bit: u32| if (z >> bit) & 1 == 0 { size } else { -size };
            (number, Complex32::new(part(63), part(62)))
        })
    }

    fn real(&self, count: usize) -> Vec<f32> {
        let plan = RealFftPlanner::new().plan_fft_inverse(count.max(2));
        let (mut bins, mut samples) = (plan.make_input_vec(), plan.make_output_vec());
        for (number, value) in self.subcarriers().filter(|(number, _)| 2 * number < count) {
            bins[number] = value * FRAC_1_SQRT_2;
        }
        plan.process(&mut bins, &mut samples)
            .expect("the plan made the buffers, and the end bins are empty");
        for (n, sample) in samples.iter_mut().enumerate() {
            *sample *= self.envelope(n as f64 * self.seconds / count as f64) as f32;
        }
        samples
    }

    pub(super) fn baseband(&self) -> Vec<Complex32> {
        let centre = (self.grid.centre_hz * self.seconds).round() as i64;
        let mut bins = vec![Complex32::ZERO; self.length];
        for (number, value) in self.subcarriers() {
            let bin = (number as i64 - centre).rem_euclid(self.length as i64);
            bins[bin as usize] = value * self.length as f32;
        }
        let mut samples = Transform::new(self.length).inverse(bins);
        for (n, sample) in samples.iter_mut().enumerate() {
            *sample *= self.envelope(n as f64 / self.grid.rate_hz) as f32;
        }
        samples
    }

    /// What `error`, a function of each instant's value, adds to the probe within the band.
    pub(super) fn baseband_error(&self, error: impl Fn(f32) -> f32) -> Vec<Complex32> {
        let count = AMPLIFIER_OVERSAMPLING * self.grid.band_hz.1 * self.seconds;
        let mut real = self.real(fast_length(count as usize));
        real.iter_mut().for_each(|x| *x = error(*x));
        Transform::new(self.length).inverse(self.grid.spectrum_of(real, self.length))
    }
}
