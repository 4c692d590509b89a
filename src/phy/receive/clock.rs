//! The sender's timing and carrier phase, as seen from here.
//!
//! A four-state Kalman filter holds a phase φ and its rate, which is the carrier frequency offset
//! (CFO), and a delay τ and its rate, which is the sampling clock's offset (SFO). A cell at the
//! frequency f and the time t from the filter's epoch is taken to arrive turned by
//!
//! ```text
//! φ + φ' t - 2π f (τ + τ' t)
//! ```
//!
//! Each of the four also takes a random walk. A section's known cells correct them all at once,
//! and the next section is resampled with the result. The rates' walks are adaptive: they are as
//! fast as the latest paths have shown the rates to change.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::cells::Cells;
use super::detector::Candidate;
use super::path::Path;
use crate::dsp::walk;

/// A limit is taken to be this many standard deviations.
const LIMIT_DEVIATIONS: f64 = 3.0;
/// The least share of that spread by which a head's clock offset is doubted.
const LEAST_LOOSENESS: f64 = 0.3;
/// Two estimates of a rate agree within this many standard deviations, which allows for errors that are
/// not Gaussian.
const AGREEING_DEVIATIONS: f64 = 6.0;
/// Each fit reaches further by this share of the time so far, so that its phase is still foretold well
/// within a turn.
const OUTWARD_GROWTH: f64 = 0.7;

type Vector = [f64; 4];
type Matrix = [Vector; 4];

/// What is assumed before a preamble: a little more than the 200 ppm that is promised, and the
/// coarseness of the detector's search.
const DRIFT_SPREAD: f64 = 250e-6;
const OFFSET_SPREAD_HZ: f64 = 40.0;
/// No clock is further off than this.
const MAX_DRIFT: f64 = 15e-3;
/// How far each of the four may wander in one second: generous for crystals, since pilots are
/// plenty and a loose filter costs only a tenth of a dB.
const PHASE_WANDER: f64 = 0.03;
const OFFSET_WANDER_HZ: f64 = 0.3;
const DRIFT_WANDER: f64 = 2e-6;
/// The share of that for a sender known to hold still. It is still more than crystals wander.
const STEADY_SHARE: f64 = 0.04;
/// The walk that a path has shown is forgotten with this time constant: several swings of a moving
/// microphone, or steps of a resampler.
const MANOEUVRE_S: f64 = 4.0;
/// Each new path counts for this share of it.
const MANOEUVRE_SHARE: f64 = 0.3;
/// How well phase and delay are known after a dropout, in radians: from 30 pilots at 10 dB.
const RETIMED_RADIANS: f64 = 0.15;
/// What is assumed before a spread preamble, whose search is finer and has no carrier offset.
const SPREAD_DRIFT_SPREAD: f64 = 25e-6;
const SPREAD_OFFSET_SPREAD_HZ: f64 = 0.5;
/// A carrier offset under this counts as none.
const NO_OFFSET_HZ: f64 = 1.5;
/// How far a head that met a switching load or a slip may misjudge the two offsets.
pub(super) const MISLED_OFFSET_HZ: f64 = 100.0;
const MISLED_DRIFT: f64 = 1500e-6;

#[derive(Debug, Clone, Copy)]
pub(super) struct Clock {
    /// Delay is kept as the phase that it gives at this frequency, so all four are of like size.
    reference_hz: f64,
    /// The frame time at which `state` holds.
    epoch_s: f64,
    /// Phase, its rate, delay and its rate, in radians and radians a second.
    state: Vector,
    /// The covariance before this section, and what this section has added to `state` and told.
    covariance: Matrix,
    correction: Vector,
    information: Matrix,
    /// The share of the usual wander that is assumed.
    looseness: f64,
    /// The variance that each of the two rates gains in a second, beyond the usual wander.
    manoeuvres: [f64; 2],
}

impl Clock {
    pub fn new(reference_hz: f64, delay_s: f64, candidate: &Candidate) -> Self {
        let (offset_hz, drift, looseness) = match candidate.shape.repeats() {
            1 => (OFFSET_SPREAD_HZ, DRIFT_SPREAD, 1.0),
            _ => (SPREAD_OFFSET_SPREAD_HZ, SPREAD_DRIFT_SPREAD, STEADY_SHARE),
        };
        Self {
            reference_hz,
            epoch_s: 0.0,
            state: [
                0.0,
                TAU * candidate.carrier_offset_hz,
                TAU * reference_hz * delay_s,
                TAU * reference_hz * candidate.drift,
            ],
            covariance: prior(reference_hz, offset_hz, drift),
            correction: [0.0; 4],
            information: [[0.0; 4]; 4],
            looseness,
            manoeuvres: [0.0; 2],
        }
    }

