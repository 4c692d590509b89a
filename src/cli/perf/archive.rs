//! `perf --archive`: a whole measurement as one gzipped tar file, to attach to a bug report.
//!
//! It holds no key and no payload. Its recording is of the line while neither modem was sending,
//! and its report leaves out the command line, which may name keys or the commands that give them.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use polarline::device::{RecordingFormat, RecordingWriter};
use polarline::measure::NoiseRecording;
use polarline::phy::Profile;

/// Everything unpacks into this folder.
const FOLDER: &str = "polarline-measurement";

/// The archive of `files`, each a name and its bytes.
pub fn pack(files: &[(&str, Vec<u8>)]) -> std::io::Result<Vec<u8>> {
    let mut archive = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::default()));
    let now_s = std::time::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_secs();
    for (name, bytes) in files {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        header.set_mode(0o644);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(now_s);
        archive.append_data(&mut header, format!("{FOLDER}/{name}"), bytes.as_slice())?;
    }
    let mut compressor = archive.into_inner()?;
    compressor.flush()?;
    compressor.finish()
}

/// `noise` as a WAV file of floating-point samples.
pub fn wav(noise: &NoiseRecording, profile: &Profile) -> anyhow::Result<Vec<u8>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("noise.wav");
    let format = RecordingFormat::new("f32".parse().ok(), profile);
    let mut writer = RecordingWriter::create(&path, noise.rate_hz.round(), format)?;
    writer.write(&noise.samples)?;
    writer.finish()?;
    Ok(std::fs::read(path)?)
}
