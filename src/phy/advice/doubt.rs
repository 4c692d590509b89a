//! How far the measured SNRs of the carriers may be off, and what to believe of their differences.
//!
//! Far under the noise, carriers that are alike measure differently. Loading would pick the lucky
//! ones, and promise a rate that they do not have. So the differences from the mean are shrunk by
//! `1 - d² / v`, where d is the error of one measurement and v their variance: the James-Stein estimator.

use crate::dsp::{from_db, to_db};
use crate::phy::{FrameReport, SymbolShape};

/// How far a carrier's measured SNR may be off at 0 dB. It goes as one over the root of the SNR.
const DOUBT_DB: f32 = 0.45;
/// Beyond this, an SNR is too low to be loaded at all.
const MOST_DOUBT_DB: f32 = 2.0;

fn active(snr_db: &[f32]) -> impl Iterator<Item = f32> + Clone {
    snr_db.iter().copied().filter(|db| db.is_finite())
}

fn mean(values: impl Iterator<Item = f32> + Clone) -> f32 {
    values.clone().sum::<f32>() / values.count().max(1) as f32
}

/// The mean SNR of the carriers, as a ratio of powers.
pub(super) fn mean_snr(report: &FrameReport) -> f32 {
    mean(active(&report.snr_db).map(from_db))
}

/// The standard deviation of a carrier's measured SNR.
pub(super) fn doubt_db(report: &FrameReport) -> f32 {
    let repeats = report.measured_on.map_or(1, SymbolShape::repeats) as f32;
    (DOUBT_DB / (mean_snr(report) * repeats).sqrt()).min(MOST_DOUBT_DB)
}

/// `report` with only those differences between carriers that chance does not explain.
pub(super) fn shrunk(report: &FrameReport) -> FrameReport {
    let measured = active(&report.snr_db);
    let mean_db = mean(measured.clone());
    let variance = mean(measured.clone().map(|db| (db - mean_db).powi(2)));
    let kept = (1.0 - doubt_db(report).powi(2) / variance).max(0.0);
    // The mean power is measured without bias, and stays as it is.
    let shrunk_power = mean(measured.map(|db| from_db(kept * (db - mean_db))));
    let centre_db = to_db(mean_snr(report) / shrunk_power);
    let mut report = report.clone();
    for (snr_db, level_db) in report.snr_db.iter_mut().zip(&mut report.level_db) {
        if snr_db.is_finite() {
            let change_db = centre_db + kept * (*snr_db - mean_db) - *snr_db;
            (*snr_db, *level_db) = (*snr_db + change_db, *level_db + change_db);
        }
    }
    report
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shrunk_db(snr_db: [f32; 3]) -> Vec<f32> {
        let report = FrameReport {
            snr_db: snr_db.into(),
            level_db: vec![0.0; 3],
            ..FrameReport::default()
        };
        shrunk(&report).snr_db
    }

    #[test]
    fn a_difference_is_believed_only_where_the_snr_can_show_it() {
        let faint = shrunk_db([-11.0, -9.0, f32::NEG_INFINITY]);
        assert!((faint[0] - to_db((from_db(-11.0) + from_db(-9.0)) / 2.0)).abs() < 1e-3);
        assert_eq!((faint[1], faint[2]), (faint[0], f32::NEG_INFINITY));
        let strong = shrunk_db([19.0, 21.0, f32::NEG_INFINITY]);
        assert!((strong[0] - 19.0).abs() < 0.01 && (strong[1] - 21.0).abs() < 0.01);
    }
}
