//! The rival codes against theory and published curves. The curves are those of the AFF3CT
//! project's error-rate references, for BPSK in white noise.

use rand::seq::index;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::Inner;
use super::convolutional::Convolutional;
use super::permutation::Permutation;
use super::*;

fn random_bits(count: usize, rng: &mut Random) -> Vec<u8> {
    (0..count).map(|_| rng.random_range(0..2)).collect()
}

fn encoded(code: &mut dyn Code, payload: &[u8]) -> Vec<u8> {
    let mut coded = vec![0; code.length()];
    code.encode(payload, &mut coded);
    coded
}

/// The LLRs of BPSK with `esn0` for each coded bit.
fn received(coded: &[u8], esn0: f64, rng: &mut Random) -> Vec<f32> {
    let llr = |&bit| {
        let noise: f64 = rng.sample(StandardNormal);
        (4.0 * esn0 * (1.0 - 2.0 * f64::from(bit)) + (8.0 * esn0).sqrt() * noise) as f32
    };
    coded.iter().map(llr).collect()
}

/// The share of `frames` that are decoded wrongly, when `harm` also gets at their LLRs.
fn fer_with(
    code: &mut dyn Code,
    ebn0_db: f64,
    frames: u32,
    harm: impl Fn(&mut [f32], &mut Random),
) -> f64 {
    let mut rng = Random::seed_from_u64(1);
    let esn0 = 10f64.powf(ebn0_db / 10.0) * code.payload_bits() as f64 / code.length() as f64;
    let mut decoded = vec![0; code.payload_bits()];
    let wrong = (0..frames).filter(|_| {
        let payload = random_bits(code.payload_bits(), &mut rng);
        let mut llrs = received(&encoded(code, &payload), esn0, &mut rng);
        harm(&mut llrs, &mut rng);
        code.decode(&llrs, &mut decoded);
        decoded != payload
    });
    wrong.count() as f64 / f64::from(frames)
}

fn fer(code: &mut dyn Code, ebn0_db: f64, frames: u32) -> f64 {
    fer_with(code, ebn0_db, frames, |_, _| ())
}

/// The chance of more than `most` hits among `count`, each with the chance `p`.
fn more_than(most: u32, count: u32, p: f64) -> f64 {
    let mut term = (1.0 - p).powi(count as i32);
    (0..=most).fold(1.0, |left, hits| {
        let this = term;
        term *= f64::from(count - hits) / f64::from(hits + 1) * p / (1.0 - p);
        left - this
    })
}

#[test]
fn the_ldpc_code_is_as_good_as_the_standards() {
    // WiMAX (576, 288) at 100 iterations, and 802.22 (480, 360) at 40.
    for (length, payload_bits, iterations, ebn0_db, published) in
        [(576, 288, 100, 1.75, 3.38e-2), (480, 360, 40, 3.0, 5.13e-2)]
    {
        let ours = fer(
            &mut Ldpc::new(length, payload_bits, iterations).unwrap(),
            ebn0_db,
            2_000,
        );
        assert!(
            (0.5 * published..1.2 * published).contains(&ours),
            "{length}: {ours}"
        );
    }
}

#[test]
fn the_turbo_code_is_as_good_as_dvb_rcs() {
    // (3008, 1504) at 8 iterations. That curve's 1.2 dB pays for a CRC of 32 bits, so is 1.11 here.
    let ours = fer(&mut Turbo::new(1504, 3008, 8).unwrap(), 1.11, 600);
    assert!((0.5 * 6.36e-2..1.4 * 6.36e-2).contains(&ours), "{ours}");
}

#[test]
fn reed_solomon_has_the_generator_of_its_field() {
    // The generator with roots α¹ to α⁴ in this field is x⁴ + 30x³ + 216x² + 231x + 116.
    let coded = encoded(
        &mut ReedSolomon::new(5, 1).unwrap(),
        &[0, 0, 0, 0, 0, 0, 0, 1],
    );
    let bytes: Vec<u8> = coded
        .chunks(8)
        .map(|bits| bits.iter().fold(0, |high, bit| 2 * high + bit))
        .collect();
    assert_eq!(bytes, [1, 30, 216, 231, 116]);
}

#[test]
fn reed_solomon_corrects_up_to_half_its_parity_and_admits_to_more() {
    let mut rng = Random::seed_from_u64(1);
    for (n, k) in [(255, 239), (64, 48), (33, 24)] {
        let mut code = ReedSolomon::new(n, k).unwrap();
        for errors in (0..=(n - k) / 2 + 1).cycle().take(200) {
            let payload = random_bits(8 * k, &mut rng);
            let mut coded = encoded(&mut code, &payload);
            for byte in index::sample(&mut rng, n, errors) {
                let error: u8 = rng.random_range(1..=255);
                (0..8).for_each(|bit| coded[8 * byte + bit] ^= error >> bit & 1);
            }
            let mut decoded = vec![0; 8 * k];
            let holds = code.decode_bits(&coded, &mut decoded);
            assert_eq!(holds, 2 * errors <= n - k);
            assert!(!holds || decoded == payload);
        }
    }
}

#[test]
fn reed_solomon_follows_the_binomial_formula() {
    let bit_error = 0.5 * libm::erfc((0.75 * 10f64.powf(0.5)).sqrt());
    let expected = more_than(8, 64, 1.0 - (1.0 - bit_error).powi(8));
    let ours = fer(&mut ReedSolomon::new(64, 48).unwrap(), 5.0, 3_000);
    assert!(
        (ours / expected - 1.0).abs() < 0.1,
        "{ours} against {expected}"
    );
}

