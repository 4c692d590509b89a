//! Measuring how far the modem's code and modulation together are from Shannon's limit.
//!
//! Full blocks go through the very shaper, interleaver, mapper and decoder that frames use, in white
//! noise that the receiver knows, with no prefix, pilot or head counted.

use num_complex::Complex32;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::blocks::CodeCache;
use super::layout::Layouts;
use super::mapping::Extras;
use super::section::Coding;
use super::waveform::scrambling;
use super::{FULL_BLOCK_BITS, Mode, Profile, SymbolShape};
use crate::dsp::{from_db, to_db};
use crate::fec::{Budget, Crc, PolarDecoder};
use crate::loading::{CodeRate, staircase};
use crate::modulation::Constellation;

/// A list of 8, then one of 32, after successive cancellation.
const PATHS: u64 = 41;

/// One mode at the SNR where 3% of its blocks fail.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct OperatingPoint {
    /// The SNR that it needs.
    pub snr_db: f32,
    /// The data in each cell, less both checks and what shaping takes.
    pub bits: f32,
}

impl OperatingPoint {
    /// How much less SNR would do at Shannon's limit.
    pub fn gap_db(&self) -> f32 {
        self.snr_db - to_db(self.bits.exp2() - 1.0)
    }

    /// Measures a mode on so many `blocks`. `None` if its rate is too low for it to be shaped.
    pub fn measure(
        constellation: Constellation,
        rate: CodeRate,
        is_shaped: bool,
        blocks: usize,
        seed: u64,
    ) -> Option<Self> {
        let profile = Profile::default();
        let mut mode = Mode::uniform(&profile, constellation, rate).with_shape(SymbolShape::SHORT);
        mode.mapping.extras = Some(Extras {
            is_shaped,
            ..Extras::default()
        });
        let plan = mode.blocks_of(FULL_BLOCK_BITS, 1);
        plan.is_within_limits(&profile).then_some(())?;
        let coding = Coding {
            is_long: false,
            blocks: 1,
            coded_bits: FULL_BLOCK_BITS,
            payload_bytes: plan.payload_bits() / 8,
            crc: Crc::Crc16,
            pilot_stride: usize::MAX,
            rings: plan.rings(),
        };
        let (mut layout, mut codes) = (Layouts::default(), CodeCache::default());
        let symbols = FULL_BLOCK_BITS / mode.tone_map().total_bits() + 2;
        layout.arrange(
            &mode.mapping,
            coding.pilot_stride,
            std::iter::repeat_n(0, symbols),
            1,
        );
        let (code, mapper) = (codes.get(&coding)?, layout.runs[0].mapper);
        let (mut rng, mut decoder) = (Xoshiro256PlusPlus::seed_from_u64(seed), PolarDecoder::new());
        let (mut block, mut message, mut flips) =
            (vec![0; coding.payload_bytes], Vec::new(), Vec::new());
        let (mut bits, mut points) = (
            vec![0; layout.bits()],
            vec![Complex32::ZERO; layout.cells.len()],
        );
        let (mut soft, mut llrs) = (vec![0.0; layout.bits()], vec![0.0; FULL_BLOCK_BITS]);
        scrambling(0, &layout, bits.len(), &mut flips);
        let decodes = |snr_db: f32| {
            rng.fill_bytes(&mut block);
            match &mut code.shaper {
                Some(shaper) => shaper.shape(&block, &mut message),
                None => message.clone_from(&block),
            }
            code.encode(&message, &layout, 0, &mut bits);
            bits.iter_mut()
                .zip(&flips)
                .for_each(|(bit, flip)| *bit ^= flip);
            mapper.map(&bits, &mut points);
            let snr = from_db(snr_db);
            for point in &mut points {
                *point += Complex32::new(rng.sample(StandardNormal), rng.sample(StandardNormal))
                    * (0.5 / snr).sqrt();
            }
            let mut snrs = vec![snr; points.len()];
            mapper.demap(&mut points, &mut snrs, &mut soft);
            soft.iter_mut()
                .zip(&flips)
                .for_each(|(llr, &flip)| *llr *= 1.0 - 2.0 * f32::from(flip));
            code.deinterleave(&soft, &layout, 0, &mut llrs);
            code.shaper
                .iter()
                .for_each(|shaper| shaper.add_priors(&mut llrs));
            let (mut budget, mut guess) =
                (Budget::new(PATHS * FULL_BLOCK_BITS as u64), message.clone());
            decoder.decode_escalating(
                &code.polar,
                &llrs,
                &mut budget,
                |bytes| bytes == message,
                &mut guess,
            )
        };
        let bits = (8 * plan.block_bytes * constellation.bits()) as f32 / FULL_BLOCK_BITS as f32;
        Some(Self {
            snr_db: staircase(bits, blocks, decodes),
            bits,
        })
    }
}
