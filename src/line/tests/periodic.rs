//! What follows the mains.

use super::*;

/// Samples in a cycle of 50 Hz.
const CYCLE: usize = 3840;

/// The samples of every cycle that lie between two phases, in degrees.
fn between(samples: &[f32], from_deg: usize, to_deg: usize) -> Vec<&[f32]> {
    let cycles = samples.as_chunks::<CYCLE>().0.iter();
    Vec::from_iter(cycles.map(|cycle| &cycle[from_deg * CYCLE / 360..to_deg * CYCLE / 360]))
}

#[test]
fn a_switched_load_gives_its_own_response_inside_its_window_and_blends_at_the_edges() {
    let line = clean(
        "echo = [{ delay_us = 0, gain = 0.6 }, { delay_us = 9, gain = 0.3 }]
        [[switched]]
        window = { per_cycle = 3, phase_deg = 30, length_deg = 40, edge_deg = 10 }
        gain_db = -6
        echo = [{ delay_us = 2, gain = 1 }]",
    );
    for hz in [40e3, 90e3] {
        let delayed = |us: f64| Complex64::cis(-TAU * hz * us * 1e-6);
        let shape = |hz: f64| (0.6 + 0.3 * Complex64::cis(-TAU * hz * 9e-6)).norm_sqr();
        let scale = conditions().band_mean(shape).sqrt().recip();
        let rest = scale * (0.6 + 0.3 * delayed(9.0));
        let loaded = scale * amplitude(-6.0) * delayed(2.0);
        let heard = through(&line, &sine(hz, 3 * CYCLE));
        for (n, &sample) in heard.iter().enumerate().take(2 * CYCLE).skip(CYCLE) {
            let degrees = (n as f64 * 360.0 / CYCLE as f64) % 120.0;
            let edge = |at: f64| ((degrees - at) / 10.0).clamp(-0.5, 0.5) * TAU / 2.0;
            let weight = (edge(30.0).sin() - edge(70.0).sin()) / 2.0;
            let tone = 0.25 * Complex64::cis(TAU * hz * n as f64 / RATE);
            assert_near(
                sample.into(),
                (tone * (rest + weight * (loaded - rest))).re,
                3e-4,
            );
        }
        let stated = line.response_at(&conditions(), &[hz], 170.0)[0];
        assert_near(stated.re.into(), loaded.re, 1e-3);
        assert_near(stated.im.into(), loaded.im, 1e-3);
    }
}

#[test]
fn both_directions_of_a_wire_see_one_wandering_mains_whatever_their_clocks() {
    let mut line = clean(
        "mains_hz = 60.3\nmains_wander_hz = 2\nmains_wander_s = 1\nclock_offset_ppm = 5000
        switched = [{ gain_db = -120, window = { per_cycle = 1, length_deg = 180 } }]",
    );
    let cycles = |t: f64| 60.3 * t + 2.0 / TAU * (1.0 - (TAU * t).cos());
    for speaker in 0..2 {
        line.clock_offset_ppm = 5000.0;
        let mut wire = Wire::new(&line, &conditions(), 2).unwrap();
        let (mut block, mut spoken, mut checked) = (Vec::new(), 0, 0);
        let tone = sine(60e3, 200_000);
        for step in 0..600 {
            if step == 300 {
                line.clock_offset_ppm = -3000.0;
                wire.change(&line, None).unwrap();
            }
            for station in 0..2 {
                wire.hear(station, &mut block);
                if station == speaker {
                    wire.say(station, &tone[spoken..][..block.len()]);
                    spoken += block.len();
                    continue;
                }
                let phase = cycles(wire.seconds() - 8.0 / RATE).fract();
                let end = mean_square(&block[block.len() - 16..]);
                if step > 5 && (phase % 0.5 - 0.25).abs() < 0.245 {
                    assert_eq!(end > 0.01, phase > 0.5, "step {step}, phase {phase}");
                    checked += 1;
                }
            }
        }
        assert!(checked > 550);
    }
}

