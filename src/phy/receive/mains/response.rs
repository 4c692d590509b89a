//! The part of a line's response that follows the mains, and how it is undone.
//!
//! A load that switches makes the line a linear periodically time-varying (LPTV) filter. With U
//! the subcarriers that the mean line would deliver, and F the FFT, a symbol arrives as
//!
//! ```text
//! Y = A U = U + Σ F diag(a(θ)) F⁻¹ (Q ∘ U)
//! ```
//!
//! Each term is one load: Q is what it changes at each frequency, and a, whose mean is zero, is
//! its course through the beat. Both are fitted to known symbols by alternating least squares.
//! Solving A U = Y, by conjugate gradients on the normal equations (CGLS), then removes the
//! interference between subcarriers. So a symbol may be long, even if the load switches within it.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::KnownSymbol;
use super::pll::{Pll, between};
use crate::dsp::kernels::{add_turned, energy, vectorised};
use crate::dsp::smooth::Smoother;
use crate::phy::SymbolShape;
use crate::phy::receive::cells::TERMS;
use crate::phy::receive::channel::{cutoffs, fine_point};
use crate::phy::receive::leakage::term_offset;
use crate::phy::receive::transforms::Transforms;
use crate::phy::waveform::Grid;

/// The most terms. Each further load that switches at its own time needs one.
const MAX_LOADS: usize = 3;
/// A term is kept if it explains this many times what chance would: one nat for each number fitted.
const SIGNIFICANCE: f32 = 4.0;
/// The numbers that a smoothed Q is taken to have.
const SPECTRUM_FREEDOM: usize = 40;
/// The solver stops when what it has yet to explain is this share of the noise, or after so many
/// steps: enough for a load that takes 20 dB.
const TOLERANCE: f32 = 0.01;
const MAX_STEPS: usize = 24;
/// A bin's earlier value counts for this share of the mean bin's evidence.
const INERTIA: f32 = 0.05;
/// Zero counts for this share of the mean subcarrier's evidence.
const RIDGE: f32 = 1e-4;

/// How a load's phase is measured.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Aim {
    /// Acquisition. The edges may be misplaced, so errors as large as the load's swing are evidence.
    Coarse,
    /// Tracking. Errors far above the noise are impulses, which leaves it blind to a misplaced edge.
    Fine,
}

impl Aim {
    /// The squared error in a course that is not taken for noise. A course has an RMS of 1, so a
    /// load that is on for a fifth to a half of the time swings by 2 to 2.5.
    fn tolerance(self) -> f32 {
        match self {
            Self::Coarse => 4.0,
            Self::Fine => 0.0,
        }
    }

    /// The least standard deviation of the phase, in bins, however sharp the likelihood's peak:
    /// what impulses do to a coarse measurement, and a course's own error.
    fn least_spread(self) -> f64 {
        match self {
            Self::Coarse => 0.4,
            Self::Fine => 0.03,
        }
    }
}

#[derive(Clone)]
struct Load {
    /// a, in equal bins of the beat, with an RMS of 1.
    course: Vec<Complex32>,
    /// Q, on the finest grid of subcarriers.
    spectrum: Vec<Complex32>,
    /// The nats that it explained in the last fit.
    explained: f32,
}

/// Where a symbol's window lies in the beat: the phase of its first sample, and the step to the next.
pub(super) type Span = (f32, f32);

/// The loads as one symbol meets them, and the workspace for applying them.
#[derive(Default)]
struct Operator {
    transforms: Transforms,
    grid: Grid,
    /// For each load: a at each sample, Q at each subcarrier, and the last `F⁻¹ (Q ∘ U)`.
    loads: Vec<[Vec<Complex32>; 3]>,
    count: usize,
    samples: Vec<Complex32>,
    product: Vec<Complex32>,
    spectrum: Vec<Complex32>,
}

fn value_at(course: &[Complex32], phase: f32) -> Complex32 {
    let (first, second, share) = between(phase, course.len());
    course[first] + (course[second] - course[first]) * share
}

#[inline(always)]
fn multiply(
    a: &[Complex32],
    b: &[Complex32],
    product: &mut Vec<Complex32>,
    with: impl Fn(Complex32, Complex32) -> Complex32,
) {
    product.resize(a.len(), Complex32::ZERO);
    vectorised(
        #[inline(always)]
        || (product.iter_mut().zip(a).zip(b)).for_each(|((product, a), b)| *product = with(*a, *b)),
    );
}

impl Operator {
    fn place(&mut self, loads: &[Load], grid: &Grid, (phase, step): Span) {
        (self.grid, self.count) = (*grid, loads.len());
        self.loads
            .resize_with(self.loads.len().max(loads.len()), Default::default);
        for (load, [course, spectrum, _]) in loads.iter().zip(&mut self.loads) {
            course.clear();
            course.extend((0..grid.size).map(|n| value_at(&load.course, phase + step * n as f32)));
            spectrum.clear();
            spectrum.extend((0..grid.width).map(|k| load.spectrum[fine_point(k, grid.stretch)]));
        }
    }

