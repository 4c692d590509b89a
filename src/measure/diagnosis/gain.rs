//! The input's gain through the probe, and the automatic gain control (AGC) that would move it so.

use num_complex::Complex32;

use super::Probe;
use super::heard::block_samples;
use crate::measure::stats::{hann, mean, to_db};

/// The gain moves if its range is this, plus this many standard errors of the smoothed gain.
const LEAST_RANGE_DB: f64 = 1.2;
const LEAST_ERRORS: f64 = 8.0;
/// The range is taken over the mean of this many hops, in which the mains averages out.
const RANGE_HOPS: usize = 12;
/// An AGC must explain this share of the gain's variance. A line that fades or is cut does not.
const EXPLAINED: f64 = 0.7;
/// A block counts as heard if this share of it is.
const HEARD_SHARE: f32 = 0.15;
/// The limits of the four parameters of an automatic gain, in the pattern search that fits them.
const SEARCH_BOUNDS: [(f64, f64); 4] = [(1e-3, 10.0), (1e-3, 30.0), (1e-2, 1e4), (1e-2, 10.0)];
/// Each round of that search shrinks its step by this factor, from 100% to 3% in all.
const STEP_DECAY: f64 = 0.93;
/// Where that search starts: two quick attacks, from gains far apart, and a slow one.
const SEARCH_STARTS: [[f64; 4]; 3] = [
    [0.01, 0.3, 5.0, 0.1],
    [0.01, 0.3, 30.0, 1.5],
    [0.3, 1.0, 0.3, 0.1],
];

/// The gain in each block of the probe, over that of the mean response.
pub(super) struct Gain {
    hop: usize,
    hop_s: f64,
    values: Vec<f64>,
    /// The variance of each, relative to its square.
    variances: Vec<f64>,
}

/// An envelope follower: `envelope' = (level - envelope) / τ`, with the gain as its inverse.
#[derive(Clone, Copy)]
pub(super) struct Follower {
    pub attack_s: f64,
    pub release_s: f64,
    /// The envelope at the start of the probe, and its least, over the probe's own level.
    pub start: f64,
    least: f64,
}

impl Gain {
    pub fn measure(probe: &Probe, heard: &[Complex32], expected: &[Complex32]) -> Self {
        let block = block_samples(probe);
        let window: Vec<f32> = (0..block).map(|n| hann(n, block)).collect();
        let (mut values, mut variances) = (Vec::new(), Vec::new());
        for (heard, expected) in heard
            .windows(block)
            .zip(expected.windows(block))
            .step_by(block / 4)
        {
            let (mut shared, mut signal, mut all, mut weight) = (Complex32::ZERO, 0.0, 0.0, 0.0);
            for ((heard, expected), window) in heard.iter().zip(expected).zip(&window) {
                let window = if *heard == Complex32::ZERO {
                    0.0
                } else {
                    *window
                };
                shared += heard * expected.conj() * window;
                signal += expected.norm_sqr() * window;
                all += heard.norm_sqr() * window;
                weight += window;
            }
            let gain = f64::from(shared.norm() / signal).max(1e-3);
            let noise = f64::from(all / signal) / (gain * gain) - 1.0;
            // A block that is mostly missing keeps the gain of the one before.
            let is_heard = weight > HEARD_SHARE * block as f32 && gain.is_finite();
            values.push(if is_heard {
                gain
            } else {
                values.last().copied().unwrap_or(1.0)
            });
            // Two samples make a cell, and a Hann window is worth two thirds of its length.
            variances.push(if is_heard {
                noise.max(0.0) * 1.5 / block as f64
            } else {
                0.0
            });
        }
        Self {
            hop: block / 4,
            hop_s: (block / 4) as f64 / probe.grid.rate_hz,
            values,
            variances,
        }
    }

