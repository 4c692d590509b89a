//! From a block's bytes to its interleaved bits. The receiver uses it too, to make decoded
//! blocks into known cells.

use super::plan::CHECK_BYTES;
use super::section::Coding;
use crate::fec::{Interleaver, PolarCode};

/// Enough for the five headers, the usual control sections and a payload.
const CODES_KEPT: usize = 24;

static CHECK: crc::Crc<u32, crc::Table<16>> =
    crc::Crc::<u32, crc::Table<16>>::new(&crc::CRC_32_ISCSI);

/// Writes the CRC-32 that ends a payload block.
pub(crate) fn seal(block: &mut [u8]) {
    let (bytes, check) = block.split_at_mut(block.len() - CHECK_BYTES);
    check.copy_from_slice(&CHECK.checksum(bytes).to_be_bytes());
}

/// Whether a payload block ends with its CRC-32.
pub(crate) fn is_sealed(block: &[u8]) -> bool {
    block
        .split_last_chunk()
        .is_some_and(|(bytes, check)| CHECK.checksum(bytes).to_be_bytes() == *check)
}

/// A polar code with its interleaver.
pub(crate) struct BlockCode {
    pub polar: PolarCode,
    interleaver: Interleaver,
    codeword: Vec<u8>,
}

impl BlockCode {
    pub fn encode(&mut self, payload: &[u8], bits: &mut [u8]) {
        self.polar.encode(payload, &mut self.codeword);
        for (bit, &position) in bits.iter_mut().zip(self.interleaver.positions()) {
            *bit = self.codeword[position as usize];
        }
    }

    pub fn deinterleave(&self, heard: &[f32], llrs: &mut [f32]) {
        for (&llr, &position) in heard.iter().zip(self.interleaver.positions()) {
            llrs[position as usize] = llr;
        }
    }
}

/// The codes used lately, since building one costs more than decoding with it.
#[derive(Default)]
pub(crate) struct Codes(Vec<BlockCode>);

impl Codes {
    /// `None` if no such code exists.
    pub fn get(&mut self, coding: &Coding) -> Option<&mut BlockCode> {
        let wanted = (coding.coded_bits, 8 * coding.payload_bytes, coding.crc);
        let found = self.0.iter().position(|code| {
            (
                code.polar.length(),
                code.polar.payload_bits(),
                code.polar.crc(),
            ) == wanted
        });
        let code = match found {
            Some(index) => self.0.remove(index),
            None => BlockCode {
                polar: PolarCode::new(wanted.0, wanted.1, wanted.2).ok()?,
                interleaver: Interleaver::new(coding.coded_bits),
                codeword: vec![0; coding.coded_bits],
            },
        };
        self.0.truncate(CODES_KEPT);
        self.0.insert(0, code);
        self.0.first_mut()
    }
}
