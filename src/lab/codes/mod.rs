//! The codes that the lab compares, behind one trait.

mod concatenated;
mod convolutional;
mod ldpc;
mod patterns;
mod permutation;
mod polar;
mod polar_options;
mod recipe;
mod reed_solomon;
mod sizes;
mod turbo;
mod uncoded;

use concatenated::{RsConvolutional, RsPermutation};
use ldpc::Ldpc;
pub(super) use ldpc::SumProduct;
pub use patterns::Patterns;
pub(super) use recipe::Recipe;
use reed_solomon::ReedSolomon;
use turbo::Turbo;

/// A block code with its decoder. Bits are unpacked, and an LLR is ln P(0)/P(1).
pub trait Code {
    /// Payload bits in a block.
    fn payload_bits(&self) -> usize;

    /// Coded bits in a block.
    fn length(&self) -> usize;

    /// Encodes one block.
    fn encode(&mut self, payload: &[u8], coded: &mut [u8]);

    /// Writes the best guess at the payload, and returns whether the decoder's own check holds.
    /// The result depends on `llrs` alone, never on earlier blocks.
    fn decode(&mut self, llrs: &[f32], payload: &mut [u8]) -> bool;

    /// How many times the latest block was decoded.
    fn attempts(&self) -> u64 {
        1
    }
}

/// A code between the Reed-Solomon code and the channel.
pub trait Inner {
    /// The coded bits for `bits` bits.
    fn length(&self, bits: usize) -> usize;
    /// Encodes unpacked bits.
    fn encode(&self, bits: &[u8], coded: &mut [u8]);
    /// Finds the likeliest bits.
    fn decode(&mut self, llrs: &[f32], bits: &mut [u8]);
}

/// Why a code cannot be built as asked, with what can be.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unsupported(pub String);

#[cfg(test)]
mod rival_tests;
