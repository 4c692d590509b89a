//! The SVG plot: a chart for each panel and metric, with confidence bars on the error rates.

use std::error::Error;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::{axis_name, curves, rate_unit};
use crate::lab::{LabError, Metric, Point};
use crate::settings::printable;

const CHART_WIDTH: u32 = 480;
const CHART_HEIGHT: u32 = 330;
const LEGEND_ROW_HEIGHT: u32 = 16;
const TITLE_HEIGHT: u32 = 30;
const FONT: &str = "sans-serif";

/// Okabe and Ito's colours, which colour-blind readers can tell apart, with brown for yellow.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(140, 86, 75),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

struct Chart<'a> {
    panel: Option<&'a str>,
    metric: Metric,
    curves: Vec<&'a [Point]>,
}

/// A point as drawn: its place, and the ends of its confidence bar if it has one.
struct Mark {
    x: f64,
    y: f64,
    bar: Option<(f64, f64)>,
}

/// Plots the points under `title`.
pub fn svg(title: &str, points: &[Point]) -> Result<String, LabError> {
    let mut text = String::new();
    draw(&mut text, title, &charts(points))
        .map_err(|error| LabError::Failed(format!("cannot draw the plot: {error}")))?;
    Ok(text)
}

fn charts(points: &[Point]) -> Vec<Chart<'_>> {
    let mut charts: Vec<Chart> = Vec::new();
    for curve in curves(points) {
        let subject = &curve[0].subject;
        let panel = subject.settings.panel.as_deref();
        for metric in subject.settings.metrics() {
            let fits = |chart: &&mut Chart| {
                (chart.panel, chart.metric, chart.curves[0][0].subject.axis)
                    == (panel, metric, subject.axis)
            };
            match charts.iter_mut().find(fits) {
                Some(chart) => chart.curves.push(curve),
                None => charts.push(Chart {
                    panel,
                    metric,
                    curves: vec![curve],
                }),
            }
        }
    }
    charts
}

fn draw(text: &mut String, title: &str, charts: &[Chart]) -> Result<(), Box<dyn Error>> {
    let columns = match charts.len() {
        count @ (1 | 2) => count,
        4 => 2,
        _ => 3,
    };
    let rows = charts.len().div_ceil(columns).max(1);
    let legend_rows = charts
        .iter()
        .map(|chart| chart.curves.len())
        .max()
        .unwrap_or(0);
    let height = CHART_HEIGHT + LEGEND_ROW_HEIGHT * (legend_rows as u32 + 1);
    let size = (
        CHART_WIDTH * columns as u32,
        TITLE_HEIGHT + height * rows as u32,
    );
    let root = SVGBackend::with_string(text, size).into_drawing_area();
    root.fill(&WHITE)?;
    let (top, rest) = root.split_vertically(TITLE_HEIGHT);
    top.draw(&Text::new(printable(title), (12, 10), (FONT, 17)))?;
    for (chart, area) in charts.iter().zip(rest.split_evenly((rows, columns))) {
        let (above, below) = area.split_vertically(CHART_HEIGHT);
        chart.draw(&above)?;
        chart.draw_legend(&below)?;
    }
    Ok(root.present()?)
}

/// The least and greatest of `values`, or 0 and 0.
fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let ends = values.map(|value| (value, value));
    ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or_default()
}

impl Chart<'_> {
    fn is_logarithmic(&self) -> bool {
        !matches!(self.metric, Metric::Throughput | Metric::Goodput)
    }

    /// A log scale has no place for a point without errors, so those are left out.
    fn marks(&self, curve: &[Point]) -> Vec<Mark> {
        let mark = |point: &Point| {
            let value = point.value(self.metric)?;
            let rate = match self.metric {
                Metric::Fer => point.tally.fer(),
                Metric::Ber => point.tally.ber(),
                _ => None,
            };
            Some(Mark {
                x: point.swept_db(),
                y: if self.is_logarithmic() {
                    value.log10()
                } else {
                    value
                },
                bar: rate.map(|rate| (rate.low.log10(), rate.high.log10())),
            })
        };
        curve
            .iter()
            .filter_map(mark)
            .filter(|mark| mark.y.is_finite())
            .collect()
    }

    fn draw(&self, area: &Area) -> Result<(), Box<dyn Error>> {
        let lines: Vec<Vec<Mark>> = self.curves.iter().map(|curve| self.marks(curve)).collect();
        let (left, right) = extent(self.curves.iter().copied().flatten().map(Point::swept_db));
        let pad = (0.03 * (right - left)).max(0.1);
        let (lowest, highest) = extent(lines.iter().flatten().map(|mark| mark.y));
        let (unit, unit_bps) = rate_unit(highest);
        let (bottom, top, ticks) = if self.is_logarithmic() {
            let (bottom, top) = (lowest.floor().min(highest.ceil() - 1.0), highest.ceil());
            (bottom, top, (top - bottom) as usize + 1)
        } else {
            (0.0, (1.05 * highest).max(unit_bps), 8)
        };
        let mut chart = ChartBuilder::on(area)
            .caption(printable(self.panel.unwrap_or(" ")), (FONT, 15))
            .margin(8)
            .x_label_area_size(38)
            .y_label_area_size(58)
            .build_cartesian_2d(left - pad..right + pad, bottom..top)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(225, 225, 225))
            .label_style((FONT, 14))
            .x_labels(9)
            .y_labels(ticks)
            .x_desc(format!(
                "{} (dB)",
                axis_name(self.curves[0][0].subject.axis)
            ))
            .y_desc(match self.metric {
                Metric::Fer => "frame error rate".into(),
                Metric::Ber => "bit error rate".into(),
                Metric::Attempts => "decoding attempts per frame".into(),
                Metric::Throughput | Metric::Goodput => format!("{} ({unit})", self.metric),
            })
            .y_label_formatter(&|&y| match self.metric {
                Metric::Fer | Metric::Ber => format!("1e{y:.0}"),
                Metric::Attempts => format!("{:.0}", 10f64.powf(y)),
                Metric::Throughput | Metric::Goodput => format!("{}", y / unit_bps),
            })
            .draw()?;
        for (marks, colour) in lines.iter().zip(COLOURS.into_iter().cycle()) {
            let line = marks.iter().map(|mark| (mark.x, mark.y));
            chart.draw_series(
                LineSeries::new(line, colour.stroke_width(2).filled()).point_size(2),
            )?;
            // Bars shorter than this many decades would hide behind their dots.
            let bars = marks.iter().filter_map(|mark| {
                let (low, high) = mark.bar.filter(|(low, high)| high - low > 0.1)?;
                Some(PathElement::new(
                    [(mark.x, low.max(bottom)), (mark.x, high.min(top))],
                    colour,
                ))
            });
            chart.draw_series(bars)?;
        }
        Ok(())
    }

    /// The legend goes under the chart, where it can hide no curve.
    fn draw_legend(&self, area: &Area) -> Result<(), Box<dyn Error>> {
        let rows = (8..).step_by(LEGEND_ROW_HEIGHT as usize);
        for ((curve, colour), y) in self
            .curves
            .iter()
            .zip(COLOURS.into_iter().cycle())
            .zip(rows)
        {
            let subject = &curve[0].subject;
            let name = printable(&format!("{} [{}]", subject.label, subject.chain));
            area.draw(&PathElement::new(
                [(66, y), (86, y)],
                colour.stroke_width(3),
            ))?;
            area.draw(&Text::new(name, (92, y - 4), (FONT, 14)))?;
        }
        Ok(())
    }
}