    /// Takes the carrier offset to be none, as it is between sound cards.
    pub fn assume_no_carrier_offset(&mut self) {
        (self.state[1], self.covariance[1][1]) = (0.0, no_offset_variance());
    }

    /// Goes back to what is assumed before a preamble, but for the delay.
    pub fn forget_offsets(&mut self) {
        (self.state[1], self.state[3]) = (0.0, 0.0);
        self.covariance = prior(self.reference_hz, OFFSET_SPREAD_HZ, DRIFT_SPREAD);
        (self.correction, self.information) = Default::default();
    }

    pub fn has_no_carrier_offset(&self) -> bool {
        self.carrier_offset_hz().abs() < NO_OFFSET_HZ
    }

    /// Doubts the clock offset that a head gave, which a switching load may have bent.
    pub fn loosen(&mut self) {
        self.covariance[3][3] +=
            (self.looseness.max(LEAST_LOOSENESS) * TAU * self.reference_hz * DRIFT_SPREAD
                / LIMIT_DEVIATIONS)
                .powi(2);
    }

    /// Finds the rates again in a long section of known symbols, whatever a head made of them. The
    /// mean turn from one symbol to the next brings them near enough for [`fit`](Self::fit). If there
    /// `is_no_offset` of the carrier, all of that turn is put down to the sampling clock.
    pub fn reacquire(&mut self, cells: &mut Cells, is_no_offset: bool) {
        let gains = |symbol: usize| cells.known_gains(symbol).map(|(_, gain)| gain);
        let pairs = (1..cells.symbols()).flat_map(|n| gains(n).zip(gains(n - 1)));
        let turn: Complex32 = pairs.map(|(later, earlier)| later * earlier.conj()).sum();
        let rate = f64::from(turn.arg()) / cells.grid.symbol_s;
        if !rate.is_finite() {
            return;
        }
        self.covariance = prior(self.reference_hz, OFFSET_SPREAD_HZ, DRIFT_SPREAD);
        if is_no_offset {
            self.covariance[1][1] = no_offset_variance();
            self.shift([0.0, 0.0, 0.0, -rate], cells);
        } else {
            self.shift([0.0, rate, 0.0, 0.0], cells);
        }
    }

    /// Doubts the phase and the delay, which have just been found afresh.
    pub fn doubt_timing(&mut self) {
        for value in [0, 2] {
            self.covariance[value][value] += RETIMED_RADIANS.powi(2);
        }
    }

    pub fn reference_hz(&self) -> f64 {
        self.reference_hz
    }

    /// Sets whether the sender's clock is known to hold still.
    pub fn set_steady(&mut self, is_steady: bool) {
        self.looseness = if is_steady { STEADY_SHARE } else { 1.0 };
    }

    /// Takes up the two offsets that the same sender had `gap_s` ago, unless this frame's head
    /// rules them out. A head `is_misled` on a line that varies. Returns whether it did.
    pub fn resume(&mut self, earlier: &Self, gap_s: f64, is_misled: bool) -> bool {
        let mut earlier = Self {
            looseness: self.looseness,
            ..*earlier
        };
        earlier.advance(earlier.epoch_s + gap_s);
        self.advance(self.epoch_s);
        let slack = [
            TAU * MISLED_OFFSET_HZ,
            TAU * self.reference_hz * MISLED_DRIFT,
        ];
        let agrees = |(rate, slack): (usize, f64)| {
            let spread = (self.covariance[rate][rate] + earlier.covariance[rate][rate]).sqrt();
            (self.state[rate] - earlier.state[rate]).abs()
                < AGREEING_DEVIATIONS * spread + if is_misled { slack } else { 0.0 }
        };
        let is_same = [1, 3].into_iter().zip(slack).all(agrees);
        if is_same {
            self.manoeuvres = earlier.manoeuvres;
            for (i, j) in [1, 3].into_iter().flat_map(|i| (0..4).map(move |j| (i, j))) {
                let entry = if j % 2 == 1 {
                    earlier.covariance[i][j]
                } else {
                    0.0
                };
                (self.state[i], self.covariance[i][j], self.covariance[j][i]) =
                    (earlier.state[i], entry, entry);
            }
        }
        is_same
    }

