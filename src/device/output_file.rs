//! An output that appears whole or not at all: written under a temporary name beside its place,
//! and renamed at the end. Standard output, pipes and devices are written directly.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// A file being written. Dropping it without [`commit`](Self::commit) leaves nothing behind, and
/// leaves an older file of the same name as it was.
pub struct OutputFile(Target);

enum Target {
    Stream(BufWriter<Box<dyn Write + Send>>),
    Staged {
        file: BufWriter<File>,
        temporary: TempPath,
        place: PathBuf,
    },
}

impl OutputFile {
    /// Starts the file at `path`; `-` is standard output.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        if path == Path::new("-") {
            return Ok(Self::stream(io::stdout()));
        }
        let older = fs::metadata(path).ok();
        if older.as_ref().is_some_and(|older| !older.is_file()) {
            return Ok(Self::stream(OpenOptions::new().write(true).open(path)?));
        }
        // Renaming onto a symbolic link would replace the link, not its file.
        let place = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = place.parent().ok_or(ErrorKind::IsADirectory)?;
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".polarline-")
            .suffix(".part")
            .make_in(folder, |path| File::create_new(path))?
            .into_parts();
        if let Some(older) = older {
            file.set_permissions(older.permissions())?;
        }
        Ok(Self(Target::Staged {
            file: BufWriter::new(file),
            temporary,
            place,
        }))
    }

    fn stream(stream: impl Write + Send + 'static) -> Self {
        Self(Target::Stream(BufWriter::new(Box::new(stream))))
    }

    /// Whether earlier bytes can still be changed, which on a pipe they cannot.
    pub(crate) fn is_seekable(&self) -> bool {
        matches!(self.0, Target::Staged { .. })
    }

    /// As the last write, replaces the first bytes with `header`, unless they have gone down a pipe.
    pub(crate) fn rewrite_start(&mut self, header: &[u8]) -> io::Result<()> {
        if let Target::Staged { file, .. } = &mut self.0 {
            file.rewind()?;
            file.write_all(header)?;
        }
        Ok(())
    }

    /// Gives the finished file its name.
    pub fn commit(mut self) -> io::Result<()> {
        self.flush()?;
        if let Target::Staged {
            temporary, place, ..
        } = self.0
        {
            temporary.persist(place)?;
        }
        Ok(())
    }

    fn writer(&mut self) -> &mut dyn Write {
        match &mut self.0 {
            Target::Stream(stream) => stream,
            Target::Staged { file, .. } => file,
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
