//! The screen's layout and its panels. All of it fits 80×24, and grows with the terminal.

use polarline::link::Snapshot;
use polarline::measure::Reception;
use polarline::measure::words::{bit_rate, figure, percent};
use polarline::settings::printable;
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Margin, Rect};
use ratatui::style::{Color, Style};
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::canvas::{Canvas, Points};
use ratatui::widgets::{Block, BorderType, Borders, Paragraph, RenderDirection, Sparkline};

use super::view::{Scene, mostly_sends};
use crate::cli::chart::{self, Bars, COOL, DIM, GUTTER, QUALITY, STRONG};
use crate::cli::report::noise_heat_map;

/// From black through purple and red to pale yellow.
const HEAT: &[u8] = &[
    233, 17, 18, 54, 55, 91, 127, 132, 168, 204, 209, 215, 221, 229,
];
/// The waterfall's colours span at least this, so that plain noise stays calm.
const LEAST_RANGE_DB: f64 = 30.0;
/// The corners of the densest constellation are at 1.21.
const CONSTELLATION_REACH: f64 = 1.45;
const METER_FLOOR_DBFS: f64 = -80.0;

pub fn draw(frame: &mut Frame, scene: &Scene) {
    let rows = [Length(1), Length(1), Fill(1), Length(4), Length(1)];
    let [title, figures, middle, bottom, message] = Layout::vertical(rows).areas(frame.area());
    heading(frame, title, scene);
    frame.render_widget(Span::styled(printable(&scene.message), DIM), message);
    let [upper, lower] = Layout::vertical([Fill(10), Fill(7)]).areas(middle);
    let [left, right] = Layout::horizontal([Fill(1); 2]).areas(bottom);
    let Some(snapshot) = scene.view.modem.as_deref() else {
        let [upper, lower] = Layout::vertical([Fill(1); 2]).areas(figures.union(middle));
        spectrum(frame, upper, scene);
        match &scene.view.noise_map {
            Some(map) => {
                let [left, right] = Layout::horizontal([Fill(2), Fill(3)]).areas(lower);
                waterfall(frame, left, scene);
                let (map, inner) = (noise_heat_map(map), right.inner(Margin::new(1, 1)));
                let lines = map.lines(inner.width.into(), inner.height.saturating_sub(1).into());
                let (low, high) = map.range();
                panel(
                    frame,
                    right,
                    &format!("Mains cycle, {low:.0} to {high:.0} {}", map.unit),
                );
                frame.render_widget(Text::from_iter(lines.into_iter().skip(1)), inner);
            }
            None => waterfall(frame, lower, scene),
        }
        impulses(frame, left, scene);
        return level(frame, right, scene);
    };
    let seen = Reception::of(snapshot, &scene.profile);
    frame.render_widget(link_figures(scene, snapshot, seen.as_ref()), figures);
    let [wide, square] = Layout::horizontal([Fill(1), Length(2 * upper.height)]).areas(upper);
    waterfall(frame, wide, scene);
    constellation(frame, square, snapshot);
    carriers(frame, lower, scene, snapshot, seen.as_ref());
    let goodput = scene.goodput_bps();
    let title = format!(
        "Goodput {}",
        bit_rate(goodput.last().copied().unwrap_or(0.0))
    );
    course(frame, left, title, &goodput, Color::Indexed(77));
    let [left, right] = Layout::horizontal([Fill(1); 2]).areas(right);
    impulses(frame, left, scene);
    level(frame, right, scene);
}

/// Draws a frame with a `title`, and returns the room in it.
fn panel(frame: &mut Frame, area: Rect, title: &str) -> Rect {
    let block = Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(DIM)
        .title(Span::styled(format!(" {title} "), Color::Reset));
    frame.render_widget(&block, area);
    block.inner(area)
}

fn heading(frame: &mut Frame, area: Rect, scene: &Scene) {
    let seconds = scene.view.seconds as u64;
    let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
    let clock = format!(" {hours}:{minutes:02}:{:02}  q quits", seconds % 60);
    let [left, right] = Layout::horizontal([Fill(1), Length(clock.len() as u16)]).areas(area);
    let about = [&scene.title, scene.profile.name(), &scene.view.status];
    let about: Vec<&str> = about.into_iter().filter(|text| !text.is_empty()).collect();
    let name = Span::styled("polarline ", STRONG);
    frame.render_widget(
        Line::from(vec![name, printable(&about.join(" · ")).into()]),
        left,
    );
    frame.render_widget(Span::styled(clock, DIM), right);
}

