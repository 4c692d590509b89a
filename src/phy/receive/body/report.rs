//! What a frame has shown of the line: its report, and what is kept for the sender's next frame.

use std::collections::VecDeque;

use super::BodyReader;
use crate::dsp::to_db;
use crate::phy::event::mean_snr_db;
use crate::phy::receive::Workspace;
use crate::phy::receive::cells::Cells;
use crate::phy::receive::sender::Sender;
use crate::phy::{Event, FrameReport, Profile, SymbolShape};

/// A report has the disturbance of this many of the profile's own symbols: 0.6 s in band A.
const REPORTED_SLICES: usize = 896;
/// What was learnt does harm if a training is this far below the head. Above the second figure a
/// head may just have been lucky.
const HARM_DB: f32 = 15.0;
const HEAD_TRUST_DB: f32 = 15.0;

impl BodyReader {
    /// Whether the line now seems far worse than it did in the head, in which nothing was equalised.
    pub(super) fn is_far_below_head(&self, profile: &Profile) -> bool {
        let snr_db = self.reception.estimates.snr_db(profile, self.shape);
        mean_snr_db(&snr_db) < mean_snr_db(&self.report.head_snr_db).min(HEAD_TRUST_DB) - HARM_DB
    }

    /// Takes the SNR and the disturbance of the section just read into the report.
    pub(super) fn note_section(&mut self, profile: &Profile, cells: &mut Cells) {
        let mut snr_db = self.reception.estimates.snr_db(profile, self.shape);
        // The pilots of a group that failed are too few, and too disturbed, to show a better line.
        let has_failed = self.report.has_last_group_failed();
        if has_failed {
            cells.forget_suspicions();
            (snr_db.iter_mut().zip(&self.report.snr_db))
                .for_each(|(new, old)| *new = new.min(*old));
        }
        self.earlier_snr_db = std::mem::replace(&mut self.report.snr_db, snr_db);
        let mean_db = self.report.mean_snr_db();
        (self.report.groups.last_mut().into_iter()).for_each(|group| group.snr_db[1] = mean_db);
        // Where trouble sets in, the calm before it says nothing of what the next frame will meet.
        if let [.., before, _] = &self.report.groups[..]
            && before.known_bits > 0
            && has_failed
        {
            self.report.disturbance.clear();
        }
        self.note_disturbance(cells);
    }

    fn note_disturbance(&mut self, cells: &Cells) {
        let FrameReport {
            disturbance,
            unseen_db,
            cancelling_db,
            ..
        } = &mut self.report;
        let share = cells.slices.len() as f32 / (cells.slices.len() + disturbance.len()) as f32;
        *unseen_db +=
            share * (cells.unseen_db(self.reception.estimates.noise.steady()) - *unseen_db);
        let [before, after] = cells.cancelling();
        *cancelling_db += share * (to_db((before + 1e-30) / (after + 1e-30)) - *cancelling_db);
        disturbance.extend(
            cells
                .final_slices()
                .map(|slice| slice * cells.grid.repeats as f32),
        );
        disturbance.drain(..disturbance.len().saturating_sub(REPORTED_SLICES));
    }

    /// Ends the frame at `end_s`, failing any block that has not been read.
    pub(in crate::phy::receive) fn end(
        self,
        end_s: f64,
        profile: &Profile,
        workspace: &mut Workspace,
        sender: &mut Sender,
        events: &mut VecDeque<Event>,
    ) {
        let is_misread = self.is_far_below_head(profile);
        let (mut report, estimates) = (self.report, self.reception.estimates);
        events.extend(
            (self.next_block..report.blocks).map(|index| Event::Block { index, bytes: None }),
        );
        report.failed_blocks += report.blocks - self.next_block;
        report.slipped |= !self.sections.is_empty();
        report.end_s = end_s;
        // A body that seems far worse than its own head was misread or struck, and the line is not that bad.
        if report.failed_blocks == report.blocks && is_misread {
            if report.plan.is_none() {
                report = report.without_impulses();
            }
            (report.snr_db.iter_mut().zip(&report.head_snr_db))
                .for_each(|(db, head_db)| *db = head_db.min(HEAD_TRUST_DB) - HARM_DB / 2.0);
            report.slipped = true;
        }
        let level_db = |(k, power): (usize, f32)| {
            if profile.is_active(k) {
                to_db(power + 1e-24)
            } else {
                f32::NEG_INFINITY
            }
        };
        report.level_db = estimates
            .channel
            .carrier_powers()
            .enumerate()
            .map(level_db)
            .collect();
        let stretch = 1.0 + estimates.clock.drift();
        report.clock_offset_ppm = (1e6 * (stretch.recip() - 1.0)) as f32;
        report.carrier_offset_hz = estimates.clock.carrier_offset_hz() as f32;
        let signal = estimates.signal_power(profile);
        report
            .disturbance
            .iter_mut()
            .for_each(|slice| *slice /= signal);
        if self.repeats.is_none() {
            sender.failures = workspace.payload.end_frame();
        }
        if report.measured_on.is_some() {
            let finest = workspace.demodulator.waveform.grid(SymbolShape::LONG);
            report.echoes = estimates.channel.echoes(&finest, &mut workspace.transforms);
            report.distortion = sender.distortion.ratio();
            report.is_unsteady = end_s < sender.recurring_until_s;
            report.may_follow_mains = report.plan.is_none() && sender.mains.is_suspected();
            report.cycle = sender.mains.cycle(end_s);
            let stamp = report
                .plan
                .as_ref()
                .filter(|plan| plan.mapping.is_stamped());
            if let Some((plan, (_, heard_s))) = stamp.zip(self.first_group_s) {
                sender.stamps.hear(plan.stamp, heard_s, stretch);
            }
            if let Some(cycle) = &mut report.cycle {
                let beat_s = end_s - cycle.phase * cycle.period_s;
                let anchor = sender.stamps.at(beat_s, stretch);
                cycle.anchor = anchor.map(|anchor| (anchor, cycle.period_s / stretch));
            }
            let is_sound = !report.slipped;
            if is_sound && self.is_clock_known {
                workspace.expects_no_offset = estimates.clock.has_no_carrier_offset();
            }
            let width = estimates.noise.variances.len();
            let memory = sender.shape(self.shape, width);
            memory.noise = is_sound.then_some(estimates.noise);
            if report.blocks > 0 {
                report.equaliser_db = memory.leakage.gain_db();
            }
            sender.last = (is_sound && (self.is_clock_known || report.plan.is_none())).then_some((
                end_s,
                estimates.clock,
                estimates.channel,
            ));
        }
        if report.blocks > 0 {
            sender.note_payload(report.failed_blocks < report.blocks);
        }
        events.push_back(Event::End(report));
    }
}
