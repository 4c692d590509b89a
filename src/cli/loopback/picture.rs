//! What `loopback` draws: the line carrier by carrier, and what got through. It fits 80×24.

use std::path::Path;

use polarline::measure::words::{band, bit_rate, counted, duration, percent, size};
use polarline::measure::{CycleMap, Reception, Summary};
use polarline::phy::Profile;
use polarline::settings::printable;
use ratatui::style::Color;
use ratatui::text::{Line, Span};

use super::Bench;
use crate::cli::chart::{self, Bars, DIM, GUTTER, STRONG};
use crate::cli::prose::{WIDTH, wrap};
use crate::cli::report::bits_heat_map;

const SNR_ROWS: usize = 5;
const PHASE_ROWS: usize = 6;

const METER_WIDTH: usize = 34;

pub fn lines(bench: &Bench, summary: &Summary, file: Option<&Path>) -> Vec<Line<'static>> {
    let Bench { profile, line, .. } = bench;
    let about = format!(
        " line at {} dB SNR, {} ({})",
        bench.snr_db(),
        printable(profile.name()),
        band(profile.band_hz())
    );
    let name = Span::styled(printable(&line.name), STRONG);
    let mut lines = vec![Line::from(vec![
        "Two modems on the ".into(),
        name,
        about.into(),
    ])];
    lines.extend(
        wrap(&line.description, WIDTH)
            .into_iter()
            .map(|text| Span::styled(text, DIM).into()),
    );
    lines.extend(
        summary
            .reception
            .iter()
            .flat_map(|seen| charts(profile, seen, summary.bits_map.as_ref())),
    );
    lines.push(Line::default());
    lines.extend(results(summary, file));
    lines
}

fn charts(profile: &Profile, seen: &Reception, bits_map: Option<&CycleMap>) -> Vec<Line<'static>> {
    let width = chart::even_width(profile.carriers(), WIDTH - GUTTER);
    // Where there is room, a gap after each bar tells the carriers apart.
    let spaced = |values: Vec<f64>| {
        let each = width / values.len();
        let mut columns = chart::fit(&values, width);
        if each > 1 {
            columns
                .chunks_mut(each)
                .for_each(|bar| bar[each - 1] = f64::NEG_INFINITY);
        }
        columns
    };
    let snr_db = spaced(chart::per_carrier(profile, seen, |carrier| carrier.snr_db));
    let bits = spaced(chart::per_carrier(profile, seen, |carrier| {
        carrier.bits.into()
    }));
    let caption = |name: &'static str, rest: &'static str| {
        Line::from(vec![
            " ".repeat(GUTTER).into(),
            name.into(),
            Span::styled(rest, DIM),
        ])
    };
    let mut lines = vec![
        Line::default(),
        caption("SNR per carrier", " in dB, as the receiver measured it"),
    ];
    lines.extend(Bars::of_snr(&snr_db).lines(width, SNR_ROWS));
    if let Some(map) = bits_map {
        let mut map = bits_heat_map(map).lines(WIDTH, PHASE_ROWS);
        if let Some(heading) = map.first_mut() {
            heading.spans.insert(0, " ".repeat(GUTTER).into());
            lines.extend(map);
            return lines;
        }
    }
    lines.push(caption("Bits per carrier", ", as the modems then agreed"));
    let most_bits = seen
        .carriers
        .iter()
        .map(|carrier| carrier.bits)
        .max()
        .unwrap_or(0);
    let rows = if most_bits > 4 {
        most_bits.div_ceil(2)
    } else {
        most_bits.max(1)
    };
    lines.extend(Bars::of_bits(&bits).lines(width, rows.into()));
    lines.push(chart::kilohertz_axis(profile.band_hz(), width));
    lines
}

fn results(summary: &Summary, file: Option<&Path>) -> Vec<Line<'static>> {
    let row = |name: &str, value: String, rest: Vec<Span<'static>>| {
        let cells = [
            Span::styled(format!("{name:<10}"), DIM),
            Span::styled(format!("{value:<13}"), STRONG),
        ];
        Line::from_iter(cells.into_iter().chain(rest))
    };
    let remark = |text: String| vec![Span::raw(text)];
    let share = summary.share_of_capacity.unwrap_or(0.0);
    let mut meter = chart::meter(share, METER_WIDTH, Color::Indexed(77)).to_vec();
    meter.push(format!(" {} of capacity", percent(share)).into());
    let capacity = summary.reception.as_ref().map(|seen| seen.capacity_bps);
    let blocks = &summary.blocks;
    let what = match file.and_then(Path::file_name) {
        Some(name) => format!("{} arrived whole", printable(&name.to_string_lossy())),
        None => "every byte checked".into(),
    };
    vec![
        row("Goodput", bit_rate(summary.goodput_bps), meter),
        row(
            "Capacity",
            capacity.map_or("unknown".into(), bit_rate),
            remark("Shannon's limit against the steady noise".into()),
        ),
        row(
            "Repeats",
            blocks.repeats.to_string(),
            remark(format!("among {}", counted(blocks.blocks, "block"))),
        ),
        row(
            "Impulses",
            summary.impulses_blanked.unwrap_or(0).to_string(),
            remark("blanked by the receiver".into()),
        ),
        row(
            "Delivered",
            size(summary.bytes),
            remark(format!(
                "in {} of line time, {what}",
                duration(summary.seconds)
            )),
        ),
    ]
}
