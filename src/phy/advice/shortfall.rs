//! The measured part of link adaptation: how far payloads fall short of what the steady line promises.
//!
//! Each group of blocks gives the mutual information that its LLRs really had. That tells the code
//! rate which would just have worked, and so the group's *shortfall*: the decibels of SNR that the
//! model of the steady line must give up to predict that rate. Impulses, whatever cancelling makes
//! of them, and faults that nothing models all end up there, with no block having to fail. The
//! next mode is fitted to the shortfalls' mean and spread, which fade as payloads go by.

use super::prediction::Prediction;
use crate::phy::event::GroupReport;
use crate::phy::{FrameReport, Plan, Profile, SymbolShape};

/// The code rate that our polar code reaches with LLRs of a given mutual information, at the
/// thresholds' share of failed blocks. Measured on flat lines from -10 to 40 dB.
const CODE_RATES: [(f32, f32); 10] = [
    (0.0, 0.0),
    (0.07, 0.051),
    (0.136, 0.103),
    (0.2, 0.162),
    (0.486, 0.425),
    (0.628, 0.571),
    (0.802, 0.763),
    (0.89, 0.857),
    (0.969, 0.949),
    (1.0, 0.97),
];
/// Above this rate nearly every bit is sure, which sets only an upper bound on the shortfall.
pub(super) const SATURATED_RATE: f32 = 0.955;
/// LLRs with more information than this show no trouble at all.
const FLAWLESS: f32 = 0.995;
/// A group that failed is taken to have missed its code rate by the first share, or by as much as
/// the impulses that were seen explain. By the second, if its mode rested on no measurement.
const MISSED_SHARE: (f32, f32) = (0.03, 0.09);
/// A group counts for less by a factor of e after this much later payload, or after so many
/// later groups if those are long.
const MEMORY_S: f64 = 2.0;
const MEMORY_GROUPS: f64 = 6.0;
/// All that was measured with another length of symbol counts as this much payload.
const INHERITED_S: f32 = 0.2;
/// An untried length of symbol is hoped to have half the shortfall, but at most this much less.
const MAX_OPTIMISM_DB: f32 = 0.5;
/// A shorter one is hoped to lose at least this share of it, since more of its symbols escape each
/// impulse. Under dense ringing, medium symbols fell short by a third less than long ones.
const SHORTER_RELIEF: f32 = 0.15;
/// One that was given up counts as untried again after this long.
const RETRIAL_S: f64 = 30.0;
/// A group that raises the measured SNR by this much has taught the receiver something. The second
/// figure is for cyclic noise, a new map of which moves it by up to 2 dB.
const LEARNT_DB: (f32, f32) = (1.0, 2.5);
/// A group that fails this far beyond the mean shortfall has met trouble of a new kind.
const ONSET_DB: f32 = 2.5;
/// After a pause this long, nothing is remembered.
const STALE_S: f64 = 10.0;
/// The spread that is expected among impulses until it has been measured, and the groups that this
/// guess is worth.
const IMPULSIVE_SPREAD: (f32, f32) = (0.6, 2.0);
/// Impulses that cost little on average also vary little: by a third of that, and this share of their cost.
const SPREAD_SHARE: f32 = 0.25;
/// The standard deviations that are kept in hand. Groups a little short of them are still saved by
/// cancelling and by long lists.
const DEVIATIONS: f32 = 1.7;
/// Trouble has passed once groups have fallen short by less than the first for as long as the second.
const CALM: (f32, f64) = (0.5, 0.5);
/// The mutual information of n bits scatters by chance, by this times the root of I (1 - I) / n.
/// The thresholds already allow for that.
const CHANCE: f32 = 1.8;

/// Where the noise follows the mains, each frame's map of it errs for all its groups alike: by the
/// first while less than the second has been measured, and then by the third. Measured on `cyclic`.
const MAP_ERROR: (f32, f32, f32) = (2.0, 1.0, 0.25);
/// After a step in the SNR of more than this, earlier shortfalls are off by about as much.
const STEP_DB: f32 = 3.0;
/// The least that one group's shortfall is taken to scatter by.
const LEAST_SCATTER_DB: f32 = 0.15;
/// Under such noise the steady part's estimate trades with the map by up to this, with no change in the line.
const TRADED_DB: f32 = 0.75;

/// Groups are uneven if their variance, times their length, exceeds this: 0.6 dB at 0.08 s.
const UNEVEN_DB2_S: f32 = 0.03;

