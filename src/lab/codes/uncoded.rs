//! No code at all.

use super::Code;

/// Sends this many bits as they are.
#[derive(Debug, Clone)]
pub(super) struct Uncoded(pub usize);

impl Code for Uncoded {
    fn payload_bits(&self) -> usize {
        self.0
    }

    fn length(&self) -> usize {
        self.0
    }

    fn encode(&mut self, payload: &[u8], coded: &mut [u8]) {
        coded.copy_from_slice(payload);
    }

    /// There is no check to fail, so every error goes undetected.
    fn decode(&mut self, llrs: &[f32], payload: &mut [u8]) -> bool {
        for (bit, &llr) in payload.iter_mut().zip(llrs) {
            *bit = u8::from(llr < 0.0);
        }
        true
    }
}
