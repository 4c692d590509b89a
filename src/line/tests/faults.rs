//! Clicks, couplers, resonances, other systems, and the faults of a station's equipment.

use super::*;

/// The gain of `line` for a tone at `hz`, as measured.
fn gain(line: &Line, hz: f64) -> Complex64 {
    let sent = sine(hz, 40_000);
    phasor(&through(line, &sent)[20_000..36_000], hz) / phasor(&sent[20_000..36_000], hz)
}

#[test]
fn clicks_have_their_energy_fall_between_samples_and_cross_the_coupler() {
    let click = "click = [{ per_second = 200, level_db = 10, spread_db = 0 }]";
    let plain = noise(&clean(click), 1 << 20);
    assert_near(db(band_power(&plain, BAND)), -5.0 + db(200.0 / RATE), 0.3);
    // The highest sample is sinc(x) of the height, for x even within ±1/2. Its mean is 0.873.
    let height = amplitude(-5.0) * (96.0 / 56.25f64).sqrt();
    let highest = plain.windows(41).filter_map(|near| {
        let peak = near[20].abs();
        let alone = peak > 0.3 && near.iter().all(|x| x.abs() <= peak);
        alone.then_some(f64::from(peak) / height)
    });
    let highest: Vec<f64> = highest.collect();
    assert_near(
        highest.iter().sum::<f64>() / highest.len() as f64,
        0.873,
        0.015,
    );

    let coupled = noise(
        &clean(&format!("{click}\ncoupler = {{ hz = 20e3 }}")),
        1 << 20,
    );
    for hz in [10e3, 20e3, 60e3] {
        let around = (hz - 200.0, hz + 200.0);
        let warped = |hz: f64| (TAU / 2.0 * hz / RATE).tan();
        let expected = -db(1.0 + (warped(20e3) / warped(hz)).powi(6));
        let got = db(band_power(&coupled, around) / band_power(&plain, around));
        assert_near(got, expected, 0.1);
    }
}

#[test]
fn a_click_takes_the_spectrum_that_it_is_given() {
    let click = "{ per_second = 500, level_db = 0, points = [[30e3, 0], [90e3, -24]] }";
    let samples = noise(&clean(&format!("click = [{click}]")), 1 << 20);
    assert_near(
        db(band_power(&samples, BAND)),
        -15.0 + db(500.0 / RATE),
        0.4,
    );
    let [low, high] = [40e3, 80e3].map(|hz| band_power(&samples, (hz - 1e3, hz + 1e3)));
    assert_near(db(low / high), 16.0, 0.3);
}

#[test]
fn a_coupler_shapes_the_signal_and_the_background_and_keeps_the_snr() {
    let coupler = "coupler = { hz = 40e3, order = 2, floor_db = -30 }";
    let quiet = clean(coupler);
    let ratio = gain(&quiet, 40e3) / gain(&quiet, 80e3);
    let at = |x: f64| -x * x / Complex64::new(1.0 - x * x, 2f64.sqrt() * x);
    assert_near((ratio - at(1.0) / at(2.0)).norm(), 0.0, 1e-3);
    let samples = noise(&line(coupler), 1 << 19);
    assert_near(db(band_power(&samples, BAND)), SIGNAL_DB - 30.0, 0.07);
    let floor = band_power(&samples, (500.0, 2500.0)) * 56.25 / 2.0;
    assert_near(db(floor), SIGNAL_DB - 60.0, 0.3);
}

#[test]
fn a_resonance_has_its_depth_and_width_and_a_phase_table_turns_the_signal() {
    let notch = clean("resonance = [{ hz = 60e3, q = 30, depth_db = 20 }]");
    let far = gain(&notch, 90e3).norm_sqr();
    assert_near(db(gain(&notch, 60e3).norm_sqr() / far), -20.0, 0.1);
    assert_near(db(gain(&notch, 61_008.0).norm_sqr() / far), db(0.505), 0.05);
    let turned = clean("response.phase = [[30e3, 20], [60e3, -70], [95e3, 400]]");
    let expected = Complex64::cis(-70f64.to_radians());
    assert_near((gain(&turned, 60e3) - expected).norm(), 0.0, 1e-3);
}

