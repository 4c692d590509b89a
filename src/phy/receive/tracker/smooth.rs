//! The smooth part of a path: Whittaker's smoother over the steps' delays and gains, kept only if
//! its log-likelihood ratio against a steady input is significant.

use std::f32::consts::PI;
use std::f64::consts::TAU;

use num_complex::Complex32;

use super::{PAYLOAD_CUTOFF_HZ, SIGNIFICANT_NATS, Step, Tracker, Unsteadiness};
use crate::dsp::kernels::median;
use crate::dsp::smooth::Smoother;
use crate::phy::receive::cells::Cells;
use crate::phy::receive::path::{Deviation, Path};

/// And if it strays by more than this many radians or nepers, an error 50 dB under the signal.
const HARMLESS: f32 = 3e-3;
/// A gain under -30 dB is a loss of the signal, which the path does not follow.
const LEAST_GAIN: f32 = 0.03;
/// The median of a squared second difference, in variances: 6 times the 0.455 of a squared unit normal.
const MEDIAN_SECOND_DIFFERENCE: f32 = 2.7;

impl Tracker {
    /// Smooths the series of the section just fitted into `path`'s knots, if they are more than noise.
    pub fn smooth(
        &mut self,
        cells: &Cells,
        reference_hz: f64,
        is_head: bool,
        path: &mut Path,
    ) -> Unsteadiness {
        if !self.is_heard {
            return Unsteadiness::default();
        }
        let middle_s = |step: &Step| {
            (cells.middle_s(step.symbols.start) + cells.middle_s(step.symbols.end - 1)) / 2.0
        };
        path.keeps_slope = !is_head;
        path.knots.clear();
        path.knots.extend(
            self.steps
                .iter()
                .map(|step| (middle_s(step), Deviation::default())),
        );
        let step_s = cells.seconds() / self.steps.len() as f64;
        let fastest = if is_head {
            PI.into()
        } else {
            (TAU * PAYLOAD_CUTOFF_HZ * step_s).min(2.0)
        };
        let timing = self.smooth_series(|step| step.turn, fastest);
        for ((_, knot), turn) in path.knots.iter_mut().zip(&self.curve).filter(|_| timing) {
            match self.is_delay {
                true => knot.delay_s = f64::from(turn.re) / (TAU * reference_hz),
                false => knot.radians = -f64::from(turn.re),
            }
        }
        let gain = self.smooth_series(|step| step.gain.max(LEAST_GAIN).ln(), fastest);
        for ((_, knot), nepers) in path.knots.iter_mut().zip(&self.curve).filter(|_| gain) {
            knot.nepers = nepers.re.into();
        }
        if !(timing || gain) {
            path.knots.clear();
        }
        Unsteadiness { timing, gain }
    }

    /// Leaves the smoothed series in `curve`, and says whether it is more than noise.
    fn smooth_series(&mut self, value: impl Fn(&Step) -> f32, fastest: f64) -> bool {
        let count = self.steps.len();
        // The noise is what the steps' misfits say, or what second differences do if that is more.
        let precision = |step: &Step| {
            let noise =
                (step.misfit + 2.0 * step.gain * step.gain) / (step.pilots.len() + 1) as f32;
            2.0 * step.snr * step.gain * step.gain / noise.max(step.gain * step.gain).max(1e-12)
                + 1e-6
        };
        self.series.clear();
        self.series.extend(self.steps.windows(3).map(|x| {
            (value(&x[0]) - 2.0 * value(&x[1]) + value(&x[2])).powi(2) * precision(&x[1])
        }));
        let excess = if count > 6 && fastest < 3.0 {
            (median(&mut self.series) / MEDIAN_SECOND_DIFFERENCE).max(1.0)
        } else {
            1.0
        };
        self.weights.clear();
        self.weights
            .extend(self.steps.iter().map(|step| precision(step) / excess / 2.0));
        self.sums.clear();
        self.sums.extend(
            self.steps
                .iter()
                .zip(&self.weights)
                .map(|(step, weight)| Complex32::from(value(step) * weight)),
        );
        self.curve.clear();
        self.curve
            .extend(self.steps.iter().map(|step| Complex32::from(value(step))));
        let nats = |curve: &[Complex32]| -> f32 {
            let gains = curve.iter().zip(&self.sums).zip(&self.weights);
            gains
                .map(|((fit, sum), weight)| fit.re * (2.0 * sum.re - fit.re * weight))
                .sum()
        };
        if nats(&self.curve) < SIGNIFICANT_NATS + 0.5 * count as f32 {
            return false;
        }
        if count > 4 {
            if !self.smoothers.iter().any(|(points, _)| *points == count) {
                self.smoothers.truncate(7);
                self.smoothers.insert(0, (count, Smoother::new(count)));
            }
            let cutoffs = [8.0, 4.0, 2.0, 1.0]
                .into_iter()
                .map(|times| fastest / times);
            if let Some((_, smoother)) = self
                .smoothers
                .iter_mut()
                .find(|(points, _)| *points == count)
            {
                smoother.fit(&self.sums, &self.weights, cutoffs, &mut self.curve);
            }
        }
        nats(&self.curve) > SIGNIFICANT_NATS
            && self.curve.iter().all(|value| value.is_finite())
            && self.curve.iter().any(|value| value.re.abs() > HARMLESS)
    }
}
