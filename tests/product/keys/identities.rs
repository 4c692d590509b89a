//! Identities, with their factors and peers files.

use std::os::unix::fs::PermissionsExt;

use super::NOWHERE;
use crate::patch;
use crate::support::{Scratch, eventually, exited, json_lines, stderr, stdout};

/// Makes `NAME.id`, and returns its line of a peers file.
fn enrol(scratch: &Scratch, name: &str, factors: &str) -> String {
    let public = stdout(&scratch.succeeds(&format!("keygen --identity {name}.id {factors}")));
    assert_eq!(
        stdout(&scratch.succeeds(&format!("keygen --public {name}.id"))),
        public
    );
    format!("{} {name}\n", public.trim())
}

/// A stand-in for a security key: a command whose answer depends on the challenge.
fn lay_token(scratch: &Scratch) {
    scratch.write(
        "token",
        "#!/bin/sh\necho \"answer to $POLARLINE_CHALLENGE\"\n",
    );
    std::fs::set_permissions(scratch.path("token"), PermissionsExt::from_mode(0o700)).unwrap();
}

#[test]
fn a_device_with_three_factors_links_until_its_line_is_removed() {
    let scratch = Scratch::new();
    lay_token(&scratch);
    scratch.write("words", "correct horse\r\n");
    let factors = "--passphrase-file words --secret-command ./token";
    let (laptop, garage) = (
        enrol(&scratch, "laptop", factors),
        enrol(&scratch, "garage", "--no-passphrase"),
    );
    scratch.write("calls", &garage);
    scratch.write("admits", laptop + &garage);
    let small = scratch.random_file("small", 3000);
    scratch.random_file("large", 1_000_000);
    let send = format!("send small large --identity laptop.id --peers calls --timeout 3 {factors}");
    let receive =
        "receive --once --dir inbox --identity garage.id --peers admits --timeout 3 -v --json";
    let mut is_listed = true;
    let [sender, receiver] = patch::join(&scratch, [&send, receive], |_, _| {
        if is_listed && String::from_utf8_lossy(&scratch.read("log-0")).contains("small") {
            is_listed = false;
            scratch.write("admits", &garage);
            // Line time stands still meanwhile, so the transfer cannot end first.
            let log = || String::from_utf8_lossy(&scratch.read("log-1")).into_owned();
            eventually(|| log().contains("listed in admits: 1").then_some(())).unwrap();
        }
    });
    assert_eq!(scratch.read("inbox/small"), small);
    assert!(!scratch.path("inbox/large").exists());
    assert!(stderr(&receiver).contains("laptop is no longer in the peers file"));
    assert!(stderr(&receiver).contains(r#""peer":"laptop""#));
    assert!(stderr(&exited(sender, 1)).contains("(peer: garage)"));
}

#[test]
fn bad_identities_and_peers_are_named() {
    let scratch = Scratch::new();
    lay_token(&scratch);
    scratch.write("words", "one");
    scratch.write("other", "two");
    let line = enrol(
        &scratch,
        "a",
        "--passphrase-file words --secret-command ./token",
    );
    scratch.write("peers", &line);
    scratch.write(
        "typo",
        format!("# mine\n{}", line.replacen("id1-", "id1-0", 1)),
    );
    let sealed = "--identity a.id --peers peers --passphrase-file";
    for (options, status, cause) in [
        ("--identity a.id", 2, "--peers"),
        ("--identity a.id --peers peers --key words", 2, "--key"),
        ("--identity peers --peers peers", 1, "keygen --identity"),
        ("--identity a.id --peers typo", 1, "typo, line 2"),
        (&format!("{sealed} words"), 2, "--secret-command"),
        (
            &format!("{sealed} other --secret-command ./token"),
            1,
            "wrong passphrase",
        ),
        (
            &format!("{sealed} words --secret-command pwd"),
            1,
            "wrong passphrase",
        ),
        (
            &format!("{sealed} words --secret-command false"),
            1,
            "command failed",
        ),
        (
            &format!("{sealed} words --secret-command true"),
            1,
            "printed nothing",
        ),
        (
            &format!("{sealed} words --secret-command yes"),
            1,
            "more than 4096",
        ),
        (
            &format!("{sealed} words --secret-command ./token"),
            1,
            "input ended",
        ),
    ] {
        let log = scratch.fails(&format!("send words {options} {NOWHERE}"), status);
        assert!(log.contains(cause), "{options}: {log}");
    }
    assert!(
        scratch
            .fails("keygen --identity a.id", 1)
            .contains("already exists")
    );
}

#[test]
fn loopback_runs_under_an_identity_that_the_peers_file_lists() {
    let scratch = Scratch::new();
    scratch.write("own", enrol(&scratch, "a", "--no-passphrase"));
    scratch.write("other", enrol(&scratch, "b", "--no-passphrase"));
    let loopback = "loopback --line flat --seconds 1 --json --identity a.id --peers";
    let result = json_lines(&scratch.succeeds(&format!("{loopback} own"))).remove(0);
    assert!(result["goodput_bps"].as_f64().unwrap() > 100e3);
    let refused = scratch.fails(&format!("{loopback} other"), 1);
    assert!(refused.contains("add this line to the peers file"));
}
