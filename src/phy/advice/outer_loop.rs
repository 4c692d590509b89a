//! The outer loop of link adaptation: what was really delivered, whatever the measurements promised.
//!
//! It knows of no particular fault. Block errors move a margin, which slows the mode. A shape that
//! keeps failing is marked down, so that another gets its turn. Bursts that fail towards their end
//! are shortened. And all of that is forgotten slowly, so that what failed is tried again only
//! now and then.

use super::SHAPES;
use crate::phy::{FrameReport, SymbolShape};

/// The margin at first, and its limits.
const FIRST_MARGIN_DB: f32 = 0.2;
const MARGIN_DB: (f32, f32) = (-0.5, 24.0);
/// The share of failed blocks at which a faster code stops paying for its repeats.
const TARGET_FAILURES: f32 = 0.01;
/// How far the margin moves after a frame that failed whole.
const FAILURE_STEP_DB: f32 = 0.7;
/// Among impulses failures rise more gently with the rate, so the same share calls for a longer step.
const IMPULSIVE_STEPS: f32 = 2.0;
/// A margin is held for this long after a frame that failed by more than [`HELD_SHARE`]. Each
/// relapse multiplies the hold by the second figure, up to the third: the exponential back-off of
/// probing in adaptive auto rate fallback (AARF).
const HOLD_S: (f64, f64, f64) = (1.0, 4.0, 64.0);
const HELD_SHARE: f32 = 0.1;
/// While it is held, the margin stays this far above the one that failed.
const HELD_ABOVE_DB: f32 = 1.0;
/// Any more margin than is held fades with this time constant, while frames arrive whole.
const FADE_S: f64 = 1.5;
/// The share of such a step that is taken for the other shapes too, as most faults hit them all.
const SHARED_STEP: f32 = 0.75;
/// A frame is lost if this share of its blocks failed.
const LOST_SHARE: f32 = 0.7;
/// A frame with this many blocks, or this long, is a full trial of its mode.
const FULL_TRIAL: (f32, f32) = (8.0, 1.5);
/// A shape's delivery is averaged over this many full trials, and while it is not in use its
/// record fades with this time constant.
const DELIVERY_FRAMES: f32 = 4.0;
const FORGIVEN_S: f64 = 20.0;
/// Deliveries above this are the usual losses of a mode at its limit.
const USUAL_DELIVERY: f32 = 0.75;
/// Bursts start this short while the line is being learnt, and grow to this long while it is steady,
/// both against their usual length.
pub(super) const FIRST_BURST_SCALE: f64 = 0.35;
pub(super) const MAX_BURST_SCALE: f64 = 3.5;
/// A burst grows by its usual length for each this many seconds that the line has held.
const GROWTH_S: f64 = 2.9;
/// After a lost frame, bursts do not grow for this long.
const WARY_S: f64 = 20.0;
/// The line is still being learnt while advice rises by this much from frame to frame.
const STILL_RISING: f64 = 1.08;
/// So it is while one of the first payloads would have borne this many times its code rate. A mode
/// that has settled among impulses leaves up to 1.09.
const AMPLE_HEADROOM: f64 = 1.12;
const LEARNING_PAYLOADS: u32 = 6;
/// More failed blocks than this share are a change in the line, and not a mode at its limit.
const TROUBLE_SHARE: f32 = 0.3;
/// A whole frame lowers the margin by this many times the step that would hold failures at their
/// target: before any block has failed, and after.
const PROBE_STEPS: (f32, f32) = (4.0, 1.5);
/// A burst that loses its tail is cut to the share that arrived, kept within these.
const SHORTENING: (f64, f64) = (0.4, 0.7);
/// The least share of its length that a burst keeps, below which its head would outweigh it.
const LEAST_LENGTH: f64 = 0.1;
/// A whole frame lengthens a shortened burst by this share.
const REGROWTH: f64 = 0.1;

/// What the measurements say of the mode that a frame was sent in.
#[derive(Clone, Copy)]
pub(super) struct Verdict {
    /// The line had become much too poor for it.
    pub is_explained: bool,
    /// It had SNR to spare, as a small frame has, and so proves nothing about the limit.
    pub is_easy: bool,
    pub is_impulsive: bool,
    pub seconds: f64,
}

