//! Figures and findings as lines for a terminal.

use polarline::measure::words::bit_rate;
use polarline::measure::{Finding, Severity};
use polarline::phy::Profile;
use polarline::settings::printable;
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};

use super::chart::{self, DIM};
use super::report::{Tested, capacity_parts, heat_maps};

/// Fits the narrowest usual terminal, and reads well in any.
pub const WIDTH: usize = 79;
const INDENT: usize = 7;
/// The phases of a heat map.
pub const MAP_ROWS: usize = 8;

/// `text` made safe and broken between words into lines of at most `width`, long words apart.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.chars().count() + word.chars().count() < width => {
                line.extend([" ", word]);
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}

/// Named figures in two columns.
pub fn figures(figures: &[(&str, String)]) -> Vec<Line<'static>> {
    let cell = |(name, value): &(&str, String)| {
        [
            Span::styled(format!("{name:<20}"), DIM),
            Span::raw(format!("{value:<22} ")),
        ]
    };
    let rows = figures.chunks(2);
    rows.map(|pair| pair.iter().flat_map(cell).collect())
        .collect()
}

/// A test's heat maps, its bar of losses and its findings, each after an empty line.
pub fn diagnosis(test: &Tested, profile: &Profile) -> Vec<Line<'static>> {
    let maps = heat_maps(&test.summary)
        .into_iter()
        .map(|map| map.lines(WIDTH, MAP_ROWS));
    let bar = chart::split_bar(&capacity_parts(&test.summary), WIDTH);
    let parts = maps.chain([bar, findings(&test.findings(profile))]);
    let parts = parts.filter(|part| !part.is_empty());
    parts
        .flat_map(|part| [Line::default()].into_iter().chain(part))
        .collect()
}

/// Each finding beside its severity, with its advice under it.
pub fn findings(findings: &[Finding]) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    for finding in findings {
        let (mut label, style) = match finding.severity {
            Severity::Fault => ("fault", Style::from(Color::Indexed(160))),
            Severity::Limit => ("limit", Style::from(Color::Indexed(172))),
            Severity::Note => ("note", DIM),
        };
        let found = match finding.cost_bps {
            ..1.0 => format!("{} [{}]", finding.found, finding.cause.word()),
            bps => format!(
                "{} [{}: {}]",
                finding.found,
                finding.cause.word(),
                bit_rate(bps)
            ),
        };
        for (text, text_style) in [(&found, Style::new()), (&finding.advice, DIM)] {
            for line in wrap(text, WIDTH - INDENT) {
                let label = Span::styled(format!("{:<INDENT$}", std::mem::take(&mut label)), style);
                lines.push(Line::from(vec![label, Span::styled(line, text_style)]));
            }
        }
    }
    lines
}
