//! Heat maps and the bar of losses, as inline SVG and HTML. Their only text is the program's own.

use std::fmt::Write;

use polarline::measure::words::{bit_rate, percent};
use polarline::measure::{CycleMap, Summary};

/// Viridis, which reads in order in grey and to colour-blind readers.
const RAMP: [[f64; 3]; 5] = [
    [68.0, 1.0, 84.0],
    [59.0, 82.0, 139.0],
    [33.0, 145.0, 140.0],
    [94.0, 201.0, 98.0],
    [253.0, 231.0, 37.0],
];
/// Goodput's colour, then one for each loss in turn: Okabe and Ito's, and grey.
const PARTS: [&str; 8] = [
    "#009e73", "#8c96a5", "#d55e00", "#e69f00", "#0072b2", "#cc79a7", "#56b4e9", "#f0e442",
];
/// The left, top, width and height of a map's cells, in a picture of 480 by 250.
const AREA: [f64; 4] = [56.0, 10.0, 350.0, 198.0];
/// A peer's map may be of any size, and no more than this is drawn.
const MOST_CELLS: usize = 256;

/// One quantity by frequency and by phase of the mains.
pub struct HeatMap<'a> {
    pub title: &'static str,
    pub unit: &'static str,
    /// The colours span at least this, so that plain noise stays calm.
    pub least_range: f64,
    pub map: &'a CycleMap,
}

fn colour(share: f64) -> String {
    let place = share.clamp(0.0, 1.0) * (RAMP.len() - 1) as f64;
    let from = (place as usize).min(RAMP.len() - 2);
    let part = |i: usize| {
        (RAMP[from][i] + (place - from as f64) * (RAMP[from + 1][i] - RAMP[from][i])) as u8
    };
    format!("#{:02x}{:02x}{:02x}", part(0), part(1), part(2))
}

impl HeatMap<'_> {
    /// The values at the two ends of the colours.
    pub fn range(&self) -> (f64, f64) {
        let (low, high) = self.map.range();
        let spare = (self.least_range - (high - low)).max(0.0) / 2.0;
        ((low - spare).floor(), (high + spare).ceil())
    }

    pub fn is_empty(&self) -> bool {
        !(2..=MOST_CELLS).contains(&self.map.columns()) || self.map.rows.len() > MOST_CELLS
    }

    pub fn caption(&self) -> String {
        let CycleMap {
            mains_hz,
            per_cycle,
            ..
        } = self.map;
        let repeats = match per_cycle {
            ..=1 => "once".into(),
            2 => "twice".into(),
            _ => format!("{per_cycle} times"),
        };
        format!("{}, {repeats} in each cycle of {mains_hz:.2} Hz", self.unit)
    }

    pub(super) fn to_svg(&self) -> Result<String, std::fmt::Error> {
        let (map, [left, top, width, height]) = (self.map, AREA);
        let ((low, high), columns) = (self.range(), map.columns());
        let (across, down) = (width / columns as f64, height / map.rows.len() as f64);
        let mut svg = String::from(
            "<svg viewBox=\"0 0 480 250\" font-family=\"sans-serif\" font-size=\"12\" fill=\"#556070\" shape-rendering=\"crispEdges\">\n",
        );
        let mut cell = |x: f64, y: f64, (w, h): (f64, f64), share: f64| {
            let (w, h, fill) = (w + 0.5, h + 0.5, colour(share));
            write!(
                svg,
                "<path d=\"M{x:.1} {y:.1}h{w:.1}v{h:.1}H{x:.1}\" fill=\"{fill}\"/>"
            )
        };
        for (slot, row) in map.rows.iter().enumerate() {
            for (column, value) in row[..columns].iter().enumerate() {
                let (x, y) = (left + across * column as f64, top + down * slot as f64);
                cell(x, y, (across, down), (value - low) / (high - low))?;
            }
        }
        for step in (0..33).map(f64::from) {
            cell(
                left + width + 12.0,
                top + step * height / 33.0,
                (12.0, height / 33.0),
                1.0 - step / 32.0,
            )?;
        }
        let mut text = |x: f64, y: f64, anchor: &str, words: String| {
            writeln!(
                svg,
                "<text x=\"{x:.0}\" y=\"{y:.0}\" text-anchor=\"{anchor}\">{words}</text>"
            )
        };
        for share in [0.0, 0.25, 0.5, 0.75, 1.0] {
            let (y, khz) = (
                top + share * height + 4.0,
                (map.hz[0] + share * (map.hz[1] - map.hz[0])) / 1e3,
            );
            let x = left + across / 2.0 + share * (width - across);
            text(x, top + height + 16.0, "middle", format!("{khz:.1}"))?;
            text(
                left - 6.0,
                y,
                "end",
                format!("{:.0}", share * map.beat_deg()),
            )?;
            text(
                left + width + 30.0,
                y,
                "start",
                format!("{:.1}", high - share * (high - low)),
            )?;
        }
        text(
            left + width / 2.0,
            244.0,
            "middle",
            "frequency (kHz)".into(),
        )?;
        let y = top + height / 2.0;
        write!(
            svg,
            "<text transform=\"translate(16 {y}) rotate(-90)\" text-anchor=\"middle\">phase of the mains (degrees)</text></svg>"
        )?;
        Ok(svg)
    }
}

