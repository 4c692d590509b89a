//! A frame in the course of being received: how far it has got, and what it has shown.

use super::Workspace;
use super::demodulator::{Demodulator, Place};
use super::estimates::Estimates;
use super::path::Path;
use super::tracker::Unsteadiness;
use crate::phy::Profile;
use crate::phy::front::Baseband;
use crate::phy::section::Section;

pub(super) struct Reception {
    pub place: Place,
    pub estimates: Estimates,
}

impl Reception {
    /// The baseband sample at which the frame is heard, `ahead_s` after the next section's start.
    pub fn position(&self, demodulator: &Demodulator, ahead_s: f64) -> i64 {
        demodulator.position(
            &self.place,
            &self.estimates.clock,
            self.place.at_s + ahead_s,
        )
    }

    /// Whether all of the next section has arrived.
    pub fn has_arrived(
        &self,
        baseband: &Baseband,
        section: &Section,
        demodulator: &Demodulator,
    ) -> bool {
        let profile = &demodulator.waveform.profile;
        // The preamble is read twice, and its timing may move by half a symbol in between.
        let slack_s = if self.place.number == 0 {
            profile.symbol_seconds()
                * if section.shape.repeats() > 1 {
                    5.0
                } else {
                    1.0
                }
        } else {
            0.0
        };
        baseband.samples.end()
            > self.position(demodulator, section.seconds(profile) + slack_s) + demodulator.margin()
    }

    /// When the next section starts, in line time.
    pub fn line_seconds(&self, demodulator: &Demodulator) -> f64 {
        self.place.origin as f64 / demodulator.waveform.baseband_hz
            + self.estimates.clock.heard_s(self.place.at_s)
    }

    /// Moves the clock on to the next section.
    pub fn begin(&mut self, section: &Section, workspace: &mut Workspace) {
        let middle_s =
            self.place.at_s + section.seconds(&workspace.demodulator.waveform.profile) / 2.0;
        self.estimates.clock.advance(middle_s);
        workspace.path.clear();
    }

    /// Demodulates that section into the workspace's cells, along the workspace's path.
    pub fn demodulate(
        &mut self,
        baseband: &Baseband,
        section: &Section,
        workspace: &mut Workspace,
    ) {
        let timing = (&self.estimates.clock, &workspace.path);
        workspace.demodulator.demodulate(
            baseband,
            section,
            &mut self.place,
            timing,
            &mut workspace.cells,
        );
    }

    /// Fits the steps of a payload's group, for the searches that follow.
    pub fn fit_steps(&self, workspace: &mut Workspace) {
        (workspace.tracker).fit(&workspace.cells, &self.estimates, false);
    }

    /// Adds the first slip that the steps show to the path. Returns whether there was one.
    pub fn find_slip(&self, workspace: &mut Workspace) -> bool {
        /// More slips than this in one section are not repaired.
        const MAX_SLIPS: usize = 6;
        let reference_hz = self.estimates.clock.reference_hz();
        let sample_turn =
            (std::f64::consts::TAU * reference_hz / workspace.demodulator.waveform.rate_hz) as f32;
        let is_heard = workspace.tracker.is_heard();
        let may_have =
            is_heard && workspace.path.slips.len() < MAX_SLIPS && workspace.cells.grid.repeats == 1;
        let slip = may_have
            .then(|| {
                workspace
                    .tracker
                    .find_slip(&workspace.cells, reference_hz, sample_turn)
            })
            .flatten();
        workspace.path.slips.extend(slip);
        slip.is_some()
    }

    /// Whether steady offsets explain a payload's pilots. The cells must be demodulated again after it.
    pub fn is_explained_by_clock(&self, workspace: &mut Workspace) -> bool {
        let (estimates, mut clock) = (&self.estimates, self.estimates.clock);
        clock.fit_outwards(
            &mut workspace.cells,
            &estimates.channel.gains,
            &estimates.noise.variances,
        );
        self.fit_steps(workspace);
        let is_explained = workspace.tracker.lost_from().is_none()
            && !self.find_slip(workspace)
            && self.find_path(workspace, false) == Unsteadiness::default();
        workspace.path.clear();
        is_explained
    }

    /// Gives the path the smooth course that the pilots show, if they show one. For a payload,
    /// [`fit_steps`](Self::fit_steps) must have come first.
    pub fn find_path(&self, workspace: &mut Workspace, is_head: bool) -> Unsteadiness {
        if is_head {
            workspace
                .tracker
                .fit(&workspace.cells, &self.estimates, true);
        }
        workspace.tracker.smooth(
            &workspace.cells,
            self.estimates.clock.reference_hz(),
            is_head,
            &mut workspace.path,
        )
    }

    /// Keeps what the section showed, and moves past it.
    pub fn finish(&mut self, section: &Section, profile: &Profile, path: &mut Path) {
        let symbols =
            section.seconds(profile) / profile.symbol_seconds() / section.shape.repeats() as f64;
        self.estimates
            .channel
            .advance(symbols, section.shape.stretch());
        self.estimates.noise.advance(symbols);
        self.place.at_s += section.seconds(profile);
        self.place.number += 1;
        if !path.is_empty() {
            self.estimates.clock.absorb(path, self.place.at_s);
            self.place.nepers += path.at(self.place.at_s).nepers;
            path.clear();
        }
    }
}
