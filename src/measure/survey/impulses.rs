//! Finds impulses in flattened noise, and keeps count of them.
//!
//! Three windows look for them: one sample for spikes, and two longer ones for ringing and for weak
//! bursts. Each sample's say in a longer window is capped, so that a spike does not look long and
//! swallow its neighbours. In coloured noise, spikes are also sought behind a matched filter.

use std::f32::consts::TAU;
use std::ops::Range;

use super::colour::FRAME;
use super::kinds::sort_into_kinds;
use super::parts::Parts;
use super::{Impulse, Impulses};
use crate::measure::stats::{power_quantile, quantile, to_db};

/// Gaussian noise passes this about once a day at 192 kHz.
const SIGMAS: f64 = 6.5;
/// Behind the matched filter a spike needs more. In recorded mains, its harmonics alone add up to
/// peaks of 4 to 7 deviations there.
const MATCHED_SIGMAS: f32 = 7.5;
/// An impulse lasts for as long as it stays over this.
const HOLD_SIGMAS: f64 = 3.0;
/// The longer windows: their lengths, and the cap on each sample's power.
const WINDOWS: [(usize, f32); 2] = [(8, 30.0), (64, 9.0)];
/// Spans with no more samples than this between them are one impulse.
const GAP: usize = 3;
/// Flattening leaves echoes of an impulse, with less than this share of its power.
const ECHO: f32 = 0.003;
/// Longer than half a mains cycle is no impulse.
const LONGEST_SECONDS: f64 = 0.010;
/// Hidden impulses are estimated over this at most, lest the next regular burst be taken for one.
const SHADOW_SECONDS: f64 = 0.0015;
const MOST_EXAMPLES: usize = 4096;
/// The flattening is coarse, so only this share of the samples that it promises count as independent.
const TRUSTED_FREEDOM: f64 = 0.7;
/// An impulse is measured without flattening if it has this many times the background's power: five
/// deviations.
const VISIBLE: f32 = 25.0;
/// An impulse's length is measured on the middle of its energy, since its ends are lost in the noise.
const CORE_SHARE: f32 = 0.9;
/// A sample with more than this many times the background's power is likelier to be of an impulse
/// that is r = 5 times as strong: `ln r / (1 - 1/r)`. No sample of a tone has more.
const OWN_POWER: f32 = 2.0;

/// The spans of `power` that Gaussian noise would not give, and the spikes of the `matched` filter's
/// power. The background of each is one.
pub(super) fn find_spans(power: &[f32], matched: &[f32], independence: f64) -> Vec<Range<usize>> {
    let mut spans = Vec::new();
    let spike = (HOLD_SIGMAS.powi(2) as f32, SIGMAS.powi(2) as f32);
    add_runs(power.iter().copied(), spike, &mut spans);
    let matched_spike = (spike.0, MATCHED_SIGMAS.powi(2));
    add_runs(matched.iter().copied(), matched_spike, &mut spans);
    for (length, cap) in WINDOWS {
        let freedom = (length as f64 * independence * TRUSTED_FREEDOM).max(1.0);
        let level = |sigmas| (power_quantile(freedom, sigmas) as f32).min(0.9 * cap);
        let capped = |n: usize| power.get(n).map_or(0.0, |p| p.min(cap));
        let mut sum: f32 = (0..length / 2).map(capped).sum();
        let means = (0..power.len()).map(|n| {
            sum += capped(n + length / 2) - capped(n.wrapping_sub(length / 2));
            sum / length as f32
        });
        add_runs(means, (level(HOLD_SIGMAS), level(SIGMAS)), &mut spans);
    }
    spans.sort_unstable_by_key(|span| span.start);
    join(spans, power)
}

/// Adds each run of `values` that stays over `hold` and somewhere passes `trigger`.
fn add_runs(
    values: impl Iterator<Item = f32>,
    (hold, trigger): (f32, f32),
    spans: &mut Vec<Range<usize>>,
) {
    let (mut start, mut triggered) = (0, false);
    for (index, value) in values.chain([0.0]).enumerate() {
        if value > hold {
            triggered |= value > trigger;
        } else {
            if triggered {
                spans.push(start..index);
            }
            (start, triggered) = (index + 1, false);
        }
    }
}

fn join(sorted: Vec<Range<usize>>, power: &[f32]) -> Vec<Range<usize>> {
    let mut joined: Vec<(Range<usize>, f32)> = Vec::new();
    for mut span in sorted {
        let mut peak = power[span.clone()].iter().copied().fold(0.0, f32::max);
        while let Some((last, last_peak)) = joined.pop_if(|(last, last_peak)| {
            let echo = peak.min(*last_peak) < ECHO * peak.max(*last_peak);
            span.start <= last.end + if echo { FRAME / 2 } else { GAP }
        }) {
            span = last.start..span.end.max(last.end);
            peak = peak.max(last_peak);
        }
        joined.push((span, peak));
    }
    joined.into_iter().map(|(span, _)| span).collect()
}

/// The part of a span's `samples` that is likeliest to be the impulse. A span is often much wider, and
/// the `background` in it would make a click look like a burst. This is the run with the largest sum
/// of log-likelihood ratios, as in Page's cumulative sum test.
fn likeliest_part(samples: &[f32], background: f32) -> Range<usize> {
    let (mut best, mut best_sum) = (0..samples.len(), 0.0);
    let (mut start, mut sum) = (0, 0.0);
    for (index, sample) in samples.iter().enumerate() {
        sum += sample * sample - OWN_POWER * background;
        if sum <= 0.0 {
            (start, sum) = (index + 1, 0.0);
        } else if sum > best_sum {
            (best, best_sum) = (start..index + 1, sum);
        }
    }
    best
}

