//! Soundings and training: known symbols, in which a frame takes up what earlier ones showed.

use num_complex::Complex32;

use super::BodyReader;
use crate::dsp::from_db;
use crate::phy::front::Baseband;
use crate::phy::mapping::SEARCH_TRAINING_S;
use crate::phy::receive::Workspace;
use crate::phy::receive::mains::Mains;
use crate::phy::receive::noise::Noise;
use crate::phy::receive::sender::Sender;
use crate::phy::section::{Content, Section};
use crate::phy::{Format, Mechanism, Profile};

/// What was learnt of a sender's clock and channel is used for this long.
const REMEMBERED_S: f64 = 10.0;
/// Known symbols that last longer than this span every phase of the mains.
const LONG_TRAINING_S: f64 = 0.025;
/// A head that nowhere has this SNR is too faint to show a load that switches.
const CLEAR_SNR_DB: f32 = 3.0;
/// Each round sharpens the mean line, the loads and the noise in turn.
const RELEARNING_ROUNDS: usize = 3;
/// A training counts as one for a search even if it is this many times shorter, since its field may not
/// hold the whole length.
const SEARCH_SLACK: f64 = 1.5;
/// A head this far under the steadiest part of its own preamble has met a load that switches. On
/// `switching` at 30 dB the gap is 30 dB or more.
const BENT_DB: f32 = 10.0;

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

    /// Reads a sounding or a training, and learns from it. Returns whether its signal was there.
    pub(super) fn read_known(
        &mut self,
        baseband: &Baseband,
        section: &Section,
        profile: &Profile,
        workspace: &mut Workspace,
        sender: &mut Sender,
    ) -> bool {
        let (is_training, seconds) = (
            section.content == Content::Training,
            section.seconds(profile),
        );
        let had_loads = sender.mains.has_loads();
        // So long a training is asked for when what was learnt does not serve.
        if is_training && seconds > SEARCH_TRAINING_S / SEARCH_SLACK && !had_loads {
            sender.mains = Mains::default();
        }
        let local_snr_db = self.reception.estimates.local_snr_db;
        // Under the noise a load matters less than the head's own estimate of the channel.
        let is_clear =
            (self.report.head_snr_db.iter().chain([&local_snr_db])).any(|&db| db > CLEAR_SNR_DB);
        let is_searched = is_clear && is_training && seconds > LONG_TRAINING_S;
        let is_bent =
            is_clear && !is_training && local_snr_db > self.report.mean_snr_db() + BENT_DB;
        self.reception.place.may_switch = false;
        if is_searched || is_bent || had_loads {
            self.reception.place.expect_switching();
        }
        self.reception.begin(section, workspace);
        let mut is_there = self.read_training(baseband, section, profile, workspace, sender);
        let is_spoilt =
            is_clear && is_training && had_loads && (!is_there || self.is_far_below_head(profile));
        if is_spoilt {
            tracing::debug!("what was learnt of the line does harm, and is forgotten");
            sender.forget();
            is_there = self.read_training(baseband, section, profile, workspace, sender);
        } else if is_clear && !is_training && !is_there {
            // The head may have seen the line only with a load, or only without.
            self.reception.place.expect_switching();
            is_there = self.read_training(baseband, section, profile, workspace, sender)
                && !self.is_far_below_head(profile);
        }
        if !is_there {
            return false;
        }
        self.learn(section, workspace, sender);
        // Once the mains is found in a training, that is read again in the light of it.
        for _ in 0..RELEARNING_ROUNDS {
            if is_searched && (is_spoilt || !had_loads) && sender.mains.is_of_use() {
                // The same symbols must not count twice, or the fits would take in their noise.
                sender.mains.forget_history();
                let width = workspace.cells.grid.width;
                sender.shape(section.shape, width).leakage.forget();
                self.read_training(baseband, section, profile, workspace, sender);
                self.learn(section, workspace, sender);
            }
        }
        true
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
            let is_long = cells.seconds() > LONG_TRAINING_S;
            if is_long && !self.is_clock_known && !sender.mains.is_locked() {
                let is_no_offset =
                    workspace.expects_no_offset && estimates.clock.has_no_carrier_offset();
                estimates.clock.reacquire(cells, is_no_offset);
            }
            estimates.start_afresh(cells);
        } else if !is_adopted && !estimates.follow(cells) {
            return false;
        }
        if section.shape.repeats() == 1 && sender.mains.is_locked() {
            (sender.mains).realign(cells, estimates, &mut workspace.residual);
        }
        sender.equalise(section, cells, estimates);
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
