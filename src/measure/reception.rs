//! How a line looks from its receiving end, carrier by carrier.

use serde::Serialize;

use super::stats::{from_db, rounded, to_db};
use crate::link::Snapshot;
use crate::phy::Profile;

/// One carrier that no mask silences.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Carrier {
    /// Its frequency.
    pub hz: f64,
    /// Its signal over its noise and distortion.
    pub snr_db: f64,
    /// The RMS that a burst would arrive with if every carrier were like this one.
    pub level_dbfs: f64,
    /// The coded bits that it bears in each symbol.
    pub bits: u8,
}

/// What a receiver has measured of its peer's frames.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Reception {
    /// The signal's power over the noise's, both summed over the band.
    pub snr_db: f64,
    /// The RMS of a burst as it arrives.
    pub level_dbfs: f64,
    /// Shannon's limit at the carriers' SNRs.
    pub capacity_bps: f64,
    /// How much faster the sender's sample clock runs.
    pub clock_offset_ppm: f64,
    /// Lowest frequency first.
    pub carriers: Vec<Carrier>,
}

impl Reception {
    pub(super) fn new(carriers: Vec<Carrier>, clock_offset_ppm: f64, profile: &Profile) -> Self {
        let sum = |of: fn(&Carrier) -> f64| carriers.iter().map(of).sum::<f64>();
        let signal = sum(|carrier| from_db(carrier.level_dbfs));
        let noise = sum(|carrier| from_db(carrier.level_dbfs - carrier.snr_db));
        let bits = sum(|carrier| (1.0 + from_db(carrier.snr_db)).log2());
        Self {
            snr_db: rounded(to_db(signal / noise), 2),
            level_dbfs: rounded(to_db(signal / carriers.len() as f64), 2),
            capacity_bps: (bits * profile.spacing_hz()).round(),
            clock_offset_ppm: rounded(clock_offset_ppm, 2),
            carriers,
        }
    }

    /// What the modem in `snapshot` last measured, if it has heard its peer.
    pub fn of(snapshot: &Snapshot, profile: &Profile) -> Option<Self> {
        let report = snapshot.report.as_ref()?;
        let tone_map = snapshot.receive_mode.as_ref().map(|mode| mode.tone_map());
        let bits = tone_map
            .into_iter()
            .flat_map(|map| map.bits())
            .chain(std::iter::repeat(0));
        // A dead carrier measures as minus infinity, which JSON cannot hold.
        let sane = |db: f32, least: f64| rounded(f64::from(db).max(least).min(100.0), 2);
        let carriers: Vec<Carrier> = (report.snr_db.iter().zip(&report.level_db).zip(bits))
            .enumerate()
            .filter(|&(index, _)| profile.is_active(index))
            .map(|(index, ((&snr_db, &level_db), bits))| {
                let noise_dbfs = sane(level_db - snr_db, -160.0);
                let snr_db = sane(snr_db, -40.0);
                Carrier {
                    hz: profile.carrier_hz(index),
                    snr_db,
                    level_dbfs: rounded(noise_dbfs + snr_db, 2),
                    bits: bits as u8,
                }
            })
            .collect();
        (!carriers.is_empty()).then(|| Self::new(carriers, report.clock_offset_ppm.into(), profile))
    }
}

/// The mean of many receptions, taken in decibels since speed follows those. The bits are the latest.
#[derive(Default)]
pub(super) struct MeanReception {
    sums: Vec<Carrier>,
    snr_db: f64,
    capacity_bps: f64,
    clock_offset_ppm: f64,
    count: f64,
}

impl MeanReception {
    pub(super) fn add(&mut self, reception: &Reception) {
        if self.sums.is_empty() {
            self.sums.clone_from(&reception.carriers);
        } else {
            for (sum, carrier) in self.sums.iter_mut().zip(&reception.carriers) {
                sum.snr_db += carrier.snr_db;
                sum.level_dbfs += carrier.level_dbfs;
                sum.bits = carrier.bits;
            }
        }
        self.clock_offset_ppm += reception.clock_offset_ppm;
        self.snr_db += reception.snr_db;
        self.capacity_bps += reception.capacity_bps;
        self.count += 1.0;
    }

    pub(super) fn mean(&self, profile: &Profile) -> Option<Reception> {
        let carriers = self.sums.iter().map(|sum| Carrier {
            snr_db: rounded(sum.snr_db / self.count, 2),
            level_dbfs: rounded(sum.level_dbfs / self.count, 2),
            ..*sum
        });
        let clock_offset_ppm = self.clock_offset_ppm / self.count;
        (self.count > 0.0).then(|| Reception {
            snr_db: rounded(self.snr_db / self.count, 2),
            capacity_bps: (self.capacity_bps / self.count).round(),
            ..Reception::new(carriers.collect(), clock_offset_ppm, profile)
        })
    }
}
