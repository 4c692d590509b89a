//! The SVG plot: a chart for each panel and metric, with confidence bars on the error rates.

use super::chart::{self, Chart, Mark, Scale, Series, extent};
use super::{axis_name, curves, rate_unit};
use crate::lab::{LabError, Metric, Point};

/// The curves that share a chart.
struct Group<'a> {
    panel: Option<&'a str>,
    metric: Metric,
    curves: Vec<&'a [Point]>,
}

/// Plots the points under `title`.
pub fn svg(title: &str, points: &[Point]) -> Result<String, LabError> {
    let charts: Vec<Chart> = groups(points).iter().map(Group::chart).collect();
    chart::svg(title, &charts)
}

fn groups(points: &[Point]) -> Vec<Group<'_>> {
    let mut groups: Vec<Group> = Vec::new();
    for curve in curves(points) {
        let subject = &curve[0].subject;
        let panel = subject.settings.panel.as_deref();
        for metric in subject.settings.metrics() {
            let fits = |group: &&mut Group| {
                (group.panel, group.metric, group.curves[0][0].subject.axis)
                    == (panel, metric, subject.axis)
            };
            match groups.iter_mut().find(fits) {
                Some(group) => group.curves.push(curve),
                None => groups.push(Group {
                    panel,
                    metric,
                    curves: vec![curve],
                }),
            }
        }
    }
    groups
}

impl Group<'_> {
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

    fn chart(&self) -> Chart {
        let series = |curve: &&[Point]| Series {
            name: format!("{} [{}]", curve[0].subject.label, curve[0].subject.chain),
            marks: self.marks(curve),
        };
        let series: Vec<Series> = self.curves.iter().map(series).collect();
        let (y_label, scale) = match self.metric {
            Metric::Fer => ("frame error rate".into(), Scale::ErrorRate),
            Metric::Ber => ("bit error rate".into(), Scale::ErrorRate),
            Metric::Attempts => ("decoding attempts per frame".into(), Scale::Count),
            Metric::Throughput | Metric::Goodput => {
                let marks = series.iter().flat_map(|series| &series.marks);
                let (unit, unit_bps) = rate_unit(extent(marks.map(|mark| mark.y)).1);
                (format!("{} ({unit})", self.metric), Scale::Linear(unit_bps))
            }
        };
        Chart {
            caption: self.panel.unwrap_or(" ").into(),
            x_label: format!("{} (dB)", axis_name(self.curves[0][0].subject.axis)),
            x_extent: extent(self.curves.iter().copied().flatten().map(Point::swept_db)),
            y_label,
            scale,
            series,
        }
    }
}
