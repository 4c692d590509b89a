//! SigMF: packed samples in `NAME.sigmf-data` described by JSON in `NAME.sigmf-meta`, or both in a
//! tar archive `NAME.sigmf`. Any of the three names opens the recording.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::source::{Bytes, Source};
use super::{Fault, RecordingOptions, SampleFormat, extension, unusable};

pub(super) const DATA: &str = "sigmf-data";
pub(super) const META: &str = "sigmf-meta";
pub(super) const ARCHIVE: &str = "sigmf";
/// Room for tens of thousands of annotations.
const MAX_META_BYTES: u64 = 16 << 20;
/// Tar lays everything out in blocks of this size.
const TAR_BLOCK: u64 = 512;

#[derive(Deserialize)]
pub(super) struct Meta {
    global: Global,
    #[serde(default)]
    captures: Vec<Capture>,
}

#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:version")]
    version: Option<String>,
    #[serde(rename = "core:sample_rate")]
    rate_hz: Option<f64>,
    #[serde(rename = "core:num_channels")]
    channels: Option<usize>,
    /// The name of a data file that does not follow the convention.
    #[serde(rename = "core:dataset")]
    dataset: Option<String>,
}

#[derive(Deserialize, Default, Clone, Copy)]
struct Capture {
    #[serde(rename = "core:frequency")]
    centre_hz: Option<f64>,
    #[serde(rename = "core:header_bytes", default)]
    header_bytes: u64,
}

impl Meta {
    fn read(file: impl Read) -> Result<Self, Fault> {
        let mut bytes = Vec::new();
        if file.take(MAX_META_BYTES).read_to_end(&mut bytes)? as u64 == MAX_META_BYTES {
            let limit = MAX_META_BYTES >> 20;
            return unusable(format!("its metadata is over the limit of {limit} MiB"));
        }
        let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
        let meta: Self = serde_json::from_str(&text)
            .or_else(|error| unusable(format!("its SigMF metadata is not valid: {error}")))?;
        match meta.global.version.as_deref() {
            Some(version) if !version.starts_with("1.") && !version.starts_with("0.") => unusable(
                format!("it is SigMF version {version}, and this program reads version 1"),
            ),
            _ => Ok(meta),
        }
    }
}

pub(super) fn is_recording(path: &Path) -> bool {
    [DATA, META, ARCHIVE].contains(&extension(path).as_str())
}

/// SigMF's own tools name a pair by its stem, or as if it were an archive.
pub(super) fn pair_named_by(path: &Path) -> Option<PathBuf> {
    let meta = match extension(path).as_str() {
        ARCHIVE => path.with_extension(META),
        _ => path.with_added_extension(META),
    };
    (!path.is_file() && meta.is_file()).then_some(meta)
}

pub(super) fn open(path: &Path, options: &RecordingOptions) -> Result<Source, Fault> {
    let parts = match extension(path).as_str() {
        ARCHIVE => open_archive(path)?,
        _ => open_pair(path)?,
    };
    source_of(parts, options)
}

/// The samples in `data`, of which there are `size` bytes, as `meta` describes them.
pub(super) fn source_of(
    (meta, mut data, size): (Meta, Bytes, u64),
    options: &RecordingOptions,
) -> Result<Source, Fault> {
    let format = (meta.global.datatype.parse::<SampleFormat>())
        .or_else(|unknown| unusable(unknown.to_string()))?;
    let Some(rate_hz) = meta.global.rate_hz.or(options.rate_hz) else {
        return unusable("its metadata has no core:sample_rate; give the rate with --rate");
    };
    let capture = meta.captures.first().copied().unwrap_or_default();
    let skipped = capture.header_bytes.min(size);
    io::copy(&mut data.by_ref().take(skipped), &mut io::sink())?;
    let (size, channels) = (size - skipped, meta.global.channels.unwrap_or(1));
    let samples = Box::new(data.take(size));
    let mut source = Source::packed(samples, Some(size), format, rate_hz, channels)?;
    source.layout.centre_hz = capture.centre_hz;
    Ok(source)
}

