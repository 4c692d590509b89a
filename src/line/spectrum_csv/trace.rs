//! Reads an oscilloscope's trace from CSV: a column of times, then one of volts.

use std::path::Path;

use super::numbers::Marks;
use super::{HEAD_ROWS, Row, Trouble, delimiter, numbers, rows};
use crate::settings::{SettingsError, read_text};

/// Room for ten million points of the usual 25 bytes.
const MAX_BYTES: u64 = 256 << 20;
const RATE_HZ: std::ops::RangeInclusive<f64> = 100.0..=1e10;
/// A time may be off its even step by this many steps, or by this share of the largest time,
/// since oscilloscopes print few digits.
const UNEVEN: (f64, f64) = (0.75, 1e-3);

/// Samples that an oscilloscope took.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trace {
    /// The first channel, in volts.
    pub samples: Vec<f32>,
    /// The sample rate.
    pub rate_hz: f64,
}

impl Trace {
    /// Whether the name of the file at `path` ends as a table's does.
    pub fn is_named(path: &Path) -> bool {
        let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
        ["csv", "tsv", "txt"].iter().any(|known| ending == *known)
    }

    /// Reads the CSV file at `path`.
    pub fn read(path: &Path) -> Result<Self, SettingsError> {
        parse(&read_text(path, MAX_BYTES)?)
            .map_err(|(line, why)| SettingsError::at(&path.to_string_lossy(), line, why))
    }
}

/// The size of the unit that `heading` names, among those whose symbol is `symbol`.
fn unit(heading: &str, symbol: &str) -> Option<f64> {
    let words = heading.split(|c: char| !c.is_alphabetic());
    words
        .rev()
        .find_map(|word| match word.to_lowercase().strip_suffix(symbol)? {
            "" => Some(1.0),
            "m" => Some(1e-3),
            "u" | "µ" | "μ" => Some(1e-6),
            "n" => Some(1e-9),
            _ => None,
        })
}

/// The step between samples, where the first column only counts them and a setting gives it:
/// either under its name, as Rigol writes it, or beside it.
fn stated_step_s(head: &[Row], marks: &Marks) -> Option<f64> {
    const NAMES: [&str; 3] = ["increment", "sample interval", "sampling period"];
    head.iter().enumerate().find_map(|(index, row)| {
        let column =
            (row.cells.iter()).position(|cell| NAMES.contains(&cell.to_lowercase().as_str()))?;
        let under = head.get(index + 1).map_or("", |next| next.cell(column));
        marks
            .parse(row.cell(column + 1))
            .or_else(|_| marks.parse(under))
            .ok()
    })
}

