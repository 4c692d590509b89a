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
mod findings;
mod impulses;
mod kinds;
mod level;
mod mains;
mod result;
mod spectrum;
mod split;
#[cfg(test)]
mod tests;

pub use findings::Band;
pub use result::{Cycle, Glance, Impulse, ImpulseKind, Impulses, Level, Spectrum, Survey, Tone};

use super::stats::{mean, to_db};
use impulses::ImpulseLog;
use level::LevelMeter;
use mains::MainsFinder;
use spectrum::SpectrumAverage;
use split::Splitter;

/// Long enough for bins of 6 Hz, which tell 50 Hz hum from 60 Hz.
const BLOCK_SECONDS: f64 = 0.16;
/// Fewer samples than this give only their level.
const SHORTEST_BLOCK: usize = 512;
/// Keeps the working memory near 30 MB at any sample rate.
const LONGEST_BLOCK: usize = 1 << 19;

/// Takes a line's samples as they come, and tells what is in them.
pub struct Surveyor {
    rate_hz: f64,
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
            block_length: wanted
                .clamp(SHORTEST_BLOCK, LONGEST_BLOCK)
                .next_power_of_two(),
            pending: Vec::new(),
            level: LevelMeter::default(),
            analysis: None,
        }
    }

    /// Takes the next samples. Those that are not numbers are counted, and read as zero.
    pub fn push(&mut self, samples: &[f32]) {
        for &sample in samples {
            let sample = self.level.take(sample);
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

    /// What it has found so far, which lags the samples by up to two seconds.
    pub fn so_far(&self) -> Survey {
        let mut survey = Survey {
            seconds: self.seconds(),
            rate_hz: self.rate_hz,
            level: self.level.level(),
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
    pub fn finish(mut self) -> Survey {
        if self.analysis.is_none() && self.pending.len() >= SHORTEST_BLOCK {
            self.analyse(self.pending.len() / 4 * 4);
        }
        if let Some(analysis) = &mut self.analysis {
            analysis.mains.flush();
        }
        self.so_far()
    }

    fn analyse(&mut self, length: usize) {
        self.analysis
            .get_or_insert_with(|| Analysis::new(self.rate_hz, length))
            .add(&self.pending[..length]);
    }
}

/// The stages that work on blocks. Blocks overlap by half, so their middle halves tile the time.
struct Analysis {
    splitter: Splitter,
    spectrum: SpectrumAverage,
    impulses: ImpulseLog,
    mains: MainsFinder,
}

impl Analysis {
    fn new(rate_hz: f64, block_length: usize) -> Self {
        Self {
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
        survey.impulses = self.impulses.summary(survey.mains_hz);
    }
}
