//! Turns the received LLRs into the mother code's, as 16-bit integers.
//!
//! True LLRs keep a fixed scale, however uneven they are: a mean would be dragged up by the sure
//! bits of a dense constellation, and squash the weak ones that decide the block. The scale moves
//! only when a sample of the input could not be true LLRs near the code's threshold.

use super::code::PolarCode;
use super::lanes::{Cpu, Kernel};
use crate::dsp::kernels::ROUNDER;

/// Integer steps to one nat. Rounding to these costs under 0.01 dB, even at rate 1/32.
const STEPS_PER_NAT: f32 = 16.0;
/// The greatest magnitude of a received LLR: 128 nats, which leaves room for sums.
const LIMIT: f32 = 2047.0;
/// Inputs are cut to this, so that their sums stay finite.
const HUGE: f32 = 1e30;
/// The number of LLRs from which the scale is judged.
const SAMPLE: usize = 64;

/// One conversion.
pub(super) struct Quantise<'a> {
    pub code: &'a PolarCode,
    pub received: &'a [f32],
    /// Workspace for the sums of repeated bits.
    pub sums: &'a mut Vec<f32>,
    pub channel: &'a mut [i16],
}

impl Kernel for Quantise<'_> {
    // The compiler vectorises these loops itself.
    #[inline(always)]
    fn run<C: Cpu>(self, _: C) {
        let sent = self.code.matching.sent.clone();
        let mut llrs = self.received;
        if llrs.len() > sent.len() {
            self.sums.clear();
            self.sums.resize(sent.len(), 0.0);
            for copy in llrs.chunks(sent.len()) {
                for (sum, &llr) in self.sums.iter_mut().zip(copy) {
                    *sum += confine(llr, HUGE);
                }
            }
            llrs = self.sums;
        }
        let gain = STEPS_PER_NAT * correction(self.code, llrs);
        self.channel[..sent.start].fill(0);
        self.channel[sent.end..].fill(i16::MAX);
        for (to, &llr) in self.channel[sent].iter_mut().zip(llrs) {
            *to = (confine(llr * gain, LIMIT) + ROUNDER).to_bits() as i16;
        }
    }
}

/// Cuts `llr` to `limit`, and takes NaN as an erasure.
#[inline(always)]
fn confine(llr: f32, limit: f32) -> f32 {
    if llr.is_nan() {
        0.0
    } else {
        llr.clamp(-limit, limit)
    }
}

/// The factor that brings `llrs` to about the scale of true ones: 1 unless there is reason.
///
/// A code of rate R cannot do without the strongest R of its bits, and hardly needs the weakest
/// (1 - R) / 2. So the first must not be too weak to resolve, nor the second strong enough to clip.
#[inline(always)]
fn correction(code: &PolarCode, llrs: &[f32]) -> f32 {
    let mut sample = [0.0; SAMPLE];
    for (index, magnitude) in (0_u32..).zip(&mut sample) {
        // Golden-ratio steps fall in with no period of the input.
        let place = (u64::from(index.wrapping_mul(0x9E37_79B9)) * llrs.len() as u64) >> 32;
        *magnitude = llrs[place as usize];
    }
    let typical = code.typical_llr;
    let (mut known, mut strong, mut sure) = (0_u32, 0_u32, 0_u32);
    for magnitude in &mut sample {
        *magnitude = confine(*magnitude, HUGE).abs();
        known += u32::from(*magnitude > 0.0);
        strong += u32::from(*magnitude >= typical / 2.0);
        sure += u32::from(*magnitude > typical);
    }
    let rate = code.payload_bits() as f32 / (llrs.len() + 1) as f32;
    let strong_rank = (known as f32 * rate / 2.0) as u32;
    let weak_rank = (known as f32 * (1.0 + rate) / 2.0) as u32;
    let (rank, target) = if known > 0 && strong <= strong_rank {
        (strong_rank, typical)
    } else if sure > weak_rank {
        (weak_rank, typical / 2.0)
    } else {
        return 1.0;
    };
    let (_, found, _) = sample.select_nth_unstable_by(rank as usize, |a, b| b.total_cmp(a));
    (target / *found).min(f32::MAX / STEPS_PER_NAT)
}