    /// Adds `scale` times `(A - I) input` to `output`.
    fn add_change(&mut self, input: &[Complex32], scale: f32, output: &mut [Complex32]) {
        self.samples.clear();
        self.samples.resize(self.grid.size, Complex32::ZERO);
        for [course, spectrum, passed] in &mut self.loads[..self.count] {
            multiply(input, spectrum, &mut self.product, |a, b| a * b);
            self.transforms
                .synthesise(&self.grid, &self.product, passed);
            multiply(passed, course, &mut self.product, |a, b| a * b);
            add_turned(&mut self.samples, &self.product, scale.into());
        }
        self.transforms
            .analyse(&self.grid, &mut self.samples, &mut self.spectrum);
        add_turned(output, &self.spectrum, Complex32::ONE);
    }

    /// `output = Aᴴ input`.
    fn adjoint(&mut self, input: &[Complex32], output: &mut Vec<Complex32>) {
        input.clone_into(output);
        self.transforms
            .synthesise(&self.grid, input, &mut self.samples);
        for [course, spectrum, _] in &self.loads[..self.count] {
            multiply(&self.samples, course, &mut self.product, |a, b| {
                a * b.conj()
            });
            self.transforms
                .analyse(&self.grid, &mut self.product, &mut self.spectrum);
            multiply(&self.spectrum, spectrum, &mut self.product, |a, b| {
                a * b.conj()
            });
            add_turned(output, &self.product, Complex32::ONE);
        }
    }
}

#[derive(Default)]
pub(super) struct Response {
    loads: Vec<Load>,
    /// The loads before their latest fit, with which blocks are known to have decoded.
    proven: Vec<Load>,
    operator: Operator,
    /// The solver's residual, gradient, direction and the direction's image.
    vectors: [Vec<Complex32>; 4],
    /// The evidence of one pass, by bin of the beat or by subcarrier.
    sums: Vec<Complex32>,
    weights: Vec<f32>,
    /// By bin: the squared errors, and what of them is tolerated.
    scatters: Vec<(f32, f32)>,
    smoother: Option<Smoother>,
    passes: usize,
}

impl Response {
    pub fn loads(&self) -> usize {
        self.loads.len()
    }

    pub fn forget(&mut self) {
        self.loads.clear();
        self.proven.clear();
    }

    /// Notes that blocks have decoded with the present loads.
    pub fn prove(&mut self) {
        self.proven.clone_from(&self.loads);
    }

    /// Goes back to the loads that were proven, if any were.
    pub fn retract(&mut self) {
        if !self.proven.is_empty() {
            self.loads.clone_from(&self.proven);
        }
    }

    /// Replaces U by A U.
    pub fn apply(&mut self, grid: &Grid, span: Span, values: &mut [Complex32]) {
        if !self.loads.is_empty() {
            self.operator.place(&self.loads, grid, span);
            values.clone_into(&mut self.vectors[0]);
            self.operator.add_change(&self.vectors[0], 1.0, values);
        }
    }

    /// Replaces Y by U, where a cell's noise has the variance `noise`. It also takes from the
    /// window's `differences` what the loads put there.
    pub fn undo(
        &mut self,
        grid: &Grid,
        span: Span,
        noise: f32,
        values: &mut [Complex32],
        differences: &mut [Complex32; TERMS],
    ) {
        let (operator, [left, gradient, direction, image]) =
            (&mut self.operator, &mut self.vectors);
        operator.place(&self.loads, grid, span);
        values.clone_into(left);
        values.fill(Complex32::ZERO);
        operator.adjoint(left, gradient);
        direction.clone_from(gradient);
        let mut size = energy(gradient);
        for _ in 0..MAX_STEPS {
            image.clone_from(direction);
            operator.add_change(direction, 1.0, image);
            let step = size / (energy(image) + f32::MIN_POSITIVE);
            add_turned(values, direction, step.into());
            add_turned(left, image, (-step).into());
            if energy(left) < TOLERANCE * noise * grid.width as f32 {
                break;
            }
            operator.adjoint(left, gradient);
            let before = std::mem::replace(&mut size, energy(gradient));
            image.clone_from(gradient);
            add_turned(
                image,
                direction,
                (size / (before + f32::MIN_POSITIVE)).into(),
            );
            std::mem::swap(direction, image);
        }
        operator.add_change(values, 0.0, left);
        for (load, [.., passed]) in self.loads.iter().zip(&operator.loads) {
            for (index, difference) in differences.iter_mut().enumerate() {
                let n = term_offset(index);
                let at = |n: i64| value_at(&load.course, 1.0 + span.0 + span.1 * n as f32);
                *difference -= (at(n + grid.size as i64) - at(n))
                    * passed[n.rem_euclid(grid.size as i64) as usize];
            }
        }
    }

