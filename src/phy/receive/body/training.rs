//! Soundings and training: known symbols, in which a frame takes up what earlier ones showed.

use num_complex::Complex32;

use super::{BodyReader, LONG_TRAINING_S};
use crate::dsp::from_db;
use crate::phy::front::Baseband;
use crate::phy::receive::Workspace;
use crate::phy::receive::noise::Noise;
use crate::phy::receive::sender::Sender;
use crate::phy::section::{Content, Section};
use crate::phy::{Format, Mechanism, Profile};

/// What was learnt of a sender's clock and channel is used for this long.
const REMEMBERED_S: f64 = 10.0;

impl BodyReader {
    /// Takes up the clock and the channel that the sender's last frame showed, if this one has
    /// training to check them by.
    pub(super) fn recall(
        &mut self,
        first: &Section,
        workspace: &mut Workspace,
        sender: &mut Sender,
    ) {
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
    pub(super) fn change_shape(
        &mut self,
        section: &Section,
        profile: &Profile,
        sender: &mut Sender,
    ) {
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

    pub(super) fn read_training(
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
        if section.shape.repeats() == 1 {
            if sender.mains.is_locked() {
                sender
                    .mains
                    .realign(cells, estimates, &mut workspace.residual);
            }
            sender.mains.equalise(cells, estimates.noise.steady());
            let leakage = &mut sender.shape(section.shape, cells.grid.width).leakage;
            leakage.cancel_or_forget(cells, |cells| estimates.misfit(cells));
        }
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
}
