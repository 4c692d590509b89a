//! The sections of a line file that describe each station's own equipment, and its faults.

use serde::{Deserialize, Serialize};

use super::is_default;

/// A power amplifier that saturates, by Rapp's model: `y = x / (1 + |x / limit|^2p)^(1/2p)`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Amplifier {
    /// The limit of its output, relative to a sample value of 1.0.
    pub saturation_db: f64,
    /// Rapp's `p`. The higher it is, the sharper the knee.
    #[serde(default = "Amplifier::usual_knee")]
    pub knee: f64,
}

impl Amplifier {
    /// An amplifier with this limit and a `knee` of 2.
    pub fn new(saturation_db: f64) -> Self {
        Self {
            saturation_db,
            knee: Self::usual_knee(),
        }
    }

    fn usual_knee() -> f64 {
        2.0
    }
}

/// A Butterworth high-pass that the signal, the impulses and the Gaussian noise all cross.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Coupler {
    /// Where it is 3 dB down.
    pub hz: f64,
    /// It falls by 6 dB an octave for each order.
    pub order: u32,
    /// The converter's own white noise, which comes after it, over the background in the band.
    pub floor_db: f64,
}

impl Default for Coupler {
    fn default() -> Self {
        Self {
            hz: 25e3,
            order: 3,
            floor_db: -25.0,
        }
    }
}

/// Automatic gain control (AGC) at each input.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Agc {
    /// The time constant with which its envelope follows a rising level.
    pub attack_ms: f64,
    /// The same for a falling level.
    pub release_ms: f64,
    /// The RMS that it aims for, relative to a sample value of 1.0.
    pub target_db: f64,
    /// The most gain that it gives.
    pub max_gain_db: f64,
}

impl Default for Agc {
    fn default() -> Self {
        Self {
            attack_ms: 10.0,
            release_ms: 300.0,
            target_db: -16.0,
            max_gain_db: 30.0,
        }
    }
}

/// Samples that the far end's device drops or repeats, again and again.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Slip {
    /// How often it happens.
    pub per_second: f64,
    /// How many samples are dropped each time. A negative number repeats a sample so often.
    #[serde(default = "Slip::one_sample")]
    pub samples: i32,
    /// At random moments, instead of evenly spaced ones.
    #[serde(default, skip_serializing_if = "is_default")]
    pub random: bool,
}

impl Slip {
    /// Evenly spaced slips of so many samples.
    pub fn new(per_second: f64, samples: i32) -> Self {
        Self {
            per_second,
            samples,
            random: false,
        }
    }

    fn one_sample() -> i32 {
        1
    }
}

/// An adaptive resampler at each input, which runs fast and slow by turns.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Wander {
    /// How far its rate is off, to either side.
    pub ppm: f64,
    /// How long it stays on each side.
    pub hold_s: f64,
}

/// A delay that swings as a sine, as when a microphone moves.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sway {
    /// How far it swings to either side.
    pub delay_us: f64,
    /// The time for one whole swing.
    pub period_s: f64,
}