#[test]
fn cyclic_noise_has_its_own_level_and_spectrum_in_each_window() {
    let line = line(
        "[[cyclic]]
        window = { phase_deg = 10, length_deg = 60 }
        level_db = 20
        over = 'background'
        points = [[30e3, 0], [90e3, -30]]
        [[cyclic]]
        window = { course = [0, 0, 0, 0, 0.5, 0.5, 0, 0, 0] }
        level_db = 0",
    );
    let samples = noise(&line, 200 * CYCLE);
    let level = |from_deg, to_deg, band| {
        let parts = between(&samples, from_deg, to_deg);
        db(parts.iter().map(|part| band_power(part, band)).sum::<f64>() / parts.len() as f64)
    };
    let background_db = SIGNAL_DB - 30.0;
    assert_near(level(130, 178, BAND), background_db, 0.15);
    // These stretches have bins of 375 Hz, and the spectrum is steep at the edge of the band.
    let whole_bins = (35_300.0, 91_600.0);
    assert_near(level(196, 244, whole_bins), background_db + db(101.0), 0.3);
    assert_near(level(81, 99, BAND), background_db + db(251.0), 0.3);
    let stated = line.noise_density_at(&conditions(), &[45e3, 66e3], 40.0);
    assert_near(db(stated[0] / stated[1]), 10.4, 0.2);
    assert_near(level(16, 64, (43.2e3, 47.2e3)), db(stated[0] * 4e3), 0.5);
    assert_near(level(16, 64, (64.2e3, 68.2e3)), db(stated[1] * 4e3), 0.5);
}

#[test]
fn capacity_is_the_mean_over_the_cycle() {
    let line = line(
        "snr_db = 20
        switched = [{ gain_db = -10, window = { phase_deg = 0, length_deg = 45 } }]
        cyclic = [{ level_db = -10, window = { per_cycle = 6, phase_deg = 45, length_deg = 15 } }]",
    );
    // In each half cycle: 45 degrees loaded, 45 degrees noisy, and 90 degrees neither.
    let bits = 11f64.log2() / 4.0 + (1.0 + 100.0 / 11f64).log2() / 4.0 + 101f64.log2() / 2.0;
    let got = line.capacity_bps(&conditions()) / (BAND.1 - BAND.0);
    assert_near(got, bits, 0.002);
}

#[test]
fn a_sweeping_tone_keeps_its_power_and_follows_its_path() {
    type Path = fn(f64) -> f64;
    let paths: [(&str, Path); 4] = [
        ("swing_hz = 2000", |x| 2e3 * ((TAU * x / 2.0).sin() - 0.5)),
        ("swing_hz = -900, shape = 'sine'", |x| {
            450.0 * (TAU * x).cos()
        }),
        (
            "swing_hz = 900, shape = 'sawtooth', per_second = 100",
            |x| 900.0 * (x - 0.5),
        ),
        ("course_hz = [0, 800]", |x| 1600.0 * x.min(1.0 - x)),
    ];
    for (keys, path) in paths {
        let line = clean(&format!("sweep = [{{ hz = 50e3, level_db = -6, {keys} }}]"));
        let samples = noise(&line, 10 * CYCLE);
        assert_near(db(mean_square(&samples)), -21.0, 0.01);
        for share in [0.1, 0.3, 0.45, 0.8] {
            // For a tone, x[n-1] + x[n+1] = 2 cos(ω) x[n].
            let near = &samples[(CYCLE as f64 * (3.0 + share / 2.0)) as usize - 10..][..21];
            let terms = near
                .windows(3)
                .map(|x| (x[1] * (x[0] + x[2]), 2.0 * x[1] * x[1]));
            let (above, below) = terms.fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
            let hz = f64::from(above / below).acos() / TAU * RATE;
            assert_near(hz, 50e3 + path(share), 8.0);
        }
    }
}

#[test]
fn impulses_and_hum_keep_in_step_with_a_wandering_mains() {
    let mains = "mains_wander_hz = 3\nmains_wander_s = 1\nclock_offset_ppm = 1000";
    let cycles = |n: usize| {
        let t = n as f64 / RATE / 1.001;
        50.0 * t + 3.0 / TAU * (1.0 - (TAU * t).cos())
    };
    let click = "click = [{ per_cycle = 2, phase_deg = 90, level_db = 0, spread_db = 0 }]";
    let samples = noise(&clean(&format!("{mains}\n{click}")), 50 * CYCLE);
    let peaks: Vec<usize> = (0..samples.len())
        .filter(|&n| samples[n].abs() > 0.12)
        .collect();
    assert!(peaks.len() >= 99);
    for n in peaks {
        assert_near(cycles(n) % 0.5, 0.25, 1.0 / CYCLE as f64);
    }
    let hum = noise(&clean(&format!("{mains}\nhum_db = 0")), 50 * CYCLE);
    let peak = 2f64.sqrt() * amplitude(-15.0);
    for (n, &sample) in hum.iter().enumerate() {
        assert_near(f64::from(sample) / peak, (TAU * cycles(n)).sin(), 0.09);
    }
}
