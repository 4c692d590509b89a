//! Measuring and cancelling what a saturating amplifier at the sender does.
//!
//! A memoryless amplifier turns an envelope x into `x + Σ c[k] b[k](x)`, where each b is what a
//! limiter at some level would cut off. The part of that along x is only a gain, and counts as the
//! line's. The rest is distortion. Its coefficients are a least-squares fit to the errors of known
//! symbols. To cancel it, x is taken from the equalised cells themselves: at any SNR at which
//! distortion matters, they show the envelope's peaks well enough.
//!
//! An impulse on a peak of the signal looks like saturation, and to cancel that would spoil every
//! later symbol. So a fit is cross-validated: that of the even symbols must explain the odd ones too,
//! or that of a lone symbol's first half its second.

use num_complex::Complex32;

use super::cells::Cells;
use super::estimates::Estimates;
use super::residual::Residual;
use super::transforms::Transforms;
use crate::dsp::kernels::{add_turned, energy};
use crate::dsp::linear::invert;

/// The limiters' levels, over the RMS of a burst at the head's level.
const LEVELS: [f32; 3] = [0.7, 1.3, 1.9];
const TERMS: usize = LEVELS.len() + 1;
/// Cells that are learnt from in each section: enough to see distortion 20 dB under the noise.
const CELLS_PER_SECTION: usize = 1700;
/// A first fit counts if it explains this many nats. Chance gives about four.
const SIGNIFICANT_NATS: f32 = 20.0;
/// The share of a later fit that is taken, if it is no more than chance.
const SMALL_STEP: f32 = 0.2;
/// Distortion under this share of the noise is forgotten.
const NEGLIGIBLE: f32 = 0.01;
/// The share of distortion that cancelling is taken to leave: its noise, and what the terms cannot draw.
const LEFT_SHARE: f32 = 0.15;
/// The share of its peak that is remembered from one section to the next: 3 dB in 7 s of band A.
const PEAK_KEPT: f32 = 0.992;
/// A symbol's envelope is known only if this share of its cells is.
const KNOWN_SHARE: f32 = 0.99;
/// The halves must share this much of what a fit explains. They do unless one has over 85% of it.
const AGREEMENT: f32 = 0.5;

#[derive(Default)]
pub(super) struct Distortion {
    /// c, which is complex where the amplifier also turns the phase. All zero for a linear one.
    coefficients: [Complex32; LEVELS.len()],
    /// The section's normal equations, with x itself as the last term; and the terms' plain products.
    matrix: [[f32; TERMS]; TERMS],
    /// The right-hand sides of the even symbols, and of the odd ones.
    halves: [[Complex32; TERMS]; 2],
    symbols: usize,
    products: [[f32; TERMS]; TERMS],
    cells: usize,
    /// Whether the latest section was cancelled, and the distortion's power in it.
    is_cancelled: bool,
    power: f32,
    peak_power: f32,
    samples: Vec<Complex32>,
    term: Vec<Complex32>,
    spectra: [Vec<Complex32>; TERMS],
    /// The same for the first half of a lone symbol.
    early: [Vec<Complex32>; TERMS],
    /// What is to be taken from each cell of a section, and what was sent as far as it shows.
    changes: Vec<Complex32>,
    sent: Vec<Complex32>,
}

/// The share of an envelope of this `size` that a limiter at `level` cuts off.
fn cut_share(size: f32, level: f32) -> f32 {
    (size - level).max(0.0) / (size + 1e-9)
}

/// What brings a window's samples to an RMS of 1 at the head's level.
fn unit(cells: &Cells) -> f32 {
    (cells.grid.size as f32).sqrt() * cells.grid.amplitude
}

impl Distortion {
    /// The power that distortion adds to a cell, over that of a cell sent at the head's level.
    pub fn ratio(&self) -> f32 {
        self.power * if self.is_cancelled { LEFT_SHARE } else { 1.0 }
    }

    /// The most that it has lately been before cancelling. A back-off makes the events that it
    /// consists of rare, but hardly smaller.
    pub fn peak_ratio(&self) -> f32 {
        self.peak_power
    }

    /// Takes the distortion out of a section whose timing and gain have been followed.
    pub fn cancel(
        &mut self,
        cells: &mut Cells,
        estimates: &Estimates,
        transforms: &mut Transforms,
    ) {
        self.is_cancelled = self.coefficients != [Complex32::ZERO; LEVELS.len()];
        if !self.is_cancelled {
            return;
        }
        let (grid, unit, gains) = (cells.grid, unit(cells), &estimates.channel.gains);
        self.changes.clear();
        self.changes.resize(cells.received.len(), Complex32::ZERO);
        self.sent.clone_from(&self.changes);
        // The peaks arrive flattened, so a second pass sees them better.
        for _ in 0..2 {
            for symbol in 0..cells.symbols() {
                let (range, disturbance) = (cells.range(symbol), cells.disturbances[symbol].total);
                for (k, cell) in range.clone().enumerate() {
                    let noise =
                        estimates.noise.variances[k] * cells.noise_scales[cell] + disturbance;
                    let guess = || {
                        (cells.received[cell] - gains[k] * self.changes[cell]) * gains[k].conj()
                            / (gains[k].norm_sqr() + noise)
                    };
                    self.sent[cell] = cells.sent[cell].unwrap_or_else(guess);
                }
                let spectrum = &mut self.spectra[0];
                self.sent[range.clone()].clone_into(spectrum);
                cells.back_to_bins(symbol, spectrum);
                transforms.synthesise(&grid, spectrum, &mut self.samples);
                for x in &mut self.samples {
                    let size = x.norm_sqr().sqrt() * unit;
                    *x *= LEVELS
                        .iter()
                        .zip(&self.coefficients)
                        .map(|(level, c)| c * cut_share(size, *level))
                        .sum::<Complex32>();
                }
                transforms.analyse(&grid, &mut self.samples, spectrum);
                cells.onto_cells(symbol, spectrum);
                self.changes[range].copy_from_slice(spectrum);
            }
            let along: Complex32 = self
                .changes
                .iter()
                .zip(&self.sent)
                .map(|(change, sent)| change * sent.conj())
                .sum();
            add_turned(
                &mut self.changes,
                &self.sent,
                -along / (energy(&self.sent) + 1e-12),
            );
        }
        for ((cell, change), gain) in cells
            .received
            .iter_mut()
            .zip(&self.changes)
            .zip(gains.iter().cycle())
        {
            *cell -= gain * change;
        }
    }

