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
use super::reception::Reception;
use super::sender::Sender;
use crate::phy::frame::Outline;
use crate::phy::front::Baseband;
use crate::phy::section::{Content, Section};
use crate::phy::{Event, FrameReport, Profile, Robustness, SymbolShape};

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
        let is_there = match section.content {
            Content::Payload(coding) => {
                let section = (&section, &coding);
                self.read_payload(baseband, section, profile, workspace, sender, events)
            }
            _ => self.read_known(baseband, &section, profile, workspace, sender),
        };
        if is_there {
            self.note_section(profile, &mut workspace.cells);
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
