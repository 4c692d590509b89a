//! Follows the probe's delay.
//!
//! In each block the cross-correlation's envelope gives the delay roughly, and its phase gives it
//! finely but only within one cycle of the band's middle. A step in the delay is a slip.

use std::f64::consts::{PI, TAU};

use num_complex::{Complex32, Complex64};

use super::Probe;
use super::heard::block_samples;
use crate::measure::analysis::{Transform, fast_length, mean_power, signed};
use crate::measure::stats::{hann, mean, median, quantile};

/// A slip shows in the blocks within this many hops of it.
const SLIP_REACH: usize = 2;
/// A step counts from this many samples, and this many times the scatter of the others.
const LEAST_SLIP: (f64, f64) = (0.6, 7.0);
/// The delay is smoothed over this many hops to either side.
const SMOOTHING_HOPS: usize = 8;
/// The median of a unit normal's magnitude.
const MEDIAN_MAGNITUDE: f64 = 0.6745;
/// Its lower quartile.
const QUARTILE_MAGNITUDE: f32 = 0.32;
/// A slip within this many samples of a whole number is that number.
const WHOLE_SLIP: f64 = 0.3;
/// The band fills half of the bins, so this quantile of them is the probe's own level.
const PROBE_QUANTILE: f64 = 0.8;

/// The delay through the probe, beyond what steady clocks explain.
pub(super) struct Timing {
    pub hop_s: f64,
    /// The time of each slip, and the delay that it adds.
    pub slips: Vec<(f64, f64)>,
    /// The smoothed delay without the slips, at each hop from the second on.
    pub delay_s: Vec<f64>,
    /// The scatter of one block's delay about that.
    pub scatter_s: f64,
    /// The carrier's phase at the first block, and its step to the next.
    phase: (f64, f64),
}

impl Timing {
    /// Follows the probe as `heard` against the same as `sent`. A device's sample lasts `sample_s`.
    pub fn follow(probe: &Probe, sent: &[Complex32], heard: &[Complex32], sample_s: f64) -> Self {
        let (block, centre_hz) = (block_samples(probe), probe.grid.centre_hz);
        let hop_s = (block / 4) as f64 / probe.grid.rate_hz;
        let peaks = correlate_blocks(sent, heard, block);
        let rough_s = |peak: &(f64, Complex32)| peak.0 / probe.grid.rate_hz;
        // What the envelope's delay leaves of the phase is the carrier's own, which is linear in time.
        let left: Vec<f64> = (peaks.iter())
            .map(|peak| f64::from(peak.1.arg()) + TAU * centre_hz * rough_s(peak))
            .collect();
        let phase = linear_phase(&left);
        let raw = peaks
            .iter()
            .zip(&left)
            .enumerate()
            .map(|(index, (peak, left))| {
                let off = left - phase.0 - phase.1 * index as f64;
                rough_s(peak) - ((off + PI).rem_euclid(TAU) - PI) / (TAU * centre_hz)
            });
        let mut raw = running_median(&raw.collect::<Vec<_>>(), 2);

        let steps = find_steps(&raw, sample_s);
        let mut weights = vec![1.0; raw.len()];
        for &(at, size) in &steps {
            raw[at..].iter_mut().for_each(|delay| *delay -= size);
            weights[at - SLIP_REACH..at + SLIP_REACH].fill(1e-6);
        }
        // Smoothing what the first pass left restores the bends that it flattened (twicing).
        let first = smoothed(&raw, &weights);
        let rest: Vec<f64> = raw.iter().zip(&first).map(|(a, b)| a - b).collect();
        let second = smoothed(&rest, &weights);
        Self {
            hop_s,
            slips: steps
                .iter()
                .map(|&(at, size)| ((at as f64 + 1.5) * hop_s, size))
                .collect(),
            scatter_s: scatter(rest.iter().zip(&second).map(|(a, b)| a - b)),
            delay_s: first.iter().zip(second).map(|(a, b)| a + b).collect(),
            phase,
        }
    }

