//! A quantity by frequency and by phase of the mains.

use serde::{Deserialize, Serialize};

use super::stats::rounded;
use crate::phy::{Mode, Profile};

/// Values over one beat of the mains, which repeats `per_cycle` times in each cycle.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CycleMap {
    /// The frequency of the mains.
    pub mains_hz: f64,
    /// The number of beats in each cycle.
    pub per_cycle: u32,
    /// The frequencies of the first and of the last column. The others lie evenly between.
    pub hz: [f64; 2],
    /// One row for each of a number of equal slots of the beat. The modem hears no zero crossing,
    /// so the first row is at an arbitrary phase, which all maps of one measurement share.
    pub rows: Vec<Vec<f64>>,
}

impl CycleMap {
    /// A map of `rows`, to a tenth.
    pub fn new(mains_hz: f64, per_cycle: u32, hz: [f64; 2], mut rows: Vec<Vec<f64>>) -> Self {
        for value in rows.iter_mut().flatten() {
            *value = rounded(*value, 1);
        }
        Self {
            mains_hz: rounded(mains_hz, 3),
            per_cycle,
            hz,
            rows,
        }
    }

    /// The coded bits on each carrier in each slot, if the loading of `mode` follows the mains.
    pub fn of_bits(mode: &Mode, profile: &Profile) -> Option<Self> {
        let (beat_s, slots) = mode.tone_maps_by_slot()?;
        // A mode knows only the beat. Where both mains fit it, as at 300 Hz, the first is taken.
        let beats = |nominal_hz: f64| (1.0 / (beat_s * nominal_hz)).round().max(1.0);
        let misfit = |nominal_hz: f64| (beat_s * beats(nominal_hz) * nominal_hz - 1.0).abs();
        let per_cycle = beats(if misfit(60.0) + 1e-6 < misfit(50.0) {
            60.0
        } else {
            50.0
        });
        let hz = [0, profile.carriers() - 1].map(|carrier| profile.carrier_hz(carrier));
        let rows = slots
            .iter()
            .map(|map| map.bits().map(|bits| bits as f64).collect());
        Some(Self::new(
            1.0 / (beat_s * per_cycle),
            per_cycle as u32,
            hz,
            rows.collect(),
        ))
    }

    /// The degrees of the mains cycle that the rows cover.
    pub fn beat_deg(&self) -> f64 {
        360.0 / f64::from(self.per_cycle.max(1))
    }

    /// The number of columns that every row has.
    pub fn columns(&self) -> usize {
        self.rows.iter().map(Vec::len).min().unwrap_or(0)
    }

    /// The frequency of a column.
    pub fn column_hz(&self, column: usize) -> f64 {
        let steps = self.columns().max(2) - 1;
        self.hz[0] + (self.hz[1] - self.hz[0]) * column as f64 / steps as f64
    }

    /// The least value and the greatest.
    pub fn range(&self) -> (f64, f64) {
        let values = self.rows.iter().flatten();
        values.fold((f64::MAX, f64::MIN), |(low, high), &value| {
            (low.min(value), high.max(value))
        })
    }
}
