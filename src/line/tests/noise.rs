use super::*;

const COUNT: usize = 1 << 19;

fn kurtosis(samples: &[f32]) -> f64 {
    let squares: Vec<f32> = samples.iter().map(|x| x * x).collect();
    mean_square(&squares) / mean_square(samples).powi(2)
}

/// The first sample of each stretch above `threshold` that follows at least `gap` samples below.
fn onsets(samples: &[f32], threshold: f32, gap: usize) -> Vec<usize> {
    let loud: Vec<usize> = (0..samples.len())
        .filter(|&n| samples[n].abs() > threshold)
        .collect();
    let later = loud
        .windows(2)
        .filter(|pair| pair[1] - pair[0] > gap)
        .map(|pair| pair[1]);
    loud.first().copied().into_iter().chain(later).collect()
}

#[test]
fn the_background_is_gaussian_and_has_the_snr_and_the_slope_asked_for() {
    for (background, slope_db) in [
        ("", 0.0),
        ("[background]\npoints = [[30e3, 0], [95e3, -39]]", 24.0),
    ] {
        let line = line(&format!("snr_db = 17\n{background}"));
        let samples = noise(&line, COUNT);
        assert_near(db(band_power(&samples, BAND)), SIGNAL_DB - 17.0, 0.07);
        let (low, high) = (
            band_power(&samples, (39e3, 41e3)),
            band_power(&samples, (79e3, 81e3)),
        );
        assert_near(db(low / high), slope_db, 0.25);
        assert_near(
            db(low / 2e3),
            db(line.background_density(&conditions(), &[40e3])[0]),
            0.2,
        );
        assert_near(kurtosis(&samples), 3.0, 0.04);
    }
}

#[test]
fn a_spur_narrower_than_a_bin_keeps_its_power() {
    let line =
        line("[background]\npoints = [[1, 0], [59_995, 0], [60_000, 50], [60_005, 0], [96e3, 0]]");
    let area: f64 = (0..1_000)
        .map(|i| {
            power(curve::db_at(
                &line.background.points,
                59_995.0 + f64::from(i) / 100.0,
            )) / 100.0
        })
        .sum();
    let samples = noise(&line, COUNT);
    let over_floor = band_power(&samples, (59e3, 61e3)) / band_power(&samples, (69e3, 71e3));
    assert_near(db(over_floor), db(1.0 + area / 2e3), 1.0);
}

#[test]
fn class_a_has_middletons_power_and_kurtosis() {
    let background = mean_square(&noise(&Line::default(), COUNT));
    for (index, gamma) in [(0.05, 0.01), (1.5, 0.5)] {
        let samples = noise(
            &line(&format!("class_a = {{ index = {index}, gamma = {gamma} }}")),
            COUNT,
        );
        assert_near(
            db(mean_square(&samples) / background),
            db(1.0 + 1.0 / gamma),
            0.12,
        );
        let expected = 3.0 + 3.0 / (index * (1.0f64 + gamma).powi(2));
        assert_near(kurtosis(&samples) / expected, 1.0, 0.05);
    }
}

#[test]
fn ringing_has_the_rate_and_the_energy_of_its_formula() {
    let samples = noise(
        &clean("ringing = [{ per_second = 300, decay_us = 50, level_db = 6, hz = [60e3, 60e3] }]"),
        4 * COUNT,
    );
    let peak_squared = power(-15.0 + 6.0);
    // Each holds peak² τ / 4. Sampling from the peak on adds half a sample to τ / 2.
    let expected = 300.0 * peak_squared * (50e-6 / 2.0 + 0.5 / RATE) / 2.0;
    assert_near(mean_square(&samples) / expected, 1.0, 0.06);
    assert!(band_power(&samples, (50e3, 70e3)) > 0.75 * mean_square(&samples));
}

