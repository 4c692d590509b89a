//! Diagnoses of simulated lines, whose faults and their sizes are known.

use super::*;

const EIGHT: [Cause; 8] = [
    Cause::VaryingLine,
    Cause::CyclicNoise,
    Cause::WanderingTones,
    Cause::Distortion,
    Cause::LongEchoes,
    Cause::AutomaticGain,
    Cause::SlippedSamples,
    Cause::UnsteadyClock,
];

fn conditions(profile: &Profile) -> Conditions {
    Conditions::new(profile.default_rate_hz(), profile.band_hz())
}

/// The diagnosis of `line`, which must name `cause` and none of the other seven; and that one's size.
#[track_caller]
fn only(cause: Option<Cause>, profile: &str, line: &Line) -> (Diagnosis, f64) {
    let profile = Profile::load(profile).unwrap();
    let diagnosis = Diagnosis::of_line(line, &conditions(&profile), &profile)
        .unwrap()
        .unwrap();
    let named = || {
        diagnosis
            .findings
            .iter()
            .filter(|finding| EIGHT.contains(&finding.cause))
    };
    let causes: Vec<Cause> = named().map(|finding| finding.cause).collect();
    assert_eq!(
        causes,
        Vec::from_iter(cause),
        "{}: {:#?}",
        line.name,
        diagnosis.findings
    );
    let size = named().next().map_or(0.0, |finding| finding.size);
    diagnosis
        .line
        .as_ref()
        .unwrap()
        .check_for(&conditions(&profile))
        .unwrap();
    (diagnosis, size)
}

#[track_caller]
fn assert_near(got: f64, expected: f64, tolerance: f64) {
    assert!(
        (got - expected).abs() <= tolerance,
        "{got} against {expected}"
    );
}

fn line(text: &str) -> Line {
    Line::from_toml(text).unwrap()
}

#[test]
fn a_steady_line_has_no_fault_and_its_own_snr_and_capacity() {
    let house = Line::load("house").unwrap();
    let (diagnosis, _) = only(None, "cenelec-a", &house);
    assert_near(diagnosis.true_snr_db, house.snr_db, 0.5);
    let capacity_bps = house.capacity_bps(&conditions(&Profile::default()));
    assert_near(diagnosis.steady_capacity_bps / capacity_bps, 1.0, 0.02);
    assert_eq!(diagnosis.signal_borne_db, None);
    only(
        None,
        "sound-48k",
        &line("snr_db = 3\nclock_offset_ppm = 9000"),
    );
}

#[test]
fn a_load_that_follows_the_mains_has_the_variance_of_its_gain() {
    let load = "{ gain_db = -6.02, window = { per_cycle = 1, length_deg = 90, edge_deg = 10 } }";
    let line = line(&format!("mains_hz = 60.4\nswitched = [{load}]"));
    let (diagnosis, db) = only(Some(Cause::VaryingLine), "cenelec-a", &line);
    // The gain is a half for a quarter of the time: its mean is 7/8, and its variance 3/64.
    assert_near(db, to_db(3.0 / 49.0), 0.7);
    assert_near(diagnosis.true_snr_db, 30.0 + to_db(49.0 / 64.0), 0.5);
    let map = diagnosis.gain_map.unwrap();
    assert!(map.per_cycle == 1 && (map.mains_hz - 60.4).abs() < 0.03);
    assert_near(map.range().1 - map.range().0, 6.0, 0.6);
}

#[test]
fn cyclic_noise_and_sweeping_tones_are_told_apart() {
    let cyclic = "cyclic = [{ level_db = 12, over = 'background', window = { length_deg = 70 } }]";
    let (diagnosis, db) = only(Some(Cause::CyclicNoise), "sound-48k", &line(cyclic));
    assert_near(db, to_db(1.0 + from_db(12.0)), 1.0);
    assert_near(diagnosis.true_snr_db, 30.0, 0.7);
    let (diagnosis, hz) = only(
        Some(Cause::WanderingTones),
        "cenelec-a",
        &Line::load("supplies").unwrap(),
    );
    assert_near(hz, 2200.0 + 700.0, 600.0);
    assert_near(diagnosis.true_snr_db, 30.0, 0.7);
}

