//! The background's spectrum: white, from a table, or measured in a recording.

use realfft::RealFftPlanner;

use crate::line::curve::db_at;
use crate::line::{Conditions, Coupler, Line, Recording, power, window};

/// A stretch with more than this times the lower quartile's power holds an impulse. Plain noise
/// gets there in under one stretch in a thousand.
const DISTURBED: f64 = 2.0;

/// Samples in a block of noise: a power of two that makes a bin about a thousandth of the band.
pub(super) fn block_samples(conditions: &Conditions) -> usize {
    let samples = 512.0 * conditions.rate_hz / conditions.bandwidth_hz();
    (samples as usize)
        .clamp(1 << 10, 1 << 15)
        .next_power_of_two()
}

/// The background's power density in narrow bins, scaled so that its mean in the band is 1.
pub(in crate::line) struct Shape {
    pub(super) bins: Vec<f64>,
    bin_hz: f64,
}

impl Shape {
    /// The line's background. A recording has been through a coupler already.
    pub fn new(line: &Line, conditions: &Conditions) -> Self {
        let background = &line.background;
        let bins = match (&background.recorded, line.coupler) {
            (Some(recording), _) => recording.steady_spectrum(conditions),
            (None, None) if background.points.is_empty() => vec![1.0; 2],
            (None, None) => table_bins(&background.points, conditions),
            (None, Some(coupler)) => {
                let passed = Self::of_table(&background.points, line.coupler, conditions).bins;
                let floor = power(coupler.floor_db);
                passed.into_iter().map(|bin| bin + floor).collect()
            }
        };
        Self::of_bins(bins, conditions).scaled(conditions)
    }

    /// Noise with the spectrum of `points`, behind a `coupler`.
    pub fn of_table(
        points: &[[f64; 2]],
        coupler: Option<Coupler>,
        conditions: &Conditions,
    ) -> Self {
        let mut shape = Self::of_bins(table_bins(points, conditions), conditions);
        if let Some(coupler) = coupler {
            for (index, bin) in shape.bins.iter_mut().enumerate() {
                *bin *= coupler.gain(index as f64 * shape.bin_hz).norm_sqr();
            }
        }
        shape.scaled(conditions)
    }

    /// Noise between two frequencies, scaled instead so that its whole mean is 1. What lies above
    /// half the sample rate is lost.
    pub(super) fn of_band([low, high]: [f64; 2], conditions: &Conditions) -> Self {
        let mut shape = Self::of_bins(vec![0.0; block_samples(conditions) + 1], conditions);
        let density = conditions.rate_hz / 2.0 / (high - low);
        let (low, high) = (low / shape.bin_hz, high / shape.bin_hz);
        for (bin, middle) in shape.bins.iter_mut().zip((0..).map(f64::from)) {
            *bin = density * ((middle + 0.5).min(high) - (middle - 0.5).max(low)).max(0.0);
        }
        shape
    }

    fn scaled(mut self, conditions: &Conditions) -> Self {
        let mean = self.band_mean(conditions);
        self.bins.iter_mut().for_each(|bin| *bin /= mean);
        self
    }

    /// `bins` from 0 Hz to half the sample rate, not scaled.
    pub(super) fn of_bins(bins: Vec<f64>, conditions: &Conditions) -> Self {
        let bin_hz = conditions.rate_hz / 2.0 / (bins.len() - 1) as f64;
        Self { bins, bin_hz }
    }

    pub fn at(&self, hz: f64) -> f64 {
        self.bins[((hz / self.bin_hz).round() as usize).min(self.bins.len() - 1)]
    }

    /// The mean up to half the sample rate.
    pub fn whole_mean(&self) -> f64 {
        self.bins.iter().sum::<f64>() / self.bins.len() as f64
    }

