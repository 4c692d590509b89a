//! A file on its way into the receiver's folder. It has a hidden name until its hash holds.
//!
//! That name comes from the offer's name and identity, so the same offer finds it again after
//! either end was killed.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::message::{Identity, Offer};
use super::name::{alternatives, check_length, safe_path};
use super::source::identify;
use crate::settings::{rename_new, sync_folder};

/// What the names of files in progress start with.
const PARTIAL_PREFIX: &str = ".polarline-";

pub(super) struct Arrival {
    /// The bytes that were already there.
    pub had_bytes: u64,
    /// The folder that it goes in, and the way there from the receiver's, ending in a slash.
    folder: PathBuf,
    way: String,
    name: String,
    /// `None` if the offer is of an empty folder.
    file: Option<File>,
    /// `None` if `file` is a finished file that looks like the one on offer.
    partial: Option<TempPath>,
    resumable: bool,
    hasher: blake3::Hasher,
}

impl Arrival {
    pub fn open(root: &Path, offer: &Offer) -> io::Result<Self> {
        check_length(&offer.name)?;
        let path = safe_path(&offer.name);
        let (folders, name) = path.rsplit_once('/').unwrap_or(("", &path));
        let mut arrival = Self {
            had_bytes: 0,
            folder: root.into(),
            way: String::new(),
            name: name.into(),
            file: None,
            partial: None,
            resumable: offer.identity.is_some(),
            hasher: blake3::Hasher::new(),
        };
        for part in folders.split_terminator('/') {
            arrival.enter(part)?;
        }
        if name.is_empty() {
            return Ok(arrival);
        }
        let identity = offer.identity.filter(|_| !offer.afresh);
        let file = match identity.and_then(|x| find_finished(&arrival.folder, name, x)) {
            Some((name, file)) => {
                arrival.name = name;
                file
            }
            None => {
                let (file, partial) = open_partial(&arrival.folder, name, offer)?;
                arrival.partial = Some(partial);
                file
            }
        };
        arrival.had_bytes = arrival.file.insert(file).metadata()?.len();
        let size = offer.identity.map_or(0, |x| x.size);
        let needed = size.saturating_sub(arrival.had_bytes);
        if free_bytes(&arrival.folder).is_some_and(|free| free < needed) {
            return Err(ErrorKind::StorageFull.into());
        }
        Ok(arrival)
    }

    /// Goes down into the folder `part`, which is made if need be. Where a file or a symbolic link
    /// has that name, the folder gets another: a link could lead out of the receiver's folder.
    fn enter(&mut self, part: &str) -> io::Result<()> {
        for name in alternatives(part) {
            let path = self.folder.join(&name);
            match fs::create_dir(&path) {
                Ok(()) => sync_folder(&self.folder)?,
                Err(error) => match fs::symlink_metadata(&path) {
                    Ok(about) if about.is_dir() => {}
                    Ok(_) => continue,
                    Err(_) => return Err(error),
                },
            }
            self.folder = path;
            self.way += &format!("{name}/");
            return Ok(());
        }
        Err(ErrorKind::AlreadyExists.into())
    }

    /// Its path within the receiver's folder.
    pub fn name(&self) -> String {
        format!("{}{}", self.way, self.name)
    }

    /// Hashes what was already there, unless that has been done.
    fn catch_up(&mut self) -> io::Result<()> {
        let left = self.had_bytes.saturating_sub(self.hasher.count());
        if let Some(file) = self.file.as_ref().filter(|_| left > 0)
            && self.hasher.update_reader(file.take(left))?.count() < self.had_bytes
        {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }

    /// Takes the bytes from `place` on, less any that were already there.
    pub fn write(&mut self, place: u64, data: &[u8]) -> io::Result<()> {
        self.catch_up()?;
        let known = self.had_bytes.saturating_sub(place).min(data.len() as u64);
        let new = &data[known as usize..];
        self.hasher.update(new);
        let file = self.file.as_mut().ok_or(ErrorKind::IsADirectory)?;
        file.write_all(new)
    }

    pub fn hash(&mut self) -> io::Result<blake3::Hash> {
        self.catch_up().map(|()| self.hasher.finalize())
    }

    /// Gives the file its name. Once this has returned, a power cut can lose neither.
    pub fn store(&mut self) -> io::Result<()> {
        let synced = self.file.as_ref().map_or(Ok(()), File::sync_all);
        // A finished file is open only for reading, which is not enough for every system to sync it.
        if self.partial.is_some() {
            synced?;
            self.rename()?;
        }
        sync_folder(&self.folder)
    }

    /// Gives the file the first of its name's alternatives that is free.
    fn rename(&mut self) -> io::Result<()> {
        for name in alternatives(&self.name.clone()) {
            let place = self.folder.join(&name);
            let Some(Err(refusal)) = self.partial.take().map(|x| rename_new(x, &place)) else {
                self.name = name;
                return Ok(());
            };
            self.partial = Some(refusal.path);
            // Windows has another word for it if the name is a folder's.
            if refusal.error.kind() != ErrorKind::AlreadyExists && !place.is_dir() {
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
        let about = self.file.as_ref().map(File::metadata);
        let has_data = matches!(about, Some(Ok(about)) if about.len() > 0);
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
