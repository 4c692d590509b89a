//! A row for each point, under the same names as in the JSON.

use serde_json::Value;

use crate::lab::{LabError, Point};
use crate::settings::printable;

const COLUMNS: [&str; 20] = [
    "panel",
    "label",
    "chain",
    "ebn0_db",
    "snr_db",
    "frames",
    "frame_errors",
    "undetected_errors",
    "fer",
    "fer_low",
    "fer_high",
    "ber",
    "ber_low",
    "ber_high",
    "decode_us",
    "attempts",
    "throughput_bps",
    "goodput_bps",
    "margin_db",
    "description",
];

/// The points as CSV, with a header. What was not measured is left empty.
pub fn csv(points: &[Point]) -> Result<Vec<u8>, LabError> {
    let record = |point: &Point| {
        let mut fields = serde_json::to_value(point)?;
        fields["panel"] = point.subject.settings.panel.clone().into();
        Ok(fields)
    };
    csv_of(&COLUMNS, points.iter().map(record))
}

/// These fields of JSON objects as CSV, with a header.
pub(in crate::lab) fn csv_of(
    columns: &[&str],
    records: impl Iterator<Item = serde_json::Result<Value>>,
) -> Result<Vec<u8>, LabError> {
    let write = || -> Result<Vec<u8>, Box<dyn std::error::Error>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(columns)?;
        for fields in records {
            let fields = fields?;
            writer.write_record(columns.iter().map(|column| cell(&fields[column])))?;
        }
        Ok(writer.into_inner()?)
    };
    write().map_err(|error| LabError::Failed(format!("cannot make the CSV: {error}")))
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        // The apostrophe keeps a spreadsheet from running a label as a formula.
        Value::String(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
            format!("'{}", printable(text))
        }
        Value::String(text) => printable(text),
        number => number.to_string(),
    }
}
