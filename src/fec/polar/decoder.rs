//! The decoder that callers see: it picks the kernel, and checks the candidates.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::budget::Budget;
use super::code::{MAX_WORDS, PolarCode};
use super::lanes::{InstructionSet, Rows};
use super::list::{self, List, Survivors};
use super::quantise::Quantise;
use super::schedule::WORD;
use super::single::Single;

/// The lists that [`PolarDecoder::decode_escalating`] tries after a single path. A list of less
/// than 8 is no quicker than one of 8.
const ESCALATION: [usize; 2] = [8, list::MAX_LIST];
/// The retries with added noise. Within the same bound on work a longer list beats them, so they
/// come only after the longest; four rescue about a third of the blocks that it loses.
const RETRIES: u64 = 4;
/// The added noise is uniform within this many steps: 0.2 nat RMS, which measures best.
const DITHER_STEPS: i16 = 5;
/// A retry is worth less than a list, so it leaves enough for three later blocks' lists.
const RESERVED_PATHS: u64 = 3 * (1 + 8 + 32);

/// Decodes any [`PolarCode`]. Keep one for each thread: it allocates only when it meets a longer
/// code or list than before.
///
/// An LLR is ln P(0)/P(1). Any scale will do, as will infinities; zero and NaN are erasures.
#[derive(Debug)]
#[doc(alias("SCL", "CA-SCL", "Fast-SSC", "SPC"))]
pub struct PolarDecoder {
    pub(super) instructions: InstructionSet,
    sums: Vec<f32>,
    channel: Rows,
    llrs: Rows,
    survivors: Survivors,
    /// A codeword in the kernels' 16-bit words.
    words: Vec<i16>,
    /// The same in 64-bit words, and the message taken from it.
    packed: Box<[[u64; MAX_WORDS]; 2]>,
}

impl Default for PolarDecoder {
    fn default() -> Self {
        Self::new()
    }
}

impl PolarDecoder {
    /// The longest list.
    pub const MAX_LIST: usize = list::MAX_LIST;

    /// A decoder that uses the best vector instructions of this CPU.
    pub fn new() -> Self {
        Self {
            instructions: InstructionSet::detect(),
            sums: Vec::new(),
            channel: Rows::default(),
            llrs: Rows::default(),
            survivors: Survivors::default(),
            words: Vec::new(),
            packed: Box::new([[0; MAX_WORDS]; 2]),
        }
    }

    /// Decodes with a full list of `list` paths, and tells whether the CRC held. `payload` gets
    /// the likeliest path that passes, or else the likeliest of all.
    ///
    /// A list of 1 is plain successive cancellation. A size outside 1 to
    /// [`MAX_LIST`](Self::MAX_LIST) is taken as the nearest within.
    ///
    /// # Panics
    /// Unless `llrs` and `payload` have the code's [`length`](PolarCode::length) and
    /// [`payload_bytes`](PolarCode::payload_bytes).
    pub fn decode(
        &mut self,
        code: &PolarCode,
        llrs: &[f32],
        list: usize,
        payload: &mut [u8],
    ) -> bool {
        self.load(code, llrs);
        self.attempt(code, list, &mut |_| true, payload).is_ok()
    }

    /// Decodes with growing effort, until a payload passes both the CRC and `accept` or the
    /// `budget` cannot pay for more: a single path, which is always tried, then lists of 8 and 32,
    /// then up to four lists of 32 with added noise. That is 169 paths at most.
    ///
    /// `accept` is the caller's own check. It sees every candidate that passes the code's CRC, so
    /// with [`Crc::None`](crate::fec::Crc::None) it alone picks the path.
    ///
    /// # Panics
    /// As [`decode`](Self::decode).
    pub fn decode_escalating(
        &mut self,
        code: &PolarCode,
        llrs: &[f32],
        budget: &mut Budget,
        mut accept: impl FnMut(&[u8]) -> bool,
        payload: &mut [u8],
    ) -> bool {
        self.escalate(code, llrs, budget, &mut accept, payload)
    }

