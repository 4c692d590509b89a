//! An output that appears whole or not at all: written under a temporary name beside its place,
//! and renamed at the end. Standard output, pipes and devices are written directly.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::TempPath;

use crate::settings::sync_folder;

/// The temporary names that may still be in use.
static STAGED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn staged() -> MutexGuard<'static, Vec<PathBuf>> {
    STAGED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A file being written. Dropping it without [`commit`](Self::commit) leaves nothing behind, and
/// leaves an older file of the same name as it was.
pub struct OutputFile(Target);

enum Target {
    Stream(BufWriter<Box<dyn Write + Send>>),
    File {
        file: BufWriter<File>,
        /// Its temporary name and its place, unless it is there already.
        staging: Option<(TempPath, PathBuf)>,
    },
}

impl OutputFile {
    /// Whether `path` stands for standard output.
    pub fn is_stdout(path: &Path) -> bool {
        ["-", "/dev/stdout", "/dev/fd/1"]
            .map(Path::new)
            .contains(&path)
    }

    /// Starts the file at `path`; `-` is standard output.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        if Self::is_stdout(path) {
            return Ok(Self::stream(io::stdout()));
        }
        let older = fs::metadata(path).ok();
        if let Some(older) = &older {
            // A rename would not ask whether the older file may be written.
            let file = OpenOptions::new().append(true).open(path)?;
            if !older.is_file() || path.starts_with("/dev/fd") || path == Path::new("/dev/stderr") {
                return Ok(Self::stream(file));
            }
        }
        // Renaming onto a symbolic link would replace the link, not its file.
        let place = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = place.parent().ok_or(ErrorKind::IsADirectory)?;
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".polarline-")
            .suffix(".part")
            .make_in(folder, |path| File::create_new(path))?
            .into_parts();
        let mut staged = staged();
        staged.retain(|path| path.exists());
        staged.push(temporary.to_path_buf());
        if let Some(older) = older {
            file.set_permissions(older.permissions())?;
        }
        Ok(Self(Target::File {
            file: BufWriter::new(file),
            staging: Some((temporary, place)),
        }))
    }

    /// Removes every unfinished file, for a process that must end without dropping them.
    pub fn remove_unfinished() {
        for path in staged().drain(..) {
            let _ = fs::remove_file(path);
        }
    }

    /// Gives the file its name now, so that what is written stays whatever happens next.
    pub(crate) fn put_in_place(&mut self) -> io::Result<()> {
        if let Target::File { staging, .. } = &mut self.0
            && let Some((temporary, place)) = staging.take()
        {
            temporary.persist(&place)?;
            place.parent().map_or(Ok(()), sync_folder)?;
        }
        Ok(())
    }

    fn stream(stream: impl Write + Send + 'static) -> Self {
        Self(Target::Stream(BufWriter::new(Box::new(stream))))
    }

    /// Whether earlier bytes can still be changed, which on a pipe they cannot.
    pub(crate) fn is_seekable(&self) -> bool {
        matches!(self.0, Target::File { .. })
    }

    /// As the last write, replaces the first bytes with `header`, unless they have gone down a pipe.
    pub(crate) fn rewrite_start(&mut self, header: &[u8]) -> io::Result<()> {
        if let Target::File { file, .. } = &mut self.0 {
            file.rewind()?;
            file.write_all(header)?;
        }
        Ok(())
    }

    /// Gives the finished file its name.
    pub fn commit(mut self) -> io::Result<()> {
        self.flush()?;
        if let Target::File { file, .. } = &self.0 {
            file.get_ref().sync_all()?;
        }
        self.put_in_place()
    }

    fn writer(&mut self) -> &mut dyn Write {
        match &mut self.0 {
            Target::Stream(stream) => stream,
            Target::File { file, .. } => file,
        }
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_older_file_stays_until_the_commit() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        fs::write(&path, "old").unwrap();

        let mut abandoned = OutputFile::create(&path).unwrap();
        abandoned.write_all(b"half").unwrap();
        drop(abandoned);
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);

        let mut finished = OutputFile::create(&path).unwrap();
        finished.write_all(b"new").unwrap();
        finished.commit().unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
    }
}