    /// Takes in where a `path` has led by `end_s`, and on at the slope that it has there.
    pub fn absorb(&mut self, path: &Path, end_s: f64) {
        let (end, later, radians_per_s) = (
            path.at(end_s),
            path.at(end_s + 1.0),
            TAU * self.reference_hz,
        );
        let rates = [
            later.radians - end.radians,
            (later.delay_s - end.delay_s) * radians_per_s,
        ];
        let slipped = path.slipped(end_s);
        let values = [
            end.radians + slipped.radians,
            (end.delay_s + slipped.delay_s) * radians_per_s,
        ];
        let section_s = 2.0 * (end_s - self.epoch_s);
        for (index, (value, rate)) in values.into_iter().zip(rates).enumerate() {
            let rate = if path.keeps_slope { rate } else { 0.0 };
            self.state[2 * index] += value - rate * (end_s - self.epoch_s);
            self.state[2 * index + 1] += rate;
            if rate != 0.0 && section_s > 0.0 {
                let manoeuvre = &mut self.manoeuvres[index];
                *manoeuvre += MANOEUVRE_SHARE * (rate * rate / section_s - *manoeuvre);
            }
        }
    }

    /// When a time of the frame is heard, counted from the frame's origin in baseband.
    pub fn heard_s(&self, frame_s: f64) -> f64 {
        frame_s
            + self.state[2] / (TAU * self.reference_hz)
            + self.drift() * (frame_s - self.epoch_s)
    }

    /// How much longer the sender's second is than ours.
    pub fn drift(&self) -> f64 {
        (self.state[3] / (TAU * self.reference_hz)).clamp(-MAX_DRIFT, MAX_DRIFT)
    }

    pub fn carrier_phase(&self, frame_s: f64) -> f64 {
        self.state[0] + self.state[1] * (frame_s - self.epoch_s)
    }

    pub fn carrier_offset_hz(&self) -> f64 {
        self.state[1] / TAU
    }

    pub fn delay_by(&mut self, seconds: f64) {
        self.state[2] += TAU * self.reference_hz * seconds;
    }