    /// How far the gain moves, if that is more than noise explains.
    pub fn range_db(&self) -> Option<f64> {
        let smooth = |values: &[f64]| -> Vec<f64> {
            values
                .windows(RANGE_HOPS)
                .map(|part| mean(part.iter().copied()))
                .collect()
        };
        let gains = smooth(&self.values);
        let ratio = gains.iter().copied().fold(0.0, f64::max)
            / gains.iter().copied().fold(f64::MAX, f64::min);
        // Blocks overlap, so about one in three is independent.
        let variance =
            smooth(&self.variances).into_iter().fold(0.0, f64::max) * 3.0 / RANGE_HOPS as f64;
        let least_db = LEAST_RANGE_DB + 2.0 * to_db(1.0 + LEAST_ERRORS * variance.sqrt() / 2.0);
        Some(2.0 * to_db(ratio)).filter(|&db| db > least_db)
    }

    /// The gain once it has settled, just before the probe's quiet part.
    pub fn settled(&self, probe: &Probe) -> f64 {
        let end = ((probe.quiet_s().start / self.hop_s) as usize).saturating_sub(4);
        mean(
            self.values
                .iter()
                .copied()
                .take(end)
                .skip(end.saturating_sub(RANGE_HOPS)),
        )
    }

    /// `heard` as it would be with the gain held at `level`.
    pub fn undone(&self, heard: &[Complex32], level: f64) -> Vec<Complex32> {
        let last = self.values.len() - 1;
        let undone = heard.iter().enumerate().map(|(n, sample)| {
            let place = (n as f64 / self.hop as f64 - 2.0).clamp(0.0, last as f64);
            let [from, to] = [0, 1].map(|step| self.values[(place as usize + step).min(last)]);
            sample * (level / (from + place.fract() * (to - from))) as f32
        });
        undone.collect()
    }

    /// The AGC that fits the gain best, by a search along each of its figures in turn.
    pub fn follower(&self, probe: &Probe) -> Option<Follower> {
        let measured: Vec<f64> = self.values.iter().map(|gain| gain.ln()).collect();
        let variance = |values: &[f64]| {
            let level = mean(values.iter().copied());
            mean(values.iter().map(|x| (x - level).powi(2)))
        };
        let follower = |[attack_s, release_s, start, least]: [f64; 4]| Follower {
            attack_s,
            release_s,
            start,
            least,
        };
        let misfit = |figures: [f64; 4]| {
            let envelopes = follower(figures).envelopes(probe, self.hop_s).skip(2);
            variance(
                &measured
                    .iter()
                    .zip(envelopes)
                    .map(|(a, b)| a + b.ln())
                    .collect::<Vec<_>>(),
            )
        };
        let searched = SEARCH_STARTS.map(|mut best| {
            let mut least = misfit(best);
            for round in 0..48 {
                let factor = 1.0 + STEP_DECAY.powi(round);
                for (index, factor) in (0..4).flat_map(|i| [(i, factor), (i, factor.recip())]) {
                    let mut tried = best;
                    tried[index] = (tried[index] * factor)
                        .clamp(SEARCH_BOUNDS[index].0, SEARCH_BOUNDS[index].1);
                    if misfit(tried) < least {
                        (best, least) = (tried, misfit(tried));
                    }
                }
            }
            (best, least)
        });
        let (best, least) = searched.into_iter().min_by(|a, b| a.1.total_cmp(&b.1))?;
        let noise = mean(self.variances.iter().copied());
        (least - noise < (1.0 - EXPLAINED) * (variance(&measured) - noise)).then(|| follower(best))
    }
}

impl Follower {
    fn envelopes(self, probe: &Probe, step_s: f64) -> impl Iterator<Item = f64> {
        let [attack, release] = [self.attack_s, self.release_s].map(|s| -(-step_s / s).exp_m1());
        (0..).scan(self.start, move |envelope, step: u32| {
            let now = envelope.max(self.least);
            let rise = probe.envelope((f64::from(step) + 0.5) * step_s) - *envelope;
            *envelope += rise * if rise > 0.0 { attack } else { release };
            Some(now)
        })
    }
}
