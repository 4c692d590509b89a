//! `perf` against `perf --listen`, as two processes.

use serde_json::Value;

use crate::patch;
use crate::support::{Scratch, exited, json_lines, stderr};

#[test]
fn both_directions_are_logged_and_the_line_goes_home() {
    let scratch = Scratch::new();
    let commands = [
        "perf --both --seconds 2 --json --save-line line.toml --report page.html --archive all.tar.gz",
        "perf --listen --once",
    ];
    let [caller, listener] = patch::join(&scratch, commands, |_, _| {}).map(|end| exited(end, 0));
    assert_eq!(stderr(&listener).matches("This line carries").count(), 2);

    // Standard output carries the samples, so the results are on standard error.
    let log = stderr(&caller);
    let records = log
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let (summaries, intervals): (Vec<_>, Vec<_>) = records.partition(|r| r["event"] == "summary");
    assert!(intervals.len() >= 4, "{log}");
    assert_eq!(
        [&summaries[0]["direction"], &summaries[1]["direction"]],
        ["forward", "reverse"]
    );
    let fields = "goodput_bps phy_rate_bps round_trip_ms block_error_rate snr_db overruns \
                  block_error_rate_after_repeats clock_offset_ppm share_of_capacity";
    for field in fields.split_whitespace() {
        assert!(
            summaries.iter().all(|summary| summary[field].is_number()),
            "{field}"
        );
    }

    let replay = json_lines(&scratch.succeeds("loopback --line line.toml --json")).remove(0);
    let goodput = |record: &Value| record["goodput_bps"].as_f64().unwrap();
    let share = goodput(&replay) / goodput(&summaries[0]);
    assert!((0.85..1.15).contains(&share), "{share}");
    let page = String::from_utf8(scratch.read("page.html")).unwrap();
    assert!(page.contains("from the listener.</h1>") && page.contains("Noise spectrum"));
    assert!(page.contains("Where the capacity goes"));

    for summary in &summaries {
        let losses = summary["losses"].as_array().unwrap().iter();
        let lost: f64 = losses.map(|loss| loss["bps"].as_f64().unwrap()).sum();
        let capacity = summary["diagnosis"]["steady_capacity_bps"]
            .as_f64()
            .unwrap();
        assert!(((lost + goodput(summary)) / capacity - 1.0).abs() < 0.01);
    }
    let packed = scratch.read("all.tar.gz");
    let mut archive = tar::Archive::new(flate2::read::GzDecoder::new(packed.as_slice()));
    archive.unpack(scratch.path("")).unwrap();
    let file = |name: &str| scratch.read(&format!("polarline-measurement/{name}"));
    assert_eq!(file("line.toml"), scratch.read("line.toml"));
    assert!(
        !String::from_utf8(file("report.html"))
            .unwrap()
            .contains("--archive")
    );
    // Only the lead's own noise, 40 dB under a burst, and so nothing that either modem sent.
    let noise = json_lines(&scratch.succeeds("survey polarline-measurement/noise.wav --json"));
    assert!(noise[0]["level"]["peak_dbfs"].as_f64().unwrap() < -45.0);
}

#[test]
fn with_no_listener_it_fails_and_writes_nothing() {
    let scratch = Scratch::new();
    let error = scratch.fails("perf --device line:flat --timeout 1 --report page.html", 1);
    assert!(error.contains("no answer"), "{error}");
    assert!(!scratch.path("page.html").exists());
}

#[test]
fn a_listener_cannot_choose_the_test() {
    let error = Scratch::new().fails("perf --listen --reverse --device line:flat", 2);
    assert!(error.contains("--reverse"), "{error}");
}
