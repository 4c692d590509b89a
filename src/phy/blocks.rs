//! From a block's bytes to its interleaved bits, and back from their LLRs. The receiver encodes
//! too, to make decoded blocks into known cells.

use super::layout::Layout;
use super::plan::CHECK_BYTES;
use super::section::Coding;
use super::shaper::Shaper;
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

/// A polar code with its interleaver, and its distribution matcher if blocks are shaped.
pub(crate) struct BlockCode {
    pub polar: PolarCode,
    pub shaper: Option<Shaper>,
    made_for: Coding,
    interleaver: Interleaver,
    codeword: Vec<u8>,
}

impl BlockCode {
    /// Writes block number `block` of a layout into the layout's stream of `bits`. `message` is
    /// what the polar code holds: the block's bytes, shaped if there is a shaper.
    pub fn encode(&mut self, message: &[u8], layout: &Layout, block: usize, bits: &mut [u8]) {
        self.polar.encode(message, &mut self.codeword);
        let order = order(&mut self.shaper, &self.interleaver, layout, block);
        for (bit, &position) in bits[block * order.len()..].iter_mut().zip(order) {
            *bit = self.codeword[position as usize];
        }
    }

    /// Takes the LLRs of block number `block` out of the layout's stream, in the code's order.
    pub fn deinterleave(&mut self, heard: &[f32], layout: &Layout, block: usize, llrs: &mut [f32]) {
        let order = order(&mut self.shaper, &self.interleaver, layout, block);
        for (&llr, &position) in heard[block * order.len()..].iter().zip(order) {
            llrs[position as usize] = llr;
        }
    }
}

/// For each bit of a block in the stream, its position in the codeword.
fn order<'a>(
    shaper: &'a mut Option<Shaper>,
    interleaver: &'a Interleaver,
    layout: &Layout,
    block: usize,
) -> &'a [u32] {
    match shaper {
        Some(shaper) => shaper.order(layout, block),
        None => interleaver.positions(),
    }
}

/// The codes used lately, since building one costs more than decoding with it.
#[derive(Default)]
pub(crate) struct CodeCache(Vec<BlockCode>);

impl CodeCache {
    /// `None` if no such code exists.
    pub fn get(&mut self, coding: &Coding) -> Option<&mut BlockCode> {
        let wanted = Coding {
            blocks: 1,
            pilot_stride: 0,
            ..*coding
        };
        let code = match self.0.iter().position(|code| code.made_for == wanted) {
            Some(index) => self.0.remove(index),
            None => {
                let build = if coding.is_long {
                    PolarCode::long
                } else {
                    PolarCode::new
                };
                let polar =
                    build(coding.coded_bits, 8 * coding.message_bytes(), coding.crc).ok()?;
                let interleaver = Interleaver::new(coding.coded_bits);
                BlockCode {
                    shaper: (coding.rings != [0; 2])
                        .then(|| Shaper::new(coding.rings, &polar, &interleaver)),
                    polar,
                    made_for: wanted,
                    interleaver,
                    codeword: vec![0; coding.coded_bits],
                }
            }
        };
        self.0.truncate(CODES_KEPT);
        self.0.insert(0, code);
        self.0.first_mut()
    }
}
