//! A TOML document as a tree with folded keys, in which every value remembers its line.
//!
//! The `toml` crate does the parsing. Its own values are strict about letter case, and forget
//! where they stood once they are deserialized.

use std::ops::Range;

use toml::de::{DeTable, DeValue};

/// Each item of a list carries its key, so a long one would multiply a file's size in memory.
const MAX_KEY_BYTES: usize = 64;

/// A complaint, and the line of the innermost value that it is about.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct Problem {
    pub line: Option<usize>,
    pub message: String,
}

/// The form in which keys and names are compared.
pub(super) fn fold(name: &str) -> String {
    name.trim().to_lowercase().replace('-', "_")
}

#[derive(Debug, Clone)]
pub(super) struct Node {
    /// The folded key of this value, or of the list that it is in. Empty at the root.
    pub key: String,
    /// From 1; the root has none.
    pub line: Option<usize>,
    pub value: Value,
}

#[derive(Debug, Clone)]
pub(super) enum Value {
    Bool(bool),
    Integer(i64),
    Float(f64),
    Text(String),
    List(Vec<Node>),
    Table(Vec<Node>),
}

/// The offset at which each line starts.
struct Lines(Vec<usize>);

impl Lines {
    fn of(&self, span: Range<usize>) -> Option<usize> {
        Some(1 + self.0.partition_point(|&start| start <= span.start))
    }
}

impl Node {
    pub fn parse(text: &str) -> Result<Self, Problem> {
        let lines = Lines(text.match_indices('\n').map(|(at, _)| at + 1).collect());
        let table = DeTable::parse(text).map_err(|error| {
            let line = error.span().and_then(|span| lines.of(span));
            let quoted = line.and_then(|line| text.lines().nth(line - 1));
            let message = match quoted.map(str::trim) {
                Some(quoted) if !quoted.is_empty() => format!("{}, in: {quoted}", error.message()),
                _ => error.message().to_owned(),
            };
            Problem { line, message }
        })?;
        Self::build("", None, &DeValue::Table(table.into_inner()), &lines)
    }

    fn build(
        key: &str,
        line: Option<usize>,
        from: &DeValue,
        lines: &Lines,
    ) -> Result<Self, Problem> {
        if key.len() > MAX_KEY_BYTES {
            let message = format!("unknown key `{key:.20}...`; none is that long");
            return Err(Problem { line, message });
        }
        let bad_number = || Problem {
            line,
            message: format!("`{key}` is not a finite number of a usable size"),
        };
        let value = match from {
            DeValue::Boolean(flag) => Value::Bool(*flag),
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Datetime(time) => Value::Text(time.to_string()),
            DeValue::Integer(digits) => Value::Integer(
                i64::from_str_radix(digits.as_str(), digits.radix()).map_err(|_| bad_number())?,
            ),
            DeValue::Float(digits) => match digits.as_str().parse::<f64>() {
                // `400e3` is a natural way to write a whole number.
                Ok(x) if x.fract() == 0.0 && x.abs() < 1e15 => Value::Integer(x as i64),
                Ok(x) if x.is_finite() => Value::Float(x),
                _ => return Err(bad_number()),
            },
            DeValue::Array(items) => Value::List(
                items
                    .iter()
                    .map(|item| Self::build(key, lines.of(item.span()), item.get_ref(), lines))
                    .collect::<Result<_, _>>()?,
            ),
            DeValue::Table(table) => Value::Table(Self::entries(table, lines)?),
        };
        let key = key.to_owned();
        Ok(Self { key, line, value })
    }

    /// A table's entries in the order of the file, so that the first mistake is the one reported.
    fn entries(table: &DeTable, lines: &Lines) -> Result<Vec<Self>, Problem> {
        let mut entries = table
            .iter()
            .map(|(key, value)| {
                Self::build(
                    &fold(key.get_ref()),
                    lines.of(key.span()),
                    value.get_ref(),
                    lines,
                )
            })
            .collect::<Result<Vec<_>, _>>()?;
        entries.sort_by(|a, b| (&a.key, a.line).cmp(&(&b.key, b.line)));
        let mut merged: Vec<Self> = Vec::with_capacity(entries.len());
        for entry in entries {
            let Some(earlier) = merged.last_mut().filter(|last| last.key == entry.key) else {
                merged.push(entry);
                continue;
            };
            // [[Tone]] and [[tone]] sections are one list.
            match (&mut earlier.value, entry.value) {
                (Value::List(list), Value::List(more))
                    if list.iter().chain(&more).all(Self::is_table) =>
                {
                    list.extend(more);
                    list.sort_by_key(|item| item.line);
                }
                _ => {
                    return Err(Problem {
                        line: entry.line,
                        message: format!("`{}` is given twice; remove one", entry.key),
                    });
                }
            }
        }
        merged.sort_by_key(|entry| entry.line);
        Ok(merged)
    }

    fn is_table(&self) -> bool {
        matches!(self.value, Value::Table(_))
    }

    fn child(&self, step: &str) -> Option<&Self> {
        match &self.value {
            Value::Table(entries) => entries.iter().find(|entry| entry.key == step),
            Value::List(items) => items.get(step.parse::<usize>().ok()?),
            _ => None,
        }
    }

    /// The line of the value at `path`, or of as much of the path as the file has.
    pub fn line_of(&self, path: &str) -> Option<usize> {
        let mut node = self;
        for step in path.split(['.', '[', ']']).filter(|step| !step.is_empty()) {
            match node.child(&fold(step)) {
                Some(child) => node = child,
                None => break,
            }
        }
        node.line
    }

    /// The `version` as written and its line, if there is one and it is not `known`.
    pub fn version_other_than(&self, known: u32) -> Option<(String, usize)> {
        let version = self.child("version")?;
        let found = match &version.value {
            Value::Integer(number) if *number == i64::from(known) => return None,
            Value::Integer(number) => number.to_string(),
            Value::Float(number) => number.to_string(),
            Value::Text(text) => format!("\"{text:.40}\" (in quotes, which make it text)"),
            _ => "(not a number)".to_owned(),
        };
        Some((found, version.line?))
    }
}
