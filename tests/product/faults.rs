//! What sound cards do to a signal, put on a lead between two modems: each is survived, or
//! `calibrate` names it and its remedy works.

use serde_json::Value;

use crate::patch::{self, LATENCY, RATE_HZ, early_stop, gate};
use crate::support::{Scratch, exited, stderr};

/// Sends a file over the faulty lead, and returns the receiver's log.
#[track_caller]
fn survives(options: &str, fault: impl FnMut(usize, &mut Vec<f32>)) -> String {
    let scratch = Scratch::new();
    let sent = scratch.random_file("file", 100_000);
    let send = format!("send file {options}");
    let receive = format!("receive --once --dir inbox {options}");
    let [sender, receiver] = patch::join(&scratch, [&send, &receive], fault);
    exited(sender, 0);
    let log = stderr(&exited(receiver, 0));
    assert!(scratch.read("inbox/file") == sent);
    log
}

/// With the samples on standard output, the result is the last line of standard error.
#[track_caller]
fn calibration<const N: usize>(
    commands: [&str; N],
    fault: impl FnMut(usize, &mut Vec<f32>),
) -> Value {
    let outputs = patch::join(&Scratch::new(), commands, fault).map(|output| exited(output, 0));
    serde_json::from_str(stderr(&outputs[0]).lines().last().unwrap()).unwrap()
}

fn gain(factor: f32) -> impl FnMut(usize, &mut Vec<f32>) {
    move |_, samples| samples.iter_mut().for_each(|sample| *sample *= factor)
}

#[test]
fn clipping_is_survived_and_named() {
    assert!(survives("", gain(4.0)).contains("clipping"));
}

#[test]
fn gain_steps_are_survived() {
    let mut steps = 0;
    survives("", |sender, samples| {
        steps += 1;
        gain([1.0, 0.5, 0.7, 0.2][steps / 270 % 4])(sender, samples);
    });
}

#[test]
fn samples_dropped_and_inserted_in_mid_frame_are_survived() {
    let mut steps = [0; 2];
    survives("", |sender, samples| {
        steps[sender] += 1;
        match steps[sender] % 600 {
            100 => drop(samples.splice(500..500, [0.0; 333])),
            250 => drop(samples.drain(500..501)),
            400 => drop(samples.drain(300..632)),
            _ => {}
        }
    });
}

#[test]
fn a_card_at_another_rate_than_it_claims_is_named_and_nothing_else_is_blamed() {
    let scratch = Scratch::new();
    scratch.random_file("file", 1000);
    let commands = [
        "send file --profile sound-48k --rate 48000 --timeout 4",
        "send file --profile sound-48k --rate 44100 --timeout 4",
    ];
    let logs = patch::join(&scratch, commands, |_, _| ()).map(|output| stderr(&exited(output, 1)));
    for (log, rate) in logs.iter().zip(["44100 Hz", "48000 Hz"]) {
        assert!(log.contains(&format!("truly runs at {rate}")), "{log}");
        assert!(!log.contains("calibrate"), "{log}");
    }
}

#[test]
fn a_few_milliseconds_cut_from_each_burst_are_survived() {
    survives("", gate(2));
    survives("", early_stop(3));
}

#[test]
fn a_swallowed_start_is_found_and_a_lead_in_mends_it() {
    let found = calibration(["calibrate --only --json"], gate(35));
    assert_eq!(
        (&found["lead_in_ms"], &found["lead_out_ms"]),
        (&60.into(), &0.into())
    );
    survives("--lead-in 60", gate(35));
}

#[test]
fn a_swallowed_end_is_found_and_a_lead_out_mends_it() {
    let found = calibration(["calibrate --only --json"], early_stop(18));
    assert_eq!(
        (&found["lead_in_ms"], &found["lead_out_ms"]),
        (&0.into(), &20.into())
    );
    survives("--lead-out 20", early_stop(18));
}

#[test]
fn calibration_measures_a_known_lead_alone_and_against_a_peer() {
    let alone = calibration(["calibrate --json"], gain(0.1));
    let paired = calibration(["calibrate --peer --json", "calibrate --listen"], gain(0.1));
    for found in [alone, paired] {
        let figure = |name: &str| found[name].as_f64().unwrap();
        assert!(
            (figure("latency_ms") - (1000 * LATENCY) as f64 / RATE_HZ as f64).abs() < 1.0,
            "{found}"
        );
        assert!((figure("gain_db") + 20.0).abs() < 1.0, "{found}");
        // At -12 - 20 dB, over noise of -55.2 dB of which 56.25 kHz in 96 lies in the band.
        assert!((figure("snr_ceiling_db") - 25.5).abs() < 2.0, "{found}");
        assert_eq!(found["profile"], "cenelec-a");
        assert_eq!(
            found["usable_band_hz"],
            serde_json::json!([35_937.5, 90_625.0])
        );
    }
}

#[test]
fn calibration_backs_off_from_clipping() {
    let found = calibration(["calibrate --only --json"], gain(4.0));
    assert!(found["level_db"].as_f64().unwrap() <= -21.0, "{found}");
    assert!(found["findings"].to_string().contains("clips"), "{found}");
}
