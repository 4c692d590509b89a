//! A USB sound card on a Linux with no sound server, through ALSA's own plugins and the card in
//! `tests/mocks`.

use std::process::{Command, Output};
use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::mocks;
use crate::support::{Running, Scratch, available, exited, has_tools, json_lines, stderr, stdout};

static PLUGIN: LazyLock<Option<String>> =
    LazyLock::new(|| mocks::build("mocks/card.c", &["-lasound"]));

/// Two computers, each with the same make of card, on one wire.
struct Bench {
    scratch: Scratch,
    card: &'static [(&'static str, &'static str)],
}

const FAST: (&str, &str) = ("CARD_RATES", "48000 96000 192000");

impl Bench {
    /// By default the card has 16 bits, at 44.1 and 48 kHz.
    fn new(card: &'static [(&'static str, &'static str)]) -> Option<Self> {
        let (plugin, scratch) = (PLUGIN.as_ref()?, Scratch::new());
        let names = include_str!("../mocks/card.conf");
        scratch.write(
            "asound.conf",
            format!("pcm_type.card.lib {plugin:?}\n{names}"),
        );
        Some(Self { scratch, card })
    }

    fn start_at(&self, station: &str, mut command: Command) -> Running {
        command.env("ALSA_CONFIG_PATH", self.scratch.path("asound.conf"));
        command.env("CARD_WIRE", self.scratch.path("wire"));
        Running::start(
            command
                .env("CARD_STATION", station)
                .envs(self.card.to_vec()),
        )
    }

    fn start(&self, arguments: &str) -> Running {
        self.start_at("0", self.scratch.polarline(arguments))
    }

    #[track_caller]
    fn run(&self, arguments: &str, status: i32) -> Output {
        exited(self.start(arguments).wait(), status)
    }

    #[track_caller]
    fn listed(&self, options: &str) -> Vec<Value> {
        json_lines(&self.run(&format!("devices --json {options}"), 0))
    }

    /// The log of a survey, which opens only the input.
    #[track_caller]
    fn opening(&self, options: &str) -> String {
        stderr(&self.run(&format!("survey -v -t 0.05 {options}"), 0))
    }

    /// Runs `sender` against a receiver with `options`, and returns the sender's log.
    #[track_caller]
    fn transfer(&self, sender: Command, options: &str) -> String {
        let sent = self.scratch.random_file("my file", 3000);
        let receiver = self.start(&format!("receive --once --dir inbox {options}"));
        let log = stderr(&exited(self.start_at("1", sender).wait(), 0));
        exited(receiver.wait(), 0);
        assert!(self.scratch.read("inbox/my file") == sent);
        log
    }

    fn sender(&self, options: &str) -> Command {
        let mut command = self.scratch.polarline(&format!("send {options}"));
        command.arg("my file");
        command
    }
}

#[test]
fn the_command_that_a_slow_card_is_refused_with_works_on_the_default_device() {
    let Some(bench) = Bench::new(&[]) else { return };
    bench.scratch.write("my file", "");
    let mut command = String::new();
    for options in [
        "--device audio:USB --rate 192k",
        "--device audio:plughw:1",
        "",
    ] {
        let log = stderr(&exited(
            bench.start_at("0", bench.sender(options)).wait(),
            1,
        ));
        assert!(log.contains("48000 Hz at most"), "{log}");
        assert_eq!(
            log.contains("ALSA would"),
            !options.contains("USB"),
            "{log}"
        );
        command = log.split_once("run: ").unwrap().1.trim().into();
        assert!(command.ends_with(" 'my file' --profile sound-48k") && !command.contains("--rate"));
    }
    let mut shell = bench.scratch.tool("sh", "-c");
    shell.arg(format!("exec {command}"));
    bench.transfer(shell, "--profile sound-48k");
}

