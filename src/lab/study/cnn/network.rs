//! The paper's network: one three-tap convolution, ReLU, max-pooling by two and a dense layer.
//!
//! The paper names no loss or optimiser. We use softmax cross-entropy and Adam.

use rand::RngExt;

use super::{SAMPLES, Symbol};
use crate::lab::Rng;

const TAPS: usize = 3;
const FEATURES: usize = SAMPLES / 2;
const MAX_ORDER: usize = 16;
const BATCH: usize = 128;
/// Adam's first step size, which falls evenly to zero, and its two usual decay rates.
const STEP: f32 = 0.03;
const DECAYS: [f32; 2] = [0.9, 0.999];

#[derive(Clone)]
pub(super) struct Network {
    order: usize,
    /// The kernel and its bias, then each output's weights and bias.
    parameters: Vec<f32>,
}

/// What the forward pass leaves for the backward one.
struct Pass {
    padded: [f32; SAMPLES + 2],
    /// The pooled values, and a 1 for the bias.
    features: [f32; FEATURES + 1],
    /// The sample that won each pool.
    winners: [usize; FEATURES],
    logits: [f32; MAX_ORDER],
}

impl Network {
    /// Trains on `batches` batches of symbols from `example`, which gives each with its phase.
    pub fn train(
        order: usize,
        batches: usize,
        rng: &mut Rng,
        example: impl Fn(&mut Rng) -> (usize, Symbol),
    ) -> Self {
        let mut network = Self::untrained(order, rng);
        let mut moments = vec![[0.0f32; 2]; network.parameters.len()];
        for batch in 0..batches {
            let mut gradient = vec![0.0; moments.len()];
            for _ in 0..BATCH {
                let (phase, symbol) = example(rng);
                network.add_gradient(&symbol, phase, &mut gradient);
            }
            let step = STEP * (1.0 - batch as f32 / batches as f32);
            let unbias = DECAYS.map(|decay| 1.0 - decay.powi(batch as i32 + 1));
            for ((parameter, [mean, power]), slope) in network
                .parameters
                .iter_mut()
                .zip(&mut moments)
                .zip(gradient)
            {
                *mean += (1.0 - DECAYS[0]) * (slope - *mean);
                *power += (1.0 - DECAYS[1]) * (slope * slope - *power);
                *parameter -=
                    step * *mean / unbias[0] / ((*power / unbias[1]).sqrt() + f32::EPSILON);
            }
        }
        network
    }

    fn untrained(order: usize, rng: &mut Rng) -> Self {
        // BPSK has one output, which is weighed against a constant zero.
        let outputs = if order == 2 { 1 } else { order };
        // A kernel that starts positive cannot leave the only ReLU dead.
        let mut parameters: Vec<f32> = (0..=TAPS).map(|_| rng.random_range(0.1..0.5)).collect();
        parameters.extend((0..outputs * (FEATURES + 1)).map(|_| rng.random_range(-0.3..0.3)));
        Self { order, parameters }
    }

    pub fn parameter_count(&self) -> usize {
        self.parameters.len()
    }

    pub fn detect(&self, symbol: &Symbol) -> usize {
        let logits = self.forward(symbol).logits;
        (0..self.order)
            .max_by(|&a, &b| logits[a].total_cmp(&logits[b]))
            .unwrap_or(0)
    }

    fn forward(&self, symbol: &Symbol) -> Pass {
        let (kernel, dense) = self.parameters.split_at(TAPS + 1);
        let mut pass = Pass {
            padded: [0.0; SAMPLES + 2],
            features: [1.0; FEATURES + 1],
            winners: [0; FEATURES],
            logits: [0.0; MAX_ORDER],
        };
        pass.padded[1..=SAMPLES].copy_from_slice(symbol);
        for pool in 0..FEATURES {
            let [even, odd] = [0, 1].map(|x| dot(&kernel[..TAPS], &pass.padded[2 * pool + x..]));
            pass.winners[pool] = 2 * pool + usize::from(odd > even);
            pass.features[pool] = (even.max(odd) + kernel[TAPS]).max(0.0);
        }
        for (logit, weights) in pass.logits.iter_mut().zip(dense.chunks(FEATURES + 1)) {
            *logit = dot(weights, &pass.features);
        }
        pass
    }

    /// Adds the slope of one example's loss, and returns that loss.
    fn add_gradient(&self, symbol: &Symbol, phase: usize, gradient: &mut [f32]) -> f32 {
        let pass = self.forward(symbol);
        let logits = &pass.logits[..self.order];
        let top = logits.iter().copied().fold(f32::MIN, f32::max);
        let log_sum = top + logits.iter().map(|x| (x - top).exp()).sum::<f32>().ln();
        let (kernel, dense) = gradient.split_at_mut(TAPS + 1);
        let weights = self.parameters[TAPS + 1..].chunks(FEATURES + 1);
        let mut back = [0.0; FEATURES + 1];
        for (output, (slopes, weights)) in dense.chunks_mut(FEATURES + 1).zip(weights).enumerate() {
            let error = (logits[output] - log_sum).exp() - f32::from(output == phase);
            for index in 0..=FEATURES {
                slopes[index] += error * pass.features[index];
                back[index] += error * weights[index];
            }
        }
        for pool in (0..FEATURES).filter(|&pool| pass.features[pool] > 0.0) {
            for (slope, sample) in kernel[..TAPS]
                .iter_mut()
                .zip(&pass.padded[pass.winners[pool]..])
            {
                *slope += back[pool] * sample;
            }
            kernel[TAPS] += back[pool];
        }
        log_sum - logits[phase]
    }
}

pub(super) fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(x, y)| x * y).sum()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn the_gradient_is_the_slope_of_the_loss() {
        let rng = &mut Rng::seed_from_u64(1);
        for (order, count) in [(2, 15), (4, 48), (8, 92), (16, 180)] {
            let network = Network::untrained(order, rng);
            assert_eq!(network.parameter_count(), count);
            let symbol = std::array::from_fn(|_| rng.random_range(-2.0..2.0));
            let mut gradient = vec![0.0; count];
            let loss = network.add_gradient(&symbol, 1, &mut gradient);
            for (index, slope) in gradient.into_iter().enumerate() {
                let mut moved = network.clone();
                moved.parameters[index] += 1e-3;
                let rise = moved.add_gradient(&symbol, 1, &mut vec![0.0; count]) - loss;
                assert!((rise / 1e-3 - slope).abs() < 0.01, "{order}: {index}");
            }
        }
    }
}