    /// Takes in what the last section told, and moves on to a section around `epoch_s`.
    pub fn advance(&mut self, epoch_s: f64) {
        let step_s = epoch_s - self.epoch_s;
        // The result is symmetric, so its columns serve as its rows.
        let mut covariance = self.covariance.map(|column| self.posterior(column));
        for (value, rate) in [(0, 1), (2, 3)] {
            self.state[value] += self.state[rate] * step_s;
            covariance[value] =
                std::array::from_fn(|j| covariance[value][j] + step_s * covariance[rate][j]);
            covariance
                .iter_mut()
                .for_each(|row| row[value] += step_s * row[rate]);
        }
        let wander = [
            PHASE_WANDER,
            TAU * OFFSET_WANDER_HZ,
            PHASE_WANDER,
            TAU * self.reference_hz * DRIFT_WANDER,
        ];
        for (i, wander) in wander.iter().enumerate() {
            covariance[i][i] += (self.looseness * wander).powi(2) * step_s.abs();
        }
        let t = step_s.max(0.0);
        for (value, q) in [0, 2].into_iter().zip(self.manoeuvres) {
            for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                covariance[value + i][value + j] += q * walk::covariance(1 - i, 1 - j, t);
            }
        }
        *self = Self {
            epoch_s,
            covariance,
            manoeuvres: self.manoeuvres.map(|q| q * (-t / MANOEUVRE_S).exp()),
            correction: [0.0; 4],
            information: [[0.0; 4]; 4],
            ..*self
        };
    }

    /// Fits the known cells, reaching out from the section's start so that no phase is met that
    /// is too far off to be read.
    pub fn fit_outwards(&mut self, cells: &mut Cells, gains: &[Complex32], noise: &[f32]) {
        let mut span_s = 0.0;
        while span_s < cells.seconds() {
            span_s += OUTWARD_GROWTH * (cells.start_s + span_s) + cells.grid.symbol_s;
            self.fit_first((span_s / cells.grid.symbol_s) as usize, cells, gains, noise);
        }
    }

    /// Fits all the known cells, and turns every cell to suit.
    pub fn fit(&mut self, cells: &mut Cells, gains: &[Complex32], noise: &[f32]) {
        self.fit_first(usize::MAX, cells, gains, noise);
    }

    /// The frequency of the lowest subcarrier, and the step to each next one, over the reference.
    fn levers(&self, cells: &Cells) -> (f64, f64) {
        (
            cells.grid.lowest_hz / self.reference_hz,
            cells.grid.spacing_hz / self.reference_hz,
        )
    }

    fn fit_first(&mut self, symbols: usize, cells: &mut Cells, gains: &[Complex32], noise: &[f32]) {
        let (lowest, spacing) = self.levers(cells);
        let mut gradient = [0.0; 4];
        self.information = [[0.0; 4]; 4];
        for symbol in 0..symbols.min(cells.symbols()) {
            // Sums over the subcarriers, weighted by powers of minus their relative frequency.
            let (mut errors, mut weights) = ([0.0; 2], [0.0; 3]);
            let disturbance = cells.disturbances[symbol].total;
            for (subcarrier, received, sent, noise_scale) in cells.known(symbol) {
                let (expected, precision) = (
                    gains[subcarrier] * sent,
                    2.0 / (noise[subcarrier] * noise_scale + disturbance),
                );
                let (error, weight) = (
                    f64::from((received * expected.conj()).im * precision),
                    f64::from(expected.norm_sqr() * precision),
                );
                let lever = -(lowest + spacing * subcarrier as f64);
                errors = [errors[0] + error, errors[1] + error * lever];
                weights = [
                    weights[0] + weight,
                    weights[1] + weight * lever,
                    weights[2] + weight * lever * lever,
                ];
            }
            let time = [1.0, cells.middle_s(symbol) - self.epoch_s];
            for i in 0..4 {
                gradient[i] += errors[i / 2] * time[i % 2];
                for j in 0..4 {
                    self.information[i][j] += weights[i / 2 + j / 2] * time[i % 2] * time[j % 2];
                }
            }
        }
        let undone = multiply(&self.information, self.correction);
        let correction = self.posterior(multiply(
            &self.covariance,
            std::array::from_fn(|i| gradient[i] + undone[i]),
        ));
        if !correction.iter().all(|value| value.is_finite()) {
            self.information = [[0.0; 4]; 4];
            return;
        }
        let change: Vector = std::array::from_fn(|i| correction[i] - self.correction[i]);
        self.correction = correction;
        self.shift(change, cells);
    }

    /// Adds `change` to the state, and turns every cell to suit.
    fn shift(&mut self, change: Vector, cells: &mut Cells) {
        let (lowest, spacing) = self.levers(cells);
        self.state = std::array::from_fn(|i| self.state[i] + change[i]);
        for symbol in 0..cells.symbols() {
            let time = cells.middle_s(symbol) - self.epoch_s;
            let (phase, delay) = (change[0] + change[1] * time, change[2] + change[3] * time);
            cells.turn(symbol, 1.0, delay * lowest - phase, delay * spacing);
        }
    }

    /// Solves (I + covariance · information) x = `right`.
    fn posterior(&self, right: Vector) -> Vector {
        let mut rows: [[f64; 5]; 4] = std::array::from_fn(|i| {
            let product = multiply(&self.information, self.covariance[i]);
            std::array::from_fn(|j| {
                if j == 4 {
                    right[i]
                } else {
                    product[j] + f64::from(u8::from(i == j))
                }
            })
        });
        for column in 0..4 {
            rows[column..].sort_unstable_by(|a, b| b[column].abs().total_cmp(&a[column].abs()));
            let pivot = rows[column].map(|value| value / rows[column][column]);
            rows = rows.map(|row| std::array::from_fn(|j| row[j] - row[column] * pivot[j]));
            rows[column] = pivot;
        }
        rows.map(|row| row[4])
    }
}

/// Of a carrier offset that is taken to be none, in radians a second.
fn no_offset_variance() -> f64 {
    (TAU * NO_OFFSET_HZ / LIMIT_DEVIATIONS).powi(2)
}

/// The covariance for offsets of these sizes, and a phase and a delay that are known to a radian.
fn prior(reference_hz: f64, offset_hz: f64, drift: f64) -> Matrix {
    let spreads = [1.0, TAU * offset_hz, 1.0, TAU * reference_hz * drift];
    std::array::from_fn(|i| std::array::from_fn(|j| if i == j { spreads[i].powi(2) } else { 0.0 }))
}

fn multiply(matrix: &Matrix, vector: Vector) -> Vector {
    matrix.map(|row| row.iter().zip(vector).map(|(a, b)| a * b).sum())
}
