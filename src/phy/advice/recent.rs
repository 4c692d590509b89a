//! The impulses of the last few frames.
//!
//! Random impulses differ much from one frame to the next, and so does the part of them that
//! cancelling removes. A mode fitted to a lucky frame loses the whole of the next, so it is fitted
//! to the harshest of late. Steady noise is measured well by one frame, and needs no such memory.

use std::collections::VecDeque;

use crate::dsp::{from_db, to_db};
use crate::phy::FrameReport;

/// How long a harsh frame holds the rate down.
const MEMORY_S: f64 = 2.0;
/// One burst of a slow device or profile outlasts that. So this many earlier frames count anyway,
/// as they do in band A, unless they are stale.
const LEAST_FRAMES: usize = 2;
const STALE_S: f64 = 10.0;
/// A rise in SNR of this much means that the line has changed.
const STEP_DB: f32 = 4.0;
/// The frames that it takes to learn noise that follows the mains.
const LEARNING_FRAMES: u32 = 3;
/// Bounds the memory when frames are short.
const MAX_FRAMES: usize = 16;

#[derive(Debug, Clone, Default)]
pub(super) struct Recent {
    frames: VecDeque<FrameReport>,
    snr_db: Option<f32>,
    /// The frames in a row that followed the mains.
    cyclic_frames: u32,
}

impl Recent {
    /// Whether `report` shows a much better line than the last one taken in.
    fn is_step_up(&self, report: &FrameReport) -> bool {
        (self.snr_db).is_some_and(|before| report.band_snr_db() > before + STEP_DB)
    }

    /// Takes in `report`, and gives it back with the impulses of the harshest recent frame.
    pub fn harshest(&mut self, report: &FrameReport) -> FrameReport {
        let snr_db = report.band_snr_db();
        let is_step_up = self.is_step_up(report);
        self.snr_db = Some(snr_db);
        // What was taken for impulses before the mains was learnt is now in its table.
        self.cyclic_frames = if report.cycle.is_some() {
            self.cyclic_frames.saturating_add(1)
        } else {
            0
        };
        if is_step_up || (1..=LEARNING_FRAMES).contains(&self.cyclic_frames) {
            // The noise that has just ended shows as a disturbance of this frame's first part.
            self.frames.clear();
            return report.clone();
        }
        let within = |seconds: f64| {
            let is_fresh =
                |old: &&FrameReport| (0.0..seconds).contains(&(report.end_s - old.end_s));
            self.frames.iter().take_while(is_fresh).count()
        };
        let kept = within(MEMORY_S).max(within(STALE_S).min(LEAST_FRAMES));
        self.frames.truncate(kept.min(MAX_FRAMES - 1));
        self.frames.push_front(report.clone());
        let snr = from_db(snr_db);
        let longest = self
            .frames
            .iter()
            .map(|old| old.disturbance.len())
            .max()
            .unwrap_or(0);
        // A short frame is too small a sample to stand for a long one.
        let telling = self
            .frames
            .iter()
            .filter(|old| 4 * old.disturbance.len() >= longest);
        let worst = telling
            .max_by(|a, b| cost_db(a, snr).total_cmp(&cost_db(b, snr)))
            .unwrap_or(report);
        FrameReport {
            disturbance: worst.disturbance.clone(),
            unseen_db: worst.unseen_db,
            cancelling_db: worst.cancelling_db,
            ..report.clone()
        }
    }
}

/// The SNR that a frame's impulses would take from a line of this `snr`.
fn cost_db(report: &FrameReport, snr: f32) -> f32 {
    let symbols = report
        .disturbance
        .chunks(report.measured_on.map_or(1, |shape| shape.stretch()));
    let count = symbols.len().max(1) as f32;
    let loss_db =
        |slices: &[f32]| to_db(1.0 + snr * slices.iter().sum::<f32>() / slices.len() as f32);
    symbols.map(loss_db).sum::<f32>() / count + report.unseen_db
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_harsh_frame_outlasts_two_long_bursts_but_not_a_pause() {
        let remembered = |ends_s: &[f64]| {
            let mut recent = Recent::default();
            let frame = |&end_s: &f64| FrameReport {
                end_s,
                snr_db: vec![20.0],
                level_db: vec![0.0],
                disturbance: vec![if end_s == 0.0 { 1.0 } else { 0.0 }; 8],
                ..FrameReport::default()
            };
            let predictions = ends_s.iter().map(|end_s| recent.harshest(&frame(end_s)));
            predictions.filter(|seen| seen.disturbance[0] > 0.0).count()
        };
        assert_eq!(remembered(&[0.0, 0.4, 0.8, 1.2, 1.6, 2.1]), 5);
        assert_eq!(remembered(&[0.0, 2.5, 5.0, 7.5]), 3);
        assert_eq!(remembered(&[0.0, 30.0]), 1);
    }
}
