//! Link adaptation: the receiving end's choice of how it should be sent to.
//!
//! The inner loop predicts what each mode would deliver on the line that the latest frame showed
//! ([`prediction`], [`choice`], [`shapes`]), so the rate comes down within one frame. The mutual
//! information of decoded blocks corrects that prediction ([`shortfall`], [`fading`]), and sets a floor
//! under it ([`proven`]). The
//! [`outer_loop`] answers whatever still makes blocks fail.

mod backoff;
mod burst;
mod choice;
mod doubt;
mod fading;
mod head;
mod outer_loop;
mod prediction;
mod proven;
mod recent;
mod shapes;
mod shortfall;

use super::{
    FULL_BLOCK_BITS, Format, FrameReport, LoadingOptions, Mechanism, Mode, Plan, Profile,
    Robustness, SymbolShape,
};
use crate::loading::CodeRate;
use fading::Fading;
use outer_loop::{OuterLoop, Verdict};
use prediction::Prediction;
use recent::Recent;
use shortfall::Shortfall;

/// Another length of symbol must promise this much more, since that rests on a rougher prediction.
const WORTH_A_NEW_LENGTH: f64 = 1.025;
/// The shapes to choose from. Version 1 is advised only the first two.
const SHAPES: [SymbolShape; 6] = [
    SymbolShape::LONG,
    SymbolShape::SHORT,
    SymbolShape::LEAN,
    SymbolShape::MEDIUM,
    SymbolShape::GUARDED,
    SymbolShape::SPREAD,
];
/// A mode that would now be advised with this much less SNR had no chance, and one that would be
/// with this much more had an easy time.
const EXPLAINED_DB: f32 = 0.7;
const EASY_DB: f32 = 1.0;
/// A payload's measurements outweigh a sounding's for this long.
const FRESH_S: f64 = 1.0;
/// A block of n coded bits lies this many decibels, over the root of n, further from capacity than an
/// endless one: the normal approximation of finite-length coding.
const SHORT_BLOCK_DB: f32 = 40.0;

/// How the far end should send.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Advice {
    /// For payloads.
    pub mode: Mode,
    /// For heads.
    pub robustness: Robustness,
}

/// Turns one sender's frame reports into advice for that sender.
#[derive(Debug, Clone)]
#[doc(alias("link adaptation", "AMC", "rate control"))]
pub struct Advisor {
    profile: Profile,
    options: LoadingOptions,
    format: Format,
    outer_loop: OuterLoop,
    recent: Recent,
    shortfall: Shortfall,
    fading: Fading,
    /// How strongly the head that brings the advice is likely to be protected.
    advice_robustness: Robustness,
    /// The payloads that had noise which follows the mains, and no time to give slots in.
    unanchored: usize,
    /// The code rate that the latest frame has shown the advised mode to support.
    proven_rate: Option<CodeRate>,
    advice: Option<Advice>,
    /// The line as the last sounding or payload showed it, with the harshest recent impulses.
    line: Option<FrameReport>,
}

/// How payloads in one shape of symbol have fared.
#[derive(Clone, Copy)]
struct Measured {
    shape: SymbolShape,
    /// The coded bits of the tone map, and its loaded carriers.
    bits: f64,
    carriers: usize,
    /// The margins with which the prediction foretells the rate that they support: without the
    /// impulses that were seen, and with them.
    shortfall_db: f32,
    correction_db: f32,
}

impl Advisor {
    /// An advisor that has heard nothing yet.
    pub fn new(profile: &Profile, options: LoadingOptions) -> Self {
        Self {
            profile: profile.clone(),
            options,
            format: Format::V1,
            outer_loop: OuterLoop::default(),
            recent: Recent::default(),
            shortfall: Shortfall::default(),
            fading: Fading::new(profile),
            advice_robustness: Robustness::MIN,
            unanchored: 0,
            proven_rate: None,
            advice: None,
            line: None,
        }
    }

    /// Sets the newest format that the sender knows. Until this is called, that is version 1.
    pub fn set_format(&mut self, format: Format) {
        self.format = format;
    }

    /// The advice, once any frame has been observed.
    pub fn advice(&self) -> Option<Advice> {
        self.advice.clone()
    }

