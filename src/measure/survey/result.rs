//! What a survey finds, as plain data. Levels in dBFS are relative to a sample value of 1.0.

use serde::{Deserialize, Serialize, Serializer};

use crate::measure::CycleMap;
use crate::measure::stats::{from_db, rounded, to_db};

/// No noise on a line falls this far within a band; a converter's or a resampler's filter does.
pub(super) const CUT_OFF_DB: f64 = 40.0;
/// Lower down, the bins are too coarse to tell a filter's edge from the skirt of hum.
const LEAST_CUT_OFF_BIN: usize = 16;
/// Impulses follow the mains if one cycle in three has one.
pub(super) const IN_STEP_PER_CYCLE: f64 = 0.3;

/// Everything that was found in a stretch of samples.
///
/// `perf` sends it to its peer as JSON, so a field that is added to any part of it needs a default.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Survey {
    /// How much was heard.
    pub seconds: f64,
    /// The sample rate.
    pub rate_hz: f64,
    /// The frequencies that the samples hold, if not all up to half their rate, as from I and Q.
    pub span_hz: Option<(f64, f64)>,
    /// The mains frequency that the impulses or the noise level follow, if they follow one.
    pub mains_hz: Option<f64>,
    /// Zero if there are no impulses.
    pub impulses_per_second: f64,
    /// The impulses, if there are any.
    pub impulses: Option<Impulses>,
    /// Disturbances too long to be impulses, such as another modem's frames.
    pub long_bursts: u64,
    /// Steady tones, strongest first.
    pub tones: Vec<Tone>,
    /// Tones that sweep or drift, strongest first.
    pub wandering_tones: Vec<WanderingTone>,
    /// Another system's frames, if there are any.
    pub traffic: Option<Traffic>,
    /// The mains itself, if it leaks in. Its low harmonics are not listed as tones.
    pub hum: Option<Tone>,
    /// The samples' level, and their clipping.
    pub level: Level,
    /// How far the background's loudest moment was above its quietest.
    pub level_swing_db: f64,
    /// The noise across one mains cycle, if it follows the mains.
    pub cycle: Option<Cycle>,
    /// Its density in dBFS per hertz by frequency and by phase, without tones and stray impulses.
    pub noise_map: Option<CycleMap>,
    /// How the noise changed during the survey.
    pub course: Course,
    /// Empty if too little was heard.
    pub spectrum: Spectrum,
}

/// The line at one moment, for a live screen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Glance {
    /// The samples' RMS.
    pub level_dbfs: f64,
    /// The width of a bin of the spectrum.
    pub bin_hz: f64,
    /// The power in each bin from 0 Hz to half the sample rate, in dBFS.
    pub spectrum_db: Vec<f32>,
    /// Impulses counted so far.
    pub impulses: u64,
}

/// The level of the raw samples.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Level {
    /// Without the DC offset.
    pub rms_dbfs: f64,
    /// The largest sample.
    pub peak_dbfs: f64,
    /// The mean sample.
    pub dc_offset: f64,
    /// The share of samples that sit at a limit, which need not be full scale.
    pub clipped_share: f64,
    /// Samples that were infinite or not numbers.
    pub invalid_samples: u64,
}

/// A steady tone.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tone {
    /// Its frequency.
    pub hz: f64,
    /// Its RMS.
    pub level_dbfs: f64,
    /// Its power over the background's in the kilohertz around it.
    pub over_noise_db: f64,
}

/// A tone that sweeps or drifts.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WanderingTone {
    /// The middle of the range that it covers.
    pub hz: f64,
    /// The width of that range.
    pub width_hz: f64,
    /// Its RMS.
    pub level_dbfs: f64,
    /// The frequency of the mains, if it follows the mains.
    pub mains_hz: Option<f64>,
    /// How often it then sweeps in each cycle.
    pub per_cycle: Option<u32>,
    /// Its offsets from `hz` at even steps through one such sweep.
    pub course_hz: Vec<f64>,
}

/// Frames that another system sends.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    /// The edges of their band.
    pub band_hz: (f64, f64),
    /// How many were counted.
    pub frames: u64,
    /// Their median length.
    pub frame_ms: f64,
    /// The median time from the end of one to the start of the next.
    pub gap_ms: f64,
    /// The share of the time that they take up.
    pub time_share: f64,
    /// Their RMS.
    pub level_dbfs: f64,
}

/// The noise in each of up to 128 equal steps of a survey.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Course {
    /// The length of a step.
    pub step_s: f64,
    /// The rate of impulses.
    #[serde(serialize_with = "in_tenths")]
    pub impulses_per_second: Vec<f64>,
    /// The power within the band between the impulses.
    #[serde(serialize_with = "in_tenths")]
    pub steady_dbfs: Vec<f64>,
}

/// Impulses that come for a while and then stop.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spells {
    /// How many spells there were.
    pub count: u64,
    /// Their length in all.
    pub seconds: f64,
    /// The rate of impulses during them.
    pub per_second: f64,
    /// The rate between them.
    pub between_per_second: f64,
}

