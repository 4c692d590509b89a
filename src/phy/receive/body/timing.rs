//! The timing of one group, which is demodulated again for each dropout, slip or smooth path found.

use super::BodyReader;
use crate::phy::front::Baseband;
use crate::phy::receive::Workspace;
use crate::phy::receive::path::Slip;
use crate::phy::receive::sender::Sender;
use crate::phy::receive::tracker::MAX_SLIP_SAMPLES;
use crate::phy::section::{Coding, Section};
use crate::phy::{Mechanism, Plan, Profile};

/// A sender counts as unsteady for this long after its clock or gain was seen to stray.
const UNSTEADY_S: f64 = 8.0;
/// An unseen impulse can feign that now and then, so advice heeds it only if it recurs within this
/// time, which is longer than a burst.
const RECURRING_S: f64 = 4.5;

/// All that a group's cells are made from.
pub(super) struct Source<'a> {
    pub baseband: &'a Baseband,
    pub section: &'a Section,
    pub coding: &'a Coding,
    pub plan: &'a Plan,
    /// The RMS of a loaded cell.
    pub amplitude: f32,
    pub profile: &'a Profile,
}

impl BodyReader {
    /// Leaves a group's equalised cells in the workspace, at the best timing that its pilots show.
    /// Returns whether a dropout fell in it.
    pub(super) fn time_group(
        &mut self,
        source: &Source,
        workspace: &mut Workspace,
        sender: &mut Sender,
    ) -> bool {
        let now_s = self.reception.line_seconds(&workspace.demodulator);
        self.demodulate_group(source, workspace, sender);
        // Spread symbols have too little SNR to show an unsteady input.
        if !workspace.without.keeps(Mechanism::Tracking) || source.section.shape.repeats() > 1 {
            return false;
        }
        // What a head leaves of the two offsets is the clock's to take out, and no unsteadiness.
        if !self.is_clock_known && now_s >= sender.unsteady_until_s {
            let is_explained = self.reception.is_explained_by_clock(workspace);
            self.demodulate_group(source, workspace, sender);
            if is_explained {
                return false;
            }
        }
        self.reception.fit_steps(workspace);
        let dropout = self.repair_dropout(source, workspace, sender);
        // The symbols around a dropout would pass for slips, or bend the path.
        let is_torn = dropout.is_some_and(|symbol| symbol > 0);
        let has_strayed = !is_torn && self.follow_path(source, workspace, sender);
        if has_strayed || !workspace.path.slips.is_empty() {
            if now_s < sender.unsteady_until_s - UNSTEADY_S + RECURRING_S {
                sender.recurring_until_s = now_s + RECURRING_S;
            }
            sender.unsteady_until_s = now_s + UNSTEADY_S;
        }
        dropout.is_some()
    }

    fn demodulate_group(
        &mut self,
        source: &Source,
        workspace: &mut Workspace,
        sender: &mut Sender,
    ) {
        let Source {
            section,
            plan,
            profile,
            ..
        } = *source;
        let (mapping, place) = (&plan.mapping, self.reception.place);
        let since_first_s = self.first_group_s.map_or(0.0, |first| place.at_s - first.0);
        self.reception
            .demodulate(source.baseband, section, workspace);
        workspace.decoder.begin(
            &mut workspace.cells,
            (mapping, source.amplitude),
            mapping.choices(profile, (plan.stamp, since_first_s), section.symbols),
            source.coding,
            place.number,
            |k| profile.is_active(k),
        );
        sender.equalise(section, &mut workspace.cells, &self.reception.estimates);
    }

    /// Finds the slips, one in each pass, and then the smooth path between them. Returns whether
    /// that path is more than a clock which has yet to be learnt.
    fn follow_path(
        &mut self,
        source: &Source,
        workspace: &mut Workspace,
        sender: &mut Sender,
    ) -> bool {
        while self.reception.find_slip(workspace) {
            self.report.slips += 1;
            self.demodulate_group(source, workspace, sender);
            self.reception.fit_steps(workspace);
        }
        let unsteadiness = self.reception.find_path(workspace, false);
        let has_strayed = unsteadiness.gain || (unsteadiness.timing && self.is_clock_known);
        if has_strayed {
            self.report.gain_strays |= unsteadiness.gain;
            self.report.clock_strays |= unsteadiness.timing;
        }
        if !workspace.path.knots.is_empty() {
            self.demodulate_group(source, workspace, sender);
        }
        has_strayed
    }

    /// If the group's timing is lost from some symbol on, and is found again, gives that symbol.
    /// The cells and their steps are left as the path then has them.
    fn repair_dropout(
        &mut self,
        source: &Source,
        workspace: &mut Workspace,
        sender: &mut Sender,
    ) -> Option<usize> {
        let symbol = workspace.tracker.lost_from()?;
        let heard = (&source.baseband.samples, &workspace.demodulator.waveform);
        let lags = (workspace.tracker).likely_lags(
            symbol,
            &workspace.cells,
            heard,
            &mut workspace.transforms,
        );
        if lags.is_empty() {
            return None;
        }
        let at_s = workspace.cells.start_s + symbol as f64 * workspace.cells.grid.symbol_s;
        let judged = lags.into_iter().filter_map(|lag| {
            let delay_s = lag as f64 / workspace.demodulator.waveform.baseband_hz;
            let rough = Slip {
                at_s,
                delay_s,
                radians: 0.0,
            };
            workspace.path.slips = vec![rough];
            self.demodulate_group(source, workspace, sender);
            self.reception.fit_steps(workspace);
            let (waveform, clock) = (
                &workspace.demodulator.waveform,
                &self.reception.estimates.clock,
            );
            (workspace.tracker).judge_dropout(
                (symbol, rough),
                &workspace.cells,
                waveform,
                clock.reference_hz(),
            )
        });
        let best = judged.max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1);
        // Anything shorter is left to the search for slips, or was only noise.
        let least_s = f64::from(MAX_SLIP_SAMPLES) / workspace.demodulator.waveform.rate_hz;
        let dropout = best.filter(|best| best.delay_s.abs() > least_s);
        workspace.path.slips = Vec::from_iter(dropout);
        if let Some(Slip { delay_s, .. }) = dropout {
            tracing::debug!(
                "found the timing again after a dropout of {:.3} ms",
                -1e3 * delay_s
            );
            self.report.slips += 1;
            self.reception.estimates.clock.doubt_timing();
        }
        self.demodulate_group(source, workspace, sender);
        self.reception.fit_steps(workspace);
        dropout.map(|_| symbol)
    }
}