#[derive(Debug, Clone, Copy)]
struct Record {
    margin_db: f32,
    /// The margin with which a frame last failed.
    failed_db: f32,
    /// The share of blocks that arrived.
    delivery: f32,
}

#[derive(Debug, Clone)]
pub(super) struct OuterLoop {
    records: [Record; SHAPES.len()],
    /// Frames in a row with no failed block, and frames in a row that were lost.
    clean_frames: u32,
    lost_frames: u32,
    /// When a frame last failed, and how long the margin is held after that.
    failed_s: f64,
    hold_s: f64,
    /// Payloads since the last lost one.
    since_lost: u32,
    /// Until a block has failed, the margin comes down quickly.
    has_failed: bool,
    /// When the line last changed, and the latest frame's end.
    steady_since_s: Option<f64>,
    wary_until_s: f64,
    now_s: f64,
    is_learning: bool,
    payloads: u32,
    /// The share of their length that bursts keep, while they fail towards their ends.
    shortening: f64,
}

impl Default for OuterLoop {
    fn default() -> Self {
        let record = Record {
            margin_db: FIRST_MARGIN_DB,
            failed_db: FIRST_MARGIN_DB,
            delivery: 1.0,
        };
        Self {
            records: [record; SHAPES.len()],
            clean_frames: 0,
            lost_frames: 0,
            failed_s: f64::NEG_INFINITY,
            hold_s: HOLD_S.0,
            since_lost: u32::MAX,
            has_failed: false,
            steady_since_s: None,
            wary_until_s: 0.0,
            now_s: 0.0,
            is_learning: true,
            payloads: 0,
            shortening: 1.0,
        }
    }
}

fn index(shape: SymbolShape) -> usize {
    SHAPES.iter().position(|known| *known == shape).unwrap_or(0)
}

impl OuterLoop {
    pub fn margin_db(&self, shape: SymbolShape) -> f32 {
        self.records[index(shape)].margin_db
    }

    pub fn add_margin(&mut self, extra_db: f32) {
        self.records
            .iter_mut()
            .for_each(|record| record.margin_db += extra_db);
    }

    /// The share of what a shape promises that it is believed to deliver.
    pub fn trust(&self, shape: SymbolShape) -> f64 {
        f64::from(self.records[index(shape)].delivery / USUAL_DELIVERY).min(1.0)
    }

    /// The payloads in a row that were lost for no reason that the measurements show.
    pub fn lost_frames(&self) -> u32 {
        self.lost_frames
    }

    /// The time since the first payload, or since the line last changed.
    pub fn steady_s(&self) -> f64 {
        self.steady_since_s
            .map_or(0.0, |since_s| self.now_s - since_s)
    }

    /// How many times their usual length bursts should last.
    pub fn burst_scale(&self) -> f64 {
        let scale = match self.is_learning {
            true => FIRST_BURST_SCALE,
            false if self.now_s < self.wary_until_s => 1.0,
            false => (self.steady_s() / GROWTH_S).clamp(1.0, MAX_BURST_SCALE),
        };
        scale * self.shortening
    }

    /// Notes whether the first sounding showed anything that payloads will teach the receiver to undo.
    pub fn expect_learning(&mut self, is_expected: bool) {
        self.is_learning = is_expected;
    }

    /// Notes that the advice after a payload is `ratio` times as fast as the one before, and that
    /// the payload would have borne `headroom` times its code rate.
    pub fn note_rise(&mut self, ratio: f64, headroom: f64) {
        self.payloads = self.payloads.saturating_add(1);
        let is_far_from_limit = headroom > AMPLE_HEADROOM && self.payloads <= LEARNING_PAYLOADS;
        self.is_learning &= ratio > STILL_RISING || self.since_lost == 0;
        self.is_learning |= is_far_from_limit;
    }

