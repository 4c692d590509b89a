//! The failures that have an exit status or a manner of their own.

use std::io::ErrorKind;

/// The arguments make no sense together, in a way that the parser cannot see. Exit status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// Whoever read standard output has gone, as `head` does. The command stops without a word.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub struct ClosedOutput;

impl ClosedOutput {
    /// Tells a closed standard output from one that failed, such as a full disk.
    pub fn or_failure(error: std::io::Error) -> anyhow::Error {
        match error.kind() {
            ErrorKind::BrokenPipe => Self.into(),
            _ => anyhow::Error::new(error).context("cannot write to standard output"),
        }
    }
}