#[test]
fn reverberation_has_its_share_of_the_energy_and_decays_as_stated() {
    let room = clean("reverberation = { direct_db = 6, decay_s = 0.1 }");
    let mut sent = vec![0.0; 30_000];
    sent[1000] = 1.0;
    let heard = through(&room, &sent);
    let energy = |from: usize, to: usize| mean_square(&heard[from..to]) * (to - from) as f64;
    assert_near(db(energy(0, 1300) / energy(1300, 30_000)), 6.0, 0.1);
    assert_near(db(energy(2000, 5200) / energy(8400, 11_600)), 20.0, 0.6);
    let stated = room.response(&conditions(), &[55e3])[0];
    let stated = Complex64::new(stated.re.into(), stated.im.into());
    assert_near((gain(&room, 55e3) - stated).norm(), 0.0, 2e-3);
}

#[test]
fn an_amplifier_compresses_as_rapp_says_and_its_harmonics_do_not_alias() {
    for knee in [2.0, 1.0] {
        let line = clean(&format!(
            "amplifier = {{ saturation_db = -12, knee = {knee} }}"
        ));
        let harmonic = |k: f64| {
            let angles = (0..1000).map(|i| TAU * f64::from(i) / 1000.0);
            let terms = angles.map(|angle| {
                let x = 0.25 * angle.cos();
                let rapp = (1.0 + (x / amplitude(-12.0)).abs().powf(2.0 * knee)).powf(-0.5 / knee);
                x * rapp * (k * angle).cos() / 500.0
            });
            terms.sum::<f64>().abs()
        };
        let low = through(&line, &sine(25e3, 20_000));
        assert_near(phasor(&low[2000..18_000], 25e3).norm(), harmonic(1.0), 1e-4);
        assert_near(phasor(&low[2000..18_000], 75e3).norm(), harmonic(3.0), 1e-4);
        // At the sample rate, the third harmonic of 50 kHz would fold to 42 kHz.
        let high = through(&line, &sine(50e3, 20_000));
        assert!(phasor(&high[2000..18_000], 42e3).norm() < harmonic(3.0) / 1000.0);
    }
}

#[test]
fn automatic_gain_attacks_and_releases_with_its_time_constants() {
    let line = clean("agc = { attack_ms = 10, release_ms = 100, target_db = -20 }");
    let mut sent = sine(48e3, 96_000);
    sent[38_400..].iter_mut().for_each(|x| *x *= 0.1);
    let heard = through(&line, &sent);
    let gain =
        |n: usize| (mean_square(&heard[n - 8..n + 8]) / mean_square(&sent[n..n + 16])).sqrt();
    let loud = 0.25 / 2f64.sqrt();
    let envelope = |from: f64, to: f64| to + (from - to) / std::f64::consts::E;
    assert_near(gain(1920), 0.1 / envelope(0.1, loud), 0.01);
    assert_near(gain(38_000), 0.1 / loud, 0.005);
    assert_near(
        gain(38_400 + 19_200),
        0.1 / envelope(loud, loud / 10.0),
        0.02,
    );
}

#[test]
fn slips_drop_or_repeat_single_samples_at_their_rate() {
    let sent = sine(1234.0, 96_000);
    let steady = through(&clean(""), &sent);
    for samples in [1, -1] {
        let line = clean(&format!(
            "slip = [{{ per_second = 9, samples = {samples} }}]"
        ));
        let mut expected = steady.clone();
        for at in (1..=4).rev().map(|k| k * 192_000 / 9) {
            match samples {
                1 => drop(expected.remove(at)),
                _ => expected.insert(at, expected[at]),
            }
        }
        let heard = through(&line, &sent);
        assert_eq!(heard.len(), expected.len());
        assert!(
            std::iter::zip(heard, expected)
                .filter(|(a, b)| a != b)
                .count()
                <= 1
        );
    }
    let random = clean("slip = [{ per_second = 200, samples = 2, random = true }]");
    let lost = 192_000 - through(&random, &vec![0.0; 192_000]).len();
    assert_near(lost as f64, 400.0, 85.0);
}

