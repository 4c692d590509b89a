//! The part of a line's response that follows the mains: the loads of its [`Operator`].
//!
//! Each load's spectrum Q and course a are fitted to known symbols by alternating least squares,
//! minimising `Σ |Y - A U|² / N`. U is first corrected, section by section, so that the fit does not
//! depend on the channel's estimate.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::history::KnownSymbol;
use super::operator::{Load, Operator, Span, multiply};
use super::pll::{Pll, between};
use crate::dsp::kernels::{add_turned, energy};
use crate::dsp::smooth::Smoother;
use crate::phy::SymbolShape;
use crate::phy::receive::cells::TERMS;
use crate::phy::receive::channel::{cutoffs, fine_point};
use crate::phy::waveform::Grid;

/// The most terms. Each further load that switches at its own time needs one.
const MAX_LOADS: usize = 3;
/// A term is kept if it explains this many times what chance would: one nat for each number fitted.
const SIGNIFICANCE: f32 = 4.0;
/// The numbers that a smoothed Q is taken to have.
const SPECTRUM_FREEDOM: usize = 40;
/// The earlier value of a bin, or of a subcarrier, counts for this share of the mean one's evidence.
const INERTIA: f32 = 0.05;
/// The share of its mean that a late load's course loses in each fit: slow against the 0.3 s in
/// which the channel's estimate follows.
const MEAN_PULL: f32 = 0.03;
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

fn is_significant(load: &Load) -> bool {
    load.explained > SIGNIFICANCE * (load.course.len() + SPECTRUM_FREEDOM) as f32
        && load.explained.is_finite()
}

/// What a `known` symbol's weighted `misfit` says of a gain on each subcarrier: its point on the
/// finest grid, and the sum and the weight whose quotient estimates that gain.
fn evidence(
    known: &KnownSymbol,
    misfit: &[Complex32],
) -> impl Iterator<Item = (usize, Complex32, f32)> {
    let cells = known.steady.iter().zip(&known.precisions).zip(misfit);
    cells.enumerate().map(|(k, ((steady, precision), misfit))| {
        let point = fine_point(k, known.grid.stretch);
        (point, misfit * steady.conj(), steady.norm_sqr() * precision)
    })
}

