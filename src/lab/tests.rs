//! Whole sweeps against theory. A fault anywhere in a chain, or in how it counts energy, shows here.

use std::sync::atomic::AtomicBool;

use super::{Experiment, LabError, Options, Point, Runner, Shard};
use crate::settings;

/// Runs the one curve that `keys` describes, as in an experiment file but with `;` between keys.
fn try_sweep(keys: &str, threads: usize) -> Result<Vec<Point>, LabError> {
    let options = settings::parse::<Options>(&keys.replace(';', "\n"), "test")?.value;
    let runner = Runner {
        threads,
        stop: &AtomicBool::new(false),
        progress: &|_, _| (),
    };
    let curves = Experiment::blank()?.curves(false, &options)?;
    curves[0].run(runner, Shard::WHOLE).collect()
}

fn point(keys: &str) -> Point {
    try_sweep(keys, 1).unwrap().remove(0)
}

fn ber(keys: &str) -> f64 {
    point(keys).tally.ber().unwrap().value
}

#[track_caller]
fn assert_uncoded_ber(keys: &str, theory: f64) {
    let measured = ber(&format!(
        "code = 'none'; length = 1536; frames = 600; {keys}"
    ));
    assert!(
        (measured / theory - 1.0).abs() < 0.06,
        "{keys}: {measured}, not {theory}"
    );
}

fn q(x: f64) -> f64 {
    0.5 * libm::erfc(x / 2f64.sqrt())
}

