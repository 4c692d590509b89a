//! SDRs, in real time, through libSoapySDR and the test driver in `tests/soapy`.

use std::process::Command;
use std::sync::LazyLock;

use crate::mocks;
use crate::support::{Running, Scratch, exited, json_lines, stderr};

const RADIO: &str = "--device soapy:driver=testwire,wire=wire";

/// The compiled driver, unless there is no compiler.
static DRIVER: LazyLock<Option<String>> =
    LazyLock::new(|| mocks::build("soapy/driver.cpp", &["-lSoapySDR", "-lasound"]));

fn start(mut command: Command) -> Running {
    Running::start(command.env("SOAPY_SDR_PLUGIN_PATH", DRIVER.as_ref().unwrap()))
}

fn bench() -> Option<Scratch> {
    DRIVER.is_some().then(Scratch::new)
}

#[test]
fn a_file_crosses_between_radios_that_misbehave() {
    let Some(scratch) = bench() else { return };
    let sent = scratch.random_file("file", 100_000);
    let receiver = start(scratch.polarline(&format!(
        "receive --once --dir inbox {RADIO},station=1,faults=1,dc=0.2,offset=500 --rx-gain -3"
    )));
    let sender = start(scratch.polarline(&format!(
        "send file {RADIO},faults=1,dc=0.2 --centre 130k --tx-antenna line"
    )));
    let log = stderr(&exited(sender.wait(), 0));
    exited(receiver.wait(), 0);
    assert!(scratch.read("inbox/file") == sent);
    for counted in ["overrun", "underrun", "timeouts", "short writes"] {
        assert!(log.contains(counted), "{counted}: {log}");
    }
}

#[cfg(feature = "audio")]
#[test]
fn a_radio_and_a_sound_card_are_two_ends_of_one_link() {
    let (Some(_), Some(cable)) = (&*DRIVER, crate::cable::Cable::lay(250_000, 1)) else {
        return;
    };
    let sent = cable.scratch.random_file("file", 30_000);
    let receiver = cable.start("receive --once --dir inbox --device audio:wire --rate 250000");
    let sender = start(cable.polarline("send file --device soapy:driver=testwire,cable=wire"));
    exited(sender.wait(), 0);
    exited(receiver.wait(), 0);
    assert!(cable.scratch.read("inbox/file") == sent);
}

#[cfg(feature = "audio")]
#[test]
fn a_receive_only_radio_sends_through_a_sound_card() {
    let (Some(_), Some(cable)) = (&*DRIVER, crate::cable::Cable::lay(250_000, 1)) else {
        return;
    };
    let calibrate = cable.polarline(
        "calibrate --json --device soapy:driver=testwire,cable=wire,transmit=0 \
         --output-device audio:wire --rate 250000",
    );
    let found = &json_lines(&exited(start(calibrate).wait(), 0))[0];
    assert!(found["gain_db"].as_f64().unwrap().abs() < 0.5, "{found}");
}

#[test]
fn a_receive_only_radio_listens() {
    let Some(scratch) = bench() else { return };
    let survey = format!("survey --seconds 1 --json {RADIO},transmit=0 --record heard.sigmf");
    exited(start(scratch.polarline(&survey)).wait(), 0);
    assert!(scratch.read("heard.sigmf").len() > 4 * 190_000);
}

/// Sends a file between two radios, each named by `options` with its station for `{}`. Returns both logs.
#[track_caller]
fn transfer(scratch: &Scratch, options: &str) -> String {
    let sent = scratch.random_file("file", 20_000);
    let ends =
        [("receive --once --dir inbox", "1"), ("send file", "0")].map(|(command, station)| {
            let options = options.replace("{}", station);
            start(scratch.polarline(&format!("{command} -v {RADIO},station={station}{options}")))
        });
    let logs = ends.map(|end| stderr(&exited(end.wait(), 0)));
    assert!(scratch.read("inbox/file") == sent);
    logs.concat()
}

/// A short survey's log and its level.
#[track_caller]
fn listen(scratch: &Scratch, options: &str) -> (String, f64) {
    let survey = format!("survey -v -t 0.3 --json {RADIO}{options}");
    let output = exited(start(scratch.polarline(&survey)).wait(), 0);
    let level_db = json_lines(&output)[0]["background_dbfs"].as_f64().unwrap();
    (stderr(&output), level_db)
}

#[test]
fn a_hackrf_sends_each_burst_whole_and_its_idling_is_no_underrun() {
    let Some(scratch) = bench() else { return };
    // A HackRF cannot listen while it sends, so each end has two.
    let hackrf = "soapy:driver=testwire,wire=wire,model=hackrf,station={},serial=2";
    let log = transfer(
        &scratch,
        &format!(",model=hackrf --output-device {hackrf} --rate 1.25M"),
    );
    assert!(!log.contains("tail") && !log.contains("underrun"), "{log}");
}