#[test]
fn a_card_is_listed_once_with_its_true_rates() {
    let Some(bench) = Bench::new(&[]) else { return };
    let [card] = &bench.listed("")[..] else {
        panic!("{:?}", bench.listed(""));
    };
    assert_eq!(card["device"], "audio:alsa:hw:CARD=CODEC,DEV=0");
    assert_eq!(card["other_names"].as_array().unwrap().len(), 3);
    assert!(card["resampling"].is_null());
    for (name, rates_hz) in [
        ("USB", json!([44_100.0, 48_000.0])),
        ("plughw:1,0", json!([44_100.0, 48_000.0])),
        ("default", json!([48_000.0])),
        ("forced", json!([48_000.0])),
    ] {
        let card = &bench.listed(&format!("--device audio:{name}"))[0];
        assert_eq!(card["input_rates_hz"], rates_hz, "{card}");
        assert_eq!(card["output_rates_hz"], rates_hz, "{card}");
        assert_eq!(card["profiles"], json!(["sound-48k"]), "{card}");
        assert_eq!(card["input_channels"], 2, "{card}");
        assert_eq!(card["resampling"].is_null(), name == "USB", "{card}");
    }
    let text = stdout(&bench.run("devices", 0));
    assert!(text.contains("2 in, 2 out, at 44.1, 48 kHz"), "{text}");
}

#[test]
fn resampling_of_the_output_alone_is_named() {
    let Some(bench) = Bench::new(&[FAST]) else {
        return;
    };
    let text = stdout(&bench.run("devices --device audio:lopsided", 0));
    for words in [
        "output at 48 kHz",
        "ALSA resamples its output",
        "carries sound-48k\n",
    ] {
        assert!(text.contains(words), "{text}");
    }
    let log = stderr(&bench.run("receive --device audio:lopsided", 1));
    assert!(log.contains("its output runs at 48000 Hz at most"), "{log}");
    let insisting = bench.start("receive --device audio:lopsided --rate 192k");
    insisting.wait_for_log("ALSA resamples the output");
}

#[test]
fn linear_resampling_is_named_both_by_alsa_and_by_its_images() {
    let Some(bench) = Bench::new(&[]) else { return };
    let log = stderr(&bench.run("survey -t 2.1 --rate 192k", 0));
    assert!(log.contains("ALSA resamples the input"), "{log}");
    assert!(log.contains("resample crudely from 48000 Hz"), "{log}");
    assert!(!bench.opening("").contains("resampl"));
}

#[test]
fn a_part_of_a_name_finds_the_best_and_any_name_that_opens_is_taken() {
    let Some(bench) = Bench::new(&[FAST]) else {
        return;
    };
    for (name, opened) in [
        ("USB", "alsa:hw:CARD=CODEC,DEV=0 input: 192000 Hz"),
        ("hw:1,0", "alsa:hw:1,0 input: 192000 Hz"),
        ("alsa:hw:CARD=1", "alsa:hw:CARD=1 input: 192000 Hz"),
        ("plughw:1", "channel 1 of 2"),
        ("lopsided", "alsa:lopsided input"),
    ] {
        let log = bench.opening(&format!("--device audio:{name}"));
        assert!(log.contains(opened), "{log}");
    }
    let holder = bench.start("receive -v --device audio:USB");
    holder.wait_for_log("running on");
    assert!(stderr(&bench.run("survey --device audio:USB", 1)).contains("busy"));
}

#[test]
fn a_format_or_a_buffer_that_is_refused_gives_way_to_the_next() {
    let card = &[("CARD_FORMATS", "S16_LE S32_LE"), ("CARD_BROKEN", "S32_LE")];
    let Some(bench) = Bench::new(card) else {
        return;
    };
    assert!(bench.opening("--device audio:USB").contains("s16"));
    // The way that macOS and Windows take.
    if cfg!(target_pointer_width = "64") {
        let portable = "--profile sound-48k --device audio:cpal:";
        assert!(
            bench
                .opening(&format!("{portable}alsa:hw:CARD=CODEC,DEV=0"))
                .contains("s16")
        );
        assert!(bench.opening(portable).contains("buffer 21.3 ms"));
    }
}

