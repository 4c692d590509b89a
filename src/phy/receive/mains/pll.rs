//! A phase-locked loop (PLL) on the mains, as a three-state Kalman filter.
//!
//! The state is the phase θ in beats, its rate f, and the ramp r of that rate. Over a time t,
//!
//! ```text
//! θ += f t + r t² / 2        f += r t        r *= exp(-t / τ)
//! ```
//!
//! and each takes a random walk besides: Singer's model of a manoeuvring target. A grid's inertia
//! makes its frequency move in ramps of seconds, and knowing the ramp is what lets a phase be told
//! for a whole burst ahead. Measurements of θ come from matching what is heard with what has been learnt.

use crate::dsp::walk;

/// The usual size of a ramp, as a share of the frequency in each second: 7.5 mHz/s at 50 Hz.
const RAMP: f64 = 1.5e-4;
/// τ: how long a ramp lasts.
const RAMP_S: f64 = 6.0;
/// How far the grid's frequency walks in one second besides, as a share of it: 2 mHz at 50 Hz.
const FREQUENCY_WALK: f64 = 4e-5;
/// How far the time of a load's switching walks in one second.
const TIMING_WALK_S: f64 = 10e-6;
/// An error of more standard deviations than this shows that the model has been outrun.
const SURPRISE: f64 = 4.0;
/// With this standard deviation of the phase, an error of half a beat is within 3.3 of them.
const AMBIGUOUS_BEATS: f64 = 0.15;
/// The phase is sought within this many standard deviations.
const SEARCH_DEVIATIONS: f64 = 6.0;
/// A measurement that is this much likelier at another phase overrules any prediction, where a jump
/// is allowed. For a table of noise it means half the misfit, which no single impulse gives.
const JUMP_NATS: f64 = 45.0;

type Matrix = [[f64; 3]; 3];

#[derive(Debug, Clone, Copy)]
pub(super) struct Pll {
    epoch_s: f64,
    phase: f64,
    pub beat_hz: f64,
    /// In hertz a second.
    ramp: f64,
    covariance: Matrix,
    /// The error of a measurement that was set aside, until another bears it out or refutes it.
    outlier: Option<f64>,
    may_jump: bool,
}

fn matrix(entry: impl Fn(usize, usize) -> f64) -> Matrix {
    std::array::from_fn(|row| std::array::from_fn(|column| entry(row, column)))
}

impl Pll {
    /// A loop whose phase is 0 at `epoch_s`, and whose rate is known to within `spread_hz`.
    pub fn new(epoch_s: f64, beat_hz: f64, spread_hz: f64) -> Self {
        let variances = [1e-3, spread_hz.powi(2), (RAMP * beat_hz).powi(2)];
        Self {
            epoch_s,
            phase: 0.0,
            beat_hz,
            ramp: 0.0,
            outlier: None,
            may_jump: false,
            covariance: matrix(|row, column| if row == column { variances[row] } else { 0.0 }),
        }
    }

    /// The same estimates at another time, held loosely, for a second pass over the same samples.
    pub fn restarted(&self, epoch_s: f64, spread_hz: f64) -> Self {
        Self {
            phase: self.phase_at(epoch_s),
            ..Self::new(epoch_s, self.beat_hz, spread_hz)
        }
    }

    /// Moves the estimates `seconds` later.
    pub fn shift(&mut self, seconds: f64) {
        self.epoch_s += seconds;
    }

    /// Lets the next measurement move the phase by any amount. Between two frames the input may have
    /// lost samples, and no second measurement will come before the payload has to be read.
    pub fn allow_jump(&mut self) {
        self.may_jump = true;
    }

    /// What a ramp of 1 adds to the phase and the rate in `step` seconds, and what is left of it.
    fn ramp_response(step: f64) -> [f64; 3] {
        if step <= 0.0 {
            return [step * step / 2.0, step, 1.0];
        }
        let rise = -RAMP_S * (-step / RAMP_S).exp_m1();
        [RAMP_S * (step - rise), rise, 1.0 - rise / RAMP_S]
    }

