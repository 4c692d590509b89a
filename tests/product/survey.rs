//! `survey` on recordings that sox made, so that their contents owe nothing to our own code.

use serde_json::Value;

use crate::support::{Scratch, has_tools, json_lines, stdout};

fn survey(scratch: &Scratch, file: &str) -> Value {
    json_lines(&scratch.succeeds(&format!("survey --device file:{file} --json"))).remove(0)
}

#[test]
fn plain_noise_holds_nothing() {
    if !has_tools(&["sox"]) {
        return;
    }
    let scratch = Scratch::new();
    for (rate, noise) in [
        ("192k", "whitenoise"),
        ("44100", "pinknoise"),
        ("8k", "brownnoise"),
    ] {
        scratch.sox(&format!(
            "-r {rate} -n -b 16 noise.wav synth 3 {noise} vol 0.05"
        ));
        let found = survey(&scratch, "noise.wav");
        assert_eq!(found["tones"], Value::Array(Vec::new()), "{noise}");
        assert_eq!(found["impulses_per_second"], 0.0, "{noise}");
        assert_eq!(found["mains_hz"], Value::Null, "{noise}");
    }
}

#[test]
fn tones_and_bursts_on_either_mains_are_found() {
    if !has_tools(&["sox"]) {
        return;
    }
    let scratch = Scratch::new();
    let make =
        |name: &str, synth: &str| scratch.sox(&format!("-r 192k -n -b 24 {name} synth 3 {synth}"));
    make("floor.wav", "pinknoise vol 0.01");
    make("low.wav", "sine 41234 vol 0.1");
    make("high.wav", "sine 88765 vol 0.002");
    for (mains_hz, per_second) in [(50.0, 100.0), (60.0, 120.0), (60.0, 60.0)] {
        // Noise that a square wave lets through for 3% of each period.
        make(
            "bursts.wav",
            &format!("whitenoise synth 3 square amod {per_second} 0 0 3 vol 0.5"),
        );
        scratch.sox("-m floor.wav low.wav high.wav bursts.wav -b 16 line.wav");
        let found = survey(&scratch, "line.wav");
        let number = |value: &Value| value.as_f64().unwrap();
        let tones: Vec<f64> = found["tones"]
            .as_array()
            .unwrap()
            .iter()
            .map(|t| number(&t["hz"]))
            .collect();
        assert_eq!(tones.len(), 2, "{tones:?}");
        assert!((tones[0] - 41_234.0).abs() < 20.0 && (tones[1] - 88_765.0).abs() < 20.0);
        assert!((number(&found["impulses_per_second"]) / per_second - 1.0).abs() < 0.15);
        assert!((number(&found["mains_hz"]) - mains_hz).abs() < 0.5);
    }
}

#[test]
fn clipping_is_named_with_its_remedy() {
    if !has_tools(&["sox"]) {
        return;
    }
    let scratch = Scratch::new();
    scratch.sox("-r 192k -n -b 16 -D loud.wav synth 1 whitenoise vol 2");
    let text = stdout(&scratch.succeeds("survey loud.wav"));
    assert!(
        text.contains("The input clips") && text.contains("Lower the input gain"),
        "{text}"
    );
}

#[test]
fn a_report_is_self_contained_and_a_name_in_it_stays_text() {
    let scratch = Scratch::new();
    scratch.write(
        "<script>x.toml",
        "description = 'x'\n[[tone]]\nhz = 5e4\nlevel_db = 0",
    );
    scratch.succeeds("survey --device line:<script>x.toml --seconds 1 --report page.html");
    let page = String::from_utf8(scratch.read("page.html")).unwrap();
    assert!(page.contains("<h1>This line has 1 steady tone.</h1>") && page.contains("<svg"));
    assert!(page.contains("&lt;script&gt;x.toml") && !page.contains("<script"));
    assert!(!page.contains("src=") && !page.contains("href="));
}

#[test]
fn a_report_that_cannot_be_written_is_refused_before_listening() {
    let scratch = Scratch::new();
    let error = scratch.fails(
        "survey --device line:flat --seconds 0 --report no/page.html",
        1,
    );
    assert!(error.contains("cannot write no/page.html"), "{error}");
}

