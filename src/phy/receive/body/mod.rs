//! Reading what follows a frame's head: soundings, training and groups of blocks.

mod group;
mod learning;
mod report;
mod timing;
mod training;

use std::collections::VecDeque;

use super::Workspace;
use super::channel::Channel;
use super::checkpoint::Checkpoint;
use super::mains::Mains;
use super::reception::Reception;
use super::sender::Sender;
use crate::phy::frame::Outline;
use crate::phy::front::Baseband;
use crate::phy::mapping::SEARCH_TRAINING_S;
use crate::phy::section::{Content, Section};
use crate::phy::{Event, FrameReport, Profile, Robustness, SymbolShape};

/// Known symbols that last longer than this span every phase of the mains.
const LONG_TRAINING_S: f64 = 0.025;
/// A head in which no carrier has this SNR is too faint to show a load that switches.
const CLEAR_SNR_DB: f32 = 3.0;
/// Each round sharpens the mean line, the loads and the noise in turn.
const RELEARNING_ROUNDS: usize = 3;
/// A training counts as one for a search even if it is this many times shorter, since its field may not
/// hold the whole length.
const SEARCH_SLACK: f64 = 1.5;

pub(super) struct BodyReader {
    pub reception: Reception,
    pub sections: VecDeque<Section>,
    source: u8,
    report: FrameReport,
    /// The frame's `repeats`, until its payload is begun.
    repeats: Option<usize>,
    next_block: usize,
    /// The shape of the symbols that the estimates are for.
    shape: SymbolShape,
    /// The sender's channel as an earlier frame showed it, until this frame's training adopts it.
    remembered: Option<Channel>,
    /// Whether the clock's rates rest on more than this frame's head.
    is_clock_known: bool,
    /// When the first group starts, in the frame's time and in line time.
    first_group_s: Option<(f64, f64)>,
    /// The SNRs from before the latest section, in case that turns out to have been cut.
    earlier_snr_db: Vec<f32>,
    /// Whether the latest group has nothing to teach the equalisers.
    is_coasting: bool,
    checkpoint: Option<Checkpoint>,
}

impl BodyReader {
    pub fn new(
        reception: Reception,
        robustness: Robustness,
        outline: &Outline,
        profile: &Profile,
    ) -> Self {
        let snr_db = reception.estimates.snr_db(profile, robustness.shape());
        let blocks = outline.plan.as_ref().map_or(0, |plan| plan.blocks);
        Self {
            reception,
            sections: Section::body(profile, robustness, outline).collect(),
            source: outline.source,
            earlier_snr_db: snr_db.clone(),
            report: FrameReport {
                head_snr_db: snr_db.clone(),
                has_spread_head: robustness.is_spread(),
                snr_db,
                blocks,
                plan: outline.plan.clone(),
                ..FrameReport::default()
            },
            repeats: Some(outline.repeats.into()),
            next_block: 0,
            shape: robustness.shape(),
            remembered: None,
            is_clock_known: false,
            first_group_s: None,
            is_coasting: false,
            checkpoint: None,
        }
    }

    /// The time that the sections still to come will take.
    pub fn seconds_left(&self, profile: &Profile) -> f64 {
        self.sections
            .iter()
            .map(|section| section.seconds(profile))
            .sum()
    }

    pub fn source(&self) -> u8 {
        self.source
    }

