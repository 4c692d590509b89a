//! An LDPC code with exact sum-product decoding on a layered schedule.
//!
//! Messages are likelihood ratios rather than their logarithms. The tanh rule then needs only
//! products and quotients, so the exact decoder is about as fast as min-sum.

mod graph;

use std::sync::Arc;

use super::{Code, Unsupported};

/// Construction takes time as the square of the length: a few seconds at the longest.
const LENGTHS: std::ops::RangeInclusive<usize> = 64..=8192;
/// Fewer checks cannot keep the heaviest columns apart.
const MIN_CHECKS: usize = 16;
/// Channel LLRs are held to this, and messages to about as much, so that no ratio overflows.
const MAX_LLR: f32 = 30.0;
const MAX_TANH: f64 = 1.0 - 1e-13;

/// A systematic irregular LDPC code and its belief-propagation decoder.
#[derive(Debug, Clone)]
pub struct Ldpc {
    checks: Arc<[Vec<u32>]>,
    iterations: usize,
    /// P(0)/P(1) for each bit, from all that is known so far.
    beliefs: Vec<f64>,
    /// The same from each check to each of its bits.
    messages: Vec<f64>,
    /// For each bit of one check: tanh of half its LLR, and the product of those before it.
    terms: Vec<(f64, f64)>,
}

impl Ldpc {
    /// A code of `length` bits, decoded in at most `iterations` rounds.
    pub fn new(length: usize, payload_bits: usize, iterations: usize) -> Result<Self, Unsupported> {
        if !LENGTHS.contains(&length) {
            let (least, most) = LENGTHS.into_inner();
            return Err(Unsupported(format!(
                "an LDPC code is {least} to {most} bits long"
            )));
        }
        let most = length - MIN_CHECKS.max(length / 16);
        if !(1..=most).contains(&payload_bits) {
            return Err(Unsupported(format!(
                "an LDPC code of {length} bits carries 1 to {most} payload bits"
            )));
        }
        let checks = graph::checks(length, payload_bits);
        Ok(Self {
            iterations,
            beliefs: vec![1.0; length],
            messages: vec![1.0; checks.iter().map(Vec::len).sum()],
            terms: vec![(0.0, 0.0); checks.iter().map(Vec::len).max().unwrap_or(0)],
            checks: checks.into(),
        })
    }

    fn checks_hold(&self) -> bool {
        let is_one = |&bit: &u32| self.beliefs[bit as usize] < 1.0;
        self.checks
            .iter()
            .all(|bits| !bits.iter().fold(false, |odd, bit| odd ^ is_one(bit)))
    }

    fn iterate(&mut self) {
        let mut messages = self.messages.as_mut_slice();
        for bits in self.checks.iter() {
            let (own, later) = messages.split_at_mut(bits.len());
            messages = later;
            let terms = &mut self.terms[..bits.len()];
            let mut before = 1.0;
            for ((&bit, message), term) in bits.iter().zip(&*own).zip(&mut *terms) {
                let belief = self.beliefs[bit as usize];
                *term = ((belief - message) / (belief + message), before);
                before *= term.0;
            }
            let mut after = MAX_TANH;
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

impl Code for Ldpc {
    fn payload_bits(&self) -> usize {
        self.length() - self.checks.len()
    }

    fn length(&self) -> usize {
        self.beliefs.len()
    }

    fn encode(&mut self, payload: &[u8], coded: &mut [u8]) {
        let sum = |bits: &Vec<u32>| {
            bits.iter()
                .filter_map(|&bit| payload.get(bit as usize))
                .fold(0, |sum, bit| sum ^ bit)
        };
        let (systematic, parity) = coded.split_at_mut(payload.len());
        systematic.copy_from_slice(payload);
        // In the sum of all checks, every parity bit but the first cancels.
        parity[0] = self.checks.iter().fold(0, |all, bits| all ^ sum(bits));
        for j in 1..parity.len() {
            let first = if j - 1 == parity.len() / 2 {
                parity[0]
            } else {
                0
            };
            parity[j] = parity[j - 1] ^ first ^ sum(&self.checks[j - 1]);
        }
    }

    fn decode(&mut self, llrs: &[f32], payload: &mut [u8]) -> bool {
        for (belief, llr) in self.beliefs.iter_mut().zip(llrs) {
            *belief = llr.clamp(-MAX_LLR, MAX_LLR).exp().into();
        }
        self.messages.fill(1.0);
        let mut holds = self.checks_hold();
        for _ in 0..self.iterations {
            if holds {
                break;
            }
            self.iterate();
            holds = self.checks_hold();
        }
        for (bit, &belief) in payload.iter_mut().zip(&self.beliefs) {
            *bit = u8::from(belief < 1.0);
        }
        holds
    }
}