/// The maps of a test's diagnosis, or else of its survey.
pub fn heat_maps(summary: &Summary) -> Vec<HeatMap<'_>> {
    let Some(diagnosis) = &summary.diagnosis else {
        let map = summary
            .survey
            .as_ref()
            .and_then(|survey| survey.noise_map.as_ref());
        return Vec::from_iter(map.map(noise_heat_map));
    };
    let of = |map, title, unit, least_range| HeatMap {
        title,
        unit,
        least_range,
        map,
    };
    let noise = diagnosis.noise_map.iter().map(noise_heat_map);
    let gain = (diagnosis.gain_map.iter())
        .map(|map| of(map, "Gain through the mains cycle", "dB over its mean", 4.0));
    let phase = (diagnosis.phase_map.iter()).map(|map| {
        of(
            map,
            "Phase through the mains cycle",
            "degrees from its mean",
            20.0,
        )
    });
    noise.chain(gain).chain(phase).collect()
}

pub fn noise_heat_map(map: &CycleMap) -> HeatMap<'_> {
    HeatMap {
        title: "Noise through the mains cycle",
        unit: "dBFS/Hz",
        least_range: 10.0,
        map,
    }
}

pub fn bits_heat_map(map: &CycleMap) -> HeatMap<'_> {
    HeatMap {
        title: "Bits by carrier and phase of the mains",
        unit: "bits",
        least_range: 1.0,
        map,
    }
}

/// The goodput and each loss: its name, its share of the capacity, and its size in words.
pub fn capacity_parts(summary: &Summary) -> Vec<(&'static str, f64, String)> {
    let losses = summary
        .losses()
        .into_iter()
        .map(|loss| (loss.cause.word(), loss.bps));
    let parts: Vec<_> = [("goodput", summary.goodput_bps)]
        .into_iter()
        .chain(losses)
        .collect();
    let total: f64 = parts.iter().map(|part| part.1).sum();
    let worded = |(name, bps): (_, f64)| {
        (
            name,
            bps / total,
            format!("{}, {}", bit_rate(bps), percent(bps / total)),
        )
    };
    match parts.len() {
        1 => Vec::new(),
        _ => parts.into_iter().map(worded).collect(),
    }
}

pub(super) fn capacity_bar(parts: &[(&str, f64, String)]) -> String {
    let (mut bar, mut legend) = (String::new(), String::new());
    for ((name, share, words), colour) in parts
        .iter()
        .zip(PARTS[..1].iter().chain(PARTS[1..].iter().cycle()))
    {
        bar += &format!("<i style=\"flex:{share:.4};background:{colour}\"></i>");
        legend +=
            &format!("<span><i style=\"background:{colour}\"></i><b>{name}</b> {words}</span> ");
    }
    format!("<figure><div class=\"bar\">{bar}</div><figcaption>{legend}</figcaption></figure>\n")
}
