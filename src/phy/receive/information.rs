//! How much the decoder's input said about the bits that were sent.
//!
//! Once a block has decoded, its bits b are known. The generalised mutual information (GMI) of its
//! log-likelihood ratios L is then
//!
//! ```text
//! I = max over s of 1 - mean(log2(1 + exp(-s L (1 - 2b))))
//! ```
//!
//! bits for each coded bit. It is the highest code rate that an ideal code would have carried with
//! those very LLRs, so it counts every loss: impulses that went unseen, estimates that were off,
//! slots that missed their phase. The decoder does not mind the LLRs' scale, which s takes out.

use crate::dsp::kernels::vectorised;

/// The scales s that are tried. Under unseen impulses the LLRs claim up to twice too much.
const SCALES: [f32; 2] = [1.0, 0.65];
/// log2(1 + exp(-x)) is within 0.005 of (1 - x / this)⁸ for x from 0 to here, and then of 0.
const SOFTPLUS_REACH: f32 = 10.6;
/// Sums are kept in this many lanes, which the compiler turns into vectors.
const LANES: usize = 16;

/// The bits lost so far at each scale, and the coded bits that they were lost of.
#[derive(Default)]
pub(super) struct Information {
    lost: [f32; SCALES.len()],
    count: usize,
}

impl Information {
    /// Takes in `llrs`, which are positive for a 0, and the `bits` that were sent.
    pub fn add(&mut self, llrs: &[f32], bits: &[u8]) {
        let (llrs, bits) = (llrs.as_chunks::<LANES>().0, bits.as_chunks::<LANES>().0);
        self.count += LANES * llrs.len();
        for (lost, scale) in self.lost.iter_mut().zip(SCALES) {
            let mut sums = [0.0; LANES];
            vectorised(
                #[inline(always)]
                || {
                    for (llrs, bits) in llrs.iter().zip(bits) {
                        for ((sum, llr), &bit) in sums.iter_mut().zip(llrs).zip(bits) {
                            *sum += loss(scale * llr * (1.0 - 2.0 * f32::from(bit)));
                        }
                    }
                },
            );
            *lost += sums.iter().sum::<f32>();
        }
    }

    /// The GMI, if any bits are known.
    pub fn share(&self) -> Option<f32> {
        let lost = self.lost.into_iter().fold(f32::INFINITY, f32::min);
        (self.count > 0).then(|| 1.0 - lost / self.count as f32)
    }
}

/// log2(1 + exp(-x)).
#[inline(always)]
fn loss(x: f32) -> f32 {
    let near = (1.0 - x.abs() / SOFTPLUS_REACH).max(0.0).powi(8);
    near + (-x).max(0.0) * std::f32::consts::LOG2_E
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    /// The capacity of BPSK in white noise is 1/2 at Es/N0 = -2.82 dB, and 3/4 at 0.38 dB.
    #[test]
    fn it_is_the_capacity_of_bpsk_even_if_the_llrs_claim_too_much() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for (snr_db, capacity, claim) in [(-2.82, 0.5, 1.0), (0.38, 0.75, 1.0), (0.38, 0.75, 1.5)] {
            let mean = 4.0 * crate::dsp::from_db(snr_db);
            let bits: Vec<u8> = (0..200_000).map(|_| rng.random_range(0..2)).collect();
            let llr = |&bit: &u8| {
                let noise = (2.0 * mean).sqrt() * rng.sample::<f32, _>(StandardNormal);
                claim * (mean + noise) * (1.0 - 2.0 * f32::from(bit))
            };
            let mut information = Information::default();
            information.add(&bits.iter().map(llr).collect::<Vec<_>>(), &bits);
            let share = information.share().unwrap();
            assert!((share - capacity).abs() < 0.006, "{share} at {snr_db} dB");
        }
    }
}