    pub fn begin_section(&mut self) {
        (self.matrix, self.halves, self.products) = Default::default();
        (self.cells, self.symbols) = (0, 0);
    }

    pub fn wants_symbol(&self) -> bool {
        self.cells < CELLS_PER_SECTION
    }

    pub fn learn(
        &mut self,
        cells: &Cells,
        residual: &Residual,
        gains: &[Complex32],
        transforms: &mut Transforms,
    ) {
        let (grid, unit) = (&cells.grid, unit(cells));
        self.cells += grid.width;
        let (active, known) = (
            grid.amplitude.powi(-2),
            residual.known_share * grid.width as f32,
        );
        if known < KNOWN_SHARE * active {
            return;
        }
        transforms.synthesise(grid, &residual.sent, &mut self.samples);
        for (level, spectrum) in LEVELS.iter().zip(&mut self.spectra) {
            self.term.clear();
            self.term.extend(
                self.samples
                    .iter()
                    .map(|x| x * cut_share(x.norm_sqr().sqrt() * unit, *level)),
            );
            transforms.analyse(grid, &mut self.term, spectrum);
        }
        self.spectra[TERMS - 1].clone_from(&residual.sent);
        let half = self.symbols % 2;
        self.symbols += 1;
        let is_lone = cells.symbols() == 1;
        for (spectrum, early) in self.spectra.iter().zip(&mut self.early).filter(|_| is_lone) {
            transforms.synthesise(grid, spectrum, &mut self.term);
            let middle = self.term.len() / 2;
            self.term[middle..].fill(Complex32::ZERO);
            transforms.analyse(grid, &mut self.term, early);
        }
        for (k, (gain, (error, precision))) in gains
            .iter()
            .zip(residual.error.iter().zip(&residual.precisions))
            .enumerate()
        {
            let (terms, pull): ([Complex32; TERMS], _) = (
                std::array::from_fn(|n| self.spectra[n][k]),
                error * gain.conj() * precision,
            );
            for (i, own) in terms.iter().enumerate() {
                let first = if is_lone { self.early[i][k] } else { *own };
                self.halves[half][i] += pull * first.conj();
                self.halves[1 - half][i] += pull * (own - first).conj();
                for (j, other) in terms.iter().enumerate() {
                    let product = own.re * other.re + own.im * other.im;
                    self.products[i][j] += product;
                    self.matrix[i][j] += product * gain.norm_sqr() * precision;
                }
            }
        }
    }

    /// Corrects the coefficients by the section just learnt from.
    pub fn solve(&mut self) {
        // No coefficient is much above 1, which holds those of terms that no peak has reached.
        const PRIOR: f32 = 10.0;
        type Terms = [Complex32; TERMS];
        let (linear, mut inverse) = (TERMS - 1, self.matrix);
        (0..linear).for_each(|n| inverse[n][n] += PRIOR);
        if !invert(&mut inverse, TERMS) {
            return;
        }
        let fit = |right: &Terms| {
            inverse.map(|row| {
                row.iter()
                    .zip(right)
                    .map(|(x, right)| right * x)
                    .sum::<Complex32>()
            })
        };
        // What the fit to one right-hand side explains of another, beyond a plain gain.
        let explained = |changes: &Terms, fitted: &Terms, right: &Terms| {
            let parts = changes.iter().zip(right);
            parts
                .map(|(change, right)| (change * right.conj()).re)
                .sum::<f32>()
                - (fitted[linear] * right[linear].conj()).re / self.matrix[linear][linear]
        };
        let [even, odd] = &self.halves;
        let right = std::array::from_fn(|n| even[n] + odd[n]);
        let changes = fit(&right);
        let nats = explained(&changes, &right, &right);
        // If the halves agree, each holds half of the sum, and their product is a quarter of it.
        let shared_nats = 4.0 * explained(&fit(even), even, odd);
        let step = match shared_nats > SIGNIFICANT_NATS.max(AGREEMENT * nats) {
            true => 1.0,
            false => SMALL_STEP * f32::from(u8::from(self.is_cancelled && nats.is_finite())),
        };
        (self
            .coefficients
            .iter_mut()
            .zip(changes)
            .filter(|_| step > 0.0))
        .for_each(|(c, change)| *c += change * step);
        let across = |i: usize, j: usize| {
            self.products[i][j]
                - self.products[i][linear] * self.products[j][linear]
                    / self.products[linear][linear]
        };
        let pairs = (0..linear).flat_map(|i| (0..linear).map(move |j| (i, j)));
        let distortion: f32 = pairs
            .map(|(i, j)| (self.coefficients[i] * self.coefficients[j].conj()).re * across(i, j))
            .sum();
        self.power = distortion / self.cells as f32;
        let snr = self.matrix[linear][linear] / self.products[linear][linear];
        if !(NEGLIGIBLE..snr).contains(&(self.power * snr)) {
            (self.coefficients, self.power) = Default::default();
        }
        self.peak_power = self.power.max(PEAK_KEPT * self.peak_power);
    }
}