    /// The delay and the carrier's phase at the probe's time `u`.
    pub fn at(&self, u: f64) -> (f64, f64) {
        let place = u / self.hop_s - 2.0;
        let index = (place as usize).min(self.delay_s.len().saturating_sub(2));
        let smooth = match self.delay_s[index..] {
            [from, to, ..] => from + (place - index as f64) * (to - from),
            _ => 0.0,
        };
        let slipped: f64 = self
            .slips
            .iter()
            .filter(|slip| slip.0 <= u)
            .map(|slip| slip.1)
            .sum();
        (smooth + slipped, self.phase.0 + self.phase.1 * place)
    }

    /// Whether the time `u` is too near a slip for the delay to be known.
    pub fn is_unsure(&self, u: f64) -> bool {
        let reach_s = SLIP_REACH as f64 * self.hop_s;
        self.slips.iter().any(|slip| (slip.0 - u).abs() < reach_s)
    }
}

/// The place and the value of each block's correlation peak. The filter that is matched to the
/// line is the sum of the blocks so far, each moved back by its own delay.
fn correlate_blocks(
    sent: &[Complex32],
    heard: &[Complex32],
    block: usize,
) -> Vec<(f64, Complex32)> {
    let window: Vec<f32> = (0..block).map(|n| hann(n, block).sqrt()).collect();
    let mut transform = Transform::new(block);
    let spectrum = |transform: &mut Transform, part: &[Complex32]| {
        transform.forward(part.iter().zip(&window).map(|(x, gain)| x * gain).collect())
    };
    // Frequencies at which tones outweigh the probe count for less.
    let mut loudness = vec![0.0; block];
    for part in heard.chunks_exact(block) {
        for (sum, bin) in loudness.iter_mut().zip(spectrum(&mut transform, part)) {
            *sum += bin.norm_sqr();
        }
    }
    let usual = quantile(loudness.iter().copied(), PROBE_QUANTILE).max(f32::MIN_POSITIVE);
    let mut matched = vec![Complex32::ZERO; block];
    let pairs = sent
        .windows(block)
        .zip(heard.windows(block))
        .step_by(block / 4);
    let peaks = pairs.enumerate().map(|(index, (sent, heard))| {
        let mut cross = spectrum(&mut transform, heard);
        let sent = spectrum(&mut transform, sent);
        for ((bin, sent), loudness) in cross.iter_mut().zip(sent).zip(&loudness) {
            *bin *= sent.conj() * (usual / loudness.max(usual));
        }
        let scale = mean_power(&cross).max(1e-60).sqrt().recip() as f32;
        cross.iter_mut().for_each(|bin| *bin *= scale);
        let product: Vec<Complex32> = match index {
            0 => cross.clone(),
            _ => cross
                .iter()
                .zip(&matched)
                .map(|(a, b)| a * b.conj())
                .collect(),
        };
        let lags = transform.inverse(product.clone());
        let near = (0..block).filter(|&lag| signed(lag, block).abs() < block as i64 / 4);
        let top = near.max_by(|&a, &b| lags[a].norm_sqr().total_cmp(&lags[b].norm_sqr()));
        let top = top.unwrap_or(0);
        let [a, b, c] = [block - 1, 0, 1].map(|step| lags[(top + step) % block].norm());
        let between = (0.5 * (c - a) / (2.0 * b - a - c).max(1e-30)).clamp(-0.5, 0.5);
        let delay = signed(top, block) as f64 + f64::from(between);
        let turns: Vec<Complex32> = delay_turns(delay, block).collect();
        let peak: Complex32 = product.iter().zip(&turns).map(|(a, b)| a * b).sum();
        let back = Complex32::cis(-peak.arg());
        for ((sum, bin), turn) in matched.iter_mut().zip(&cross).zip(&turns) {
            *sum += bin * turn * back;
        }
        (delay, peak)
    });
    peaks.collect()
}

/// For each bin, the turn that undoes a delay of so many samples.
fn delay_turns(delay: f64, length: usize) -> impl Iterator<Item = Complex32> {
    let (step, wrap) = (
        Complex64::cis(TAU * delay / length as f64),
        Complex64::cis(-TAU * delay),
    );
    (0..length).scan(Complex64::ONE, move |turn, bin| {
        let value = if 2 * bin < length {
            *turn
        } else {
            *turn * wrap
        };
        *turn *= step;
        Some(Complex32::new(value.re as f32, value.im as f32))
    })
}