#[test]
fn a_red_pitaya_carries_band_a_at_100_ks_and_plays_nothing_stale() {
    let Some(scratch) = bench() else { return };
    let log = transfer(&scratch, ",model=redpitaya,dc=0.2 --rate 100k");
    assert!(log.contains("Tx: 100000 samples a second"), "{log}");
    assert!(!log.contains("stale") && !log.contains("underrun"), "{log}");
}

#[test]
fn every_rate_that_is_offered_is_taken() {
    let Some(scratch) = bench() else { return };
    let survey = format!("survey {RADIO},model=usrp --rate 200k");
    let log = stderr(&exited(start(scratch.polarline(&survey)).wait(), 1));
    assert!(log.contains("[195312.5, 196078.43, 390625]"), "{log}");
    for (typed, rate) in [
        ("195312.5", "195312.5 "),
        ("195312", "195312.5 "),
        ("196078.43", "196078.431"),
    ] {
        let (log, _) = listen(&scratch, &format!(",model=usrp --rate {typed}"));
        assert!(log.contains(&format!("Rx: {rate}")), "{log}");
    }
}

#[test]
fn a_drivers_log_is_shown_and_a_rate_that_it_refuses_there_is_not_used() {
    let Some(scratch) = bench() else { return };
    let (log, _) = listen(&scratch, ",refuse=250000");
    assert!(
        log.contains("info: the radio's driver says: test wire is open"),
        "{log}"
    );
    assert_eq!(
        log.matches("warning: the radio's driver says: that rate")
            .count(),
        1
    );
    assert!(log.contains("Rx: 100000 samples"), "{log}");
}

#[test]
fn an_sdrplay_is_listed_its_filter_is_minded_and_more_gain_is_louder() {
    let Some(scratch) = bench() else { return };
    // Only the test driver is loaded, so this asks no other.
    let mut devices = scratch.polarline("devices --json");
    devices.env("TESTWIRE_SDRPLAY", "wire");
    let listed = json_lines(&exited(start(devices).wait(), 0));
    assert_eq!(listed[0]["device"], "soapy:driver=sdrplay");

    // At 1 MS/s the band would reach 345 kHz from the centre, and the filter only 300.
    let (log, _) = listen(&scratch, ",model=sdrplay --profile fcc");
    assert!(log.contains("Rx: 2000000 samples"), "{log}");
    let [low_db, high_db] =
        [15, 35].map(|db| listen(&scratch, &format!(",model=sdrplay --rx-gain {db}")).1);
    assert!((high_db - low_db - 20.0).abs() < 1.0, "{low_db} {high_db}");
}

#[test]
fn a_drivers_setting_brings_an_rtl_sdr_down_to_the_band() {
    let Some(scratch) = bench() else { return };
    let survey = scratch.polarline(&format!("survey {RADIO},model=rtlsdr"));
    assert!(stderr(&exited(start(survey).wait(), 1)).contains("--setting"));
    let (log, _) = listen(
        &scratch,
        ",model=rtlsdr --setting direct_samp=2 --setting typo=1",
    );
    assert!(
        log.contains("setting typo") && !log.contains("setting direct_samp"),
        "{log}"
    );
    assert!(
        scratch
            .fails(&format!("survey {RADIO} --setting on"), 2)
            .contains("a key and a value")
    );
}

#[test]
fn a_radio_that_is_unplugged_is_named() {
    let Some(scratch) = bench() else { return };
    let receiver = start(scratch.polarline(&format!("receive -v {RADIO},unplug=gone")));
    receiver.wait_for_log("running on");
    scratch.write("gone", "");
    assert!(stderr(&exited(receiver.wait(), 1)).contains("has vanished"));
}

#[test]
fn what_a_radio_cannot_do_is_refused_with_what_it_can() {
    let Some(scratch) = bench() else { return };
    for (options, cause) in [
        (" --rate 400000", "[50000, 100000, 250000, 1250000]"),
        (" --tx-gain 30", "-20 to 20 dB"),
        (" --rx-antenna RX2", "LINE"),
        (" --input-channel 2", "no channel 2"),
        (" --centre 2M", "holds 35 to 91 kHz"),
        (",transmit=0", "only receives"),
        (",unplug=.", "missing or busy"),
    ] {
        let output = start(scratch.polarline(&format!("calibrate {RADIO}{options}"))).wait();
        let log = stderr(&exited(output, 1));
        assert!(log.contains(cause), "{options}: {log}");
    }
}

#[test]
fn devices_says_which_profiles_a_radio_carries() {
    let Some(scratch) = bench() else { return };
    let output = start(scratch.polarline(&format!("devices --json {RADIO}"))).wait();
    let profiles = json_lines(&exited(output, 0))[0]["profiles"].to_string();
    assert!(
        profiles.contains("cenelec-a") && profiles.contains("fcc"),
        "{profiles}"
    );
}
