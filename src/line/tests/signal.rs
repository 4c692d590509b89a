use proptest::prelude::*;

use super::*;

const PROBES_HZ: [f64; 4] = [35_937.5, 51_000.0, 72_345.0, 90_625.0];

fn measured_gain(line: &Line, hz: f64) -> Complex64 {
    phasor(&through(line, &sine(hz, 16_384)), hz) / 0.25
}

/// How far the output is from `expected(sample number)`, in dB, away from both ends.
fn error_db(output: &[f32], expected: impl Fn(f64) -> f64) -> f64 {
    let errors: Vec<f32> = (4_000..output.len() - 1_000)
        .map(|n| output[n] - expected(n as f64) as f32)
        .collect();
    db(mean_square(&errors) / (0.25 * 0.25 / 2.0))
}

#[test]
fn echoes_and_cables_have_the_response_of_their_formulas() {
    let echoes = |hz: f64| 1.0 - 0.5 * Complex64::cis(-TAU * hz * 13.7e-6);
    let cable = |hz: f64| {
        let path =
            |g: f64, d: f64| g * (-2e-8 * hz * d).exp() * Complex64::cis(-TAU * hz * d / 1.5e8);
        path(0.6, 200.0) + path(-0.3, 900.0)
    };
    let cases: [(&str, &dyn Fn(f64) -> Complex64); 2] = [
        (
            "echo = [{ delay_us = 0, gain = 1 }, { delay_us = 13.7, gain = -0.5 }]",
            &echoes,
        ),
        (
            "[zimmermann]\npaths = [[0.6, 200], [-0.3, 900]]\na0 = 0\na1 = 2e-8\nk = 1\nspeed_m_per_s = 1.5e8",
            &cable,
        ),
    ];
    for (text, formula) in cases {
        let line = clean(text);
        let rms = conditions().band_mean(|hz| formula(hz).norm_sqr()).sqrt();
        for (hz, told) in PROBES_HZ
            .into_iter()
            .zip(line.response(&conditions(), &PROBES_HZ))
        {
            let told = Complex64::new(told.re.into(), told.im.into());
            assert_near(
                (measured_gain(&line, hz) - formula(hz) / rms).norm(),
                0.0,
                1e-3,
            );
            assert_near((told - formula(hz) / rms).norm(), 0.0, 1e-3);
        }
    }
}

#[test]
fn a_table_gets_the_phase_of_the_circuit_that_has_its_gain() {
    // A pole at 10 kHz and a zero at 30 kHz: level at both ends, so the table holds all of it.
    let circuit = |hz: f64| Complex64::new(1.0, hz / 30e3) / Complex64::new(1.0, hz / 10e3);
    let mut line = clean("");
    let table = (0..200).map(|i| f64::from(i) * 1e3);
    line.response.points = table.map(|hz| [hz, db(circuit(hz).norm_sqr())]).collect();
    let rms = conditions().band_mean(|hz| circuit(hz).norm_sqr()).sqrt();
    for hz in PROBES_HZ {
        let ratio = measured_gain(&line, hz) / (circuit(hz) / rms);
        assert_near(ratio.norm(), 1.0, 1e-3);
        // A sampled filter has a fraction of a sample less delay than the circuit.
        assert_near(ratio.arg(), 0.0, 0.1);
    }
    line.response.linear_phase = true;
    assert_near(measured_gain(&line, 51_000.0).arg(), 0.0, 1e-3);
}

