//! What every command shares: help, exit status and behaviour on a closed output.

use crate::support::{Running, Scratch, exited, stderr, stdout};

#[test]
fn wrong_usage_exits_2() {
    let scratch = Scratch::new();
    assert!(
        scratch
            .fails("--no-such-flag", 2)
            .contains("--no-such-flag")
    );
}

#[test]
fn every_command_has_examples_in_its_help() {
    let scratch = Scratch::new();
    let help = stdout(&scratch.succeeds("--help"));
    let commands = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty())
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .filter(|command| *command != "help");
    for command in commands {
        let help = stdout(&scratch.succeeds(&format!("{command} --help")));
        assert!(help.contains("Examples:"), "{command} has no examples");
    }
}

#[test]
fn a_closed_output_ends_a_command_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let scratch = Scratch::new();
    let output = scratch
        .polarline("completions zsh")
        .stdout(writer)
        .output()
        .unwrap();
    assert_eq!(stderr(&exited(output, 1)), "");
}

#[test]
fn one_signal_delivered_twice_still_completes_the_recording() {
    let scratch = Scratch::new();
    let receiver =
        Running::start(&mut scratch.polarline("receive -v --device line:flat --record heard.wav"));
    receiver.wait_for_log("running on");
    receiver.signal("TERM TERM");
    exited(receiver.wait(), 0);
    assert!(hound::WavReader::open(scratch.path("heard.wav")).is_ok());
}

#[test]
fn no_output_takes_the_place_of_an_input_or_of_another_output() {
    let scratch = Scratch::new();
    scratch.write("file", "hello");
    scratch.succeeds("encode file a.wav");
    let recording = scratch.read("a.wav");
    for command in [
        "decode a.wav ./a.wav",
        "impair a.wav a.wav",
        "survey a.wav --report a.wav",
        "survey a.wav --record a.wav",
        "loopback --file a.wav --report a.wav",
        "send a.wav --device line:flat --record a.wav",
        "survey a.wav --report b --record b",
        "survey a.wav --report - --record /dev/stdout",
    ] {
        assert!(scratch.fails(command, 2).contains("output"), "{command}");
        assert!(scratch.read("a.wav") == recording, "{command}");
    }
    assert_eq!(std::fs::read_dir(scratch.path("")).unwrap().count(), 2);
}

#[test]
fn standard_output_by_its_file_name_is_added_to_and_not_replaced() {
    let scratch = Scratch::new();
    scratch.write("file", "hello");
    scratch.write("log", "before ");
    scratch.succeeds("encode file a.wav");
    let log = std::fs::File::options()
        .append(true)
        .open(scratch.path("log"))
        .unwrap();
    exited(
        scratch
            .polarline("decode a.wav /dev/stdout")
            .stdout(log)
            .output()
            .unwrap(),
        0,
    );
    assert_eq!(scratch.read("log"), b"before hello");
}

#[test]
fn a_signal_ends_a_command_that_waits_on_a_pipe_and_leaves_no_file() {
    let scratch = Scratch::new();
    let (reader, _writer) = std::io::pipe().unwrap();
    let encoder = Running::start(scratch.polarline("encode - a.wav").stdin(reader));
    let files = || std::fs::read_dir(scratch.path("")).unwrap().count();
    crate::support::eventually(|| (files() == 1).then_some(())).unwrap();
    encoder.signal("TERM");
    assert!(stderr(&exited(encoder.wait(), 1)).contains("interrupted"));
    assert_eq!(files(), 0);
}

#[test]
fn a_recording_that_cannot_be_finished_keeps_what_it_has() {
    let scratch = Scratch::new();
    let limited = format!(
        "trap '' XFSZ; ulimit -f 1000; exec '{}' survey --device line:flat --record heard.wav",
        env!("CARGO_BIN_EXE_polarline")
    );
    let output = scratch.tool("sh", "-c").arg(limited).output().unwrap();
    assert!(stderr(&exited(output, 1)).contains("cannot write heard.wav"));
    let survey = crate::support::json_lines(&scratch.succeeds("survey heard.wav --json"));
    assert!(survey[0]["seconds"].as_f64().unwrap() > 0.5);
}

#[test]
fn bash_accepts_the_completions() {
    let scratch = Scratch::new();
    scratch.write("completions", scratch.succeeds("completions bash").stdout);
    let ask = "source ./completions; COMP_WORDS=(polarline cali); COMP_CWORD=1
        _polarline polarline cali polarline; echo $COMPREPLY";
    scratch.write("ask", ask);
    assert_eq!(
        stdout(&scratch.tool("bash", "ask").output().unwrap()),
        "calibrate\n"
    );
}

#[test]
fn each_command_has_a_manual_page() {
    let scratch = Scratch::new();
    scratch.succeeds("man --dir pages");
    let page = scratch.read("pages/polarline-calibrate.1");
    assert_eq!(page, scratch.succeeds("man calibrate").stdout);
    assert!(String::from_utf8(page).unwrap().contains(".SH EXAMPLES"));
    assert!(scratch.path("pages/polarline.1").exists());
}

#[cfg(not(feature = "audio"))]
#[test]
fn a_build_without_a_device_names_the_command_that_adds_it() {
    let error = Scratch::new().fails("calibrate --device audio", 1);
    assert!(error.contains("--features audio"), "{error}");
}
