//! The files that a command reads and writes, so that no output takes the place of an input or of
//! another output.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use polarline::device::OutputFile;

use super::{Usage, output};

/// Each file, and whether it is written.
static CLAIMS: Mutex<Vec<(PathBuf, bool)>> = Mutex::new(Vec::new());

/// Notes an input. What is not a file, such as a built-in name, passes.
pub fn reads(path: impl AsRef<Path>) -> Result<(), Usage> {
    let path = path.as_ref();
    match path.is_file() && path != Path::new("-") {
        true => claim(path, false),
        false => Ok(()),
    }
}

/// Notes an output. If it is standard output, results no longer go there.
pub fn writes(path: &Path) -> Result<(), Usage> {
    if OutputFile::is_stdout(path) {
        output::reserve_stdout()
    } else if path.is_file() || !path.exists() {
        claim(path, true)
    } else {
        Ok(())
    }
}

fn claim(path: &Path, is_written: bool) -> Result<(), Usage> {
    let Ok(place) = path.canonicalize().or_else(|_| std::path::absolute(path)) else {
        return Ok(());
    };
    let mut claims = CLAIMS.lock().unwrap_or_else(PoisonError::into_inner);
    let rival = claims
        .iter()
        .find(|(other, written)| *other == place && (is_written || *written));
    let path = path.display();
    match rival {
        Some((_, true)) if is_written => Err(Usage(format!(
            "two outputs name the same file, {path}; give one another name"
        ))),
        Some(_) => Err(Usage(format!(
            "{path} is both the input and the output; give the output another name"
        ))),
        None => {
            claims.push((place, is_written));
            Ok(())
        }
    }
}
