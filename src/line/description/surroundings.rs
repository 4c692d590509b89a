//! The sections of a line file for what else is on the wire: resonances, clicks and other systems.

use serde::{Deserialize, Serialize};

use super::{Over, is_default};

/// A notch that rings, as from a series-resonant circuit across the line.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Resonance {
    /// Its middle.
    pub hz: f64,
    /// Its quality factor: `hz` over its width.
    pub q: f64,
    /// The loss at its middle. A negative depth makes a peak.
    pub depth_db: f64,
}

/// A dense tail of late echoes, as between a loudspeaker and a microphone in a room.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reverberation {
    /// The direct signal's power over that of the whole tail.
    pub direct_db: f64,
    /// The time in which the tail falls by 60 dB.
    pub decay_s: f64,
}

/// Impulses far shorter than a sample, at any instant, as the converter's filter passes them.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Click {
    /// The mean rate, if they come at random.
    pub per_second: Option<f64>,
    /// The number in each mains cycle, if they follow the mains.
    pub per_cycle: Option<u32>,
    /// Where in the mains cycle the first one comes.
    #[serde(default, skip_serializing_if = "is_default")]
    pub phase_deg: f64,
    /// The energy within the band, as the power that it would have if it lasted one sample.
    pub level_db: f64,
    /// If given, each level is drawn evenly from this far below `level_db` to this far above.
    /// Otherwise the heights are Gaussian.
    pub spread_db: Option<f64>,
    /// What the level is relative to.
    #[serde(default)]
    pub over: Over,
    /// Hertz and decibels of a click's spectrum, which has minimum phase. Flat, if not given.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub points: Vec<[f64; 2]>,
}

/// A stretch of time in which there are impulses. A line with spells has none between them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spell {
    /// When it starts.
    pub from_s: f64,
    /// When it ends; never, if not given.
    pub to_s: Option<f64>,
    /// How often it comes back; never, if not given.
    pub every_s: Option<f64>,
}

/// Another system's frames, which every station hears at the same time. It never listens.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Neighbour {
    /// A frame's whole power.
    pub level_db: f64,
    /// What the level is relative to.
    #[serde(default)]
    pub over: Over,
    /// The edges of its band. Ours, if not given.
    pub hz: Option<[f64; 2]>,
    /// How long each frame lasts.
    pub frame_ms: f64,
    /// The mean silence between two frames of a train.
    pub gap_ms: f64,
    /// Each frame is late by a random time of up to this.
    #[serde(default, skip_serializing_if = "is_default")]
    pub jitter_ms: f64,
    /// When a train of frames starts.
    #[serde(default)]
    pub from_s: f64,
    /// When the train's last frame has started; never, if not given.
    pub to_s: Option<f64>,
    /// How often the train comes back; never, if not given.
    pub every_s: Option<f64>,
}