#[test]
fn equally_noisy_channels_are_not_spliced_together() {
    if !has_tools(&["sox"]) {
        return;
    }
    let scratch = Scratch::new();
    scratch.sox("-r 48000 -n noise.wav synth 16 whitenoise vol 0.01");
    scratch.sox("noise.wav left.wav trim 0 8 dcshift 0.2");
    scratch.sox("noise.wav right.wav trim 8 8 dcshift -0.2");
    scratch.sox("-M left.wav right.wav both.wav");
    let survey = json_lines(&scratch.succeeds("survey both.wav --json --profile sound-48k"));
    assert_eq!(survey[0]["impulses_per_second"], 0.0);
}

#[test]
fn clipping_is_found_in_complex_samples() {
    let scratch = Scratch::new();
    let noise = scratch.random_file("noise", 400_000);
    for (gain, clips) in [(1, false), (4, true)] {
        let loud = |&byte: &u8| (byte as i8 / 2).saturating_mul(gain) as u8;
        scratch.write("iq.cs8", noise.iter().map(loud).collect::<Vec<_>>());
        let survey = json_lines(&scratch.succeeds("survey iq.cs8 --rate 250k --json"));
        assert_eq!(
            survey[0]["level"]["clipped_share"].as_f64().unwrap() > 0.0,
            clips
        );
    }
}

#[test]
fn traffic_spells_and_harmonics_are_told_for_what_they_are() {
    let scratch = Scratch::new();
    let of_line = |text: &str| {
        scratch.write("line.toml", text);
        let command = "survey --device line:line.toml --profile sound-48k --seconds 6 --json";
        json_lines(&scratch.succeeds(command)).remove(0)
    };
    let near = |value: &Value, expected: f64, share: f64| {
        assert!(
            (value.as_f64().unwrap() / expected - 1.0).abs() < share,
            "{value} against {expected}"
        );
    };
    let found =
        of_line("neighbour = [{ level_db = -10, hz = [8e3, 14e3], frame_ms = 90, gap_ms = 210 }]");
    let traffic = &found["traffic"];
    near(&traffic["frame_ms"], 90.0, 0.06);
    near(&traffic["time_share"], 0.3, 0.06);
    near(&traffic["band_hz"][0], 8e3, 0.1);
    near(&traffic["band_hz"][1], 14e3, 0.1);
    assert!(found["findings"].to_string().contains("foreign-traffic"));

    let found = of_line(
        "hum_db = 0\ntone = [{ hz = 3050, level_db = -20, count = 6, spacing_hz = 700 }]
        burst = [{ per_cycle = 2, length_ms = 0.2, level_db = 0 }]\nspell = [{ from_s = 1, to_s = 3 }]",
    );
    near(&found["impulses"]["spells"]["per_second"], 100.0, 0.1);
    near(&found["impulses"]["spells"]["seconds"], 2.0, 0.15);
    let findings = found["findings"].to_string();
    assert!(findings.contains("mains-harmonics") && !findings.contains("steady-tones"));
    assert_eq!(found["traffic"], Value::Null);
}

#[test]
fn an_oscilloscopes_trace_is_surveyed_and_serves_as_noise() {
    let scratch = Scratch::new();
    let noise = scratch.random_file("noise", 60_000);
    let rows = noise.iter().enumerate().map(|(n, &byte)| {
        let t = n as f64 / 500e3;
        let volts = 0.2 * (std::f64::consts::TAU * 12_345.0 * t).sin() + f64::from(byte) / 2560.0;
        format!("{:.4},{volts:.4}\n", 1e3 * t)
    });
    scratch.write(
        "scope.csv",
        format!("Time (ms),CH1 (V)\n{}", rows.collect::<String>()),
    );
    let found = json_lines(&scratch.succeeds("survey scope.csv --json")).remove(0);
    assert!((found["tones"][0]["hz"].as_f64().unwrap() - 12_345.0).abs() < 5.0);
    scratch.write("line.toml", "background.recording = 'scope.csv'");
    let command = "survey --device line:line.toml --profile sound-48k --seconds 1 --json";
    let replayed = json_lines(&scratch.succeeds(command)).remove(0);
    assert!((replayed["tones"][0]["hz"].as_f64().unwrap() - 12_345.0).abs() < 10.0);
}
