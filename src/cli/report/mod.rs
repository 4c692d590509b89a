//! `--report`: one HTML page that can go to a colleague, with the verdict first.

mod noise;
mod page;
mod plot;
mod speed;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
use polarline::device::OutputFile;

use super::output;

pub use noise::{survey_figures, survey_page};
pub use speed::{Tested, speed_figures, speed_page};

/// A file that a measurement will fill. It is opened first, so that a bad path costs no measurement.
pub struct Destination {
    file: OutputFile,
    path: PathBuf,
}

impl Destination {
    pub fn open(path: Option<&Path>) -> anyhow::Result<Option<Self>> {
        let Some(path) = path else { return Ok(None) };
        if path == Path::new("-") {
            output::reserve_stdout();
        }
        // From here on, Ctrl-C must let the temporary file be removed.
        super::interrupt::flag();
        let file = OutputFile::create(path).with_context(|| cannot_write(path))?;
        let path = path.to_owned();
        Ok(Some(Self { file, path }))
    }

    pub fn fill(mut self, text: &str) -> anyhow::Result<()> {
        let written = self.file.write_all(text.as_bytes());
        (written.and_then(|()| self.file.commit())).with_context(|| cannot_write(&self.path))?;
        output::note(format_args!("wrote {}", self.path.display()));
        Ok(())
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
