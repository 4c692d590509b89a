//! Figures and findings as lines for a terminal.

use polarline::measure::{Finding, Severity};
use polarline::settings::printable;
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};

use super::chart::DIM;

/// Fits the narrowest usual terminal, and reads well in any.
pub const WIDTH: usize = 79;
const INDENT: usize = 7;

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

/// Each finding beside its severity, with its advice under it.
pub fn findings(findings: &[Finding]) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    for finding in findings {
        let (mut label, style) = match finding.severity {
            Severity::Fault => ("fault", Style::from(Color::Indexed(160))),
            Severity::Limit => ("limit", Style::from(Color::Indexed(172))),
            Severity::Note => ("note", DIM),
        };
        for (text, text_style) in [(&finding.found, Style::new()), (&finding.advice, DIM)] {
            for line in wrap(text, WIDTH - INDENT) {
                let label = Span::styled(format!("{:<INDENT$}", std::mem::take(&mut label)), style);
                lines.push(Line::from(vec![label, Span::styled(line, text_style)]));
            }
        }
    }
    lines
}
