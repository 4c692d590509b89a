//! Exact sum-product decoding on a layered schedule, for any parity checks.
//!
//! Messages are likelihood ratios rather than their logarithms. The tanh rule then needs only
//! products and quotients, so the exact decoder is about as fast as min-sum.

use std::sync::Arc;

/// Channel LLRs are held to this, and messages to about as much, so that no ratio overflows.
const MAX_LLR: f32 = 30.0;
const MAX_TANH: f64 = 1.0 - 1e-13;

/// A belief-propagation decoder.
#[derive(Debug, Clone)]
pub struct SumProduct {
    /// The bits of each check.
    pub checks: Arc<[Vec<u32>]>,
    iterations: usize,
    /// P(0)/P(1) for each bit, from all that is known so far.
    beliefs: Vec<f64>,
    /// The same from each check to each of its bits.
    messages: Vec<f64>,
    /// For each bit of one check: tanh of half its LLR, and the product of those before it.
    terms: Vec<(f64, f64)>,
}

fn is_odd(syndrome: &[u8], check: usize) -> bool {
    syndrome.get(check) == Some(&1)
}

impl SumProduct {
    /// A decoder of words of `length` bits, which gives up after `iterations` rounds.
    pub fn new(checks: Vec<Vec<u32>>, length: usize, iterations: usize) -> Self {
        Self {
            iterations,
            beliefs: vec![1.0; length],
            messages: vec![1.0; checks.iter().map(Vec::len).sum()],
            terms: vec![(0.0, 0.0); checks.iter().map(Vec::len).max().unwrap_or(0)],
            checks: checks.into(),
        }
    }

    pub fn length(&self) -> usize {
        self.beliefs.len()
    }

    /// Whether a word was found whose checks add up to `syndrome`. Checks past its end are even.
    pub fn decode(&mut self, llrs: &[f32], syndrome: &[u8]) -> bool {
        for (belief, llr) in self.beliefs.iter_mut().zip(llrs) {
            *belief = llr.clamp(-MAX_LLR, MAX_LLR).exp().into();
        }
        self.messages.fill(1.0);
        for _ in 0..self.iterations {
            if self.checks_hold(syndrome) {
                return true;
            }
            self.iterate(syndrome);
        }
        self.checks_hold(syndrome)
    }

    /// The best guess at a bit of the latest word.
    pub fn bit(&self, index: usize) -> u8 {
        u8::from(self.beliefs[index] < 1.0)
    }

    fn checks_hold(&self, syndrome: &[u8]) -> bool {
        self.checks.iter().enumerate().all(|(check, bits)| {
            let sum = bits.iter().fold(0, |sum, &x| sum ^ self.bit(x as usize));
            (sum == 1) == is_odd(syndrome, check)
        })
    }

    fn iterate(&mut self, syndrome: &[u8]) {
        let mut messages = self.messages.as_mut_slice();
        for (check, bits) in self.checks.iter().enumerate() {
            let (own, later) = messages.split_at_mut(bits.len());
            messages = later;
            let terms = &mut self.terms[..bits.len()];
            let mut before = 1.0;
            for ((&bit, message), term) in bits.iter().zip(&*own).zip(&mut *terms) {
                let belief = self.beliefs[bit as usize];
                *term = ((belief - message) / (belief + message), before);
                before *= term.0;
            }
            let mut after = if is_odd(syndrome, check) {
                -MAX_TANH
            } else {
                MAX_TANH
            };
            for ((&bit, message), (tanh, before)) in bits.iter().zip(own).zip(&*terms).rev() {
                let others = before * after;
                let new = (1.0 + others) / (1.0 - others);
                self.beliefs[bit as usize] *= new / *message;
                *message = new;
                after *= tanh;
            }
        }
    }
}
