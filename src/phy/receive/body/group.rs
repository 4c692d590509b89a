//! One group of a payload's blocks: its decoding, and what becomes of each block.

use std::collections::VecDeque;

use super::BodyReader;
use super::timing::Source;
use crate::phy::event::{GroupReport, mean_snr_db};
use crate::phy::front::Baseband;
use crate::phy::receive::Workspace;
use crate::phy::receive::checkpoint::Checkpoint;
use crate::phy::receive::payload::{Group, Outcome};
use crate::phy::receive::sender::Sender;
use crate::phy::section::{Coding, Section};
use crate::phy::{Event, Profile};

/// After so many groups with this much mutual information, only one in so many is learnt from.
/// That spares a third of the work on a line that is far better than its mode.
const COASTING: (u32, u32) = (8, 8);
const FLAWLESS: f32 = 0.999;

impl BodyReader {
    /// Reads a group, and learns from it. Returns whether its signal was there.
    pub(super) fn read_payload(
        &mut self,
        baseband: &Baseband,
        (section, coding): (&Section, &Coding),
        profile: &Profile,
        workspace: &mut Workspace,
        sender: &mut Sender,
        events: &mut VecDeque<Event>,
    ) -> bool {
        self.reception.place.may_switch = sender.mains.has_loads();
        self.reception.begin(section, workspace);
        let snr_db = self.report.mean_snr_db();
        (self.checkpoint).get_or_insert_with(|| Checkpoint::new(&self.reception, snr_db));
        let is_there = self.read_group(
            baseband,
            (section, coding),
            profile,
            workspace,
            sender,
            events,
        ) && !self.undo_cut(profile, workspace);
        if is_there {
            self.learn(section, workspace, sender);
        }
        is_there
    }

    fn read_group(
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
        let now_s = self.reception.line_seconds(&workspace.demodulator);
        self.first_group_s
            .get_or_insert((self.reception.place.at_s, now_s));
        let (mapping, amplitude) = (&plan.mapping, plan.mapping.cell_power(profile).sqrt());
        let source = Source {
            baseband,
            section,
            coding,
            plan: &plan,
            amplitude,
            profile,
        };
        let has_dropout = self.time_group(&source, workspace, sender);
        let estimates = &mut self.reception.estimates;
        estimates.is_unsteady = now_s < sender.unsteady_until_s;
        let untorn = has_dropout.then(|| estimates.line());
        let mut is_there = estimates.follow(&mut workspace.cells);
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
            // What a dropout has cost says nothing of the line.
            is_there = !has_dropout || known_bits == coding.blocks * coding.coded_bits;
            if let Some(line) = untorn.filter(|_| !is_there) {
                estimates.restore(line);
            }
            self.report.groups.extend(is_there.then_some(GroupReport {
                seconds: section.seconds(profile),
                information,
                known_bits,
                snr_db: [self.report.mean_snr_db(); 2],
            }));
        } else {
            workspace.payload.fail(coding.blocks);
        }
        let has_decoded = workspace
            .payload
            .outcomes
            .iter()
            .any(|x| *x != Outcome::Failed);
        self.is_clock_known |= has_decoded;
        // A path that ends in noise has any slope, which would lose the rest of the frame. So would
        // dropping a true one, just because the code fell a little short.
        workspace.path.keeps_slope &= has_decoded || (is_there && workspace.tracker.ends_clearly());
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
    fn undo_cut(&mut self, profile: &Profile, workspace: &mut Workspace) -> bool {
        let has_failed = self.report.has_last_group_failed();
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
