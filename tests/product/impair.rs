//! `impair`, on recordings that sox makes and measures.

use std::fs::File;

use crate::support::{Scratch, exited, has_tools, json_lines, stderr};

/// The RMS level in dB that sox finds in `file` after `effects`.
fn rms_db(scratch: &Scratch, file: &str, effects: &str) -> f64 {
    let stats = stderr(&scratch.sox(&format!("{file} -n {effects} stats")));
    let row = stats.lines().find(|row| row.starts_with("RMS lev dB"));
    row.and_then(|row| row.split_whitespace().last()?.parse().ok())
        .unwrap()
}

/// A tone at -23 dB for 0.5 s, then as long a silence.
fn burst() -> Option<Scratch> {
    let scratch = has_tools(&["sox"]).then(Scratch::new)?;
    scratch.sox("-R -r 192000 -n -b 24 in.wav synth 0.5 sine 60000 gain -20 pad 0 0.5");
    Some(scratch)
}

#[test]
fn the_snr_is_set_against_the_bursts_of_the_input() {
    let Some(scratch) = burst() else { return };
    let summary =
        json_lines(&scratch.succeeds("impair in.wav out.wav --line flat --snr 25 --json"));
    assert!((summary[0]["level_db"].as_f64().unwrap() + 23.0).abs() < 0.1);
    let signal_db = rms_db(&scratch, "out.wav", "trim 0 0.5");
    let noise_db = rms_db(&scratch, "out.wav", "trim 0.51 sinc -t 500 35156-91406");
    assert!((signal_db + 43.0).abs() < 0.1, "{signal_db}");
    assert!((signal_db - noise_db - 25.0).abs() < 0.15, "{noise_db}");
}

#[test]
fn a_pipe_gives_what_a_file_gives_and_the_seed_changes_it() {
    let Some(scratch) = burst() else { return };
    scratch.succeeds("impair in.wav file.f32");
    scratch.succeeds("impair in.wav other.f32 --seed 2");
    let input = File::open(scratch.path("in.wav")).unwrap();
    let piped = exited(
        scratch
            .polarline("impair - -")
            .stdin(input)
            .output()
            .unwrap(),
        0,
    );
    assert!(piped.stdout.ends_with(&scratch.read("file.f32")));
    assert!(scratch.read("file.f32") != scratch.read("other.f32"));
}

#[test]
fn a_line_takes_its_noise_from_a_recording_at_another_rate() {
    let Some(scratch) = burst() else { return };
    std::fs::create_dir(scratch.path("site")).unwrap();
    scratch.sox(
        "-R -r 250000 -n -b 16 site/noise.flac synth 0.4 whitenoise gain -20 sinc 70000-85000",
    );
    scratch.write(
        "site/line.toml",
        "snr_db = 10\n[background]\nrecording = \"noise.flac\"\n",
    );
    scratch.succeeds("impair in.wav out.wav --line site/line.toml");
    let noise_db = rms_db(&scratch, "out.wav", "trim 0.51 sinc 65000-90000");
    assert!((noise_db + 53.0).abs() < 0.5, "{noise_db}");
}

#[test]
fn bad_input_is_named_and_leaves_no_output() {
    let Some(scratch) = burst() else { return };
    scratch.sox("-D -r 192000 -n -b 16 silent.wav trim 0 0.1");
    scratch.write("typo.toml", "snr_db = 10\ndely_ms = 3\n");
    for (arguments, status, words) in [
        (
            "in.wav out.wav --line typo.toml",
            1,
            "line 2: unknown key `dely_ms`",
        ),
        ("in.wav out.wav --line dimer", 1, "did you mean `dimmer`?"),
        ("in.wav out.wav --snr nan", 2, "give a number"),
        ("in.wav out.wav --profile fcc", 1, "too low"),
        ("silent.wav out.wav", 1, "give --level"),
    ] {
        let message = scratch.fails(&format!("impair {arguments}"), status);
        assert!(message.contains(words), "{message}");
        assert!(!scratch.path("out.wav").exists());
    }
}
