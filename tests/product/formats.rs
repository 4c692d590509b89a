//! Recordings as other programs save them, and as we save them for other programs.

use std::fs::File;
use std::process::Stdio;

use crate::support::{Running, Scratch, exited, has_tools, stdout};

/// A folder with `file` and its recording `clean.wav`; `None` if the test must be skipped.
fn recorded() -> Option<Scratch> {
    has_tools(&["sox"]).then(|| {
        let scratch = Scratch::new();
        scratch.random_file("file", 2_000);
        scratch.succeeds("encode file clean.wav");
        scratch
    })
}

#[track_caller]
fn decodes(scratch: &Scratch, recording: &str) {
    scratch.succeeds(&format!("decode {recording} back"));
    assert!(scratch.read("back") == scratch.read("file"), "{recording}");
    std::fs::remove_file(scratch.path("back")).unwrap();
}

#[test]
fn what_sox_saves_is_decoded() {
    let Some(scratch) = recorded() else { return };
    for (conversion, recording) in [
        ("-b 8 a.wav", "a.wav"),
        ("-b 16 a.wav vol -25dB dcshift 0.4", "a.wav"),
        ("-b 16 -B a.wav", "a.wav"),
        ("-b 24 a.wav rate -v -b 99 250000", "a.wav"),
        ("-b 32 -e signed a.wav", "a.wav"),
        ("-b 64 -e float a.wav", "a.wav"),
        ("-b 24 a.flac remix 0 1", "a.flac"),
        (
            "-b 16 -e signed -B a.raw",
            "a.raw --format s16be --rate 192k",
        ),
        ("a.f32", "a.f32 --rate 192000"),
    ] {
        scratch.sox(&format!("clean.wav {conversion}"));
        decodes(&scratch, recording);
    }
}

#[test]
fn the_signal_is_found_among_louder_channels() {
    let Some(scratch) = recorded() else { return };
    scratch.sox("-r 192000 -n noise.wav synth 5 whitenoise vol 0.5");
    scratch.sox("clean.wav late.wav vol -30dB pad 3 0");
    scratch.sox("-M noise.wav late.wav -b 16 many.wav remix 1 0 2v0.01 0 2 1");
    decodes(&scratch, "many.wav");
    decodes(&scratch, "many.wav --channel 5");
    scratch.fails("decode many.wav back --channel 1", 1);
    assert!(
        scratch
            .fails("decode many.wav back --channel 7", 1)
            .contains("1 to 6")
    );
}

#[test]
fn a_recording_passes_through_pipes() {
    let Some(scratch) = recorded() else { return };
    let mut encode = scratch
        .polarline("encode file - --quiet")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut sox = scratch.tool("sox", "-V1 -t wav - -b 16 -t wav -");
    let piped = sox.stdin(encode.stdout.take().unwrap()).output().unwrap();
    assert!(encode.wait().unwrap().success());
    scratch.write("piped", piped.stdout);
    let mut decode = scratch.polarline("decode - -");
    decode.stdin(File::open(scratch.path("piped")).unwrap());
    assert!(exited(Running::start(&mut decode).wait(), 0).stdout == scratch.read("file"));
}

#[test]
fn sox_and_tar_read_what_we_save() {
    let Some(scratch) = recorded() else { return };
    // Long enough for frame numbers of two bytes.
    scratch.random_file("long", 20_000);
    for name in ["a.flac", "a.wav"] {
        scratch.succeeds(&format!(
            "encode long {name} --format s16 --modulation bpsk"
        ));
    }
    let samples = |name| scratch.sox(&format!("{name} -t s16 -")).stdout;
    assert!(samples("a.wav").len() > 2 * 128 * 4096);
    assert!(samples("a.flac") == samples("a.wav"));

    scratch.succeeds("encode file a.sigmf --format cs16");
    let listing = stdout(&exited(
        scratch.tool("tar", "xvf a.sigmf").output().unwrap(),
        0,
    ));
    assert_eq!(listing, "a/a.sigmf-data\na/a.sigmf-meta\n");
    decodes(&scratch, "a.sigmf");
    decodes(&scratch, "a/a.sigmf-meta");
    decodes(&scratch, "a/a");
}

#[test]
fn a_complex_recording_from_elsewhere_is_decoded() {
    let Some(scratch) = recorded() else { return };
    // An SDR at 400 kS/s, tuned to 100 kHz and 300 Hz off, with no filter and a DC spike.
    let real = scratch
        .sox("clean.wav -t f32 - rate -v -b 99 400000")
        .stdout;
    let mixed = real
        .as_chunks()
        .0
        .iter()
        .enumerate()
        .flat_map(|(n, &sample)| {
            let (sin, cos) = (-std::f64::consts::TAU * 100_300.0 * n as f64 / 400e3).sin_cos();
            let sample = f64::from(f32::from_le_bytes(sample));
            [sample * cos + 0.1, sample * sin].map(|part| ((part * 32_767.0) as i16).to_le_bytes())
        });
    scratch.write("iq.sigmf-data", mixed.flatten().collect::<Vec<u8>>());
    let meta = r#"{"global": {"core:datatype": "ci16_le", "core:sample_rate": 400000,
        "core:version": "1.0.0"}, "captures": [{"core:sample_start": 0, "core:frequency": 1e5}]}"#;
    scratch.write("iq.sigmf-meta", meta);
    decodes(&scratch, "iq.sigmf-data");

    scratch.sox("-t s16 -r 400000 -c 2 iq.sigmf-data iq.wav");
    decodes(&scratch, "iq.wav --centre 100k");
    assert!(
        scratch
            .fails("decode iq.wav back --centre 7M", 1)
            .contains("--centre")
    );
}

#[test]
fn a_recording_that_cannot_hold_the_signal_is_refused_by_name() {
    let Some(scratch) = recorded() else { return };
    for (name, conversion, cause) in [
        ("a.ogg", "-r 48000", "Ogg"),
        ("a.aiff", "", "AIFF"),
        ("a.wav", "-e a-law", "A-law"),
        ("a.wav", "-r 48000", "sound-48k"),
    ] {
        scratch.sox(&format!("clean.wav {conversion} {name}"));
        let error = scratch.fails(&format!("decode {name} back"), 1);
        assert!(error.contains(name) && error.contains(cause), "{error}");
    }
    assert!(scratch.fails("encode file a.mp3", 1).contains("MP3"));
    assert!(!scratch.path("back").exists() && !scratch.path("a.mp3").exists());
}
