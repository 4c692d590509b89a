//! Reads a noise spectrum from CSV as analysers and spreadsheets export it.
//!
//! The delimiter, the decimal mark, the columns and their units are worked out from the file. Where
//! it could be read in two ways, it is refused with the key that settles the matter.

mod cleaning;
mod numbers;
mod trace;
mod units;

use std::path::Path;

use super::limits::{HZ, POINT_DB};
use super::{Background, FrequencyUnit, LevelUnit};
use crate::settings::{SettingsError, printable, read_text};
use numbers::Marks;
pub use trace::Trace;

/// Room for an analyser's longest sweep, of 100,001 points.
const MAX_BYTES: u64 = 8 << 20;
/// The table must start within this many rows, and no more are read to find the delimiter.
const HEAD_ROWS: usize = 500;
/// In order of precedence: a file with semicolons may well have commas in its numbers.
const DELIMITERS: [u8; 5] = *b"\t;|, ";

/// A complaint, and the line that it is about.
type Trouble = (Option<usize>, String);

/// The hertz and decibels in the file at `path`, in rising frequency.
pub(super) fn read(path: &Path, options: &Background) -> Result<Vec<[f64; 2]>, SettingsError> {
    let name = path.to_string_lossy();
    let mut points = parse(&read_text(path, MAX_BYTES)?, options)
        .map_err(|(line, why)| SettingsError::at(&name, line, why))?;
    if let Some((db, hz)) = cleaning::remove_zero_peak(&mut points) {
        tracing::warn!(
            "{}: left out a peak of {db:.0} dB below {hz:.0} Hz; an analyser shows one at 0 Hz, which is its own",
            printable(&name)
        );
    }
    if let Some(db) = cleaning::zigzag_db(&points) {
        tracing::warn!(
            "{}: its points go up and down by {db:.0} dB in turn, which comes from the analyser's detector and not from the line; measure again with the RMS or the average detector",
            printable(&name)
        );
    }
    Ok(points)
}

struct Row {
    line: usize,
    cells: Vec<String>,
}

impl Row {
    fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    fn numeric_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.cells.len()).filter(|&column| numbers::is_number(self.cell(column)))
    }

    fn is_data(&self) -> bool {
        self.numeric_columns().count() >= 2
    }

    fn is_all_data(&self) -> bool {
        let filled = self.cells.iter().filter(|cell| !cell.is_empty());
        self.is_data() && filled.count() == self.numeric_columns().count()
    }
}

/// The rows that are not empty.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    let rows = reader
        .into_records()
        .map_while(Result::ok)
        .map(move |record| {
            // The reader's position is that of any blank lines before the record.
            let (line, byte) = record
                .position()
                .map_or((0, 0), |at| (at.line(), at.byte()));
            let blank = text
                .bytes()
                .skip(byte as usize)
                .take_while(|&byte| byte == b'\n')
                .count();
            let cells = record.iter().map(|cell| cell.trim_matches(['"', ' ']));
            Row {
                line: line as usize + blank,
                cells: match delimiter {
                    b' ' => spaced_cells(cells),
                    _ => cells.map(str::to_owned).collect(),
                },
            }
        });
    rows.filter(|row| row.cells.iter().any(|cell| !cell.is_empty()))
}

/// Cells that runs of spaces part. A comment mark or a bracketed unit is no column of its own.
fn spaced_cells<'a>(words: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut cells: Vec<String> = Vec::new();
    for word in words.filter(|word| !word.is_empty()) {
        match cells.last_mut() {
            Some(last) if word.starts_with(['(', '[']) || last == "#" => *last += word,
            _ => cells.push(word.to_owned()),
        }
    }
    cells
}

/// The first delimiter that finds about as many rows of numbers as any does. Rows of nothing but
/// numbers are the better evidence: decimal commas also cut a row into numbers, with scraps between.
fn delimiter(text: &str) -> u8 {
    let count = |delimiter, is_wanted: fn(&Row) -> bool| {
        rows(text, delimiter)
            .take(HEAD_ROWS)
            .filter(is_wanted)
            .count()
    };
    let most = DELIMITERS
        .map(|delimiter| count(delimiter, Row::is_data))
        .into_iter()
        .max()
        .unwrap_or(0);
    let first = |is_wanted| {
        DELIMITERS
            .into_iter()
            .find(|&delimiter| 2 * count(delimiter, is_wanted) > most)
    };
    let (any, pure) = (first(Row::is_data), first(Row::is_all_data));
    pure.filter(|_| any == Some(b','))
        .or(any)
        .unwrap_or(DELIMITERS[0])
}

/// Where the table starts: at a row of numbers whose first is in line with the next row's, as an
/// analyser's settings may hold a stray row of numbers too.
fn table_start(rows: &[Row]) -> Option<usize> {
    let mut pairs = rows.windows(2).take(HEAD_ROWS);
    let same_columns = |a: &Row, b: &Row| a.numeric_columns().next() == b.numeric_columns().next();
    pairs.position(|pair| pair[0].is_data() && same_columns(&pair[0], &pair[1]))
}

