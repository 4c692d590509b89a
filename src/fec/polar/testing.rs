//! Seeded codes, payloads and noise for the tests.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::PolarCode;
use crate::fec::Crc;

pub fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Codes of every rate, check and length up to `max_length`.
pub fn any_code(max_length: usize) -> impl Strategy<Value = PolarCode> {
    let crcs = prop::sample::select(&[Crc::None, Crc::Crc16, Crc::Crc24, Crc::Crc32][..]);
    (33..=max_length, 0.0..=1.0_f64, crcs).prop_map(|(length, share, crc)| {
        let payload_bits = ((length - crc.bits()) as f64 * share * share).ceil() as usize;
        PolarCode::new(length, payload_bits.max(1), crc).unwrap()
    })
}

pub fn random_payload(code: &PolarCode, rng: &mut Xoshiro256PlusPlus) -> Vec<u8> {
    let mut payload: Vec<u8> = (0..code.payload_bytes()).map(|_| rng.random()).collect();
    super::bits::clear_spare(&mut payload, code.payload_bits());
    payload
}

/// A random payload and its true LLRs, after BPSK in white noise.
pub fn transmit(
    code: &PolarCode,
    ebn0_db: f32,
    rng: &mut Xoshiro256PlusPlus,
) -> (Vec<u8>, Vec<f32>) {
    let payload = random_payload(code, rng);
    let mut coded = vec![0; code.length()];
    code.encode(&payload, &mut coded);
    let rate = code.payload_bits() as f32 / code.length() as f32;
    let mean = 4.0 * rate * 10_f32.powf(ebn0_db / 10.0);
    let llr = |&bit: &u8| {
        let noise: f32 = rng.sample(StandardNormal);
        mean * (1.0 - 2.0 * f32::from(bit)) + (2.0 * mean).sqrt() * noise
    };
    let llrs = coded.iter().map(llr).collect();
    (payload, llrs)
}
