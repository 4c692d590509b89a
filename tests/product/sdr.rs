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
        (" --centre 60k", "beside its centre"),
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
