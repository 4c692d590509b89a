//! How a command ends: one line that names the cause, and the exit status.

use std::io::ErrorKind;
use std::process::ExitCode;

use polarline::runtime::RunError;

use super::output;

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

/// Reports a failure on standard error and gives the process's exit status.
pub fn status(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result.and(output::finish()) else {
        return ExitCode::SUCCESS;
    };
    if !(error.is::<ClosedOutput>() || is_closed_data_output(&error)) {
        output::failure(&describe(&error));
    }
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
}

/// Whether the file or recording that went to standard output lost its reader. A device's broken
/// pipe is another matter, and is named.
fn is_closed_data_output(error: &anyhow::Error) -> bool {
    let is_broken = |cause: &(dyn std::error::Error + 'static)| {
        cause
            .downcast_ref::<std::io::Error>()
            .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    };
    let is_devices = matches!(error.downcast_ref(), Some(RunError::Device(_)));
    output::is_stdout_reserved() && !is_devices && error.chain().any(is_broken)
}

/// The chain of causes, leaving out any that its parent already quotes.
fn describe(error: &anyhow::Error) -> String {
    let mut text = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_is_named_once() {
        let error = anyhow::anyhow!("disk full")
            .context("cannot write a.wav: disk full")
            .context("encoding failed");
        assert_eq!(
            describe(&error),
            "encoding failed: cannot write a.wav: disk full"
        );
    }
}
