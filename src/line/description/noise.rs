//! The sections of a line file for impulses, tones and timed events.

use serde::{Deserialize, Serialize};

use super::is_default;

/// What a level in decibels is relative to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Over {
    /// The received signal, so that it stays as it is when the SNR changes.
    #[default]
    Signal,
    /// The steady background within the band, so that it follows the SNR.
    Background,
}

/// Middleton's class A noise, drawn for each sample.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClassA {
    /// The impulsive index A: the mean number of impulses in one sample.
    pub index: f64,
    /// Γ: the background's power over the impulses' mean power.
    pub gamma: f64,
}

impl ClassA {
    /// Noise with this A and Γ.
    pub fn new(index: f64, gamma: f64) -> Self {
        Self { index, gamma }
    }
}

/// Damped sinusoids, as from switches and rectifiers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ringing {
    /// The mean rate, if they come at random.
    pub per_second: Option<f64>,
    /// The number in each mains cycle, if they follow the mains.
    pub per_cycle: Option<u32>,
    /// Where in the mains cycle the first one starts.
    #[serde(default)]
    pub phase_deg: f64,
    /// The time constant of the envelope.
    pub decay_us: f64,
    /// The envelope's peak, over the RMS of `over`.
    pub level_db: f64,
    /// Each peak is drawn evenly from this far below `level_db` to this far above.
    #[serde(default)]
    pub spread_db: f64,
    /// What the level is relative to.
    #[serde(default)]
    pub over: Over,
    /// The range from which each frequency is drawn. The band, if not given.
    pub hz: Option<[f64; 2]>,
}

/// White noise that is switched on for a moment, as from dimmers and motor brushes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Burst {
    /// The mean rate, if they come at random.
    pub per_second: Option<f64>,
    /// The number in each mains cycle, if they follow the mains.
    pub per_cycle: Option<u32>,
    /// Where in the mains cycle the first one starts.
    #[serde(default)]
    pub phase_deg: f64,
    /// How long each lasts.
    pub length_ms: f64,
    /// The power within the band while it lasts.
    pub level_db: f64,
    /// What the level is relative to.
    #[serde(default)]
    pub over: Over,
}

/// A steady tone, or a comb of them as from a switching supply.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tone {
    /// The frequency of the first.
    pub hz: f64,
    /// The power of the first.
    pub level_db: f64,
    /// What the level is relative to.
    #[serde(default)]
    pub over: Over,
    /// How many there are; one if not given.
    pub count: Option<u32>,
    /// The distance between them; `hz` if not given, which makes them harmonics.
    pub spacing_hz: Option<f64>,
    /// How much weaker each is than the one before.
    #[serde(default, skip_serializing_if = "is_default")]
    pub fall_db: f64,
}

impl Tone {
    /// One tone, `level_db` over the received signal.
    pub fn new(hz: f64, level_db: f64) -> Self {
        Self {
            hz,
            level_db,
            over: Over::Signal,
            count: None,
            spacing_hz: None,
            fall_db: 0.0,
        }
    }
}

/// A stretch of time in which the background or the signal is at another level.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    /// When it starts.
    pub from_s: f64,
    /// When it ends; never, if not given.
    pub to_s: Option<f64>,
    /// How often it comes back; never, if not given.
    pub every_s: Option<f64>,
    /// How much the background rises.
    #[serde(default)]
    pub noise_db: f64,
    /// How much the other stations' signals rise.
    #[serde(default)]
    pub signal_db: f64,
}

/// A stretch of time in which each station hears only itself and the noise.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cut {
    /// When it starts.
    pub from_s: f64,
    /// When it ends; never, if not given.
    pub to_s: Option<f64>,
    /// How often it comes back; never, if not given.
    pub every_s: Option<f64>,
}

/// A moment at which the far end's device stalls or repeats.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dropout {
    /// When it happens.
    pub at_s: f64,
    /// How often it happens again; never, if not given.
    pub every_s: Option<f64>,
    /// How many samples are lost. A negative number inserts that many zeros.
    pub samples: i32,
}
