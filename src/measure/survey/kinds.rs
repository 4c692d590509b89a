//! Sorts impulses into a few kinds: those that follow the mains, and the rest by length and
//! strength. A line file can then make the like.

use super::parts::MEDIAN_POWER;
use super::{Impulse, ImpulseKind};
use crate::measure::stats::{quantile, to_db};

/// Longer impulses spoil a good part of a symbol, which sets them apart.
pub(in crate::measure) const LONG_US: f32 = 150.0;
/// The balance of an exponential decay is 0.22, and that of a steady burst 0.5.
const DECAYING_BALANCE: f32 = 0.38;
/// How far an impulse may miss its place in the next cycle: 1% of one.
const JITTER_CYCLES: f64 = 0.01;
/// Two spikes within this many samples of each other may have been counted as one impulse.
const PAIRING_SAMPLES: f64 = 12.0;
/// Stray impulses of one length make up to this many kinds, of no fewer examples than this.
const STRENGTHS: usize = 4;
const LEAST_EXAMPLES: usize = 12;
/// An impulse shorter than this is a single sample.
const SPIKE_SAMPLES: f32 = 1.5;

/// `examples` are in order of time, and stand for `per_second` impulses.
pub(super) fn sort_into_kinds(
    examples: &[Impulse],
    per_second: f64,
    mains_hz: Option<f64>,
    rate_hz: f64,
) -> Vec<ImpulseKind> {
    let sample_us = (1e6 / rate_hz) as f32;
    let (mut in_step, mut strays) = (Vec::new(), [Vec::new(), Vec::new(), Vec::new()]);
    for impulse in examples {
        match impulse.length_us {
            _ if mains_hz.is_some_and(|hz| recurs(impulse, examples, hz)) => in_step.push(impulse),
            us if us < SPIKE_SAMPLES * sample_us => strays[0].push(impulse),
            ..LONG_US => strays[1].push(impulse),
            _ => strays[2].push(impulse),
        }
    }
    // Spikes that come close together look like longer impulses, and are no kind of their own.
    let paired_share = PAIRING_SAMPLES * per_second / rate_hz;
    if (strays[1].len() as f64) < paired_share * strays[0].len() as f64 {
        strays[1].clear();
    }
    let sorted = in_step.len() + strays.iter().map(Vec::len).sum::<usize>();
    let kind = |members: &[&Impulse], in_step: bool| {
        let at = |share, of: fn(&Impulse) -> f32| quantile(members.iter().map(|m| of(m)), share);
        let length_us = at(0.5, |member| member.length_us);
        let rings =
            length_us > SPIKE_SAMPLES * sample_us && at(0.5, |m| m.balance) < DECAYING_BALANCE;
        ImpulseKind {
            per_second: per_second * members.len() as f64 / sorted as f64,
            in_step,
            length_us: length_us.into(),
            level_dbfs: to_db((at(0.5, |member| member.energy) * sample_us / length_us).into()),
            ringing_hz: rings.then(|| [0.05, 0.95].map(|share| at(share, |m| m.hz).into())),
        }
    };
    let mut kinds = Vec::from_iter((!in_step.is_empty()).then(|| kind(&in_step, true)));
    let [spikes, longer @ ..] = &mut strays;
    if !spikes.is_empty() {
        // A single sample of noise varies in strength by itself, and its median is under its mean.
        let mut spikes = kind(spikes, false);
        spikes.level_dbfs -= to_db(MEDIAN_POWER.into());
        kinds.push(spikes);
    }
    for group in longer {
        group.sort_by(|a, b| a.energy.total_cmp(&b.energy));
        let parts = (group.len() / LEAST_EXAMPLES).clamp(1, STRENGTHS);
        let size = group.len().div_ceil(parts).max(1);
        kinds.extend(group.chunks(size).map(|members| kind(members, false)));
    }
    kinds
}

/// Whether the like of `impulse` comes in both of the two cycles after it, or of those before.
fn recurs(impulse: &Impulse, all: &[Impulse], mains_hz: f64) -> bool {
    let comes_after = |cycles: f64| {
        let time = |margin: f64| impulse.at_seconds + (cycles + margin) / mains_hz;
        let first = all.partition_point(|other| other.at_seconds < time(-JITTER_CYCLES));
        (all[first..].iter())
            .take_while(|other| other.at_seconds <= time(JITTER_CYCLES))
            .any(|other| (0.25..4.0).contains(&(other.energy / impulse.energy)))
    };
    (comes_after(1.0) && comes_after(2.0)) || (comes_after(-1.0) && comes_after(-2.0))
}
