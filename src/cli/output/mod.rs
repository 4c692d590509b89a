//! All that the program prints. Results go to standard output and the rest to standard error;
//! unlike `println!`, nothing here panics on a closed stream or tears a progress bar.

#[cfg(feature = "sdr")]
mod drivers;
mod printer;

use std::fmt::{self, Display};
use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use polarline::settings::printable;
use serde::Serialize;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use super::error::{ClosedOutput, Usage};
use super::{held, interrupt, progress};
use printer::Printer;

/// Rises when a JSON field changes its meaning or goes away, not when one is added.
const JSON_VERSION: u64 = 1;
const _: () = assert!(
    JSON_VERSION == polarline::lab::Merge::VERSION,
    "sim --merge must read what sim prints"
);

/// At the end, a reader that takes nothing for this long is no longer waited for.
const PATIENCE: Duration = Duration::from_secs(3);

/// The printers of standard output and standard error, once a device has been opened.
static PRINTERS: OnceLock<[Printer; 2]> = OnceLock::new();
static STDOUT_RESERVED: AtomicBool = AtomicBool::new(false);
static QUIET: AtomicBool = AtomicBool::new(false);
static HAS_WARNED: AtomicBool = AtomicBool::new(false);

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

/// Whether the log has had a warning.
pub fn has_warned() -> bool {
    HAS_WARNED.load(Ordering::Relaxed)
}

/// From now on nothing that is printed waits for its reader, until [`finish`].
pub fn print_in_background() {
    PRINTERS.get_or_init(|| {
        let start = || {
            Printer::start(|count| {
                tracing::warn!("{count} lines were dropped, because nobody was reading them");
            })
        };
        let first = start();
        // One printer keeps the order of both streams' lines.
        let second = if streams_meet() {
            first.clone()
        } else {
            start()
        };
        [first, second]
    });
}

/// Whether standard output and standard error go to the same place.
fn streams_meet() -> bool {
    #[cfg(unix)]
    if let (Ok(a), Ok(b)) = (
        rustix::fs::fstat(io::stdout()),
        rustix::fs::fstat(io::stderr()),
    ) {
        return (a.st_dev, a.st_ino) == (b.st_dev, b.st_ino);
    }
    io::stdout().is_terminal() && io::stderr().is_terminal()
}

/// Waits for what is still to be printed: for results until the user interrupts, and for the log
/// only while it is being read.
pub fn finish() -> anyhow::Result<()> {
    let Some([results, log]) = PRINTERS.get() else {
        return Ok(());
    };
    while !results.drain(PATIENCE) && interrupt::check().is_ok() {}
    log.drain(PATIENCE);
    match results.check() {
        // The work is done, whether or not anybody read about it.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other.map_err(ClosedOutput::or_failure),
    }
}

fn write_stdout(text: &str) -> io::Result<()> {
    write(io::stdout(), text)
}

/// With standard error gone there is nobody left to tell, so this never fails.
fn write_stderr(text: &str) -> io::Result<()> {
    write(io::stderr(), text).or(Ok(()))
}

fn write(mut stream: impl Write + IsTerminal, text: &str) -> io::Result<()> {
    // Taking the bars down holds their lock, which a full pipe would never give back.
    match stream.is_terminal() {
        true => progress::suspend(|| stream.write_all(text.as_bytes())),
        false => stream.write_all(text.as_bytes()),
    }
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
    let printed = match PRINTERS.get() {
        Some([results, _]) => results.check().map(|()| results.push(write_stdout, text)),
        None => write_stdout(&text),
    };
    printed.map_err(ClosedOutput::or_failure)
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
    PRINTERS.get().map(|[_, log]| log.drain(PATIENCE));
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
    match PRINTERS.get() {
        Some([_, log]) => log.push(write_stderr, safe),
        None => drop(write_stderr(&safe)),
    }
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
    #[cfg(feature = "sdr")]
    drivers::listen();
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
            Level::WARN => {
                HAS_WARNED.store(true, Ordering::Relaxed);
                writer.write_str("warning: ")?;
            }
            level => write!(writer, "{}: ", level.as_str().to_lowercase())?,
        }
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
