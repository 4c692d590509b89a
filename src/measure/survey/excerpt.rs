//! A closer look at the first seconds of a survey: wandering tones, and the noise by frequency
//! and by phase of the mains once all tones are out of the way.

use std::f32::consts::LN_2;
use std::ops::Range;

use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{WanderingTone, wandering};
use crate::measure::CycleMap;
use crate::measure::analysis::{Frames, Rhythm, Transform, band_spectrum};
use crate::measure::stats::{mean, median, quantile, to_db};

/// How much is kept for it: some hundred cycles of the mains, in at most 8 MB.
pub(super) const SECONDS: f64 = 3.0;
pub(super) const MOST_SAMPLES: usize = 1 << 21;
/// Each end is faded over this share of the record, so that strong tones have narrow skirts.
const FADE_SHARE: f64 = 0.04;
/// Fewer frames than this say nothing.
const LEAST_FRAMES: usize = 64;
/// A bin with this many times the median power around it is a steady tone's. Noise gets there in
/// one bin of 30,000.
const LINE: f32 = 15.0;
const LINE_STRETCH_BINS: usize = 256;
/// The rhythm is sought in this many parts of the band, since noise may move between them.
const BAND_PARTS: usize = 4;
/// A frame is quiet unless it exceeds the mean power of the quiet ones by this many standard
/// deviations. About 5% of the frames of Gaussian noise do, so the floor reads 0.1 to 0.25 dB low.
const QUIET_DEVIATIONS: f32 = 2.0;
/// Under Hann's window, this many neighbouring columns are worth one independent one.
const COLUMNS_PER_POINT: f32 = 35.0 / 18.0;
/// The search for the quiet level starts at this quantile, so noise may fill nearly all of a cycle.
const QUIETEST_SHARE: f64 = 0.05;

pub(crate) struct Excerpt {
    pub wandering_tones: Vec<WanderingTone>,
    /// The rhythm that the noise follows.
    pub rhythm: Option<Rhythm>,
    frames: Frames,
    whole: Range<usize>,
    /// The frequencies at which a wandering tone hides the noise.
    hidden_hz: Vec<Range<f64>>,
}

impl Excerpt {
    pub fn new(samples: &[f32], rate_hz: f64, band_hz: (f64, f64)) -> Option<Self> {
        let seconds = samples.len() as f64 / rate_hz;
        if seconds * (band_hz.1 - band_hz.0) < 32.0 * LEAST_FRAMES as f64 {
            return None;
        }
        let whole_s = FADE_SHARE * seconds..(1.0 - FADE_SHARE) * seconds;
        let (grid, mut spectrum) = band_spectrum(samples, rate_hz, band_hz, whole_s.start);
        let length = spectrum.len();
        spectrum.rotate_left(length / 2);
        let (wandering_tones, covered): (Vec<_>, Vec<_>) =
            wandering::find(&spectrum, &grid, &whole_s)
                .into_iter()
                .unzip();
        remove_lines(&mut spectrum);
        for bins in &covered {
            spectrum[bins.clone()].fill(Complex32::ZERO);
        }
        spectrum.rotate_left(length / 2);
        let frames = Frames::new(&Transform::new(length).inverse(spectrum), &grid);
        let frame = |seconds: f64| (seconds / frames.hop_s) as usize;
        let hz = |bin: usize| grid.hz((bin + length / 2) % length, length);
        let mut excerpt = Self {
            wandering_tones,
            rhythm: None,
            whole: frame(whole_s.start)..frame(whole_s.end).saturating_sub(1),
            hidden_hz: covered
                .iter()
                .map(|bins| hz(bins.start)..hz(bins.end - 1))
                .collect(),
            frames,
        };
        excerpt.rhythm = Rhythm::find(excerpt.levels(), excerpt.frames.hop_s);
        Some(excerpt)
    }

    /// The frequency of each column.
    pub fn hz(&self) -> &[f64] {
        &self.frames.hz
    }

    /// Whether a wandering tone covers `hz`.
    pub fn is_hidden(&self, hz: f64) -> bool {
        self.hidden_hz.iter().any(|range| range.contains(&hz))
    }

    fn rows(&self) -> impl Iterator<Item = (usize, &[Complex32])> + Clone {
        let rows = self.frames.rows().enumerate();
        rows.take(self.whole.end).skip(self.whole.start)
    }

