//! What every command shares: help, exit status and behaviour on a closed output.

use crate::support::{Scratch, stdout};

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