#[test]
fn clock_carrier_and_delay_are_exact_up_to_the_top_carrier() {
    for (ppm, shift_hz, delay_ms) in [
        (0.0, 0.0, 0.0),
        (200.0, 0.0, 3.21),
        (-9_000.0, -500.0, 0.01),
    ] {
        let line = clean(&format!(
            "clock_offset_ppm = {ppm}\ncarrier_offset_hz = {shift_hz}\ndelay_ms = {delay_ms}"
        ));
        for hz in PROBES_HZ {
            let output = through(&line, &sine(hz, 20_000));
            let clock = 1.0 + ppm * 1e-6;
            let sent_s = |n: f64| n / (RATE * clock) - delay_ms * 1e-3;
            let error = error_db(&output, |n| {
                0.25 * (TAU * (hz + shift_hz) * sent_s(n)).cos()
            });
            assert!(error < -66.0, "{ppm} ppm at {hz} Hz: {error} dB");
            assert_near(
                output.len() as f64,
                (20_000.0 + delay_ms * 1e-3 * RATE) * clock,
                0.5,
            );
        }
    }
}

#[test]
fn the_input_clips_and_nothing_unplayable_gets_through() {
    let mut input = sine(50e3, 4_000);
    input[100..104].copy_from_slice(&[f32::NAN, f32::INFINITY, f32::MIN, 1e30]);
    let output = through(&clean("clip_db = -20"), &input);
    assert!(output.iter().all(|x| x.abs() <= 0.1));
    assert!(output[2_000..].iter().filter(|x| x.abs() == 0.1).count() > 1_000);
}

#[test]
fn steps_cuts_and_dropouts_fall_on_their_samples() {
    let input = sine(50e3, 38_400);
    let stepped = "cut = [{ from_s = 0.03, to_s = 0.04, every_s = 0.05 }]\nstep = [{ from_s = 0.1, signal_db = -20 }]";
    let error = error_db(&through(&clean(stepped), &input), |n| {
        let cut = (5_760.0..7_680.0).contains(&(n % 9_600.0));
        let gain = if cut {
            0.0
        } else if n < 19_200.0 {
            1.0
        } else {
            0.1
        };
        gain * f64::from(input[n as usize])
    });
    assert!(error < -66.0, "{error}");

    let slipping =
        clean("dropout = [{ at_s = 0.05, samples = 2_000 }, { at_s = 0.1, samples = -7 }]");
    let expected = [
        &input[..9_600],
        &input[11_600..19_200],
        &[0.0; 7],
        &input[19_200..],
    ]
    .concat();
    let output = through(&slipping, &input);
    assert_eq!(output.len(), expected.len());
    assert!(error_db(&output, |n| expected[n as usize].into()) < -66.0);
}

#[test]
fn capacity_is_shannons() {
    let width = BAND.1 - BAND.0;
    assert_near(
        line("snr_db = 20").capacity_bps(&conditions()),
        width * 101f64.log2(),
        20.0,
    );
    // By Jensen's formula, an echo of 0.5 has a mean log gain of 0 and a mean power of 1.25.
    let echo = line(
        "snr_db = 60\necho = [{ delay_us = 0, gain = 1 }, { delay_us = 35.5556, gain = 0.5 }]",
    );
    assert_near(
        echo.capacity_bps(&conditions()),
        width * (1e6f64 / 1.25).log2(),
        20.0,
    );
}

#[test]
fn a_meter_finds_the_level_of_bursts_between_long_gaps() {
    let mut meter = BurstMeter::new(RATE);
    for _ in 0..5 {
        meter.push(&sine(50e3, 10_000));
        meter.push(&[1e-3; 50_000]);
    }
    assert_near(meter.level_db().unwrap(), db(0.25 * 0.25 / 2.0), 0.1);
    assert_eq!(BurstMeter::new(RATE).level_db(), None);
}

proptest! {
    #![proptest_config(crate::testing::seeded(24))]

    #[test]
    fn chunk_size_never_changes_a_result(
        name in prop::sample::select(Line::presets().collect::<Vec<_>>()),
        chunk in prop_oneof![1..20usize, 20..9_000usize],
    ) {
        let (line, input) = (Line::load(name).unwrap(), sine(60e3, 30_000));
        let (mut channel, mut output) = (Channel::new(&line, &conditions()).unwrap(), Vec::new());
        input.chunks(chunk).for_each(|part| channel.process(part, &mut output));
        channel.finish(&mut output);
        prop_assert!(output == through(&line, &input));
    }
}