/// Weighted sums over the groups.
#[derive(Debug, Clone, Default)]
pub(super) struct Shortfall {
    weight: f32,
    squared_weights: f32,
    sum_db: f32,
    /// The squares of the shortfalls, less what chance alone adds to them.
    squares: f32,
    calm_s: f64,
    last_s: f64,
    had_slots: bool,
    /// The latest payload's mean SNR.
    snr_db: f32,
    /// The latest payload's shape, and when each length of symbol was last given up.
    shape: Option<SymbolShape>,
    tried_s: [Option<f64>; 4],
}

fn code_rate(information: f32) -> f32 {
    let above = CODE_RATES.partition_point(|point| point.0 < information);
    let above = above.clamp(1, CODE_RATES.len() - 1);
    let (low, high) = (CODE_RATES[above - 1], CODE_RATES[above]);
    low.1 + (information - low.0) / (high.0 - low.0) * (high.1 - low.1)
}

impl Shortfall {
    /// Takes in the groups of a payload, and gives the code rate that each supported.
    pub fn observe(&mut self, report: &FrameReport, plan: &Plan, profile: &Profile) -> Vec<f32> {
        if report.end_s - self.last_s > STALE_S + plan.seconds(profile) {
            *self = Self::default();
        }
        self.last_s = report.end_s;
        self.change_shape(plan.mapping.shape);
        let has_slots = plan.mapping.slots().is_some();
        if std::mem::replace(&mut self.had_slots, has_slots) != has_slots {
            self.fade(0.0);
        }
        let steady = Prediction::steady(report, profile, plan.mapping.shape);
        let modelled = Prediction::new(report, profile, plan.mapping.shape);
        let margin_for = |rate: f32| steady.margin_for(profile, &plan.mapping, rate);
        let is_cyclic = report.cyclic_noise().is_some();
        // The report has the line as it was at the end, which may be after a step, or after learning.
        let snr_db = report.mean_snr_db();
        let since_db = |group: &GroupReport| {
            let db = snr_db - group.snr_db[1];
            if is_cyclic && db.abs() < TRADED_DB {
                0.0
            } else {
                db
            }
        };
        let count = report.groups.len() as f32;
        let information: Option<f32> = report.groups.iter().map(|x| x.information).sum();
        // Impulses cost fewer decibels of a lower SNR, and more of a higher one.
        let has_stepped = (std::mem::replace(&mut self.snr_db, snr_db) - snr_db).abs() > STEP_DB;
        if let Some(rate) = information.map(|sum| code_rate(sum / count))
            && (is_cyclic || has_stepped)
            && rate < SATURATED_RATE
        {
            let since_db = report.groups.iter().map(since_db).sum::<f32>() / count;
            let (young_db, young_s, usual_db) = MAP_ERROR;
            let shared_db = match has_stepped {
                true => STEP_DB,
                false if self.weight < young_s => young_db,
                false => usual_db,
            };
            self.recentre(margin_for(rate) - since_db, count, shared_db);
        }
        let mut rates = Vec::new();
        for group in &report.groups {
            let ([before_db, after_db], since_db) = (group.snr_db, since_db(group));
            let (db, chance_db) = match group.information {
                Some(information) if information > FLAWLESS => (0.0, 0.0),
                Some(information) => {
                    let scatter = CHANCE
                        * (information * (1.0 - information) / group.known_bits as f32).sqrt();
                    let rate = code_rate(information);
                    let db = margin_for(rate.min(SATURATED_RATE)) - since_db;
                    match rate < SATURATED_RATE {
                        true => (db, margin_for(rate - scatter) - since_db - db),
                        false => (db.min(self.mean_db()), 0.0),
                    }
                }
                None => {
                    let missed = if self.weight > 0.0 {
                        MISSED_SHARE.0
                    } else {
                        MISSED_SHARE.1
                    };
                    let rate = (1.0 - missed) * plan.code_share();
                    let rate = rate.min(modelled.supported_rate(profile, &plan.mapping, 0.0));
                    let db = margin_for(rate);
                    if db > self.mean_db() + ONSET_DB {
                        self.fade(0.0);
                    }
                    (db.max(self.mean_db()), 0.0)
                }
            };
            rates.push(steady.supported_rate(profile, &plan.mapping, db + since_db));
            if after_db
                > before_db
                    + if report.cycle.is_some() {
                        LEARNT_DB.1
                    } else {
                        LEARNT_DB.0
                    }
            {
                // This group was read before the receiver had learnt from it, and the earlier ones too.
                self.fade(0.0);
            } else {
                self.add(group, db, chance_db);
            }
        }
        rates
    }