#[derive(Default)]
pub(super) struct Response {
    loads: Vec<Load>,
    operator: Operator,
    misfit: Vec<Complex32>,
    /// On the finest grid: what a section's mean line is off by.
    mean_errors: Vec<Complex32>,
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
    }

    /// Gives a symbol that was equalised back what the loads had done to it.
    pub fn redo(&mut self, known: &mut KnownSymbol) {
        self.misfit.clone_from(&known.steady);
        add_turned(&mut self.misfit, &known.change, Complex32::ONE);
        self.operator.place(&self.loads, &known.grid, known.span);
        self.operator
            .add_change(&self.misfit, 1.0, &mut known.change);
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
        self.operator.place(&self.loads, grid, span);
        self.operator.undo(noise, values);
        self.operator
            .undo_differences(&self.loads, values, differences);
    }

    /// Leaves in the operator's samples what the loads do not explain of a known symbol, weighted.
    /// What the blanker took is left out: undoing that would only bring its noise back.
    /// Returns the misfit in nats.
    fn weigh_misfit(&mut self, known: &KnownSymbol) -> f32 {
        let (operator, misfit) = (&mut self.operator, &mut self.misfit);
        operator.place(&self.loads, &known.grid, known.span);
        misfit.clone_from(&known.change);
        operator.add_change(&known.steady, -1.0, misfit);
        let mut nats = 0.0;
        for (value, precision) in misfit.iter_mut().zip(&known.precisions) {
            nats += value.norm_sqr() * precision;
            *value *= precision;
        }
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
        nats
    }

    fn total_misfit(&mut self, history: &[KnownSymbol]) -> f32 {
        history.iter().map(|known| self.weigh_misfit(known)).sum()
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
        let weighted_mean = |course: &[Complex32]| {
            let terms = course
                .iter()
                .zip(&self.weights)
                .map(|(value, weight)| value * weight);
            terms.sum::<Complex32>() / (mean_weight * count + f32::MIN_POSITIVE)
        };
        let earlier_mean = weighted_mean(&load.course);
        for ((value, sum), weight) in load.course.iter_mut().zip(&self.sums).zip(&self.weights) {
            // A bin that the windows seldom cover stays near what it was.
            let inertia = INERTIA * mean_weight + f32::MIN_POSITIVE;
            *value = (sum + *value * inertia) / (weight + inertia);
        }
        let mean = weighted_mean(&load.course);
        load.explained = (load.course.iter().zip(&self.weights))
            .map(|(value, weight)| (value - mean).norm_sqr() * weight)
            .sum();
        // What is the same in all bins belongs to the mean line. But a late load must leave the
        // channel's estimate as it is, but for a slow pull.
        let plain = load.course.iter().sum::<Complex32>() / count;
        let (own, pull) = (
            mean - earlier_mean,
            if load.is_late { MEAN_PULL } else { 1.0 },
        );
        let offset = own + (plain - own) * pull;
        load.course.iter_mut().for_each(|value| *value -= offset);
        let rms = (energy(&load.course) / count).sqrt().max(1e-12);
        load.course.iter_mut().for_each(|value| *value /= rms);
        load.spectrum.iter_mut().for_each(|value| *value *= rms);
    }

    /// The earlier Q counts for the share `inertia` of the mean subcarrier's evidence.
    fn fit_spectrum(&mut self, index: usize, history: &[KnownSymbol], inertia: f32) {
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
            for ((point, sum, weight), own) in evidence(known, &operator.spectrum).zip(spectrum) {
                let weight = weight * power;
                self.sums[point] += sum + own * weight;
                self.weights[point] += weight;
            }
        }
        let mut spectrum = std::mem::take(&mut self.loads[index].spectrum);
        // A carrier that is silent for now keeps what the last training showed of it.
        let inertia = inertia * self.weights.iter().sum::<f32>() / points as f32;
        for ((sum, weight), value) in self.sums.iter_mut().zip(&mut self.weights).zip(&spectrum) {
            (*sum, *weight) = (*sum + value * inertia, *weight + inertia);
        }
        self.smooth_evidence(&mut spectrum);
        self.loads[index].spectrum = spectrum;
    }

    /// Corrects the mean line of one section's known symbols by what arrived, before any equalising.
    ///
    /// The channel's estimate is made after the loads are undone. Where a load fills a notch, an
    /// error in Q bends that estimate by as much, which would bend the next fit of Q the other way,
    /// and the two would never settle.
    pub fn centre(&mut self, section: &mut [KnownSymbol]) {
        let Some(points) = self.loads.first().map(|load| load.spectrum.len()) else {
            return;
        };
        self.clear_evidence(points);
        // By subcarrier: the weighted sum of A's diagonal, through which an error shows in the misfit.
        let mut diagonal = std::mem::take(&mut self.mean_errors);
        diagonal.clear();
        diagonal.resize(points, Complex32::ZERO);
        for known in &*section {
            self.weigh_misfit(known);
            let operator = &mut self.operator;
            (operator.transforms).analyse(
                &known.grid,
                &mut operator.samples,
                &mut operator.spectrum,
            );
            let mut means = [Complex32::ZERO; MAX_LOADS];
            for (mean, [course, ..]) in means.iter_mut().zip(&operator.loads) {
                *mean = course.iter().sum::<Complex32>() / course.len() as f32;
            }
            for (point, sum, weight) in evidence(known, &operator.spectrum) {
                let change: Complex32 = (self.loads.iter().zip(means))
                    .map(|(load, mean)| load.spectrum[point] * mean)
                    .sum();
                self.sums[point] += sum;
                self.weights[point] += weight;
                diagonal[point] += (change + 1.0) * weight;
            }
        }
        for ((sum, weight), diagonal) in self.sums.iter_mut().zip(&mut self.weights).zip(&diagonal)
        {
            let gain = diagonal / (*weight + f32::MIN_POSITIVE);
            (*sum, *weight) = (*sum * gain.conj(), *weight * gain.norm_sqr());
        }
        let mut errors = diagonal;
        self.smooth_evidence(&mut errors);
        for known in section {
            for (k, (steady, change)) in known.steady.iter_mut().zip(&mut known.change).enumerate()
            {
                let error = *steady * errors[fine_point(k, known.grid.stretch)];
                (*steady, *change) = (*steady + error, *change - error);
            }
        }
        self.mean_errors = errors;
    }

    /// Smooths the evidence by subcarrier into `spectrum`. Where nothing is sent, that is drawn to
    /// zero rather than extrapolated.
    fn smooth_evidence(&mut self, spectrum: &mut [Complex32]) {
        let points = self.weights.len();
        let least = RIDGE * self.weights.iter().sum::<f32>() / points as f32 + 1e-12;
        self.weights.iter_mut().for_each(|weight| *weight += least);
        let smoother = self.smoother.get_or_insert_with(|| Smoother::new(points));
        smoother.fit(&self.sums, &self.weights, cutoffs(), spectrum);
    }

    /// Improves one of the loads, each in turn, and drops it if it explains nothing.
    pub fn refine(&mut self, history: &[KnownSymbol]) {
        self.passes += 1;
        if let Some(index) = self.passes.checked_rem(self.loads.len()) {
            self.fit_spectrum(index, history, INERTIA);
            self.fit_course(index, history);
            self.prune();
        }
    }

    fn prune(&mut self) {
        self.loads.retain(is_significant);
        self.loads
            .sort_by(|a, b| b.explained.total_cmp(&a.explained));
    }

    /// Looks for one more load in what the others leave, with a course of so many `bins`. If the
    /// noise `is_cyclic`, the channel's estimate is that of the quiet slots, and not the beat's mean.
    pub fn extend(&mut self, history: &[KnownSymbol], bins: usize, is_cyclic: bool) {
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
            is_late: is_cyclic || !self.loads.is_empty(),
        });
        let index = self.loads.len() - 1;
        self.fit_course(index, history);
        for _ in 0..2 {
            self.fit_spectrum(index, history, 0.0);
            self.fit_course(index, history);
            if self.loads[index].explained < SIGNIFICANCE / 2.0 * bins as f32 {
                break;
            }
        }
        // Where the noise differs much across the band, the steps may overshoot. So a new load must
        // be seen to lower the misfit.
        if is_significant(&self.loads[index]) {
            let with = self.total_misfit(history);
            let load = self.loads.pop();
            if self.total_misfit(history) > with {
                self.loads.extend(load);
            }
        }
        self.prune();
    }
}
