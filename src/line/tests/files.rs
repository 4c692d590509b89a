use super::*;

/// The rate and band of `cenelec-a`, `cenelec-b`, `fcc` and a 48 kHz sound card.
const USES: [(f64, (f64, f64)); 4] = [
    (RATE, BAND),
    (384e3, (97.7e3, 122.7e3)),
    (1.2e6, (152e3, 490e3)),
    (48e3, (3e3, 20e3)),
];

fn load(text: &str) -> Result<Line, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("noise.csv"),
        "kHz;dBm\n30;-70,5\n100;-90\n",
    )
    .unwrap();
    let path = folder.path().join("my.toml");
    std::fs::write(&path, text).unwrap();
    Line::load(path.to_str().unwrap()).map_err(|error| error.to_string())
}

#[test]
fn every_file_in_the_folder_is_a_preset_that_survives_saving() {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/configs/lines")).unwrap();
    assert_eq!(folder.count(), Line::presets().count());
    for name in Line::presets() {
        let line = Line::load(name).unwrap();
        let again = load(&line.to_toml().unwrap()).unwrap();
        assert_eq!(
            Line {
                name: name.into(),
                ..again
            },
            line
        );
    }
}

#[test]
fn every_preset_delivers_its_signal_level_in_every_band() {
    for name in Line::presets() {
        let line = Line::load(name).unwrap();
        for (rate_hz, band_hz) in USES {
            let conditions = Conditions::new(rate_hz, band_hz);
            line.check_for(&conditions).unwrap();
            let across: Vec<f64> = conditions.band_points().step_by(4).collect();
            let gains = line.response(&conditions, &across);
            let mean = gains
                .iter()
                .map(|gain| f64::from(gain.norm_sqr()))
                .sum::<f64>()
                / 256.0;
            // A room's gain is random from one frequency to the next.
            let tolerance = line.reverberation.map_or(0.1, |_| 0.4);
            assert_near(db(mean), -line.attenuation_db, tolerance);
            let mut heard = Vec::new();
            Wire::new(&line, &conditions, 2)
                .unwrap()
                .hear(0, &mut heard);
            assert!(mean_square(&heard) > 0.0, "{name} at {rate_hz}");
        }
    }
}

#[test]
fn a_preset_moves_with_the_band_and_a_plain_file_stays() {
    let (rate_hz, (low, high)) = USES[2];
    let fcc = Conditions::new(rate_hz, (low, high));
    let tones = Line::load("tones").unwrap().fitted(&fcc).tone;
    assert!(tones.iter().all(|tone| (low..high).contains(&tone.hz)));
    let plain = line("tone = [{ hz = 50e3, level_db = 0 }]");
    assert_eq!(plain.fitted(&fcc), plain);
}

#[test]
fn a_csv_is_found_beside_its_line_file() {
    let line = load("[background]\ncsv = \"noise.csv\"").unwrap();
    assert_eq!(line.background.points, [[30e3, -70.5], [100e3, -90.0]]);
}

#[test]
fn impossible_values_are_named_with_their_line() {
    for (text, words) in [
        (
            "\ndelay_ms = -1",
            "line 2: `delay_ms` is -1.0, and must be from 0 to 2000",
        ),
        (
            "[[tone]]\nhz = 1e3\nlevel_db = 0\n[[tone]]\nhz = 0\nlevel_db = 0",
            "line 5: `tone[1].hz`",
        ),
        (
            "[response]\npoints = [\n[2, 0],\n[1, 0]]",
            "line 4: `response.points[1]` must be at a higher",
        ),
        ("[response]\npoints = [[2, 0, 1]]", "line 2: `points`"),
        (
            "\n[[burst]]\nlength_ms = 1\nlevel_db = 0",
            "line 2: `burst[0].per_second` or else `per_cycle`",
        ),
        (
            "[[burst]]\nlength_ms = 900\nlevel_db = 0\nper_second = 1e6",
            "line 4: `burst[0].per_second` is so high",
        ),
        (
            "[[cut]]\nfrom_s = 2\nto_s = 1",
            "line 3: `cut[0].to_s` must be later",
        ),
        (
            "[[cut]]\nfrom_s = 2\nevery_s = 9",
            "line 3: `cut[0].every_s` needs a `to_s`",
        ),
        (
            "[background]\ncolumn = \"a\"",
            "line 2: `background.column` applies only with `csv`",
        ),
        (
            "burst = [{ length_ms = 1, level_db = 0, per_second = 1, phase_deg = 9 }]",
            "applies only with `per_cycle`",
        ),
        (
            "[[switched]]\ngain_db = -3\nwindow = { length_deg = 200 }",
            "line 3: `switched[0].window.length_deg` is 200.0, and must be from 0 to 180",
        ),
        (
            "[[cyclic]]\nlevel_db = 0\nwindow = { phase_deg = 20 }",
            "line 3: `cyclic[0].window.length_deg` or else `course` must be given",
        ),
        (
            "[sway]\ndelay_us = 9000\nperiod_s = 1",
            "line 2: `sway.delay_us` is 9000.0, and must be from 0 to 1591",
        ),
        ("echo = [[0, 1]]", "expected a table of keys, found a list"),
        (&format!("{} = [1]", "k".repeat(65)), "none is that long"),
        ("[background]\ncsv = \"none.csv\"", "cannot read"),
        (
            "[background]\nrecording = \"noise.wav\"",
            "line 2: `background.recording` cannot be used",
        ),
    ] {
        let error = load(text).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn a_line_that_cannot_be_simulated_in_this_band_is_refused() {
    for (text, words) in [
        (
            "[background]\npoints = [[30, 0], [100, -9]]",
            "check the unit",
        ),
        (
            "[background]\npoints = [[20e3, 0], [24e3, -100], [100e3, -100]]",
            "`background` is 93 dB stronger outside the band",
        ),
        (
            "[response]\npoints = [[10e3, 0], [25e3, -80], [100e3, -80]]",
            "`response` leaves nothing in the band",
        ),
        (
            "echo = [{ delay_us = 0, gain = 1 }, { delay_us = 0, gain = -1 }]",
            "`echo` leaves nothing in the band",
        ),
        (
            "zimmermann = { paths = [[1, 200]], a0 = 0, a1 = 7.8e-6, k = 1, speed_m_per_s = 2e8 }",
            "`zimmermann` leaves nothing in the band",
        ),
        (
            "written_for_hz = [1e8, 1e9]\nringing = [{ per_second = 300, decay_us = 1e4, level_db = 0 }]",
            "once `written_for_hz` has stretched it",
        ),
    ] {
        let line = load(text).unwrap();
        for error in [
            Channel::new(&line, &conditions()).err(),
            Wire::new(&line, &conditions(), 2).err(),
            Noise::new(&line, &conditions()).err(),
        ] {
            assert!(error.unwrap().to_string().contains(words), "{text}");
        }
    }
}