    /// Moves the earlier groups' shortfalls to the line that the next mode will be fitted to, on
    /// which a frame's `count` groups had this `mean_db`. The move is the best linear estimate of a
    /// random effect that they share, whose standard deviation is `shared_db`.
    fn recentre(&mut self, mean_db: f32, count: f32, shared_db: f32) {
        if self.weight == 0.0 {
            return;
        }
        let shared = shared_db * shared_db;
        let own = (self.variance() + LEAST_SCATTER_DB.powi(2)) / count;
        let move_db = (mean_db - self.mean_db()) * shared / (shared + own);
        self.squares += move_db * (2.0 * self.sum_db + self.weight * move_db);
        self.sum_db += self.weight * move_db;
    }

    fn change_shape(&mut self, shape: SymbolShape) {
        let Some(old) = self
            .shape
            .replace(shape)
            .filter(|old| old.stretch() != shape.stretch())
        else {
            return;
        };
        self.tried_s[old.stretch().ilog2() as usize] = Some(self.last_s);
        self.fade((INHERITED_S / self.weight).min(1.0));
    }

    /// How much the shortfall is expected to change with another `shape`. One that has not been
    /// tried lately gets the benefit of the doubt, as in an optimistic bandit.
    pub fn change_db(&self, shape: SymbolShape) -> f32 {
        let tried_s = self.tried_s[shape.stretch().ilog2() as usize];
        match tried_s.is_some_and(|tried_s| self.last_s - tried_s < RETRIAL_S) {
            true => 0.0,
            false => {
                let db = self.expected_db(false).unwrap_or(0.0);
                let is_shorter = self.shape.is_some_and(|x| shape.stretch() < x.stretch());
                let relief_db = if is_shorter { SHORTER_RELIEF * db } else { 0.0 };
                -(db / 2.0).clamp(0.0, MAX_OPTIMISM_DB).max(relief_db)
            }
        }
    }

    fn fade(&mut self, keep: f32) {
        self.weight *= keep;
        self.squared_weights *= keep * keep;
        self.sum_db *= keep;
        self.squares *= keep;
    }

    fn add(&mut self, group: &GroupReport, db: f32, chance_db: f32) {
        let is_calm = group.information.is_some() && db < CALM.0 + 2.0 * chance_db;
        let was_calm = self.calm_s >= CALM.1;
        self.calm_s = if is_calm {
            self.calm_s + group.seconds
        } else {
            0.0
        };
        let has_calmed = self.calm_s >= CALM.1 && !was_calm && self.mean_db() > CALM.0;
        self.fade(match has_calmed {
            true => 0.0,
            false => (-(group.seconds / MEMORY_S).min(MEMORY_GROUPS.recip())).exp() as f32,
        });
        let weight = group.seconds as f32;
        self.weight += weight;
        self.squared_weights += weight * weight;
        self.sum_db += weight * db;
        self.squares += weight * (db * db - chance_db * chance_db);
    }

    fn mean_db(&self) -> f32 {
        self.sum_db / self.weight.max(f32::MIN_POSITIVE)
    }

    /// Whether the latest groups met nothing but steady noise.
    pub fn is_calm(&self) -> bool {
        self.calm_s >= CALM.1
    }

    /// Whether groups differ by so much that longer ones would bear a faster mode. Variance goes as
    /// one over a group's length, so the answer stays the same once they are longer.
    pub fn is_uneven(&self) -> bool {
        let group_s = self.squared_weights / self.weight;
        !self.is_calm()
            && self.weight > 2.0 * group_s
            && self.variance() * 2.0 * group_s > UNEVEN_DB2_S
    }

    fn variance(&self) -> f32 {
        (self.squares / self.weight - self.mean_db().powi(2)).max(0.0)
    }

    /// The shortfall that few groups will exceed, once any has been measured.
    pub fn expected_db(&self, is_impulsive: bool) -> Option<f32> {
        (self.weight > 0.0).then(|| {
            let groups = self.weight * self.weight / self.squared_weights;
            let (guess_db, worth) = IMPULSIVE_SPREAD;
            let guess_db = guess_db.min(SPREAD_SHARE * self.mean_db().max(0.0) + guess_db / 3.0);
            let guess = if is_impulsive {
                guess_db * guess_db
            } else {
                0.0
            };
            let variance = (groups * self.variance() + worth * guess) / (groups - 1.0 + worth);
            self.mean_db() + DEVIATIONS * variance.sqrt()
        })
    }
}
