//! Per-tone equalisation: cancelling what leaks between subcarriers.
//!
//! A strong narrow interferer, and an echo that outlasts the prefix, both leak into every
//! subcarrier because they are not periodic in the FFT window. What is not periodic shows in the
//! differences `d[i] = y[i + N] - y[i]` around the window's start, from which the signal's own
//! prefix cancels. So each subcarrier's error is predicted as `Σ w[k][i] d[i]`, and that is
//! subtracted. The weights are a least-squares fit to known symbols, so nothing is assumed about
//! the interferer: it may sweep, and there may be several.
//!
//! The differences are whitened by a Cholesky factor, and each component is then kept only as far
//! as neighbouring subcarriers show it above chance. On a clean line none is, and nothing is done.

use num_complex::{Complex32, Complex64};

use super::cells::{Cells, TERMS};
use super::residual::Residual;
use crate::dsp::kernels::{add_turned, vectorised};

/// Evidence fades with this time constant. Estimation then adds 1% of noise for each six terms kept.
const MEMORY_SYMBOLS: f32 = 600.0;
/// With fewer symbols than this the fit says nothing.
const LEAST_SYMBOLS: f32 = TERMS as f32 + 6.0;
/// The fit is used if it takes this share of a nat from the noise of a subcarrier, on average.
const WORTHWHILE_NATS: f32 = 0.02;
/// While it is not, one section in this many is looked at.
const IDLE_SECTIONS: u32 = 6;
/// A component is kept as far as its mean power exceeds this many times that of chance.
const CHANCE: f32 = 1.5;
/// A fit that multiplies a training's errors by this does harm. A sound one adds at most a few percent.
const HARM: f32 = 1.5;
/// What a fit leaves is at least this share of the energy, below which `f32` gives only rounding.
const ROUNDING: f32 = 1e-5;

pub(super) struct Leakage {
    width: usize,
    /// The sums of `d[i] conj(d[j])`, of `error[k] conj(d[i])` by term, and of `|error[k]|²`.
    covariance: [[Complex64; TERMS]; TERMS],
    cross: Vec<Complex32>,
    energies: Vec<f32>,
    symbols: f32,
    /// By term, then by subcarrier. Empty while there is nothing worth cancelling.
    weights: Vec<Complex32>,
    components: Vec<Complex32>,
    row: Vec<Complex32>,
    powers: Vec<f32>,
    variances: Vec<f32>,
    sections: u32,
    gain_nats: f32,
}

impl Leakage {
    pub fn new(width: usize) -> Self {
        Self {
            width,
            covariance: [[Complex64::ZERO; TERMS]; TERMS],
            cross: vec![Complex32::ZERO; TERMS * width],
            energies: vec![0.0; width],
            symbols: 0.0,
            weights: Vec::new(),
            components: Vec::new(),
            row: Vec::new(),
            powers: Vec::new(),
            variances: Vec::new(),
            sections: 0,
            gain_nats: 0.0,
        }
    }

    pub fn forget(&mut self) {
        *self = Self::new(self.width);
    }

    pub fn is_active(&self) -> bool {
        !self.weights.is_empty()
    }

    /// The mean rise in SNR that it gives.
    pub fn gain_db(&self) -> f32 {
        match self.is_active() {
            true => crate::dsp::to_db(self.gain_nats.exp()),
            false => 0.0,
        }
    }

    /// Adds the error that these `differences` predict to `row`.
    fn predict(&mut self, differences: &[Complex32]) {
        for (weights, difference) in self.weights.chunks(self.width).zip(differences) {
            add_turned(&mut self.row, weights, *difference);
        }
    }

    pub fn cancel(&mut self, cells: &mut Cells) {
        for symbol in (0..cells.symbols()).take(if self.is_active() { usize::MAX } else { 0 }) {
            self.row.clear();
            self.row.resize(self.width, Complex32::ZERO);
            self.predict(&cells.differences[symbol]);
            cells.onto_cells(symbol, &mut self.row);
            let range = cells.range(symbol);
            (cells.received[range].iter_mut().zip(&self.row))
                .for_each(|(cell, leak)| *cell -= leak);
        }
    }

    /// Cancels in a training, unless that raises its `misfit`; then the fit is forgotten. Decoded
    /// symbols cannot show such harm, since the cancelling of impulses has hidden it.
    pub fn cancel_or_forget(&mut self, cells: &mut Cells, misfit: impl Fn(&Cells) -> f32) {
        if !self.is_active() {
            return;
        }
        let (untouched, before) = (cells.received.clone(), misfit(cells));
        self.cancel(cells);
        if misfit(cells) > HARM * before {
            tracing::debug!("the cancelling of leakage does harm, and is learnt afresh");
            cells.received = untouched;
            self.forget();
        }
    }

    /// Whether the section about to be learnt from should be given to [`learn`](Self::learn).
    pub fn wants_section(&mut self) -> bool {
        self.sections += 1;
        self.is_active()
            || self.symbols < 4.0 * LEAST_SYMBOLS
            || self.sections.is_multiple_of(IDLE_SECTIONS)
    }

