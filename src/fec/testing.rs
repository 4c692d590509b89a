//! Seeded generators for the tests.

use proptest::prelude::*;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Crc, PolarCode};

pub fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

/// Codes of every rate, check and length up to `max_length`.
pub fn any_code(max_length: usize) -> impl Strategy<Value = PolarCode> {
    let crcs = prop::sample::select(&[Crc::None, Crc::Crc16, Crc::Crc24, Crc::Crc32][..]);
    (33..=max_length, 0.0..=1.0_f64, crcs).prop_map(|(length, share, crc)| {
        let payload_bits = ((length - crc.bits()) as f64 * share * share).ceil() as usize;
        PolarCode::new(length, payload_bits.max(1), crc).unwrap()
    })
}
