//! The decoder that callers see: it picks the kernel, and checks the candidates.

use super::budget::Budget;
use super::code::{MAX_WORDS, PolarCode};
use super::lanes::{InstructionSet, Rows};
use super::list::{self, List, Survivors};
use super::quantise::Quantise;
use super::schedule::WORD;
use super::single::Single;

/// The lists that [`PolarDecoder::decode_escalating`] tries after a single path. A list of less
/// than 8 is no quicker than one of 8.
const ESCALATION: [usize; 2] = [8, 32];

/// Decodes any [`PolarCode`]. Keep one for each thread: it allocates only when it meets a longer
/// code or list than before.
///
/// An LLR is ln P(0)/P(1). Any scale will do, as will infinities; zero and NaN are erasures.
#[derive(Debug)]
pub struct PolarDecoder {
    pub(super) instructions: InstructionSet,
    sums: Vec<f32>,
    channel: Rows,
    llrs: Rows,
    survivors: Survivors,
    words: Vec<i16>,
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
    /// `budget` cannot pay for more. The first try, a single path, is always made.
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
        self.attempt(code, 1, accept, payload).is_ok()
            || ESCALATION.into_iter().any(|list| {
                budget.try_spend(list as u64 * units)
                    && self.attempt(code, list, accept, payload).is_ok()
            })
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
        self.words.resize(channel.len() / WORD, 0);
        if list <= 1 {
            self.instructions.run(Single {
                steps: &code.single_steps,
                channel,
                llrs: &mut self.llrs,
                words: &mut self.words,
            });
            let syndrome = extract(code, &self.words, payload);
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
            if extract(code, &self.words, payload) == 0 && accept(payload) {
                return Ok(());
            }
        }
        self.survivors.codeword(0, &mut self.words);
        Err(extract(code, &self.words, payload))
    }
}

/// [`PolarCode::extract`] for a codeword in the kernels' 16-bit words.
fn extract(code: &PolarCode, words: &[i16], payload: &mut [u8]) -> u32 {
    let mut codeword = [0; MAX_WORDS];
    for (long, short) in codeword.iter_mut().zip(words.chunks(4)) {
        *long = short
            .iter()
            .rfold(0, |long, &word| long << WORD | u64::from(word as u16));
    }
    code.extract(&codeword, payload)
}
