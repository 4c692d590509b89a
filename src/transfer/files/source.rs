//! What a sender reads from: a file, which can be read again and so resumed, or a stream.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crossbeam_channel::{Receiver, bounded};

use super::message::Identity;
use super::name::safe_name;
use crate::transfer::TransferError;
use crate::transfer::background::Feed;

/// A fingerprint covers this much at each end of a file, so that it is ready at once.
const FINGERPRINT_BYTES: u64 = 64 << 10;

/// A file is read ahead in chunks this long, so that skipping what the receiver has goes quickly.
const CHUNK_BYTES: usize = 128 << 10;

type Reader = Box<dyn Read + Send>;
type Opened = Result<(Reader, Option<Identity>), TransferError>;

/// Something to send, and the name to send it under.
pub struct Source {
    pub(super) name: String,
    /// The size when it was first looked at, for showing progress.
    pub(super) size: Option<u64>,
    content: Content,
    is_awaited: bool,
}

enum Content {
    /// With the answer of the thread that is opening it ahead of time, if one is.
    File(PathBuf, Option<Receiver<Opened>>),
    EmptyFolder,
    /// `None` once reading has begun.
    Stream(Option<Reader>),
}

/// A file that must be the same at its end as it was at its start, or a copy would mix two versions.
struct Unchanged {
    file: io::Take<File>,
    modified: Option<SystemTime>,
}

impl Read for Unchanged {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(bytes)?;
        if count == 0 && self.file.get_ref().metadata()?.modified().ok() != self.modified {
            return Err(io::Error::other(
                "it changed while it was being sent; send it again, or send a copy",
            ));
        }
        Ok(count)
    }
}

/// A stream that is waited for until each read is full.
struct Awaited(Reader);

impl Read for Awaited {
    fn read(&mut self, mut bytes: &mut [u8]) -> io::Result<usize> {
        let wanted = bytes.len() as u64;
        io::copy(&mut (&mut self.0).take(wanted), &mut bytes).map(|count| count as usize)
    }
}

impl Source {
    /// The file at `path`, under its own name. A FIFO or a device is sent as a stream.
    pub fn file(path: impl AsRef<Path>) -> Result<Self, TransferError> {
        let path = path.as_ref();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let look = || {
            let (file, about) = (File::open(path)?, fs::metadata(path)?);
            if about.is_dir() {
                let why = "it is a folder; name its files, or give it to `send`";
                Err(io::Error::new(ErrorKind::IsADirectory, why))
            } else if about.is_file() && (about.len() > 0 || File::open(path)?.read(&mut [0])? == 0)
            {
                let content = Content::File(path.into(), None);
                Ok(Self {
                    name: safe_name(&name),
                    size: Some(about.len()),
                    content,
                    is_awaited: false,
                })
            } else {
                // A FIFO, a device, or one of the system's files that claim to be empty.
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
            is_awaited: false,
        }
    }

    /// A folder with nothing in it, by a path that ends in a slash.
    pub(super) fn empty_folder(path: &str) -> Self {
        Self {
            name: path.into(),
            size: Some(0),
            content: Content::EmptyFolder,
            is_awaited: false,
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

    /// The same, but the modem stands still while a stream has nothing to give. This is for a
    /// simulation, whose line time must not depend on how fast the stream comes.
    #[must_use]
    pub fn awaited(self) -> Self {
        Self {
            is_awaited: true,
            ..self
        }
    }

    /// Has a file opened and read on another thread, and says whether it is open yet.
    pub(super) fn open_ahead(&mut self) -> bool {
        let Content::File(path, ahead) = &mut self.content else {
            return true;
        };
        let ahead = ahead.get_or_insert_with(|| {
            let (path, (answer, answered)) = (path.clone(), bounded(1));
            std::thread::spawn(move || match open_file(&path) {
                Ok((reader, identity)) => {
                    let (feed, fill) = Feed::with_filler(reader, CHUNK_BYTES);
                    drop(answer.send(Ok((Box::new(feed) as Reader, identity))));
                    drop(answer);
                    fill();
                }
                failure => drop(answer.send(failure)),
            });
            answered
        });
        !ahead.is_empty()
    }

    /// Starts reading from the beginning. The reader waits only for a stream that is awaited, or
    /// for a file that was not opened ahead.
    pub(super) fn open(&mut self) -> Opened {
        match &mut self.content {
            Content::Stream(reader) => {
                let reader = reader.take().ok_or(TransferError::PeerRestarted)?;
                Ok(match self.is_awaited {
                    true => (Box::new(Awaited(reader)), None),
                    false => (Box::new(Feed::new(reader)), None),
                })
            }
            Content::File(path, ahead) => {
                let opened = ahead.take().and_then(|ahead| ahead.recv().ok());
                opened.unwrap_or_else(|| open_file(path))
            }
            Content::EmptyFolder => Ok((Box::new(io::empty()), None)),
        }
    }
}

fn open_file(path: &Path) -> Opened {
    let mut file = File::open(path).map_err(TransferError::io("read", path))?;
    let modified = file.metadata().and_then(|about| about.modified()).ok();
    let identity = identify(&mut file).map_err(TransferError::io("read", path))?;
    let file = file.take(identity.size);
    Ok((Box::new(Unchanged { file, modified }), Some(identity)))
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
