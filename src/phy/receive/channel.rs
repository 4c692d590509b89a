//! The line's complex gain on every subcarrier, learnt from all the known cells of a sender.
//!
//! Evidence is gathered on the finest subcarrier grid, whatever the symbols' shape, and smoothed
//! across frequency as far as the line's echoes allow.
//!
//! A cell arrives as `y = h x + noise` of variance N. Its subcarrier's weighted least-squares estimate is
//! `Σ (y x* / N) / Σ (|x|² / N)`, and Whittaker's smoother joins those, each weighted by its denominator.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::cells::Cells;
use super::transforms::Transforms;
use crate::dsp::interpolate::rotate;
use crate::dsp::smooth::Smoother;
use crate::phy::SymbolShape;
use crate::phy::waveform::Grid;

/// Evidence fades with this time constant, in the profile's own symbols: 0.3 s in band A.
const MEMORY_SYMBOLS: f64 = 420.0;
/// Short symbols interfere with each other at the band's edges, which biases their estimate. For
/// longer symbols it counts as no better than 30 dB.
const SHORT_SYMBOL_TRUST: f32 = 1000.0;
/// The shortest and longest echo that smoothing keeps, as a share of the profile's FFT time.
const ECHOES: (f64, f64) = (0.025, 0.7);
/// Each cutoff of smoothing is this many times the last. The error is flat around the best one.
const CUTOFF_STEP: f64 = 1.6;
/// The weight that earlier evidence keeps after a step in gain, which may have changed the response
/// too.
const KEPT_AFTER_STEP: f32 = 0.05;
/// The channel has changed only by as much as exceeds chance by this many of its deviations.
const CHANGE_DEVIATIONS: f32 = 3.0;
/// Echoes under this share of the power, -70 dB, lie below the modem's own ceiling.
const LEAST_ECHO: f32 = 1e-7;

#[derive(Clone)]
pub(super) struct Channel {
    /// The gain on each subcarrier of the present symbol shape.
    pub gains: Vec<Complex32>,
    stretch: usize,
    fine: Vec<Complex32>,
    /// Evidence from earlier sections, and the same with the present one added.
    settled: Evidence,
    latest: Evidence,
    smoother: Option<Smoother>,
}

#[derive(Clone)]
struct Evidence {
    sums: Vec<Complex32>,
    weights: Vec<f32>,
}

impl Evidence {
    fn scale(&mut self, factor: impl Fn(usize, f32) -> f32) {
        for (point, (sum, weight)) in self.sums.iter_mut().zip(&mut self.weights).enumerate() {
            let factor = factor(point, *weight);
            *sum *= factor;
            *weight *= factor;
        }
    }
}

/// The point of the finest grid that a subcarrier lies on.
pub(super) fn fine_point(subcarrier: usize, stretch: usize) -> usize {
    let finest = SymbolShape::LONG.stretch();
    if stretch == 1 {
        subcarrier * finest + finest / 2
    } else {
        subcarrier * (finest / stretch)
    }
}

/// The cutoffs that smoothing chooses from, in radians a point of the finest grid.
pub(super) fn cutoffs() -> impl Iterator<Item = f64> {
    let radians_per_point = TAU / SymbolShape::LONG.stretch() as f64;
    std::iter::successors(Some(ECHOES.0), |echo| Some(echo * CUTOFF_STEP))
        .take_while(|echo| *echo < ECHOES.1)
        .map(move |echo| echo * radians_per_point)
}

impl Channel {
    pub fn new(carriers: usize, smooths: bool) -> Self {
        let points = carriers * SymbolShape::LONG.stretch();
        let evidence = Evidence {
            sums: vec![Complex32::ZERO; points],
            weights: vec![0.0; points],
        };
        Self {
            gains: vec![Complex32::ZERO; carriers],
            stretch: 1,
            fine: vec![Complex32::ZERO; points],
            settled: evidence.clone(),
            latest: evidence,
            smoother: smooths.then(|| Smoother::new(points)),
        }
    }

    /// Keeps what the last section showed, `symbols` of the profile's own long, and turns to
    /// symbols of this `stretch`.
    pub fn advance(&mut self, symbols: f64, stretch: usize) {
        let fade = (-symbols / MEMORY_SYMBOLS).exp() as f32;
        let (fine, lengthens) = (&self.fine, stretch > self.stretch);
        let settled = &self.settled.weights;
        self.latest.scale(|point, weight| {
            // Evidence fades only as far as new evidence takes its place, which on a silent carrier is never.
            let fade = fade.max(settled[point] / weight).min(1.0);
            if lengthens {
                (SHORT_SYMBOL_TRUST / (weight * fine[point].norm_sqr())).min(fade)
            } else {
                fade
            }
        });
        self.settled.sums.copy_from_slice(&self.latest.sums);
        self.settled.weights.copy_from_slice(&self.latest.weights);
        self.stretch = stretch;
        self.view();
    }

