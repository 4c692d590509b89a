use super::*;
use crate::fec::Crc;
use crate::fec::testing::rng;
use crate::fec::white_noise::transmit;

fn code() -> PolarCode {
    PolarCode::new(256, 112, Crc::Crc16).unwrap()
}

fn decoder(method: NoiseMethod, list: usize) -> NoiseDecoder {
    let settings = NoiseSettings {
        list,
        generations: 10,
        ..NoiseSettings::default()
    };
    let patterns = NoiseTraining::new(2.5, 1).run(&code(), &settings).unwrap();
    NoiseDecoder::new(&code(), method, &settings, &patterns).unwrap()
}

#[test]
fn every_method_rescues_blocks_that_its_inner_decoder_loses() {
    for method in NoiseMethod::ALL {
        for (list, ebn0_db) in [(1, 3.0), (2, 2.5)] {
            let (mut decoder, mut rng) = (decoder(method, list), rng(2));
            let (mut retried, mut rescued, mut decoded) = (0, 0, [0; 14]);
            for seed in 0..1000 {
                let (payload, llrs) = transmit(&code(), ebn0_db, &mut rng);
                let outcome = decoder.decode(&llrs, seed, &mut decoded);
                retried += usize::from(outcome.attempts > 1);
                rescued +=
                    usize::from(outcome.attempts > 1 && outcome.passed && decoded[..] == payload);
            }
            assert!(
                retried > 20 && 4 * rescued > retried,
                "{method}, list {list}: {rescued} of {retried}"
            );
        }
    }
}

#[test]
fn a_hopeless_block_costs_the_papers_number_of_attempts() {
    let (_, llrs) = transmit(&code(), -10.0, &mut rng(3));
    let mut plain = [0; 14];
    PolarDecoder::new().decode(&code(), &llrs, 1, &mut plain);
    for (method, attempts) in NoiseMethod::ALL.into_iter().zip([11, 111, 111, 21, 11]) {
        let mut decoded = [0; 14];
        let outcome = decoder(method, 1).decode(&llrs, 1, &mut decoded);
        assert_eq!(
            (outcome.passed, outcome.attempts, decoded),
            (false, attempts, plain),
            "{method}"
        );
    }
}

#[test]
fn training_follows_its_seed() {
    let train = |seed| {
        NoiseTraining::new(2.5, seed)
            .run(&code(), &NoiseSettings::default())
            .unwrap()
    };
    assert_eq!(train(1), train(1));
    assert_ne!(train(1), train(2));
}

#[test]
fn training_gives_up_where_there_is_nothing_to_learn() {
    let settings = NoiseSettings {
        generations: 1,
        ..NoiseSettings::default()
    };
    let train = |ebn0_db| {
        let training = NoiseTraining {
            patterns: 1,
            ..NoiseTraining::new(ebn0_db, 1)
        };
        training.run(&code(), &settings).unwrap_err()
    };
    assert_eq!(train(-10.0), NoiseError::TooNoisy { found: 0 });
    assert_eq!(train(20.0), NoiseError::TooClean { found: 0 });
    assert!(matches!(train(f64::NAN), NoiseError::Setting { .. }));
}

#[test]
fn unusable_codes_and_patterns_are_refused() {
    let build = |code: &PolarCode, patterns: &[Vec<f32>]| {
        NoiseDecoder::new(code, NoiseMethod::Sne, &NoiseSettings::default(), patterns).unwrap_err()
    };
    let unchecked = PolarCode::new(256, 128, Crc::None).unwrap();
    assert_eq!(build(&unchecked, &[vec![0.0; 256]]), NoiseError::NoCrc);
    for patterns in [vec![], vec![vec![0.0; 255]], vec![vec![f32::NAN; 256]]] {
        assert_eq!(
            build(&code(), &patterns),
            NoiseError::Patterns { length: 256 }
        );
    }
}
