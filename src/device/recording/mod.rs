//! Recordings as people save them: WAV, FLAC, SigMF and raw samples, real or complex, from files
//! or pipes. Whatever is stored, the modem reads and writes one channel of real samples.

mod channel;
mod flac;
pub(super) mod format;
mod gzip;
mod iq;
mod open;
mod options;
mod reader;
mod sigmf;
mod source;
mod wav;
mod writer;

use std::io;
use std::path::{Path, PathBuf};

pub use format::{ParseSampleFormatError, SampleFormat};
pub use options::RecordingOptions;
pub use reader::RecordingReader;
pub use writer::{RecordingFormat, RecordingWriter};

/// No band here needs more, and it bounds the length of a resampling filter.
pub(crate) const MAX_RATE_HZ: f64 = 100e6;

/// Why a recording could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RecordingError {
    /// The system could not open or read it.
    #[error("cannot read {}: {source}", path.display())]
    Read {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        source: io::Error,
    },
    /// The system could not create or write it.
    #[error("cannot write {}: {source}", path.display())]
    Write {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        source: io::Error,
    },
    /// It is damaged, or is not a recording that the modem can use.
    #[error("{}: {why}", path.display())]
    Unusable {
        /// The file.
        path: PathBuf,
        /// The cause, and the remedy if there is one.
        why: String,
    },
}

/// A [`RecordingError`] that has not yet been told its file.
#[derive(Debug)]
enum Fault {
    Io(io::Error),
    Unusable(String),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl Fault {
    fn reading(self, path: &Path) -> RecordingError {
        let path = named(path, "standard input");
        match self {
            Self::Io(source) => RecordingError::Read { path, source },
            Self::Unusable(why) => RecordingError::Unusable { path, why },
        }
    }

    fn writing(self, path: &Path) -> RecordingError {
        let path = named(path, "standard output");
        match self {
            Self::Io(source) => RecordingError::Write { path, source },
            Self::Unusable(why) => RecordingError::Unusable { path, why },
        }
    }
}

fn unusable<T>(why: impl Into<String>) -> Result<T, Fault> {
    Err(Fault::Unusable(why.into()))
}

pub(super) fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

pub(super) fn named(path: &Path, stream: &str) -> PathBuf {
    if is_standard_stream(path) {
        stream.into()
    } else {
        path.into()
    }
}

/// The file name's ending, in lower case.
fn extension(path: &Path) -> String {
    let ending = path.extension().unwrap_or_default();
    ending.to_string_lossy().to_ascii_lowercase()
}

fn check_rate(rate_hz: f64) -> Result<(), Fault> {
    if (1.0..=MAX_RATE_HZ).contains(&rate_hz) {
        return Ok(());
    }
    unusable(format!(
        "a sample rate of {rate_hz} Hz is outside the limits of 1 Hz to {} MHz",
        MAX_RATE_HZ / 1e6
    ))
}

#[cfg(test)]
mod tests;
