//! Link adaptation: the receiving end's choice of how it should be sent to.
//!
//! The choice is predicted from the latest frame's steady noise and the harshest recent impulses,
//! so it comes down within one frame. An outer loop, the [`guard`], takes up whatever the
//! prediction does not model.

mod backoff;
mod choice;
mod guard;
mod outlook;
mod recent;

use super::mapping::{Extras, MAX_TRAINING, Pilots};
use super::section::head_mapping;
use super::{
    FULL_BLOCK_BITS, Format, FrameReport, LoadingOptions, Mechanism, Mode, Profile, Robustness,
    SymbolShape,
};
use crate::dsp::{from_db, to_db};
use crate::loading::CodeRate;
use choice::Terms;
use guard::{Guard, MAX_BURST_SCALE, Verdict};
use outlook::Outlook;
use recent::Recent;

/// A new mode must promise this much more than the one in use, since each change costs control
/// bytes and the chance to combine repeats.
const WORTH_A_CHANGE: f64 = 1.008;
/// And this much more for each step of redundancy in the head that brings the advice.
const ADVICE_COST: f64 = 5e-4;
/// The same for a change of the symbols' length, which rests on a rougher prediction.
const WORTH_A_NEW_LENGTH: f64 = 1.025;
/// The share of a promised gain that is taken at once among impulses. From a third to a half
/// measures alike; taking all of it loses more whole bursts.
const CLIMB_SHARE: f32 = 0.5;
/// A lost head loses a whole frame, so it gets this much SNR to spare.
const HEAD_MARGIN_DB: f32 = 5.0;
/// And this much more where the line varies, since a head that measures well may be a lucky one.
const UNDONE_MARGIN_DB: f32 = 3.0;
/// Spread heads are so long that they get less, and the short ones are kept until they have none.
const SPREAD_HEAD_MARGIN_DB: f32 = 2.3;
const LAST_SHORT_HEAD_MARGIN_DB: f32 = 0.0;
/// The shapes to choose from. Version 1 is advised only the first two.
const SHAPES: [SymbolShape; 6] = [
    SymbolShape::LONG,
    SymbolShape::SHORT,
    SymbolShape::LEAN,
    SymbolShape::MEDIUM,
    SymbolShape::GUARDED,
    SymbolShape::SPREAD,
];
/// Training that is long enough to find the mains in, even if no block then decodes.
const SEARCH_TRAINING_S: f64 = 0.1;
/// What is kept back among impulses, of which one group may meet many more than the last.
const IMPULSIVE_MARGIN_DB: f32 = 1.0;
/// A payload's measurements outweigh a sounding's for this long.
const FRESH_S: f64 = 1.0;
/// What a mode is held back by while something seems to vary that has not been learnt.
const UNLEARNT_MARGIN_DB: f32 = 2.0;
/// How far a carrier's measured SNR may be off at 0 dB. It goes as one over the root of the SNR.
const DOUBT_DB: f32 = 0.45;
/// Under this SNR, a frame's first look at its timing and channel is too poor for any symbols but
/// spread ones.
const LEAST_UNSPREAD_SNR_DB: f32 = -17.0;
/// Over this one they only waste time, even where nothing else would bear a mode that the user fixed.
const MOST_SPREAD_SNR_DB: f32 = -12.0;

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
    guard: Guard,
    recent: Recent,
    /// The cells that each bit of advice takes, against those in the weakest head.
    advice_redundancy: usize,
    advice: Option<Advice>,
    /// The line as the last sounding or payload showed it, with the harshest recent impulses.
    line: Option<FrameReport>,
}

/// Whether some carrier is much worse than its neighbours, as under a tone or a resonance whose leakage has yet to be learnt.
fn is_lumpy(line: &FrameReport) -> bool {
    const LUMP_DB: f32 = 4.0;
    line.snr_db
        .array_windows()
        .any(|[a, b]| (LUMP_DB..f32::INFINITY).contains(&(a - b).abs()))
}