    /// The phase at a time, from 0 to 1.
    pub fn phase_at(&self, seconds: f64) -> f64 {
        let step = seconds - self.epoch_s;
        (self.phase + self.beat_hz * step + self.ramp * Self::ramp_response(step)[0])
            .rem_euclid(1.0)
    }

    /// The steady rate that keeps closest to the phase for `span_s` from `seconds` on. A line that
    /// starts on a parabola strays least from it with the slope that it has at √2 - 1 of the way.
    pub fn rate_over(&self, seconds: f64, span_s: f64) -> f64 {
        let step = seconds - self.epoch_s + (std::f64::consts::SQRT_2 - 1.0) * span_s;
        self.beat_hz + self.ramp * Self::ramp_response(step)[1]
    }

    /// The phase's standard deviation, in beats.
    pub fn spread(&self) -> f64 {
        self.covariance[0][0].sqrt()
    }

    pub fn advance(&mut self, seconds: f64) {
        let step = seconds - self.epoch_s;
        let [to_phase, to_rate, left] = Self::ramp_response(step);
        (self.phase, self.epoch_s) = (self.phase_at(seconds), seconds);
        (self.beat_hz, self.ramp) = (self.beat_hz + self.ramp * to_rate, self.ramp * left);
        let transition = [[1.0, step, to_phase], [0.0, 1.0, to_rate], [0.0, 0.0, left]];
        let product = |a: Matrix, b: Matrix| {
            matrix(|row, column| (0..3).map(|n| a[row][n] * b[n][column]).sum())
        };
        let carried = product(
            product(transition, self.covariance),
            matrix(|row, column| transition[column][row]),
        );
        // The variance that each state's own walk gains in a second.
        let densities = [
            TIMING_WALK_S.powi(2),
            FREQUENCY_WALK.powi(2),
            2.0 * RAMP * RAMP / RAMP_S,
        ];
        let added = |row: usize, column: usize| {
            let term = |n: usize| densities[n] * walk::covariance(n - row, n - column, step);
            (row.max(column)..3).map(term).sum::<f64>() * self.beat_hz.powi(2)
        };
        self.covariance = matrix(|row, column| carried[row][column] + added(row, column));
    }

    /// Takes in that the phase is `error` beats ahead of the estimate, with this `variance`.
    pub fn correct(&mut self, error: f64, variance: f64) {
        // Once whole beats may have been miscounted, an error says nothing of the rate.
        if self.spread() > AMBIGUOUS_BEATS {
            for other in 1..3 {
                (self.covariance[0][other], self.covariance[other][0]) = (0.0, 0.0);
            }
        }
        // One sure measurement far away may be an impulse's work. A second means that the
        // prediction was wrong, and so may the rate be.
        let excess = error * error / (SURPRISE * SURPRISE) - variance - self.covariance[0][0];
        if excess <= 0.0 {
            // A rough measurement may agree with the prediction and with the outlier alike.
            (self.outlier)
                .take_if(|other| (error - *other).powi(2) > SURPRISE * SURPRISE * variance);
        } else if self.outlier.replace(error).is_none() {
            return;
        } else {
            self.covariance[0][0] += SURPRISE * excess;
            self.covariance[1][1] += (10.0 * FREQUENCY_WALK * self.beat_hz).powi(2);
        }
        let (old, total) = (self.covariance, self.covariance[0][0] + variance);
        for (state, row) in [&mut self.phase, &mut self.beat_hz, &mut self.ramp]
            .into_iter()
            .zip(old)
        {
            *state += error * row[0] / total;
        }
        self.covariance =
            matrix(|row, column| old[row][column] - old[row][0] * old[0][column] / total);
    }