    /// Takes in what a frame of the sender's showed.
    pub fn observe(&mut self, report: &FrameReport) {
        if report.snr_db.len() != self.profile.carriers()
            || report.level_db.len() != self.profile.carriers()
        {
            return;
        }
        let shrunk = (self.format > Format::V1).then(|| doubt::shrunk(report));
        let report = shrunk.as_ref().unwrap_or(report);
        let mut headroom = 1.0;
        if self.options.without.keeps(Mechanism::OuterLoop) {
            let mut rates = Vec::new();
            if let Some(plan) = &report.plan {
                rates = self.shortfall.observe(report, plan, &self.profile);
                let least = rates.iter().copied().reduce(f32::min);
                headroom = least.map_or(1.0, |rate| f64::from(rate / plan.code_share()));
            }
            self.fading.observe(report, &rates, &self.profile);
            report.plan.iter().for_each(|plan| self.judge(report, plan));
            self.proven_rate = self.advice.as_ref().and_then(|Advice { mode, .. }| {
                proven::rate(
                    report,
                    &rates,
                    mode,
                    self.outer_loop.margin_db(mode.shape()),
                )
            });
        }
        let in_use = self
            .advice
            .take()
            .filter(|_| self.line.is_some())
            .map(|advice| advice.mode);
        // A head alone is too short, and too rough, to overrule a sounding or a payload. So is a
        // sounding, which sees only a few beats, on a line that follows the mains.
        let is_fresh = |line: &FrameReport| {
            line.cycle.is_some() && line.plan.is_some() && report.end_s - line.end_s < FRESH_S
        };
        let is_outweighed = report.plan.is_none() && self.line.as_ref().is_some_and(is_fresh);
        let is_telling = report.measured_on.is_some() && !is_outweighed;
        if is_telling {
            // What payloads fell short by before they could have slots says nothing of those with
            // slots. But a failure must never lead to a faster mode.
            let awaited_slots = self.line.as_ref().is_some_and(burst::awaits_slots);
            let has_anchor = report.cycle.as_ref().is_some_and(|x| x.anchor.is_some());
            if awaited_slots
                && has_anchor
                && report.failed_blocks == 0
                && self.unanchored <= burst::STAMPED_FRAMES
            {
                self.shortfall = Shortfall::default();
            }
            let mut line = self.recent.harshest(report);
            if report.plan.is_some() && self.shortfall.is_calm() {
                line = line.without_impulses();
            }
            self.line = Some(line);
        }
        let line = self
            .line
            .as_ref()
            .filter(|_| is_telling || is_outweighed)
            .unwrap_or(report);
        let mut mode = match &in_use {
            Some(in_use) if !is_telling => in_use.clone(),
            _ if let Some(held_db) = self.fading.held_db() => {
                self.hold(line, in_use.as_ref(), held_db)
            }
            _ => self.choose(line, in_use.as_ref()),
        };
        let (robustness, line) = (self.robustness(line), line.clone());
        self.advice_robustness = robustness;
        self.pace(&mut mode, in_use.as_ref(), (report, headroom), &line);
        if report.blocks > 0 {
            tracing::trace!(
                "GMI {:.3?} at the code rate {:.3}; a shortfall of {:.2?} dB is expected",
                report
                    .groups
                    .iter()
                    .map(|x| x.information.unwrap_or(f32::NAN))
                    .collect::<Vec<_>>(),
                report.plan.as_ref().map_or(0.0, Plan::code_share),
                self.measured(&line).map_or(f32::NAN, |x| x.shortfall_db),
            );
            tracing::debug!(
                "{:.3} s: {} of {} blocks failed at {:.1} dB; advising {mode}, with {:.1} dB to spare",
                report.end_s,
                report.failed_blocks,
                report.blocks,
                report.band_snr_db(),
                self.outer_loop.margin_db(mode.shape())
            );
        }
        self.advice = Some(Advice { mode, robustness });
    }

    /// The mode that would be advised with `extra_db` more to spare.
    pub(crate) fn mode_with_margin(mut self, extra_db: f32) -> Option<Mode> {
        self.outer_loop.add_margin(extra_db);
        Some(self.choose(self.line.as_ref()?, None))
    }

    fn margin_db(&self, shape: SymbolShape, coded_bits: usize) -> f32 {
        // The thresholds are those of a full block. The gap grows as one over the root of the length.
        self.outer_loop.margin_db(shape)
            + SHORT_BLOCK_DB
                * ((coded_bits as f32).sqrt().recip() - (FULL_BLOCK_BITS as f32).sqrt().recip())
    }

    fn block_bits(&self) -> usize {
        self.options
            .code_length
            .map_or(FULL_BLOCK_BITS, |length| length.bits())
    }

    /// Tells the outer loop what became of a payload, and what the measurements make of that.
    fn judge(&mut self, report: &FrameReport, plan: &Plan) {
        if report.blocks == 0 {
            return;
        }
        let (shape, rate) = (plan.mapping.shape, plan.code_share());
        let (prediction, margin_db) = (
            Prediction::new(report, &self.profile, shape),
            self.margin_db(shape, self.block_bits()),
        );
        let bears = |extra_db: f32| {
            prediction.supported_rate(&self.profile, &plan.mapping, margin_db + extra_db) >= rate
        };
        let correction_db = self.measured(report).map_or(0.0, |x| x.correction_db);
        let verdict = Verdict {
            is_explained: !bears(correction_db - EXPLAINED_DB),
            is_easy: bears(correction_db + EASY_DB),
            is_impulsive: prediction.is_impulsive(),
            seconds: plan.seconds(&self.profile),
        };
        self.outer_loop.observe(report, shape, verdict);
    }

    /// What payloads have shown of a `line`, if it is a payload's.
    fn measured(&self, line: &FrameReport) -> Option<Measured> {
        let (profile, mapping) = (&self.profile, &line.plan.as_ref()?.mapping);
        let prediction = Prediction::new(line, profile, mapping.shape);
        let is_impulsive = prediction.is_impulsive() && !self.shortfall.is_calm();
        let shortfall_db = self.shortfall.expected_db(is_impulsive)?;
        let steady = Prediction::steady(line, profile, mapping.shape);
        let rate = steady.supported_rate(profile, mapping, shortfall_db);
        Some(Measured {
            shape: mapping.shape,
            bits: mapping.bits(),
            carriers: mapping.tone_map.loaded(),
            shortfall_db,
            // Where every bit is sure, no margin changes the rate.
            correction_db: match rate < shortfall::SATURATED_RATE {
                true => prediction.margin_for(profile, mapping, rate),
                false => shortfall_db.max(0.0),
            },
        })
    }
}
