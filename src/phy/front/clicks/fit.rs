//! Explaining a window of surprising samples by a few clicks, with stepwise least squares.
//!
//! The unused spectrum is narrow, so clicks a few samples apart blur into one, and the first
//! guess often falls between them. Each click is therefore placed again with the others held.

use super::background::ORDER;

/// Samples in a window.
pub(super) const SPAN: usize = 32;
const MAX_CLICKS: usize = 6;

type Row = [f32; SPAN];

/// A least-squares fit in the course of being built, in units where the kernel's centre is 1.
#[derive(Clone, Copy)]
pub(super) struct Fit {
    /// What the chosen clicks leave of the window, and of each position's own information.
    residual: Row,
    information: Row,
    count: usize,
    positions: [usize; MAX_CLICKS],
    /// The Cholesky factor's columns, and the window's component along each.
    basis: [Row; MAX_CLICKS],
    components: [f32; MAX_CLICKS],
    /// Turns the fit's amplitudes into samples.
    scale: f32,
}

impl Fit {
    /// The clicks that explain `window`, each worth more than `threshold`; `None` if a few do not.
    pub fn find(window: &Row, kernel: &[f32], threshold: f32) -> Option<Self> {
        let scale = kernel[ORDER].sqrt().recip();
        let kernel: [f32; 2 * SPAN] =
            std::array::from_fn(|n| kernel[ORDER - SPAN + n] * scale * scale);
        let residual = window.map(|value| value * scale);
        let before = mean_square(&residual);
        // The prior on a click's size: no more than a few times the largest surprise.
        let ridge = (0.003 / before).max(1e-5);
        let empty = Self {
            residual,
            information: [1.0 + ridge; SPAN],
            count: 0,
            positions: [0; MAX_CLICKS],
            basis: [[0.0; SPAN]; MAX_CLICKS],
            components: [0.0; MAX_CLICKS],
            scale,
        };
        // The weaker the surprise, the more easily a burst of plain noise passes for clicks.
        let most = ((1.0 + 1.8 * before.log10()) as usize).clamp(1, MAX_CLICKS);
        let mut fit = empty;
        for _ in 0..MAX_CLICKS + 2 {
            if fit.count == most || !fit.add_best(&kernel, threshold) {
                break;
            }
            for _ in 0..if fit.count > 1 { 2 * fit.count } else { 0 } {
                // Without its oldest click, then with the best replacement, if any is worth it.
                let others = fit.positions.into_iter().take(fit.count).skip(1);
                fit = empty;
                others.for_each(|position| fit.add(&kernel, position));
                fit.add_best(&kernel, threshold);
            }
        }
        // The skirts of clicks outside the window reach into it, so only the middle is judged.
        (mean_square(&fit.residual[SPAN / 4..3 * SPAN / 4]) < 3.0 + 0.004 * before).then_some(fit)
    }

    fn add_best(&mut self, kernel: &[f32; 2 * SPAN], threshold: f32) -> bool {
        let gains: Row = std::array::from_fn(|n| {
            self.residual[n] * self.residual[n] / self.information[n].max(1e-5)
        });
        let (mut best, mut position) = (threshold, None);
        for (n, &gain) in gains.iter().enumerate() {
            if gain > best && !self.positions[..self.count].contains(&n) {
                (best, position) = (gain, Some(n));
            }
        }
        position
            .map(|position| self.add(kernel, position))
            .is_some()
    }

    fn add(&mut self, kernel: &[f32; 2 * SPAN], position: usize) {
        let mut column: Row = std::array::from_fn(|n| kernel[SPAN - position + n]);
        for earlier in &self.basis[..self.count] {
            let overlap = earlier[position];
            column
                .iter_mut()
                .zip(earlier)
                .for_each(|(value, earlier)| *value -= overlap * earlier);
        }
        let pivot = self.information[position].max(1e-5).sqrt();
        let (component, inverse) = (self.residual[position] / pivot, 1.0 / pivot);
        for ((value, residual), information) in column
            .iter_mut()
            .zip(&mut self.residual)
            .zip(&mut self.information)
        {
            *value *= inverse;
            *residual -= component * *value;
            *information -= *value * *value;
        }
        column[position] = pivot;
        (
            self.positions[self.count],
            self.basis[self.count],
            self.components[self.count],
        ) = (position, column, component);
        self.count += 1;
    }

    /// Each click's position in the window, its amplitude, and about the variance of that.
    pub fn clicks(&self) -> impl Iterator<Item = (usize, f32, f32)> + use<> {
        let mut clicks = [(0, 0.0, 0.0); MAX_CLICKS];
        for i in (0..self.count).rev() {
            let (column, position) = (&self.basis[i], self.positions[i]);
            let later: f32 = clicks[i + 1..self.count]
                .iter()
                .map(|&(other, amplitude, _)| column[other] * amplitude)
                .sum();
            let unit = self.scale / column[position];
            clicks[i] = (
                position,
                self.components[i] * unit - later / column[position],
                unit * unit,
            );
        }
        clicks.into_iter().take(self.count)
    }
}

fn mean_square(row: &[f32]) -> f32 {
    row.iter().map(|value| value * value).sum::<f32>() / row.len() as f32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::design::sinc;

    #[test]
    fn two_clicks_that_blur_into_one_are_told_apart() {
        // The unused spectrum is the lowest third, and the band tells a little.
        let kernel: Vec<f32> = (0..=2 * ORDER)
            .map(|n| {
                4.0 * sinc((n as f64 - ORDER as f64) / 3.0) as f32
                    + if n == ORDER { 0.01 } else { 0.0 }
            })
            .collect();
        let window =
            std::array::from_fn(|n| 90.0 * kernel[ORDER + n - 15] + 70.0 * kernel[ORDER + n - 17]);
        let mut clicks: Vec<_> = Fit::find(&window, &kernel, 16.0)
            .unwrap()
            .clicks()
            .map(|(n, a, _)| (n, a.round()))
            .filter(|click| click.1 != 0.0)
            .collect();
        clicks.sort_by_key(|click| click.0);
        assert_eq!(clicks, [(15, 90.0), (17, 70.0)]);
    }
}
