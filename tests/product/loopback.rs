//! `loopback` as its first user meets it, with its report and its live screen.

use crate::support::{Scratch, eventually, has_tools, json_lines, stdout};

#[test]
fn with_no_arguments_it_draws_the_household_line_on_one_screen() {
    let text = stdout(&Scratch::new().succeeds("loopback"));
    for words in [
        "household",
        "SNR per carrier",
        "Bits per carrier",
        "Goodput",
        "Capacity",
        "Repeats",
        "blanked",
    ] {
        assert!(text.contains(words), "no {words} in\n{text}");
    }
    assert!(
        text.lines().count() < 24 && text.lines().all(|line| line.chars().count() < 80),
        "{text}"
    );
    assert!(!text.contains('\x1b'));
}

#[test]
fn a_seed_replays_a_run() {
    let scratch = Scratch::new();
    let run = |seed: u32| {
        stdout(&scratch.succeeds(&format!("loopback --seconds 0.5 --json --seed {seed}")))
    };
    let first = run(3);
    assert_eq!(first, run(3));
    assert_ne!(first.replace("\"seed\":3", "\"seed\":4"), run(4));
}

#[test]
fn a_file_crosses_under_a_key_and_only_it_counts() {
    let scratch = Scratch::new();
    scratch.random_file("data", 30_000);
    scratch.succeeds("keygen key");
    let result = json_lines(&scratch.succeeds("loopback --file data --key key --json")).remove(0);
    assert_eq!(result["bytes"], 30_000);
    let bits = result["goodput_bps"].as_f64().unwrap() * result["seconds"].as_f64().unwrap();
    assert!((bits / 240_000.0 - 1.0).abs() < 1e-3);
}

#[test]
fn a_fixed_mode_is_the_one_on_the_line() {
    let command = "loopback --line flat --seconds 0.5 --modulation qpsk --code-rate 1/2 --json";
    let result = json_lines(&Scratch::new().succeeds(command)).remove(0);
    assert!(
        result["carriers"]
            .as_array()
            .unwrap()
            .iter()
            .all(|carrier| carrier["bits"] == 2)
    );
    // One bit on each of 36 carriers 1,562.5 Hz apart, less prefixes and pilots.
    assert!((45e3..56_250.0).contains(&result["phy_rate_bps"].as_f64().unwrap()));
}

#[test]
fn a_hopeless_line_fails_with_its_cause_and_leaves_no_report() {
    let scratch = Scratch::new();
    let error = scratch.fails(
        "loopback --profile sound-48k --line flat --snr -40 --report page.html",
        1,
    );
    assert!(
        error.contains("-40 dB") && error.contains("no answer"),
        "{error}"
    );
    assert_eq!(std::fs::read_dir(scratch.path(".")).unwrap().count(), 0);
}

#[test]
fn a_report_has_its_verdict_first_and_a_description_stays_text() {
    let scratch = Scratch::new();
    scratch.write("odd.toml", r#"description = "<img src=x>\u001b[2J""#);
    let output = scratch.succeeds("loopback --line odd.toml --seconds 1 --report page.html");
    let page = String::from_utf8(scratch.read("page.html")).unwrap();
    let places = [
        "<h1>This line carries",
        "<svg",
        "&lt;img src=x&gt;",
        "polarline loopback --line odd.toml",
    ];
    assert!(places.map(|text| page.find(text).expect(text)).is_sorted());
    assert!(!page.contains("<img") && !page.contains('\x1b') && !stdout(&output).contains('\x1b'));
}

#[test]
fn the_screen_fits_80_by_24_and_gives_the_terminal_back() {
    if !has_tools(&["tmux"]) {
        return;
    }
    let scratch = Scratch::new();
    let tmux = |arguments: &str| {
        let mut tmux = scratch.tool("tmux", &format!("-u -S socket -f /dev/null {arguments}"));
        stdout(&tmux.output().unwrap())
    };
    // The server ends with this script, whatever becomes of the test.
    let script = format!(
        "stty -g >before; '{}' loopback --tui --seconds 60; stty -g >after; echo gave back; sleep 200",
        env!("CARGO_BIN_EXE_polarline")
    );
    scratch.write("run.sh", script);
    tmux("new-session -d -x 80 -y 24 sh run.sh");
    let shown =
        |text: &str| eventually(|| Some(tmux("capture-pane -p")).filter(|s| s.contains(text)));
    for text in ["linked", "Constellation", "Input level"] {
        shown(text).expect(text);
    }
    tmux("send-keys q");
    let after = shown("gave back").unwrap();
    let modes = tmux("display-message -p #{alternate_on}#{cursor_flag}");
    tmux("kill-server");
    assert!(!after.contains("Constellation"), "{after}");
    assert_eq!(modes.trim(), "01");
    assert_eq!(scratch.read("before"), scratch.read("after"));
}

#[test]
fn a_fixed_mode_that_the_line_cannot_bear_ends_with_the_cause() {
    let command = "loopback --profile sound-48k --line flat --snr 3 --modulation 1024qam --code-rate 7/8 --without combining";
    let error = Scratch::new().fails(command, 1);
    assert!(error.contains("leave the mode to the modem"), "{error}");
}

#[test]
fn line_time_does_not_run_on_while_standard_input_is_awaited() {
    let scratch = Scratch::new();
    scratch.random_file("file", 3000);
    let goodput_after = |pause: &str| {
        let script = format!(
            "(sleep {pause}; cat file) | '{}' loopback --file - --json",
            env!("CARGO_BIN_EXE_polarline")
        );
        let output = scratch.tool("sh", "-c").arg(script).output().unwrap();
        json_lines(&crate::support::exited(output, 0))[0]["goodput_bps"]
            .as_f64()
            .unwrap()
    };
    assert_eq!(goodput_after("0"), goodput_after("0.5"));
}
