//! Finds the probe in a recording, and resamples it to the sender's clock.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::Probe;
use crate::dsp::interpolate::{REACH, interpolate};
use crate::measure::analysis::{Grid, Transform, band_spectrum, fast_length, mean_power};
use crate::measure::stats::quantile;

/// Longer than a cycle of the mains, so that what follows the mains averages out.
const BLOCK_S: f64 = 0.025;
const SHORTEST_BLOCK: usize = 512;
/// The probe may have started this long before the recording, or this long after.
const EARLY_S: f64 = 0.15;
const LATE_S: f64 = 1.5;
/// It is sought with so many blocks, and found if their correlation stands this far over the
/// mean. Noise reaches about 4.
const SEARCH_BLOCKS: usize = 8;
const FOUND: f32 = 5.5;
/// Impulses are limited to this many times the usual power. The probe all but never has that, even
/// where the mains triples its power, and limiting the probe itself would look like distortion.
const LIMIT: f32 = 40.0;
/// The delay is linear over this many samples.
const PIECE: usize = 64;
/// A probe may take this many times as long as it should, as between cards at 44.1 and 48 kHz.
const SLOWEST_CLOCK: f64 = 1.2;
/// The power of complex Gaussian noise lies under its mean with the chance 1 - 1/e.
const MEAN_QUANTILE: f64 = 0.63;
/// The correlation's usual level is this quantile, since lags before the recording began have none.
const USUAL_QUANTILE: f64 = 0.7;

/// The recording at baseband, and how the probe's time maps onto it if the clocks are steady.
pub(super) struct Heard {
    samples: Vec<Complex32>,
    grid: Grid,
    /// The recording's time at which the probe starts.
    pub start_s: f64,
    /// The recording's seconds for each of the probe's.
    pub stretch: f64,
    carrier_offset_hz: f64,
}

impl Heard {
    pub fn new(samples: &[f32], rate_hz: f64, probe: &Probe) -> Self {
        let wanted = ((LATE_S + SLOWEST_CLOCK * probe.seconds) * rate_hz) as usize;
        let samples = &samples[..wanted.min(samples.len())];
        let (grid, spectrum) = band_spectrum(samples, rate_hz, probe.grid.band_hz, 0.002);
        Self {
            samples: Transform::new(spectrum.len()).inverse(spectrum),
            grid,
            start_s: 0.0,
            stretch: 1.0,
            carrier_offset_hz: 0.0,
        }
    }

    /// Looks for the start of the probe, `sent`, given the offsets of the sender's clock and carrier.
    pub fn find(&mut self, probe: &Probe, sent: &[Complex32], ppm: f64, offset_hz: f64) -> bool {
        (self.start_s, self.stretch) = (-EARLY_S, 1.0 / (1.0 + ppm * 1e-6));
        self.carrier_offset_hz = offset_hz;
        let (rate_hz, block) = (probe.grid.rate_hz, block_samples(probe));
        let skipped = ((EARLY_S * rate_hz) as usize).min(sent.len() / 4);
        let lags = ((EARLY_S + LATE_S) * rate_hz) as usize;
        let mut heard = self.resampled(probe, lags + skipped + SEARCH_BLOCKS * block, |_| {
            (0.0, 0.0)
        });
        // Our own echo and the input's gain must not decide which stretch correlates best.
        for part in heard.chunks_mut(4 * PIECE) {
            let scale = mean_power(part).max(1e-30).sqrt().recip() as f32;
            part.iter_mut().for_each(|sample| *sample *= scale);
        }
        let mut transform = Transform::new(fast_length(heard.len()));
        let heard = transform.forward(heard);
        let mut sums = vec![0.0; lags];
        let blocks = sent[skipped..].chunks_exact(block).take(SEARCH_BLOCKS);
        for (index, part) in blocks.enumerate() {
            let mut bins = transform.forward(part.to_vec());
            bins.iter_mut()
                .zip(&heard)
                .for_each(|(bin, heard)| *bin = heard * bin.conj());
            let correlation = transform.inverse(bins);
            for (sum, value) in sums.iter_mut().zip(&correlation[skipped + index * block..]) {
                *sum += value.norm_sqr();
            }
        }
        let best = (0..lags)
            .max_by(|&a, &b| sums[a].total_cmp(&sums[b]))
            .unwrap_or(0);
        self.start_s += best as f64 / rate_hz * self.stretch;
        sums[best] > FOUND * quantile(sums.iter().copied(), USUAL_QUANTILE)
    }

    /// `count` samples on the probe's grid. `error` gives the delay and the phase at each of its times.
    pub fn resampled(
        &self,
        probe: &Probe,
        count: usize,
        error: impl Fn(f64) -> (f64, f64),
    ) -> Vec<Complex32> {
        let Grid {
            rate_hz, centre_hz, ..
        } = probe.grid;
        let place = |u: f64, (delay_s, radians): (f64, f64)| {
            let t = self.start_s + (u + delay_s) * self.stretch;
            let turns = (self.grid.centre_hz - self.carrier_offset_hz) * t - centre_hz * u;
            (t * self.grid.rate_hz, TAU * turns - radians)
        };
        let mut out = vec![Complex32::ZERO; count];
        for (index, piece) in out.chunks_mut(PIECE).enumerate() {
            let [from, to] = [index, index + 1].map(|i| (i * PIECE) as f64 / rate_hz);
            let (from, to) = (place(from, error(from)), place(to, error(to)));
            let last = self.samples.len().saturating_sub(2 * REACH) as f64;
            if from.0 >= REACH as f64 && from.0 < to.0 && to.0 < last {
                let [step, turn] = [to.0 - from.0, to.1 - from.1].map(|x| x / PIECE as f64);
                interpolate(&self.samples, (from.0, step), (from.1, turn), piece);
            }
        }
        let block = block_samples(probe);
        let usual =
            |part: &[Complex32]| quantile(part.iter().map(Complex32::norm_sqr), MEAN_QUANTILE);
        let usual: Vec<f32> = out.chunks(block).map(usual).collect();
        for (index, part) in out.chunks_mut(block).enumerate() {
            let near = &usual[index.saturating_sub(1)..(index + 2).min(usual.len())];
            let limit = LIMIT * near.iter().copied().fold(0.0, f32::max);
            for sample in part.iter_mut().filter(|sample| sample.norm_sqr() > limit) {
                *sample *= (limit / sample.norm_sqr()).sqrt();
            }
        }
        out
    }
}

pub(super) fn block_samples(probe: &Probe) -> usize {
    4 * fast_length(((BLOCK_S * probe.grid.rate_hz) as usize).max(SHORTEST_BLOCK) / 4)
}
