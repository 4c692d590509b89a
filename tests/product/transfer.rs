//! `send`, `receive` and `pipe` as separate processes, in real time on the virtual cable.

use std::fs::{self, File};
use std::process::Command;

use crate::cable::{Cable, WIRE};
use crate::support::{Running, available, eventually, exited, json_lines, stderr};

/// `command` as the last arguments of `wrapper`, in the same folder and environment.
pub fn wrapped(wrapper: &[&str], command: &Command) -> Command {
    let mut outer = Command::new(wrapper[0]);
    outer
        .args(&wrapper[1..])
        .arg(command.get_program())
        .args(command.get_args());
    outer.envs(
        command
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    outer
        .current_dir(command.get_current_dir().unwrap())
        .stdin(std::process::Stdio::null());
    outer
}

fn start_reading(cable: &Cable, arguments: &str, input: &str) -> Running {
    Running::start(
        cable
            .polarline(arguments)
            .stdin(File::open(cable.scratch.path(input)).unwrap()),
    )
}

/// The sizes of all that is in the inbox.
fn inbox_sizes(cable: &Cable) -> Vec<u64> {
    let entries = fs::read_dir(cable.scratch.path("inbox"))
        .into_iter()
        .flatten();
    entries
        .filter_map(|entry| Some(entry.ok()?.metadata().ok()?.len()))
        .collect()
}

#[test]
fn a_transfer_resumes_after_each_end_is_killed() {
    let Some(cable) = Cable::lay(192_000, 1) else {
        return;
    };
    let sent = cable.scratch.random_file("file", 900_000);
    let receive = format!("receive --once --dir inbox {WIRE}");
    let send = format!("send file --json {WIRE}");
    let holds = |bytes| eventually(|| inbox_sizes(&cable).iter().any(|&x| x > bytes).then_some(()));

    let (receiver, sender) = (cable.start(&receive), cable.start(&send));
    holds(50_000).unwrap();
    drop(receiver);
    let receiver = cable.start(&receive);
    holds(300_000).unwrap();
    drop(sender);
    assert!(!cable.scratch.path("inbox/file").exists());

    let report = json_lines(&exited(cable.start(&send).wait(), 0));
    exited(receiver.wait(), 0);
    assert!(report[0]["resumed_bytes"].as_u64().unwrap() > 300_000);
    assert!(cable.scratch.read("inbox/file") == sent);
    assert_eq!(inbox_sizes(&cable).len(), 1);
}

#[test]
fn only_the_right_key_gets_files_and_standard_input_through() {
    let Some(cable) = Cable::lay(192_000, 1) else {
        return;
    };
    let sent = cable.scratch.random_file("file", 20_000);
    cable.scratch.succeeds("keygen right");
    cable.scratch.succeeds("keygen wrong");
    let receiver = cable.start(&format!("receive --dir inbox --key right {WIRE}"));
    for (key, cause) in [("--key wrong", "wrong key"), ("", "missing key")] {
        let refused = cable.start(&format!("send file {key} {WIRE}")).wait();
        assert!(stderr(&exited(refused, 1)).contains(cause));
        receiver.wait_for_log(cause);
    }
    assert!(inbox_sizes(&cable).is_empty());

    let send = format!("send file - --name ../piped --key right {WIRE}");
    exited(start_reading(&cable, &send, "file").wait(), 0);
    assert!(cable.scratch.read("inbox/file") == sent && cable.scratch.read("inbox/piped") == sent);
    receiver.signal("INT");
    exited(receiver.wait(), 0);
}

#[test]
fn a_full_disk_is_reported_at_both_ends() {
    let mount = "mkdir -p inbox && mount -t tmpfs -o size=16k tmpfs inbox && exec \"$@\"";
    let small_disk = ["unshare", "--mount", "sh", "-c", mount, "sh"];
    let Some(cable) = Cable::lay(192_000, 1) else {
        return;
    };
    let can_mount = wrapped(&small_disk, &cable.scratch.tool("true", "")).output();
    if !available(
        can_mount.is_ok_and(|x| x.status.success()),
        "the privilege to mount",
    ) {
        return;
    }
    cable.scratch.random_file("file", 40_000);
    // A file's size is known beforehand; a stream runs into the limit.
    for source in ["file", "-"] {
        let receive = cable.polarline(&format!("receive --once --dir inbox {WIRE}"));
        let receiver = Running::start(&mut wrapped(&small_disk, &receive));
        let sender = start_reading(&cable, &format!("send {source} {WIRE}"), "file");
        for end in [sender, receiver] {
            assert!(stderr(&exited(end.wait(), 1)).contains("disk is full"));
        }
    }
}

#[test]
fn a_pipe_carries_both_ways_and_ends_cleanly() {
    let Some(cable) = Cable::lay(192_000, 1) else {
        return;
    };
    let inputs =
        [("a", 100_000), ("b", 30_000)].map(|(name, size)| cable.scratch.random_file(name, size));
    let ends = ["a", "b"].map(|input| start_reading(&cable, &format!("pipe {WIRE}"), input));
    let [from_b, from_a] = ends.map(|end| exited(end.wait(), 0).stdout);
    assert!([from_a, from_b] == inputs);
}

#[test]
fn a_pipes_reader_sees_the_end_while_its_own_input_is_still_open() {
    let Some(cable) = Cable::lay(192_000, 1) else {
        return;
    };
    cable.scratch.write("question", "b\na\n");
    // `sort` answers only at the end of its input, and its answer is the far end's input.
    let script = format!("mkfifo back && \"$@\" {WIRE} < back | sort > back");
    let far = Running::start(&mut wrapped(
        &["sh", "-c", &script, "sh"],
        &cable.polarline("pipe"),
    ));
    let near = start_reading(&cable, &format!("pipe {WIRE}"), "question");
    assert_eq!(exited(near.wait(), 0).stdout, b"a\nb\n");
    exited(far.wait(), 0);
}
