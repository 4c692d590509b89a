//! The receiving end's choice of how it should be sent to.
//!
//! The choice is predicted from the latest frame's steady noise and the harshest recent impulses,
//! so it comes down within one frame. An outer loop on the block errors moves a margin, which takes
//! up whatever the prediction does not model.

mod choice;
mod recent;

use super::section::head_mapping;
use super::{
    FULL_BLOCK_BITS, Format, FrameReport, LoadingOptions, Mechanism, Mode, Profile, Robustness,
    SymbolShape,
};
use crate::loading::CodeRate;
use choice::Outlook;
use recent::Recent;

/// The margin at first, when only a sounding has been seen, and its limits.
const FIRST_MARGIN_DB: f32 = 0.5;
const MARGIN_DB: (f32, f32) = (-1.5, 12.0);
/// The share of failed blocks at which a faster code stops paying for its repeats.
const TARGET_FAILURES: f32 = 0.025;
/// How far the margin moves after a frame that failed whole.
const FAILURE_STEP_DB: f32 = 1.2;
/// A new mode must promise this much more than the one in use, since each change costs control
/// bytes and the chance to combine repeats.
const WORTH_A_CHANGE: f64 = 1.006;
/// The same for a change of shape, which rests on a rougher prediction.
const WORTH_A_NEW_SHAPE: f64 = 1.03;
/// The share of a promised gain that is taken at once among impulses. From a third to a half
/// measures alike; taking all of it loses more whole bursts.
const CLIMB_SHARE: f32 = 0.5;
/// A lost head loses a whole frame, so it gets this much SNR to spare.
const HEAD_MARGIN_DB: f32 = 5.0;
const SHAPES: [SymbolShape; 2] = [SymbolShape::LONG, SymbolShape::SHORT];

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
pub struct Advisor {
    profile: Profile,
    options: LoadingOptions,
    format: Format,
    /// One for each of [`SHAPES`].
    margins_db: [f32; 2],
    /// Frames in a row with no failed block.
    clean_frames: u32,
    /// Frames in a row that failed nearly whole. Each doubles the next step.
    lost_frames: u32,
    /// Until a block has failed, the margin comes down quickly.
    has_failed: bool,
    recent: Recent,
    advice: Option<Advice>,
    /// The line as the last sounding or payload showed it.
    outlooks: Option<[Outlook; 2]>,
}

