//! Prints a speed test as it goes: a line for each interval, then a summary.

use std::sync::atomic::Ordering;

use crossbeam_channel::Receiver;
use polarline::measure::perf::{Direction, Event};
use polarline::measure::words::{bit_rate, size};
use polarline::measure::{History, Interval, Side};
use polarline::phy::Profile;
use ratatui::text::{Line, Span};
use serde::Serialize;

use crate::cli::chart::{self, DIM, STRONG};
use crate::cli::report::{Tested, speed_figures};
use crate::cli::{interrupt, output, prose};

#[derive(Serialize)]
struct Record<T> {
    event: &'static str,
    direction: Direction,
    /// When it was printed, to find it again in a long log.
    unix_time_s: u64,
    #[serde(flatten)]
    fields: T,
}

struct Log<'a> {
    json: bool,
    profile: &'a Profile,
    direction: Direction,
    history: History,
    /// The latest test in each direction.
    tests: Vec<Tested>,
}

/// Prints events until there are no more. If it cannot, it stops the test.
pub fn print_all(
    events: &Receiver<Event>,
    json: bool,
    profile: &Profile,
) -> anyhow::Result<Vec<Tested>> {
    let (direction, history) = (Direction::Forward, History::default());
    let mut log = Log {
        json,
        profile,
        direction,
        history,
        tests: Vec::new(),
    };
    let printed = events.iter().try_for_each(|event| log.print(event));
    interrupt::flag().fetch_or(printed.is_err(), Ordering::Relaxed);
    printed.map(|()| log.tests)
}

fn in_words(direction: Direction) -> &'static str {
    match direction {
        Direction::Forward => "to the listener",
        Direction::Reverse => "from the listener",
    }
}

fn row([time, bytes, goodput, phy, snr, errors, round_trip, overruns]: [&str; 8]) -> String {
    format!(
        "{time:>13}{bytes:>9}{goodput:>13}{phy:>13}{snr:>9}{errors:>9}{round_trip:>8}{overruns:>5}"
    )
}

fn interval_row(interval: &Interval) -> String {
    let or_dash = |text: Option<String>| text.unwrap_or("-".into());
    let cells = [
        format!("{:.1}-{:.1}", interval.start_s, interval.end_s),
        size(interval.bytes),
        bit_rate(interval.goodput_bps),
        or_dash(interval.phy_rate_bps.map(bit_rate)),
        or_dash(interval.snr_db.map(|db| format!("{db:.1} dB"))),
        format!("{}/{}", interval.block_errors, interval.blocks),
        or_dash(interval.round_trip_ms.map(|ms| format!("{ms:.0} ms"))),
        interval.overruns.to_string(),
    ];
    row(cells.each_ref().map(String::as_str))
}

impl Log<'_> {
    fn record(&self, event: &'static str, fields: impl Serialize) -> anyhow::Result<()> {
        let unix_time_s = std::time::UNIX_EPOCH
            .elapsed()
            .unwrap_or_default()
            .as_secs();
        output::json(&Record {
            event,
            direction: self.direction,
            unix_time_s,
            fields,
        })
    }

    fn print(&mut self, event: Event) -> anyhow::Result<()> {
        match event {
            Event::Began(direction, side) => {
                (self.direction, self.history) = (direction, History::default());
                if !self.json {
                    let doing = if side == Side::Sender {
                        "sends"
                    } else {
                        "receives"
                    };
                    let title = format!("Data {}: this end {doing}", in_words(direction));
                    let names = [
                        "seconds", "verified", "goodput", "PHY rate", "SNR", "errors", "RTT",
                        "xrun",
                    ];
                    let gap = (!self.tests.is_empty()).then(Line::default);
                    let heading = [Span::styled(title, STRONG), Span::styled(row(names), DIM)];
                    chart::print(&Vec::from_iter(
                        gap.into_iter().chain(heading.map(Line::from)),
                    ))?;
                }
            }
            Event::Interval(interval) => {
                match self.json {
                    true => self.record("interval", &interval)?,
                    false => output::line(interval_row(&interval))?,
                }
                self.history.add(interval);
            }
            Event::Lost(cause) => tracing::warn!("the link is lost: {cause}"),
            Event::Ended(summary) => {
                let (direction, history) =
                    (in_words(self.direction), std::mem::take(&mut self.history));
                let test = Tested {
                    direction,
                    summary: *summary,
                    history,
                };
                match self.json {
                    true => self.record("summary", test.record(self.profile))?,
                    false => chart::print(&summary_lines(&test, self.profile))?,
                }
                self.tests.retain(|earlier| earlier.direction != direction);
                self.tests.push(test);
            }
        }
        Ok(())
    }
}

fn summary_lines(test: &Tested, profile: &Profile) -> Vec<Line<'static>> {
    let mut lines = vec![
        Line::default(),
        Span::styled(test.summary.verdict(), STRONG).into(),
    ];
    lines.extend(prose::figures(&speed_figures(&test.summary)));
    lines.extend(prose::diagnosis(test, profile));
    lines
}
