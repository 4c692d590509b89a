//! A survey of a line's noise, from samples alone and in constant memory.
//!
//! Tones, impulses and coloured noise each hide the others: a tone buries impulses in time, and
//! impulses that follow the mains fill the spectrum with lines. So every block of samples is first
//! split into the three, and each is then measured by itself.
//!
//! ```
//! use polarline::measure::survey::Surveyor;
//!
//! let mut surveyor = Surveyor::new(48_000.0);
//! let tone: Vec<f32> = (0..48_000).map(|n| 0.1 * (n as f64 * 0.5).sin() as f32).collect();
//! surveyor.push(&tone);
//! assert!((surveyor.finish().tones[0].hz - 3_820.0).abs() < 1.0);
//! ```

mod colour;
mod course;
mod excerpt;
mod findings;
mod impulses;
mod kinds;
mod level;
mod mains;
mod parts;
mod result;
mod spectrum;
mod split;
#[cfg(test)]
mod tests;
mod traffic;
mod trouble;
mod wandering;

pub use findings::Band;
pub(super) use kinds::LONG_US;
pub use result::{
    Course, Cycle, Glance, Impulse, ImpulseKind, Impulses, Level, Spectrum, Spells, Survey, Tone,
    Traffic, WanderingTone,
};

use super::CycleMap;
use super::stats::{mean, to_db};
use course::CourseLog;
use excerpt::Excerpt;
use impulses::ImpulseLog;
use level::LevelMeter;
use mains::MainsFinder;
use spectrum::SpectrumAverage;
use split::Splitter;
use traffic::TrafficFinder;

/// Long enough for bins of 6 Hz, which tell 50 Hz hum from 60 Hz.
const BLOCK_SECONDS: f64 = 0.16;
/// Fewer samples than this give only their level.
const SHORTEST_BLOCK: usize = 512;
/// Keeps the working memory near 30 MB at any sample rate.
const LONGEST_BLOCK: usize = 1 << 19;

/// The band that is looked at closely unless another is named, as shares of the sample rate.
const WHOLE_BAND: (f64, f64) = (0.02, 0.48);
/// Traffic is sought up to this many times the top of the band.
const TRAFFIC_REACH: f64 = 2.0;

/// Takes a line's samples as they come, and tells what is in them.
pub struct Surveyor {
    rate_hz: f64,
    /// The band in which the noise is followed through time and through the mains cycle.
    band_hz: (f64, f64),
    excerpt: Vec<f32>,
    traffic: TrafficFinder,
    block_length: usize,
    pending: Vec<f32>,
    level: LevelMeter,
    analysis: Option<Analysis>,
}

impl Surveyor {
    /// A surveyor for real samples taken at `rate_hz`.
    pub fn new(rate_hz: f64) -> Self {
        let wanted = (rate_hz * BLOCK_SECONDS) as usize;
        Self {
            rate_hz,
            band_hz: (WHOLE_BAND.0 * rate_hz, WHOLE_BAND.1 * rate_hz),
            excerpt: Vec::new(),
            traffic: TrafficFinder::new(rate_hz, rate_hz / 2.0),
            block_length: wanted
                .clamp(SHORTEST_BLOCK, LONGEST_BLOCK)
                .next_power_of_two(),
            pending: Vec::new(),
            level: LevelMeter::default(),
            analysis: None,
        }
    }

    /// Has wandering tones, cyclic noise and changes over time sought within `band_hz` alone,
    /// which makes them clearer. A band that the sample rate does not hold is ignored.
    #[must_use]
    pub fn within(mut self, band_hz: (f64, f64)) -> Self {
        if 0.0 <= band_hz.0 && band_hz.0 < band_hz.1 && band_hz.1 <= self.rate_hz / 2.0 {
            self.band_hz = band_hz;
            self.traffic = TrafficFinder::new(self.rate_hz, TRAFFIC_REACH * band_hz.1);
        }
        self
    }

    /// Takes the next samples. Those that are not numbers are counted, and read as zero.
    pub fn push(&mut self, samples: &[f32]) {
        let kept = ((excerpt::SECONDS * self.rate_hz) as usize).min(excerpt::MOST_SAMPLES);
        for &sample in samples {
            let sample = self.level.take(sample);
            self.traffic.take(sample);
            if self.excerpt.len() < kept {
                self.excerpt.push(sample);
            }
            self.pending.push(sample);
            if self.pending.len() == self.block_length {
                self.analyse(self.block_length);
                self.pending.drain(..self.block_length / 2);
            }
        }
    }

    /// How much it has heard.
    pub fn seconds(&self) -> f64 {
        self.level.samples() as f64 / self.rate_hz
    }

