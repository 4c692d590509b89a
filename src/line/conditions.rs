//! How a line is used, and the powers that follow from that.

use num_complex::Complex32;

use super::noise::Shape;
use super::response::Taps;
use super::{Line, Over, power};

/// Frequencies at which the band is sampled for a mean: 55 Hz apart in `cenelec-a`.
const BAND_POINTS: usize = 1024;

/// What a simulation needs to know besides the line itself.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Conditions {
    /// The sample rate at both ends.
    pub rate_hz: f64,
    /// The edges of the signal's band, within which SNR is counted.
    pub band_hz: (f64, f64),
    /// The RMS of a burst as sent, relative to a sample value of 1.0.
    pub level_db: f64,
    /// The received burst's power over the steady background's. `None` takes the line's own.
    pub snr_db: Option<f64>,
    /// The same seed gives the same noise.
    pub seed: u64,
}

impl Conditions {
    /// The SNRs that can be simulated.
    pub const SNR_DB: std::ops::RangeInclusive<f64> = -60.0..=200.0;

    /// The modem's default level of -15 dB, the line's own SNR, and seed 1.
    pub fn new(rate_hz: f64, band_hz: (f64, f64)) -> Self {
        Self {
            rate_hz,
            band_hz,
            level_db: crate::dsp::DEFAULT_LEVEL_DB,
            snr_db: None,
            seed: 1,
        }
    }

    pub(super) fn bandwidth_hz(&self) -> f64 {
        self.band_hz.1 - self.band_hz.0
    }

    /// Evenly spaced frequencies across the band.
    pub(super) fn band_points(&self) -> impl Iterator<Item = f64> + use<> {
        let (from_hz, step_hz) = (self.band_hz.0, self.bandwidth_hz() / BAND_POINTS as f64);
        (0..BAND_POINTS).map(move |i| from_hz + (i as f64 + 0.5) * step_hz)
    }

    /// The mean of `of` across the band.
    pub(super) fn band_mean(&self, of: impl Fn(f64) -> f64) -> f64 {
        self.band_points().map(of).sum::<f64>() / BAND_POINTS as f64
    }
}

/// The two powers at the receiver, both within the band, against which every noise is stated.
#[derive(Debug, Clone, Copy)]
pub(super) struct Levels {
    pub signal: f64,
    pub background: f64,
    /// White noise's whole power over its power in the band.
    pub whole_over_band: f64,
}

impl Levels {
    pub fn new(line: &Line, conditions: &Conditions) -> Self {
        let signal = power(conditions.level_db - line.attenuation_db);
        Self {
            signal,
            background: signal / power(conditions.snr_db.unwrap_or(line.snr_db)),
            whole_over_band: conditions.rate_hz / 2.0 / conditions.bandwidth_hz(),
        }
    }

    pub fn power(&self, level_db: f64, over: Over) -> f64 {
        power(level_db)
            * match over {
                Over::Signal => self.signal,
                Over::Background => self.background,
            }
    }
}

impl Line {
    /// The line's gain at each of `frequencies_hz`, with its attenuation and without its delay.
    pub fn response(&self, conditions: &Conditions, frequencies_hz: &[f64]) -> Vec<Complex32> {
        let taps = Taps::new(&self.fitted(conditions), conditions);
        frequencies_hz.iter().map(|&hz| taps.gain(hz)).collect()
    }

    /// The steady background's one-sided power per hertz at each of `frequencies_hz`.
    pub fn background_density(&self, conditions: &Conditions, frequencies_hz: &[f64]) -> Vec<f64> {
        let shape = Shape::new(&self.fitted(conditions).background, conditions);
        let mean = Levels::new(self, conditions).background / conditions.bandwidth_hz();
        frequencies_hz
            .iter()
            .map(|&hz| mean * shape.at(hz))
            .collect()
    }

    /// Shannon's limit with the power spread evenly over the band, against the background alone.
    pub fn capacity_bps(&self, conditions: &Conditions) -> f64 {
        let frequencies_hz: Vec<f64> = conditions.band_points().collect();
        let sent = power(conditions.level_db) / conditions.bandwidth_hz();
        let gains = self.response(conditions, &frequencies_hz);
        let noise = self.background_density(conditions, &frequencies_hz);
        let bits = std::iter::zip(gains, noise)
            .map(|(gain, noise)| (1.0 + sent * f64::from(gain.norm_sqr()) / noise).log2());
        conditions.bandwidth_hz() * bits.sum::<f64>() / BAND_POINTS as f64
    }
}