    /// The mean power gain on each carrier.
    pub fn carrier_powers(&self) -> impl Iterator<Item = f32> + '_ {
        self.gains
            .chunks(self.stretch)
            .map(|gains| gains.iter().map(Complex32::norm_sqr).sum::<f32>() / gains.len() as f32)
    }

    pub fn forget(&mut self) {
        self.settled.scale(|_, _| 0.0);
    }

    /// Follows a step in the line's gain.
    pub fn scale(&mut self, factor: f32) {
        for evidence in [&mut self.settled, &mut self.latest] {
            evidence.scale(|_, _| KEPT_AFTER_STEP);
            evidence.sums.iter_mut().for_each(|sum| *sum *= factor);
        }
        self.fine.iter_mut().for_each(|gain| *gain *= factor);
        self.view();
    }

    /// Moves the estimate to the delay and the complex gain that best fit a section's known cells.
    /// Each frame has its own of those. Returns the share of the cells' power that it then explains.
    pub fn align(&mut self, cells: &Cells, noise: &[f32]) -> f32 {
        // Delays are tried this many to the width of their peak, out to this many widths.
        const STEPS: i32 = 4;
        const REACH: i32 = 8;
        // Blanking an impulse takes up to this share of a symbol with it, which is no change of the line.
        const BLANKED_GAIN: f32 = 0.04;
        let (mut products, mut expected, mut heard) =
            (vec![Complex32::ZERO; cells.grid.width], 1e-20, 1e-20);
        for (symbol, disturbance) in cells.disturbances.iter().enumerate() {
            for (subcarrier, received, sent, noise_scale) in cells.known(symbol) {
                let (point, precision) = (
                    self.gains[subcarrier] * sent,
                    (noise[subcarrier] * noise_scale + disturbance.total).recip(),
                );
                products[subcarrier] += received * point.conj() * precision;
                expected += point.norm_sqr() * precision;
                heard += received.norm_sqr() * precision;
            }
        }
        let mut turned = products.clone();
        let mut sum_at = |slope: f64| {
            turned.copy_from_slice(&products);
            rotate(&mut turned, 0.0, -slope);
            turned.iter().sum::<Complex32>()
        };
        let mut step = TAU / (products.len() as f64 * f64::from(STEPS));
        let slopes = (-STEPS * REACH..=STEPS * REACH).map(|n| f64::from(n) * step);
        let slopes = slopes.map(|slope| (sum_at(slope).norm(), slope));
        let mut slope = slopes
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0.0, |best| best.1);
        for _ in 0..2 {
            let [below, at, above] =
                [-step, 0.0, step].map(|shift| f64::from(sum_at(slope + shift).norm()));
            slope += step
                * (0.5 * (above - below) / (2.0 * at - below - above + 1e-30)).clamp(-1.0, 1.0);
            step /= 3.0;
        }
        let gain = sum_at(slope) / expected;
        if !(gain.is_finite() && slope.is_finite()) {
            return 0.0;
        }
        let (first, points) = (
            fine_point(0, self.stretch),
            fine_point(1, self.stretch) - fine_point(0, self.stretch),
        );
        let slope = slope / points as f64;
        let is_blanked = cells.is_all_disturbed(noise) && (gain.norm() - 1.0).abs() < BLANKED_GAIN;
        let scale = match is_blanked {
            true => 1.0,
            false => gain.norm(),
        };
        for values in [
            &mut self.fine,
            &mut self.settled.sums,
            &mut self.latest.sums,
        ] {
            rotate(values, f64::from(gain.arg()) - slope * first as f64, slope);
            values.iter_mut().for_each(|value| *value *= scale);
        }
        self.view();
        gain.norm_sqr() * expected / heard
    }

    /// Trusts the earlier evidence no further than a section's known cells bear it out. Noise
    /// scatters the errors within a carrier; a change of the line moves their mean.
    pub fn doubt(&mut self, cells: &Cells) {
        let mut carriers = vec![(Complex32::ZERO, 0.0, 0.0); cells.grid.width / self.stretch];
        for (subcarrier, received, sent, _) in
            (0..cells.symbols()).flat_map(|symbol| cells.known(symbol))
        {
            let (error, sum) = (
                received / sent - self.gains[subcarrier],
                &mut carriers[subcarrier / self.stretch],
            );
            *sum = (sum.0 + error, sum.1 + error.norm_sqr(), sum.2 + 1.0);
        }
        let (mut moved, mut scatter, mut count) = (0.0, 0.0, 0.0);
        for (sum, squares, cells) in carriers.into_iter().filter(|sum| sum.2 > 0.0) {
            let mean = sum.norm_sqr() / (cells * cells);
            // A carrier with one cell cannot tell the two apart, and counts as noise.
            let chance = if cells > 1.0 {
                (squares / cells - mean) / (cells - 1.0)
            } else {
                mean
            };
            (moved, scatter, count) = (moved + mean, scatter + chance, count + 1.0f32);
        }
        let change =
            ((moved - scatter * (1.0 + CHANGE_DEVIATIONS / count.sqrt())) / count).max(0.0);
        // The change is shared by the points of a carrier, so it does not average out over them.
        let variance = change * SymbolShape::LONG.stretch() as f32;
        for evidence in [&mut self.settled, &mut self.latest] {
            evidence.scale(|_, weight| (1.0 + weight * variance).recip());
        }
    }

    /// The power-delay profile, as [`FrameReport::echoes`](crate::phy::FrameReport) has it.
    /// `grid` is the finest.
    pub fn echoes(&self, grid: &Grid, transforms: &mut Transforms) -> Vec<(f32, f32)> {
        // Hann's window keeps the band's edges from passing for echoes. It blurs by this many
        // times one over the bandwidth, which is taken off.
        const BLUR: f64 = 1.5;
        let hann = |k: usize| {
            (std::f32::consts::PI * (k as f32 + 0.5) / grid.width as f32)
                .sin()
                .powi(2)
        };
        let (windowed, mut taps): (Vec<_>, _) = (
            self.fine
                .iter()
                .enumerate()
                .map(|(k, gain)| gain * hann(k))
                .collect(),
            Vec::new(),
        );
        transforms.synthesise(grid, &windowed, &mut taps);
        let (total, blur_s) = (
            crate::dsp::kernels::energy(&taps) + 1e-30,
            BLUR / (grid.width as f64 * grid.spacing_hz),
        );
        let echo = |n: usize| {
            (
                (n as f64 / grid.rate_hz - blur_s) as f32,
                (taps[n].norm_sqr() + taps[grid.size - n].norm_sqr()) / total,
            )
        };
        (1..grid.size / 4)
            .map(echo)
            .filter(|echo| echo.0 > 0.0 && echo.1 > LEAST_ECHO)
            .collect()
    }

    /// Estimates again with this section's known cells, in place of any earlier try at it.
    pub fn learn(&mut self, cells: &Cells, noise: &[f32]) {
        self.gather(cells, noise);
        let Some(smoother) = &mut self.smoother else {
            return self.take_means();
        };
        smoother.fit(
            &self.latest.sums,
            &self.latest.weights,
            cutoffs(),
            &mut self.fine,
        );
        self.view();
    }

    /// The same without smoothing, for when the noise is not yet known.
    pub fn learn_roughly(&mut self, cells: &Cells, noise: &[f32]) {
        self.gather(cells, noise);
        self.take_means();
    }

    fn gather(&mut self, cells: &Cells, noise: &[f32]) {
        self.latest.sums.copy_from_slice(&self.settled.sums);
        self.latest.weights.copy_from_slice(&self.settled.weights);
        let (first, step) = (
            fine_point(0, self.stretch),
            fine_point(1, self.stretch) - fine_point(0, self.stretch),
        );
        for (symbol, disturbance) in cells.disturbances.iter().enumerate() {
            for (subcarrier, received, sent, noise_scale) in cells.known(symbol) {
                let (point, precision) = (
                    first + step * subcarrier,
                    (noise[subcarrier] * noise_scale + disturbance.total).recip(),
                );
                self.latest.sums[point] += received * sent.conj() * precision;
                self.latest.weights[point] += sent.norm_sqr() * precision;
            }
        }
    }

    fn take_means(&mut self) {
        let Evidence { sums, weights } = &self.latest;
        for (point, gain) in self.fine.iter_mut().enumerate() {
            let source = if weights[point] > 0.0 {
                point
            } else {
                fine_point(point / SymbolShape::LONG.stretch(), 1)
            };
            *gain = if weights[source] > 0.0 {
                sums[source] / weights[source]
            } else {
                Complex32::ZERO
            };
        }
        self.view();
    }

    fn view(&mut self) {
        let width = self.fine.len() / SymbolShape::LONG.stretch() * self.stretch;
        self.gains.clear();
        self.gains
            .extend((0..width).map(|subcarrier| self.fine[fine_point(subcarrier, self.stretch)]));
    }
}
