//! What a line file says, key for key. docs/settings.md has the ranges.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{FrequencyUnit, LevelUnit, Recording};

/// A power line, as plain data. The default is flat, with white noise and nothing else.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Line {
    /// The preset's name or the file's path.
    #[serde(skip)]
    pub name: String,
    /// One line about it.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub description: String,
    /// The band that the numbers below were chosen for. If given, frequencies and echoes are
    /// stretched to the band in use, so that the line is as hard under every profile.
    pub written_for_hz: Option<[f64; 2]>,
    /// The SNR when the conditions name none.
    pub snr_db: f64,
    /// The mean loss across the band. Echoes and responses give only the shape.
    pub attenuation_db: f64,
    /// From one station's output to any station's input, its own too.
    pub delay_ms: f64,
    /// How much faster the far end's sample clock runs.
    pub clock_offset_ppm: f64,
    /// How far frequencies move up on the way to the far end, and down on the way back.
    pub carrier_offset_hz: f64,
    /// The level at which an input clips, relative to a sample value of 1.0.
    pub clip_db: f64,
    /// The frequency that hum and mains-locked impulses follow.
    pub mains_hz: f64,
    /// Hum that gets past the coupler, over the received signal.
    pub hum_db: Option<f64>,
    /// Multipath as delayed copies. None at all is one direct path.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub echo: Vec<Echo>,
    /// Multipath as lengths of lossy cable.
    pub zimmermann: Option<Zimmermann>,
    /// A gain for each frequency, on top of any multipath.
    #[serde(skip_serializing_if = "is_default")]
    pub response: Response,
    /// The steady noise.
    #[serde(skip_serializing_if = "is_default")]
    pub background: Background,
    /// Impulses of one sample.
    pub class_a: Option<ClassA>,
    /// Impulses that ring.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ringing: Vec<Ringing>,
    /// Bursts of white noise.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub burst: Vec<Burst>,
    /// Steady tones.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tone: Vec<Tone>,
    /// Times when the noise or the gain is different.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub step: Vec<Step>,
    /// Times when no signal gets through.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cut: Vec<Cut>,
    /// Times when the far end's device loses or gains samples.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub dropout: Vec<Dropout>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Default for Line {
    fn default() -> Self {
        Self {
            name: String::new(),
            description: String::new(),
            written_for_hz: None,
            snr_db: 30.0,
            // Leaves room below full scale for impulses, and for noise louder than the signal.
            attenuation_db: 20.0,
            delay_ms: 0.0,
            clock_offset_ppm: 0.0,
            carrier_offset_hz: 0.0,
            clip_db: 0.0,
            mains_hz: 50.0,
            hum_db: None,
            echo: Vec::new(),
            zimmermann: None,
            response: Response::default(),
            background: Background::default(),
            class_a: None,
            ringing: Vec::new(),
            burst: Vec::new(),
            tone: Vec::new(),
            step: Vec::new(),
            cut: Vec::new(),
            dropout: Vec::new(),
        }
    }
}

/// One copy of the signal.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Echo {
    /// How late it is.
    pub delay_us: f64,
    /// Its amplitude relative to the other copies; negative inverts it.
    pub gain: f64,
}

impl Echo {
    /// A copy that is so late and so strong.
    pub fn new(delay_us: f64, gain: f64) -> Self {
        Self { delay_us, gain }
    }
}

/// Zimmermann and Dostert's model: each path has the gain `g exp(-(a0 + a1 f^k) d)`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Zimmermann {
    /// Each path's weight `g` and length `d` in metres.
    pub paths: Vec<[f64; 2]>,
    /// The loss per metre at 0 Hz.
    pub a0: f64,
    /// The loss per metre that grows with frequency.
    pub a1: f64,
    /// The exponent of the frequency.
    pub k: f64,
    /// The speed of a wave along the cable.
    pub speed_m_per_s: f64,
}

impl Zimmermann {
    /// A cable with no loss, in which waves travel at half the speed of light.
    pub fn new(paths: Vec<[f64; 2]>) -> Self {
        Self {
            paths,
            a0: 0.0,
            a1: 0.0,
            k: 1.0,
            speed_m_per_s: 1.5e8,
        }
    }
}

/// A gain that is known at some frequencies.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Response {
    /// Hertz and decibels, in rising frequency, joined by a smooth curve that is level at its ends.
    pub points: Vec<[f64; 2]>,
    /// Linear phase, as in a converter's filter. Otherwise minimum phase, as in a circuit.
    pub linear_phase: bool,
}

/// The shape of the steady noise: white, or from one of `points`, `csv` and `recording`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Background {
    /// Hertz and decibels of power density, in rising frequency.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub points: Vec<[f64; 2]>,
    /// A spectrum in CSV. Loading reads it into `points`.
    pub csv: Option<PathBuf>,
    /// The heading of the CSV's column of levels, if it is not the first after the frequencies.
    pub column: Option<String>,
    /// The unit of the CSV's frequencies, if its headings do not say.
    pub frequency_unit: Option<FrequencyUnit>,
    /// The unit of the CSV's levels, if its headings do not say.
    pub level_unit: Option<LevelUnit>,
    /// A recording of noise, played in a loop with all that is in it.
    pub recording: Option<PathBuf>,
    /// The samples of `recording`.
    #[serde(skip)]
    pub recorded: Option<Recording>,
}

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
