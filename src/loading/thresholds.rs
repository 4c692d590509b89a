//! The SNR that our polar code needs, for each constellation and code rate.
//!
//! The table is measured: `polarline thresholds` writes it. Read backwards it tells what rate a
//! carrier supports, and the mean of that over a tone map's bits predicts the rate of the whole.

use std::sync::LazyLock;

use super::{CodeRate, Rung};
use crate::dsp::{from_db, to_db};
use crate::modulation::Constellation::{self, *};
use crate::modulation::shaping;

/// What a shaped constellation gains less than the power that it saves, at the same code rate. The
/// outermost points, which have no neighbour beyond them, are sent less often; a known
/// distribution makes up for part of that. Measured by `polarline sim --gap`.
const SHAPING_LOSS_DB: [(Constellation, f32); 4] =
    [(Qam16, 0.25), (Qam64, 0.4), (Qam256, 0.15), (Qam1024, 0.05)];
/// Beyond the table, each decibel adds this to the rate that is supported.
const TOP_SLOPE: f32 = 0.012;
/// The rate that the code supports when every bit is sure.
const TOP_RATE: f32 = 0.97;

/// Thresholds in dB for every constellation at each of [`Thresholds::RATES`].
#[derive(Debug)]
pub struct Thresholds([[f32; Thresholds::RATES.len()]; Constellation::ALL.len()]);

impl Thresholds {
    /// The code rates in the table, in 240ths.
    pub const RATES: [u8; 16] = [
        8, 15, 30, 45, 60, 75, 90, 105, 120, 135, 150, 165, 180, 195, 210, 225,
    ];

    /// What loading chooses from. The PSK and APSK sets lose to QAM of the same size at every rate.
    pub(crate) const LADDER: [Constellation; 9] = [
        Bpsk, Qpsk, Qam8, Qam16, Qam64, Qam256, Qam1024, Qam4096, Qam16384,
    ];

    /// How much less SNR `constellation` needs at any code rate, once it is shaped.
    pub(crate) fn shaping_gain_db(&self, constellation: Constellation) -> f32 {
        let loss = SHAPING_LOSS_DB.iter().find(|loss| loss.0 == constellation);
        -to_db(shaping::power(constellation)) - loss.map_or(0.0, |loss| loss.1)
    }

    /// The table that is built into the program.
    pub fn measured() -> &'static Self {
        static TABLE: LazyLock<Thresholds> = LazyLock::new(|| {
            Thresholds::parse(include_str!("../../configs/thresholds.csv"))
                .expect("a test reads the built-in table")
        });
        &TABLE
    }

    fn parse(csv: &str) -> Option<Self> {
        let mut table = [[f32::NAN; Self::RATES.len()]; Constellation::ALL.len()];
        for line in csv.lines().filter(|line| !line.starts_with('#')).skip(1) {
            let mut fields = line.split(',');
            let constellation: Constellation = fields.next()?.parse().ok()?;
            for threshold in &mut table[constellation as usize] {
                *threshold = fields.next()?.parse().ok()?;
            }
        }
        table
            .iter()
            .all(|row| row.is_sorted_by(|a, b| a < b))
            .then_some(Self(table))
    }

    /// The SNR that `constellation` needs at `rate`.
    pub fn threshold_db(&self, constellation: Constellation, rate: CodeRate) -> f32 {
        let row = &self.0[constellation as usize];
        let above = Self::RATES.partition_point(|&r| r < rate.steps()).max(1);
        let (low, high) = (Self::RATES[above - 1], Self::RATES[above]);
        let along = f32::from(rate.steps() - low) / f32::from(high - low);
        row[above - 1] + along * (row[above] - row[above - 1])
    }

    /// The constellations that loading chooses from, with their thresholds at `rate`.
    pub(crate) fn ladder(&self, rate: CodeRate) -> [Rung; Self::LADDER.len()] {
        Self::LADDER.map(|constellation| Rung {
            constellation,
            threshold_db: self.threshold_db(constellation, rate),
        })
    }

    /// The code rate that `constellation` supports at `snr_db`.
    pub fn supported_rate(&self, constellation: Constellation, snr_db: f32) -> f32 {
        let row = &self.0[constellation as usize];
        let share =
            |column: usize| f32::from(Self::RATES[column]) / f32::from(CodeRate::DENOMINATOR);
        match row.partition_point(|&threshold| threshold < snr_db) {
            // Far down, capacity is in proportion to SNR.
            0 => share(0) * from_db(snr_db - row[0]),
            // Far up, bits become certain, which is worth a little more than the highest rate.
            above if above == row.len() => {
                (share(above - 1) + TOP_SLOPE * (snr_db - row[above - 1])).min(TOP_RATE)
            }
            above => {
                let along = (snr_db - row[above - 1]) / (row[above] - row[above - 1]);
                share(above - 1) + along * (share(above) - share(above - 1))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::to_db;

    #[test]
    fn no_threshold_beats_shannon_and_supported_rate_is_the_inverse() {
        let table = Thresholds::measured();
        for constellation in Constellation::ALL {
            for rate in (0..=255).filter_map(CodeRate::from_steps) {
                let snr_db = table.threshold_db(constellation, rate);
                let shannon_db = to_db((constellation.bits() as f32 * rate.share()).exp2() - 1.0);
                assert!(snr_db > shannon_db, "{constellation} {rate}");
                assert!((table.supported_rate(constellation, snr_db) - rate.share()).abs() < 1e-4);
            }
        }
    }
}
