//! A file that a command will fill. It is opened first, so that a bad path costs no work.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
use polarline::device::OutputFile;

use super::{claims, interrupt, output};

pub struct Destination {
    file: OutputFile,
    path: PathBuf,
}

impl Destination {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        claims::writes(path)?;
        // From here on, Ctrl-C must let the temporary file be removed.
        interrupt::flag();
        let file = OutputFile::create(path).with_context(|| cannot_write(path))?;
        let path = path.to_owned();
        Ok(Self { file, path })
    }

    pub fn open_if_given(path: Option<&PathBuf>) -> anyhow::Result<Option<Self>> {
        path.map(|path| Self::open(path)).transpose()
    }

    /// The file, for a command that writes it bit by bit and then commits it.
    pub fn file(&mut self) -> &mut OutputFile {
        &mut self.file
    }

    pub fn commit(self) -> anyhow::Result<()> {
        self.file.commit().with_context(|| cannot_write(&self.path))
    }

    /// Writes all of the file, and says so.
    pub fn fill(mut self, bytes: impl AsRef<[u8]>) -> anyhow::Result<()> {
        let path = self.path.clone();
        self.file
            .write_all(bytes.as_ref())
            .with_context(|| cannot_write(&path))?;
        self.commit()?;
        if !OutputFile::is_stdout(&path) {
            output::note(format_args!("wrote {}", path.display()));
        }
        Ok(())
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
