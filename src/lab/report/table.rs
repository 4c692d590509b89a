//! The table that a terminal shows, a row at a time as points are finished.

use super::{axis_name, curves, rate_unit};
use crate::lab::tally::Rate;
use crate::lab::{Chain, Metric, Point};
use crate::settings::printable;

/// Each column's name, width and content. Which there are depends only on the curve.
fn columns(point: &Point) -> Vec<(String, usize, String)> {
    let (subject, figures) = (&point.subject, point.figures());
    let fixed = |value: Option<f64>, digits: usize| {
        value.map_or("-".into(), |value| format!("{value:.digits$}"))
    };
    let mut columns = Vec::new();
    let mut add = |name: &str, width, text| columns.push((name.to_owned(), width, text));
    add(
        &format!("{} dB", axis_name(subject.axis)),
        8,
        fixed(Some(point.swept_db()), 2),
    );
    add("frames", 9, figures.frames.to_string());
    add("errors", 6, figures.frame_errors.to_string());
    add("undetected", 10, figures.undetected_errors.to_string());
    add("FER (95% interval)", 25, interval(point.tally.fer()));
    if subject.chain != Chain::Modem {
        add("BER (95% interval)", 25, interval(point.tally.ber()));
    }
    add("decode µs", 9, fixed(figures.decode_us, 1));
    let metrics = subject.settings.metrics();
    if metrics.contains(&Metric::Attempts) {
        add("attempts", 8, fixed(figures.attempts, 3));
    }
    if subject.margin_db.is_some() {
        add("margin dB", 9, fixed(subject.margin_db, 1));
    }
    for (metric, name) in [
        (Metric::Throughput, "throughput"),
        (Metric::Goodput, "goodput"),
    ] {
        if metrics.contains(&metric) || (metric == Metric::Goodput && subject.chain == Chain::Modem)
        {
            let text = point.value(metric).map_or("-".into(), |bps| {
                let (unit, size) = rate_unit(bps);
                format!("{:.2} {unit}", bps / size)
            });
            add(name, 14, text);
        }
    }
    columns
}

fn interval(rate: Option<Rate>) -> String {
    match rate {
        None => "-".into(),
        Some(Rate {
            value: 0.0, high, ..
        }) => format!("0 (below {high:.1e})"),
        Some(Rate { value, low, high }) => format!("{value:.2e} ({low:.1e}..{high:.1e})"),
    }
}

fn full_name(point: &Point) -> String {
    let label = &point.subject.label;
    printable(&match &point.subject.settings.panel {
        Some(panel) => format!("{panel}: {label}"),
        None => label.clone(),
    })
}

/// What goes above a curve's first point: its name, what was simulated and the columns' names.
pub fn heading(point: &Point) -> String {
    let names: Vec<String> = columns(point)
        .iter()
        .map(|(name, width, _)| format!("{name:>width$}"))
        .collect();
    let description = printable(&point.subject.description);
    format!("{}\n{description}\n{}", full_name(point), names.join(" "))
}

/// A point's line of the table.
pub fn row(point: &Point) -> String {
    let cells: Vec<String> = columns(point)
        .iter()
        .map(|(_, width, text)| format!("{text:>width$}"))
        .collect();
    cells.join(" ")
}

/// Where each curve crosses the error rates that its options ask about; `None` if none do.
pub fn summary(points: &[Point]) -> Option<String> {
    let width = points
        .iter()
        .map(|point| full_name(point).chars().count())
        .max()?;
    let line = |curve: &[Point]| {
        let subject = &curve[0].subject;
        let is_error_rate = |metric: &Metric| matches!(metric, Metric::Fer | Metric::Ber);
        let metric = subject.settings.metrics().into_iter().find(is_error_rate);
        let metric = metric.unwrap_or(Metric::Fer);
        let name = metric.to_string().to_uppercase();
        let mut line = format!("{:width$}", full_name(&curve[0]));
        for &rate in &subject.settings.crossings.as_ref()?.0 {
            let place = crossing(curve, metric, rate).map_or("not crossed".into(), |db| {
                format!("{} {db} dB", axis_name(subject.axis))
            });
            line += &format!("   {name} {rate:e}: {place:14}");
        }
        Some(line.trim_end().to_owned())
    };
    let lines: Vec<String> = curves(points).filter_map(line).collect();
    (!lines.is_empty()).then(|| lines.join("\n"))
}

/// Where a curve last falls through `rate`, on a straight line between two points on a log scale.
/// Nothing is extrapolated, so if the second point had no errors, both are given.
fn crossing(curve: &[Point], metric: Metric, rate: f64) -> Option<String> {
    let mut known: Vec<(f64, f64)> = curve
        .iter()
        .filter_map(|point| Some((point.swept_db(), point.value(metric)?)))
        .collect();
    known.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut falls = known.array_windows().rev();
    let &[(x0, y0), (x1, y1)] = falls.find(|[above, below]| above.1 >= rate && rate > below.1)?;
    Some(if y1 > 0.0 {
        format!("{:.2}", x0 + (x1 - x0) * (y0 / rate).ln() / (y0 / y1).ln())
    } else {
        format!("{x0} to {x1}")
    })
}
