//! A response that changes with the mains: a linear periodically time-varying (LPTV) line.
//!
//! In short-time spectra, what the mean response leaves is `D(f, phase)` times what it explains.
//! Odd and even beats estimate `D` apart, so that their product has no bias from the noise.

use num_complex::{Complex32, Complex64};

use super::response::table_of;
use crate::line::{Switched, Window};
use crate::measure::CycleMap;
use crate::measure::analysis::{Frames, Rhythm};
use crate::measure::stats::{from_db, rounded, to_db};

/// The rhythm is sought in this many parts of the band, since changes may cancel across it.
const BAND_PARTS: usize = 4;
/// A change counts from this share of the signal's power.
const LEAST_DB: f64 = -38.0;
/// A saved line has at most this many loads, each with at least this many times the error's power.
const MOST_LOADS: usize = 4;
const LEAST_LOAD: f64 = 0.4;
/// A saved load changes the gain by this much at most for a weight of 1, so that its table is smooth.
const LOAD_SIZE: f64 = 0.3;
/// Columns with less than this share of the mean signal are pulled towards no change.
const FAINT: f64 = 0.003;
/// Two loads may share the least change that is reported, so each is kept from half of it.
const SLACK_DB: f64 = 3.0;

pub(super) struct Variation {
    pub rhythm: Rhythm,
    hz: Vec<f64>,
    /// `D`, for each slot and column.
    change: Vec<Vec<Complex64>>,
    /// Each column's share of the signal's power.
    weights: Vec<f64>,
    /// The power of the change, and of its error, over the signal's.
    pub share: f64,
    error: f64,
}

/// The rhythm with which `left`, the residual, follows the `expected` signal.
pub(super) fn rhythm(left: &Frames, expected: &Frames) -> Option<Rhythm> {
    let columns = left.hz.len();
    let parts = (0..BAND_PARTS).map(|i| i * columns / BAND_PARTS..(i + 1) * columns / BAND_PARTS);
    let series = parts.map(|part| {
        let rows = left.rows().zip(expected.rows());
        Vec::from_iter(rows.map(|(left, expected)| -> Complex32 {
            part.clone()
                .map(|i| left[i] * expected[i].conj() * 1e9)
                .sum()
        }))
    });
    Rhythm::find(series.collect(), left.hop_s)
}

impl Variation {
    /// Folds by `rhythm`, with phase 0 at the probe's time `origin_s`.
    pub fn fold(left: &Frames, expected: &Frames, rhythm: Rhythm, origin_s: f64) -> Self {
        let (slots, columns) = (rhythm.slots(left.hop_s), left.hz.len());
        let mut sums = vec![vec![[(Complex64::ZERO, 0.0); 2]; columns]; slots];
        for (index, (row, known)) in left.rows().zip(expected.rows()).enumerate() {
            let t = left.seconds(index) - origin_s;
            if row.iter().all(|value| *value == Complex32::ZERO) {
                continue;
            }
            // Pairs of beats take turns, so that both halves see both half cycles of the mains.
            let half = (rhythm.beats(t) / 2.0).rem_euclid(2.0) as usize % 2;
            for ((cell, left), known) in sums[rhythm.slot(t, slots)].iter_mut().zip(row).zip(known)
            {
                let shared = left * known.conj();
                cell[half].0 += Complex64::new(shared.re.into(), shared.im.into());
                cell[half].1 += f64::from(known.norm_sqr());
            }
        }
        let signal = |column: usize| {
            sums.iter()
                .map(|slot| slot[column][0].1 + slot[column][1].1)
                .sum()
        };
        let signal: Vec<f64> = (0..columns).map(signal).collect();
        let total = signal.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let faint = FAINT * total / (2 * slots * columns) as f64;
        let weights: Vec<f64> = signal.iter().map(|signal| signal / total).collect();
        let (mut share, mut error) = (0.0, 0.0);
        let mut change = Vec::new();
        for slot in &sums {
            let cells = slot.iter().zip(&weights).map(|(cell, weight)| {
                let [a, b] = cell.map(|(shared, signal)| shared / (signal + faint));
                share += weight * (a * b.conj()).re / slots as f64;
                error += weight * ((a - b) / 2.0).norm_sqr() / slots as f64;
                (a + b) / 2.0
            });
            change.push(cells.collect());
        }
        Self {
            rhythm,
            hz: left.hz.clone(),
            change,
            weights,
            share,
            error,
        }
    }

    pub fn is_notable(&self) -> bool {
        self.share > from_db(LEAST_DB)
    }

    /// The gain in dB and the phase in degrees, against those of the mean response.
    pub fn maps(&self) -> [CycleMap; 2] {
        let parts: [fn(Complex64) -> f64; 2] = [
            |gain| to_db(gain.norm_sqr()).max(-40.0),
            |gain| gain.arg().to_degrees(),
        ];
        let hz = [self.hz.first(), self.hz.last()].map(|hz| hz.map_or(0.0, |hz| hz.round()));
        parts.map(|part| {
            let rows = self
                .change
                .iter()
                .map(|row| row.iter().map(|d| part(1.0 + d)).collect());
            CycleMap::new(
                self.rhythm.mains_hz,
                self.rhythm.per_cycle,
                hz,
                rows.collect(),
            )
        })
    }

    /// The change as a few loads, each one spectrum with one course: the leading terms of its
    /// singular value decomposition, by power iteration.
    pub fn loads(&self) -> Vec<Switched> {
        let mut left = self.change.clone();
        let dot = |a: &[Complex64], b: &[Complex64]| -> f64 {
            let terms = a.iter().zip(b).zip(&self.weights);
            terms
                .map(|((a, b), weight)| weight * (a * b.conj()).re)
                .sum()
        };
        let mut loads = Vec::new();
        while loads.len() < MOST_LOADS {
            let strongest = left.iter().max_by(|a, b| dot(a, a).total_cmp(&dot(b, b)));
            let (mut spectrum, mut course) = (strongest.cloned().unwrap_or_default(), Vec::new());
            for _ in 0..12 {
                let power = dot(&spectrum, &spectrum).max(f64::MIN_POSITIVE);
                course = left.iter().map(|row| dot(row, &spectrum) / power).collect();
                let energy = course
                    .iter()
                    .map(|x| x * x)
                    .sum::<f64>()
                    .max(f64::MIN_POSITIVE);
                for (column, value) in spectrum.iter_mut().enumerate() {
                    *value = left
                        .iter()
                        .zip(&course)
                        .map(|(row, x)| row[column] * x / energy)
                        .sum();
                }
            }
            let power = dot(&spectrum, &spectrum) * course.iter().map(|x| x * x).sum::<f64>()
                / left.len() as f64;
            if !(power > LEAST_LOAD * self.error && power > from_db(LEAST_DB - SLACK_DB)) {
                break;
            }
            for (row, x) in left.iter_mut().zip(&course) {
                row.iter_mut()
                    .zip(&spectrum)
                    .for_each(|(cell, value)| *cell -= value * x);
            }
            let scale = LOAD_SIZE
                / spectrum
                    .iter()
                    .map(|value| value.norm())
                    .fold(0.0, f64::max);
            loads.push(Switched {
                response: table_of(
                    self.hz
                        .iter()
                        .zip(spectrum)
                        .map(|(&hz, d)| (hz, 1.0 + d * scale)),
                ),
                window: Window {
                    per_cycle: self.rhythm.per_cycle,
                    course: course.iter().map(|x| rounded(x / scale, 3)).collect(),
                    ..Window::default()
                },
                ..Switched::default()
            });
        }
        loads
    }
}
