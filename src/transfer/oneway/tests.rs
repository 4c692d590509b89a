use rand::{Rng, SeedableRng};

use super::*;
use crate::line::{Channel, Conditions, Line};
use crate::modulation::Constellation;
use crate::phy::{LoadingOptions, Mode, Profile, ReceiverOptions};

const RATE_HZ: f64 = 192e3;

fn file(length: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; length];
    rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

fn usual_mode() -> Mode {
    Mode::uniform(
        &Profile::default(),
        Constellation::Qam64,
        "3/4".parse().unwrap(),
    )
}

fn encode(file: &[u8], mode: Mode) -> Vec<f32> {
    let mut encoder = Encoder::new(file, &Profile::default(), mode, RATE_HZ, -15.0).unwrap();
    let (mut samples, mut block) = (Vec::new(), [0.0; 999]);
    while let count @ 1.. = encoder.read(&mut block).unwrap() {
        samples.extend(&block[..count]);
    }
    samples
}

fn decode(samples: &[f32]) -> Result<Vec<u8>, DecodeError> {
    let mut decoder = Decoder::new(
        Vec::new(),
        &Profile::default(),
        RATE_HZ,
        ReceiverOptions::default(),
    )
    .unwrap();
    decoder.push(samples)?;
    Ok(decoder.finish()?.0)
}

#[test]
fn files_of_awkward_sizes_come_back() {
    let plan = usual_mode().plan(&Profile::default(), usize::MAX, 0, 1.001);
    for length in [
        0,
        1,
        plan.block_bytes,
        plan.blocks * plan.block_bytes,
        plan.blocks * plan.block_bytes + 1,
    ] {
        let file = file(length, 1);
        assert_eq!(
            decode(&encode(&file, usual_mode())).unwrap(),
            file,
            "{length}"
        );
    }
}

#[test]
fn each_kind_of_loss_is_named() {
    let samples = encode(&file(70_000, 2), usual_mode());
    let at = |seconds: f64| (seconds * RATE_HZ) as usize;
    assert!(matches!(decode(&[0.0; 5000]), Err(DecodeError::Silent)));
    assert!(matches!(
        decode(&[0.1; 5000]),
        Err(DecodeError::NoSignal(_))
    ));
    assert!(matches!(
        decode(&samples[at(0.5)..]),
        Err(DecodeError::Missing(0))
    ));
    assert!(matches!(
        decode(&samples[..at(1.7)]),
        Err(DecodeError::CutShort(30_000..50_000))
    ));
    let dropped = |seconds: f64| [&samples[..at(0.7)], &samples[at(0.7 + seconds)..]].concat();
    // The timing is found again after a short dropout, and the code makes up what it took.
    assert!(decode(&dropped(0.01)).unwrap() == file(70_000, 2));
    // A loss is dated to the start of its group, which lasts up to a third of a second.
    let error = decode(&dropped(0.1)).unwrap_err();
    assert!(matches!(error, DecodeError::Slipped(0.35..0.75)), "{error}");
    let clipped: Vec<f32> = samples
        .iter()
        .map(|sample| (20.0 * sample).clamp(-1.0, 1.0))
        .collect();
    assert!(matches!(decode(&clipped), Err(DecodeError::Clipped(_))));
    let other = encode(&file(70_000, 3), usual_mode());
    assert!(matches!(
        decode(&[&samples[..at(1.7)], &other].concat()),
        Err(DecodeError::Mixed)
    ));
}

#[test]
fn a_second_copy_mends_the_first() {
    let file = file(40_000, 4);
    let (mut first, mut second) = (encode(&file, usual_mode()), encode(&file, usual_mode()));
    first[150_000..170_000].fill(0.0);
    second[70_000..90_000].fill(0.0);
    assert_eq!(decode(&[first, second].concat()).unwrap(), file);
}

#[test]
fn a_mode_fitted_to_a_line_crosses_it_where_a_uniform_one_as_fast_fails() {
    let (profile, line) = (Profile::default(), Line::load("codec").unwrap());
    let conditions = Conditions::new(RATE_HZ, profile.band_hz());
    let fitted = mode_for_line(
        &profile,
        &line,
        &conditions,
        ReceiverOptions::default(),
        LoadingOptions::default(),
    )
    .unwrap();
    let uniform = (0..=240)
        .filter_map(crate::loading::CodeRate::from_steps)
        .map(|rate| Mode::uniform(&profile, Constellation::Qam256, rate))
        .find(|mode| mode.rate_bps(&profile) >= fitted.rate_bps(&profile))
        .unwrap();
    let file = file(20_000, 5);
    let across = |mode: Mode| {
        let mut heard = Vec::new();
        Channel::new(
            &line,
            &Conditions {
                seed: 9,
                ..conditions
            },
        )
        .unwrap()
        .process(&encode(&file, mode), &mut heard);
        decode(&heard)
    };
    assert_eq!(across(fitted).unwrap(), file);
    assert!(matches!(across(uniform), Err(DecodeError::Damaged { .. })));
}

#[test]
fn a_later_label_is_named_by_its_version() {
    let mut transmitter =
        crate::phy::Transmitter::new(&Profile::default(), RATE_HZ, -15.0).unwrap();
    let control = b"\xFFPL2 and whatever follows".to_vec();
    transmitter
        .send(crate::phy::Frame {
            control,
            ..Default::default()
        })
        .unwrap();
    let mut samples = vec![0.0; 20_000];
    transmitter.fill(&mut samples);
    assert!(matches!(
        decode(&samples),
        Err(DecodeError::UnknownVersion(2))
    ));
}

#[test]
fn a_recording_at_another_rate_than_it_claims_is_named() {
    let (profile, options) = (Profile::default(), ReceiverOptions::default());
    let samples = [vec![0.0; 30_000], encode(&file(3000, 6), usual_mode())].concat();
    for claimed_hz in [208_980.0, 384e3] {
        let mut decoder = Decoder::new(Vec::new(), &profile, claimed_hz, options).unwrap();
        decoder.push(&samples).unwrap();
        decoder.push(&[0.0; 100_000]).unwrap();
        let error = decoder.finish().unwrap_err();
        assert!(matches!(error, DecodeError::WrongRate(RATE_HZ)), "{error}");
    }
}

#[test]
fn the_echo_of_a_room_is_not_blamed_on_dropped_samples() {
    let mut conditions = Conditions::new(RATE_HZ, Profile::default().band_hz());
    let samples = encode(&file(20_000, 7), usual_mode());
    for seed in 1..=3 {
        let (line, mut heard) = (Line::load("room").unwrap(), Vec::new());
        conditions.seed = seed;
        Channel::new(&line, &conditions)
            .unwrap()
            .process(&samples, &mut heard);
        let error = decode(&heard).unwrap_err();
        assert!(!matches!(error, DecodeError::Slipped(_)), "{error}");
    }
}
