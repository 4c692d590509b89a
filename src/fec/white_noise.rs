//! Random blocks through BPSK and white noise, for training and for the tests.

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::PolarCode;

pub(super) fn random_payload(code: &PolarCode, rng: &mut Xoshiro256PlusPlus) -> Vec<u8> {
    let mut payload: Vec<u8> = (0..code.payload_bytes()).map(|_| rng.random()).collect();
    payload[code.payload_bytes() - 1] &= 0xFF << (8 * code.payload_bytes() - code.payload_bits());
    payload
}

/// A random payload and its true LLRs, after BPSK in white noise.
pub(super) fn transmit(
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
