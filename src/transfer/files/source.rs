//! What a sender reads from: a file, which can be read again and so resumed, or a stream.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::message::Identity;
use super::name::safe_name;
use crate::transfer::TransferError;
use crate::transfer::background::Feed;

/// A fingerprint covers this much at each end of a file, so that it is ready at once.
const FINGERPRINT_BYTES: u64 = 64 << 10;

type Reader = Box<dyn Read + Send>;

/// Something to send, and the name to send it under.
pub struct Source {
    pub(super) name: String,
    /// The size when it was first looked at, for showing progress.
    pub(super) size: Option<u64>,
    content: Content,
}

enum Content {
    File(PathBuf),
    /// `None` once reading has begun.
    Stream(Option<Reader>),
}

impl Source {
    /// The file at `path`, under its own name. A FIFO or a device is sent as a stream.
    pub fn file(path: impl AsRef<Path>) -> Result<Self, TransferError> {
        let path = path.as_ref();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let look = || {
            let (file, about) = (File::open(path)?, fs::metadata(path)?);
            if about.is_dir() {
                let why = "it is a folder; name its files, or send an archive of it";
                Err(io::Error::new(ErrorKind::IsADirectory, why))
            } else if about.is_file() && (about.len() > 0 || File::open(path)?.read(&mut [0])? == 0)
            {
                let content = Content::File(path.into());
                Ok(Self {
                    name: safe_name(&name),
                    size: Some(about.len()),
                    content,
                })
            } else {
                // The system's own files claim to be empty, and are not.
                Ok(Self::stream(&name, file))
            }
        };
        look().map_err(TransferError::io("send", path))
    }

    /// All that `reader` gives. It may block. A stream cannot be resumed.
    pub fn stream(name: &str, reader: impl Read + Send + 'static) -> Self {
        Self {
            name: safe_name(name),
            size: None,
            content: Content::Stream(Some(Box::new(reader))),
        }
    }

    /// The same under another name.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self {
            name: safe_name(name),
            ..self
        }
    }

    /// Starts reading from the beginning. The reader never blocks for long.
    pub(super) fn open(&mut self) -> Result<(Reader, Option<Identity>), TransferError> {
        match &mut self.content {
            Content::Stream(reader) => {
                let reader = reader.take().ok_or(TransferError::PeerRestarted)?;
                Ok((Box::new(Feed::new(reader)), None))
            }
            Content::File(path) => {
                let mut file = File::open(&*path).map_err(TransferError::io("read", &*path))?;
                let identity = identify(&mut file).map_err(TransferError::io("read", &*path))?;
                Ok((Box::new(file.take(identity.size)), Some(identity)))
            }
        }
    }
}

/// The size and fingerprint of a file, which is left at its start.
pub(super) fn identify(file: &mut File) -> io::Result<Identity> {
    let size = file.metadata()?.len();
    let mut hasher = blake3::Hasher::new();
    for start in [0, size.saturating_sub(FINGERPRINT_BYTES)] {
        file.seek(SeekFrom::Start(start))?;
        hasher.update_reader((&mut *file).take(FINGERPRINT_BYTES))?;
    }
    file.rewind()?;
    let mut fingerprint = [0; 8];
    hasher.finalize_xof().fill(&mut fingerprint);
    Ok(Identity { size, fingerprint })
}