    fn escalate(
        &mut self,
        code: &PolarCode,
        llrs: &[f32],
        budget: &mut Budget,
        accept: &mut dyn FnMut(&[u8]) -> bool,
        payload: &mut [u8],
    ) -> bool {
        // Repeats are summed before decoding, so they cost nothing more.
        let units = code.matching.sent.len() as u64;
        self.load(code, llrs);
        budget.spend(units);
        if self.attempt(code, 1, accept, payload).is_ok() {
            return true;
        }
        for list in ESCALATION {
            if !budget.try_spend(list as u64 * units) {
                return false;
            }
            if self.attempt(code, list, accept, payload).is_ok() {
                return true;
            }
        }
        let cost = Self::MAX_LIST as u64 * units;
        for seed in 0..RETRIES {
            if budget.left() < cost + RESERVED_PATHS * units {
                return false;
            }
            budget.spend(cost);
            self.load(code, llrs);
            self.dither(code, seed);
            if self.attempt(code, Self::MAX_LIST, accept, payload).is_ok() {
                return true;
            }
        }
        false
    }

    /// Adds noise to the block last loaded.
    fn dither(&mut self, code: &PolarCode, seed: u64) {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let channel = self.channel.take::<i16>(code.matching.mother);
        for llrs in channel[code.matching.sent.clone()].chunks_mut(8) {
            for (llr, byte) in llrs.iter_mut().zip(rng.next_u64().to_le_bytes()) {
                *llr += i16::from(byte) * (2 * DITHER_STEPS + 1) / 256 - DITHER_STEPS;
            }
        }
    }

    /// Takes in a block for [`attempt`](Self::attempt).
    pub(in crate::fec) fn load(&mut self, code: &PolarCode, received: &[f32]) {
        assert_eq!(received.len(), code.length(), "LLRs");
        self.instructions.run(Quantise {
            code,
            received,
            sums: &mut self.sums,
            channel: self.channel.take(code.matching.mother),
        });
    }

    /// Decodes the block last loaded. If no path passes, the error is the bits in which the
    /// likeliest one's CRC is wrong.
    pub(in crate::fec) fn attempt(
        &mut self,
        code: &PolarCode,
        list: usize,
        accept: &mut dyn FnMut(&[u8]) -> bool,
        payload: &mut [u8],
    ) -> Result<(), u32> {
        assert_eq!(payload.len(), code.payload_bytes(), "payload bytes");
        let channel = self.channel.take(code.matching.mother);
        self.words
            .resize((channel.len() / WORD).next_multiple_of(4), 0);
        if list <= 1 {
            self.instructions.run(Single {
                steps: &code.single_steps,
                channel,
                llrs: &mut self.llrs,
                words: &mut self.words,
            });
            let syndrome = self.extract(code, payload);
            return (syndrome == 0 && accept(payload))
                .then_some(())
                .ok_or(syndrome);
        }
        self.instructions.run(List {
            steps: &code.list_steps,
            channel,
            size: list.min(Self::MAX_LIST),
            survivors: &mut self.survivors,
        });
        for rank in 0..self.survivors.count() {
            self.survivors.codeword(rank, &mut self.words);
            if self.extract(code, payload) == 0 && accept(payload) {
                return Ok(());
            }
        }
        self.survivors.codeword(0, &mut self.words);
        Err(self.extract(code, payload))
    }

    /// [`PolarCode::extract`] for the codeword in `self.words`.
    fn extract(&mut self, code: &PolarCode, payload: &mut [u8]) -> u32 {
        let [codeword, message] = &mut *self.packed;
        for (long, short) in codeword.iter_mut().zip(self.words.as_chunks::<4>().0) {
            *long = short
                .iter()
                .rfold(0, |long, &word| long << WORD | u64::from(word as u16));
        }
        code.extract(codeword, message, payload)
    }
}
