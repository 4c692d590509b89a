//! A phase-locked loop on the mains, as a two-state Kalman filter.
//!
//! The state is the phase θ in beats and its rate f. Over a time t, θ grows by f t, and f takes a
//! random walk. Measurements of θ come from matching what is heard with what has been learnt.

/// How far the grid's frequency walks in one second, as a share of it: 15 mHz at 50 Hz.
const FREQUENCY_WALK: f64 = 3e-4;
/// How far the time of a load's switching walks in one second.
const TIMING_WALK_S: f64 = 10e-6;

#[derive(Debug, Clone, Copy)]
pub(super) struct Pll {
    epoch_s: f64,
    phase: f64,
    pub beat_hz: f64,
    /// The variances of phase and rate, with their covariance between them.
    covariance: [f64; 3],
}

impl Pll {
    /// A loop whose phase is 0 at `epoch_s`, and whose rate is known to within `spread_hz`.
    pub fn new(epoch_s: f64, beat_hz: f64, spread_hz: f64) -> Self {
        Self {
            epoch_s,
            phase: 0.0,
            beat_hz,
            covariance: [1e-3, 0.0, spread_hz * spread_hz],
        }
    }

    /// The same estimates at another time, held loosely, for a second pass over the same samples.
    pub fn restarted(&self, epoch_s: f64, spread_hz: f64) -> Self {
        Self {
            phase: self.phase_at(epoch_s),
            ..Self::new(epoch_s, self.beat_hz, spread_hz)
        }
    }

    /// The phase at a time, from 0 to 1.
    pub fn phase_at(&self, seconds: f64) -> f64 {
        (self.phase + self.beat_hz * (seconds - self.epoch_s)).rem_euclid(1.0)
    }

    /// The phase's standard deviation, in beats.
    pub fn spread(&self) -> f64 {
        self.covariance[0].sqrt()
    }

    pub fn advance(&mut self, seconds: f64) {
        let (step, [a, ab, b]) = (seconds - self.epoch_s, self.covariance);
        let (walk, span) = (
            (FREQUENCY_WALK * self.beat_hz).powi(2) * step.abs(),
            step.abs(),
        );
        let jitter = (TIMING_WALK_S * self.beat_hz).powi(2) * span;
        (self.phase, self.epoch_s) = (self.phase_at(seconds), seconds);
        self.covariance = [
            a + step * (2.0 * ab + step * b) + walk * span * span / 3.0 + jitter,
            ab + step * b + walk * step / 2.0,
            b + walk,
        ];
    }

    /// Takes in that the phase is `error` beats ahead of the estimate, with this `variance`.
    pub fn correct(&mut self, error: f64, variance: f64) {
        // Once whole beats may have been miscounted, an error says nothing of the rate.
        if self.spread() > 0.15 {
            self.covariance[1] = 0.0;
        }
        let [a, ab, b] = self.covariance;
        let total = a + variance;
        self.phase += error * a / total;
        self.beat_hz += error * ab / total;
        self.covariance = [a - a * a / total, ab - a * ab / total, b - ab * ab / total];
    }

    /// Takes in a log-likelihood for each shift of the phase by whole `bins` of a beat. Returns
    /// the likelihood at the shift that it settles on.
    pub fn correct_by(&mut self, bins: usize, likelihood: impl Fn(usize) -> f32) -> f32 {
        // A template's own error is of about this size in bins, however sharp the peak.
        const LEAST_SPREAD: f64 = 0.03;
        let (count, spread) = (bins as i64, self.spread() * bins as f64);
        let at = |shift: i64| f64::from(likelihood(shift.rem_euclid(count) as usize));
        let reach = ((6.0 * spread) as i64 + 2).min(count / 2);
        let prior = |shift: i64| 0.5 * (shift as f64 / (spread + 0.5)).powi(2);
        let scores = (-reach..=reach).map(|shift| (at(shift) - prior(shift), shift));
        let best = scores
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0, |best| best.1);
        let [before, peak, after] = [best - 1, best, best + 1].map(at);
        let curvature = 2.0 * peak - before - after;
        if curvature > 0.0 && curvature.is_finite() {
            let shift = best as f64 + (0.5 * (after - before) / curvature).clamp(-1.0, 1.0);
            // A sharp peak far away means that the prediction was wrong, not the measurement.
            self.covariance[0] = self.covariance[0].max((shift / bins as f64 / 3.0).powi(2).min(
                if shift * shift * curvature > 25.0 {
                    f64::INFINITY
                } else {
                    0.0
                },
            ));
            let variance = curvature.recip() + LEAST_SPREAD * LEAST_SPREAD;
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
