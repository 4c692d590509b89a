//! A polar code: its shape, and the way between a payload and a codeword.
//!
//! The code is systematic: payload and CRC stand in the codeword itself, so a decoder reads them
//! off without a last transform.

use super::bits;
use super::construction::{design_mean, information_set};
use super::rate_matching::{MAX_MOTHER, MIN_MOTHER, RateMatching, USUAL_MOTHER};
use super::schedule::{Step, Walker, schedule};
use crate::fec::Crc;

/// Words that hold the longest mother codeword, and the spare one that [`bits`] needs.
pub(super) const MAX_WORDS: usize = MAX_MOTHER / 64 + 1;

/// Why a code cannot be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CodeError {
    /// The sent length is out of range.
    #[error(
        "a polar code cannot be {0} bits long; choose a length from {min} to {max}",
        min = PolarCode::MIN_LENGTH,
        max = PolarCode::MAX_LENGTH
    )]
    Length(usize),
    /// The payload is empty.
    #[error("a polar code needs a payload; choose 1 bit or more")]
    EmptyPayload,
    /// The payload and its CRC do not fit.
    #[error(
        "a payload of {payload_bits} bits and a {crc_bits}-bit CRC do not fit a polar code that \
         holds {room_bits} bits; choose a smaller payload or CRC"
    )]
    PayloadTooLong {
        /// The payload asked for.
        payload_bits: usize,
        /// The CRC's width.
        crc_bits: usize,
        /// The most that payload and CRC together can be at this length.
        room_bits: usize,
    },
}

/// Neighbouring message bits that are also neighbours within one word of the codeword.
#[derive(Clone, Copy, Debug)]
struct Run {
    /// The run's positions in its word.
    mask: u64,
    word: usize,
    /// The index of its first bit in the message.
    start: usize,
    /// Whether it completes a word of the message.
    ends_word: bool,
}

/// A CRC-aided polar code. Its three parameters fix it completely, on every platform.
#[derive(Clone, Debug)]
pub struct PolarCode {
    payload_bits: usize,
    crc: Crc,
    pub(super) matching: RateMatching,
    /// A one at each position that is not frozen.
    pub(super) information: Vec<u64>,
    runs: Vec<Run>,
    pub(super) single_steps: Vec<Step>,
    pub(super) list_steps: Vec<Step>,
    /// The RMS of a mother bit's LLR on the channel that the code is designed for.
    pub(super) typical_llr: f32,
}

impl PolarCode {
    /// The fewest bits that a code can send.
    pub const MIN_LENGTH: usize = MIN_MOTHER;
    /// The most bits that a code can send. Past 16,384 they are repeats.
    pub const MAX_LENGTH: usize = 65536;

    /// Builds the code that sends `payload_bits` and their `crc` in `length` bits.
    pub fn new(length: usize, payload_bits: usize, crc: Crc) -> Result<Self, CodeError> {
        Self::with_mother(length, payload_bits, crc, USUAL_MOTHER)
    }

    /// The same with a mother code of up to 32,768 bits. At rate 1/10 that gains 0.2 dB on repeats.
    pub(crate) fn long(length: usize, payload_bits: usize, crc: Crc) -> Result<Self, CodeError> {
        Self::with_mother(length, payload_bits, crc, MAX_MOTHER)
    }

    fn with_mother(
        length: usize,
        payload_bits: usize,
        crc: Crc,
        longest: usize,
    ) -> Result<Self, CodeError> {
        if !(Self::MIN_LENGTH..=Self::MAX_LENGTH).contains(&length) {
            return Err(CodeError::Length(length));
        }
        if payload_bits == 0 {
            return Err(CodeError::EmptyPayload);
        }
        let message_bits = payload_bits.saturating_add(crc.bits());
        let room_bits = length.min(USUAL_MOTHER);
        if message_bits > room_bits {
            return Err(CodeError::PayloadTooLong {
                payload_bits,
                crc_bits: crc.bits(),
                room_bits,
            });
        }
        let matching = RateMatching::new(length, message_bits, longest);
        let mean = design_mean(length, message_bits);
        let mother_mean = mean * length as f64 / matching.sent.len() as f64;
        let chosen = information_set(&matching, message_bits, mean);
        let information: Vec<u64> = chosen
            .chunks(64)
            .map(|set| set.iter().rfold(0, |word, &on| word << 1 | u64::from(on)))
            .collect();
        Ok(Self {
            payload_bits,
            crc,
            matching,
            runs: runs_of(&information),
            information,
            single_steps: schedule(&chosen, Walker::Single),
            list_steps: schedule(&chosen, Walker::List),
            typical_llr: (mother_mean * (mother_mean + 2.0)).sqrt() as f32,
        })
    }