/// The two columns, and what is written above each.
struct Columns {
    frequency: (usize, String),
    level: (usize, String),
}

impl Columns {
    fn find(head: &[Row], first: &Row, wanted: Option<&str>) -> Result<Self, Trouble> {
        let numeric: Vec<usize> = first.numeric_columns().collect();
        // A heading may take two rows: a name, then a unit.
        let is_heading =
            |row: &&Row| row.numeric_columns().count() == 0 && !row.cell(numeric[1]).is_empty();
        let headings: Vec<&Row> = head.iter().rev().take(2).filter(is_heading).collect();
        let column = |index: usize| {
            let parts: Vec<&str> = headings.iter().map(|row| row.cell(index)).collect();
            (index, parts.join(" "))
        };
        let named = numeric
            .iter()
            .find(|&&index| units::names_frequency(&column(index).1));
        let frequency = *named.unwrap_or(&numeric[0]);
        let others = numeric.iter().copied().filter(|&index| index != frequency);
        let level = match wanted {
            Some(wanted) => {
                let is_wanted = |&index: &usize| {
                    headings
                        .iter()
                        .any(|row| row.cell(index).eq_ignore_ascii_case(wanted.trim()))
                };
                others.clone().find(is_wanted).ok_or_else(|| {
                    let names: Vec<String> = others.map(|index| column(index).1).collect();
                    (
                        None,
                        format!(
                            "no column is headed `{wanted}`; there are: {}",
                            names.join(", ")
                        ),
                    )
                })?
            }
            None => {
                let headed = others
                    .clone()
                    .find(|&index| LevelUnit::named_in(&column(index).1).is_some());
                headed
                    .or(others.clone().find(|&index| index > frequency))
                    .unwrap_or(numeric[0])
            }
        };
        Ok(Self {
            frequency: column(frequency),
            level: column(level),
        })
    }
}

fn parse(text: &str, options: &Background) -> Result<Vec<[f64; 2]>, Trouble> {
    let rows: Vec<Row> = rows(text, delimiter(text)).collect();
    let no_table = || {
        (
            None,
            "found no table; it needs rows with a frequency and a level as plain numbers, \
             and any units in the headings"
                .to_owned(),
        )
    };
    let (head, body) = rows.split_at(table_start(&rows).ok_or_else(no_table)?);
    let Columns { frequency, level } = Columns::find(head, &body[0], options.column.as_deref())?;

    // Notes may follow the table, and stand within it as comments.
    let is_table_row = |row: &Row| numbers::is_number(row.cell(frequency.0));
    let body = &body[..=body.iter().rposition(is_table_row).unwrap_or(0)];
    let body: Vec<&Row> = body
        .iter()
        .filter(|row| !row.cell(0).starts_with(['#', '!', '%']))
        .collect();
    let marks = Marks::of(
        body.iter()
            .flat_map(|row| [row.cell(frequency.0), row.cell(level.0)]),
    );
    let value = |row: &Row, column| {
        marks
            .parse(row.cell(column))
            .map_err(|why| (Some(row.line), why))
    };
    let table = (body
        .iter()
        .map(|row| Ok([value(row, frequency.0)?, value(row, level.0)?])))
    .collect::<Result<Vec<_>, Trouble>>()?;

    // Analysers also give units among their settings, as in `y-Unit;dBm`.
    let settings = head
        .iter()
        .map(|row| row.cells.join(" "))
        .filter(|row| row.to_lowercase().contains("unit"));
    let hertz = (options.frequency_unit)
        .or_else(|| FrequencyUnit::named_in(&frequency.1))
        .or_else(|| {
            settings
                .clone()
                .find_map(|row| FrequencyUnit::named_in(&row))
        })
        .map_or(1.0, FrequencyUnit::hertz);
    let unit = (options.level_unit)
        .or_else(|| LevelUnit::named_in(&level.1))
        .or_else(|| settings.clone().find_map(|row| LevelUnit::named_in(&row)))
        .or_else(|| {
            table
                .iter()
                .any(|[_, level]| *level < 0.0)
                .then_some(LevelUnit::Db)
        })
        .ok_or_else(|| {
            let why = "nothing says what unit the levels are in; under [background] in the line \
                       file, set level_unit to \"db\", \"amplitude\" or \"power\"";
            (None, why.to_owned())
        })?;

    let mut points = Vec::with_capacity(table.len());
    for ([frequency, level], row) in table.into_iter().zip(body) {
        let point = [frequency * hertz, unit.decibels(level)];
        if !HZ.contains(&point[0]) || !POINT_DB.contains(&point[1]) {
            let why = format!(
                "a level of {level:?} at {:?} Hz is not possible; check the units",
                point[0]
            );
            return Err((Some(row.line), why));
        }
        points.push(point);
    }
    // Sweeps that were joined repeat frequencies, whose levels are then averaged.
    points.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let mean = |same: &[[f64; 2]]| {
        [
            same[0][0],
            same.iter().map(|point| point[1]).sum::<f64>() / same.len() as f64,
        ]
    };
    Ok(points.chunk_by(|a, b| a[0] == b[0]).map(mean).collect())
}

#[cfg(test)]
mod tests;
