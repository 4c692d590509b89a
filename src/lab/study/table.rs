//! A study's results, as text, JSON, CSV and charts.

use std::fmt;

use serde_json::{Map, Value};

use crate::lab::LabError;
use crate::lab::report::chart::{self, Chart, Mark, Scale, Series, extent};

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Cell {
    Text(String),
    /// With the digits to show after the point.
    Number(f64, usize),
    ErrorRate(f64),
    Empty,
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<usize> for Cell {
    fn from(count: usize) -> Self {
        Self::Number(count as f64, 0)
    }
}

impl From<bool> for Cell {
    fn from(is_so: bool) -> Self {
        if is_so { "yes" } else { "no" }.into()
    }
}

impl Cell {
    fn number(&self) -> Option<f64> {
        match *self {
            Self::Number(value, _) | Self::ErrorRate(value) => Some(value),
            _ => None,
        }
    }

    fn shown(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Number(value, digits) => format!("{value:.digits$}"),
            Self::ErrorRate(rate) => format!("{rate:.2e}"),
            Self::Empty => "-".into(),
        }
    }

    fn value(&self) -> Value {
        match *self {
            Self::Text(ref text) => text.as_str().into(),
            Self::Number(value, 0) if value.fract() == 0.0 => (value as i64).into(),
            _ => self.number().into(),
        }
    }
}

/// One kind of chart of a table. Columns are given by name.
#[derive(Debug, Clone, Copy)]
pub(super) struct Plot {
    /// Rows that agree in these columns share a chart.
    pub panels: &'static [&'static str],
    /// Rows that agree in this column share a line; without it, each of `y` is a line.
    pub lines: Option<&'static str>,
    /// The column, and the axis's label.
    pub x: (&'static str, &'static str),
    pub y: (&'static [&'static str], &'static str),
    pub scale: Scale,
}

/// Rows under named columns.
#[derive(Debug, Clone)]
pub struct Table {
    name: &'static str,
    title: String,
    columns: &'static [&'static str],
    rows: Vec<Vec<Cell>>,
    plots: Vec<Plot>,
}

/// The items with equal keys together, in the order in which the keys first appear.
fn grouped<T>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> String,
) -> Vec<(String, Vec<T>)> {
    let mut groups: Vec<(String, Vec<T>)> = Vec::new();
    for item in items {
        let key = key(&item);
        match groups.iter_mut().find(|group| group.0 == key) {
            Some(group) => group.1.push(item),
            None => groups.push((key, vec![item])),
        }
    }
    groups
}

impl Table {
    pub(super) fn new(
        name: &'static str,
        title: impl Into<String>,
        columns: &'static [&'static str],
    ) -> Self {
        Self {
            name,
            title: title.into(),
            columns,
            rows: Vec::new(),
            plots: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, row: impl IntoIterator<Item = Cell>) {
        let row: Vec<Cell> = row.into_iter().collect();
        assert_eq!(row.len(), self.columns.len());
        self.rows.push(row);
    }

    pub(super) fn plotted(mut self, plot: Plot) -> Self {
        self.plots.push(plot);
        self
    }

    /// Each row as a JSON object, with the table's name under `table`.
    pub fn records(&self) -> impl Iterator<Item = Map<String, Value>> {
        self.rows.iter().map(|row| {
            let cells = self.columns.iter().zip(row);
            let fields = cells.map(|(column, cell)| (column.to_string(), cell.value()));
            fields.chain([("table".into(), self.name.into())]).collect()
        })
    }

    /// All rows under one header. A row leaves the other tables' columns empty.
    pub fn csv(tables: &[Self]) -> Result<Vec<u8>, LabError> {
        let mut header = vec!["table"];
        for column in tables.iter().flat_map(|table| table.columns) {
            if !header.contains(column) {
                header.push(column);
            }
        }
        let records = tables.iter().flat_map(Self::records);
        crate::lab::report::csv_of(&header, records.map(|x| Ok(Value::Object(x))))
    }

    /// The charts of all tables, under `title`.
    pub fn svg(title: &str, tables: &[Self]) -> Result<String, LabError> {
        let charts = tables
            .iter()
            .flat_map(|table| table.plots.iter().flat_map(|plot| table.charts(plot)));
        chart::svg(title, &charts.collect::<Vec<_>>())
    }

    fn cell<'a>(&self, row: &'a [Cell], column: &str) -> &'a Cell {
        let index = self.columns.iter().position(|name| *name == column);
        &row[index.expect("a plot names its table's columns")]
    }

    fn charts(&self, plot: &Plot) -> Vec<Chart> {
        let series = |name: String, rows: &[&Vec<Cell>], column| {
            let mark = |row: &&Vec<Cell>| {
                let x = self.cell(row, plot.x.0).number()?;
                let y = self.cell(row, column).number()?;
                let y = if let Scale::Linear(_) = plot.scale {
                    y
                } else {
                    y.log10()
                };
                y.is_finite().then_some(Mark { x, y, bar: None })
            };
            let mut marks: Vec<Mark> = rows.iter().filter_map(mark).collect();
            marks.sort_by(|a, b| a.x.total_cmp(&b.x));
            Series { name, marks }
        };
        let caption = |row: &&Vec<Cell>| {
            let words = plot.panels.iter().map(|x| self.cell(row, x).shown());
            words.collect::<Vec<_>>().join(", ")
        };
        let chart = |(caption, rows): (String, Vec<&Vec<Cell>>)| {
            let mut series: Vec<Series> = match plot.lines {
                Some(column) => grouped(rows, |row| self.cell(row, column).shown())
                    .into_iter()
                    .map(|(name, rows)| series(name, &rows, plot.y.0[0]))
                    .collect(),
                None => plot
                    .y
                    .0
                    .iter()
                    .map(|y| series(y.replace('_', " "), &rows, y))
                    .collect(),
            };
            series.retain(|series| !series.marks.is_empty());
            Chart {
                caption: format!("{caption} "),
                x_label: plot.x.1.into(),
                x_extent: extent(series.iter().flat_map(|x| &x.marks).map(|mark| mark.x)),
                y_label: plot.y.1.into(),
                scale: plot.scale,
                series,
            }
        };
        grouped(&self.rows, caption)
            .into_iter()
            .map(chart)
            .collect()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = vec![String::new(); self.rows.len() + 1];
        for (index, name) in self.columns.iter().enumerate() {
            let cells = self.rows.iter().map(|row| &row[index]);
            let is_numeric = cells.clone().any(|cell| cell.number().is_some());
            let texts: Vec<String> = [name.replace('_', " ")]
                .into_iter()
                .chain(cells.map(Cell::shown))
                .collect();
            let width = texts.iter().map(|x| x.chars().count()).max().unwrap_or(0);
            for (line, text) in lines.iter_mut().zip(texts) {
                *line += &if is_numeric {
                    format!("{text:>width$}  ")
                } else {
                    format!("{text:width$}  ")
                };
            }
        }
        writeln!(formatter, "{}", self.title)?;
        lines
            .iter()
            .try_for_each(|line| writeln!(formatter, "{}", line.trim_end()))
    }
}
