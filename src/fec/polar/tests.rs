//! The fast decoders against the reference, against published error rates, and on odd input.

use proptest::prelude::*;
use rand::RngExt;

use super::code::MAX_WORDS;
use super::lanes::InstructionSet;
use super::{Budget, PolarCode, PolarDecoder, reference};
use crate::fec::Crc;
use crate::fec::testing::{any_code, rng};
use crate::fec::white_noise::transmit;

/// Every path that passes the CRC, the likeliest first.
fn candidates(
    decoder: &mut PolarDecoder,
    code: &PolarCode,
    llrs: &[f32],
    list: usize,
) -> Vec<Vec<u8>> {
    let mut found = Vec::new();
    let mut refuse = |payload: &[u8]| {
        found.push(payload.to_vec());
        false
    };
    decoder.load(code, llrs);
    let outcome = decoder.attempt(code, list, &mut refuse, &mut vec![0; code.payload_bytes()]);
    assert!(outcome.is_err());
    found
}

/// The blocks lost out of `frames`, when `distort` is applied to the LLRs.
fn errors(
    code: &PolarCode,
    list: usize,
    ebn0_db: f32,
    frames: usize,
    mut distort: impl FnMut(&mut [f32], &[u8]),
) -> usize {
    let (mut decoder, mut rng) = (PolarDecoder::new(), rng(1));
    let mut decoded = vec![0; code.payload_bytes()];
    let lost = |_: &usize| {
        let (payload, mut llrs) = transmit(code, ebn0_db, &mut rng);
        distort(&mut llrs, &payload);
        decoder.decode(code, &llrs, list, &mut decoded);
        decoded != payload
    };
    (0..frames).filter(lost).count()
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]

    #[test]
    fn a_clean_block_of_any_shape_decodes(code in any_code(16_384), list in 1..=32_usize, seed: u64) {
        let (payload, llrs) = transmit(&code, 25.0, &mut rng(seed));
        let mut decoded = vec![0; payload.len()];
        prop_assert!(PolarDecoder::new().decode(&code, &llrs, list, &mut decoded));
        prop_assert_eq!(decoded, payload);
    }

    #[test]
    fn every_instruction_set_gives_the_same_paths(
        length in 32..700_usize,
        share in 0.0..1.0_f64,
        list in 1..=32_usize,
        ebn0_db in -3.0..12.0_f32,
        seed: u64,
    ) {
        let code = PolarCode::new(length, 1 + (length as f64 * share) as usize, Crc::None).unwrap();
        let (_, llrs) = transmit(&code, ebn0_db, &mut rng(seed));
        let mut decoder = PolarDecoder::new();
        let best = candidates(&mut decoder, &code, &llrs, list);
        for instructions in InstructionSet::available().skip(1) {
            decoder.instructions = instructions;
            prop_assert_eq!(&candidates(&mut decoder, &code, &llrs, list), &best, "{:?}", instructions);
        }
    }

    #[test]
    fn no_bit_pattern_upsets_the_decoder(code in any_code(600), list in 0..40_usize, seed: u64) {
        let mut rng = rng(seed);
        let odd = [0.0, f32::NAN, f32::INFINITY, f32::MIN, 1e-45, f32::from_bits(rng.random())];
        let kinds = rng.random_range(1..=odd.len());
        let llrs: Vec<f32> = (0..code.length()).map(|_| odd[odd.len() - 1 - rng.random_range(0..kinds)]).collect();
        let mut decoded = vec![0; code.payload_bytes()];
        let held = PolarDecoder::new().decode(&code, &llrs, list, &mut decoded);
        prop_assert!(held || code.crc() != Crc::None);
    }
}

#[test]
fn the_fast_decoders_keep_the_reference_decoders_paths() {
    let (mut decoder, mut rng) = (PolarDecoder::new(), rng(2));
    // Whole, shortened, punctured and repeated, each near its threshold.
    for (length, payload_bits, ebn0_db) in [
        (256, 128, 2.0),
        (203, 170, 4.0),
        (190, 50, 1.5),
        (700, 10, 2.0),
    ] {
        let code = PolarCode::new(length, payload_bits, Crc::None).unwrap();
        for list in [1, 2, 5, 8, 16, 32] {
            let (mut shared, frames) = (0, 60);
            for _ in 0..frames {
                let (mut payload, mut llrs) = transmit(&code, ebn0_db, &mut rng);
                llrs.iter_mut()
                    .for_each(|llr| *llr = (*llr * 16.0).round() / 16.0);
                let fast = candidates(&mut decoder, &code, &llrs, list);
                for (_, codeword) in reference::decode(&code, &llrs, list) {
                    code.extract(&codeword, &mut [0; MAX_WORDS], &mut payload);
                    shared += usize::from(fast.contains(&payload));
                }
            }
            // Both see the same rounded LLRs, but they break ties differently.
            let share = shared as f64 / (frames * list) as f64;
            assert!(share > 0.95, "length {length}, list {list}: {share}");
        }
    }
}

#[test]
fn a_list_that_holds_every_codeword_finds_them_all() {
    let code = PolarCode::new(40, 5, Crc::None).unwrap();
    let (_, llrs) = transmit(&code, 0.0, &mut rng(3));
    let mut found = candidates(&mut PolarDecoder::new(), &code, &llrs, 32);
    found.sort();
    assert!(found.into_iter().eq((0..32).map(|value| vec![value << 3])));
}

