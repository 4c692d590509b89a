//! What one probe showed where it arrived.

use serde::Serialize;

use crate::measure::stats::{from_db, rounded};
use crate::phy::{FrameHead, FrameReport, Profile};

/// A carrier below this SNR bears less than a bit.
const USABLE_SNR_DB: f32 = 3.0;
/// Keeps the infinities of dead and perfect carriers out of the figures.
const SANE_DB: f32 = 200.0;

/// A probe as it arrived.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Reading {
    /// Its RMS.
    pub level_dbfs: f64,
    /// The SNR of the median carrier.
    pub snr_db: f64,
    /// The lowest carrier that is usable; 0 if none is.
    pub usable_from_hz: f64,
    /// The highest.
    pub usable_to_hz: f64,
    /// The share of the carriers that are usable.
    pub usable_share: f64,
    /// Shannon's limit at the carriers' SNRs.
    pub capacity_bps: f64,
    /// How much faster the sender's sample clock runs than the receiver's.
    pub clock_offset_ppm: f64,
    /// Whether it arrived to its very end.
    pub whole: bool,
}

impl Reading {
    pub(super) fn new(head: &FrameHead, report: &FrameReport, profile: &Profile) -> Self {
        let sane = |db: f32| f64::from(db.clamp(-SANE_DB, SANE_DB));
        let active = (0..report.snr_db.len()).filter(|&carrier| profile.is_active(carrier));
        let usable = active
            .clone()
            .filter(|&carrier| report.snr_db[carrier] >= USABLE_SNR_DB);
        let usable_hz: Vec<f64> = usable.map(|carrier| profile.carrier_hz(carrier)).collect();
        // The receiver takes clipping for a disturbance, not for steady noise.
        let mut snrs_db: Vec<f64> = active
            .map(|carrier| sane(report.disturbed_snr_db(report.snr_db[carrier])))
            .collect();
        snrs_db.sort_by(f64::total_cmp);
        let bits: f64 = snrs_db.iter().map(|&db| (1.0 + from_db(db)).log2()).sum();
        Self {
            level_dbfs: rounded(sane(head.level_db), 1),
            snr_db: rounded(snrs_db.get(snrs_db.len() / 2).copied().unwrap_or(0.0), 1),
            usable_from_hz: usable_hz.first().copied().unwrap_or(0.0),
            usable_to_hz: usable_hz.last().copied().unwrap_or(0.0),
            usable_share: rounded(usable_hz.len() as f64 / profile.active_carriers() as f64, 2),
            capacity_bps: (bits * profile.spacing_hz()).round(),
            clock_offset_ppm: rounded(report.clock_offset_ppm.into(), 1),
            whole: report.failed_blocks == 0 && !report.slipped,
        }
    }

    pub(super) fn to_numbers(self) -> [f64; 8] {
        [
            self.level_dbfs,
            self.snr_db,
            self.usable_from_hz,
            self.usable_to_hz,
            self.usable_share,
            self.capacity_bps,
            self.clock_offset_ppm,
            f64::from(u8::from(self.whole)),
        ]
    }

    pub(super) fn from_numbers(numbers: [f64; 8]) -> Self {
        Self {
            level_dbfs: numbers[0],
            snr_db: numbers[1],
            usable_from_hz: numbers[2],
            usable_to_hz: numbers[3],
            usable_share: numbers[4],
            capacity_bps: numbers[5],
            clock_offset_ppm: numbers[6],
            whole: numbers[7] != 0.0,
        }
    }
}