    /// The mean over the band, in which every bin counts for as much of it as lies inside.
    pub(super) fn band_mean(&self, conditions: &Conditions) -> f64 {
        let (low, high) = (
            conditions.band_hz.0 / self.bin_hz,
            conditions.band_hz.1 / self.bin_hz,
        );
        let inside = |bin: f64| ((bin + 0.5).min(high) - (bin - 0.5).max(low)).max(0.0);
        let sum: f64 = self
            .bins
            .iter()
            .enumerate()
            .map(|(i, bin)| bin * inside(i as f64))
            .sum();
        (sum / (high - low)).max(f64::MIN_POSITIVE)
    }
}

/// The table's mean power in each bin, so that a spur narrower than a bin keeps its power.
fn table_bins(points: &[[f64; 2]], conditions: &Conditions) -> Vec<f64> {
    let count = block_samples(conditions);
    let bin_hz = conditions.rate_hz / 2.0 / count as f64;
    let below = |hz: f64| points.partition_point(|point| point[0] < hz);
    (0..=count)
        .map(|bin| {
            let (from_hz, to_hz) = ((bin as f64 - 0.5) * bin_hz, (bin as f64 + 0.5) * bin_hz);
            let inside = &points[below(from_hz)..below(to_hz)];
            if inside.is_empty() {
                return power(db_at(points, bin as f64 * bin_hz));
            }
            let corners = inside.iter().map(|point| point[0]);
            let starts = std::iter::once(from_hz).chain(corners.clone());
            let pieces = starts.zip(corners.chain([to_hz]));
            pieces
                .map(|(from_hz, to_hz)| area(points, from_hz, to_hz))
                .sum::<f64>()
                / bin_hz
        })
        .collect()
}

/// The table's power between two frequencies that have no point between them.
fn area(points: &[[f64; 2]], from_hz: f64, to_hz: f64) -> f64 {
    /// Points of the midpoint rule.
    const PARTS: u32 = 8;
    let width_hz = (to_hz - from_hz) / f64::from(PARTS);
    let middles = (0..PARTS).map(|part| from_hz + (f64::from(part) + 0.5) * width_hz);
    middles.map(|hz| power(db_at(points, hz)) * width_hz).sum()
}

impl Recording {
    /// The spectrum of the quiet stretches, in bins from 0 Hz to half the sample rate, scaled so
    /// that white noise gives its variance.
    pub(super) fn steady_spectrum(&self, conditions: &Conditions) -> Vec<f64> {
        // About 1 ms in `cenelec-a`: short enough to fit between the bursts of a dimmer.
        let size = (64.0 * conditions.rate_hz / conditions.bandwidth_hz()) as usize;
        let size = size.clamp(64, 1 << 14).next_power_of_two();
        let forward = RealFftPlanner::new().plan_fft_forward(size);
        let taper: Vec<f64> = (0..size)
            .map(|i| window((2 * i + 1) as f64 / size as f64 - 1.0))
            .collect();
        let gain: f64 = taper.iter().map(|x| x * x).sum();
        let spectrum = |stretch: &[f32]| -> Vec<f64> {
            let mut tapered: Vec<f64> = stretch
                .iter()
                .zip(&taper)
                .map(|(&x, w)| f64::from(x) * w)
                .collect();
            let mut bins = forward.make_output_vec();
            forward
                .process(&mut tapered, &mut bins)
                .expect("the sizes are the plan's");
            bins.iter().map(|bin| bin.norm_sqr() / gain).collect()
        };
        let in_band = |stretch| Shape::of_bins(spectrum(stretch), conditions).band_mean(conditions);
        let mut stretches: Vec<(f64, &[f32])> = (self.samples.chunks_exact(size))
            .filter(|stretch| stretch.iter().any(|&x| x != stretch[0]))
            .map(|stretch| (in_band(stretch), stretch))
            .collect();
        stretches.sort_by(|a, b| a.0.total_cmp(&b.0));
        let limit = stretches
            .get(stretches.len() / 4)
            .map_or(0.0, |quartile| DISTURBED * quartile.0);
        stretches.retain(|(power, _)| *power <= limit);
        let mut mean = vec![1e-30; size / 2 + 1];
        for (_, stretch) in &stretches {
            for (sum, bin) in mean.iter_mut().zip(spectrum(stretch)) {
                *sum += bin / stretches.len() as f64;
            }
        }
        mean
    }
}