impl Advisor {
    /// An advisor that has heard nothing yet.
    pub fn new(profile: &Profile, options: LoadingOptions) -> Self {
        Self {
            profile: profile.clone(),
            options,
            format: Format::V1,
            guard: Guard::default(),
            recent: Recent::default(),
            advice_redundancy: 1,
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
        if self.options.without.keeps(Mechanism::OuterLoop) {
            self.judge(report);
        }
        let has_improved = self.recent.is_step_up(report);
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
            self.line = Some(self.recent.harshest(report));
        }
        let line = self
            .line
            .as_ref()
            .filter(|_| is_telling || is_outweighed)
            .unwrap_or(report);
        let mut mode = match &in_use {
            Some(in_use) if !is_telling => in_use.clone(),
            Some(in_use) if !has_improved => self.climb(in_use, self.choose(line, Some(in_use))),
            _ => self.choose(line, in_use.as_ref()),
        };
        let (robustness, line) = (self.robustness(line), line.clone());
        self.advice_redundancy = robustness.redundancy() * robustness.shape().repeats();
        // The prediction is less sure of a new tone map than of a new rate.
        let is_untried = in_use
            .as_ref()
            .is_some_and(|old| (old.shape(), old.tone_map()) != (mode.shape(), mode.tone_map()));
        if in_use.is_none() && report.measured_on.is_some() {
            self.guard.expect_learning(
                mode.backoff_db() > 0.0 || line.may_follow_mains || is_lumpy(&line),
            );
        }
        if let Some(in_use) = in_use.filter(|_| report.blocks > 0) {
            self.guard
                .note_rise(mode.rate_bps(&self.profile) / in_use.rate_bps(&self.profile));
        }
        if mode.format() > Format::V1 {
            // A mode that is little more than a guess is tried on as little as can be.
            let scale = if line.may_follow_mains {
                0.1
            } else {
                self.guard.burst_scale()
            }
            .min(if is_untried { 1.0 } else { f64::INFINITY });
            // Long heads make a short burst cost more than it teaches.
            mode.set_burst_scale(if robustness >= Robustness::MAX && !line.may_follow_mains {
                MAX_BURST_SCALE
            } else {
                scale
            });
        }
        if report.blocks > 0 {
            tracing::debug!(
                "{:.3} s: {} of {} blocks failed at {:.1} dB; advising {mode}, with {:.1} dB to spare",
                report.end_s,
                report.failed_blocks,
                report.blocks,
                report.band_snr_db(),
                self.guard.margin_db(mode.shape())
            );
        }
        self.advice = Some(Advice { mode, robustness });
    }

    /// The mode that would be advised with `extra_db` more to spare.
    pub(crate) fn mode_with_margin(mut self, extra_db: f32) -> Option<Mode> {
        self.guard.add_margin(extra_db);
        Some(self.choose(self.line.as_ref()?, None))
    }

    fn margin_db(&self, shape: SymbolShape, coded_bits: usize) -> f32 {
        // The thresholds are those of a full block. The gap grows as one over the root of the length.
        self.guard.margin_db(shape)
            + 40.0 * ((coded_bits as f32).sqrt().recip() - (FULL_BLOCK_BITS as f32).sqrt().recip())
    }

    fn block_bits(&self) -> usize {
        self.options
            .code_length
            .map_or(FULL_BLOCK_BITS, |length| length.bits())
    }

    /// Tells the guard what became of a payload, and what the measurements make of that.
    fn judge(&mut self, report: &FrameReport) {
        let Some(plan) = report.plan.as_ref().filter(|_| report.blocks > 0) else {
            return;
        };
        let (shape, rate) = (
            plan.mapping.shape,
            plan.message_bits() as f32 / plan.coded_bits as f32,
        );
        let (outlook, margin_db) = (
            Outlook::new(report, &self.profile, shape),
            self.margin_db(shape, self.block_bits()),
        );
        let bears = |extra_db: f32| {
            outlook.supported_rate(&self.profile, &plan.mapping, margin_db + extra_db) >= rate
        };
        let verdict = Verdict {
            is_explained: !bears(-2.0),
            is_easy: bears(1.0),
            is_impulsive: outlook.is_impulsive(),
            seconds: plan.seconds(&self.profile),
        };
        self.guard.observe(report, shape, verdict);
    }

    /// The weakest head that gets through.
    fn robustness(&self, line: &FrameReport) -> Robustness {
        // A head is read before anything that follows the mains can be undone, and a part of it
        // may lie wholly in the noisy part of a beat.
        let mut line = line.clone();
        let varies = line.cycle.as_ref().is_some_and(|cycle| cycle.has_loads) || line.is_unsteady;
        let snr_db = |k: usize| {
            let db = line.snr_db[k] - to_db(line.mean_shade(k));
            match line.head_snr_db.get(k) {
                Some(&head_db) if line.has_spread_head => head_db,
                Some(head_db) if varies => db.min(head_db - UNDONE_MARGIN_DB),
                _ => db,
            }
        };
        (line.snr_db, line.cycle) = ((0..line.snr_db.len()).map(snr_db).collect(), None);
        let redundancy = |shape: SymbolShape, margin_db: f32| {
            let outlook = Outlook::new(&line, &self.profile, shape);
            0.5 / outlook.supported_rate(&self.profile, &head_mapping(&self.profile), margin_db)
        };
        let needs_spreading = self.format > Format::V1
            && redundancy(SymbolShape::SHORT, LAST_SHORT_HEAD_MARGIN_DB)
                > Robustness::MAX.redundancy() as f32;
        let (least, margin_db) = match needs_spreading {
            true => (Robustness::LEAST_SPREAD, SPREAD_HEAD_MARGIN_DB),
            false => (Robustness::MIN, HEAD_MARGIN_DB),
        };
        let needed = redundancy(least.shape(), margin_db);
        let mut levels = (0..=Robustness::MAX.level()).map(|steps| least.stronger(steps));
        levels
            .find(|level| level.redundancy() as f32 >= needed)
            .unwrap_or(least.stronger(u8::MAX))
    }

    /// Whether the line may follow the mains in a way that has not been learnt.
    fn is_puzzling(&self, line: &FrameReport) -> bool {
        match line.cycle {
            None => line.may_follow_mains || self.guard.lost_frames() > 0,
            Some(_) => self.guard.lost_frames() > 1,
        }
    }

