//! The mean spectrum of many blocks, and the tones in it.
//!
//! A tone must stand over the noise on both sides by more than chance allows for the number of
//! blocks averaged. It must also stand over the peaks around it, or it is one tooth of the comb
//! that any waveform repeating with the mains makes.

use super::parts::Parts;
use super::{Spectrum, Tone};
use crate::measure::stats::{HANN_POWER, mean, median, power_quantile, to_db};

/// A cell this wide holds a tooth of any comb that 50 or 60 Hz mains makes.
pub(super) const COMB_HZ: f64 = 130.0;
/// How many bins a reported spectrum has, at most.
const REPORTED_BINS: usize = 512;
/// A Hann window spreads a tone over this many bins on each side.
const LOBE: usize = 2;
/// Noise passes this in one of ten thousand surveys, over all bins.
const SIGMAS: f64 = 6.3;
/// However long the survey, a tone has this many times the power of the noise in its bin.
const LEAST_PROMINENCE: f32 = 3.0;
/// Lines 100 dB under the strongest are rounding.
const DYNAMIC_RANGE: f32 = 1e-10;
/// A line with less than this share of its bin's whole power is what cutting out impulses left.
const LEAST_STEADY_SHARE: f64 = 0.25;
const MOST_TONES: usize = 64;
const HUM_HZ: std::ops::Range<f64> = 46.0..64.0;
/// Multiples of the hum up to here count as hum.
const HUM_HARMONICS_HZ: f64 = 950.0;
/// The degrees of freedom that a block adds to a bin: 2, less a tenth for its overlap with the next.
const BLOCK_FREEDOM: f64 = 1.8;

/// The greatest of each `cell_bins` values.
pub(super) fn cell_maxima(power: &[f32], cell_bins: usize) -> Vec<f32> {
    let greatest = |cell: &[f32]| cell.iter().copied().fold(0.0, f32::max);
    power.chunks(cell_bins).map(greatest).collect()
}

pub(super) struct SpectrumAverage {
    bin_hz: f64,
    /// From a bin's squared magnitude to power per hertz.
    scale: f64,
    total: Vec<f64>,
    steady: Vec<f64>,
    blocks: u64,
    /// The sum of the blocks' background powers and of their squares, the least and the greatest.
    level_sums: (f64, f64),
    level_range: (f64, f64),
}

impl SpectrumAverage {
    pub(super) fn new(rate_hz: f64, block_length: usize) -> Self {
        Self {
            bin_hz: rate_hz / block_length as f64,
            // One-sided.
            scale: 2.0 / (HANN_POWER * block_length as f64 * rate_hz),
            total: vec![0.0; block_length / 2],
            steady: vec![0.0; block_length / 2],
            blocks: 0,
            level_sums: (0.0, 0.0),
            level_range: (f64::MAX, 0.0),
        }
    }

    pub(super) fn add(&mut self, parts: &Parts) {
        for (sums, bins) in [
            (&mut self.total, &parts.total),
            (&mut self.steady, &parts.steady),
        ] {
            for (sum, bin) in sums.iter_mut().zip(bins) {
                *sum += f64::from(bin.re).powi(2) + f64::from(bin.im).powi(2);
            }
        }
        self.blocks += 1;
        let level = f64::from(parts.background);
        self.level_sums = (self.level_sums.0 + level, self.level_sums.1 + level * level);
        self.level_range = (self.level_range.0.min(level), self.level_range.1.max(level));
    }

    /// One block's power within `band_hz`, without its impulses.
    pub(super) fn steady_power(&self, parts: &Parts, band_hz: (f64, f64)) -> f64 {
        let bins = parts.steady.iter().take((band_hz.1 / self.bin_hz) as usize);
        let powers = bins
            .skip((band_hz.0 / self.bin_hz) as usize)
            .map(|bin| f64::from(bin.norm_sqr()));
        powers.sum::<f64>() * self.scale * self.bin_hz
    }

    pub(super) fn swing_db(&self) -> f64 {
        to_db(self.level_range.1) - to_db(self.level_range.0)
    }

    fn density(&self, sums: &[f64]) -> Vec<f32> {
        let scale = self.scale / self.blocks as f64;
        sums.iter().map(|sum| (sum * scale) as f32).collect()
    }

    /// Of each bin's mean. Loud blocks outweigh quiet ones, and overlapping ones are a little alike.
    fn freedom(&self) -> f64 {
        (BLOCK_FREEDOM * self.level_sums.0.powi(2) / self.level_sums.1).max(2.0)
    }

    /// How many bins make one of a reported spectrum.
    fn group(&self) -> usize {
        self.steady.len().div_ceil(REPORTED_BINS).max(16)
    }

