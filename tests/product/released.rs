//! What each release stored, in `tests/released`. Those files never change.

use std::path::{Path, PathBuf};

use polarline::device::{RecordingOptions, RecordingReader};
use polarline::link::{LinkConfig, Modem, ModemConfig};
use polarline::phy::{Event, Format, Profile, Receiver, ReceiverOptions};

use crate::patch;
use crate::support::{Scratch, exited, json_lines, stderr};

fn folder(release: &str) -> PathBuf {
    (Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released")).join(release)
}

fn copy_of(release: &str) -> Scratch {
    let scratch = Scratch::new();
    for entry in folder(release).read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name();
        std::fs::copy(entry.path(), scratch.path(name.to_str().unwrap())).unwrap();
    }
    scratch
}

#[test]
fn what_the_first_release_stored_still_opens() {
    let scratch = copy_of("0.1");
    let recordings = [
        ("default.flac", "cenelec-a"),
        ("loaded.flac", "cenelec-a"),
        ("paper.wav", "cenelec-a"),
        ("scheme.flac", "sound-48k"),
        ("masked.flac", "masked.toml"),
        ("fcc.sigmf", "fcc"),
    ];
    for (recording, profile) in recordings {
        scratch.succeeds(&format!("decode {recording} out --profile {profile}"));
        assert_eq!(
            scratch.read("out"),
            scratch.read("message.txt"),
            "{recording}"
        );
    }
    scratch.succeeds("receive --once --device file:transfer.flac --dir inbox");
    assert_eq!(
        scratch.read("inbox/message.txt"),
        scratch.read("message.txt")
    );
    let merged = json_lines(&scratch.succeeds("sim --merge points.json --json"));
    assert_eq!((merged.len(), &merged[0]["frames"]), (2, &200.into()));
    scratch.succeeds("sim experiment.toml --frames 10");
    for line in ["written.toml", "measured.toml"] {
        scratch.succeeds(&format!(
            "loopback --line {line} --key shared.key --seconds 1"
        ));
    }
}

#[test]
fn what_the_second_release_stored_still_opens() {
    let scratch = copy_of("0.2");
    scratch.succeeds("decode dense.flac out --profile sound-48k");
    assert_eq!(scratch.read("out"), scratch.read("short.txt"));
    // Its payloads are shaped, and loaded by the phase of the mains.
    scratch.succeeds("receive --once --device file:slots.flac --dir inbox");
    assert!(scratch.read("inbox/message.txt") == scratch.read("message.txt"));
    scratch.succeeds("loopback --network network.toml --seconds 1");
    let run = "loopback --line measured.toml --seconds 1 --peers peers.txt --identity";
    scratch.succeeds(&format!("{run} plain.id"));
    scratch.succeeds(&format!("{run} sealed.id --passphrase-file passphrase.txt"));
}

#[test]
fn a_transfer_that_the_second_release_left_unfinished_is_resumed() {
    let scratch = copy_of("0.2");
    let partial = ".polarline-60b1e68db904f000f25a4159.part";
    let had_bytes = scratch.read(partial).len();
    std::fs::create_dir(scratch.path("inbox")).unwrap();
    std::fs::rename(scratch.path(partial), scratch.path("inbox").join(partial)).unwrap();
    let commands = ["send message.txt --json", "receive --once --dir inbox"];
    let [sender, _] = patch::join(&scratch, commands, |_, _| {}).map(|end| exited(end, 0));
    // With the samples on standard output, the result is on standard error.
    assert!(stderr(&sender).contains(&format!("\"resumed_bytes\":{had_bytes}")));
    assert!(scratch.read("inbox/message.txt") == scratch.read("message.txt"));
    assert_eq!(scratch.path("inbox").read_dir().unwrap().count(), 1);
}

/// What the caller wrote in the recorded call.
fn called_bytes() -> Vec<u8> {
    (0..6000).map(|n| (n % 251) as u8).collect()
}

/// Plays one side of a call between two ends of release 0.1 to a `modem` that stands in for the
/// other, and writes `bytes` to its link. Gives what that modem sent.
fn play(side: &str, modem: &mut Modem, mut bytes: &[u8]) -> Vec<f32> {
    let path = folder("0.2").join(format!("call-from-0.1-{side}.flac"));
    let mut reader = RecordingReader::open(path, &RecordingOptions::default()).unwrap();
    let (mut samples, mut sent) = ([0.0; 96], Vec::new());
    while let count @ 1.. = reader.read(&mut samples).unwrap() {
        modem.receive(&samples[..count]);
        bytes = &bytes[modem.link_mut().write(bytes)..];
        let filled = modem.transmit(&mut samples[..count]);
        samples[filled..].fill(0.0);
        sent.extend(&samples[..count]);
    }
    sent
}

fn modem(link: LinkConfig) -> Modem {
    Modem::new(ModemConfig::new(Profile::load("sound-48k").unwrap(), link)).unwrap()
}

#[test]
fn a_caller_of_the_first_release_is_advised_in_its_own_format() {
    let mut listener = modem(LinkConfig::listener().with_seed(2));
    play("caller", &mut listener, &[]);
    let mut bytes = [0; 8192];
    let count = listener.link_mut().read(&mut bytes);
    assert!(bytes[..count] == called_bytes());
    let advised = listener.snapshot().receive_mode.unwrap();
    assert_eq!(advised.format(), Format::V1);
}

#[test]
fn a_listener_of_the_first_release_is_sent_to_in_its_own_format() {
    // The same seed draws the same number for the session as the recorded caller did.
    let mut caller = modem(LinkConfig::caller().with_seed(1));
    let sent = play("listener", &mut caller, &called_bytes());
    let advised = caller.snapshot().transmit_mode.unwrap();
    assert_eq!(advised.format(), Format::V1);

    let mut receiver = Receiver::new(caller.profile(), 48e3, ReceiverOptions::default()).unwrap();
    receiver.push(&sent);
    let blocks = std::iter::from_fn(|| receiver.next_event()).filter_map(|event| match event {
        Event::Block { bytes, .. } => bytes,
        _ => None,
    });
    let start = &called_bytes()[..100];
    let holds_start = |block: Vec<u8>| block.windows(start.len()).any(|part| part == start);
    assert!(blocks.into_iter().any(holds_start));
}
