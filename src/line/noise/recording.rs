//! Noise from a recording, played in a loop.
//!
//! SNR counts only the steady background, so the recording is scaled by its quiet stretches, and
//! its impulses stand as far above them as they did on the day.

use std::f32::consts::FRAC_PI_2;
use std::sync::Arc;

use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;
use realfft::RealFftPlanner;

use super::Shape;
use crate::line::{Conditions, window};

/// The loop is a whole number of these: five cycles of 50 Hz and six of 60 Hz, so impulses that
/// follow the mains keep their beat across the seam.
const BEAT_S: f64 = 0.1;
/// The seam is faded over this long, so that tones and hum make no click there.
const FADE_S: f64 = 0.005;
/// A stretch with more than this times the lower quartile's power holds an impulse. Plain noise
/// gets there in under one stretch in a thousand.
const DISTURBED: f64 = 2.0;

/// Noise that was recorded on a line, made into a seamless loop.
#[derive(Clone, PartialEq)]
pub struct Recording {
    samples: Arc<Vec<f32>>,
    rate_hz: f64,
}

impl std::fmt::Debug for Recording {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} samples at {} Hz", self.samples.len(), self.rate_hz)
    }
}

impl Recording {
    /// Samples past this many are not used: 16 MB, or 21 s at 192 kHz.
    pub const MAX_SAMPLES: usize = 1 << 22;

    /// A loop of `samples`, which must be at the rate of the simulation. `None` if they last less
    /// than 0.11 s or are all the same.
    pub fn new(mut samples: Vec<f32>, rate_hz: f64) -> Option<Self> {
        samples.truncate(Self::MAX_SAMPLES);
        samples
            .iter_mut()
            .filter(|x| !x.is_finite())
            .for_each(|x| *x = 0.0);
        let mean = samples.iter().map(|&x| f64::from(x)).sum::<f64>() / samples.len() as f64;
        let fade = (FADE_S * rate_hz) as usize;
        let beats = (samples.len().checked_sub(fade)? as f64 / (BEAT_S * rate_hz)).floor();
        let length = (beats * BEAT_S * rate_hz).round() as usize;
        if length == 0 || samples.iter().all(|&x| x == samples[0]) {
            return None;
        }
        samples.iter_mut().for_each(|x| *x -= mean as f32);
        for i in 0..fade {
            let (rise, fall) = (FRAC_PI_2 * (i as f32 + 0.5) / fade as f32).sin_cos();
            samples[i] = samples[i] * rise + samples[length + i] * fall;
        }
        samples.truncate(length);
        let samples = Arc::new(samples);
        Some(Self { samples, rate_hz })
    }

    pub(in crate::line) fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    /// The spectrum of the quiet stretches, in bins from 0 Hz to half the sample rate, scaled so
    /// that white noise gives its variance.
    pub(super) fn steady_spectrum(&self, conditions: &Conditions) -> Vec<f64> {
        // About 1 ms in `cenelec-a`: short enough to fit between the bursts of a dimmer.
        let size = (64.0 * conditions.rate_hz / conditions.bandwidth_hz()) as usize;
        let size = size.clamp(64, 1 << 14).next_power_of_two();
        let forward = RealFftPlanner::new().plan_fft_forward(size);
        let taper: Vec<f64> = (0..size)
            .map(|i| window((2 * i + 1) as f64 / size as f64 - 1.0))
            .collect();
        let gain: f64 = taper.iter().map(|x| x * x).sum();
        let spectrum = |stretch: &[f32]| -> Vec<f64> {
            let mut tapered: Vec<f64> = stretch
                .iter()
                .zip(&taper)
                .map(|(&x, w)| f64::from(x) * w)
                .collect();
            let mut bins = forward.make_output_vec();
            forward
                .process(&mut tapered, &mut bins)
                .expect("the sizes are the plan's");
            bins.iter().map(|bin| bin.norm_sqr() / gain).collect()
        };
        let in_band = |stretch| Shape::of_bins(spectrum(stretch), conditions).band_mean(conditions);
        let mut stretches: Vec<(f64, &[f32])> = (self.samples.chunks_exact(size))
            .filter(|stretch| stretch.iter().any(|&x| x != stretch[0]))
            .map(|stretch| (in_band(stretch), stretch))
            .collect();
        stretches.sort_by(|a, b| a.0.total_cmp(&b.0));
        let limit = stretches
            .get(stretches.len() / 4)
            .map_or(0.0, |quartile| DISTURBED * quartile.0);
        stretches.retain(|(power, _)| *power <= limit);
        let mut mean = vec![1e-30; size / 2 + 1];
        for (_, stretch) in &stretches {
            for (sum, bin) in mean.iter_mut().zip(spectrum(stretch)) {
                *sum += bin / stretches.len() as f64;
            }
        }
        mean
    }
}

pub(super) struct Playback {
    samples: Arc<Vec<f32>>,
    gain: f32,
    next: usize,
}

impl Playback {
    /// Plays from a random beat, as loud in the band as white noise of `variance`.
    pub fn new(
        recording: &Recording,
        conditions: &Conditions,
        variance: f64,
        mut rng: Xoshiro256PlusPlus,
    ) -> Self {
        let recorded = Shape::of_bins(recording.steady_spectrum(conditions), conditions);
        let beat = BEAT_S * recording.rate_hz;
        let start = rng.random_range(0..recording.samples.len()) as f64;
        Self {
            samples: Arc::clone(&recording.samples),
            gain: (variance / recorded.band_mean(conditions)).sqrt() as f32,
            next: (start - start % beat) as usize,
        }
    }

    pub fn fill(&mut self, block: &mut [f32]) {
        for sample in block {
            *sample = self.gain * self.samples[self.next];
            self.next = if self.next + 1 == self.samples.len() {
                0
            } else {
                self.next + 1
            };
        }
    }
}