    pub fn observe(&mut self, report: &FrameReport, shape: SymbolShape, verdict: Verdict) {
        let failed = (report.failed_blocks + report.combined_blocks) as f32 / report.blocks as f32;
        let weight = (report.blocks as f32 / FULL_TRIAL.0)
            .max(verdict.seconds as f32 / FULL_TRIAL.1)
            .min(1.0);
        let is_lost = failed > LOST_SHARE;
        let forgiven = (-(report.end_s - self.now_s).max(0.0) / FORGIVEN_S).exp() as f32;
        self.records
            .iter_mut()
            .for_each(|record| record.delivery = 1.0 - (1.0 - record.delivery) * forgiven);
        self.now_s = report.end_s;
        self.steady_since_s
            .get_or_insert(report.end_s - verdict.seconds);
        if failed > TROUBLE_SHARE && report.blocks > 2 && !self.is_learning {
            (self.steady_since_s, self.wary_until_s) = (Some(report.end_s), report.end_s + WARY_S);
        }
        self.fit_bursts(report, weight);

        // A fall of the SNR, or a cut, excuses one loss. When another follows soon, the
        // measurements are missing something.
        let is_excused = (verdict.is_explained || report.slipped) && self.since_lost > 2;
        self.since_lost = if failed > TROUBLE_SHARE {
            0
        } else {
            self.since_lost.saturating_add(1)
        };
        if failed > HELD_SHARE && !is_excused {
            self.hold_margins();
        }
        self.clean_frames = if failed > 0.0 {
            0
        } else {
            self.clean_frames + 1
        };
        let record = &mut self.records[index(shape)];
        let step_db = if is_excused && failed > 0.0 {
            0.0
        } else if failed > 0.0 {
            FAILURE_STEP_DB
                * if verdict.is_impulsive {
                    IMPULSIVE_STEPS
                } else {
                    1.0
                }
                * (failed - TARGET_FAILURES)
                * 2f32.powi(self.lost_frames.min(4) as i32)
        } else {
            // A margin well above the usual is probably left from trouble that has passed.
            let held_db = match self.now_s < self.failed_s + self.hold_s {
                true => record.failed_db + HELD_ABOVE_DB,
                false => FIRST_MARGIN_DB,
            };
            let faded = 1.0 - (-verdict.seconds / (FADE_S * self.hold_s.sqrt())).exp() as f32;
            let stale_db = faded * (record.margin_db - held_db).max(0.0) / weight;
            let probe_db = FAILURE_STEP_DB
                * TARGET_FAILURES
                * if self.has_failed {
                    PROBE_STEPS.1
                } else {
                    PROBE_STEPS.0
                };
            -stale_db - if verdict.is_easy { 0.0 } else { probe_db }
        };
        if !(is_excused && failed > 0.0) {
            record.delivery += (1.0 - failed - record.delivery) * weight / DELIVERY_FRAMES;
        }
        self.has_failed |= step_db > 0.0;
        self.lost_frames = if is_lost && step_db > 0.0 {
            self.lost_frames + 1
        } else {
            0
        };
        for (other, record) in SHAPES.iter().zip(&mut self.records) {
            let share = if other.stretch() == shape.stretch() && other.repeats() == shape.repeats()
            {
                1.0
            } else {
                SHARED_STEP
            };
            record.margin_db =
                (record.margin_db + share * weight * step_db).clamp(MARGIN_DB.0, MARGIN_DB.1);
        }
    }

    /// Remembers the margins that have just failed, for longer if that is a relapse.
    fn hold_margins(&mut self) {
        let (first_s, growth, longest_s) = HOLD_S;
        if self.now_s - self.failed_s > 2.0 * self.hold_s + FORGIVEN_S {
            self.hold_s = first_s;
        } else if self.now_s > self.failed_s + self.hold_s && self.clean_frames > 0 {
            self.hold_s = (growth * self.hold_s).min(longest_s);
        }
        self.failed_s = self.now_s;
        (self.records.iter_mut()).for_each(|record| record.failed_db = record.margin_db);
    }

    /// Shortens bursts when one loses its tail for the second time lately, and lets them back slowly.
    fn fit_bursts(&mut self, report: &FrameReport, weight: f32) {
        let tail = report.blocks - report.blocks_before_failure;
        let has_lost_tail = report.blocks_before_failure > 0
            && 3 * tail > report.blocks
            && 10 * report.failed_blocks >= 9 * tail;
        if has_lost_tail && self.since_lost <= 2 {
            let kept = report.blocks_before_failure as f64 / report.blocks as f64;
            self.shortening =
                (self.shortening * kept.clamp(SHORTENING.0, SHORTENING.1)).max(LEAST_LENGTH);
        } else if report.failed_blocks * 10 <= report.blocks {
            self.shortening = (self.shortening * (1.0 + REGROWTH * f64::from(weight))).min(1.0);
        }
    }
}
