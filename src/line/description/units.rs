//! The units of a noise spectrum.

use serde::{Deserialize, Serialize};

/// The unit of a spectrum's frequencies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FrequencyUnit {
    /// Hertz.
    Hz,
    /// Kilohertz.
    Khz,
    /// Megahertz.
    Mhz,
}

/// The kind of a spectrum's levels. Only the shape counts, so the reference does not matter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LevelUnit {
    /// Decibels: dBm, dBµV, dBFS and the like.
    Db,
    /// Volts or amperes.
    Amplitude,
    /// Watts, or volts squared.
    Power,
}
