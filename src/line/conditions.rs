//! How a line is used, and the powers that follow from that.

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