pub(super) fn parse(text: &str) -> Result<Trace, Trouble> {
    let no_table = || {
        let why = "found no trace; it needs rows with a time and a voltage as plain numbers";
        (None, why.to_owned())
    };
    let delimiter = delimiter(text);
    let head: Vec<Row> = rows(text, delimiter).take(HEAD_ROWS).collect();
    // Settings may share the first rows with the samples, so a late row shows the columns.
    let late = head
        .iter()
        .rfind(|row| row.is_data())
        .ok_or_else(no_table)?;
    let (time, volts) = match late.numeric_columns().collect::<Vec<_>>()[..] {
        [time, volts, ..] => (time, volts),
        _ => return Err(no_table()),
    };
    let is_sample =
        |row: &Row| numbers::is_number(row.cell(time)) && numbers::is_number(row.cell(volts));
    let start = head.windows(2).position(|pair| pair.iter().all(is_sample));
    let (above, first) = head.split_at(start.ok_or_else(no_table)?);
    let heading = |column| {
        Vec::from_iter(above.iter().rev().take(2).rev().map(|row| row.cell(column))).join(" ")
    };
    if super::units::names_frequency(&heading(time)) {
        let why = "this is a spectrum, and not a trace in time; give it as `csv` under [background] in a line file";
        return Err((None, why.into()));
    }
    let cells = first
        .iter()
        .flat_map(|row| [row.cell(time), row.cell(volts)]);
    let marks = Marks::of(cells);
    let volt = unit(&heading(volts), "v").unwrap_or(1.0);

    let (mut times, mut samples, mut stray) = (Vec::new(), Vec::new(), None);
    for row in rows(text, delimiter).skip(above.len()) {
        let value = |column| {
            marks
                .parse(row.cell(column))
                .map_err(|why| (Some(row.line), why))
        };
        match value(time) {
            Ok(_) if let Some(trouble) = stray => return Err(trouble),
            Ok(t) => {
                times.push(t);
                samples.push((value(volts)? * volt).clamp(-1e9, 1e9) as f32);
            }
            Err(_) if row.cell(0).starts_with(['#', '!', '%']) => {}
            // Notes may follow the table.
            Err(trouble) => stray = stray.or(Some(trouble)),
        }
    }
    let [first_time, .., last_time] = times[..] else {
        return Err(stray.unwrap_or_else(no_table));
    };
    let step = (last_time - first_time) / (times.len() - 1) as f64;
    let allowed = (UNEVEN.0 * step).max(UNEVEN.1 * first_time.abs().max(last_time.abs()));
    let is_off = |(n, t): (usize, &f64)| (t - first_time - n as f64 * step).abs() > allowed;
    if step <= 0.0 || times.iter().enumerate().any(is_off) {
        let why = "the times in its first column do not rise evenly; export one sweep, with all its points";
        return Err((None, why.into()));
    }
    let step_s = match stated_step_s(above, &marks) {
        Some(step_s) if step == 1.0 => step_s,
        _ => step * unit(&heading(time), "s").unwrap_or(1.0),
    };
    let rate_hz = (1e3 / step_s).round() / 1e3;
    if !RATE_HZ.contains(&rate_hz) {
        let why = format!(
            "its times give a sample rate of {rate_hz} Hz; they must be in seconds, or have their unit in the heading, as in `Time (ms)`"
        );
        return Err((None, why));
    }
    Ok(Trace { samples, rate_hz })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const EXPORTS: [&str; 5] = [
        "x-axis,1\nsecond,Volt\n-1.0E-06,+0.5\n-0.5E-06,-0.25\n0.0E+00,0.125\n",
        "Time;Channel A\n(us);(mV)\n\n0,0;500,0\n0,5;-250,0\n1,0;125,0\n",
        "X,CH1,Start,Increment,\nSequence,Volt,-6e-3,5e-7\n0,5e-1,\n1,-2.5e-1,\n2,1.25e-1,\n",
        "Record Length,3,,0.0,0.5,\nSample Interval,5e-7,,5e-7,-0.25,\n,,,1e-6,0.125,\n",
        "Model,MSO\nSample Interval,5e-7\n\nTIME,CH1,CH2\n0,0.5,9\n5e-7,-0.25,9\n1e-6,0.125,9\nEnd\n",
    ];

    #[test]
    fn the_usual_exports_give_the_same_trace() {
        for text in EXPORTS {
            let trace = parse(text).unwrap();
            assert_eq!(
                (trace.samples, trace.rate_hz),
                (vec![0.5, -0.25, 0.125], 2e6),
                "{text}"
            );
        }
    }

    #[test]
    fn what_is_no_even_trace_is_refused_with_the_reason() {
        for (text, words) in [
            ("Frequency (Hz),dBm\n1,-3\n2,-4\n", "is a spectrum"),
            ("t,v\n0,1\n1e-6,2\n2e-6,2\n9e-6,3\n", "do not rise evenly"),
            ("n,v\n0,1\n1,2\n2,3\n", "sample rate of 1 Hz"),
            (
                "t,v\n0,1\n1e-6,2\n2e-6,over\n3e-6,1\n",
                "`over` is not a number",
            ),
            ("nothing here", "found no trace"),
        ] {
            assert!(parse(text).unwrap_err().1.contains(words), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn a_damaged_export_gives_a_usable_trace_or_an_error(
            text in prop::sample::select(&EXPORTS[..]),
            (at, cut, put) in (0..90usize, 0..9usize, "[-0-9eE.,; \n\"a]{0,6}"),
        ) {
            let (before, after) = text.split_at(at.min(text.len()));
            if let Ok(trace) = parse(&[before, &put, after.get(cut..).unwrap_or("")].concat()) {
                prop_assert!(RATE_HZ.contains(&trace.rate_hz));
                prop_assert!(trace.samples.iter().all(|x| x.is_finite()));
            }
        }
    }
}