    /// Leaves in the operator's samples what the loads do not explain of a known symbol, weighted.
    /// What the blanker took is left out: undoing that would only bring its noise back.
    fn weigh_misfit(&mut self, known: &KnownSymbol) {
        let (operator, misfit) = (&mut self.operator, &mut self.vectors[0]);
        operator.place(&self.loads, &known.grid, known.span);
        misfit.clone_from(&known.change);
        operator.add_change(&known.steady, -1.0, misfit);
        (misfit.iter_mut().zip(&known.precisions))
            .for_each(|(value, precision)| *value *= precision);
        operator
            .transforms
            .synthesise(&known.grid, misfit, &mut operator.samples);
        let slices = operator
            .samples
            .chunks_mut(known.grid.size / known.grid.stretch);
        for (samples, _) in slices
            .zip(&known.slices)
            .filter(|(_, slice)| slice.is_blanked)
        {
            samples.fill(Complex32::ZERO);
        }
    }

    /// Gathers the evidence on a load's course: in each bin, `sums` over `weights` estimates it.
    fn fold<'a>(&mut self, index: usize, history: impl Iterator<Item = &'a KnownSymbol>, aim: Aim) {
        let bins = self.loads[index].course.len();
        self.clear_evidence(bins);
        self.scatters.clear();
        self.scatters.resize(bins, (0.0, 0.0));
        for known in history {
            // Neighbouring samples are not independent, as the band fills only this much of their rate.
            let freedom = known.grid.width as f32 / known.grid.size as f32;
            self.weigh_misfit(known);
            let [_, spectrum, passed] = &self.operator.loads[index];
            let powers = known
                .steady
                .iter()
                .zip(spectrum)
                .map(|(u, q)| (u * q).norm_sqr());
            let precision = powers
                .zip(&known.precisions)
                .map(|(a, b)| a * b)
                .sum::<f32>()
                / (energy(passed) + f32::MIN_POSITIVE);
            for (n, (passed, misfit)) in passed.iter().zip(&self.operator.samples).enumerate() {
                let (first, second, share) = between(known.span.0 + known.span.1 * n as f32, bins);
                let (sum, weight) = (misfit * passed.conj(), passed.norm_sqr() * precision);
                for (bin, share) in [(first, 1.0 - share), (second, share)] {
                    self.sums[bin] += sum * share;
                    self.weights[bin] += weight * share;
                    self.scatters[bin].0 += sum.norm_sqr() * share / freedom;
                    self.scatters[bin].1 += weight * weight * share / freedom;
                }
            }
        }
        let evidence = self
            .sums
            .iter_mut()
            .zip(&mut self.weights)
            .zip(&self.scatters);
        for (((sum, weight), (scatter, slack)), value) in evidence.zip(&self.loads[index].course) {
            // A bin whose errors scatter more than expected, as under cyclic noise, tells less.
            let slack = aim.tolerance() * slack;
            let trust = ((*weight + slack) / (scatter + slack)).min(1.0);
            (*sum, *weight) = ((*sum + value * *weight) * trust, *weight * trust);
        }
    }

    fn clear_evidence(&mut self, length: usize) {
        self.sums.clear();
        self.sums.resize(length, Complex32::ZERO);
        self.weights.clear();
        self.weights.resize(length, 0.0);
    }

    /// Corrects the loop by the strongest load. Returns the nats that this load explains of the
    /// known symbols, as a share of what it should: 1 if it is right, and below 0 if it does harm.
    pub fn track<'a>(
        &mut self,
        history: impl Iterator<Item = &'a KnownSymbol>,
        pll: &mut Pll,
        aim: Aim,
    ) -> f32 {
        self.fold(0, history, aim);
        let (course, total) = (
            &self.loads[0].course,
            self.weights.iter().sum::<f32>() + 1e-12,
        );
        let mean = self.sums.iter().sum::<Complex32>() / total;
        // What is the same in all bins is an error in the mean line, and is left out of both.
        let likelihood = |shift: usize| {
            let shifted = course[shift..].iter().chain(&course[..shift]);
            let (mut nats, mut own_sum) = (0.0, Complex32::ZERO);
            for ((a, sum), weight) in shifted.zip(&self.sums).zip(&self.weights) {
                nats += 2.0 * ((sum - mean * weight) * a.conj()).re - a.norm_sqr() * weight;
                own_sum += a * weight;
            }
            nats + own_sum.norm_sqr() / total
        };
        // Below some tens of nats, chance may have the upper hand.
        const DOUBT_NATS: f32 = 30.0;
        (pll.correct_by(course.len(), aim.least_spread(), likelihood) + DOUBT_NATS)
            / (total + DOUBT_NATS)
    }

    fn fit_course(&mut self, index: usize, history: &[KnownSymbol]) {
        self.fold(index, history.iter(), Aim::Fine);
        let load = &mut self.loads[index];
        let count = load.course.len() as f32;
        let mean_weight = self.weights.iter().sum::<f32>() / count;
        for ((value, sum), weight) in load.course.iter_mut().zip(&self.sums).zip(&self.weights) {
            // A bin that the windows seldom cover stays near what it was.
            let inertia = INERTIA * mean_weight + f32::MIN_POSITIVE;
            *value = (sum + *value * inertia) / (weight + inertia);
        }
        let weighted = || load.course.iter().zip(&self.weights);
        let mean = weighted()
            .map(|(value, weight)| value * weight)
            .sum::<Complex32>()
            / (mean_weight * count + f32::MIN_POSITIVE);
        load.explained = weighted()
            .map(|(value, weight)| (value - mean).norm_sqr() * weight)
            .sum();
        let mean = load.course.iter().sum::<Complex32>() / count;
        load.course.iter_mut().for_each(|value| *value -= mean);
        let rms = (energy(&load.course) / count).sqrt().max(1e-12);
        load.course.iter_mut().for_each(|value| *value /= rms);
        load.spectrum.iter_mut().for_each(|value| *value *= rms);
    }

    fn fit_spectrum(&mut self, index: usize, history: &[KnownSymbol]) {
        let points = self.loads[index].spectrum.len();
        self.clear_evidence(points);
        for known in history {
            self.weigh_misfit(known);
            let operator = &mut self.operator;
            let [course, spectrum, _] = &operator.loads[index];
            multiply(&operator.samples, course, &mut operator.product, |a, b| {
                a * b.conj()
            });
            operator
                .transforms
                .analyse(&known.grid, &mut operator.product, &mut operator.spectrum);
            let power = energy(course) / course.len() as f32;
            for (k, (steady, precision)) in known.steady.iter().zip(&known.precisions).enumerate() {
                let (point, weight) = (
                    fine_point(k, known.grid.stretch),
                    steady.norm_sqr() * precision * power,
                );
                self.sums[point] += operator.spectrum[k] * steady.conj() + spectrum[k] * weight;
                self.weights[point] += weight;
            }
        }
        // Where nothing is sent, Q is drawn to zero rather than extrapolated.
        let least = RIDGE * self.weights.iter().sum::<f32>() / points as f32 + 1e-12;
        self.weights.iter_mut().for_each(|weight| *weight += least);
        let smoother = self.smoother.get_or_insert_with(|| Smoother::new(points));
        smoother.fit(
            &self.sums,
            &self.weights,
            cutoffs(),
            &mut self.loads[index].spectrum,
        );
    }

    /// Improves one of the loads, each in turn, and drops it if it explains nothing.
    pub fn refine(&mut self, history: &[KnownSymbol]) {
        self.passes += 1;
        if let Some(index) = self.passes.checked_rem(self.loads.len()) {
            self.fit_spectrum(index, history);
            self.fit_course(index, history);
            self.prune();
        }
    }

    fn prune(&mut self) {
        self.loads.retain(|load| {
            load.explained > SIGNIFICANCE * (load.course.len() + SPECTRUM_FREEDOM) as f32
                && load.explained.is_finite()
        });
        self.loads
            .sort_by(|a, b| b.explained.total_cmp(&a.explained));
    }

    /// Looks for one more load in what the others leave, with a course of so many `bins`.
    pub fn extend(&mut self, history: &[KnownSymbol], bins: usize) {
        let Some(grid) = history
            .first()
            .map(|known| known.grid)
            .filter(|_| self.loads.len() < MAX_LOADS)
        else {
            return;
        };
        // Power iteration finds the load from any Q that is not orthogonal to its own. Each try
        // starts from another delay, in turns across the band.
        self.passes += 1;
        let turns = if self.loads.is_empty() {
            0.0
        } else {
            [0.0, 1.0, -1.0, 2.0, 0.5][self.passes % 5]
        };
        let points = grid.width / grid.stretch * SymbolShape::LONG.stretch();
        let start = |k: usize| Complex32::cis(-TAU * turns * k as f32 / points as f32);
        self.loads.push(Load {
            course: vec![Complex32::ZERO; bins],
            spectrum: (0..points).map(start).collect(),
            explained: 0.0,
        });
        let index = self.loads.len() - 1;
        self.fit_course(index, history);
        for _ in 0..2 {
            self.fit_spectrum(index, history);
            self.fit_course(index, history);
            if self.loads[index].explained < SIGNIFICANCE / 2.0 * bins as f32 {
                break;
            }
        }
        self.prune();
    }
}