impl Advisor {
    /// An advisor that has heard nothing yet.
    pub fn new(profile: &Profile, options: LoadingOptions) -> Self {
        Self {
            profile: profile.clone(),
            options,
            format: Format::V1,
            margins_db: [FIRST_MARGIN_DB; 2],
            clean_frames: 0,
            lost_frames: 0,
            has_failed: false,
            recent: Recent::default(),
            advice: None,
            outlooks: None,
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
        let mut outlooks = SHAPES.map(|shape| Outlook::new(report, shape));
        if self.options.without.keeps(Mechanism::OuterLoop) {
            self.adjust_margin(report, &outlooks);
        }
        let has_improved = self.recent.is_step_up(report);
        if report.measured_on.is_some() {
            let harshest = self.recent.harshest(report);
            outlooks = SHAPES.map(|shape| Outlook::new(&harshest, shape));
        }
        let mode = match self.advice.take() {
            // A head alone is too short, and too rough, to overrule a sounding or a payload.
            Some(advice) if self.outlooks.is_some() && report.measured_on.is_none() => advice.mode,
            before => {
                let before = before.filter(|_| self.outlooks.is_some());
                let in_use = before.map(|advice| advice.mode);
                let chosen = self.choose(&outlooks, in_use.clone());
                match in_use {
                    Some(in_use) if !has_improved => self.climb(&in_use, chosen),
                    _ => chosen,
                }
            }
        };
        if report.blocks > 0 {
            tracing::debug!(
                "{:.3} s: {} of {} blocks failed at {:.1} dB; advising {mode}",
                report.end_s,
                report.failed_blocks,
                report.blocks,
                report.band_snr_db()
            );
        }
        let head_rate =
            outlooks[1].supported_rate(&self.profile, &head_mapping(&self.profile), HEAD_MARGIN_DB);
        let robustness = Robustness::new((0.5 / head_rate).log2().ceil() as u8);
        self.advice = Some(Advice { mode, robustness });
        if report.measured_on.is_some() {
            self.outlooks = Some(outlooks);
        }
    }

    /// The mode that would be advised with `extra_db` more to spare.
    pub(crate) fn mode_with_margin(mut self, extra_db: f32) -> Option<Mode> {
        self.margins_db = self.margins_db.map(|margin_db| margin_db + extra_db);
        Some(self.choose(self.outlooks.as_ref()?, None))
    }

    fn margin_db(&self, shape: usize) -> f32 {
        // The thresholds are those of a full block. The gap grows as one over the root of the length.
        let length = self
            .options
            .code_length
            .map_or(FULL_BLOCK_BITS, |length| length.bits());
        self.margins_db[shape]
            + 40.0 * ((length as f32).sqrt().recip() - (FULL_BLOCK_BITS as f32).sqrt().recip())
    }

    fn choose(&self, outlooks: &[Outlook; 2], in_use: Option<Mode>) -> Mode {
        let mut choices = Vec::new();
        for (index, (outlook, shape)) in outlooks.iter().zip(SHAPES).enumerate() {
            if self.options.shape.is_some_and(|wanted| wanted != shape) {
                continue;
            }
            let (mode, worth) = outlook.best(&self.profile, &self.options, self.margin_db(index));
            let Some(in_use) = in_use.as_ref().filter(|mode| mode.shape() == shape) else {
                choices.push((mode, worth / WORTH_A_NEW_SHAPE));
                continue;
            };
            choices.push((mode, worth / WORTH_A_CHANGE));
            let (rerated, worth) = outlook.rate_mapping(
                &self.profile,
                in_use.mapping.clone(),
                &self.options,
                self.margin_db(index),
            );
            if rerated.code_rate >= in_use.code_rate && rerated.is_deep == in_use.is_deep {
                choices.push((
                    in_use.clone(),
                    worth * f64::from(in_use.code_rate.share() / rerated.code_rate.share()),
                ));
            }
            choices.push((rerated, worth / WORTH_A_CHANGE.sqrt()));
        }
        choices
            .into_iter()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .expect("one shape is always allowed")
            .0
    }

    /// Among impulses, goes only part of the way up from `in_use` to `chosen`. The slower mode's
    /// sure decisions cancel them better than the faster one's will, so not all of a gain is real.
    fn climb(&self, in_use: &Mode, mut chosen: Mode) -> Mode {
        let gain = 1.0 - in_use.rate_bps(&self.profile) / chosen.rate_bps(&self.profile);
        if chosen.is_deep && gain > 0.0 && self.options.code_rate.is_none() {
            let kept = 1.0 - (1.0 - CLIMB_SHARE) * gain as f32;
            chosen.code_rate = CodeRate::at_most(kept * chosen.code_rate.share());
        }
        chosen
    }

    fn adjust_margin(&mut self, report: &FrameReport, outlooks: &[Outlook; 2]) {
        let Some(plan) = report.plan.as_ref().filter(|_| !report.slipped) else {
            return;
        };
        let Some(shape) = SHAPES.iter().position(|&shape| shape == plan.mapping.shape) else {
            return;
        };
        let failed = (report.failed_blocks + report.combined_blocks) as f32 / report.blocks as f32;
        // A frame of a few blocks says less than a full one.
        let weight = (report.blocks as f32 / 8.0).min(1.0);
        let rate = plan.payload_bits() as f32 / plan.coded_bits as f32;
        self.clean_frames = if failed > 0.0 {
            0
        } else {
            self.clean_frames + 1
        };
        let bears = |margin_db: f32| {
            outlooks[shape].supported_rate(
                &self.profile,
                &plan.mapping,
                self.margin_db(shape) + margin_db,
            ) >= rate
        };
        let step_db = if failed > 0.0 {
            // Where the measurements already say that the line got worse, the margin is not at fault.
            if bears(-2.0) {
                FAILURE_STEP_DB
                    * (failed - TARGET_FAILURES)
                    * 2f32.powi(self.lost_frames.min(3) as i32)
            } else {
                0.0
            }
        } else {
            // A margin well above the usual is probably left from trouble that has passed.
            let stale_db = 0.03
                * self.clean_frames.clamp(2, 8).saturating_sub(2) as f32
                * (self.margins_db[shape] - FIRST_MARGIN_DB).max(0.0);
            let probe_db =
                FAILURE_STEP_DB * TARGET_FAILURES * if self.has_failed { 1.0 } else { 4.0 };
            // A frame sent with SNR to spare, such as a small one, proves nothing about the limit.
            -stale_db - if bears(1.0) { 0.0 } else { probe_db }
        };
        self.has_failed |= step_db > 0.0;
        self.lost_frames = if failed > 0.7 && step_db > 0.0 {
            self.lost_frames + 1
        } else {
            0
        };
        self.margins_db[shape] =
            (self.margins_db[shape] + weight * step_db).clamp(MARGIN_DB.0, MARGIN_DB.1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::modulation::Constellation;

    #[test]
    fn only_a_rise_among_impulses_is_taken_in_steps() {
        let profile = Profile::default();
        let advisor = Advisor::new(&profile, LoadingOptions::default());
        let mode = |rate: &str, is_deep| Mode {
            is_deep,
            ..Mode::uniform(&profile, Constellation::Qpsk, rate.parse().unwrap())
        };
        for (from, to, is_deep, advised) in [
            ("1/2", "3/4", true, "5/8"),
            ("1/2", "3/4", false, "3/4"),
            ("3/4", "1/2", true, "1/2"),
        ] {
            let climbed = advisor.climb(&mode(from, is_deep), mode(to, is_deep));
            assert_eq!(climbed, mode(advised, is_deep));
        }
    }
}