#[test]
fn bursts_follow_the_mains() {
    for mains_hz in [50.0, 60.0] {
        let text = format!(
            "mains_hz = {mains_hz}\nburst = [{{ per_cycle = 2, phase_deg = 90, length_ms = 1, level_db = -10 }}]"
        );
        let samples = noise(&clean(&text), COUNT);
        let starts = onsets(&samples, 1e-6, 100);
        assert_near(
            starts.len() as f64,
            2.0 * mains_hz * COUNT as f64 / RATE,
            1.0,
        );
        for (k, &start) in starts.iter().enumerate() {
            assert_near(start as f64, (0.25 + k as f64 / 2.0) * RATE / mains_hz, 1.0);
        }
        assert_near(
            db(band_power(&samples, BAND)),
            -25.0 + db(2.0 * mains_hz * 1e-3),
            0.15,
        );
    }
}

#[test]
fn tones_combs_and_hum_have_their_levels_and_do_not_alias() {
    let text =
        "hum_db = 6\nmains_hz = 60\n[[tone]]\nhz = 41_234.5\ncount = 3\nlevel_db = -3\nfall_db = 4";
    let samples = noise(&line(text), COUNT);
    let level_db = |hz| db(phasor(&samples, hz).norm_sqr() / 2.0) - SIGNAL_DB;
    for (hz, expected) in [(41_234.5, -3.0), (82_469.0, -7.0), (60.0, 6.0)] {
        assert_near(level_db(hz), expected, 0.02);
    }
    assert!(level_db(RATE - 3.0 * 41_234.5) < -60.0);
}

#[test]
fn a_step_raises_the_background_for_its_time() {
    let samples = noise(
        &line("step = [{ from_s = 0.5, to_s = 1, noise_db = 12 }]"),
        288_000,
    );
    let [before, during, after] =
        [0, 1, 2].map(|i| db(mean_square(&samples[i * 96_000..][..96_000])));
    assert_near(during - before, 12.0, 0.1);
    assert_near(after - before, 0.0, 0.1);
}

#[test]
fn a_recording_is_scaled_by_its_quiet_stretches_and_keeps_its_beat() {
    let dimmer = line(
        "snr_db = 3\nburst = [{ per_cycle = 2, phase_deg = 90, length_ms = 1, level_db = 40 }]",
    );
    let mut line = line("snr_db = 25");
    line.background.recorded = Recording::new(noise(&dimmer, 70_000), RATE, &conditions()).ok();
    let samples = noise(&line, COUNT);
    let quiet: Vec<f32> = samples
        .chunks_exact(1_920)
        .flat_map(|half_cycle| &half_cycle[..900])
        .copied()
        .collect();
    assert_near(db(band_power(&quiet, BAND)), SIGNAL_DB - 25.0, 0.25);
    assert!(
        onsets(&samples, 0.02, 500)
            .iter()
            .all(|start| (960..970).contains(&(start % 1_920)))
    );
    assert_near(
        line.capacity_bps(&conditions()) / (BAND.1 - BAND.0),
        317.2f64.log2(),
        0.05,
    );
}

#[test]
fn a_recording_that_cannot_serve_is_refused() {
    let refusal = |samples, rate_hz| Recording::new(samples, rate_hz, &conditions()).unwrap_err();
    assert_eq!(refusal(vec![0.5; 70_000], RATE), UnusableNoise::Silent);
    assert_eq!(refusal(sine(1e3, 19_000), RATE), UnusableNoise::TooShort);
    assert!(matches!(
        refusal(sine(1e3, 19_000), 48e3),
        UnusableNoise::Rate { .. }
    ));
}

#[test]
fn the_seed_decides_the_noise() {
    let line = Line::load("workshop").unwrap();
    let mut other = vec![0.0; 5_000];
    Noise::new(
        &line,
        &Conditions {
            seed: 2,
            ..conditions()
        },
    )
    .unwrap()
    .add_to(&mut other);
    assert_eq!(noise(&line, 5_000), noise(&line, 5_000));
    assert_ne!(noise(&line, 5_000), other);
}