    /// The number of bits sent.
    pub fn length(&self) -> usize {
        self.matching.length
    }

    /// The number of payload bits, without the CRC.
    pub fn payload_bits(&self) -> usize {
        self.payload_bits
    }

    /// The number of bytes that hold a payload. Spare bits are the low ones of the last byte.
    pub fn payload_bytes(&self) -> usize {
        self.payload_bits.div_ceil(8)
    }

    /// The check that follows the payload.
    pub fn crc(&self) -> Crc {
        self.crc
    }

    /// Encodes `payload` (packed, high bit first) into `coded` (one bit to a byte), without
    /// allocating.
    ///
    /// # Panics
    /// Unless the slices are [`payload_bytes`](Self::payload_bytes) and [`length`](Self::length) long.
    pub fn encode(&self, payload: &[u8], coded: &mut [u8]) {
        assert_eq!(payload.len(), self.payload_bytes(), "payload bytes");
        assert_eq!(coded.len(), self.length(), "coded bits");
        let message = self.message(payload);
        let mut codeword = [0; MAX_WORDS];
        for run in &self.runs {
            let value = bits::read(&message, run.start) << run.mask.trailing_zeros();
            codeword[run.word] |= value & run.mask;
        }
        // Transform, freeze, transform: the message comes back where it stood.
        let words = &mut codeword[..self.information.len()];
        bits::transform(words);
        for (word, information) in words.iter_mut().zip(&self.information) {
            *word &= information;
        }
        bits::transform(words);
        for copy in coded.chunks_mut(self.matching.sent.len()) {
            bits::unpack(&codeword, self.matching.sent.start, copy);
        }
    }

    /// Where each of the payload's bits stands among the bits sent.
    pub(crate) fn payload_positions(&self) -> impl Iterator<Item = usize> + '_ {
        let is_free =
            |position: &usize| self.information[position / 64] >> (position % 64) & 1 == 1;
        let positions = self.matching.sent.clone().filter(is_free);
        positions
            .map(|position| position - self.matching.sent.start)
            .take(self.payload_bits)
    }

    /// The payload followed by its CRC, high bit first.
    fn message(&self, payload: &[u8]) -> [u64; MAX_WORDS] {
        let mut bytes = [0; USUAL_MOTHER / 8];
        let bytes = &mut bytes[..payload.len()];
        bytes.copy_from_slice(payload);
        bits::clear_spare(bytes, self.payload_bits);
        let mut message = [0; MAX_WORDS];
        bits::from_bytes(bytes, &mut message);
        bits::merge(&mut message, self.payload_bits, self.check_bits(bytes));
        message
    }

    /// The CRC of `payload` in the order that it is sent.
    fn check_bits(&self, payload: &[u8]) -> u64 {
        u64::from(self.crc.checksum(payload).reverse_bits()) >> (32 - self.crc.bits())
    }

    /// Reads the payload out of a mother codeword. Returns the bits in which its CRC differs from
    /// the codeword's: zero if the check holds. `message` is workspace.
    pub(super) fn extract(
        &self,
        codeword: &[u64],
        message: &mut [u64; MAX_WORDS],
        payload: &mut [u8],
    ) -> u32 {
        // The word being filled stays in a register, and is stored whether it is full or not.
        let mut filling = 0;
        for run in &self.runs {
            let value = (codeword[run.word] & run.mask) >> run.mask.trailing_zeros();
            let pair = u128::from(filling) | u128::from(value) << (run.start % 64);
            let (low, high) = (pair as u64, (pair >> 64) as u64);
            message[run.start / 64..][..2].copy_from_slice(&[low, high]);
            filling = if run.ends_word { high } else { low };
        }
        bits::to_bytes(message, self.payload_bits, payload);
        let sent = bits::read(message, self.payload_bits) & ((1 << self.crc.bits()) - 1);
        (sent ^ self.check_bits(payload)) as u32
    }
}

