//! Measuring the table of thresholds, on the modem's own code, interleaver and decoder.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{CodeRate, Thresholds, white_noise};
use crate::dsp::to_db;
use crate::fec::{Budget, Crc, Interleaver, PolarCode, PolarDecoder};
use crate::modulation::Constellation;

/// The length of the blocks that are measured: the modem's longest.
pub const BLOCK_BITS: usize = 16_384;
/// The share of blocks that fail at a threshold.
const FAILURES: f32 = 0.03;
/// How far the staircase climbs at a failure, in dB.
const STEP_DB: f32 = 0.08;
/// A list of 8, then one of 32, after SC.
const PATHS: u64 = 41;
/// The steps of the search for the SNR at which half of the blocks fail.
const SEARCH_STEPS_DB: [f32; 2] = [1.0, 0.2];
/// About how far above that SNR the staircase comes to rest, and so where it starts.
const WATERFALL_DB: f32 = 0.3;

/// One code on one constellation, in white noise.
struct Trial {
    constellation: Constellation,
    code: PolarCode,
    interleaver: Interleaver,
    decoder: PolarDecoder,
    rng: Xoshiro256PlusPlus,
}

impl Trial {
    fn decodes(&mut self, snr_db: f32) -> bool {
        let (mut payload, mut coded) = (vec![0; self.code.payload_bytes()], vec![0; BLOCK_BITS]);
        self.rng.fill_bytes(&mut payload);
        self.code.encode(&payload, &mut coded);
        let mut bits: Vec<u8> = self
            .interleaver
            .positions()
            .iter()
            .map(|&position| coded[position as usize])
            .collect();
        bits.resize(BLOCK_BITS.next_multiple_of(self.constellation.bits()), 0);
        let heard = white_noise::llrs(self.constellation, &bits, snr_db, &mut self.rng);
        let mut llrs = vec![0.0; BLOCK_BITS];
        self.interleaver
            .positions()
            .iter()
            .zip(heard)
            .for_each(|(&position, llr)| llrs[position as usize] = llr);
        let (mut budget, mut guess) = (Budget::new(PATHS * BLOCK_BITS as u64), payload.clone());
        self.decoder.decode_escalating(
            &self.code,
            &llrs,
            &mut budget,
            |bytes| bytes == payload,
            &mut guess,
        )
    }
}

impl Thresholds {
    /// The SNR at which 3% of full blocks fail, from a staircase of so many `blocks`.
    pub fn measure(constellation: Constellation, rate: CodeRate, blocks: usize, seed: u64) -> f32 {
        let mut trial = Trial {
            constellation,
            code: PolarCode::new(
                BLOCK_BITS,
                rate.payload_bits(BLOCK_BITS) / 8 * 8,
                Crc::Crc16,
            )
            .expect("every code rate has a code"),
            interleaver: Interleaver::new(BLOCK_BITS),
            decoder: PolarDecoder::new(),
            rng: Xoshiro256PlusPlus::seed_from_u64(
                seed ^ (constellation as u64) << 40 ^ u64::from(rate.steps()) << 32,
            ),
        };
        let bits = constellation.bits() as f32 * rate.share();
        staircase(bits, blocks, |snr_db| trial.decodes(snr_db))
    }
}

/// The SNR at which 3% of the blocks of a mode with so many `bits` to a cell fail, from a staircase of so many `blocks`.
pub(crate) fn staircase(bits: f32, blocks: usize, mut decodes: impl FnMut(f32) -> bool) -> f32 {
    // Up from Shannon's limit in shrinking steps, to about where half of the blocks fail.
    let mut snr_db = to_db(bits.exp2() - 1.0);
    for step_db in SEARCH_STEPS_DB {
        while !decodes(snr_db + step_db) {
            snr_db += step_db;
        }
    }
    // The staircase is at rest where the failures' climb matches the successes' descent.
    snr_db += WATERFALL_DB;
    let (settling, mut sum_db) = (blocks / 3, 0.0);
    for block in 0..blocks {
        snr_db += STEP_DB
            * (f32::from(u8::from(!decodes(snr_db))) - FAILURES)
            * if block < settling { 2.0 } else { 1.0 };
        sum_db += if block < settling { 0.0 } else { snr_db };
    }
    sum_db / (blocks - settling) as f32
}