    /// What it has found so far, which lags the samples by up to two seconds. Wandering tones and
    /// the noise map come only at the finish.
    pub fn so_far(&self) -> Survey {
        let mut survey = Survey {
            seconds: self.seconds(),
            rate_hz: self.rate_hz,
            level: self.level.level(),
            traffic: self.traffic.traffic(),
            ..Survey::default()
        };
        if let Some(analysis) = &self.analysis {
            analysis.fill(&mut survey);
        }
        survey
    }

    /// The latest block, once there has been one. It is cheap enough to take for every picture.
    pub fn glance(&self) -> Option<Glance> {
        let analysis = self.analysis.as_ref()?;
        let power = mean(self.pending.iter().map(|&sample| f64::from(sample).powi(2)));
        let (bin_hz, spectrum_db) = analysis.spectrum.of_one(analysis.splitter.parts());
        Some(Glance {
            level_dbfs: to_db(power),
            bin_hz,
            spectrum_db,
            impulses: analysis.impulses.counted(),
        })
    }

    /// What it found in all the samples.
    pub fn finish(self) -> Survey {
        self.finish_with_excerpt().0
    }

    /// The noise by frequency and by phase of the mains, if it follows the mains. It rests on the
    /// first three seconds, and is `None` until they have been heard. It takes some work.
    pub fn noise_map(&self) -> Option<CycleMap> {
        let is_full = self.level.samples() > self.excerpt.len() as u64;
        let excerpt = Excerpt::new(
            is_full.then_some(&self.excerpt)?,
            self.rate_hz,
            self.band_hz,
        )?;
        Some(excerpt.map(excerpt.rhythm?))
    }

    pub(super) fn finish_with_excerpt(mut self) -> (Survey, Option<Excerpt>) {
        if self.analysis.is_none() && self.pending.len() >= SHORTEST_BLOCK {
            self.analyse(self.pending.len() / 4 * 4);
        }
        if let Some(analysis) = &mut self.analysis {
            analysis.mains.flush();
        }
        let mut survey = self.so_far();
        self.analysis = None;
        let excerpt = (!survey.is_silent())
            .then(|| Excerpt::new(&self.excerpt, self.rate_hz, self.band_hz))
            .flatten();
        if let Some(excerpt) = &excerpt {
            survey.noise_map = excerpt.rhythm.map(|rhythm| excerpt.map(rhythm));
            survey.wandering_tones.clone_from(&excerpt.wandering_tones);
            // A sweep that follows the mains has a comb of lines, which are no tones of their own.
            survey.tones.retain(|tone| !excerpt.is_hidden(tone.hz));
        }
        (survey, excerpt)
    }

    fn analyse(&mut self, length: usize) {
        self.analysis
            .get_or_insert_with(|| Analysis::new(self.rate_hz, length, self.band_hz))
            .add(&self.pending[..length]);
    }
}

/// The stages that work on blocks. Blocks overlap by half, so their middle halves tile the time.
struct Analysis {
    splitter: Splitter,
    spectrum: SpectrumAverage,
    impulses: ImpulseLog,
    mains: MainsFinder,
    course: CourseLog,
    band_hz: (f64, f64),
}

impl Analysis {
    fn new(rate_hz: f64, block_length: usize, band_hz: (f64, f64)) -> Self {
        Self {
            course: CourseLog::new(block_length as f64 / 2.0 / rate_hz),
            band_hz,
            splitter: Splitter::new(rate_hz, block_length),
            spectrum: SpectrumAverage::new(rate_hz, block_length),
            impulses: ImpulseLog::new(rate_hz),
            mains: MainsFinder::new(rate_hz),
        }
    }

    fn add(&mut self, block: &[f32]) {
        let parts = self.splitter.split(block);
        self.spectrum.add(parts);
        let starts = self.impulses.add(parts);
        self.mains.add(&parts.power[parts.middle()], &starts);
        self.course.add(
            starts.len(),
            self.spectrum.steady_power(parts, self.band_hz),
        );
    }

    fn fill(&self, survey: &mut Survey) {
        survey.spectrum = self.spectrum.spectrum();
        (survey.hum, survey.tones) = self.spectrum.hum_and_tones();
        survey.level_swing_db = self.spectrum.swing_db();
        survey.impulses_per_second = self.impulses.per_second();
        survey.long_bursts = self.impulses.long_bursts();
        if let Some((mains_hz, cycle)) = self.mains.cycle() {
            survey.mains_hz = Some(mains_hz);
            survey.cycle = Some(cycle);
        }
        survey.course = self.course.course();
        survey.impulses = self.impulses.summary(survey.mains_hz);
        if let Some(impulses) = &mut survey.impulses {
            impulses.spells = survey.course.spells();
        }
    }
}
