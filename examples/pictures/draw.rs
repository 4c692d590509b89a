//! Three kinds of chart, as SVG.

use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::Result;

pub type Points = Vec<(f64, f64)>;
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

const SIZE: (u32, u32) = (760, 380);
const KEY_WIDTH: u32 = 70;
const FONT: &str = "sans-serif";
/// From low to high. Each is lighter than the last, so that the order survives in grey.
const RAMP: [RGBColor; 6] = [
    RGBColor(30, 25, 70),
    RGBColor(60, 80, 145),
    RGBColor(40, 140, 150),
    RGBColor(90, 190, 110),
    RGBColor(200, 215, 70),
    RGBColor(255, 245, 170),
];

pub struct Axis {
    name: &'static str,
    range: Range<f64>,
}

impl Axis {
    pub fn new(name: &'static str, range: Range<f64>) -> Self {
        Self { name, range }
    }

    /// Where part number `index` of `count` equal ones begins.
    fn edge(&self, index: usize, count: usize) -> f64 {
        self.range.start + (self.range.end - self.range.start) * index as f64 / count as f64
    }
}

pub struct Figure {
    title: &'static str,
    axes: [Axis; 2],
}

fn page(path: &Path, size: (u32, u32)) -> Result<Area<'_>> {
    let area = SVGBackend::new(path, size).into_drawing_area();
    area.fill(&WHITE)?;
    Ok(area)
}

impl Figure {
    pub fn new(title: &'static str, axes: [Axis; 2]) -> Self {
        Self { title, axes }
    }

    fn chart<'a, 'b>(&self, area: &'a Area<'b>) -> Result<Chart<'a, 'b>> {
        let [x, y] = &self.axes;
        let mut chart = ChartBuilder::on(area)
            .caption(self.title, (FONT, 20))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(52)
            .build_cartesian_2d(x.range.clone(), y.range.clone())?;
        let plain = |value: &f64| format!("{}", (value * 100.0).round() / 100.0);
        (chart
            .configure_mesh()
            .disable_mesh()
            .label_style((FONT, 16)))
        .x_label_formatter(&plain)
        .y_label_formatter(&plain)
        .x_desc(x.name)
        .y_desc(y.name)
        .draw()?;
        Ok(chart)
    }

    /// Each of `columns` runs from the bottom up. A colour takes in the values up to its label.
    pub fn heat_map(&self, path: &Path, columns: &[Vec<f64>], values: Range<f64>) -> Result<()> {
        let page = page(path, SIZE)?;
        let (area, key) = page.split_horizontally(SIZE.0 - KEY_WIDTH);
        let (mut chart, [x, y]) = (self.chart(&area)?, &self.axes);
        let step = (values.end - values.start) / RAMP.len() as f64;
        let level = |value: &f64| {
            (((value - values.start) / step).ceil() as usize).clamp(1, RAMP.len()) - 1
        };
        for (index, column) in columns.iter().enumerate() {
            let mut row = 0;
            chart.draw_series(column.chunk_by(|a, b| level(a) == level(b)).map(|run| {
                let from = (x.edge(index, columns.len()), y.edge(row, column.len()));
                row += run.len();
                let to = (x.edge(index + 1, columns.len()), y.edge(row, column.len()));
                Rectangle::new([from, to], RAMP[level(&run[0])].filled())
            }))?;
        }
        for (index, colour) in RAMP.iter().enumerate() {
            let (top, label) = (
                260 - 36 * index as i32,
                values.start + step * (index + 1) as f64,
            );
            key.draw(&Rectangle::new([(0, top), (20, top + 36)], colour.filled()))?;
            key.draw(&Text::new(
                format!("{label:.0}"),
                (26, top + 12),
                (FONT, 16),
            ))?;
        }
        Ok(page.present()?)
    }

    pub fn curves(&self, path: &Path, curves: [(&str, Points); 2]) -> Result<()> {
        let page = page(path, SIZE)?;
        let mut chart = self.chart(&page)?;
        for ((name, points), colour) in curves.into_iter().zip([RGBColor(215, 90, 40), RAMP[1]]) {
            let style = colour.stroke_width(2);
            (chart
                .draw_series(LineSeries::new(points, style))?
                .label(name))
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
        (chart.configure_series_labels().label_font((FONT, 16)))
            .position(SeriesLabelPosition::UpperRight)
            .draw()?;
        Ok(page.present()?)
    }

    pub fn scatter(&self, path: &Path, points: Points) -> Result<()> {
        let page = page(path, (440, 460))?;
        let dot = |point| Circle::new(point, 1, RAMP[1].filled());
        self.chart(&page)?
            .draw_series(points.into_iter().map(dot))?;
        Ok(page.present()?)
    }
}