fn ratio(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

/// The bit error rate of BPSK and QPSK.
fn antipodal(ebn0: f64) -> f64 {
    q((2.0 * ebn0).sqrt())
}

#[test]
fn uncoded_errors_in_white_noise_follow_theory_on_every_numerology() {
    for chain in [
        "chain = 'codec'",
        "profile = 'cenelec-a'",
        "profile = 'homeplug-av'",
        "profile = 'flat-256'",
    ] {
        assert_uncoded_ber(&format!("{chain}; ebn0 = 4"), antipodal(ratio(4.0)));
        let qam = 0.75 * q((ratio(12.0) / 5.0).sqrt());
        assert_uncoded_ber(&format!("{chain}; modulation = '16qam'; snr = 12"), qam);
        let differential = 0.5 * (-ratio(5.0)).exp();
        assert_uncoded_ber(
            &format!("{chain}; detection = 'differential'; ebn0 = 5"),
            differential,
        );
    }
}

#[test]
fn scheme_c_is_orthogonal_signalling_on_each_axis() {
    // Four orthogonal signals, integrated over the right one's correlation.
    let shift = (2.0 * ratio(4.0)).sqrt() * 2f64.sqrt();
    let density = |x: f64| (-x * x / 2.0).exp() / std::f64::consts::TAU.sqrt();
    let steps = (-800..800).map(|step| f64::from(step) / 100.0);
    let right: f64 = steps
        .map(|x| density(x) * (1.0 - q(x + shift)).powi(3) / 100.0)
        .sum();
    assert_uncoded_ber("scheme = 'c'; ebn0 = 4", (1.0 - right) * 2.0 / 3.0);
}

#[test]
fn nominal_energy_charges_for_silent_carriers() {
    let sent = ber("code = 'none'; scheme = 'b'; ebn0 = 3; frames = 2000");
    assert_uncoded_ber("scheme = 'b'; energy = 'nominal'; ebn0 = 9.0206", sent);
}

#[test]
fn dense_impulses_are_gaussian_noise_of_their_mean_power() {
    let doubled = antipodal(ratio(7.0) / 2.0);
    assert_uncoded_ber("modulation = 'qpsk'; class_a = [10, 1]; ebn0 = 7", doubled);
    assert_uncoded_ber(
        "modulation = 'qpsk'; gilbert_elliott = [0.5, 0.5, 0, 0.5]; ebn0 = 7",
        doubled,
    );
    let held = antipodal(1.0 / (ratio(-16.0) + ratio(-4.0)));
    assert_uncoded_ber("class_a = [10, 1]; impulse_snr = 4; snr = 16", held);
    assert_uncoded_ber(
        "class_a = 10; background_snr = 9; snr = 4",
        antipodal(ratio(4.0)),
    );
}

#[test]
fn damped_sinusoids_bring_the_energy_of_their_formula() {
    // Each has μσ²λ/4 of energy, with λ = 200 samples, nearly all in 36 of the 128 bins.
    let added = 0.1 * 0.05 * 200.0 / 4.0 * 128.0 / 36.0;
    assert_uncoded_ber(
        "damped = [0.1, 0.05, 2500]; ebn0 = 3",
        antipodal(ratio(3.0) / (1.0 + added)),
    );
}

#[test]
fn disturbers_and_fades_leave_the_floors_that_theory_gives() {
    let quiet = "profile = 'flat-256'; modulation = 'qpsk'; snr = 60";
    assert_uncoded_ber(
        &format!("{quiet}; narrowband = [0.25, 0.5, 1]"),
        0.125 * q(0.5f64.sqrt()),
    );
    assert_uncoded_ber(&format!("{quiet}; random_fades = 4"), 4.0 / 256.0 / 2.0);
    assert_uncoded_ber(
        &format!("{quiet}; fade = '10:17'; receiver = 'informed'"),
        8.0 / 256.0 / 2.0,
    );
}

#[test]
fn reed_solomon_fails_as_often_as_the_binomial_says() {
    // A byte is four carriers, each hit one time in sixteen and then wrong three times in four.
    let wrong = 1.0 - (1.0 - 0.75 / 16f64).powi(4);
    let (mut chance, mut correctable) = ((1.0 - wrong).powi(64), 0.0);
    for errors in 0..=8 {
        correctable += chance;
        chance *= f64::from(64 - errors) / f64::from(errors + 1) * wrong / (1.0 - wrong);
    }
    let keys = "code = 'rs'; payload = 384; modulation = 'qpsk'; narrowband = '1/16, 1, 1e-5'";
    let fer = point(&format!("{keys}; snr = 60; frames = 3000"))
        .tally
        .fer()
        .unwrap();
    assert!((fer.value - (1.0 - correctable)).abs() < 0.02, "{fer:?}");
}

#[test]
fn estimating_the_channel_costs_its_share_of_noise() {
    let (known, estimated) = (
        antipodal(ratio(3.0)),
        ber("code = 'none'; sounding = 8; ebn0 = 3; frames = 2000"),
    );
    assert!(
        estimated > 1.08 * known && estimated < antipodal(ratio(3.0) * 8.0 / 9.0),
        "{estimated}"
    );
}

#[test]
fn blanking_removes_rare_strong_impulses() {
    let keys =
        "code = 'none'; modulation = 'qpsk'; class_a = [0.005, 0.01]; snr = 22; frames = 1000";
    assert!(ber(&format!("{keys}; blanking = 'on'")) < ber(keys) / 10.0);
}

#[test]
fn the_polar_code_matches_the_published_curve() {
    // AFF3CT measures 0.0195 here.
    let fer = point("length = 512; payload = 256; ebn0 = 2; errors = 150")
        .tally
        .fer()
        .unwrap();
    assert!((0.014..0.026).contains(&fer.value), "{fer:?}");
}

#[test]
fn escalating_beats_the_list_of_eight() {
    let errors = |decoder| {
        point(&format!("decoder = '{decoder}'; ebn0 = 1.5; frames = 600"))
            .tally
            .frame_errors
    };
    assert!(errors("escalating") < errors("scl"));
}

#[test]
fn the_blind_modem_works_only_within_capacity() {
    // QPSK at rate 1/2 cannot work below 0.2 dB, so at -3 dB every frame must be reported lost.
    let points = try_sweep("chain = 'modem'; snr = [-3, 6]; frames = 6", 1).unwrap();
    let counts = |point: &Point| (point.tally.frame_errors, point.tally.undetected_errors);
    assert_eq!((counts(&points[0]), counts(&points[1])), ((6, 0), (0, 0)));
}

#[test]
fn threads_do_not_change_the_counts() {
    for keys in [
        "length = 128; decoder = 'pb'; ebn0 = [1, 2]; errors = 30",
        "length = 128; line = 'household'; modulation = '16qam'; snr = 6; errors = 300",
    ] {
        let counts = |threads| {
            let mut points = try_sweep(keys, threads).unwrap();
            points
                .iter_mut()
                .for_each(|point| point.tally.decode_ns = 0);
            points
        };
        assert_eq!(counts(1), counts(5));
    }
}

#[test]
fn loading_meets_its_target_and_dlc_carries_more() {
    let keys = "decoder = 'sc'; line = 'house'; target_ber = 0.005; snr = 18; frames = 1000";
    let (btc, dlc) = (
        point(&format!("{keys}; loading = 'btc'")),
        point(&format!("{keys}; loading = 'dlc'")),
    );
    assert!(dlc.tally.sent_bps > 1.05 * btc.tally.sent_bps);
    for point in [btc, dlc] {
        assert!(point.tally.ber().unwrap().value <= 0.005, "{point:?}");
    }
}

#[test]
fn every_built_in_experiment_is_sound() {
    for name in Experiment::names() {
        let experiment = Experiment::load(name).unwrap();
        let curves = experiment.curves(true, &Options::default());
        assert!(!curves.unwrap_or_else(|error| panic!("{error}")).is_empty());
    }
}

#[test]
fn impossible_and_idle_options_are_named() {
    for (keys, complaint) in [
        ("list = 33", "--list takes 1 to 32"),
        (
            "code = 'ldpc'; list = 4",
            "--list applies only with the polar code",
        ),
        (
            "chain = 'codec'; line = 'house'",
            "--line applies only with",
        ),
        ("length = 512; payload = 510", "--payload does not fit"),
        (
            "length = 512; payload = 100; code_rate = 0.5",
            "--code-rate is not",
        ),
        (
            "modulation = '16qam'; detection = 'differential'",
            "--detection can be",
        ),
        (
            "scheme = 'c'; modulation = 'qpsk'",
            "--scheme cannot go with",
        ),
        ("loading = 'dlc'", "--ebn0 has no meaning"),
        ("fade = 36", "--fade takes 0 to 35"),
        ("decoder = 'pb'; crc = 0", "--crc cannot be 0"),
    ] {
        let error = try_sweep(&format!("{keys}; ebn0 = 1"), 1)
            .unwrap_err()
            .to_string();
        assert!(error.starts_with(complaint), "{error}");
    }
}

#[test]
fn a_short_frame_of_the_modem_does_not_beat_shannon() {
    let point = point("chain = 'modem'; payload = 80; ebn0 = -2; frames = 10");
    assert_eq!(point.tally.frame_errors, 10);
}

#[test]
fn a_line_that_bears_nothing_has_no_error_rate_and_ends_no_curve() {
    let keys = "loading = 'dlc'; decoder = 'sc'; target_ber = 0.02; snr = [-20, 10]; frames = 20; stop_below = 0.01";
    let points = try_sweep(keys, 1).unwrap();
    assert_eq!((points.len(), points[0].figures().fer), (2, None));
}
