//! Opens a recording of any kind. The kind is told from the first bytes, not the name, and without
//! seeking, so a pipe works as well as a file.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use super::source::{Bytes, Layout, Source};
use super::{Fault, RecordingOptions, flac, gzip, iq, sigmf, unusable, wav};
use super::{check_rate, extension, is_standard_stream};

/// Files that get mistaken for a usable recording: where their signature lies, what it is, and
/// what they are.
const LOSSY: [(usize, &[u8], &str); 4] = [
    (0, b"OggS", "an Ogg file (Vorbis or Opus)"),
    (4, b"ftyp", "an MP4 or M4A file"),
    (0, b"\x1a\x45\xdf\xa3", "a WebM or Matroska file"),
    (0, b"\x30\x26\xb2\x75", "a WMA file"),
];
const OTHER_AUDIO: [(usize, &[u8], &str); 5] = [
    (8, b"AIF", "an AIFF file"),
    (0, b"caff", "a CAF file"),
    (0, b".snd", "an AU file"),
    (0, b"riff", "a Wave64 file"),
    (0, b"wvpk", "a WavPack file"),
];
const NOT_AUDIO: [(usize, &[u8], &str); 6] = [
    (0, b"%PDF", "a PDF document"),
    (0, b"\x89PNG", "a PNG picture"),
    (0, b"\xff\xd8\xff", "a JPEG picture"),
    (0, b"PK\x03\x04", "a ZIP archive"),
    (0, b"\x1f\x8b", "a gzip archive"),
    (0, b"\x7fELF", "a program"),
];

impl Source {
    pub(super) fn open(path: &Path, options: &RecordingOptions) -> Result<Self, Fault> {
        let source = if let Some(meta) = sigmf::pair_named_by(path) {
            sigmf::open(&meta, options)?
        } else if gzip::is_recording(path) {
            gzip::open(path, options)?
        } else if sigmf::is_recording(path) {
            sigmf::open(path, options)?
        } else if is_standard_stream(path) {
            Self::recognise(Box::new(io::stdin()), None, options)?
        } else {
            let file = File::open(path)?;
            let size = file
                .metadata()
                .ok()
                .filter(|m| m.is_file())
                .map(|m| m.len());
            let named = iq::named(path);
            let mut options = RecordingOptions {
                format: options.format.or(extension(path).parse().ok()),
                ..options.clone()
            };
            if let iq::Named::Raw { rate_hz, .. } = named {
                options.format = options.format.or("cf32".parse().ok());
                options.rate_hz = options.rate_hz.or(Some(rate_hz));
            }
            let mut source = Self::recognise(Box::new(file), size, &options)?;
            source.layout.heed(named, &options);
            source
        };
        check_rate(source.layout.rate_hz)?;
        Ok(source)
    }

    fn recognise(
        mut bytes: Bytes,
        size: Option<u64>,
        options: &RecordingOptions,
    ) -> Result<Self, Fault> {
        let mut start = Vec::new();
        bytes.by_ref().take(12).read_to_end(&mut start)?;
        let bytes = Box::new(BufReader::new(Cursor::new(start.clone()).chain(bytes)));
        if wav::is_wav(&start) {
            return wav::open(bytes, size).inspect(|source| source.warn_of_idle(options));
        }
        if start.starts_with(b"fLaC") {
            return flac::open(bytes).inspect(|source| source.warn_of_idle(options));
        }
        match (options.format, options.rate_hz) {
            (Some(format), Some(rate_hz)) => Self::packed(bytes, size, format, rate_hz, 1),
            (Some(_), None) => unusable("raw samples do not state their rate; give it with --rate"),
            (None, _) => unusable(refusal(&start)),
        }
    }

    /// Tells of options for raw samples that a header overrules.
    fn warn_of_idle(&self, options: &RecordingOptions) {
        let rate_hz = self.layout.rate_hz;
        if options.format.is_some() || options.rate_hz.is_some_and(|asked_hz| asked_hz != rate_hz) {
            tracing::warn!(
                "--format and --rate describe raw input; this recording states its own, at {rate_hz} Hz"
            );
        }
    }
}

impl Layout {
    /// Takes from the recording's name what its header did not say.
    fn heed(&mut self, named: iq::Named, options: &RecordingOptions) {
        let is_stereo = self.channels == 2 && !self.complex;
        match named {
            iq::Named::Raw { centre_hz, .. } | iq::Named::Stereo { centre_hz } => {
                self.centre_hz.get_or_insert(centre_hz);
                self.is_iq_pair = is_stereo;
            }
            iq::Named::Audio => self.is_iq_pair = false,
            iq::Named::Uncentred
                if is_stereo && !self.is_iq_pair && options.centre_hz.is_none() =>
            {
                tracing::warn!(
                    "the recording is read as two real channels; if they are I and Q, give their \
                     centre frequency with --centre"
                );
            }
            _ => {}
        }
    }
}

/// Says what a file is, given that it is not a recording.
fn refusal(start: &[u8]) -> String {
    let find = |kinds: &[(usize, &[u8], &'static str)]| {
        let matches = |at, mark| start.get(at..).is_some_and(|b: &[u8]| b.starts_with(mark));
        let found = kinds.iter().find(|(at, mark, _)| matches(*at, mark));
        found.map(|(_, _, kind)| *kind)
    };
    let mpeg = match start {
        [0xff, 0xf0 | 0xf1 | 0xf8 | 0xf9, ..] => Some("an AAC file"),
        [0xff, 0xe2..=0xfd, ..] => Some("an MP3 file"),
        _ => None,
    };
    if start.is_empty() {
        "it is empty".into()
    } else if start.starts_with(b"ID3") {
        "it starts with an ID3 tag, as an MP3 file does, and lossy compression destroys the signal; \
         record as WAV or FLAC, with no such tag".into()
    } else if let Some(kind) = find(&LOSSY).or(mpeg) {
        format!("it is {kind}, and lossy compression destroys the signal; record as WAV or FLAC")
    } else if let Some(kind) = find(&OTHER_AUDIO) {
        format!("it is {kind}; convert it to WAV or FLAC, for example with sox")
    } else if start.starts_with(b"\xfd7zXZ") {
        "it is an xz archive; unpack it first".into()
    } else if let Some(kind) = find(&NOT_AUDIO) {
        format!("it is {kind}, not a recording")
    } else {
        "it is not a WAV, FLAC or SigMF recording; for raw samples give --format and --rate".into()
    }
}
