//! G3-PLC's inner code: rate 1/2, constraint length 7, with soft Viterbi decoding.

use std::array::from_fn;

use super::Inner;

/// The generators, 171 and 133 in octal, mirrored so that the newest bit is the lowest.
const GENERATORS: [usize; 2] = [0o117, 0o155];
/// The zeros that bring the encoder back to state 0.
const TAIL: usize = 6;
const STATES: usize = 1 << TAIL;
/// Keeps sums of LLRs finite and exact enough.
const MAX_LLR: f32 = 1e4;

fn output(register: usize, generator: usize) -> u8 {
    ((register & generator).count_ones() % 2) as u8
}

/// The K = 7 convolutional code, ended by a tail.
#[derive(Debug, Clone, Default)]
pub struct Convolutional {
    /// For each step and each state, whether the oldest bit on its best path was 1. Even states
    /// come first.
    decisions: Vec<[[bool; STATES / 2]; 2]>,
}

impl Inner for Convolutional {
    fn length(&self, bits: usize) -> usize {
        2 * (bits + TAIL)
    }

    fn encode(&self, bits: &[u8], coded: &mut [u8]) {
        let mut register = 0;
        for (pair, &bit) in coded
            .as_chunks_mut::<2>()
            .0
            .iter_mut()
            .zip(bits.iter().chain(&[0; TAIL]))
        {
            register = register << 1 | usize::from(bit);
            *pair = GENERATORS.map(|generator| output(register, generator));
        }
    }

    fn decode(&mut self, llrs: &[f32], bits: &mut [u8]) {
        // Both generators tap both ends, so a butterfly's four branches share one metric, ±m.
        let signs: [[f32; STATES / 2]; 2] = GENERATORS
            .map(|generator| from_fn(|s| 1.0 - 2.0 * f32::from(output(2 * s, generator))));
        let mut metrics = [-1e3 * MAX_LLR; STATES];
        metrics[0] = 0.0;
        self.decisions.clear();
        for pair in llrs.as_chunks::<2>().0 {
            let [first, second] = pair.map(|llr| llr.clamp(-MAX_LLR, MAX_LLR));
            let (before, mut decisions) = (metrics, [[false; STATES / 2]; 2]);
            for s in 0..STATES / 2 {
                let m = signs[0][s] * first + signs[1][s] * second;
                let (low, high) = (before[s] - before[0], before[s + STATES / 2] - before[0]);
                for (bit, (zero, one)) in [(low + m, high - m), (low - m, high + m)]
                    .into_iter()
                    .enumerate()
                {
                    decisions[bit][s] = one > zero;
                    metrics[2 * s + bit] = if one > zero { one } else { zero };
                }
            }
            self.decisions.push(decisions);
        }
        let mut state = 0;
        for (at, decisions) in self.decisions.iter().enumerate().rev() {
            if let Some(bit) = bits.get_mut(at) {
                *bit = (state % 2) as u8;
            }
            state = state / 2 + STATES / 2 * usize::from(decisions[state % 2][state / 2]);
        }
    }
}
