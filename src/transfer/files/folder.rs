//! A folder as the files in it, each named by its path from the folder's own name on.

use std::fs::{self, DirEntry};
use std::io;
use std::path::Path;

use super::Source;
use super::name::{check_length, safe_name};
use crate::settings::printable;
use crate::transfer::TransferError;

/// The list is held in memory. This many files take days on any line.
const MAX_FILES: usize = 1_000_000;

impl Source {
    /// Every file and empty folder under `path`, in the order of their names. The receiver keeps
    /// their structure under `name`, or by default under the folder's own name.
    ///
    /// Symbolic links, FIFOs and devices are left out with a warning.
    pub fn folder(path: impl AsRef<Path>, name: Option<&str>) -> Result<Vec<Self>, TransferError> {
        let path = path.as_ref();
        // A path such as `.` has a name only when it is spelled out.
        let whole = fs::canonicalize(path).map_err(TransferError::io("send", path))?;
        let own = path.file_name().or(whole.file_name()).unwrap_or_default();
        let name = safe_name(name.unwrap_or(&own.to_string_lossy()));
        let mut sources = Vec::new();
        add_folder(path, &format!("{name}/"), &mut sources)?;
        Ok(sources)
    }
}

fn add_folder(folder: &Path, way: &str, sources: &mut Vec<Source>) -> Result<(), TransferError> {
    let list = || {
        check_length(way)?;
        let entries = fs::read_dir(folder)?.take(MAX_FILES + 1);
        let entries = entries.collect::<io::Result<Vec<DirEntry>>>()?;
        check_count(sources.len() + entries.len())?;
        Ok(entries)
    };
    let mut entries = list().map_err(TransferError::io("send", folder))?;
    entries.sort_by_key(DirEntry::file_name);
    let before = sources.len();
    for entry in entries {
        let path = entry.path();
        let name = format!("{way}{}", safe_name(&entry.file_name().to_string_lossy()));
        let kind = check_length(&name).and_then(|()| entry.file_type());
        let kind = kind.map_err(TransferError::io("send", &path))?;
        if kind.is_dir() {
            add_folder(&path, &format!("{name}/"), sources)?;
        } else if kind.is_file() {
            let mut source = Source::file(&path)?;
            source.name = name;
            sources.push(source);
        } else {
            let path = printable(&path.to_string_lossy());
            tracing::warn!("{path} is left out: it is a link, a FIFO or a device");
        }
    }
    if sources.len() == before {
        sources.push(Source::empty_folder(way));
    }
    // Its own files may follow folders that have used up the limit.
    check_count(sources.len()).map_err(TransferError::io("send", folder))
}

fn check_count(files: usize) -> io::Result<()> {
    if files > MAX_FILES {
        let why = format!("it passes the limit of {MAX_FILES} files; send an archive of it");
        return Err(io::Error::other(why));
    }
    Ok(())
}
