//! Files that users hand to the modem. One that loads must then be usable.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use tempfile::tempdir;

use super::input::Input;
use super::samples::transmit;
use crate::device::{RecordingFormat, RecordingOptions, RecordingReader, RecordingWriter};
use crate::line::{Channel, Conditions, Line, Trace};
use crate::link::Key;
use crate::modulation::Constellation;
use crate::phy::{Frame, Mode, Payload, Profile, Receiver, ReceiverOptions};

/// A short recording in each container: the name to open, and every file's name and bytes.
type Example = (&'static str, Vec<(PathBuf, Vec<u8>)>);

static RECORDINGS: LazyLock<Vec<Example>> = LazyLock::new(|| {
    let tone: Vec<f32> = (0..300).map(|n| 0.3 * (1.9 * n as f32).sin()).collect();
    let record = |(name, sample): (&'static str, &str)| {
        let folder = tempdir().unwrap();
        let format = RecordingFormat::new(sample.parse().ok(), &Profile::default());
        let mut writer = RecordingWriter::create(folder.path().join(name), 192e3, format).unwrap();
        writer.write(&tone).unwrap();
        writer.finish().unwrap();
        (name, files_in(folder.path()))
    };
    let kinds = [
        ("a.wav", "f32"),
        ("a.wav", "s16"),
        ("a.wav", "s24"),
        ("a.flac", "s16"),
        ("a.sigmf-meta", "cs16"),
        ("a.sigmf-meta", "f32"),
        ("a.sigmf", "cf32"),
        ("a.cf32", "cf32"),
    ];
    let mut examples: Vec<Example> = kinds.map(record).into();
    let first_file = |name| &examples.iter().find(|x| x.0 == name).unwrap().1[0].1;
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    std::io::Write::write_all(&mut packed, first_file("a.sigmf")).unwrap();
    let format = b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0\x01\0\x02\0\0\xee\x02\0\0\xb8\x0b\0\x04\0\x10\0";
    let auxi = [&b"auxi\x24\0\0\0"[..], &[0; 32], &63_000u32.to_le_bytes()].concat();
    let iq = [&format[..], &auxi, b"data\0\0\0\0", &[7; 400]].concat();
    for (name, bytes) in [
        ("a.sigmf.gz", packed.finish().unwrap()),
        ("HDSDR_63kHz_RF.wav", iq),
    ] {
        examples.push((name, vec![(name.into(), bytes)]));
    }
    examples
});

static PROFILES: LazyLock<Vec<String>> = LazyLock::new(|| built_in("profiles"));
static LINES: LazyLock<Vec<String>> = LazyLock::new(|| built_in("lines"));

const SPECTRA: [&str; 4] = [
    "Frequency (kHz),Level (dBm/Hz)\n36.5,-20\n50,-40\n90.25,-60\n",
    "Type;FSV;\nx-Unit;MHz;\ny-Unit;V;\nValues;3;\n0,0365;0,1;\n0,05;1E-2;\n0,09025;0,001;\n",
    "sep=;\nHz;Pegel [dBµV]\n36.500;\u{2212}20,0\n\"50 000\";-40,0\n90.250;-60,0\n",
    "# hz psd\n 3.65e4\t1e-2\n 5.0e4\t1e-4\n 9.025e4\t1e-6\n",
];

/// The heading, decimal mark and delimiter of each kind of trace.
const TRACES: [(&str, &str, char); 4] = [
    ("Time (s),CH1 (V)\n", ".", ','),
    ("Model,MSO\nSample Interval,1e-6\n\nTIME,CH1\n", ".", ','),
    ("Zeit;Kanal A\n(ms);(mV)\n\n", ",", ';'),
    (
        "X,CH1,Start,Increment,\nSequence,Volt,-1e-3,1e-6\n",
        ".",
        ',',
    ),
];

/// The name and bytes of each file, in the order of the names.
fn files_in(folder: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    let mut files: Vec<_> = entries
        .map(|entry| (entry.file_name().into(), fs::read(entry.path()).unwrap()))
        .collect();
    files.sort();
    files
}

/// The files of a folder in `configs`, without their comments.
pub(super) fn built_in(folder: &str) -> Vec<String> {
    let bare = |(_, bytes)| {
        let text = String::from_utf8(bytes).unwrap();
        text.lines()
            .flat_map(|row| [row.split('#').next().unwrap_or(row), "\n"])
            .collect()
    };
    let configs = Path::new(env!("CARGO_MANIFEST_DIR")).join("configs");
    files_in(&configs.join(folder))
        .into_iter()
        .map(bare)
        .collect()
}

/// A damaged WAV, FLAC, SigMF or raw recording.
pub fn recording(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let folder = tempdir().unwrap();
    let (opened, files) = input.pick(&RECORDINGS);
    for (name, example) in files {
        let mut bytes = example.clone();
        match str::from_utf8(example) {
            Ok(text) => bytes = input.damage_text(text),
            Err(_) => input.damage(&mut bytes),
        }
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    let options = RecordingOptions {
        profile: Some(Profile::default()),
        rate_hz: opened.ends_with("cf32").then_some(192e3),
        ..RecordingOptions::default()
    };
    let Ok(mut reader) = RecordingReader::open(folder.path().join(opened), &options) else {
        return;
    };
    assert!(reader.rate_hz().is_finite() && reader.rate_hz() > 0.0);
    // A FLAC frame of a few bytes can hold 65,535 samples, and no file here has 100 frames.
    let mut samples = vec![0.0; 1 << 16];
    let ended = (0..10_000).any(|_| matches!(reader.read(&mut samples), Ok(0) | Err(_)));
    assert!(ended, "the recording never ends");
}

/// A damaged profile, line or key file.
pub fn settings(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let folder = tempdir().unwrap();
    let path = folder.path().join("settings.toml");
    let kind = input.below(8);
    let example = match kind {
        0 => Key::from_bytes([7; 32]).to_text(),
        1 => input.pick(&PROFILES).clone() + "[[mask]]\nfrom_hz = 63_000\nto_hz = 74_000\n",
        2 | 3 => input.pick(&PROFILES).clone(),
        _ => input.pick(&LINES).clone(),
    };
    let text = input.damage_text(&example);
    // A line file can name other files; keep those within the folder.
    if text.iter().any(|byte| b"/\\".contains(byte)) {
        return;
    }
    fs::write(&path, text).unwrap();
    match kind {
        0 => drop(Key::load(&path).map_err(check_message)),
        1..=3 => Profile::load(path.to_str().unwrap()).map_or_else(check_message, use_profile),
        _ => Line::load(path.to_str().unwrap()).map_or_else(check_message, use_line),
    }
}

/// A damaged CSV file of a line's noise.
pub fn spectrum(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let folder = tempdir().unwrap();
    let example = input.pick(&SPECTRA);
    fs::write(folder.path().join("noise.csv"), input.damage_text(example)).unwrap();
    let path = folder.path().join("line.toml");
    fs::write(&path, "[background]\ncsv = 'noise.csv'").unwrap();
    Line::load(path.to_str().unwrap()).map_or_else(check_message, use_line);
}

/// A damaged trace from an oscilloscope.
pub fn trace(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let folder = tempdir().unwrap();
    let path = folder.path().join("trace.csv");
    let &(head, mark, delimiter) = input.pick(&TRACES);
    let row = |n: i32| format!("{n}.5e-6{delimiter}{}.25\n", n % 3 - 1).replace('.', mark);
    let example: String = [head.to_owned()]
        .into_iter()
        .chain((0..40).map(row))
        .collect();
    fs::write(&path, input.damage_text(&example)).unwrap();
    Trace::read(&path).map_or_else(check_message, |trace| {
        assert!(trace.rate_hz.is_finite() && trace.rate_hz > 0.0);
        assert!(trace.samples.iter().all(|sample| sample.is_finite()));
    });
}

/// An error is printed, so it must not pass on the file's control codes.
pub(super) fn check_message(error: impl ToString) {
    let message = error.to_string();
    assert!(
        !message.contains(|c: char| c.is_control() && c != '\n'),
        "{message:?}"
    );
}

fn use_profile(profile: Profile) {
    let mode = Mode::uniform(&profile, Constellation::Qam16, "1/2".parse().unwrap());
    let plan = mode.plan(&profile, 100, 0, 1.0);
    let frame = Frame {
        payload: Some(Payload {
            blocks: vec![Vec::new(); plan.blocks],
            plan,
            repeats: 0,
        }),
        ..Frame::default()
    };
    let samples = transmit(&profile, frame, 20_000);
    assert!(samples.iter().all(|sample| sample.abs() <= 1.0));
    let mut receiver = Receiver::new(
        &profile,
        profile.default_rate_hz(),
        ReceiverOptions::default(),
    )
    .unwrap();
    receiver.push(&samples);
    receiver.flush();
    while receiver.next_event().is_some() {}
}

fn use_line(line: Line) {
    let conditions = Conditions::new(192e3, Profile::default().band_hz());
    let (Ok(mut channel), mut heard) = (Channel::new(&line, &conditions), Vec::new()) else {
        return;
    };
    assert!(line.capacity_bps(&conditions) >= 0.0);
    channel.process(&[0.1, -0.1].repeat(2000), &mut heard);
    assert!(heard.iter().all(|sample| sample.is_finite()));
}
