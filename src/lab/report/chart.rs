//! Draws line charts side by side as SVG, each with its legend.

use std::error::Error;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::lab::LabError;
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

/// The vertical axis. On the two logarithmic ones, marks hold the logarithms.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scale {
    /// Logarithmic, labelled with powers of ten.
    ErrorRate,
    /// Logarithmic, labelled with whole numbers.
    Count,
    /// From zero, labelled in this unit.
    Linear(f64),
}

pub struct Chart {
    pub caption: String,
    pub x_label: String,
    pub x_extent: (f64, f64),
    pub y_label: String,
    pub scale: Scale,
    pub series: Vec<Series>,
}

pub struct Series {
    pub name: String,
    pub marks: Vec<Mark>,
}

/// A point as drawn: its place, and the ends of its confidence bar if it has one.
pub struct Mark {
    pub x: f64,
    pub y: f64,
    pub bar: Option<(f64, f64)>,
}

/// The charts under `title`.
pub fn svg(title: &str, charts: &[Chart]) -> Result<String, LabError> {
    let mut text = String::new();
    draw(&mut text, title, charts)
        .map_err(|error| LabError::Failed(format!("cannot draw the plot: {error}")))?;
    Ok(text)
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
        .map(|chart| chart.series.len())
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
pub fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let ends = values.map(|value| (value, value));
    ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or_default()
}

impl Chart {
    fn draw(&self, area: &Area) -> Result<(), Box<dyn Error>> {
        let (left, right) = self.x_extent;
        let pad = 0.03 * (right - left);
        let pad = if pad > 0.0 { pad } else { 0.1 };
        let marks = self.series.iter().flat_map(|series| &series.marks);
        let (lowest, highest) = extent(marks.map(|mark| mark.y));
        let (bottom, top, ticks) = if let Scale::Linear(unit) = self.scale {
            (0.0, (1.05 * highest).max(unit), 8)
        } else {
            let (bottom, top) = (lowest.floor().min(highest.ceil() - 1.0), highest.ceil());
            (bottom, top, (top - bottom) as usize + 1)
        };
        let mut chart = ChartBuilder::on(area)
            .caption(printable(&self.caption), (FONT, 15))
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
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .y_label_formatter(&|&y| match self.scale {
                Scale::ErrorRate => format!("1e{y:.0}"),
                Scale::Count => format!("{:.0}", 10f64.powf(y)),
                Scale::Linear(unit) => format!("{}", (y / unit) as f32),
            })
            .draw()?;
        for (Series { marks, .. }, colour) in self.series.iter().zip(COLOURS.into_iter().cycle()) {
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
        for ((series, colour), y) in self
            .series
            .iter()
            .zip(COLOURS.into_iter().cycle())
            .zip(rows)
        {
            area.draw(&PathElement::new(
                [(66, y), (86, y)],
                colour.stroke_width(3),
            ))?;
            area.draw(&Text::new(printable(&series.name), (92, y - 4), (FONT, 14)))?;
        }
        Ok(())
    }
}
