//! Bar charts made of block characters, for the live screen and for plain output alike.

mod heat;

use std::io::IsTerminal;

use polarline::measure::{Carrier, Reception};
use polarline::phy::Profile;
use ratatui::style::{Color, Modifier, Style};
use ratatui::text::{Line, Span};

use super::output;
pub use heat::split_bar;

/// The width of the labels and the axis to the left of the bars.
pub const GUTTER: usize = 5;
pub const DIM: Style = Style::new().fg(Color::Indexed(244));
pub const STRONG: Style = Style::new().add_modifier(Modifier::BOLD);
/// Ramps of the 256 standard colours, all of which show on dark and on light backgrounds.
pub const QUALITY: &[u8] = &[167, 209, 215, 179, 149, 113, 77, 78, 42, 43];
pub const COOL: &[u8] = &[97, 61, 62, 68, 69, 75];
const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// The colour `share` of the way along `ramp`.
pub fn shade(ramp: &[u8], share: f64) -> Color {
    Color::Indexed(ramp[((share * ramp.len() as f64) as usize).min(ramp.len() - 1)])
}

/// `values` stretched or squeezed to `width`. Squeezing keeps the greatest, so that no tone is lost.
pub fn fit(values: &[f64], width: usize) -> Vec<f64> {
    let column = |column: usize| {
        let first = column * values.len() / width;
        let end = ((column + 1) * values.len() / width).max(first + 1);
        let values = values.get(first..end).unwrap_or_default();
        values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
    };
    (0..width).map(column).collect()
}

/// The widest that `count` bars of equal width can be within `room`.
pub fn even_width(count: usize, room: usize) -> usize {
    match room / count.max(1) {
        0 => room,
        each => each * count,
    }
}

/// A value for each of the profile's carriers. Masked ones get no bar.
pub fn per_carrier(profile: &Profile, seen: &Reception, of: fn(&Carrier) -> f64) -> Vec<f64> {
    let mut active = seen.carriers.iter();
    let carriers = (0..profile.carriers()).map(|k| profile.is_active(k).then(|| active.next())?);
    carriers
        .map(|carrier| carrier.map_or(f64::NEG_INFINITY, of))
        .collect()
}

pub struct Bars<'a> {
    pub values: &'a [f64],
    /// The value at the foot of the chart, or lower if any value is.
    pub floor: f64,
    /// Each row spans a multiple of this, so that the labels are round.
    pub step: f64,
    /// The colours, and the values at their two ends.
    pub ramp: (&'a [u8], f64, f64),
}

impl<'a> Bars<'a> {
    pub fn of_snr(snr_db: &'a [f64]) -> Self {
        Self {
            values: snr_db,
            floor: 0.0,
            step: 1.0,
            ramp: (QUALITY, -4.0, 40.0),
        }
    }

    pub fn of_bits(bits: &'a [f64]) -> Self {
        Self {
            values: bits,
            floor: 0.0,
            step: 1.0,
            ramp: (COOL, 0.0, 12.0),
        }
    }

    /// The chart in `rows` lines, each of [`GUTTER`] and `width` characters.
    pub fn lines(&self, width: usize, rows: usize) -> Vec<Line<'static>> {
        let columns = fit(self.values, width);
        let finite = || columns.iter().copied().filter(|value| value.is_finite());
        let floor = match finite().fold(self.floor, f64::min) {
            least if least < self.floor => ((least / self.step).ceil() - 1.0) * self.step,
            _ => self.floor,
        };
        let span = finite().fold(floor + self.step, f64::max) - floor;
        let per_row = (span / rows as f64 / self.step).ceil() * self.step;
        let (ramp, low, high) = self.ramp;
        let row = |row: usize| {
            let foot = floor + row as f64 * per_row;
            let bars = columns.iter().map(|&value| {
                let eighths = (((value - foot) / per_row * 8.0).round() as usize).min(8);
                Span::styled(
                    EIGHTHS[eighths].to_string(),
                    shade(ramp, (value - low) / (high - low)),
                )
            });
            let label = Span::styled(format!("{:>4.0}┤", foot + per_row + 0.0), DIM);
            Line::from_iter([label].into_iter().chain(bars))
        };
        (0..rows).rev().map(row).collect()
    }
}

/// A bar of `width` that is filled to `share`.
pub fn meter(share: f64, width: usize, colour: Color) -> [Span<'static>; 2] {
    let filled = ((share * width as f64).round() as usize).min(width);
    [
        Span::styled("█".repeat(filled), colour),
        Span::styled("░".repeat(width - filled), DIM),
    ]
}

/// Round frequencies under a chart that spans `band_hz` in `width` characters.
pub fn kilohertz_axis((low_hz, high_hz): (f64, f64), width: usize) -> Line<'static> {
    let (low, span) = (low_hz / 1e3, (high_hz - low_hz) / 1e3);
    let least_step = span * 7.0 / width.max(1) as f64;
    let decade = 10f64.powf(least_step.log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|factor| factor * decade);
    let step = steps
        .into_iter()
        .find(|&step| step >= least_step)
        .unwrap_or(10.0 * decade);
    let mut axis = format!("{:<GUTTER$}", " kHz");
    for tick in (low / step).ceil() as u64..=((low + span) / step) as u64 {
        let khz = tick as f64 * step;
        let label = format!("{}", (khz * 1e3).round() / 1e3);
        let middle = GUTTER + ((khz - low) / span * width as f64) as usize;
        let start = middle.saturating_sub(label.len() / 2).max(GUTTER);
        if start >= axis.len() && start + label.len() <= GUTTER + width {
            axis = format!("{axis:<start$}{label}");
        }
    }
    Line::from(Span::styled(axis, DIM))
}

/// Prints `lines` as results, in colour if they go to a terminal that wants it.
pub fn print(lines: &[Line]) -> anyhow::Result<()> {
    let is_set = |name: &str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
    let coloured = std::io::stdout().is_terminal() && !is_set("NO_COLOR") && !is_dumb;
    let coloured = coloured && !output::is_stdout_reserved();
    let paint = |span: &Span| match (span.style.fg, &span.content) {
        (_, text) if !coloured || text.trim().is_empty() => text.to_string(),
        (Some(Color::Indexed(colour)), text) => format!("\x1b[38;5;{colour}m{text}\x1b[0m"),
        (_, text) if span.style == STRONG => format!("\x1b[1m{text}\x1b[0m"),
        (_, text) => text.to_string(),
    };
    let lines = lines
        .iter()
        .map(|line| line.iter().map(paint).collect::<String>());
    let lines: Vec<String> = lines.map(|line| line.trim_end().to_owned()).collect();
    output::line(lines.join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_are_as_high_as_their_labels_say() {
        let bars = Bars {
            values: &[0.0, 2.0, f64::NEG_INFINITY, 5.0, 8.0],
            floor: 0.0,
            step: 1.0,
            ramp: (COOL, 0.0, 8.0),
        };
        let lines: Vec<String> = bars.lines(5, 2).iter().map(Line::to_string).collect();
        assert_eq!(lines, ["   8┤   ▂█", "   4┤ ▄ ██"]);
    }

    #[test]
    fn frequencies_stand_under_their_columns() {
        let axis = kilohertz_axis((0.0, 30e3), 30).to_string();
        assert_eq!(axis, " kHz 0        10        20");
    }
}
