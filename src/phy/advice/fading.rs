//! Noise that comes and goes faster than advice can follow it.
//!
//! Advice is a burst late. Where the SNR swings within a few bursts, as under an appliance's spells
//! on a slow profile, a mode that follows it is too fast when the noise comes and too slow when it
//! has gone. It is then better to hold one mode, with blocks interleaved over all of a burst, at
//! the SNR that the worst burst had on average. Both ways are replayed on the recent groups, and
//! the one that would have delivered more is taken.

use std::collections::VecDeque;

use super::prediction::Prediction;
use super::shortfall::SATURATED_RATE;
use crate::dsp::{from_db, to_db};
use crate::phy::event::{COLOURED_DB, mean_snr_db};
use crate::phy::plan::deep_seconds;
use crate::phy::{FrameReport, Plan, Profile};

/// The past that is replayed, in lengths of a deep group, and at most in groups.
const MEMORY_DEPTHS: f64 = 12.0;
const MAX_GROUPS: usize = 256;
/// A burst that is one deep group lasts at least this many times the usual one.
const WINDOW_DEPTHS: f64 = 1.1;
/// Deep groups that are shorter than this are too short to span a spell of noise.
const LEAST_DEPTH_S: f64 = 1.5;
/// A group survives a fall of the SNR by this much, since modes are chosen with some to spare.
const TOLERANCE_DB: f32 = 0.5;
/// What a deep group that failed would have supported is a guess, and taken to be this share of its rate at least.
const LEAST_SHARE: f32 = 0.95;
/// A mode stays held while that delivers this share of what following would seem to.
const KEPT_SHARE: f64 = 0.75;
/// Effective SNRs on such a line lie about this far under the SNR of its steady noise.
const USUAL_SHORTFALL_DB: f32 = 1.4;
/// The next burst may be a little worse than any so far.
const SPARE_DB: f32 = 0.1;
/// Smaller swings than this are left to the shortfall's spread.
const SWING_DB: f32 = 2.0;
/// A lost burst of such length is an outage. So where noise is coloured or follows the mains,
/// as that of appliances does, the mode is held this far under the best SNR until so many seconds have been seen.
const PROBATION: (f32, f64) = (3.3, 16.0);
/// After a pause this long, nothing is remembered.
const STALE_S: f64 = 20.0;

#[derive(Debug, Clone, Copy)]
struct Group {
    seconds: f64,
    /// Its effective SNR, and the one that advice which follows the line had to go by.
    snr_db: f32,
    advised_db: f32,
}

#[derive(Debug, Clone)]
pub(super) struct Fading {
    depth_s: f64,
    groups: VecDeque<Group>,
    last_s: f64,
    has_appliances: bool,
    held_db: Option<f32>,
}

/// Shannon's limit, to which a mode's rate is nearly proportional.
fn nats(snr_db: f32) -> f64 {
    from_db(snr_db).ln_1p().into()
}

/// The line with nothing that changes in time, and with this mean SNR.
pub(super) fn even(report: &FrameReport, snr_db: f32) -> FrameReport {
    let (mut line, rise_db) = (
        report.clone().without_impulses(),
        snr_db - report.mean_snr_db(),
    );
    line.snr_db.iter_mut().for_each(|db| *db += rise_db);
    (line.cycle, line.may_follow_mains) = (None, false);
    line
}

impl Fading {
    pub fn new(profile: &Profile) -> Self {
        Self {
            depth_s: deep_seconds(profile),
            groups: VecDeque::new(),
            last_s: 0.0,
            has_appliances: false,
            held_db: None,
        }
    }

    /// Takes in a frame, and the code rate that each of its groups supported.
    pub fn observe(&mut self, report: &FrameReport, rates: &[f32], profile: &Profile) {
        if self.depth_s < LEAST_DEPTH_S || report.measured_on.is_none() {
            return;
        }
        let effective_db = |plan: &Plan| {
            let prediction = Prediction::new(
                &even(report, report.mean_snr_db()),
                profile,
                plan.mapping.shape,
            );
            let least = if plan.group_blocks > 2 {
                LEAST_SHARE * plan.code_share()
            } else {
                0.0
            };
            let margin_for = |rate: f32| prediction.margin_for(profile, &plan.mapping, rate);
            // That guess must not put the line above its measured SNR, or a fall would go unheeded.
            let most_db = margin_for(least).max(0.0);
            // Where every bit is sure, any margin explains the rate, and only the measured SNR is known.
            let margins = rates.iter().map(|&rate| match rate < SATURATED_RATE {
                true => margin_for(rate).min(most_db),
                false => 0.0,
            });
            margins
                .map(|db| report.mean_snr_db() - db)
                .collect::<Vec<_>>()
        };
        self.add(
            report,
            &report.plan.as_ref().map(effective_db).unwrap_or_default(),
        );
    }