fn link_figures(scene: &Scene, snapshot: &Snapshot, seen: Option<&Reception>) -> Line<'static> {
    let stats = &snapshot.stats;
    let (mode, lost, blocks) = match mostly_sends(snapshot) {
        true => (
            &snapshot.transmit_mode,
            stats.blocks_lost,
            stats.blocks_sent,
        ),
        false => (
            &snapshot.receive_mode,
            stats.blocks_damaged,
            stats.blocks_heard,
        ),
    };
    let figures = [
        (
            "PHY",
            mode.as_ref()
                .map(|mode| bit_rate(mode.rate_bps(&scene.profile))),
        ),
        ("SNR", seen.map(|seen| format!("{:.1} dB", seen.snr_db))),
        (
            "block errors",
            Some(percent(lost as f64 / blocks.max(1) as f64)),
        ),
        (
            "clock",
            seen.map(|seen| format!("{:+.0} ppm", seen.clock_offset_ppm)),
        ),
        ("overruns", Some(scene.view.overruns.to_string())),
    ];
    let spans = figures.into_iter().flat_map(|(name, value)| {
        let value = format!(" {}   ", value.as_deref().unwrap_or("-"));
        [Span::styled(name, DIM), value.into()]
    });
    spans.collect()
}

/// The power from which colours or bars start, and that at which they end.
fn range_db(spectra: &[Vec<f64>]) -> (f64, f64) {
    let mut all: Vec<f64> = spectra.concat();
    all.retain(|db| db.is_finite());
    all.sort_by(f64::total_cmp);
    let at = |share: f64| {
        all.get((all.len() as f64 * share) as usize)
            .map_or(-120.0, |&db| db)
    };
    let low = (at(0.05) / 5.0).floor() * 5.0 - 5.0;
    (
        low,
        ((at(0.999) / 5.0).ceil() * 5.0).max(low + LEAST_RANGE_DB),
    )
}

fn spectrum(frame: &mut Frame, area: Rect, scene: &Scene) {
    let inner = panel(frame, area, "Spectrum, dBFS");
    let width = usize::from(inner.width).saturating_sub(GUTTER);
    let recent = scene.spectra.iter().take(20);
    let (floor, top) = range_db(&recent.map(|row| chart::fit(row, width)).collect::<Vec<_>>());
    let bars = Bars {
        values: &scene.view.spectrum_db,
        floor,
        step: 5.0,
        ramp: (COOL, floor, top),
    };
    frame.render_widget(Text::from(bars.lines(width, inner.height.into())), inner);
}

/// Each character shows two moments, the newer above.
fn waterfall(frame: &mut Frame, area: Rect, scene: &Scene) {
    let (width, height) = (usize::from(area.width), usize::from(area.height));
    let (width, rows) = (width.saturating_sub(2 + GUTTER), height.saturating_sub(3));
    let recent = scene.spectra.iter().take(2 * rows);
    let spectra: Vec<Vec<f64>> = recent.map(|row| chart::fit(row, width)).collect();
    let (low, high) = range_db(&spectra);
    let inner = panel(frame, area, "Waterfall, dBFS");
    let colour = |row: usize, column: usize| match spectra.get(row) {
        Some(spectrum) => chart::shade(HEAT, (spectrum[column] - low) / (high - low)),
        None => chart::shade(HEAT, 0.0),
    };
    let line = |row: usize| {
        let share = 1.0 - (row as f64 + 0.5) / rows as f64;
        let key = format!("{:>4.0} ", low + share * (high - low));
        let cells = (0..width).map(|column| {
            let style = Style::new().fg(colour(2 * row, column));
            Span::styled("▀", style.bg(colour(2 * row + 1, column)))
        });
        let key = Span::styled(key, chart::shade(HEAT, share.max(0.3)));
        Line::from_iter([key].into_iter().chain(cells))
    };
    let mut lines: Vec<Line> = (0..rows).map(line).collect();
    if scene.view.top_hz > 0.0 {
        lines.push(chart::kilohertz_axis((0.0, scene.view.top_hz), width));
    }
    frame.render_widget(Text::from(lines), inner);
}

fn constellation(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    let points = snapshot.monitor.constellation.iter();
    let coords: Vec<(f64, f64)> = points
        .map(|point| (point.re.into(), point.im.into()))
        .collect();
    let bounds = [-CONSTELLATION_REACH, CONSTELLATION_REACH];
    let color = Color::Indexed(38);
    let canvas = Canvas::default()
        .marker(Marker::Braille)
        .x_bounds(bounds)
        .y_bounds(bounds);
    let inner = panel(frame, area, "Constellation");
    frame.render_widget(
        canvas.paint(|on| {
            on.draw(&Points {
                coords: &coords,
                color,
            })
        }),
        inner,
    );
}