#[test]
fn alsa_is_never_asked_for_the_time_stamp_that_overruns_on_32_bit_arm() {
    let Some(bench) = Bench::new(&[]) else { return };
    for (device, survives) in [
        ("audio", true),
        ("audio:cpal:", cfg!(target_pointer_width = "32")),
    ] {
        let survey = format!("survey -t 0.1 --profile sound-48k --device {device}");
        let mut survey = bench.scratch.polarline(&survey);
        survey.env("LD_PRELOAD", PLUGIN.as_ref().unwrap());
        let output = bench.start_at("0", survey).wait();
        assert_eq!(output.status.success(), survives, "{}", stderr(&output));
    }
}

#[test]
fn packed_24_bit_samples_carry_a_file_with_no_advice() {
    let Some(bench) = Bench::new(&[FAST, ("CARD_FORMATS", "S24_3LE")]) else {
        return;
    };
    let options = "--device audio:USB --buffer 40";
    let log = bench.transfer(bench.sender(&format!("-v {options}")), options);
    assert!(
        log.contains("hw:CARD=CODEC,DEV=0 output: 192000 Hz, s24"),
        "{log}"
    );
    assert!(!log.contains("plughw") && !log.contains("resampl"), "{log}");
}

#[test]
fn the_buffer_grows_until_the_card_keeps_up_unless_it_is_fixed() {
    let Some(bench) = Bench::new(&[FAST, ("CARD_WAKE_MS", "24")]) else {
        return;
    };
    let device = "--device audio:USB";
    let fixed = bench.start(&format!(
        "send /dev/null -v --timeout 2 --buffer 5 {device}"
    ));
    let growing = bench.start_at(
        "1",
        bench
            .scratch
            .polarline(&format!("pipe -v --listen {device}")),
    );
    for buffer_ms in [5, 10, 20] {
        growing.wait_for_log(&format!(
            "output: 192000 Hz, s16, channel 1 of 2, buffer {buffer_ms}.0"
        ));
    }
    let log = stderr(&exited(fixed.wait(), 1));
    assert!(
        log.contains("raise --buffer") && !log.contains("lengthening"),
        "{log}"
    );
    drop(growing);
    bench.transfer(bench.sender(device), device);
}

/// The unit's command as systemd 247 expands it, run with no privilege but the one from `setcap`.
#[test]
fn the_systemd_units_command_opens_the_default_card_and_tunes_its_routes() {
    let tools = ["setcap", "setpriv", "unshare", "nsenter", "ip"];
    let Some(bench) = Bench::new(&[]).filter(|_| has_tools(&tools)) else {
        return;
    };
    let scratch = &bench.scratch;
    std::fs::copy(env!("CARGO_BIN_EXE_polarline"), scratch.path("polarline")).unwrap();
    let granted = scratch
        .tool("setcap", "cap_net_admin+ep polarline")
        .output();
    let isolated = scratch
        .tool("unshare", "--net test -c /dev/net/tun")
        .output();
    let is_allowed = [granted, isolated]
        .into_iter()
        .all(|x| x.unwrap().status.success());
    if !available(
        is_allowed,
        "the privileges to set capabilities and make networks",
    ) {
        return;
    }
    scratch.succeeds("keygen key");
    let unit = include_str!("../../dist/polarline-tun@.service");
    let command = unit.lines().find_map(|x| x.strip_prefix("ExecStart="));
    let options = "-v --address 10.7.0.1/24 --address fd00:7::1/64 --profile sound-48k";
    let command = (command.unwrap().replace("/usr/local/bin", "."))
        .replace("%i", "pl0")
        .replace("${CREDENTIALS_DIRECTORY}", ".")
        .replace("$OPTIONS", options);
    let unprivileged = format!("--net setpriv --securebits +noroot --inh-caps=-all {command}");
    let tun = bench.start_at("0", scratch.tool("unshare", &unprivileged));
    tun.wait_for_log("running on audio at 48000 Hz");
    for (family, network) in [("-4", "10.7.0.0/24"), ("-6", "fd00:7::/64")] {
        let show = format!(
            "--net=/proc/{}/ns/net ip {family} route show {network}",
            tun.id()
        );
        let routes = stdout(&scratch.tool("nsenter", &show).output().unwrap());
        assert!(
            routes.contains("ecn") && routes.lines().count() == 1,
            "{routes}"
        );
    }
}