    /// What version 2 adds to a mapping in this `shape`.
    fn extras(&self, line: &FrameReport, outlook: &Outlook, backoff: u8) -> Extras {
        let shape = outlook.shape;
        let symbol_s = shape.seconds(&self.profile);
        // Training lasts a long symbol, or a whole beat if the phase of the mains must be found in it.
        let beat_s = line.cycle.as_ref().map_or(0.0, |cycle| cycle.period_s);
        let training_s = if self.is_puzzling(line) {
            SEARCH_TRAINING_S
        } else {
            beat_s.max(4.0 * self.profile.symbol_seconds())
        };
        let is_steady = !line.is_unsteady
            && !outlook.is_impulsive()
            && line.cycle.is_none()
            && line.plan.is_some();
        Extras {
            pilots: match shape.stretch() {
                _ if shape.repeats() > 1 => Pilots::Dense,
                8 if is_steady => Pilots::Sparse,
                _ => Pilots::Usual,
            },
            training: (training_s / symbol_s).ceil().min(f64::from(MAX_TRAINING)) as u8,
            backoff,
            is_shaped: self.options.without.keeps(Mechanism::Shaping)
                && self.options.code_length.is_none(),
            is_stamped: line.cycle.is_some(),
            slots: None,
        }
    }

    fn choose(&self, line: &FrameReport, in_use: Option<&Mode>) -> Mode {
        let is_new = self.format > Format::V1;
        let (backoff, line) = match is_new && self.options.without.keeps(Mechanism::Distortion) {
            true => backoff::back_off(line),
            false => (0, line.clone()),
        };
        let mean_snr = line.snr_db.iter().map(|&db| from_db(db)).sum::<f32>()
            / self.profile.active_carriers() as f32;
        let is_faint = is_new && to_db(mean_snr) < LEAST_UNSPREAD_SNR_DB;
        let doubt_db = (DOUBT_DB
            / (mean_snr * line.measured_on.map_or(1, SymbolShape::repeats) as f32).sqrt())
        .min(2.0);
        let first_margin_db = match line.plan {
            None if line.may_follow_mains && mean_snr > 1.0 => UNLEARNT_MARGIN_DB,
            None => doubt_db.min(0.6),
            Some(_) => 0.0,
        };
        // New advice takes as long to send as its robustness makes it.
        let worth_a_change = WORTH_A_CHANGE + ADVICE_COST * self.advice_redundancy as f64;
        let is_allowed = |(index, shape): &(usize, SymbolShape)| match self.options.shape {
            Some(wanted) => *shape == wanted,
            None if is_faint => shape.repeats() > 1,
            None if shape.repeats() > 1 => is_new && to_db(mean_snr) < MOST_SPREAD_SNR_DB,
            // Only long symbols can have a training that is long enough to find the mains in.
            None if is_new && self.is_puzzling(&line) && line.plan.is_none() => *index == 0,
            None => is_new || *index < 2,
        };
        let mut choices = Vec::new();
        for (_, shape) in SHAPES.into_iter().enumerate().filter(is_allowed) {
            let (outlook, trust) = (
                Outlook::new(&line, &self.profile, shape),
                self.guard.trust(shape),
            );
            let terms = Terms {
                profile: &self.profile,
                options: &self.options,
                margin_db: self.margin_db(shape, self.block_bits())
                    + first_margin_db
                    + if is_new && outlook.is_impulsive() {
                        IMPULSIVE_MARGIN_DB
                    } else {
                        0.0
                    },
                doubt_db: if is_new { doubt_db } else { 0.0 },
                extras: is_new.then(|| self.extras(&line, &outlook, backoff)),
                anchor: (line.cycle.as_ref().and_then(|cycle| cycle.anchor))
                    .filter(|_| self.options.without.keeps(Mechanism::SlotLoading)),
            };
            let (mode, worth) = terms.best(&outlook);
            let is_same_length = in_use.is_some_and(|old| old.shape().stretch() == shape.stretch());
            choices.push((
                mode,
                trust * worth
                    / if is_same_length {
                        worth_a_change
                    } else {
                        worth_a_change * WORTH_A_NEW_LENGTH
                    },
            ));
            let Some((in_use, mapping)) = in_use
                .filter(|old| old.shape() == shape)
                .and_then(|old| Some((old, terms.renewed(&old.mapping)?)))
            else {
                continue;
            };
            let (rerated, worth) = terms.rate(&outlook, mapping);
            if rerated.code_rate >= in_use.code_rate {
                let kept = Mode {
                    code_rate: in_use.code_rate,
                    ..rerated.clone()
                };
                let share = kept.rate_bps(&self.profile) / rerated.rate_bps(&self.profile);
                choices.push((kept, trust * worth * share));
            }
            choices.push((
                rerated,
                trust * worth / (worth_a_change - (WORTH_A_CHANGE - 1.0) / 2.0),
            ));
        }
        let best = choices.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
        best.expect("one shape is always allowed").0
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
