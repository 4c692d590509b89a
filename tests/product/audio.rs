//! Sound cards, in real time, through ALSA and a sound server on the virtual cable.

use crate::cable::{Cable, WIRE};
use crate::support::{Running, Scratch, exited, json_lines, stderr};

fn transfer(cable: &Cable, bytes: usize, sender: &str, receiver: &str) {
    let sent = cable.scratch.random_file("file", bytes);
    let receiver = cable.start(&format!("receive --once --dir inbox {receiver}"));
    exited(cable.start(&format!("send file {sender}")).wait(), 0);
    exited(receiver.wait(), 0);
    assert!(cable.scratch.read("inbox/file") == sent);
}

#[test]
fn a_file_crosses_a_shared_wire_and_its_recording_replays() {
    let Some(cable) = Cable::lay(192_000, 1) else {
        return;
    };
    transfer(&cable, 150_000, WIRE, &format!("{WIRE} --record heard.wav"));
    let scratch = &cable.scratch;
    scratch.succeeds("receive --once --dir replayed --device file:heard.wav");
    assert!(scratch.read("replayed/file") == scratch.read("file"));
}

#[test]
fn separate_devices_channels_and_formats_work() {
    let Some(cable) = Cable::lay(192_000, 2) else {
        return;
    };
    transfer(
        &cable,
        20_000,
        "--device audio:ba --input-channel 1 --output-device audio:ab --output-channel 2 --format s16",
        "--device audio:ab --input-channel 2 --output-device audio:ba --output-channel 1 --format s24 --buffer 60",
    );
}

#[cfg(target_pointer_width = "64")]
#[test]
fn a_file_crosses_by_the_way_that_macos_and_windows_take() {
    let Some(cable) = Cable::lay(192_000, 1) else {
        return;
    };
    transfer(
        &cable,
        20_000,
        "--device audio:cpal:wire",
        "--device audio:cpal:wire",
    );
}

#[test]
fn the_wrong_channel_is_named_as_all_zeros() {
    let Some(cable) = Cable::lay(192_000, 2) else {
        return;
    };
    let channels = "--output-channel 1 --input-channel 2 --format s32";
    let output = cable
        .start(&format!("send /dev/null --timeout 3 {WIRE} {channels}"))
        .wait();
    assert!(stderr(&exited(output, 1)).contains("all zeros"));
}

#[test]
fn silent_resampling_is_named_and_its_remedy_works() {
    let Some(cable) = Cable::lay(48_000, 1) else {
        return;
    };
    cable.scratch.write("file", "hello");
    let refused = cable.start(&format!("send file {WIRE}")).wait();
    let error = stderr(&exited(refused, 1));
    let command = format!("polarline send file {WIRE} --profile sound-48k\n");
    assert!(
        error.contains("resample") && error.ends_with(&command),
        "{error}"
    );

    // With no `pactl` to ask, it shows in the spectrum of the modem's own calls.
    let mut unaided = cable.polarline(&format!("send file {WIRE}"));
    Running::start(unaided.env("PATH", "")).wait_for_log("seems to resample from 48000 Hz");

    let calibration = cable.start(&format!("calibrate --json {WIRE}")).wait();
    assert_eq!(
        json_lines(&exited(calibration, 0))[0]["profile"],
        "sound-48k"
    );

    let remedy = format!("{WIRE} --profile sound-48k");
    transfer(&cable, 5_000, &remedy, &remedy);
}

#[test]
fn a_card_that_vanishes_is_reopened_or_else_named() {
    let Some(cable) = Cable::lay(192_000, 1) else {
        return;
    };
    let sent = cable.scratch.random_file("file", 5_000);
    let receiver = cable.start(&format!("receive --dir inbox -v {WIRE}"));
    receiver.wait_for_log("running on");
    // The receiver counts its checks, so it waits for as long as the server takes to come back.
    receiver.signal("STOP");
    cable.pull_out();
    cable.plug_in();
    receiver.signal("CONT");
    exited(cable.start(&format!("send file {WIRE}")).wait(), 0);
    assert!(cable.scratch.read("inbox/file") == sent);

    cable.pull_out();
    let log = stderr(&exited(receiver.wait(), 1));
    assert!(
        log.contains("1 reopen") && log.contains("has vanished"),
        "{log}"
    );
}

#[test]
fn a_card_that_cannot_be_used_is_named_in_one_line() {
    let Some(cable) = Cable::lay(192_000, 1) else {
        return;
    };
    for (options, status, cause) in [
        ("--device audio:usb", 1, "polarline devices"),
        ("--device audio:cable", 1, "alsa:wire, alsa:ab, alsa:ba"),
        ("--device audio", 1, "missing"),
        ("--device audio:wire --rate 48000", 2, "sound-48k"),
        ("--device audio:wire --profile fcc", 1, "too low"),
        ("--device audio:wire --input-channel 99", 1, "no 99"),
        ("--device audio:wire --rx-gain 3", 2, "does not apply"),
    ] {
        let log = stderr(&exited(
            cable.start(&format!("calibrate {options}")).wait(),
            status,
        ));
        assert!(
            log.contains(cause) && log.lines().count() == 1,
            "{options}: {log}"
        );
    }
}

#[test]
fn a_card_with_no_clock_is_refused() {
    let scratch = Scratch::new();
    scratch.write("asound.conf", "pcm.default { type null }");
    let mut receive = scratch.polarline("receive --device audio");
    let output =
        Running::start(receive.env("ALSA_CONFIG_PATH", scratch.path("asound.conf"))).wait();
    assert!(stderr(&exited(output, 1)).contains("no clock"));
}

#[test]
fn devices_says_which_profiles_a_card_carries() {
    let Some(cable) = Cable::lay(192_000, 1) else {
        return;
    };
    let listed = json_lines(&exited(cable.start("devices --json").wait(), 0));
    assert_eq!(listed.len(), 3);
    assert_eq!(listed[0]["device"], "audio:alsa:wire");
    // The server takes 384 kHz too, but runs the cable at 192.
    assert_eq!(listed[0]["output_rates_hz"], serde_json::json!([192e3]));
    assert!(listed[0]["resampling"].to_string().contains("sound server"));
    let profiles = serde_json::json!(["cenelec-a", "sound-48k"]);
    assert_eq!(listed[0]["profiles"], profiles);
}