/// What the impulses are like.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Impulses {
    /// How many were counted.
    pub count: u64,
    /// The median length.
    pub length_us: f64,
    /// The greatest length.
    pub longest_us: f64,
    /// The median peak over the background's RMS.
    pub height_db: f64,
    /// The median peak.
    pub peak_dbfs: f64,
    /// The greatest peak.
    pub highest_dbfs: f64,
    /// The share of the time that they take up.
    pub time_share: f64,
    /// When they come, if not all the time.
    #[serde(default)]
    pub spells: Option<Spells>,
    /// The impulses sorted into a few kinds, enough to make the like again.
    pub kinds: Vec<ImpulseKind>,
    /// An even selection of them, of bounded size.
    #[serde(skip)]
    pub examples: Vec<Impulse>,
}

/// One impulse.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Impulse {
    /// When it began, from the first moment analysed.
    pub at_seconds: f64,
    /// The time that holds the middle 90% of its energy, scaled to the whole.
    pub length_us: f32,
    /// Its largest sample.
    pub peak_dbfs: f32,
    /// That peak over the background's RMS.
    pub height_db: f32,
    /// The sum of its squared samples.
    pub(super) energy: f32,
    /// How far through its length half of that energy has come.
    pub(super) balance: f32,
    /// The frequency that it rings at, if it rings.
    pub(super) hz: f32,
}

/// Impulses that are alike in length, strength and timing.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ImpulseKind {
    /// How often they come.
    pub per_second: f64,
    /// Whether they keep their place in the mains cycle.
    pub in_step: bool,
    /// Their median length.
    pub length_us: f64,
    /// Their usual power during that length.
    pub level_dbfs: f64,
    /// The range of their frequencies, if they ring and decay. Otherwise they are bursts of noise.
    pub ringing_hz: Option<[f64; 2]>,
}

/// The noise at even steps through one mains cycle, with the loudest a quarter of the way in.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cycle {
    /// Mean power, impulses included and tones left out, over the background's.
    #[serde(serialize_with = "in_tenths")]
    pub noise_db: Vec<f64>,
    /// The loudest step over the quietest.
    pub depth_db: f64,
    /// How many impulses in each cycle keep their place in it.
    pub impulses_per_cycle: f64,
}

impl Cycle {
    /// Whether impulses follow the mains, in one cycle of three or more, and not only the noise's level.
    pub(crate) fn has_impulses(&self) -> bool {
        self.impulses_per_cycle > IN_STEP_PER_CYCLE
    }
}

/// Power densities in dBFS per hertz, in even bins from 0 Hz to half the sample rate.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spectrum {
    /// The width of a bin.
    pub bin_hz: f64,
    /// The steady background alone.
    #[serde(serialize_with = "in_tenths")]
    pub background_dbfs_per_hz: Vec<f64>,
    /// The background and the tones.
    #[serde(serialize_with = "in_tenths")]
    pub steady_dbfs_per_hz: Vec<f64>,
    /// Everything, with the impulses' mean power.
    #[serde(serialize_with = "in_tenths")]
    pub total_dbfs_per_hz: Vec<f64>,
}

impl Spectrum {
    /// The middle of bin `index`.
    pub fn hz(&self, index: usize) -> f64 {
        (index as f64 + 0.5) * self.bin_hz
    }

    /// The power in dBFS that `densities`, one of this spectrum's curves, has within `band_hz`.
    fn power_dbfs(&self, densities: &[f64], (low_hz, high_hz): (f64, f64)) -> f64 {
        let power = densities.iter().enumerate().map(|(index, &db)| {
            let from_hz = (index as f64 * self.bin_hz).max(low_hz);
            let to_hz = ((index + 1) as f64 * self.bin_hz).min(high_hz);
            from_db(db) * (to_hz - from_hz).max(0.0)
        });
        to_db(power.sum())
    }

    /// The steady background's power in dBFS within `band_hz`.
    pub fn background_dbfs(&self, band_hz: (f64, f64)) -> f64 {
        self.power_dbfs(&self.background_dbfs_per_hz, band_hz)
    }

    /// The lowest frequency above which a filter has left nothing, if there is one.
    pub(super) fn cut_off_hz(&self) -> Option<f64> {
        let densities = &self.background_dbfs_per_hz;
        let is_cut_off = |&bin: &usize| {
            // Filters take up to a fifth of their frequency to fall. The least is not raised by hum.
            let below = densities[3 * bin / 5..4 * bin / 5].iter().copied();
            let below_db = below.reduce(f64::min).unwrap_or(f64::NEG_INFINITY);
            (densities[bin..].iter()).all(|db| db + CUT_OFF_DB < below_db)
        };
        let bin = (LEAST_CUT_OFF_BIN..densities.len()).find(is_cut_off)?;
        Some(self.hz(bin))
    }
}

/// More digits than these would only make a long list longer.
fn in_tenths<S: Serializer>(values: &[f64], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(values.iter().map(|&value| rounded(value, 1)))
}