#[test]
fn error_rates_are_those_of_aff3ct() {
    // Measured with AFF3CT 3.0.2 in floating point, on 10,048 frames each.
    for (length, payload_bits, crc, list, ebn0_db, rate) in [
        (512, 256, Crc::Crc16, 8, 2.0, 1.951e-2),
        (512, 320, Crc::Crc16, 8, 2.5, 1.602e-2),
        (512, 384, Crc::Crc16, 8, 3.25, 1.363e-2),
        (1024, 512, Crc::None, 1, 2.25, 3.155e-2),
    ] {
        let code = PolarCode::new(length, payload_bits, crc).unwrap();
        let ratio = errors(&code, list, ebn0_db, 10_000, |_, _| ()) as f64 / 10_000.0 / rate;
        // A factor of 1.3 is about 0.05 dB.
        assert!(
            (0.6..1.3).contains(&ratio),
            "{payload_bits} in {length}: {ratio}"
        );
    }
}

#[test]
fn the_scale_of_the_input_hardly_matters() {
    for (payload_bits, ebn0_db) in [(48, 1.5), (512, 1.4), (944, 4.3)] {
        let code = PolarCode::new(1024, payload_bits, Crc::Crc16).unwrap();
        let scaled = |scale: f32| {
            errors(&code, 8, ebn0_db, 500, |llrs, _| {
                llrs.iter_mut().for_each(|llr| *llr *= scale)
            })
        };
        let true_scale = scaled(1.0);
        assert!((10..200).contains(&true_scale), "{true_scale}");
        for scale in [1e-35, 0.01, 0.3, 3.0, 100.0, 1e25] {
            let lost = scaled(scale);
            assert!(
                lost <= true_scale * 5 / 4,
                "{payload_bits}, {scale}: {lost} against {true_scale}"
            );
        }
    }
}

#[test]
fn sure_and_erased_bits_do_not_drown_the_weak_ones() {
    let code = PolarCode::new(2048, 1024, Crc::Crc16).unwrap();
    let mut coded = vec![0; code.length()];
    for (sure, erased) in [(f32::INFINITY, f32::NAN), (1e6, 1e-6)] {
        let mut rng = rng(4);
        let lost = errors(&code, 8, 2.5, 100, |llrs, payload| {
            code.encode(payload, &mut coded);
            for (llr, &bit) in llrs.iter_mut().zip(&coded) {
                match rng.random_range(0..10) {
                    0..3 => *llr = sure * (1.0 - 2.0 * f32::from(bit)),
                    3..5 => *llr *= erased,
                    _ => {}
                }
            }
        });
        assert!(lost <= 2, "{lost}");
    }
}

#[test]
fn silence_does_not_pass_the_check() {
    let code = PolarCode::new(512, 256, Crc::Crc16).unwrap();
    assert!(!PolarDecoder::new().decode(&code, &[0.0; 512], 1, &mut [0; 32]));
}

#[test]
fn escalation_spends_only_what_a_block_needs_and_never_more_than_it_has() {
    let code = PolarCode::new(1024, 512, Crc::Crc16).unwrap();
    let (mut decoder, mut rng) = (PolarDecoder::new(), rng(5));
    let mut run = |ebn0_db, units| {
        let (payload, llrs) = transmit(&code, ebn0_db, &mut rng);
        let mut budget = Budget::new(units);
        let found =
            decoder.decode_escalating(&code, &llrs, &mut budget, |p| p == payload, &mut [0; 64]);
        (found, units - budget.left())
    };
    assert_eq!(run(6.0, 1 << 20), (true, 1024));
    assert_eq!(run(6.0, 0), (true, 0));
    assert_eq!(run(-5.0, 20 * 1024), (false, 9 * 1024));
    assert_eq!(run(-5.0, 150 * 1024), (false, 41 * 1024));
    let found = |units, run: &mut dyn FnMut(f32, u64) -> (bool, u64)| {
        (0..300).filter(|_| run(1.5, units).0).count()
    };
    let (single, all) = (found(0, &mut run), found(1 << 20, &mut run));
    assert!(single < 210 && all > 285, "{single}, {all}");
}

#[test]
fn retries_with_noise_rescue_blocks_that_the_longest_list_loses() {
    let code = PolarCode::new(2048, 1024, Crc::Crc24).unwrap();
    let (mut decoder, mut rng) = (PolarDecoder::new(), rng(6));
    let (mut retried, mut rescued, mut decoded) = (0, 0, [0; 128]);
    for _ in 0..600 {
        let (payload, llrs) = transmit(&code, 1.0, &mut rng);
        let mut budget = Budget::new(1000 * 2048);
        let found = decoder.decode_escalating(&code, &llrs, &mut budget, |_| true, &mut decoded);
        let paths = 1000 - budget.left() / 2048;
        assert!(if found {
            decoded[..] == payload
        } else {
            paths == 169
        });
        retried += usize::from(paths > 41);
        rescued += usize::from(paths > 41 && found);
    }
    assert!(
        retried > 40 && 6 * rescued > retried,
        "{rescued} of {retried}"
    );
}