    fn add(&mut self, report: &FrameReport, snr_db: &[f32]) {
        if report.end_s - std::mem::replace(&mut self.last_s, report.end_s) > STALE_S {
            self.groups.clear();
        }
        self.has_appliances |= report.cycle.is_some() || report.noise_spread_db() > COLOURED_DB;
        let advised_db = self.groups.back().map(|last| last.snr_db);
        let groups = report.groups.iter().zip(snr_db);
        self.groups.extend(groups.map(|(group, &own_db)| Group {
            seconds: group.seconds,
            snr_db: own_db,
            advised_db: advised_db.unwrap_or(snr_db[0]),
        }));
        while self.groups.len() > MAX_GROUPS || self.seconds() > MEMORY_DEPTHS * self.depth_s {
            self.groups.pop_front();
        }
        let over_beat = (report.snr_db.iter().enumerate())
            .map(|(k, db)| db - to_db(report.mean_noise_scale(k)));
        self.held_db = self.choose(mean_snr_db(&over_beat.collect::<Vec<_>>()));
    }

    fn seconds(&self) -> f64 {
        self.groups.iter().map(|group| group.seconds).sum()
    }

    /// The least mean of [`nats`] over a deep group.
    fn worst_nats(&self) -> Option<f64> {
        let mean_from = |first: usize| {
            let (mut seconds, mut sum) = (0.0, 0.0);
            self.groups.range(first..).find_map(|group| {
                (seconds, sum) = (
                    seconds + group.seconds,
                    sum + group.seconds * nats(group.snr_db),
                );
                (seconds >= WINDOW_DEPTHS * self.depth_s).then(|| sum / seconds)
            })
        };
        (0..self.groups.len())
            .filter_map(mean_from)
            .reduce(f64::min)
    }

    /// The effective SNR to hold the mode at, if that is better than following the line.
    pub fn held_db(&self) -> Option<f32> {
        self.held_db
    }

    /// `snr_db` is the line's now.
    fn choose(&self, snr_db: f32) -> Option<f32> {
        let best_db = (self.groups.iter()).fold(snr_db - USUAL_SHORTFALL_DB, |best, group| {
            group.snr_db.max(best)
        });
        let worst = self.worst_nats();
        let worst_db = worst.map_or(f32::INFINITY, |worst| to_db(worst.exp_m1() as f32));
        if self.has_appliances && self.seconds() < PROBATION.1 {
            return Some(worst_db.min(best_db - PROBATION.0));
        }
        let survivors = (self.groups.iter()).filter(|x| x.snr_db > x.advised_db - TOLERANCE_DB);
        let followed: f64 = survivors.map(|x| x.seconds * nats(x.advised_db)).sum();
        // Deep groups hide the swings that they span, so a smaller one keeps the mode held.
        let is_better = match self.held_db {
            Some(_) => {
                best_db - worst_db > SWING_DB / 2.0
                    && worst? * self.seconds() > KEPT_SHARE * followed
            }
            None => best_db - worst_db > SWING_DB && worst? * self.seconds() > followed,
        };
        is_better.then_some(worst_db - SPARE_DB)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phy::event::GroupReport;

    /// The level held after 40 s of bursts of 3.5 s, where the SNR is `snr_db` of time.
    fn held_db(depth_s: f64, snr_db: impl Fn(f64) -> f32) -> Option<f32> {
        let mut fading = Fading {
            depth_s,
            ..Fading::new(&Profile::default())
        };
        for burst in 0..12 {
            let snrs_db: Vec<f32> = (0..7)
                .map(|n| snr_db(3.5 * f64::from(burst) + 0.5 * f64::from(n)))
                .collect();
            let group = |&db: &f32| GroupReport {
                seconds: 0.5,
                information: None,
                known_bits: 0,
                snr_db: [db; 2],
            };
            let report = FrameReport {
                end_s: 3.5 * f64::from(burst + 1),
                snr_db: vec![snrs_db[6]],
                groups: snrs_db.iter().map(group).collect(),
                ..FrameReport::default()
            };
            fading.add(&report, &snrs_db);
        }
        fading.held_db()
    }

    #[test]
    fn a_mode_is_held_only_where_deep_groups_can_span_the_spells() {
        let spells = |seconds: f64| if seconds % 4.0 < 1.0 { 7.0 } else { 12.0 };
        // A deep group of 2 s has half of its time at 7 dB, and the capacity of 9.6 dB.
        let held = held_db(1.8, spells);
        assert!(held.is_some_and(|db| (9.0..10.5).contains(&db)), "{held:?}");
        assert_eq!(held_db(0.32, spells), None);
        assert_eq!(held_db(1.8, |_| 12.0), None);
        assert_eq!(
            held_db(1.8, |seconds| if seconds < 30.0 { 5.0 } else { 20.0 }),
            None
        );
    }
}