fn carriers(
    frame: &mut Frame,
    area: Rect,
    scene: &Scene,
    snapshot: &Snapshot,
    seen: Option<&Reception>,
) {
    let profile = &scene.profile;
    let snr_db = seen.map(|seen| chart::per_carrier(profile, seen, |carrier| carrier.snr_db));
    let (mode, title) = match mostly_sends(snapshot) {
        true => (&snapshot.transmit_mode, "Bits per carrier, sent"),
        false => (&snapshot.receive_mode, "Bits per carrier, received"),
    };
    let bits = mode.iter().flat_map(|mode| mode.tone_map().bits());
    let bits: Vec<f64> = bits.map(|bits| bits as f64).collect();
    let snr_db = snr_db.unwrap_or_default();
    let charts = [
        ("SNR per carrier, dB", Bars::of_snr(&snr_db)),
        (title, Bars::of_bits(&bits)),
    ];
    let halves: [Rect; 2] = Layout::horizontal([Fill(1); 2]).areas(area);
    for ((title, bars), half) in charts.into_iter().zip(halves) {
        // Without side borders and the labels' first blank, 36 carriers fit in half of 80.
        let block = Block::new().borders(Borders::TOP).border_style(DIM);
        let block = block.title(Span::styled(format!("  {title} "), Color::Reset));
        let inner = block.inner(half);
        let room = usize::from(inner.width).saturating_sub(GUTTER - 1);
        let width = chart::even_width(profile.carriers(), room);
        let mut lines = bars.lines(width, inner.height.saturating_sub(1).into());
        lines.push(chart::kilohertz_axis(profile.band_hz(), width));
        frame.render_widget(Paragraph::new(lines).scroll((0, 1)).block(block), half);
    }
}

/// A figure's recent past, with the present on the right.
fn course(frame: &mut Frame, area: Rect, title: String, values: &[f64], colour: Color) {
    let inner = panel(frame, area, &title);
    let newest_first = values.iter().rev().take(inner.width.into());
    let sparkline = Sparkline::default()
        .data(newest_first.map(|value| value.round() as u64))
        .direction(RenderDirection::RightToLeft)
        .style(colour);
    frame.render_widget(sparkline, inner);
}

fn impulses(frame: &mut Frame, area: Rect, scene: &Scene) {
    let rates = scene.impulses_per_second();
    let title = format!(
        "Impulses {}/s",
        figure(rates.last().copied().unwrap_or(0.0))
    );
    course(frame, area, title, &rates, Color::Indexed(214));
}

fn level(frame: &mut Frame, area: Rect, scene: &Scene) {
    let inner = panel(frame, area, "Input level");
    let dbfs = scene.view.level_dbfs.unwrap_or(f64::NEG_INFINITY);
    let (words, share_of_ramp) = match dbfs {
        -10.0.. => (format!("{dbfs:.0} dBFS, too high"), 0.0),
        -150.0.. => (format!("{dbfs:.0} dBFS"), 0.7),
        _ => ("silent".into(), 0.0),
    };
    let colour = chart::shade(QUALITY, share_of_ramp);
    let meter = chart::meter(1.0 - dbfs / METER_FLOOR_DBFS, inner.width.into(), colour);
    frame.render_widget(
        Text::from(vec![Line::from(meter.to_vec()), words.into()]),
        inner,
    );
}

#[cfg(test)]
mod tests {
    use polarline::phy::Profile;
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;

    use super::super::View;
    use super::*;

    fn drawn(width: u16, height: u16, with_modem: bool) -> TestBackend {
        let mut snapshot = Snapshot::default();
        snapshot.seconds = 1.0;
        snapshot.monitor.spectrum_db = vec![-90.0, f32::NAN, f32::NEG_INFINITY, -20.0];
        snapshot.monitor.spectrum_bin_hz = 24e3;
        let mut view = View::of_modem(snapshot, None, 0);
        view.modem = view.modem.filter(|_| with_modem);
        let mut scene = Scene::new("a\x1b[2Jb".into(), Profile::load("cenelec-a").unwrap());
        scene.add(view);
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| draw(frame, &scene)).unwrap();
        terminal.backend().clone()
    }

    #[test]
    fn every_panel_shows_in_80_by_24_and_control_codes_do_not() {
        let screen = drawn(80, 24, true).to_string();
        let panels = [
            "Waterfall",
            "Constellation",
            "SNR per",
            "Bits per",
            "Goodput",
            "Impulses",
            "Input",
        ];
        assert!(panels.iter().all(|name| screen.contains(name)), "{screen}");
        assert!(!screen.contains('\x1b'));
    }

    #[test]
    fn any_size_can_be_drawn() {
        // The test backend cannot print a screen of no width.
        for with_modem in [false, true] {
            assert!(drawn(0, 0, with_modem).buffer().content().is_empty());
        }
        for (width, height) in [(1, 0), (1, 1), (7, 9), (30, 8), (12, 60), (300, 90)] {
            for with_modem in [false, true] {
                assert_eq!(
                    drawn(width, height, with_modem).to_string().lines().count(),
                    usize::from(height)
                );
            }
        }
    }
}