#[test]
fn the_convolutional_code_has_its_known_spectrum_and_viterbi_is_optimal() {
    let (mut code, mut rng) = (Convolutional::default(), Random::seed_from_u64(1));
    let words: Vec<(Vec<u8>, Vec<u8>)> = (0..1 << 12)
        .map(|value: u32| {
            let bits: Vec<u8> = (0..12).map(|i| (value >> i & 1) as u8).collect();
            let mut coded = vec![0; code.length(12)];
            code.encode(&bits, &mut coded);
            (bits, coded)
        })
        .collect();
    assert_eq!(words[1].1[..14], [1, 1, 1, 0, 1, 1, 1, 1, 0, 0, 0, 1, 1, 1]);
    // The free distance is 10, with 11 paths at it.
    let weights = words
        .iter()
        .skip(1)
        .step_by(2)
        .map(|(_, coded)| coded.iter().sum::<u8>());
    assert_eq!(weights.clone().min(), Some(10));
    assert_eq!(weights.filter(|&weight| weight == 10).count(), 11);

    for _ in 0..50 {
        let llrs = received(&words[1234].1, 0.2, &mut rng);
        let cost = |coded: &[u8]| {
            coded
                .iter()
                .zip(&llrs)
                .map(|(&bit, llr)| f32::from(bit) * llr)
                .sum::<f32>()
        };
        let best = words
            .iter()
            .min_by(|a, b| cost(&a.1).total_cmp(&cost(&b.1)))
            .unwrap();
        let mut bits = [0; 12];
        code.decode(&llrs, &mut bits);
        assert_eq!(bits[..], best.0);
    }
}

#[test]
fn permutation_words_differ_on_as_many_carriers_as_promised() {
    for distance in [2, 3] {
        let bits: Vec<u8> = (0..64).map(|i| (i / 4) >> (3 - i % 4) & 1).collect();
        let mut words = [0; 128];
        Permutation::new(distance)
            .unwrap()
            .encode(&bits, &mut words);
        let carrier = |word: usize, at: usize| &words[8 * word + 2 * at..][..2];
        let pairs = (0..16).flat_map(|a| (0..a).map(move |b| (a, b)));
        let apart = pairs.map(|(a, b)| {
            (0..4)
                .filter(|&at| carrier(a, at) != carrier(b, at))
                .count()
        });
        assert_eq!(apart.min(), Some(distance));
    }
}

#[test]
fn permutation_codes_ride_out_disturbers_as_their_distance_says() {
    let hit_chance = 0.1;
    for distance in [2, 3] {
        let mut code = RsPermutation::new(32, 24, distance).unwrap();
        let mut fer_when = |informed: bool| {
            fer_with(&mut code, 20.0, 1_000, |llrs, rng| {
                for carrier in llrs.chunks_mut(2) {
                    if rng.random_bool(hit_chance) {
                        carrier.fill_with(|| {
                            if informed {
                                0.0
                            } else {
                                1500.0 * rng.sample::<f32, _>(StandardNormal)
                            }
                        });
                    }
                }
            })
        };
        // The paper's estimate: a word survives one error, or one erasure fewer than its distance.
        // A byte is two words, and four bytes can be corrected.
        let estimate = |survived: u32| {
            let word_lost = more_than(survived, 4, hit_chance);
            more_than(4, 32, 1.0 - (1.0 - word_lost).powi(2))
        };
        let (informed, uninformed) = (fer_when(true), fer_when(false));
        assert!(informed < estimate(distance as u32 - 1), "{informed}");
        assert!(
            (informed..estimate(1)).contains(&uninformed),
            "{uninformed}"
        );
    }
}

#[test]
fn every_size_decodes_a_clean_block_whatever_came_before() {
    let mut rng = Random::seed_from_u64(1);
    let codes: [Box<dyn Code>; 9] = [
        Box::new(Ldpc::new(64, 1, 50).unwrap()),
        Box::new(Ldpc::new(64, 48, 50).unwrap()),
        Box::new(Ldpc::new(512, 320, 50).unwrap()),
        Box::new(Turbo::new(32, 64, 8).unwrap()),
        Box::new(Turbo::new(1088, 1428, 8).unwrap()),
        Box::new(Turbo::new(4160, 8320, 8).unwrap()),
        Box::new(RsConvolutional::new(255, 239).unwrap()),
        Box::new(RsConvolutional::new(3, 1).unwrap()),
        Box::new(RsPermutation::new(32, 24, 2).unwrap()),
    ];
    for mut code in codes {
        let payload = random_bits(code.payload_bits(), &mut rng);
        let mut decoded = vec![0; payload.len()];
        for rubbish in [0.0, f32::NAN, f32::NEG_INFINITY] {
            code.decode(&vec![rubbish; code.length()], &mut decoded);
        }
        let llrs = received(&encoded(&mut *code, &payload), 3.0, &mut rng);
        assert!(
            code.decode(&llrs, &mut decoded) && decoded == payload,
            "{}",
            code.length()
        );
    }
    assert!(Ldpc::new(512, 512, 50).is_err() && Turbo::new(448, 896, 8).is_err());
    assert!(ReedSolomon::new(256, 239).is_err() && RsPermutation::new(32, 24, 4).is_err());
}
