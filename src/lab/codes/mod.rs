//! The codes that the lab compares, behind one trait.

mod concatenated;
mod convolutional;
mod ldpc;
mod permutation;
mod reed_solomon;
mod turbo;

pub use concatenated::{RsConvolutional, RsPermutation};
pub use ldpc::Ldpc;
pub use reed_solomon::ReedSolomon;
pub use turbo::Turbo;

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
}

/// Why a code cannot be built as asked, with what can be.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unsupported(pub String);

#[cfg(test)]
mod rival_tests;
