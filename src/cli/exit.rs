//! How a command ends: one line that names the cause, and the exit status.

use std::io::ErrorKind;
use std::process::ExitCode;
use std::thread;

use polarline::device::OutputFile;
use polarline::runtime::RunError;

use super::error::{ClosedOutput, Usage};
use super::{interrupt, output};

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

/// For a command with nothing to finish: if Ctrl-C finds it stuck on a pipe, its unfinished files
/// are removed and the process ends.
pub fn end_promptly() {
    interrupt::flag();
    thread::spawn(|| {
        while interrupt::check().is_ok() {
            thread::sleep(interrupt::GRACE / 5);
        }
        thread::sleep(interrupt::GRACE / 2);
        OutputFile::remove_unfinished();
        output::failure(&interrupt::Interrupted.to_string());
        std::process::exit(1);
    });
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