fn open_pair(path: &Path) -> Result<(Meta, Bytes, u64), Fault> {
    let open = |part: &Path| match File::open(part) {
        Err(error) if part != path && path.exists() => {
            unusable(format!("it needs {} beside it: {error}", part.display()))
        }
        other => Ok(other?),
    };
    let meta = Meta::read(open(&path.with_extension(META))?)?;
    let dataset = meta.global.dataset.as_deref().map(Path::new);
    let data = open(&match dataset.and_then(Path::file_name) {
        Some(name) => path.with_file_name(name),
        None => path.with_extension(DATA),
    })?;
    let size = data.metadata()?.len();
    Ok((meta, Box::new(data), size))
}

/// What has been found of the first recording in an archive.
#[derive(Default)]
pub(super) struct Members {
    stem: Option<PathBuf>,
    meta: Option<Meta>,
    /// Where its samples start, and their size.
    data: Option<(u64, u64)>,
}

impl Members {
    pub(super) fn note(&mut self, entry: &mut tar::Entry<impl Read>) -> Result<(), Fault> {
        let name = entry.path()?.into_owned();
        let stem = name.with_extension("");
        if !is_recording(&name) || *self.stem.get_or_insert(stem.clone()) != stem {
            return Ok(());
        }
        if extension(&name) == META {
            self.meta = Some(Meta::read(entry)?);
        } else {
            self.data = Some((entry.raw_file_position(), entry.size()));
        }
        Ok(())
    }

    pub(super) fn found(self) -> Result<(Meta, u64, u64), Fault> {
        let (Some(meta), Some((start, size))) = (self.meta, self.data) else {
            return unusable("it is not a tar archive of a .sigmf-meta and a .sigmf-data file");
        };
        Ok((meta, start, size))
    }
}

/// Finds the first recording in an archive, and leaves the file at its samples.
fn open_archive(path: &Path) -> Result<(Meta, Bytes, u64), Fault> {
    let mut archive = tar::Archive::new(File::open(path)?);
    let mut members = Members::default();
    for mut entry in archive.entries_with_seek()?.map_while(Result::ok) {
        members.note(&mut entry)?;
    }
    let (meta, start, size) = members.found()?;
    let mut file = archive.into_inner();
    file.seek(SeekFrom::Start(start))?;
    let present = file.metadata()?.len().saturating_sub(start);
    Ok((meta, Box::new(file), size.min(present)))
}

/// The metadata of a recording that we write.
pub(super) fn metadata(format: SampleFormat, rate_hz: f64, centre_hz: f64) -> Vec<u8> {
    let meta = serde_json::json!({
        "global": {
            "core:datatype": format.to_string(),
            "core:sample_rate": rate_hz,
            "core:version": "1.2.0",
            "core:recorder": concat!("polarline ", env!("CARGO_PKG_VERSION")),
        },
        "captures": [{ "core:sample_start": 0, "core:frequency": centre_hz }],
        "annotations": [],
    });
    format!("{meta:#}\n").into_bytes()
}

/// The tar header of the member of `archive` that ends in `ending`.
pub(super) fn member_header(archive: &Path, ending: &str, size: u64) -> io::Result<Vec<u8>> {
    let stem = Path::new(archive.file_stem().unwrap_or_default());
    let member = archive.with_extension(ending);
    let mut header = tar::Header::new_ustar();
    header.set_path(stem.join(member.file_name().unwrap_or_default()))?;
    header.set_mode(0o644);
    header.set_size(size);
    header.set_cksum();
    Ok(header.as_bytes().to_vec())
}

/// What follows the samples in an archive: the metadata's member and the two closing blocks.
pub(super) fn archive_end(archive: &Path, data_bytes: u64, meta: &[u8]) -> io::Result<Vec<u8>> {
    let padding = |size: u64| vec![0; (size.next_multiple_of(TAR_BLOCK) - size) as usize];
    let size = meta.len() as u64;
    let header = member_header(archive, META, size)?;
    let close = [0; 2 * TAR_BLOCK as usize];
    Ok([&padding(data_bytes), &header, meta, &padding(size), &close].concat())
}
