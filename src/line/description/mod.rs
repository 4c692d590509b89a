//! What a line file says, key for key. docs/settings.md has the ranges.

mod equipment;
mod noise;
mod periodic;
mod recording;
mod surroundings;
mod units;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use equipment::{Agc, Amplifier, Coupler, Slip, Sway, Wander};
pub use noise::{Burst, ClassA, Cut, Dropout, Over, Ringing, Step, Tone};
pub use periodic::{Cyclic, Sweep, SweepShape, Switched, Window};
pub use recording::Recording;
pub use surroundings::{Click, Neighbour, Resonance, Reverberation, Spell};
pub use units::{FrequencyUnit, LevelUnit};

/// A grid's frequency strays and returns within tens of seconds.
const USUAL_WANDER_S: f64 = 30.0;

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
    /// The mean frequency of the mains.
    pub mains_hz: f64,
    /// How far that frequency wanders to either side.
    #[serde(skip_serializing_if = "is_default")]
    pub mains_wander_hz: f64,
    /// The period with which it wanders.
    #[serde(skip_serializing_if = "is_usual_wander")]
    pub mains_wander_s: f64,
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
    /// Notches that ring.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub resonance: Vec<Resonance>,
    /// A dense tail of late echoes.
    pub reverberation: Option<Reverberation>,
    /// Loads that change the response in step with the mains.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub switched: Vec<Switched>,
    /// The steady noise.
    #[serde(skip_serializing_if = "is_default")]
    pub background: Background,
    /// Noise that comes and goes in step with the mains.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cyclic: Vec<Cyclic>,
    /// Impulses at any instant.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub click: Vec<Click>,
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
    /// Tones that sweep.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sweep: Vec<Sweep>,
    /// Other systems that send frames.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub neighbour: Vec<Neighbour>,
    /// The only times when there are impulses, if any are given.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub spell: Vec<Spell>,
    /// Times when the noise or the gain is different.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub step: Vec<Step>,
    /// Times when no signal gets through.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cut: Vec<Cut>,
    /// Times when the far end's device loses or gains samples.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub dropout: Vec<Dropout>,
    /// Each station's amplifier, if it saturates.
    pub amplifier: Option<Amplifier>,
    /// A high-pass between the line and each input.
    pub coupler: Option<Coupler>,
    /// Automatic gain at each input.
    pub agc: Option<Agc>,
    /// Single samples that the far end's device drops or repeats.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub slip: Vec<Slip>,
    /// A clock that wanders at each input.
    pub wander: Option<Wander>,
    /// A delay that sways.
    pub sway: Option<Sway>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn is_usual_wander(period_s: &f64) -> bool {
    *period_s == USUAL_WANDER_S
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
            mains_wander_hz: 0.0,
            mains_wander_s: USUAL_WANDER_S,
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
            resonance: Vec::new(),
            switched: Vec::new(),
            cyclic: Vec::new(),
            click: Vec::new(),
            sweep: Vec::new(),
            neighbour: Vec::new(),
            spell: Vec::new(),
            slip: Vec::new(),
            reverberation: None,
            amplifier: None,
            coupler: None,
            agc: None,
            wander: None,
            sway: None,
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
    /// Hertz and degrees, unwrapped and in rising frequency, that are added to that phase.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub phase: Vec<[f64; 2]>,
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
