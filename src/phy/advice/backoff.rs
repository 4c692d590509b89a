//! Finding the best level for a sender whose amplifier saturates.
//!
//! With the level lowered by a factor g, the noise relative to the signal is N / g + D gˢ, where D
//! is the distortion. The sum is least where N / g = s D gˢ.

use crate::dsp::{from_db, to_db};
use crate::phy::FrameReport;
use crate::phy::mapping::{BACKOFF_STEP_DB, MAX_BACKOFF_STEPS};

/// s: the decibels that the signal-to-distortion ratio gains for each one of back-off. It is 2 for
/// a soft cubic curve, and more for one with a knee.
const SLOPE: f32 = 2.5;
/// The slopes that are counted on when going down and when going up.
const CAUTIOUS_SLOPES: (f32, f32) = (2.0, 3.5);
/// The most that the level rises in one frame, since distortion that is not seen cannot be scaled.
const MAX_RISE_DB: f32 = 1.0;
/// However much of the noise is put down to distortion, this share is taken to be the line's own.
const LEAST_OWN_NOISE: f32 = 0.15;
/// A smaller rise than this is not made: the optimum is flat, and rising is the riskier way.
const LEAST_RISE_DB: f32 = 0.9;

/// The back-off to advise, in steps, and the report as it would then be.
pub(super) fn back_off(report: &FrameReport) -> (u8, FrameReport) {
    let sent_db = report
        .plan
        .as_ref()
        .map_or(0.0, |plan| plan.mapping.backoff_db());
    let own = |snr_db: f32| {
        (from_db(-snr_db) - report.distortion).max(LEAST_OWN_NOISE * from_db(-snr_db))
    };
    let active = report.snr_db.iter().filter(|db| db.is_finite());
    let noise_db =
        active.clone().map(|&db| to_db(own(db))).sum::<f32>() / active.count().max(1) as f32;
    let change_db =
        ((to_db(SLOPE * report.distortion + 1e-12) - noise_db) / (SLOPE + 1.0)).max(-MAX_RISE_DB);
    let change_db = if (-LEAST_RISE_DB..BACKOFF_STEP_DB).contains(&change_db) {
        0.0
    } else {
        change_db
    };
    let steps = (((sent_db + change_db) / BACKOFF_STEP_DB).round() as u8).min(MAX_BACKOFF_STEPS);
    let change_db = f32::from(steps) * BACKOFF_STEP_DB - sent_db;
    let slope = if change_db > 0.0 {
        CAUTIOUS_SLOPES.0
    } else {
        CAUTIOUS_SLOPES.1
    };
    let mut report = report.clone();
    let scale = from_db(-(slope + 1.0) * change_db);
    for snr_db in report
        .snr_db
        .iter_mut()
        .filter(|db| db.is_finite() && change_db != 0.0)
    {
        let noise = from_db(-*snr_db);
        let own = (noise - report.distortion).max(LEAST_OWN_NOISE * noise);
        *snr_db = -to_db(own + (noise - own) * scale);
    }
    (steps, report)
}
