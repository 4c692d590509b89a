//! Draws the pictures of docs/how-it-works.md from seeded runs on simulated lines.
//!
//! `cargo run --release --example pictures -- FOLDER`

mod draw;
mod runs;

use std::path::PathBuf;

use draw::{Axis, Figure};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn main() -> Result<()> {
    let folder = std::env::args_os().nth(1).map(PathBuf::from);
    let folder = folder.ok_or("usage: pictures FOLDER")?;
    std::fs::create_dir_all(&folder)?;
    let axis = Axis::new;

    let (columns, step_ms, top_khz) = runs::frame()?;
    let time = axis("Time, ms", 0.0..columns.len() as f64 * step_ms);
    let axes = [time, axis("Frequency, kHz", 0.0..top_khz)];
    let title = "A frame on the resonant line: power, in dB under the strongest";
    Figure::new(title, axes).heat_map(&folder.join("frame.svg"), &columns, -36.0..0.0)?;

    let [before, after] = runs::impulse()?;
    let time = axis("Time, ms", before[0].0..before[before.len() - 1].0);
    let axes = [
        time,
        axis("Noise in the band, dB over the signal", -45.0..15.0),
    ];
    let curves = [("as it arrives", before), ("after cancelling", after)];
    Figure::new("Impulses behind a coupler", axes).curves(&folder.join("impulse.svg"), curves)?;

    let (slots, beat_ms, band_khz) = runs::tone_maps()?;
    let time = axis("Time within half a cycle of the mains, ms", 0.0..beat_ms);
    let axes = [time, axis("Frequency, kHz", band_khz)];
    let title = "The tone map on the cyclic line: coded bits on each carrier";
    Figure::new(title, axes).heat_map(&folder.join("tone-map.svg"), &slots, 0.0..12.0)?;

    let axes = ["In phase", "Quadrature"].map(|name| axis(name, -1.5..1.5));
    let figure = Figure::new("Shaped 64-QAM, as received", axes);
    figure.scatter(&folder.join("constellation.svg"), runs::constellation()?)
}
