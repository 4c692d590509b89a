//! Giving a finished file its name, so that it replaces nothing and outlasts a power cut.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use tempfile::{PathPersistError, TempPath};

/// Renames `temporary` to `place`, or fails with [`ErrorKind::AlreadyExists`] if that is taken.
///
/// Some disks, such as exFAT through FUSE, have neither a rename that refuses to replace nor hard
/// links. There the name is first claimed with an empty file, which can only be made if the name
/// is free, and it is that file of our own which the rename replaces.
pub(crate) fn rename_new(temporary: TempPath, place: &Path) -> Result<(), PathPersistError> {
    let path = match temporary.persist_noclobber(place) {
        Err(refusal) if refusal.error.kind() != ErrorKind::AlreadyExists => refusal.path,
        outcome => return outcome,
    };
    if let Err(error) = File::create_new(place) {
        return Err(PathPersistError { error, path });
    }
    path.persist(place)
        .inspect_err(|_| drop(fs::remove_file(place)))
}

/// Writes the names in `folder` to the disk. Until then a power cut can undo a rename.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    let mut options = File::options();
    // Windows opens a folder only with FILE_FLAG_BACKUP_SEMANTICS, and syncs only what may be written.
    #[cfg(windows)]
    std::os::windows::fs::OpenOptionsExt::custom_flags(options.write(true), 0x0200_0000);
    let synced = options.read(true).open(folder).and_then(|x| x.sync_all());
    // Some disks cannot do it, and some folders may be written to but not opened.
    let cannot = [
        ErrorKind::InvalidInput,
        ErrorKind::Unsupported,
        ErrorKind::PermissionDenied,
    ];
    match synced {
        Err(error) if cfg!(windows) || cannot.contains(&error.kind()) => Ok(()),
        other => other,
    }
}

/// The folder that `path` lies in.
fn folder_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|x| !x.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

/// Creates `folder` and those above it that are missing, and syncs their names.
pub(crate) fn create_folders(folder: &Path) -> io::Result<()> {
    let is_missing = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
    let missing: Vec<_> = folder.ancestors().take_while(is_missing).collect();
    fs::create_dir_all(folder)?;
    missing.into_iter().map(folder_of).try_for_each(sync_folder)
}

/// Writes a new file that only its owner can read, whole or not at all. It never replaces one.
#[doc(hidden)]
pub fn create_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // A temporary file is private from its first moment.
    let mut file = tempfile::NamedTempFile::new_in(folder_of(path))?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    rename_new(file.into_temp_path(), path)?;
    sync_folder(folder_of(path))
}