    /// The logarithm of the power in each part of the band, which a few huge impulses hardly move.
    fn levels(&self) -> Vec<Vec<Complex32>> {
        let columns = self.hz().len();
        let parts =
            (0..BAND_PARTS).map(|i| i * columns / BAND_PARTS..(i + 1) * columns / BAND_PARTS);
        let series = parts.map(|part| {
            let power = |row: &[Complex32]| row[part.clone()].iter().map(Complex32::norm_sqr).sum();
            let level = |(_, row)| f32::ln(f32::max(power(row), 1e-30)).into();
            self.rows().map(level).collect()
        });
        series.collect()
    }

    /// Joins the columns on both sides of each wandering tone with a straight line.
    fn bridged(&self, mut db: Vec<f64>) -> Vec<f64> {
        let hz = self.hz();
        let reach_hz = (hz[hz.len() - 1] - hz[0]) / hz.len() as f64 / 2.0;
        let is_clear = |&i: &usize| {
            let mut hidden = self.hidden_hz.iter();
            !hidden.any(|range| range.start - reach_hz < hz[i] && hz[i] < range.end + reach_hz)
        };
        for i in (0..db.len()).filter(|i| !is_clear(i)) {
            db[i] = match ((0..i).rfind(is_clear), (i..db.len()).find(is_clear)) {
                (Some(a), Some(b)) => db[a] + (db[b] - db[a]) * (i - a) as f64 / (b - a) as f64,
                (a, b) => db[a.or(b).unwrap_or(i)],
            };
        }
        db
    }

    /// The noise's density in dBFS per hertz. Each cell is a median, so stray impulses are left out.
    pub fn map(&self, rhythm: Rhythm) -> CycleMap {
        let slots = rhythm.slots(self.frames.hop_s);
        let mut cells = vec![vec![Vec::new(); self.hz().len()]; slots];
        for (index, row) in self.rows() {
            let slot = &mut cells[rhythm.slot(self.frames.seconds(index), slots)];
            for (cell, value) in slot.iter_mut().zip(row) {
                cell.push(value.norm_sqr());
            }
        }
        // The median of an exponential distribution is ln 2 times its mean.
        let density = |cell: &Vec<f32>| to_db((median(cell) / LN_2).into());
        let rows = cells
            .iter()
            .map(|slot| self.bridged(slot.iter().map(density).collect()));
        CycleMap::new(
            rhythm.mains_hz,
            rhythm.per_cycle,
            self.frames.ends_hz(),
            rows.collect(),
        )
    }

    /// The density in each column during the quietest moments, between all impulses and bursts.
    pub fn floor_dbfs_per_hz(&self) -> Vec<f64> {
        let column = |i: usize| self.rows().map(move |(_, row)| row[i].norm_sqr());
        let columns = 0..self.hz().len();
        let most = 1.0 + QUIET_DEVIATIONS * (COLUMNS_PER_POINT / columns.len() as f32).sqrt();
        let mut floor: Vec<f32> = columns.clone().map(|i| quantile(column(i), 0.25)).collect();
        for _ in 0..2 {
            let whitened = |(_, row): (_, &[Complex32])| -> f32 {
                let each = row.iter().zip(&floor);
                each.map(|(value, floor)| value.norm_sqr() / floor.max(1e-30))
                    .sum()
            };
            let levels: Vec<f32> = self.rows().map(whitened).collect();
            // From below, the mean of the quiet frames climbs to the first mode and stays there.
            let mut usual = quantile(levels.iter().copied(), QUIETEST_SHARE);
            for _ in 0..8 {
                let quiet = levels.iter().filter(|&&level| level <= most * usual);
                usual = mean(quiet.map(|&level| level.into())) as f32;
            }
            let quiet_mean = |i: usize| {
                let quiet = column(i)
                    .zip(&levels)
                    .filter(|pair| *pair.1 <= most * usual);
                mean(quiet.map(|(power, _)| power.into())) as f32
            };
            floor = columns.clone().map(quiet_mean).collect();
        }
        self.bridged(floor.into_iter().map(|power| to_db(power.into())).collect())
    }
}

/// Puts noise of the usual power in the place of every steady tone.
fn remove_lines(spectrum: &mut [Complex32]) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    for stretch in spectrum.chunks_mut(LINE_STRETCH_BINS) {
        let usual = quantile(stretch.iter().map(Complex32::norm_sqr), 0.5);
        for bin in stretch
            .iter_mut()
            .filter(|bin| bin.norm_sqr() > LINE * usual)
        {
            *bin = Complex32::from_polar(usual.sqrt(), std::f32::consts::TAU * rng.random::<f32>());
        }
    }
}
