//! All that the program prints. Results go to standard output and the rest to standard error;
//! unlike `println!`, nothing here panics on a closed stream or tears a progress bar.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use polarline::settings::printable;
use serde::Serialize;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use super::exit::{ClosedOutput, Usage};
use super::{held, progress};

/// Rises when a JSON field changes its meaning or goes away, not when one is added.
const JSON_VERSION: u64 = 1;
const _: () = assert!(
    JSON_VERSION == polarline::lab::Merge::VERSION,
    "sim --merge must read what sim prints"
);

static STDOUT_RESERVED: AtomicBool = AtomicBool::new(false);
static QUIET: AtomicBool = AtomicBool::new(false);

/// Standard output carries samples or data from now on, so results go to standard error.
pub fn reserve_stdout() -> Result<(), Usage> {
    match STDOUT_RESERVED.swap(true, Ordering::Relaxed) {
        true => Err(Usage(
            "two outputs name standard output; give one of them a file".into(),
        )),
        false => Ok(()),
    }
}

pub fn is_stdout_reserved() -> bool {
    STDOUT_RESERVED.load(Ordering::Relaxed)
}

/// Prints a result and a newline.
pub fn line(text: impl Display) -> anyhow::Result<()> {
    let text = format!("{text}\n");
    if is_stdout_reserved() {
        to_stderr(&text);
        return Ok(());
    }
    if held::keeps(&io::stdout(), &text) {
        return Ok(());
    }
    progress::suspend(|| io::stdout().write_all(text.as_bytes())).map_err(ClosedOutput::or_failure)
}

/// Prints a result in words. Where it would go to standard error, `--quiet` leaves it out.
pub fn summary(text: impl Display) -> anyhow::Result<()> {
    if is_stdout_reserved() {
        note(text);
        return Ok(());
    }
    line(text)
}

/// Prints a struct or a map as one line of JSON, with a `version` field first.
pub fn json(fields: &impl Serialize) -> anyhow::Result<()> {
    #[derive(Serialize)]
    struct Versioned<T> {
        version: u64,
        #[serde(flatten)]
        fields: T,
    }
    let version = JSON_VERSION;
    line(serde_json::to_string(&Versioned { version, fields })?)
}

/// Tells the user what is going on, on standard error, unless they asked for quiet.
pub fn note(text: impl Display) {
    if !QUIET.load(Ordering::Relaxed) {
        to_stderr(&format!("{text}\n"));
    }
}

/// Reports why the command failed.
pub fn failure(cause: &str) {
    to_stderr(&format!("error: {cause}\n"));
}

/// Messages quote paths and device names, so control codes in them are spelled out.
fn to_stderr(text: &str) {
    let safe = text
        .split('\n')
        .map(printable)
        .collect::<Vec<_>>()
        .join("\n");
    if held::keeps(&io::stderr(), &safe) {
        return;
    }
    // With standard error gone there is nobody left to tell.
    let _ = progress::suspend(|| io::stderr().write_all(safe.as_bytes()));
}

/// Sends `tracing` events to standard error: warnings, and more with each `--verbose`.
pub fn start_logging(verbose: u8, quiet: bool) {
    let level = match verbose {
        0 if quiet => Level::ERROR,
        0 => Level::WARN,
        1 => Level::INFO,
        2 => Level::DEBUG,
        _ => Level::TRACE,
    };
    QUIET.store(quiet, Ordering::Relaxed);
    if quiet {
        progress::hide();
    }
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(|| Log)
        .event_format(Log)
        .init();
}

/// Log lines in the manner of a command-line tool: `warning: ...`, with no clock or module path.
struct Log;

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        to_stderr(&String::from_utf8_lossy(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<S, N> FormatEvent<S, N> for Log
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        match *event.metadata().level() {
            Level::WARN => writer.write_str("warning: ")?,
            level => write!(writer, "{}: ", level.as_str().to_lowercase())?,
        }
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
