//! Whittaker's smoother for a complex curve, with its stiffness chosen by the data.
//!
//! It minimises weighted squared error plus a penalty on third differences. A point with no
//! weight is interpolated, the ends need no special care, and the system is banded, so the cost
//! is linear. The same factorisation gives the evidence for each stiffness.

use num_complex::{Complex32, Complex64};

/// The order of the differences that are penalised.
const ORDER: usize = 3;
const DIFFERENCE: [f64; ORDER + 1] = [-1.0, 3.0, -3.0, 1.0];

#[derive(Debug, Clone)]
pub(crate) struct Smoother {
    /// Row by row, the penalty matrix's diagonal and the three entries to its left.
    penalty: Vec<[f64; ORDER + 1]>,
    /// Likewise the reciprocal pivot and the three multipliers, after `ORDER` rows of padding.
    factors: Vec<[f64; ORDER + 1]>,
    solution: Vec<Complex64>,
}

impl Smoother {
    pub fn new(points: usize) -> Self {
        let mut penalty = vec![[0.0; ORDER + 1]; points];
        for first in 0..points - ORDER {
            for row in 0..=ORDER {
                for column in 0..=row {
                    penalty[first + row][row - column] += DIFFERENCE[row] * DIFFERENCE[column];
                }
            }
        }
        Self {
            penalty,
            factors: vec![[0.0; ORDER + 1]; points + 2 * ORDER],
            solution: vec![Complex64::ZERO; points + 2 * ORDER],
        }
    }

    /// Fits `curve` to observations given as `weights` (one over the variance) and `sums` (weight
    /// times value). The curve keeps what turns more slowly than one of `cutoffs`, in radians a
    /// point: the one that best explains the data.
    pub fn fit(
        &mut self,
        sums: &[Complex32],
        weights: &[f32],
        cutoffs: impl Iterator<Item = f64>,
        curve: &mut [Complex32],
    ) {
        let mean_weight = weights.iter().map(|&w| f64::from(w)).sum::<f64>() / weights.len() as f64;
        let (mut best, mut worse) = (f64::INFINITY, 0);
        for cutoff in cutoffs {
            let cost = self.solve(
                sums,
                weights,
                mean_weight * cutoff.powi(-2 * ORDER as i32),
                mean_weight * 1e-9,
            );
            if cost < best {
                best = cost;
                for (point, value) in curve.iter_mut().zip(&self.solution[ORDER..]) {
                    *point = Complex32::new(value.re as f32, value.im as f32);
                }
            } else if best.is_finite() {
                worse += 1;
                if worse == 2 {
                    break;
                }
            }
        }
    }

    /// Returns minus the log of the evidence, up to a constant.
    fn solve(
        &mut self,
        sums: &[Complex32],
        weights: &[f32],
        stiffness: f64,
        least_weight: f64,
    ) -> f64 {
        let points = weights.len();
        let wide = |z: Complex32| Complex64::new(z.re.into(), z.im.into());
        let (mut log_determinant, mut product) = (0.0, 1.0);
        for i in 0..points {
            let row = self.penalty[i].map(|entry| entry * stiffness);
            let [third, second, first] =
                [self.factors[i], self.factors[i + 1], self.factors[i + 2]];
            let c = row[3];
            let b = row[2] - c * second[1];
            let a = row[1] - c * first[2] - b * first[1];
            let (la, lb, lc) = (a * first[0], b * second[0], c * third[0]);
            let pivot = row[0] + f64::from(weights[i]) + least_weight - a * la - b * lb - c * lc;
            self.factors[i + ORDER] = [1.0 / pivot, la, lb, lc];
            self.solution[i + ORDER] = wide(sums[i])
                - self.solution[i + 2] * la
                - self.solution[i + 1] * lb
                - self.solution[i] * lc;
            product *= pivot / stiffness;
            if i % 16 == 15 {
                log_determinant += std::mem::replace(&mut product, 1.0).ln();
            }
        }
        for i in (ORDER..points + ORDER).rev() {
            let later: Complex64 = (1..=ORDER)
                .map(|k| self.solution[i + k] * self.factors[i + k][k])
                .sum();
            self.solution[i] = self.solution[i] * self.factors[i][0] - later;
        }
        let curve = &self.solution[ORDER..points + ORDER];
        let observed = curve
            .iter()
            .zip(sums)
            .zip(weights)
            .filter(|(_, weight)| **weight > 0.0);
        let misfit: f64 = observed
            .map(|((value, sum), &w)| (wide(*sum) - value * f64::from(w)).norm_sqr() / f64::from(w))
            .sum();
        let roughness: f64 = curve
            .windows(4)
            .map(|w| (w[3] - w[0] + (w[1] - w[2]) * 3.0).norm_sqr())
            .sum();
        misfit
            + stiffness * roughness
            + log_determinant
            + product.ln()
            + ORDER as f64 * stiffness.ln()
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    /// The mean squared error left of `truth` in noise of variance 0.01.
    fn error(truth: impl Fn(f32) -> Complex32) -> f32 {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let mut noise = || {
            Complex32::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * 0.005f32.sqrt()
        };
        let sums: Vec<_> = (0..288)
            .map(|n| (truth(n as f32) + noise()) * 100.0)
            .collect();
        let mut curve = [Complex32::ZERO; 288];
        Smoother::new(288).fit(
            &sums,
            &[100.0; 288],
            (0..9).map(|n| 0.02 * 1.6f64.powi(n)),
            &mut curve,
        );
        curve
            .iter()
            .enumerate()
            .map(|(n, value)| (value - truth(n as f32)).norm_sqr())
            .sum::<f32>()
            / 288.0
    }

    #[test]
    fn a_flat_curve_is_smoothed_hard_and_a_rippled_one_keeps_its_ripple() {
        assert!(error(|_| Complex32::ONE) < 0.01 / 30.0);
        assert!(error(|n| 1.0 + 0.6 * Complex32::cis(0.15 * n)) < 0.01 / 6.0);
    }
}
