//! A line with loads that switch, as a linear operator on one symbol, and its inverse.
//!
//! Such a line is a linear periodically time-varying (LPTV) filter. With U the subcarriers that the
//! mean line would deliver, and F the FFT, a symbol arrives as
//!
//! ```text
//! Y = A U = U + Σ F diag(a(θ)) F⁻¹ (Q ∘ U)
//! ```
//!
//! Each term is one load: Q is what it changes at each frequency, and a, whose mean is zero, is its
//! course through the beat. Solving A U = Y, by conjugate gradients on the normal equations (CGLS),
//! removes the interference between subcarriers. So a symbol may be long, even if the load switches
//! within it.

use num_complex::Complex32;

use super::pll::between;
use crate::dsp::kernels::{add_turned, energy, vectorised};
use crate::phy::receive::cells::TERMS;
use crate::phy::receive::channel::fine_point;
use crate::phy::receive::leakage::term_offset;
use crate::phy::receive::transforms::Transforms;
use crate::phy::waveform::Grid;

/// The solver stops when what it has yet to explain is this share of the noise, or after so many
/// steps: enough for a load that takes 20 dB.
const TOLERANCE: f32 = 0.01;
const MAX_STEPS: usize = 24;

pub(super) struct Load {
    /// a, in equal bins of the beat, with an RMS of 1.
    pub course: Vec<Complex32>,
    /// Q, on the finest grid of subcarriers.
    pub spectrum: Vec<Complex32>,
    /// The nats that it explained in the last fit.
    pub explained: f32,
    /// Whether it was found after the channel's estimate had settled on other than the beat's mean.
    pub is_late: bool,
}

/// Where a symbol's window lies in the beat: the phase of its first sample, and the step to the next.
pub(super) type Span = (f32, f32);

/// The loads as one symbol meets them, and the workspace for applying them.
#[derive(Default)]
pub(super) struct Operator {
    pub transforms: Transforms,
    grid: Grid,
    /// For each load: a at each sample, Q at each subcarrier, and the last `F⁻¹ (Q ∘ U)`.
    pub loads: Vec<[Vec<Complex32>; 3]>,
    count: usize,
    span: Span,
    pub samples: Vec<Complex32>,
    pub product: Vec<Complex32>,
    pub spectrum: Vec<Complex32>,
    /// The solver's residual, gradient, direction and the direction's image.
    vectors: [Vec<Complex32>; 4],
}

fn value_at(course: &[Complex32], phase: f32) -> Complex32 {
    let (first, second, share) = between(phase, course.len());
    course[first] + (course[second] - course[first]) * share
}

#[inline(always)]
pub(super) fn multiply(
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
    pub fn place(&mut self, loads: &[Load], grid: &Grid, (phase, step): Span) {
        (self.grid, self.count, self.span) = (*grid, loads.len(), (phase, step));
        self.loads
            .resize_with(self.loads.len().max(loads.len()), Default::default);
        for (load, [course, spectrum, _]) in loads.iter().zip(&mut self.loads) {
            course.clear();
            course.extend((0..grid.size).map(|n| value_at(&load.course, phase + step * n as f32)));
            spectrum.clear();
            spectrum.extend((0..grid.width).map(|k| load.spectrum[fine_point(k, grid.stretch)]));
        }
    }

    /// Leaves with each load the samples of `input` through its spectrum.
    fn pass(&mut self, input: &[Complex32]) {
        for [_, spectrum, passed] in &mut self.loads[..self.count] {
            multiply(input, spectrum, &mut self.product, |a, b| a * b);
            self.transforms
                .synthesise(&self.grid, &self.product, passed);
        }
    }

    /// Adds `scale` times `(A - I) input` to `output`.
    pub fn add_change(&mut self, input: &[Complex32], scale: f32, output: &mut [Complex32]) {
        self.samples.clear();
        self.samples.resize(self.grid.size, Complex32::ZERO);
        self.pass(input);
        for [course, _, passed] in &self.loads[..self.count] {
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

    /// Replaces Y by U, where a cell's noise has the variance `noise`.
    pub fn undo(&mut self, noise: f32, values: &mut [Complex32]) {
        let mut vectors = std::mem::take(&mut self.vectors);
        let [left, gradient, direction, image] = &mut vectors;
        values.clone_into(left);
        values.fill(Complex32::ZERO);
        self.adjoint(left, gradient);
        direction.clone_from(gradient);
        let mut size = energy(gradient);
        for _ in 0..MAX_STEPS {
            image.clone_from(direction);
            self.add_change(direction, 1.0, image);
            let step = size / (energy(image) + f32::MIN_POSITIVE);
            add_turned(values, direction, step.into());
            add_turned(left, image, (-step).into());
            if energy(left) < TOLERANCE * noise * self.grid.width as f32 {
                break;
            }
            self.adjoint(left, gradient);
            let before = std::mem::replace(&mut size, energy(gradient));
            image.clone_from(gradient);
            add_turned(
                image,
                direction,
                (size / (before + f32::MIN_POSITIVE)).into(),
            );
            std::mem::swap(direction, image);
        }
        self.vectors = vectors;
    }

    /// Takes from a window's `differences` what the `loads` put there, if U is `values`.
    pub fn undo_differences(
        &mut self,
        loads: &[Load],
        values: &[Complex32],
        differences: &mut [Complex32; TERMS],
    ) {
        let ((phase, step), size) = (self.span, self.grid.size as i64);
        self.pass(values);
        for (load, [.., passed]) in loads.iter().zip(&self.loads) {
            let at = |n: i64| value_at(&load.course, 1.0 + phase + step * n as f32);
            for (index, difference) in differences.iter_mut().enumerate() {
                let n = term_offset(index);
                *difference -= (at(n + size) - at(n)) * passed[n.rem_euclid(size) as usize];
            }
        }
    }
}
