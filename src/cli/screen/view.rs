//! What the screen shows: one moment of a line as plain data, and the recent past of a few figures.

use std::collections::VecDeque;

use polarline::link::{Progress, Snapshot};
use polarline::measure::CycleMap;
use polarline::measure::survey::Surveyor;
use polarline::phy::Profile;

/// More than a terminal is wide or high.
const MOST_KEPT: usize = 400;

/// One moment of a line.
#[derive(Default)]
pub struct View {
    pub(super) seconds: f64,
    pub(super) level_dbfs: Option<f64>,
    /// From 0 Hz to `top_hz`.
    pub(super) spectrum_db: Vec<f64>,
    pub(super) top_hz: f64,
    pub(super) impulses: u64,
    pub(super) overruns: u64,
    /// What the command is doing, or has found.
    pub(super) status: String,
    /// The noise through the mains cycle, if a survey has found that it follows one.
    pub(super) noise_map: Option<CycleMap>,
    /// A survey has no modem.
    pub(super) modem: Option<Box<Snapshot>>,
}

impl View {
    pub fn of_modem(snapshot: Snapshot, progress: Option<Progress>, overruns: u64) -> Self {
        let monitor = &snapshot.monitor;
        let status = match progress {
            Some(Progress {
                label,
                done_bytes,
                total_bytes: Some(total @ 1..),
                ..
            }) => {
                format!("{label} {:.0}%", 100.0 * done_bytes as f64 / total as f64)
            }
            _ if snapshot.connected => "linked".into(),
            _ => "waiting for the peer".into(),
        };
        Self {
            seconds: snapshot.seconds,
            level_dbfs: Some(monitor.input_level_db.into()),
            spectrum_db: monitor.spectrum_db.iter().map(|&db| db.into()).collect(),
            top_hz: monitor.spectrum_bin_hz * monitor.spectrum_db.len() as f64,
            impulses: monitor.impulses,
            overruns,
            status,
            noise_map: None,
            modem: Some(Box::new(snapshot)),
        }
    }

    pub fn of_survey(surveyor: &Surveyor, noise_map: Option<CycleMap>) -> Self {
        let Some(glance) = surveyor.glance() else {
            return Self::default();
        };
        Self {
            seconds: surveyor.seconds(),
            level_dbfs: Some(glance.level_dbfs),
            spectrum_db: glance.spectrum_db.iter().map(|&db| db.into()).collect(),
            top_hz: glance.bin_hz * glance.spectrum_db.len() as f64,
            impulses: glance.impulses,
            noise_map,
            ..Self::default()
        }
    }

    /// Bits that have arrived at either end, and impulses.
    fn counts(&self) -> [f64; 2] {
        let stats = self.modem.as_ref().map(|snapshot| &snapshot.stats);
        let bytes = stats.map_or(0, |stats| stats.bytes_verified + stats.bytes_confirmed);
        [8.0 * bytes as f64, self.impulses as f64]
    }
}

/// Whether more data has gone out than has come in.
pub(super) fn mostly_sends(snapshot: &Snapshot) -> bool {
    snapshot.stats.bytes_confirmed > snapshot.stats.bytes_verified
}

pub(super) struct Scene {
    pub title: String,
    pub profile: Profile,
    pub view: View,
    /// The last thing that the command printed.
    pub message: String,
    /// Newest first.
    pub spectra: VecDeque<Vec<f64>>,
    /// The time and the counts at the start of each second, and now.
    marks: VecDeque<(f64, [f64; 2])>,
}

impl Scene {
    pub fn new(title: String, profile: Profile) -> Self {
        Self {
            title,
            profile,
            view: View::default(),
            message: String::new(),
            spectra: VecDeque::new(),
            marks: VecDeque::from([(0.0, [0.0; 2])]),
        }
    }

    pub fn add(&mut self, view: View) {
        if !view.spectrum_db.is_empty() {
            self.spectra.truncate(MOST_KEPT);
            self.spectra.push_front(view.spectrum_db.clone());
        }
        // A sender hears of its bytes a burst at a time, so a second ends only when they move.
        let since_s = self.marks[self.marks.len() - 1].0;
        let has_moved = view.counts()[0] != self.view.counts()[0];
        let is_sending = view.modem.as_deref().is_some_and(mostly_sends);
        if view.seconds - since_s >= if has_moved || !is_sending { 0.95 } else { 5.0 } {
            self.marks
                .drain(..self.marks.len().saturating_sub(MOST_KEPT));
            self.marks.push_back((view.seconds, view.counts()));
        }
        self.view = view;
    }

    /// Goodput in bits a second, oldest first.
    pub fn goodput_bps(&self) -> Vec<f64> {
        self.rates(0)
    }

    pub fn impulses_per_second(&self) -> Vec<f64> {
        self.rates(1)
    }

    fn rates(&self, of: usize) -> Vec<f64> {
        let pairs = self.marks.iter().zip(self.marks.iter().skip(1));
        pairs
            .map(|(old, new)| (new.1[of] - old.1[of]) / (new.0 - old.0))
            .collect()
    }
}
