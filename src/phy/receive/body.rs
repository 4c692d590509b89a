//! Reading what follows a frame's head: soundings, training and groups of blocks.

use std::collections::VecDeque;

use num_complex::Complex32;

use super::Workspace;
use super::cells::Cells;
use super::channel::Channel;
use super::checkpoint::Checkpoint;
use super::mains::Mains;
use super::noise::Noise;
use super::payload::{Group, Outcome};
use super::reception::Reception;
use super::sender::Sender;
use crate::dsp::{from_db, to_db};
use crate::phy::event::{GroupReport, mean_snr_db};
use crate::phy::frame::Outline;
use crate::phy::front::Baseband;
use crate::phy::mapping::SEARCH_TRAINING_S;
use crate::phy::section::{Coding, Content, Section};
use crate::phy::{Event, Format, FrameReport, Mechanism, Profile, Robustness, SymbolShape};

/// A report has the disturbance of this many of the profile's own symbols: 0.6 s in band A.
const REPORTED_SLICES: usize = 896;
/// What was learnt of a sender's clock and channel is used for this long.
const REMEMBERED_S: f64 = 10.0;
/// Known symbols that last longer than this span every phase of the mains.
const LONG_TRAINING_S: f64 = 0.025;
const CLEAR_SNR_DB: f32 = 3.0;
/// What was learnt does harm if a training is this far below the head. Above the second figure a
/// head may just have been lucky.
const HARM_DB: f32 = 15.0;
const HEAD_TRUST_DB: f32 = 15.0;
/// After so many groups with this much mutual information, only one in so many is learnt from.
/// That spares a third of the work on a line that is far better than its mode.
const COASTING: (u32, u32) = (8, 8);
const FLAWLESS: f32 = 0.999;
/// Each round sharpens the mean line, the loads and the noise in turn.
const RELEARNING_ROUNDS: usize = 3;
/// A sender counts as unsteady for this long after its clock or gain was seen to stray.
const UNSTEADY_S: f64 = 8.0;
/// An unseen impulse can feign that now and then, so advice heeds it only if it recurs within this
/// time, which is longer than a burst.
const RECURRING_S: f64 = 4.5;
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
                    sender.mains.forget_history();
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
        self.reception
            .finish(&section, profile, &mut workspace.path);
    }

    /// Whether the group just read turns out to have held no signal. All that it taught is then undone.
    fn undo_cut(&mut self, profile: &Profile, workspace: &mut Workspace) -> bool {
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

    /// Whether the line now seems far worse than it did in the head, in which nothing was equalised.
    fn is_far_below_head(&self, profile: &Profile) -> bool {
        let snr_db = self.reception.estimates.snr_db(profile, self.shape);
        mean_snr_db(&snr_db) < mean_snr_db(&self.report.head_snr_db).min(HEAD_TRUST_DB) - HARM_DB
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

    /// Takes up the clock and the channel that the sender's last frame showed, if this one has
    /// training to check them by.
    fn recall(&mut self, first: &Section, workspace: &mut Workspace, sender: &mut Sender) {
        let (now_s, clock) = (
            self.reception.line_seconds(&workspace.demodulator),
            &mut self.reception.estimates.clock,
        );
        let is_steady = |plan: &crate::phy::Plan| plan.mapping.format() > Format::V1;
        clock.set_steady(
            now_s >= sender.unsteady_until_s && self.report.plan.as_ref().is_some_and(is_steady),
        );
        let is_trained = !matches!(first.content, Content::Payload(_))
            && workspace.without.keeps(Mechanism::Memory);
        // So long a training is asked for where something varies, which may have misled the head.
        let is_searched =
            is_trained && first.seconds(&workspace.demodulator.waveform.profile) > LONG_TRAINING_S;
        if let Some((then_s, earlier, channel)) = sender
            .last
            .as_ref()
            .filter(|x| is_trained && now_s - x.0 < REMEMBERED_S)
        {
            let is_misled = sender.mains.is_locked() || now_s < sender.unsteady_until_s;
            self.is_clock_known = clock.resume(earlier, now_s - then_s, is_misled);
            if is_searched && !self.is_clock_known && first.content == Content::Training {
                clock.resume(earlier, now_s - then_s, true);
            }
            self.remembered = Some(channel.clone());
        }
        if is_searched && !self.is_clock_known {
            clock.loosen();
        }
    }

    /// Takes up the noise that the last frame of this shape showed, which has far more evidence
    /// behind it than this frame's head.
    fn change_shape(&mut self, section: &Section, profile: &Profile, sender: &mut Sender) {
        let (estimates, stretch) = (&mut self.reception.estimates, section.shape.stretch());
        estimates.channel.advance(0.0, stretch);
        let scale = self.shape.repeats() as f32 / section.shape.repeats() as f32;
        let carriers = estimates
            .noise
            .variances
            .iter()
            .step_by(estimates.noise.stretch());
        let remembered = sender
            .shape(section.shape, stretch * profile.carriers())
            .noise
            .clone();
        estimates.noise = remembered
            .unwrap_or_else(|| Noise::guess(carriers.map(|variance| variance * scale), stretch));
        self.shape = section.shape;
        self.report.measured_on = Some(section.shape);
    }

    /// Undoes what is known to vary, and to leak, in freshly demodulated cells.
    fn equalise(&self, cells: &mut Cells, sender: &mut Sender) {
        if self.shape.repeats() == 1 {
            sender
                .mains
                .equalise(cells, self.reception.estimates.noise.steady());
            sender
                .shape(self.shape, cells.grid.width)
                .leakage
                .cancel(cells);
        }
    }

    fn read_training(
        &mut self,
        baseband: &Baseband,
        section: &Section,
        profile: &Profile,
        workspace: &mut Workspace,
        sender: &mut Sender,
    ) -> bool {
        let plan = self
            .report
            .plan
            .as_ref()
            .filter(|_| section.content == Content::Training);
        let point = from_db(-plan.map_or(0.0, |plan| plan.mapping.backoff_db()))
            .sqrt()
            .into();
        self.reception.demodulate(baseband, section, workspace);
        let (cells, estimates) = (&mut workspace.cells, &mut self.reception.estimates);
        for (carrier, cells) in (0..profile.carriers())
            .cycle()
            .zip(cells.sent.chunks_mut(cells.grid.stretch))
        {
            cells.fill(profile.is_active(carrier).then_some::<Complex32>(point));
        }
        // What a head or a sounding saw of a line that may switch is only some of its phases.
        let remembered = self
            .remembered
            .take()
            .filter(|_| sender.mains.is_locked() || !self.reception.place.may_switch);
        let is_adopted = remembered
            .is_some_and(|channel| estimates.adopt(channel, cells, sender.mains.has_loads()));
        let is_alone = self.reception.place.may_switch && !is_adopted;
        if is_alone {
            estimates.start_afresh(cells);
        } else if !is_adopted && !estimates.follow(cells) {
            return false;
        }
        if sender.mains.is_locked() && section.shape.repeats() == 1 {
            sender
                .mains
                .realign(cells, estimates, &mut workspace.residual);
        }
        self.equalise(cells, sender);
        let estimates = &mut self.reception.estimates;
        if is_adopted {
            estimates.check_adopted(cells);
        } else if is_alone && sender.mains.is_of_use() {
            estimates.start_afresh(cells);
        }
        sender
            .distortion
            .cancel(cells, estimates, &mut workspace.transforms);
        estimates.train(cells);
        true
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

    /// Learns from the section's known symbols what follows the mains, what leaks and what is distortion.
    fn learn(&mut self, section: &Section, workspace: &mut Workspace, sender: &mut Sender) {
        let (cells, estimates, residual) = (
            &workspace.cells,
            &self.reception.estimates,
            &mut workspace.residual,
        );
        let is_known = match (section.content, self.report.groups.last()) {
            (Content::Payload(coding), Some(group)) => {
                2 * group.known_bits >= coding.blocks * coding.coded_bits
            }
            _ => true,
        };
        if section.shape.repeats() > 1 || !is_known || self.is_coasting {
            return;
        }
        let for_mains = workspace.without.keeps(Mechanism::Mains)
            && sender.mains.wants_section(cells.seconds() as f32);
        let width = cells.grid.width;
        let for_leakage = workspace.without.keeps(Mechanism::LeakageCancelling)
            && sender.shape(section.shape, width).leakage.wants_section();
        sender.distortion.begin_section();
        let steady = estimates.noise.steady();
        for symbol in 0..cells.symbols() {
            if !(for_mains || for_leakage || sender.distortion.wants_symbol()) {
                break;
            }
            residual.take(cells, symbol, estimates);
            if sender.distortion.wants_symbol() {
                sender.distortion.learn(
                    cells,
                    residual,
                    &estimates.channel.gains,
                    &mut workspace.transforms,
                );
            }
            if for_leakage {
                let weight = steady / (steady + cells.disturbances[symbol].total);
                sender.shape(section.shape, width).leakage.learn(
                    residual,
                    &cells.differences[symbol],
                    weight,
                );
            }
            if for_mains {
                sender.mains.add(cells, symbol, residual, estimates, true);
            }
        }
        if workspace.without.keeps(Mechanism::Distortion) {
            sender.distortion.solve();
        }
        if for_leakage {
            sender
                .shape(section.shape, width)
                .leakage
                .solve(cells.grid.stretch);
        }
        if for_mains {
            sender.mains.learn();
        }
    }

    /// Ends the frame at `end_s`, failing any block that has not been read.
    pub fn end(
        self,
        end_s: f64,
        profile: &Profile,
        workspace: &mut Workspace,
        sender: &mut Sender,
        events: &mut VecDeque<Event>,
    ) {
        let is_misread = self.report.plan.is_some() && self.is_far_below_head(profile);
        let (mut report, estimates) = (self.report, self.reception.estimates);
        events.extend(
            (self.next_block..report.blocks).map(|index| Event::Block { index, bytes: None }),
        );
        report.failed_blocks += report.blocks - self.next_block;
        report.slipped |= !self.sections.is_empty();
        report.end_s = end_s;
        // A payload that seems far worse than its own head was misread, and the line is not that bad.
        if report.failed_blocks == report.blocks && is_misread {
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
            if report.failed_blocks < report.blocks {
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