    /// The width of a reported bin, and one block's power in each.
    pub(super) fn of_one(&self, parts: &Parts) -> (f64, Vec<f32>) {
        let groups = parts.total.chunks_exact(self.group());
        let powers = groups.map(|bins| bins.iter().map(|bin| f64::from(bin.norm_sqr())).sum());
        let in_db = powers.map(|power: f64| to_db(power * self.scale * self.bin_hz) as f32);
        (self.bin_hz * self.group() as f64, in_db.collect())
    }

    pub(super) fn spectrum(&self) -> Spectrum {
        let group = self.group();
        let (steady, total) = (self.density(&self.steady), self.density(&self.total));
        let mean_db = |bins: &[f32]| to_db(mean(bins.iter().map(|&p| f64::from(p))));
        // Leaving out what stands far over the median drops the tones, and no noise.
        let outlier = (power_quantile(self.freedom(), 4.0) * 2.0) as f32;
        let background_db = |index: usize| {
            let around = index.saturating_sub(1) * group..((index + 2) * group).min(steady.len());
            let ceiling = outlier * median(&steady[around]);
            let bins = &steady[index * group..][..group];
            let noise = bins.iter().filter(|&&p| p <= ceiling);
            match noise.clone().count() {
                0 => to_db(ceiling.into()),
                _ => to_db(mean(noise.map(|&p| f64::from(p)))),
            }
        };
        Spectrum {
            bin_hz: self.bin_hz * group as f64,
            background_dbfs_per_hz: (0..steady.len() / group).map(background_db).collect(),
            steady_dbfs_per_hz: steady.chunks_exact(group).map(mean_db).collect(),
            total_dbfs_per_hz: total.chunks_exact(group).map(mean_db).collect(),
        }
    }

    pub(super) fn hum_and_tones(&self) -> (Option<Tone>, Vec<Tone>) {
        let density = self.density(&self.steady);
        let cell_bins = ((COMB_HZ / self.bin_hz).ceil() as usize).max(2 * LOBE + 1);
        let peaks = cell_maxima(&density, cell_bins);
        let faintest = DYNAMIC_RANGE * peaks.iter().copied().fold(0.0, f32::max);
        let mut hum = None;
        let mut tones = Vec::new();
        for bin in 2 * LOBE..density.len() - LOBE {
            let lobe = &density[bin - LOBE..=bin + LOBE];
            let is_top = lobe[..LOBE].iter().all(|&p| p < density[bin])
                && lobe[LOBE..].iter().all(|&p| p <= density[bin]);
            let is_remnant = self.steady[bin] < LEAST_STEADY_SHARE * self.total[bin];
            if !is_top || is_remnant || density[bin] <= faintest {
                continue;
            }
            let Some(tone) = self.tone_at(&density, bin) else {
                continue;
            };
            let cell = bin / cell_bins;
            let around = cell.saturating_sub(4)..(cell + 5).min(peaks.len());
            if HUM_HZ.contains(&tone.hz) {
                hum = Some(tone);
            } else if density[bin] > 2.0 * median(&peaks[around]) {
                tones.push(tone);
            }
        }
        if let Some(hum) = &hum {
            let is_harmonic = |hz: f64| ((hz / hum.hz).round() * hum.hz - hz).abs() < self.bin_hz;
            tones.retain(|tone| tone.hz > HUM_HARMONICS_HZ || !is_harmonic(tone.hz));
        }
        // What is left of the mains after a high-pass filter is no hum to speak of.
        let hum = hum.filter(|hum| hum.over_noise_db > 0.0);
        tones.sort_by(|a, b| b.level_dbfs.total_cmp(&a.level_dbfs));
        tones.truncate(MOST_TONES);
        (hum, tones)
    }

    /// The tone whose top is `bin`, if that stands over the noise near it and further off.
    fn tone_at(&self, density: &[f32], bin: usize) -> Option<Tone> {
        let louder_side = |reach: usize| {
            let below = &density[bin.saturating_sub(reach)..bin - LOBE];
            let above = &density[bin + LOBE + 1..(bin + reach + 1).min(density.len())];
            median(below).max(median(above))
        };
        let freedom = self.freedom();
        let median_share = power_quantile(freedom, 0.0);
        let needed =
            ((power_quantile(freedom, SIGMAS) / median_share) as f32).max(LEAST_PROMINENCE);
        if density[bin] <= needed * louder_side(16) {
            return None;
        }
        let noise = louder_side(96);
        if density[bin] <= needed * noise {
            return None;
        }
        let noise = f64::from(noise) / median_share;
        let lobe = (bin - LOBE..=bin + LOBE).map(|b| (b, (f64::from(density[b]) - noise).max(0.0)));
        let power: f64 = lobe.clone().map(|(_, p)| p).sum();
        let centre = lobe.map(|(b, p)| b as f64 * p).sum::<f64>() / power;
        let level_dbfs = to_db(power * self.bin_hz);
        Some(Tone {
            hz: centre * self.bin_hz,
            level_dbfs,
            over_noise_db: level_dbfs - to_db(noise * 1e3),
        })
    }
}
