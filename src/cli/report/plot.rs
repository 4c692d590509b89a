//! Labelled plots as inline SVG. Their only text is the program's own.

use std::ops::Range;

use plotters::prelude::*;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub const BLUE: RGBColor = RGBColor(0, 114, 178);
pub const ORANGE: RGBColor = RGBColor(230, 159, 0);
pub const GREEN: RGBColor = RGBColor(0, 158, 115);
pub const RED: RGBColor = RGBColor(213, 94, 0);
pub const GREY: RGBColor = RGBColor(140, 150, 165);
const SHADE: RGBColor = RGBColor(226, 238, 248);
const GRID: RGBColor = RGBColor(228, 231, 236);
const INK: RGBColor = RGBColor(85, 96, 112);
const SIZE: (u32, u32) = (480, 250);
/// No figure here is larger, and a peer's figures must not overflow an axis.
const LARGEST: f64 = 1e12;

#[derive(Clone, Copy)]
pub enum Mark {
    Line,
    Dots,
    /// Bars of this width, from zero.
    Bars(f64),
}

struct Series {
    name: &'static str,
    mark: Mark,
    colour: RGBColor,
    points: Vec<(f64, f64)>,
}

pub struct Plot {
    pub title: &'static str,
    x_label: &'static str,
    y_label: &'static str,
    series: Vec<Series>,
    band: Option<(f64, f64)>,
    from_zero: bool,
}

impl Plot {
    pub fn new(title: &'static str, x_label: &'static str, y_label: &'static str) -> Self {
        Self {
            title,
            x_label,
            y_label,
            series: Vec::new(),
            band: None,
            from_zero: false,
        }
    }

    pub fn with(
        mut self,
        name: &'static str,
        mark: Mark,
        colour: RGBColor,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let is_sane = |&(x, y): &(f64, f64)| x.abs() < LARGEST && y.abs() < LARGEST;
        let points: Vec<_> = points.into_iter().filter(is_sane).collect();
        if !points.is_empty() {
            self.from_zero |= matches!(mark, Mark::Bars(_));
            self.series.push(Series {
                name,
                mark,
                colour,
                points,
            });
        }
        self
    }

    /// Shades the profile's band, given in the units of the x axis.
    pub fn with_band(self, band: Option<(f64, f64)>) -> Self {
        Self { band, ..self }
    }

    /// Keeps zero on the y axis.
    pub fn with_zero(self) -> Self {
        Self {
            from_zero: true,
            ..self
        }
    }

    pub fn is_empty(&self) -> bool {
        self.series.is_empty()
    }

    /// Each series' name and CSS colour.
    pub fn legend(&self) -> impl Iterator<Item = (&'static str, String)> {
        let band = self.band.map(|_| ("the profile's band", SHADE));
        let keys = self
            .series
            .iter()
            .map(|series| (series.name, series.colour));
        keys.chain(band)
            .map(|(name, RGBColor(r, g, b))| (name, format!("#{r:02x}{g:02x}{b:02x}")))
    }

    fn ranges(&self) -> (Range<f64>, Range<f64>) {
        let widen = |range: Range<f64>, value: f64| range.start.min(value)..range.end.max(value);
        let (mut x, mut y) = (LARGEST..-LARGEST, LARGEST..-LARGEST);
        for series in &self.series {
            let half_width = match series.mark {
                Mark::Bars(width) => width / 2.0,
                _ => 0.0,
            };
            for point in &series.points {
                x = widen(widen(x, point.0 - half_width), point.0 + half_width);
                y = widen(y, point.1);
            }
        }
        let x_margin = ((x.end - x.start) * 0.02).max(x.end.abs() * 0.02).max(0.01);
        let y_margin = ((y.end - y.start) * 0.08).max(y.end.abs() * 0.05).max(1.0);
        let bottom = match y.start {
            0.0.. if self.from_zero => 0.0,
            _ => y.start - y_margin,
        };
        let top = if self.from_zero {
            y.end.max(0.0)
        } else {
            y.end
        };
        (x.start - x_margin..x.end + x_margin, bottom..top + y_margin)
    }

    pub fn to_svg(&self) -> anyhow::Result<String> {
        let mut svg = String::new();
        self.draw(&SVGBackend::with_string(&mut svg, SIZE).into_drawing_area())?;
        Ok(svg)
    }

    fn draw(&self, area: &DrawingArea<SVGBackend, plotters::coord::Shift>) -> anyhow::Result<()> {
        let (x, y) = self.ranges();
        let mut chart = ChartBuilder::on(area)
            .margin_top(10)
            .margin_right(12)
            .x_label_area_size(42)
            .y_label_area_size(56)
            .build_cartesian_2d(x.clone(), y.clone())?;
        if let Some((low, high)) = self.band {
            let corners = [(low.max(x.start), y.start), (high.min(x.end), y.end)];
            chart.draw_series([Rectangle::new(corners, SHADE.filled())])?;
        }
        let tick = |value: &f64| format!("{}", (value * 1e3).round() / 1e3 + 0.0);
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(GREY)
            .label_style(("sans-serif", 15).into_font().color(&INK))
            .x_labels(9)
            .y_labels(7)
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .x_desc(self.x_label)
            .y_desc(self.y_label)
            .draw()?;
        for series in &self.series {
            let (points, fill) = (series.points.iter().copied(), series.colour.filled());
            match series.mark {
                Mark::Line if series.points.len() > 1 => {
                    chart.draw_series(LineSeries::new(points, series.colour.stroke_width(2)))?
                }
                Mark::Line | Mark::Dots => {
                    let radius = if series.points.len() > 64 { 2 } else { 4 };
                    chart.draw_series(points.map(|point| Circle::new(point, radius, fill)))?
                }
                Mark::Bars(width) => chart.draw_series(points.map(|(x, y)| {
                    Rectangle::new([(x - 0.42 * width, 0.0), (x + 0.42 * width, y)], fill)
                }))?,
            };
        }
        Ok(area.present()?)
    }
}