#[test]
fn saturation_is_found_under_the_noise_with_its_limit() {
    let line = line("snr_db = 15\namplifier.saturation_db = -9");
    let (diagnosis, _) = only(Some(Cause::Distortion), "sound-48k", &line);
    assert_near(
        diagnosis.line.unwrap().amplifier.unwrap().saturation_db,
        -9.0,
        0.8,
    );
}

#[test]
fn a_saved_line_does_not_count_the_amplifiers_compression_twice() {
    let line = line("snr_db = 25\nattenuation_db = 30\namplifier.saturation_db = -12");
    let (diagnosis, _) = only(Some(Cause::Distortion), "sound-48k", &line);
    // Rapp's amplifier, limited 3 dB over a Gaussian input, passes 2 dB less of it.
    assert_near(diagnosis.true_snr_db, 23.0, 0.5);
    let saved = diagnosis.line.unwrap();
    assert_near(saved.snr_db, 25.0, 0.5);
    assert_near(saved.attenuation_db, 30.0, 0.5);
}

#[test]
fn a_room_has_long_echoes_of_its_own_strength_and_decay() {
    let (diagnosis, db) = only(
        Some(Cause::LongEchoes),
        "sound-48k",
        &Line::load("room").unwrap(),
    );
    assert_near(db, to_db(1.0 / 11.0), 0.7);
    let room = diagnosis.line.unwrap().reverberation.unwrap();
    assert_near(room.decay_s, 0.4, 0.06);
    assert_near(room.direct_db, 10.0, 0.5);
}

#[test]
fn a_burst_at_the_end_of_the_probe_is_no_reverberation() {
    let struck = line("step = [{ from_s = 3.12, to_s = 3.2, noise_db = 38 }]");
    let (diagnosis, _) = only(None, "sound-48k", &struck);
    assert!(diagnosis.line.unwrap().reverberation.is_none());
}

#[test]
fn the_faults_of_an_input_are_named_with_their_sizes() {
    let (diagnosis, _) = only(
        Some(Cause::AutomaticGain),
        "sound-48k",
        &line("agc.release_ms = 150"),
    );
    assert_near(diagnosis.true_snr_db, 30.0, 1.5);
    assert_near(diagnosis.line.unwrap().agc.unwrap().release_ms, 150.0, 30.0);
    let slips = line("slip = [{ per_second = 4, samples = -1 }]");
    let (diagnosis, per_second) = only(Some(Cause::SlippedSamples), "sound-48k", &slips);
    assert_near(per_second, 4.0, 0.4);
    assert_eq!(diagnosis.line.unwrap().slip[0].samples, -1);
    let (_, ppm) = only(
        Some(Cause::UnsteadyClock),
        "sound-48k",
        &Line::load("wander").unwrap(),
    );
    assert_near(ppm, 25.0, 3.0);
}

#[test]
fn samples_without_a_probe_give_no_diagnosis() {
    let probe = Probe::new(&Profile::load("sound-48k").unwrap());
    let noise =
        (0..300_000u32).map(|n| (n.wrapping_mul(n).wrapping_mul(2_654_435_761) >> 8) as f32 * 1e-8);
    for samples in [
        Vec::new(),
        vec![f32::NAN; 999],
        vec![0.0; 300_000],
        noise.collect(),
    ] {
        let capture = Capture {
            samples,
            rate_hz: 48e3,
            silence_s: 1.0,
            clock_offset_ppm: 0.0,
            carrier_offset_hz: 0.0,
        };
        assert!(capture.diagnose(&probe).1.is_none());
    }
}

#[test]
fn the_probe_keeps_out_of_a_mask_and_has_its_level() {
    let band = include_str!("../../../configs/profiles/cenelec-a.toml");
    let masked = format!("{band}\n[[mask]]\nfrom_hz = 63e3\nto_hz = 74e3");
    let samples = Probe::new(&Profile::from_toml(&masked, "masked").unwrap()).samples(192e3);
    assert_near(
        mean(samples[..380_000].iter().map(|&x| f64::from(x * x))),
        1.0,
        0.02,
    );
    let (_, inside) = band_spectrum(&samples, 192e3, (64e3, 73e3), 0.0);
    assert!(to_db(mean_power(&inside) / inside.len() as f64) < -60.0);
}
