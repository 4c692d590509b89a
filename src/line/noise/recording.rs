//! Noise from a recording, played in a loop.
//!
//! SNR counts only the steady background, so the recording is scaled by its quiet stretches, and
//! its impulses stand as far above them as they did on the day.

use std::f32::consts::FRAC_PI_2;
use std::sync::Arc;

use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::shape::Shape;
use crate::dsp::resample::Resampler;
use crate::line::{Conditions, Recording};

/// The loop is a whole number of these: five cycles of 50 Hz and six of 60 Hz, so impulses that
/// follow the mains keep their beat across the seam.
const BEAT_S: f64 = 0.1;
/// The seam is faded over this long, so that tones and hum make no click there.
const FADE_S: f64 = 0.005;
/// A recording much faster than the simulation would reach the limit on samples within a beat.
const MAX_RATE_RATIO: f64 = 64.0;

/// Why a recording cannot serve as a line's noise.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum UnusableNoise {
    /// It does not hold the band, or is needlessly fast.
    #[error(
        "its sample rate is {recorded_hz} Hz, and this band needs {least_hz:.0} to {most_hz:.0} Hz"
    )]
    Rate {
        /// The recording's rate.
        recorded_hz: f64,
        /// The lowest that serves.
        least_hz: f64,
        /// The highest that serves.
        most_hz: f64,
    },
    /// All of its samples are the same.
    #[error("it is silent; check the input that it was recorded from")]
    Silent,
    /// It is shorter than one loop.
    #[error("it is too short; record 0.11 s at least, and better some seconds")]
    TooShort,
}

impl Recording {
    /// Samples past this many are not used: 8 MB, or 10.9 s at 192 kHz.
    pub const MAX_SAMPLES: usize = 1 << 21;

    /// A loop of `samples`, which were taken at `recorded_hz`, for a simulation under `conditions`.
    pub fn new(
        mut samples: Vec<f32>,
        recorded_hz: f64,
        conditions: &Conditions,
    ) -> Result<Self, UnusableNoise> {
        let Conditions {
            rate_hz,
            band_hz: (_, top_hz),
            ..
        } = *conditions;
        let rates_hz = 2.0 * top_hz..=MAX_RATE_RATIO * rate_hz;
        if !rates_hz.contains(&recorded_hz) {
            let (least_hz, most_hz) = rates_hz.into_inner();
            return Err(UnusableNoise::Rate {
                recorded_hz,
                least_hz,
                most_hz,
            });
        }
        samples
            .iter_mut()
            .filter(|x| !x.is_finite())
            .for_each(|x| *x = 0.0);
        if samples.iter().all(|&x| x == samples[0]) {
            return Err(UnusableNoise::Silent);
        }
        if recorded_hz != rate_hz {
            samples = resampled(&samples, recorded_hz, rate_hz);
        }
        samples.truncate(Self::MAX_SAMPLES);
        let mean = samples.iter().map(|&x| f64::from(x)).sum::<f64>() / samples.len() as f64;
        let fade = (FADE_S * rate_hz) as usize;
        let beats = (samples.len().saturating_sub(fade) as f64 / (BEAT_S * rate_hz)).floor();
        let length = (beats * BEAT_S * rate_hz).round() as usize;
        if length == 0 {
            return Err(UnusableNoise::TooShort);
        }
        samples.iter_mut().for_each(|x| *x -= mean as f32);
        for i in 0..fade {
            let (rise, fall) = (FRAC_PI_2 * (i as f32 + 0.5) / fade as f32).sin_cos();
            samples[i] = samples[i] * rise + samples[length + i] * fall;
        }
        samples.truncate(length);
        let samples = Arc::new(samples);
        Ok(Self { samples, rate_hz })
    }
}

/// `samples` at another rate, up to the most that a recording may have.
fn resampled(samples: &[f32], from_hz: f64, to_hz: f64) -> Vec<f32> {
    let lower_hz = from_hz.min(to_hz);
    let mut resampler = Resampler::new(from_hz, to_hz, 0.48 * lower_hz, 0.5 * lower_hz);
    let mut output = Vec::new();
    for part in samples.chunks(4096) {
        if output.len() < Recording::MAX_SAMPLES {
            resampler.process(part, &mut output);
        }
    }
    output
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