    /// Reads the next section, which must have arrived.
    pub fn step(
        &mut self,
        baseband: &Baseband,
        profile: &Profile,
        workspace: &mut Workspace,
        sender: &mut Sender,
        events: &mut VecDeque<Event>,
    ) {
        let Some(section) = self.sections.pop_front() else {
            return;
        };
        if self.report.measured_on.is_none() {
            self.recall(&section, workspace, sender);
        }
        if self.report.measured_on != Some(section.shape) {
            self.change_shape(&section, profile, sender);
        }
        let is_searched =
            section.content == Content::Training && section.seconds(profile) > LONG_TRAINING_S;
        let was_known = sender.mains.has_loads();
        // So long a training is asked for when what was learnt does not serve.
        if section.content == Content::Training
            && section.seconds(profile) > SEARCH_TRAINING_S / SEARCH_SLACK
            && !was_known
        {
            sender.mains = Mains::default();
        }
        // Under the noise a load matters less than the head's own estimate of the channel.
        let is_clear = self.report.head_snr_db.iter().any(|&db| db > CLEAR_SNR_DB);
        self.reception.place.may_switch = (is_searched && is_clear) || sender.mains.has_loads();
        self.reception.begin(&section, workspace);
        let is_there = match section.content {
            Content::Payload(coding) => {
                let snr_db = self.report.mean_snr_db();
                (self.checkpoint).get_or_insert_with(|| Checkpoint::new(&self.reception, snr_db));
                self.read_group(
                    baseband,
                    (&section, &coding),
                    profile,
                    workspace,
                    sender,
                    events,
                ) && !self.undo_cut(profile, workspace)
            }
            _ => self.read_training(baseband, &section, profile, workspace, sender),
        };
        let is_spoilt = section.content == Content::Training
            && was_known
            && (!is_there || self.is_far_below_head(profile));
        let is_there = match is_spoilt && is_clear {
            true => {
                tracing::debug!("what was learnt of the line does harm, and is forgotten");
                sender.forget();
                self.reception.place.may_switch = true;
                self.read_training(baseband, &section, profile, workspace, sender)
            }
            false => is_there,
        };
        if is_there {
            self.learn(&section, workspace, sender);
            // Once the mains is found in a training, that is read again in the light of it.
            for _ in (0..RELEARNING_ROUNDS)
                .filter(|_| is_searched && is_clear && (is_spoilt || !was_known))
            {
                if sender.mains.is_of_use() {
                    // The same symbols must not count twice, or the fits would take in their noise.
                    sender.mains.forget_history();
                    sender
                        .shape(section.shape, workspace.cells.grid.width)
                        .leakage
                        .forget();
                    self.read_training(baseband, &section, profile, workspace, sender);
                    self.learn(&section, workspace, sender);
                }
            }
            let mut snr_db = self.reception.estimates.snr_db(profile, section.shape);
            // The pilots of a group that failed are too few, and too disturbed, to show a better line.
            if self
                .report
                .groups
                .last()
                .is_some_and(|group| group.known_bits == 0)
            {
                (snr_db.iter_mut().zip(&self.report.snr_db))
                    .for_each(|(new, old)| *new = new.min(*old));
            }
            self.earlier_snr_db = std::mem::replace(&mut self.report.snr_db, snr_db);
            let mean_db = self.report.mean_snr_db();
            (self.report.groups.last_mut().into_iter()).for_each(|group| group.snr_db[1] = mean_db);
            // Where trouble sets in, the calm before it says nothing of what the next frame will meet.
            if let [.., before, last] = &self.report.groups[..]
                && before.known_bits > 0
                && last.known_bits == 0
            {
                self.report.disturbance.clear();
            }
            let has_failed = self.report.groups.last().is_some_and(|x| x.known_bits == 0);
            if has_failed {
                workspace.cells.forget_suspicions();
            }
            self.note_disturbance(&workspace.cells);
        } else if matches!(section.content, Content::Payload(_)) || self.report.plan.is_none() {
            // A burst of noise can swallow the training, which the groups then do without.
            self.report.slipped = true;
            self.report.snr_db.clone_from(&self.earlier_snr_db);
        }
        tracing::trace!(
            "{:.3} s: {} symbols, {} of {} blocks failed so far, {:.1} dB; {:.1} ppm, {:.2} Hz; {} knots, {} slips; {}",
            self.reception.line_seconds(&workspace.demodulator),
            section.symbols,
            self.report.failed_blocks,
            self.next_block,
            self.report
                .snr_db
                .iter()
                .filter(|db| db.is_finite())
                .sum::<f32>()
                / profile.active_carriers() as f32,
            1e6 * self.reception.estimates.clock.drift(),
            self.reception.estimates.clock.carrier_offset_hz(),
            workspace.path.knots.len(),
            workspace.path.slips.len(),
            if is_there {
                sender.mains.to_string()
            } else {
                "no signal".into()
            },
        );
        let slipped_s = workspace.path.slipped(f64::INFINITY).delay_s;
        if slipped_s != 0.0 {
            self.first_group_s
                .iter_mut()
                .for_each(|first| first.1 += slipped_s);
            sender.shift_line_time(slipped_s);
        }
        self.reception
            .finish(&section, profile, &mut workspace.path);
    }
}
