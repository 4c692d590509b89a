//! Results for people and spreadsheets: a table, CSV and an SVG plot. All three are made from
//! points alone, so merged results print exactly as fresh ones do.

pub(super) mod chart;
mod csv;
mod plot;
mod table;

pub use self::csv::csv;
pub(super) use self::csv::csv_of;
pub use plot::svg;
pub use table::{heading, row, summary};

use super::{Axis, Point};

/// Splits points that come curve by curve.
fn curves(points: &[Point]) -> impl Iterator<Item = &[Point]> {
    points.chunk_by(Point::shares_curve)
}

fn axis_name(axis: Axis) -> &'static str {
    match axis {
        Axis::Ebn0 => "Eb/N0",
        Axis::Snr => "SNR",
    }
}

/// The unit that suits a rate, and its size in bit/s.
fn rate_unit(bps: f64) -> (&'static str, f64) {
    if bps >= 2e6 {
        ("Mbit/s", 1e6)
    } else {
        ("kbit/s", 1e3)
    }
}
