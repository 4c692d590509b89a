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
    receiver.signal("TERM");
    receiver.signal("TERM");
    exited(receiver.wait(), 0);
    assert!(hound::WavReader::open(scratch.path("heard.wav")).is_ok());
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
