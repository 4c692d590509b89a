use super::*;

/// Steps a wire until `until_s`. `speaker` plays a tone on its own clock; `heard` gets all input.
fn run(wire: &mut Wire, speaker: usize, until_s: f64, heard: &mut [Vec<f32>]) {
    let mut block = Vec::new();
    while wire.seconds() < until_s {
        for (station, heard) in heard.iter_mut().enumerate() {
            wire.hear(station, &mut block);
            let numbers = heard.len()..heard.len() + block.len();
            heard.extend(&block);
            if station == speaker {
                wire.say(
                    station,
                    &numbers.map(|n| tone(n as f64) as f32).collect::<Vec<_>>(),
                );
            }
        }
    }
}

fn tone(sample: f64) -> f64 {
    0.25 * (TAU * 90_000.0 * sample / RATE).cos()
}

#[track_caller]
fn assert_follows(heard: &[f32], from: usize, expected: impl Fn(f64) -> f64) {
    assert!(heard.len() > from);
    for (n, &sample) in heard.iter().enumerate().skip(from) {
        assert_near(sample.into(), expected(n as f64), 2e-4);
    }
}

#[test]
fn each_station_hears_itself_in_full_and_the_others_through_the_line() {
    let line =
        line("snr_db = 200\ndelay_ms = 300\nclock_offset_ppm = 200\ncarrier_offset_hz = 100");
    let shares = [0.0, 1.0, 0.5];
    for speaker in 0..3 {
        let mut heard = vec![Vec::new(); 3];
        run(
            &mut Wire::new(&line, &conditions(), 3).unwrap(),
            speaker,
            0.5,
            &mut heard,
        );
        for (station, heard) in heard.iter().enumerate() {
            let clock = |station: usize| 1.0 + 200e-6 * shares[station];
            let gain = if station == speaker { 1.0 } else { 0.1 };
            let hz = 90_000.0 + 100.0 * (shares[station] - shares[speaker]);
            let sent = |n: f64| n * clock(speaker) / clock(station) - 57_600.0;
            assert_near(heard.len() as f64, 96_000.0 * clock(station), 1.0);
            assert_follows(&heard[..57_400], 0, |_| 0.0);
            assert_follows(heard, 58_000, |n| {
                gain * 0.25 * (TAU * hz * sent(n) / RATE).cos()
            });
        }
    }
}

#[test]
fn the_least_delay_is_short_and_loses_nothing_in_either_direction() {
    for speaker in 0..2 {
        let mut heard = vec![Vec::new(); 2];
        run(
            &mut Wire::new(&clean("clock_offset_ppm = -200"), &conditions(), 2).unwrap(),
            speaker,
            1.0,
            &mut heard,
        );
        let delay = heard[speaker].iter().position(|x| x.abs() > 0.1).unwrap() as f64;
        assert!(delay < 0.002 * RATE, "{delay}");
        let stride = (1.0 - 200e-6f64).powi(2 * speaker as i32 - 1);
        assert_follows(&heard[1 - speaker], 1_000, |n| tone(n * stride - delay));
    }
}

#[test]
fn a_running_wire_can_be_cut_changed_and_made_to_drop_samples() {
    let mut line = clean("delay_ms = 10");
    let (mut wire, mut heard) = (
        Wire::new(&line, &conditions(), 2).unwrap(),
        vec![Vec::new(); 2],
    );
    wire.set_cut(true);
    run(&mut wire, 0, 0.1, &mut heard);
    assert_follows(&heard[1], 0, |_| 0.0);
    wire.set_cut(false);
    line.attenuation_db = 20.0;
    wire.change(&line, None).unwrap();
    run(&mut wire, 0, 0.2, &mut heard);
    assert_follows(&heard[1], 19_200, |n| 0.1 * tone(n - 1_920.0));

    // The listener misses 301 samples; later the speaker stalls for 50, and plays that late.
    wire.drop_samples(1, 301);
    run(&mut wire, 0, 0.3, &mut heard);
    assert_follows(&heard[1], 38_400, |n| 0.1 * tone(n + 301.0 - 1_920.0));
    wire.drop_samples(0, 50);
    run(&mut wire, 0, 0.4, &mut heard);
    assert_follows(&heard[1], 60_000, |n| 0.1 * tone(n + 251.0 - 1_920.0));
    wire.drop_samples(0, -51);
    run(&mut wire, 0, 0.5, &mut heard);
    assert_follows(&heard[1], 80_000, |n| 0.1 * tone(n + 302.0 - 1_920.0));
}

#[test]
fn stations_have_independent_noise() {
    let mut heard = vec![Vec::new(); 2];
    run(
        &mut Wire::new(&Line::default(), &conditions(), 2).unwrap(),
        usize::MAX,
        0.5,
        &mut heard,
    );
    let product: f32 = heard[0].iter().zip(&heard[1]).map(|(a, b)| a * b).sum();
    assert_near(
        f64::from(product) / 96_000.0 / mean_square(&heard[0]),
        0.0,
        0.015,
    );
    assert_near(db(band_power(&heard[1], BAND)), SIGNAL_DB - 30.0, 0.1);
}
