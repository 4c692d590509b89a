//! Advice on the length of bursts: short while the mode is in doubt, and long while turns are dear.

use super::outer_loop::{FIRST_BURST_SCALE, MAX_BURST_SCALE};
use super::{Advisor, WORTH_A_NEW_LENGTH};
use crate::phy::slots::SLOTS_BURST_S;
use crate::phy::{Format, FrameReport, Mode, Robustness};

/// A new tone map that is this many times as fast as the last is first tried in a short burst.
/// So is a mode that failures have made this many times as slow.
const LEAP: f64 = 1.08;
/// The same with slots, whose turns are dearer, and whose maps move by a tenth from frame to frame.
const SLOTS_LEAP: f64 = 1.2;
/// Advice that falls to this share of the rate after a loss may rest on a frame that was misread.
const COLLAPSE: f64 = 0.5;
/// The share of their usual length that bursts have while their mode is a guess, or stands in until
/// a second stamp allows slots.
const TRIAL_BURST_SCALE: f64 = 0.1;
/// Within this many payloads a sender has given two stamps, unless it cannot keep time.
pub(super) const STAMPED_FRAMES: usize = 2;
/// The mains' phase can be foretold about as far ahead as it has been followed. A load that is
/// undone at the wrong phase loses a whole burst, so bursts stay short for this long.
const SETTLING_S: f64 = 1.0;

/// Whether some carrier is much worse than its neighbours, as under a tone or a resonance whose leakage has yet to be learnt.
fn is_lumpy(line: &FrameReport) -> bool {
    /// Neighbours on a smooth line differ by far less than this.
    const LUMP_DB: f32 = 4.0;
    line.snr_db
        .array_windows()
        .any(|[a, b]| (LUMP_DB..f32::INFINITY).contains(&(a - b).abs()))
}

/// Whether impulses are frequent, though those of a sounding may all have been cancelled well.
fn has_clicks(line: &FrameReport) -> bool {
    /// The share of symbols that impulses must have touched.
    const MARKED_SHARE: f32 = 0.2;
    let marked = line.disturbance.iter().filter(|&&slice| slice > 0.0);
    marked.count() as f32 > MARKED_SHARE * line.disturbance.len() as f32
}

/// Whether the noise follows the mains, and the sender has yet to give the stamps that slots need.
pub(super) fn awaits_slots(line: &FrameReport) -> bool {
    line.cyclic_noise().is_some_and(|x| x.anchor.is_none())
}

impl Advisor {
    /// Sets how long bursts should be in `mode`, which follows `in_use` after the frame of `report`.
    /// That frame would have borne `headroom` times its code rate.
    pub(super) fn pace(
        &mut self,
        mode: &mut Mode,
        in_use: Option<&Mode>,
        (report, headroom): (&FrameReport, f64),
        line: &FrameReport,
    ) {
        if in_use.is_none() && report.measured_on.is_some() {
            self.outer_loop.expect_learning(
                mode.is_deep
                    || mode.backoff_db() > 0.0
                    || line.may_follow_mains
                    || is_lumpy(line)
                    || has_clicks(line),
            );
        }
        let rise = in_use.map_or(1.0, |old| {
            mode.rate_bps(&self.profile) / old.rate_bps(&self.profile)
        });
        let awaits_slots = awaits_slots(line);
        if report.blocks > 0 {
            self.outer_loop.note_rise(rise, headroom);
            self.unanchored = self.unanchored.saturating_add(awaits_slots.into());
        }
        if mode.format() == Format::V1 {
            return;
        }
        // The prediction is less sure of a new tone map than of a new rate.
        let is_untried = in_use
            .is_some_and(|old| (old.shape(), old.tone_map()) != (mode.shape(), mode.tone_map()));
        let (has_failed, is_measured) = (report.failed_blocks > 0, line.plan.is_some());
        // What a lost payload shows of the line may be far too low.
        let is_lost = has_failed && rise < COLLAPSE;
        let is_a_guess =
            line.may_follow_mains || (awaits_slots && self.unanchored <= STAMPED_FRAMES);
        let (is_held, has_long_heads) = (
            self.fading.held_db().is_some(),
            self.advice_robustness >= Robustness::MAX,
        );
        let is_settling = (line.cycle.as_ref()).is_some_and(|x| x.has_loads)
            && self.outer_loop.steady_s() < SETTLING_S;
        // Such a mode is held back until a payload has shown what the noise costs.
        let is_unmapped =
            line.cyclic_noise().is_some() && self.shortfall.expected_db(false).is_none();
        let has_slots = mode.mapping.slots().is_some();
        let is_foretold = self.outer_loop.steady_s() > SLOTS_BURST_S;
        mode.set_burst_scale(match self.outer_loop.burst_scale() {
            _ if is_held && is_measured => 1.0,
            _ if is_a_guess && !is_held => TRIAL_BURST_SCALE,
            _ if (is_held || has_long_heads) && !is_measured => FIRST_BURST_SCALE,
            _ if has_long_heads && is_untried && rise > LEAP => FIRST_BURST_SCALE,
            // Long heads make a short burst cost more than it teaches.
            _ if has_long_heads && !is_lost => MAX_BURST_SCALE,
            _ if has_long_heads => TRIAL_BURST_SCALE,
            scale if is_settling || is_unmapped => scale.min(FIRST_BURST_SCALE),
            scale if has_failed && rise < LEAP.recip() => scale.min(FIRST_BURST_SCALE),
            // Slots make heads long too, and bound a burst themselves.
            1.0.. if has_slots && !has_failed && rise < SLOTS_LEAP => match is_foretold {
                true => MAX_BURST_SCALE,
                false => 1.0,
            },
            scale if is_untried && rise > LEAP => scale.min(FIRST_BURST_SCALE),
            scale if is_untried && rise > WORTH_A_NEW_LENGTH => scale.min(1.0),
            scale => scale,
        });
    }
}
