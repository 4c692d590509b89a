//! Recordings against `hound` and `claxon`, and damaged as pipes and crashes damage them.
//! The product tests read what sox writes.

use std::fs;

use proptest::prelude::*;

use super::*;
use crate::phy::Profile;

fn tone(count: usize) -> Vec<f32> {
    let at = |n| 0.25 * (std::f64::consts::TAU * 0.3 * n as f64).sin() as f32;
    (0..count).map(at).collect()
}

fn write(path: &Path, sample: Option<&str>, samples: &[f32]) {
    let sample = sample.map(|name| name.parse().unwrap());
    let format = RecordingFormat::new(sample, &Profile::default());
    let mut writer = RecordingWriter::create(path, 192e3, format).unwrap();
    for piece in samples.chunks(1001) {
        writer.write(piece).unwrap();
    }
    writer.finish().unwrap();
}

fn read(path: &Path) -> Result<Vec<f32>, RecordingError> {
    let options = RecordingOptions {
        profile: Some(Profile::default()),
        rate_hz: Some(192e3),
        ..Default::default()
    };
    let mut reader = RecordingReader::open(path, &options)?;
    let (mut samples, mut piece) = (Vec::new(), [0.0; 777]);
    while let count @ 1.. = reader.read(&mut piece)? {
        samples.extend(&piece[..count]);
    }
    Ok(samples)
}

fn read_bytes(bytes: &[u8]) -> Result<Vec<f32>, RecordingError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    read(file.path())
}

fn stored(name: &str, sample: &str, samples: &[f32]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join(name), Some(sample), samples);
    fs::read(folder.path().join(name)).unwrap()
}

#[test]
fn every_kind_reads_back_within_its_precision() {
    let folder = tempfile::tempdir().unwrap();
    let samples = tone(9001);
    for (name, sample, tolerance) in [
        ("a.wav", None, 0.0),
        ("b.WAV", Some("u8"), 4e-3),
        ("c.flac", None, 1e-7),
        ("d.flac", Some("s16"), 2e-5),
        ("e.sigmf-meta", Some("s16be"), 2e-5),
        ("f.sigmf-data", Some("cs16"), 1e-4),
        ("g.sigmf", Some("cf32"), 1e-4),
        ("h.cf32", None, 1e-4),
        ("i.s24", None, 1e-7),
    ] {
        let path = folder.path().join(name);
        write(&path, sample, &samples);
        let back = read(&path).unwrap();
        assert!(back.len() >= samples.len(), "{name}");
        let errors = (200..8800).map(|n| (back[n] - samples[n]).abs());
        assert!(errors.fold(0.0, f32::max) <= tolerance, "{name}");
    }
}

#[test]
fn hound_reads_our_wav() {
    let bytes = stored("a.wav", "s24", &[0.5, -1.0, 0.0]);
    let reader = hound::WavReader::new(&bytes[..]).unwrap();
    assert_eq!(reader.spec().sample_rate, 192_000);
    let values: Vec<i32> = reader.into_samples().map(Result::unwrap).collect();
    assert_eq!(values, [1 << 22, -(1 << 23), 0]);
}

#[test]
fn a_wav_with_no_length_or_cut_short_gives_what_it_holds() {
    let whole = stored("a.wav", "s16", &tone(1000));
    for length in [0, 0x7fff_f000, u32::MAX] {
        let mut bytes = whole.clone();
        bytes[40..44].copy_from_slice(&length.to_le_bytes());
        assert_eq!(read_bytes(&bytes).unwrap().len(), 1000);
    }
    assert_eq!(read_bytes(&whole[..44 + 1201]).unwrap().len(), 600);
}

#[test]
fn chunks_around_the_samples_are_skipped() {
    let plain = stored("a.wav", "s16", &tone(1000));
    let odd_chunk = b"LIST\x03\0\0\0abc\0";
    let bytes = [&plain[..36], odd_chunk, &plain[36..], odd_chunk].concat();
    assert_eq!(read_bytes(&bytes).unwrap(), read_bytes(&plain).unwrap());
}

#[test]
fn what_is_not_a_recording_is_refused_by_name() {
    for (start, name) in [
        (&b"ID3\x04\0\0\0\0\0\0\0\0"[..], "MP3"),
        (b"\xff\xfb\x90\x00", "MP3"),
        (b"%PDF-1.7", "PDF"),
        (b"Dear diary,", "not a WAV, FLAC or SigMF"),
        (b"RIFF\0\0\0\0WAVEfmt ", "ends inside its header"),
        (b"", "empty"),
    ] {
        let error = read_bytes(start).unwrap_err().to_string();
        assert!(error.contains(name), "{error}");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn a_damaged_header_gives_an_error_or_finite_samples(
        name in prop::sample::select(&["a.wav", "a.flac"]),
        damage in prop::collection::vec((0..64usize, any::<u8>()), 1..4),
    ) {
        let mut bytes = stored(name, "s24", &tone(300));
        for (at, byte) in damage {
            bytes[at] = byte;
        }
        let samples = read_bytes(&bytes).unwrap_or_default();
        prop_assert!(samples.iter().all(|sample| sample.is_finite()));
    }
}