/// The start and the step of the straight line that `radians` keep nearest to, but for whole turns.
fn linear_phase(radians: &[f64]) -> (f64, f64) {
    let mut transform = Transform::new(fast_length(16 * radians.len()));
    let bins = transform.forward(
        radians
            .iter()
            .map(|&x| Complex32::cis((x % TAU) as f32))
            .collect(),
    );
    let best = (0..bins.len()).max_by(|&a, &b| bins[a].norm_sqr().total_cmp(&bins[b].norm_sqr()));
    let best = best.unwrap_or(0);
    (
        bins[best].arg().into(),
        TAU * signed(best, bins.len()) as f64 / bins.len() as f64,
    )
}

fn middle(values: &[f64]) -> f64 {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    mean([values[values.len() / 2], values[(values.len() - 1) / 2]])
}

fn running_median(values: &[f64], reach: usize) -> Vec<f64> {
    let around = |i: usize| {
        let reach = reach.min(i).min(values.len() - 1 - i);
        middle(&values[i - reach..=i + reach])
    };
    (0..values.len()).map(around).collect()
}

/// The standard deviation that Gaussian values with the same median magnitude have.
fn scatter(values: impl Iterator<Item = f64>) -> f64 {
    f64::from(median(&values.map(|x| x.abs() as f32).collect::<Vec<_>>())) / MEDIAN_MAGNITUDE
}

/// The index after each step in `delays`, and its size.
fn find_steps(delays: &[f64], sample_s: f64) -> Vec<(usize, f64)> {
    let (reach, level) = (SLIP_REACH, 2);
    if delays.len() <= 4 * (reach + level) {
        return Vec::new();
    }
    // A clock's own drift is the usual change from one block to the next, and slips are the rest.
    let changes: Vec<f64> = delays.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let drift = (0..changes.len())
        .map(|i| middle(&changes[i.saturating_sub(12)..(i + 13).min(changes.len())]));
    let sudden: Vec<f64> = changes
        .iter()
        .zip(drift)
        .map(|(change, drift)| change - drift)
        .collect();
    let mut steady = vec![0.0];
    for change in &sudden {
        steady.push(steady[steady.len() - 1] + change);
    }
    let rise = |at: usize| {
        middle(&steady[at + reach - 1..][..level])
            - middle(&steady[at + 1 - reach - level..][..level])
    };
    let places = reach + level..delays.len() - reach - level;
    let calm = quantile(places.clone().map(|at| rise(at).abs() as f32), 0.25) / QUARTILE_MAGNITUDE;
    let least = (LEAST_SLIP.0 * sample_s).max(LEAST_SLIP.1 * f64::from(calm));
    let is_steepest = |at: usize| {
        let steepness = |i: usize| sudden[i - 1].abs();
        (at - reach..at).all(|i| steepness(i) < steepness(at))
            && (at..=at + reach).all(|i| steepness(i) <= steepness(at))
    };
    let steps = places.filter(|&at| is_steepest(at) && rise(at).abs() > least);
    let sized = steps.map(|at| {
        let (size, whole) = (rise(at), (rise(at) / sample_s).round() * sample_s);
        (
            at,
            if (size - whole).abs() < WHOLE_SLIP * sample_s {
                whole
            } else {
                size
            },
        )
    });
    sized.collect()
}

/// Local linear regression under a Hann window.
fn smoothed(values: &[f64], weights: &[f64]) -> Vec<f64> {
    let fit = |at: usize| {
        let mut sums = [0.0; 5];
        for i in at.saturating_sub(SMOOTHING_HOPS)..(at + SMOOTHING_HOPS + 1).min(values.len()) {
            let window = hann(i + SMOOTHING_HOPS - at, 2 * SMOOTHING_HOPS + 1);
            let (x, w) = (i as f64 - at as f64, weights[i] * f64::from(window));
            let terms = [w, w * x, w * x * x, w * values[i], w * x * values[i]];
            sums.iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum += term);
        }
        let [w, x, xx, y, xy] = sums;
        (y * xx - xy * x) / (w * xx - x * x).max(f64::MIN_POSITIVE)
    };
    (0..values.len()).map(fit).collect()
}
