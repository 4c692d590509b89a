//! Heat maps by frequency and phase of the mains, and the bar of losses, in block characters.

use polarline::measure::stats::mean;
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};

use super::{DIM, GUTTER, STRONG, even_width, kilohertz_axis, shade};
use crate::cli::report::HeatMap;

/// From blue through purple and red to yellow.
const RAMP: &[u8] = &[25, 61, 97, 133, 168, 204, 209, 215, 220];
/// The characters grow denser too, so that a map reads without colour.
const SHADES: [char; 5] = ['·', '░', '▒', '▓', '█'];
/// The character and the colour of the goodput, then of each loss in turn.
const PARTS: [(char, u8); 7] = [
    ('█', 77),
    ('░', 244),
    ('▓', 167),
    ('▒', 215),
    ('▚', 69),
    ('▞', 176),
    ('▪', 80),
];

fn cell(share: f64) -> Span<'static> {
    let index = ((share * SHADES.len() as f64) as usize).min(SHADES.len() - 1);
    Span::styled(SHADES[index].to_string(), shade(RAMP, share))
}

impl HeatMap<'_> {
    /// A heading with the key, then `rows` rows of phases within `room` columns, then the axis.
    pub fn lines(&self, room: usize, rows: usize) -> Vec<Line<'static>> {
        if self.is_empty() {
            return Vec::new();
        }
        let (map, (low, high)) = (self.map, self.range());
        let (slots, columns) = (map.rows.len(), map.columns());
        let (width, rows) = (
            even_width(columns, room.saturating_sub(GUTTER)),
            rows.min(slots),
        );
        let mut heading = vec![
            Span::raw(self.title),
            Span::styled(format!("  {low:.0} "), DIM),
        ];
        heading.extend((0..SHADES.len()).map(|i| cell((i as f64 + 0.5) / SHADES.len() as f64)));
        heading.push(Span::styled(format!(" {high:.0} {}", self.unit), DIM));
        let row = |row: usize| {
            let part = &map.rows[row * slots / rows..(row + 1) * slots / rows];
            let value = |x: usize| mean(part.iter().map(|slot| slot[x * columns / width]));
            let label = format!("{:>3.0}°┤", map.beat_deg() * row as f64 / rows as f64);
            let cells = (0..width).map(|x| cell((value(x) - low) / (high - low)));
            Line::from_iter([Span::styled(label, DIM)].into_iter().chain(cells))
        };
        let half_hz = (map.hz[1] - map.hz[0]) / (2 * (columns - 1)) as f64;
        let is_sane = 0.0 <= map.hz[0] && half_hz > 1.0 && map.hz[1] < 1e10;
        let axis =
            is_sane.then(|| kilohertz_axis((map.hz[0] - half_hz, map.hz[1] + half_hz), width));
        [Line::from(heading)]
            .into_iter()
            .chain((0..rows).map(row))
            .chain(axis)
            .collect()
    }
}

/// A bar of `width` that is split into `parts`, and a line about each.
pub fn split_bar(parts: &[(&str, f64, String)], width: usize) -> Vec<Line<'static>> {
    let looks = PARTS[..1].iter().chain(PARTS[1..].iter().cycle());
    let (mut bar, mut legend) = (Vec::new(), Vec::new());
    let (mut share_so_far, mut drawn) = (0.0, 0);
    for ((name, share, words), &(mark, colour)) in parts.iter().zip(looks) {
        let style = Style::from(Color::Indexed(colour));
        share_so_far += share;
        let end = ((share_so_far * width as f64).round() as usize).clamp(drawn, width);
        bar.push(Span::styled(mark.to_string().repeat(end - drawn), style));
        drawn = end;
        legend.push(Line::from(vec![
            Span::styled(format!("{mark}{mark} "), style),
            Span::styled(format!("{name:<18}"), STRONG),
            words.clone().into(),
        ]));
    }
    (!parts.is_empty())
        .then(|| Line::from(bar))
        .into_iter()
        .chain(legend)
        .collect()
}

#[cfg(test)]
mod tests {
    use polarline::measure::CycleMap;

    use super::*;

    #[test]
    fn a_map_is_densest_where_its_values_are_highest() {
        let rows = vec![
            vec![0.0, 0.0],
            vec![0.0, 0.0],
            vec![5.0, 10.0],
            vec![5.0, 10.0],
        ];
        let map = CycleMap::new(50.0, 2, [40e3, 80e3], rows);
        let lines = crate::cli::report::noise_heat_map(&map).lines(GUTTER + 4, 2);
        assert_eq!(
            [lines[1].to_string(), lines[2].to_string()],
            ["  0°┤····", " 90°┤▒▒██"]
        );
    }

    #[test]
    fn each_part_of_a_bar_has_its_share_of_the_width() {
        let parts = [
            ("a", 0.5, String::new()),
            ("b", 0.2, String::new()),
            ("c", 0.3, String::new()),
        ];
        assert_eq!(split_bar(&parts, 10)[0].to_string(), "█████░░▓▓▓");
    }
}