#[test]
fn wander_sway_and_a_large_clock_offset_move_the_signal_in_time() {
    type Sent = fn(f64) -> f64;
    let cases: [(&str, Sent); 4] = [
        ("sway = { delay_us = 30, period_s = 0.2 }", |t| {
            t - 30e-6 * (1.0 - (TAU * t / 0.2).cos())
        }),
        ("wander = { ppm = 50, hold_s = 0.1 }", |t| {
            t - 50e-6 * (0.1 - ((t + 0.074) % 0.2 - 0.1).abs())
        }),
        ("clock_offset_ppm = 88435", |t| t / 1.088435),
        ("clock_offset_ppm = -81250", |t| t / 0.91875),
    ];
    for (text, sent_at) in cases {
        let heard = through(&clean(text), &sine(70e3, 60_000));
        for (n, &sample) in heard.iter().enumerate().take(50_000).skip(1000) {
            let expected = 0.25 * (TAU * 70e3 * sent_at(n as f64 / RATE)).cos();
            assert_near(sample.into(), expected, 6e-4);
        }
    }
    let too_high = through(&clean("clock_offset_ppm = -150000"), &sine(90e3, 9000));
    assert!(mean_square(&too_high[1000..6000]) < 1e-7);
}

#[test]
fn impulses_come_only_in_spells() {
    let line = clean(
        "burst = [{ per_second = 2000, length_ms = 0.01, level_db = 0 }]
        spell = [{ from_s = 0.1, to_s = 0.2, every_s = 0.3 }]",
    );
    let samples = noise(&line, 115_200);
    let loud = samples
        .chunks(19_200)
        .map(|part| mean_square(&part[4..]) > 1e-9);
    assert!(loud.eq([false, true, false, false, true, false]));
}

#[test]
fn a_neighbour_sends_its_frames_in_its_band_at_the_stated_times() {
    let line = clean(
        "[[neighbour]]\nlevel_db = -6\nhz = [60e3, 75e3]\nframe_ms = 40\ngap_ms = 20
        jitter_ms = 10\nfrom_s = 0.1\nto_s = 0.3\nevery_s = 0.5",
    );
    let frames: Vec<_> = line.neighbour[0].frames(0.0..1.0).collect();
    assert_eq!(frames.len(), 8);
    assert_near(frames[5].start, 0.665, 0.005);
    let samples = noise(&line, 192_000);
    for (n, sample) in samples.iter().enumerate() {
        let on = frames
            .iter()
            .any(|frame| frame.contains(&(n as f64 / RATE)));
        assert!(on || sample.abs() < 1e-8, "{n}");
    }
    let inside = band_power(&samples, (59.8e3, 75.2e3));
    assert_near(db(inside / 0.32), -21.0, 0.2);
    assert!(inside > 0.995 * mean_square(&samples));
}

#[test]
fn a_wire_gives_what_a_channel_does_with_every_fault_of_the_signal_at_once() {
    let line = clean(
        "delay_ms = 10\nclock_offset_ppm = 300\namplifier.saturation_db = -14
        switched = [{ gain_db = -6, window = { length_deg = 50, edge_deg = 5 } }]
        sway = { delay_us = 400, period_s = 0.3 }\nwander = { ppm = 200, hold_s = 0.05 }
        reverberation = { direct_db = 10, decay_s = 0.02 }\nagc = {}",
    );
    let sent = sine(81e3, 60_000);
    let (mut wire, mut block, mut heard) = (
        Wire::new(&line, &conditions(), 2).unwrap(),
        Vec::new(),
        Vec::<f32>::new(),
    );
    for part in sent.chunks_exact(256) {
        wire.hear(0, &mut block);
        wire.say(0, part);
        wire.hear(1, &mut block);
        heard.extend(&block);
    }
    let (mut channel, mut in_pieces) = (Channel::new(&line, &conditions()).unwrap(), Vec::new());
    sent.chunks(77)
        .for_each(|part| channel.process(part, &mut in_pieces));
    assert_eq!(in_pieces, through(&line, &sent)[..in_pieces.len()]);
    for (&a, &b) in heard.iter().zip(&in_pieces) {
        assert_near(a.into(), b.into(), 5e-3);
    }
}