    /// Takes in a log-likelihood for each shift of the phase by whole `bins` of a beat, from a
    /// template whose own error is `least_spread` bins. Returns the likelihood at the shift that it
    /// settles on.
    pub fn correct_by(
        &mut self,
        bins: usize,
        least_spread: f64,
        likelihood: impl Fn(usize) -> f32,
    ) -> f32 {
        let (count, spread) = (bins as i64, self.spread() * bins as f64);
        let at = |shift: i64| f64::from(likelihood(shift.rem_euclid(count) as usize));
        let may_jump = std::mem::take(&mut self.may_jump);
        let (reach, most_nats) = match may_jump {
            true => (count / 2, JUMP_NATS),
            false => (
                ((SEARCH_DEVIATIONS * spread) as i64 + 2).min(count / 2),
                f64::INFINITY,
            ),
        };
        let prior = |shift: i64| (0.5 * (shift as f64 / (spread + 0.5)).powi(2)).min(most_nats);
        let scores = (-reach..=reach).map(|shift| (at(shift) - prior(shift), shift));
        let best = scores
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0, |best| best.1);
        let [before, peak, after] = [best - 1, best, best + 1].map(at);
        let curvature = 2.0 * peak - before - after;
        if curvature > 0.0 && curvature.is_finite() {
            let shift = best as f64 + (0.5 * (after - before) / curvature).clamp(-1.0, 1.0);
            let variance = curvature.recip() + least_spread * least_spread;
            // The parabola's top, which may be far above the predicted phase even in the same bin.
            let top = peak + 0.5 * curvature * (shift - best as f64).powi(2);
            if may_jump && top - at(0) > JUMP_NATS {
                self.outlier = Some(shift / bins as f64);
            }
            self.correct(shift / bins as f64, variance / (bins * bins) as f64);
        }
        peak as f32
    }
}

/// The two bins of a circular table that a phase lies between, and its share of the way to the second.
#[inline(always)]
pub(super) fn between(phase: f32, bins: usize) -> (usize, usize, f32) {
    let place = phase * bins as f32;
    let (whole, share) = (place as usize, place - (place as usize) as f32);
    let first = if whole < bins { whole } else { whole % bins };
    (first, if first + 1 == bins { 0 } else { first + 1 }, share)
}

#[cfg(test)]
mod tests {
    use super::*;

    const BINS: usize = 100;

    /// A loop that has followed 100 beats a second for a second.
    fn locked() -> Pll {
        let mut pll = Pll::new(0.0, 100.0, 0.2);
        for step in 1..=25 {
            pll.advance(0.04 * f64::from(step));
            pll.correct(0.0, 1e-8);
        }
        pll
    }

    /// The phase at a time when it would be 0, between -0.5 and 0.5.
    fn offset(pll: &Pll) -> f64 {
        (pll.phase_at(1.0) + 0.5).rem_euclid(1.0) - 0.5
    }

    #[test]
    fn only_a_training_may_move_the_phase_far_and_that_leaves_the_rate_alone() {
        let peak_at_30 = |shift: usize| 1000.0 * (-(shift as f32 - 30.0).powi(2) / 8.0).exp();
        let (mut tracking, mut training) = (locked(), locked());
        training.allow_jump();
        for pll in [&mut tracking, &mut training] {
            pll.correct_by(BINS, 0.03, peak_at_30);
        }
        assert!(offset(&tracking).abs() < 0.01, "{tracking:?}");
        assert!((offset(&training) - 0.3).abs() < 1e-3, "{training:?}");
        assert!((training.beat_hz - 100.0).abs() < 1e-3, "{training:?}");
    }

    #[test]
    fn an_outlier_is_taken_when_it_recurs_unless_a_sharp_measurement_has_refuted_it() {
        for (between, is_taken) in [(1e-4, true), (1e-8, false)] {
            let mut pll = locked();
            pll.correct(0.02, 1e-8);
            assert!(offset(&pll).abs() < 1e-6);
            pll.correct(0.0, between);
            pll.correct(0.02, 1e-8);
            assert_eq!((offset(&pll) - 0.02).abs() < 1e-3, is_taken, "{pll:?}");
        }
    }
}