    /// Takes in one symbol, which counts for `weight`, from 0 to 1.
    pub fn learn(&mut self, residual: &Residual, differences: &[Complex32; TERMS], weight: f32) {
        self.row.clone_from(&residual.error);
        self.predict(differences);
        for (cross, difference) in self.cross.chunks_mut(self.width).zip(differences) {
            add_turned(cross, &self.row, difference.conj() * weight);
        }
        for (energy, error) in self.energies.iter_mut().zip(&self.row) {
            *energy += weight * error.norm_sqr();
        }
        let wide = differences.map(|d| Complex64::new(d.re.into(), d.im.into()));
        vectorised(
            #[inline(always)]
            || {
                for (i, (row, own)) in self.covariance.iter_mut().zip(wide).enumerate() {
                    let own = own * f64::from(weight);
                    (row[..=i].iter_mut().zip(wide))
                        .for_each(|(sum, other)| *sum += own * other.conj());
                }
            },
        );
        self.symbols += weight;
    }

    /// Fits the weights to all that has been learnt. `stretch` subcarriers make a carrier.
    pub fn solve(&mut self, stretch: usize) {
        self.fade();
        self.weights.clear();
        let Some(factor) = cholesky(&self.covariance).filter(|_| self.symbols > LEAST_SYMBOLS)
        else {
            return;
        };
        let width = self.width;
        self.components.clone_from(&self.cross);
        self.variances.clone_from(&self.energies);
        for (i, row) in factor.iter().enumerate() {
            let (earlier, own) = self.components[..(i + 1) * width].split_at_mut(i * width);
            for (other, entry) in earlier.chunks(width).zip(row) {
                add_turned(own, other, -entry.conj());
            }
            for (component, variance) in own.iter_mut().zip(&mut self.variances) {
                *component /= row[i].re;
                *variance -= component.norm_sqr();
            }
        }
        for (variance, energy) in self.variances.iter_mut().zip(&self.energies) {
            *variance = variance.max(ROUNDING * energy + 1e-30) / (self.symbols - TERMS as f32);
        }
        self.gain_nats = self.shrink(stretch);
        if self.gain_nats < WORTHWHILE_NATS {
            return;
        }
        self.weights.clone_from(&self.components);
        for i in (0..TERMS).rev() {
            let (own, later) = self.weights[i * width..].split_at_mut(width);
            for (other, row) in later.chunks(width).zip(&factor[i + 1..]) {
                add_turned(own, other, -row[i]);
            }
            own.iter_mut().for_each(|weight| *weight /= factor[i][i].re);
        }
        if !self.weights.iter().all(|weight| weight.is_finite()) {
            self.forget();
        }
    }

    fn fade(&mut self) {
        let keep = (MEMORY_SYMBOLS / self.symbols).min(1.0);
        self.symbols *= keep;
        self.covariance
            .as_flattened_mut()
            .iter_mut()
            .for_each(|sum| *sum *= f64::from(keep));
        self.cross.iter_mut().for_each(|sum| *sum *= keep);
        self.energies.iter_mut().for_each(|sum| *sum *= keep);
    }

    /// Applies James and Stein's shrinkage over neighbouring subcarriers, and gives the mean nats gained.
    fn shrink(&mut self, stretch: usize) -> f32 {
        let (reach, width) = (stretch.max(2), self.width);
        self.row.clear();
        self.row.resize(width, Complex32::ZERO);
        for components in self.components.chunks_mut(width) {
            self.powers.clear();
            self.powers.push(0.0);
            let powers = components
                .iter()
                .zip(&self.variances)
                .map(|(c, v)| (c.norm_sqr() / v).min(1e3));
            self.powers.extend(powers.scan(0.0, |sum, power| {
                *sum += power;
                Some(*sum)
            }));
            for (k, component) in components.iter_mut().enumerate() {
                let (from, to) = (k.saturating_sub(reach), (k + reach + 1).min(width));
                let mean = (self.powers[to] - self.powers[from]) / (to - from) as f32;
                *component *= (1.0 - CHANCE / mean).max(0.0);
                self.row[k].re += component.norm_sqr();
            }
        }
        let gains = self.row.iter().zip(&self.variances);
        gains
            .map(|(kept, variance)| (kept.re / (variance * self.symbols)).ln_1p())
            .sum::<f32>()
            / width as f32
    }
}

/// The lower triangle L with L Lᴴ equal to the lower triangle of `matrix`, plus a little ridge.
fn cholesky(matrix: &[[Complex64; TERMS]; TERMS]) -> Option<[[Complex32; TERMS]; TERMS]> {
    // The signal fills only part of the sample rate, so without the ridge the matrix is singular.
    let ridge = 1e-6 * (0..TERMS).map(|i| matrix[i][i].re).sum::<f64>() / TERMS as f64;
    let mut factor = [[Complex64::ZERO; TERMS]; TERMS];
    for i in 0..TERMS {
        for j in 0..=i {
            let rest = matrix[i][j]
                - (0..j)
                    .map(|k| factor[i][k] * factor[j][k].conj())
                    .sum::<Complex64>();
            factor[i][j] = if i == j {
                Some(rest.re + ridge)
                    .filter(|pivot| *pivot > 0.0)?
                    .sqrt()
                    .into()
            } else {
                rest / factor[j][j].re
            };
        }
    }
    Some(factor.map(|row| row.map(|z| Complex32::new(z.re as f32, z.im as f32))))
}

/// The sample of the window whose difference is term `index`: the cleanest, at its start, come first.
pub(super) fn term_offset(index: usize) -> i64 {
    let distance = index.div_ceil(2) as i64;
    if index.is_multiple_of(2) {
        distance
    } else {
        -distance
    }
}