pub(super) struct ImpulseLog {
    rate_hz: f64,
    samples: u64,
    count: u64,
    /// How many probably began within another. Impulses that come at random begin there as often as
    /// in the same length of time just after it, where they can be counted.
    hidden: u64,
    long_bursts: u64,
    total_us: f64,
    longest_us: f32,
    highest_dbfs: f32,
    /// The impulses of one block in every `stride`. Whole blocks, because every second impulse
    /// might be all of one kind.
    examples: Vec<(u64, Impulse)>,
    blocks: u64,
    stride: u64,
}

impl ImpulseLog {
    pub(super) fn new(rate_hz: f64) -> Self {
        Self {
            rate_hz,
            samples: 0,
            count: 0,
            hidden: 0,
            long_bursts: 0,
            total_us: 0.0,
            longest_us: 0.0,
            highest_dbfs: f32::MIN,
            examples: Vec::new(),
            blocks: 0,
            stride: 1,
        }
    }

    /// Counts the impulses that start in the block's middle, and returns where in it they start.
    pub(super) fn add(&mut self, parts: &Parts) -> Vec<usize> {
        let middle = parts.middle();
        let unwindowed = |samples: &[f32], n: usize| samples[n] / parts.window[n].max(0.1);
        let unflattened_background =
            parts.mean_between_impulses(|n| unwindowed(&parts.toneless, n).powi(2));
        let (mut starts, mut shadow_end) = (Vec::new(), 0);
        for span in parts.spans.iter().filter(|s| middle.contains(&s.start)) {
            if span.len() as f64 > LONGEST_SECONDS * self.rate_hz {
                self.long_bursts += 1;
                continue;
            }
            // Flattening changes an impulse's shape, so use the plain samples where they show it.
            let cut = |from: &[f32]| {
                span.clone()
                    .map(|n| unwindowed(from, n))
                    .collect::<Vec<_>>()
            };
            let (mut samples, mut background) = (cut(&parts.toneless), unflattened_background);
            if !samples.iter().any(|x| x * x > VISIBLE * background) {
                (samples, background) = (cut(&parts.flat), parts.background);
            }
            self.hidden += u64::from(span.start < shadow_end);
            shadow_end = span.end + GAP + span.len().min((SHADOW_SECONDS * self.rate_hz) as usize);
            let start = span.start - middle.start;
            let own = likeliest_part(&samples, background);
            self.count(self.describe(start + own.start, &samples[own], background));
            starts.push(start);
        }
        self.samples += middle.len() as u64;
        self.blocks += 1;
        if self.examples.len() > MOST_EXAMPLES && self.stride < self.blocks {
            self.stride *= 2;
            self.examples.retain(|(block, _)| block % self.stride == 0);
        }
        starts
    }

    fn describe(&self, start: usize, samples: &[f32], background: f32) -> Impulse {
        let power = samples.iter().map(|x| x * x);
        let energy = power.clone().sum::<f32>().max(f32::MIN_POSITIVE);
        let reaches = |share: f32| {
            let mut so_far = 0.0;
            let before = power.clone().take_while(|power| {
                so_far += power;
                so_far < share * energy
            });
            before.count() as f32
        };
        let (first, half, last) = (
            reaches(0.5 - CORE_SHARE / 2.0),
            reaches(0.5),
            reaches(0.5 + CORE_SHARE / 2.0),
        );
        let peak = power.fold(0.0, f32::max);
        // Neighbouring samples of a sinusoid correlate as the cosine of its step in phase.
        let correlation = samples.windows(2).map(|x| x[0] * x[1]).sum::<f32>() / energy;
        Impulse {
            at_seconds: (self.samples + start as u64) as f64 / self.rate_hz,
            length_us: ((last - first) / CORE_SHARE + 1.0) * 1e6 / self.rate_hz as f32,
            peak_dbfs: to_db(peak.into()) as f32,
            height_db: to_db((peak / background.max(peak * 1e-12)).into()) as f32,
            energy,
            balance: (half - first + 0.5) / (last - first + 1.0),
            hz: correlation.clamp(-1.0, 1.0).acos() / TAU * self.rate_hz as f32,
        }
    }

    fn count(&mut self, impulse: Impulse) {
        self.count += 1;
        self.total_us += f64::from(impulse.length_us);
        self.longest_us = self.longest_us.max(impulse.length_us);
        self.highest_dbfs = self.highest_dbfs.max(impulse.peak_dbfs);
        if self.blocks.is_multiple_of(self.stride) {
            self.examples.push((self.blocks, impulse));
        }
    }

    pub(super) fn per_second(&self) -> f64 {
        (self.count + self.hidden) as f64 * self.rate_hz / self.samples.max(1) as f64
    }

    pub(super) fn counted(&self) -> u64 {
        self.count
    }

    pub(super) fn long_bursts(&self) -> u64 {
        self.long_bursts
    }

    pub(super) fn summary(&self, mains_hz: Option<f64>) -> Option<Impulses> {
        let examples: Vec<Impulse> = self.examples.iter().map(|&(_, impulse)| impulse).collect();
        let median = |of: fn(&Impulse) -> f32| f64::from(quantile(examples.iter().map(of), 0.5));
        (self.count > 0).then(|| Impulses {
            count: self.count,
            length_us: median(|impulse| impulse.length_us),
            longest_us: self.longest_us.into(),
            height_db: median(|impulse| impulse.height_db),
            peak_dbfs: median(|impulse| impulse.peak_dbfs),
            highest_dbfs: self.highest_dbfs.into(),
            time_share: self.total_us * 1e-6 * self.rate_hz / self.samples as f64,
            spells: None,
            kinds: sort_into_kinds(&examples, self.per_second(), mains_hz, self.rate_hz),
            examples: examples.clone(),
        })
    }
}
