//! The line's complex gain on every subcarrier, learnt from all the known cells of a frame.
//!
//! Evidence is gathered on the finest subcarrier grid, whatever the symbols' shape, and smoothed
//! across frequency as far as the line's echoes allow.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::cells::Cells;
use crate::dsp::smooth::Smoother;
use crate::phy::SymbolShape;

/// Evidence fades with this time constant, in the profile's own symbols: 0.3 s in band A.
const MEMORY_SYMBOLS: f64 = 420.0;
/// Short symbols interfere with each other at the band's edges, which biases their estimate. For
/// longer symbols it counts as no better than 30 dB.
const SHORT_SYMBOL_TRUST: f32 = 1000.0;
/// The shortest and longest echo that smoothing keeps, as a share of the profile's FFT time.
const ECHOES: (f64, f64) = (0.025, 0.7);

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
fn fine_point(subcarrier: usize, stretch: usize) -> usize {
    let finest = SymbolShape::LONG.stretch();
    if stretch == 1 {
        subcarrier * finest + finest / 2
    } else {
        subcarrier * (finest / stretch)
    }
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
        self.latest.scale(|point, weight| {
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

    /// Follows a step in the line's gain.
    pub fn scale(&mut self, factor: f32) {
        for evidence in [&mut self.settled, &mut self.latest] {
            evidence.scale(|_, _| 0.05);
            evidence.sums.iter_mut().for_each(|sum| *sum *= factor);
        }
        self.fine.iter_mut().for_each(|gain| *gain *= factor);
        self.view();
    }

    /// Estimates again with this section's known cells, in place of any earlier try at it.
    pub fn learn(&mut self, cells: &Cells, noise: &[f32]) {
        self.gather(cells, noise);
        let Some(smoother) = &mut self.smoother else {
            return self.take_means();
        };
        let radians_per_point = TAU / SymbolShape::LONG.stretch() as f64;
        let echoes = std::iter::successors(Some(ECHOES.0), |echo| Some(echo * 1.6))
            .take_while(|echo| *echo < ECHOES.1);
        smoother.fit(
            &self.latest.sums,
            &self.latest.weights,
            echoes.map(|echo| echo * radians_per_point),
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
            for (subcarrier, received, sent) in cells.known(symbol) {
                let (point, precision) = (
                    first + step * subcarrier,
                    (noise[subcarrier] + disturbance.total).recip(),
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
