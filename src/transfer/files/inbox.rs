//! A file on its way into the receiver's folder. It has a hidden name until its hash holds.
//!
//! That name comes from the offer's name and identity, so the same offer finds it again after
//! either end was killed.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use tempfile::TempPath;

use super::CATCH_UP_BYTES;
use super::message::{Identity, Offer};
use super::name::{alternatives, safe_name};
use super::source::identify;

/// What the names of files in progress start with.
const PARTIAL_PREFIX: &str = ".polarline-";
/// How long the modem's thread waits for the disk. If that is enough, the confirmation rides on
/// the last acknowledgement; a device's ring holds several times as much.
const SYNC_WAIT: Duration = Duration::from_millis(200);

pub(super) struct Arrival {
    pub name: String,
    /// The bytes that were already there.
    pub had_bytes: u64,
    folder: PathBuf,
    file: File,
    /// `None` if `file` is a finished file that looks like the one on offer.
    partial: Option<TempPath>,
    resumable: bool,
    hasher: blake3::Hasher,
    /// Tells when the whole file has reached the disk.
    synced: Option<Receiver<io::Result<()>>>,
}

impl Arrival {
    pub fn open(folder: &Path, offer: &Offer) -> io::Result<Self> {
        let name = safe_name(&offer.name);
        let finished = offer
            .identity
            .filter(|_| !offer.afresh)
            .and_then(|x| find_finished(folder, &name, x));
        let (name, file, partial) = match finished {
            Some((name, file)) => (name, file, None),
            None => {
                let (file, path) = open_partial(folder, &name, offer)?;
                (name, file, Some(path))
            }
        };
        let arrival = Self {
            name,
            had_bytes: file.metadata()?.len(),
            folder: folder.into(),
            file,
            partial,
            resumable: offer.identity.is_some(),
            hasher: blake3::Hasher::new(),
            synced: None,
        };
        let needed = offer
            .identity
            .map_or(0, |x| x.size.saturating_sub(arrival.had_bytes));
        if free_bytes(folder).is_some_and(|free| free < needed) {
            return Err(ErrorKind::StorageFull.into());
        }
        Ok(arrival)
    }

    /// Hashes some more of what was already there, and says whether that was the last of it.
    pub fn catch_up(&mut self) -> io::Result<bool> {
        let before = self.hasher.count();
        if before < self.had_bytes {
            let step = CATCH_UP_BYTES.min(self.had_bytes - before);
            if self.hasher.update_reader((&self.file).take(step))?.count() == before {
                return Err(ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(self.hasher.count() >= self.had_bytes)
    }

    /// Takes the bytes from `place` on, less any that were already there.
    pub fn write(&mut self, place: u64, data: &[u8]) -> io::Result<()> {
        let known = self.had_bytes.saturating_sub(place).min(data.len() as u64);
        let new = &data[known as usize..];
        self.hasher.update(new);
        self.file.write_all(new)
    }

    pub fn hash(&self) -> blake3::Hash {
        self.hasher.finalize()
    }

    /// Stores the file and returns its name, or `None` while a busy disk is still writing it.
    pub fn store(&mut self) -> io::Result<Option<String>> {
        if self.partial.is_some() {
            let wait = if self.synced.is_some() {
                Duration::ZERO
            } else {
                SYNC_WAIT
            };
            let synced = match &mut self.synced {
                Some(synced) => synced,
                none => {
                    let (file, (done, synced)) =
                        (self.file.try_clone()?, crossbeam_channel::bounded(1));
                    std::thread::spawn(move || done.send(file.sync_all()));
                    none.insert(synced)
                }
            };
            match synced.recv_timeout(wait) {
                Err(RecvTimeoutError::Timeout) => return Ok(None),
                outcome => outcome.map_err(io::Error::other)??,
            }
        }
        self.rename().map(Some)
    }

    /// Gives the file the first of its name's alternatives that is free, and returns that.
    fn rename(&mut self) -> io::Result<String> {
        for name in alternatives(&self.name) {
            let Some(Err(refusal)) = self
                .partial
                .take()
                .map(|x| x.persist_noclobber(self.folder.join(&name)))
            else {
                return Ok(name);
            };
            self.partial = Some(refusal.path);
            if refusal.error.kind() != ErrorKind::AlreadyExists {
                return Err(refusal.error);
            }
        }
        Err(ErrorKind::AlreadyExists.into())
    }

    /// Removes what has arrived, which is otherwise kept for resuming.
    pub fn discard(mut self) {
        self.resumable = false;
    }
}

impl Drop for Arrival {
    fn drop(&mut self) {
        let has_data = self.file.metadata().is_ok_and(|about| about.len() > 0);
        if let Some(partial) = &mut self.partial {
            partial.disable_cleanup(self.resumable && has_data);
        }
    }
}

/// A plain file that an earlier transfer of the same offer would have left.
fn find_finished(folder: &Path, name: &str, identity: Identity) -> Option<(String, File)> {
    let taken = |name: String| Some((fs::symlink_metadata(folder.join(&name)).ok()?, name));
    alternatives(name)
        .map_while(taken)
        .find_map(|(about, name)| {
            (about.is_file() && about.len() == identity.size).then_some(())?;
            let mut file = File::open(folder.join(&name)).ok()?;
            (identify(&mut file).ok()? == identity).then_some((name, file))
        })
}

fn open_partial(folder: &Path, name: &str, offer: &Offer) -> io::Result<(File, TempPath)> {
    let Identity { size, fingerprint } = offer.identity.unwrap_or_else(|| Identity {
        size: 0,
        fingerprint: rand::random(),
    });
    let tag = blake3::hash(&[&size.to_be_bytes(), &fingerprint, name.as_bytes()].concat()).to_hex();
    let path = folder.join(format!("{PARTIAL_PREFIX}{}.part", &tag[..24]));
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::custom_flags(
        &mut options,
        libc::O_NOFOLLOW | libc::O_NONBLOCK,
    );
    let file = options.read(true).write(true).create(true).open(&path)?;
    if matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) {
        return Err(io::Error::other(
            "another receiver is writing the same file",
        ));
    }
    if offer.afresh || file.metadata()?.len() > size {
        file.set_len(0)?;
    }
    Ok((file, TempPath::try_from_path(path)?))
}

#[cfg(unix)]
fn free_bytes(folder: &Path) -> Option<u64> {
    // A file system that reports no size at all has no fixed one.
    let disk = rustix::fs::statvfs(folder)
        .ok()
        .filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_bfree.saturating_mul(disk.f_frsize))
}

#[cfg(not(unix))]
fn free_bytes(_: &Path) -> Option<u64> {
    None
}