fn runs_of(information: &[u64]) -> Vec<Run> {
    let mut runs = Vec::new();
    let mut start = 0;
    for (word, mut rest) in information.iter().copied().enumerate() {
        while rest != 0 {
            // Adding the lowest one carries through, and so clears, the lowest run.
            let mask = rest & !rest.wrapping_add(1 << rest.trailing_zeros());
            let end = start + mask.count_ones() as usize;
            runs.push(Run {
                mask,
                word,
                start,
                ends_word: end / 64 > start / 64,
            });
            start = end;
            rest &= !mask;
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::fec::testing::{any_code, rng};
    use crate::fec::white_noise::random_payload;

    fn bit(words: &[u64], position: usize) -> u8 {
        (words[position / 64] >> (position % 64)) as u8 & 1
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn codewords_are_systematic_and_their_frozen_bits_zero(code in any_code(3000), seed: u64) {
            let payload = random_payload(&code, &mut rng(seed));
            let mut coded = vec![0; code.length()];
            code.encode(&payload, &mut coded);

            // A punctured bit is unknown, so only inputs from the first sent position on are fixed.
            let sent = code.matching.sent.clone();
            let mut words = [0; MAX_WORDS];
            for (position, &value) in sent.clone().zip(&coded) {
                bits::merge(&mut words, position, value.into());
            }
            let mut read_back = vec![0; payload.len()];
            prop_assert_eq!(code.extract(&words, &mut [!0; MAX_WORDS], &mut read_back), 0);
            prop_assert_eq!(read_back, payload);
            bits::transform(&mut words[..code.information.len()]);
            for position in sent.clone() {
                prop_assert!(bit(&words, position) <= bit(&code.information, position));
            }
            prop_assert!(coded.iter().zip(&coded[sent.len()..]).all(|(a, b)| a == b));
        }
    }

    #[test]
    fn short_codes_are_the_reed_muller_codes() {
        // RM(1, 5) and RM(3, 5) keep the rows whose index has at least four, or two, ones.
        for (message_bits, ones) in [(6, 4), (26, 2)] {
            let code = PolarCode::new(32, message_bits, Crc::None).unwrap();
            for position in 0..32_usize {
                let kept = u8::from(position.count_ones() >= ones);
                assert_eq!(bit(&code.information, position), kept, "{position}");
            }
        }
    }

    #[test]
    fn codewords_are_those_that_the_manual_defines() {
        // From a separate encoder, written in Python from docs/decoder.md. A change here changes
        // the waveform.
        for (length, payload_bits, crc_bits, digest) in [
            (120, 40, 16, 0x8CB479FF),
            (512, 256, 16, 0xC44AE1F6),
            (1000, 901, 32, 0x40CB31F1),
            (3000, 45, 16, 0x89C4923B),
            (8000, 250, 24, 0xEE622ADB),
            (7900, 4000, 0, 0x8AB98A9E),
            (8192, 6144, 16, 0x25F02027),
            (15500, 14400, 16, 0x6A101715),
            (40000, 2000, 32, 0x7E535427),
        ] {
            let code =
                PolarCode::new(length, payload_bits, Crc::from_bits(crc_bits).unwrap()).unwrap();
            let payload: Vec<u8> = (0..code.payload_bytes())
                .map(|i| (i * 37 + 11) as u8)
                .collect();
            let mut coded = vec![0; length];
            code.encode(&payload, &mut coded);
            assert_eq!(Crc::Crc32.checksum(&coded), digest, "length {length}");
        }
    }

    #[test]
    fn impossible_shapes_are_refused() {
        let error = |length, payload| PolarCode::new(length, payload, Crc::Crc16).unwrap_err();
        assert_eq!(error(31, 1), CodeError::Length(31));
        assert_eq!(error(65537, 1), CodeError::Length(65537));
        assert_eq!(error(64, 0), CodeError::EmptyPayload);
        for (length, payload) in [(64, 49), (65536, 16369), (64, usize::MAX)] {
            assert!(matches!(
                error(length, payload),
                CodeError::PayloadTooLong { .. }
            ));
        }
    }
}
