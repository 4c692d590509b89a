//! `encode` and `decode`, with sox or a simulated line in between.

use crate::support::{Scratch, has_tools, json_lines};

#[test]
fn a_file_survives_resampling_a_fast_clock_a_low_level_and_inversion() {
    if !has_tools(&["sox"]) {
        return;
    }
    let scratch = Scratch::new();
    let file = scratch.random_file("in", 60_000);
    for mode in ["", "--modulation 1024qam --code-rate 3/4"] {
        scratch.succeeds(&format!("encode in sent.wav {mode}"));
        scratch.sox("sent.wav -b 24 heard.wav vol -0.0316 speed 1.0001 rate -v 384000 pad 0.7 0.4");
        let summary = json_lines(&scratch.succeeds("decode heard.wav out --json")).remove(0);
        assert_eq!(scratch.read("out"), file);
        assert!(
            (summary["clock_offset_ppm"].as_f64().unwrap() - 100.0).abs() < 2.0,
            "{summary}"
        );
    }
}

#[test]
fn the_papers_setting_and_each_scheme_cross_a_household_line() {
    let scratch = Scratch::new();
    let file = scratch.random_file("in", 2_000);
    let paper = "--modulation 16qam --code-length 512 --code-rate 5/8 --symbols short";
    for mode in [
        paper,
        "--scheme b",
        "--scheme b1",
        "--scheme b2",
        "--scheme c",
        "--loading btc --line household",
    ] {
        scratch.succeeds(&format!("encode in sent.wav {mode}"));
        scratch.succeeds("impair sent.wav heard.wav --line household --seed 5");
        scratch.succeeds("decode heard.wav out --list 8");
        assert_eq!(scratch.read("out"), file, "{mode}");
    }
}

#[test]
fn a_failed_decode_names_its_cause_and_leaves_the_old_file() {
    let scratch = Scratch::new();
    scratch.random_file("in", 20_000);
    scratch.write("out", "precious");
    scratch.succeeds("encode in sent.wav --modulation 256qam");
    scratch.succeeds("impair sent.wav heard.wav --line flat --snr 8");
    assert!(
        scratch
            .fails("decode heard.wav out", 1)
            .contains("lower --modulation")
    );
    assert!(
        scratch
            .fails("decode sent.wav out --profile sound-48k", 1)
            .contains("--profile")
    );
    assert!(
        scratch
            .fails("decode sent.wav sent.wav", 2)
            .contains("both the input and the output")
    );
    assert!(
        scratch
            .fails("encode missing sent.wav", 1)
            .contains("cannot read missing")
    );
    assert!(
        scratch
            .fails("encode in x.wav --rate 48k", 2)
            .contains("sound-48k")
    );
    assert_eq!(scratch.read("out"), b"precious");
}
