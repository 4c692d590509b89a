//! The sections of a line file that follow the mains.

use serde::{Deserialize, Serialize};

use super::{Echo, Over, Response, is_default};

/// A rectifier conducts at both crests, so most of what follows the mains does so twice a cycle.
fn twice() -> u32 {
    2
}

/// A weight that repeats with the mains: 1 inside the window and 0 outside, or a `course`.
/// Angles are degrees of the mains cycle, so a beat is `360 / per_cycle` of them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Window {
    /// The number of beats in each mains cycle.
    pub per_cycle: u32,
    /// Where the first window opens, or the course starts.
    #[serde(skip_serializing_if = "is_default")]
    pub phase_deg: f64,
    /// How long it stays open, from the middle of one edge to the middle of the other.
    #[serde(skip_serializing_if = "is_default")]
    pub length_deg: f64,
    /// How long each raised-cosine edge takes; 0 for a sharp one.
    #[serde(skip_serializing_if = "is_default")]
    pub edge_deg: f64,
    /// Instead of a length: weights spread evenly over one beat, joined by straight lines.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub course: Vec<f64>,
}

impl Default for Window {
    fn default() -> Self {
        Self {
            per_cycle: twice(),
            phase_deg: 0.0,
            length_deg: 0.0,
            edge_deg: 0.0,
            course: Vec::new(),
        }
    }
}

/// A load that gives the line another response during a window of the mains cycle.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[doc(alias("LPTV"))]
pub struct Switched {
    /// The gain under the load, relative to the line at rest.
    #[serde(default, skip_serializing_if = "is_default")]
    pub gain_db: f64,
    /// When the load is on.
    pub window: Window,
    /// Echoes that take the place of the line's own, on the same scale.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub echo: Vec<Echo>,
    /// A gain for each frequency, relative to the line at rest.
    #[serde(default, skip_serializing_if = "is_default")]
    pub response: Response,
}

/// Gaussian noise with a spectrum of its own, during a window of the mains cycle.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[doc(alias("cyclostationary"))]
pub struct Cyclic {
    /// The power within the band while the window is open.
    pub level_db: f64,
    /// What the level is relative to.
    #[serde(default)]
    pub over: Over,
    /// Hertz and decibels of power density, in rising frequency. White, if not given.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub points: Vec<[f64; 2]>,
    /// The noise's amplitude through the cycle.
    pub window: Window,
}

/// The path of a sweeping tone through one beat.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SweepShape {
    /// Half a sine, as when the rectified mains pulls a supply's oscillator.
    #[default]
    Rectified,
    /// A whole sine.
    Sine,
    /// Evenly up and evenly down, as in a supply that spreads its spectrum.
    Triangle,
    /// Evenly up, then back at once.
    Sawtooth,
}

/// A tone whose frequency sweeps, as from a switching supply.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sweep {
    /// The middle of the sweep.
    pub hz: f64,
    /// The tone's power.
    pub level_db: f64,
    /// What the level is relative to.
    #[serde(default)]
    pub over: Over,
    /// From the lowest frequency to the highest. A negative swing sweeps down first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub swing_hz: f64,
    /// The path between the two.
    #[serde(default, skip_serializing_if = "is_default")]
    pub shape: SweepShape,
    /// Instead of a swing: offsets from `hz`, spread evenly over one beat.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub course_hz: Vec<f64>,
    /// The number of sweeps in each mains cycle; two if neither this nor `per_second` is given.
    pub per_cycle: Option<u32>,
    /// The number of sweeps in a second, if they do not follow the mains.
    pub per_second: Option<f64>,
    /// Where in the mains cycle the first sweep starts.
    #[serde(default, skip_serializing_if = "is_default")]
    pub phase_deg: f64,
    /// How far the whole sweep drifts to either side, over some seconds.
    #[serde(default, skip_serializing_if = "is_default")]
    pub drift_hz: f64,
    /// How many harmonics there are, counting the tone itself; one if not given.
    pub count: Option<u32>,
    /// How much weaker each is than the one before.
    #[serde(default, skip_serializing_if = "is_default")]
    pub fall_db: f64,
}

impl Sweep {
    pub(in crate::line) fn beats(&self) -> f64 {
        self.per_cycle.unwrap_or(twice()).into()
    }
}
