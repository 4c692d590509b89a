//! One group of a payload's blocks: its timing, its decoding, and what becomes of each block.

use std::collections::VecDeque;

use super::BodyReader;
use crate::phy::event::{GroupReport, mean_snr_db};
use crate::phy::front::Baseband;
use crate::phy::receive::Workspace;
use crate::phy::receive::payload::{Group, Outcome};
use crate::phy::receive::sender::Sender;
use crate::phy::section::{Coding, Section};
use crate::phy::{Event, Mechanism, Profile};

/// After so many groups with this much mutual information, only one in so many is learnt from.
/// That spares a third of the work on a line that is far better than its mode.
const COASTING: (u32, u32) = (8, 8);
const FLAWLESS: f32 = 0.999;
/// A sender counts as unsteady for this long after its clock or gain was seen to stray.
const UNSTEADY_S: f64 = 8.0;
/// An unseen impulse can feign that now and then, so advice heeds it only if it recurs within this
/// time, which is longer than a burst.
const RECURRING_S: f64 = 4.5;

impl BodyReader {
    pub(super) fn read_group(
        &mut self,
        baseband: &Baseband,
        (section, coding): (&Section, &Coding),
        profile: &Profile,
        workspace: &mut Workspace,
        sender: &mut Sender,
        events: &mut VecDeque<Event>,
    ) -> bool {
        let Some(plan) = self.report.plan.take() else {
            return false;
        };
        if let Some(repeats) = self.repeats.take() {
            workspace
                .payload
                .begin_frame(std::mem::take(&mut sender.failures), repeats);
        }
        let (now_s, at_s) = (
            self.reception.line_seconds(&workspace.demodulator),
            self.reception.place.at_s,
        );
        let first_s = self.first_group_s.get_or_insert((at_s, now_s)).0;
        let (mapping, amplitude) = (&plan.mapping, plan.mapping.cell_power(profile).sqrt());
        // Each pass may find one more slip; the last finds the smooth path between them.
        // Spread symbols have too little SNR to show either.
        let mut is_final =
            !workspace.without.keeps(Mechanism::Tracking) || section.shape.repeats() > 1;
        // What a head leaves of the two offsets is the clock's to take out, and no unsteadiness.
        let mut is_trial = !is_final && !self.is_clock_known && now_s >= sender.unsteady_until_s;
        let mut has_strayed = false;
        loop {
            self.reception.demodulate(baseband, section, workspace);
            let choices = mapping.choices(profile, (plan.stamp, at_s - first_s), section.symbols);
            workspace.decoder.begin(
                &mut workspace.cells,
                (mapping, amplitude),
                choices,
                coding,
                self.reception.place.number,
                |k| profile.is_active(k),
            );
            self.equalise(&mut workspace.cells, sender);
            if std::mem::take(&mut is_trial) {
                is_final = self.reception.is_explained_by_clock(workspace);
                continue;
            }
            if is_final {
                break;
            }
            if self.reception.find_slip(workspace) {
                self.report.slips += 1;
                continue;
            }
            let unsteadiness = self.reception.find_path(workspace, false);
            if unsteadiness.gain || (unsteadiness.timing && self.is_clock_known) {
                has_strayed = true;
                self.report.gain_strays |= unsteadiness.gain;
                self.report.clock_strays |= unsteadiness.timing;
            }
            if workspace.path.knots.is_empty() {
                break;
            }
            is_final = true;
        }
        if has_strayed || !workspace.path.slips.is_empty() {
            if now_s < sender.unsteady_until_s - UNSTEADY_S + RECURRING_S {
                sender.recurring_until_s = now_s + RECURRING_S;
            }
            sender.unsteady_until_s = now_s + UNSTEADY_S;
        }
        let estimates = &mut self.reception.estimates;
        estimates.is_unsteady = now_s < sender.unsteady_until_s;
        let is_there = estimates.follow(&mut workspace.cells);
        if is_there {
            sender
                .distortion
                .cancel(&mut workspace.cells, estimates, &mut workspace.transforms);
            let (cells, decoder, marks) = (
                &mut workspace.cells,
                &mut workspace.decoder,
                &baseband.disturbance,
            );
            let is_easy = sender.flawless_groups > COASTING.0
                && !sender.flawless_groups.is_multiple_of(COASTING.1)
                && !(estimates.is_unsteady || sender.mains.is_of_use());
            let has_coasted = workspace.payload.decode(&mut Group {
                // The first group always measures the channel and the noise, for the report.
                may_coast: is_easy && self.next_block > 0,
                cells,
                estimates,
                decoder,
                marks,
                mapping,
                amplitude,
                coding: *coding,
                first_block: self.next_block,
            });
            let (information, known_bits) = match has_coasted {
                true => (Some(1.0), coding.blocks * coding.coded_bits),
                false => workspace.decoder.information(coding),
            };
            sender.flawless_groups = match information {
                Some(FLAWLESS..) => sender.flawless_groups.wrapping_add(1),
                _ => 0,
            };
            self.is_coasting = is_easy && sender.flawless_groups > 0;
            self.report.groups.push(GroupReport {
                seconds: section.seconds(profile),
                information,
                known_bits,
                snr_db: [self.report.mean_snr_db(); 2],
            });
        } else {
            workspace.payload.fail(coding.blocks);
        }
        let has_decoded = workspace
            .payload
            .outcomes
            .iter()
            .any(|x| *x != Outcome::Failed);
        self.is_clock_known |= has_decoded;
        sender.mains.judge(has_decoded);
        for outcome in workspace.payload.outcomes.drain(..) {
            self.report.failed_blocks += usize::from(outcome == Outcome::Failed);
            self.report.combined_blocks += usize::from(matches!(outcome, Outcome::Combined(_)));
            let bytes = match outcome {
                Outcome::Failed => None,
                Outcome::Decoded(bytes) | Outcome::Combined(bytes) => Some(bytes),
            };
            self.report.blocks_before_failure += usize::from(self.report.failed_blocks == 0);
            events.push_back(Event::Block {
                index: self.next_block,
                bytes,
            });
            self.next_block += 1;
        }
        self.report.plan = Some(plan);
        is_there
    }

    /// Whether the group just read turns out to have held no signal. All that it taught is then undone.
    pub(super) fn undo_cut(&mut self, profile: &Profile, workspace: &mut Workspace) -> bool {
        let has_failed = self.report.groups.last().is_some_and(|x| x.known_bits == 0);
        self.checkpoint.take_if(|_| !has_failed);
        let is_cut = self.checkpoint.as_mut().is_some_and(|checkpoint| {
            let snr_db = mean_snr_db(&self.reception.estimates.snr_db(profile, self.shape));
            checkpoint.undo_cut(&mut self.reception, snr_db)
        });
        if is_cut {
            self.report.groups.pop();
            workspace.path.clear();
        }
        is_cut
    }
}
