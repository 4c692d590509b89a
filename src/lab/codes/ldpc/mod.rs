//! An irregular LDPC code, with exact sum-product decoding.

mod decoder;
mod graph;

pub use decoder::SumProduct;

use super::{Code, Unsupported};

/// Construction takes time as the square of the length: a few seconds at the longest.
const LENGTHS: std::ops::RangeInclusive<usize> = 64..=8192;
/// Fewer checks cannot keep the heaviest columns apart.
const MIN_CHECKS: usize = 16;

/// A systematic irregular LDPC code and its belief-propagation decoder.
#[derive(Debug, Clone)]
pub struct Ldpc(SumProduct);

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
        Ok(Self(SumProduct::new(checks, length, iterations)))
    }
}

impl Code for Ldpc {
    fn payload_bits(&self) -> usize {
        self.length() - self.0.checks.len()
    }

    fn length(&self) -> usize {
        self.0.length()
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
        parity[0] = self.0.checks.iter().fold(0, |all, bits| all ^ sum(bits));
        for j in 1..parity.len() {
            let first = if j - 1 == parity.len() / 2 {
                parity[0]
            } else {
                0
            };
            parity[j] = parity[j - 1] ^ first ^ sum(&self.0.checks[j - 1]);
        }
    }

    fn decode(&mut self, llrs: &[f32], payload: &mut [u8]) -> bool {
        let holds = self.0.decode(llrs, &[]);
        for (index, bit) in payload.iter_mut().enumerate() {
            *bit = self.0.bit(index);
        }
        holds
    }
}
