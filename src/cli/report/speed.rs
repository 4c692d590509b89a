//! The report of a speed test.

use polarline::measure::survey::Band;
use polarline::measure::words::{bit_rate, duration, percent, size};
use polarline::measure::{Carrier, Finding, History, Interval, Loss, Reception, Severity, Summary};
use polarline::phy::Profile;
use serde::Serialize;

use super::figures::{bits_heat_map, capacity_parts, heat_maps};
use super::noise;
use super::page::Page;
use super::plot::{BLUE, GREEN, GREY, Mark, ORANGE, Plot};

/// A test in one direction.
pub struct Tested {
    /// Which way the data went, in words.
    pub direction: &'static str,
    pub summary: Summary,
    pub history: History,
}

impl Tested {
    /// What limited it, with what the receiver's survey found.
    pub fn findings(&self, profile: &Profile) -> Vec<Finding> {
        let mut findings = self.summary.findings();
        // A diagnosis has taken in its survey already.
        if let (Some(survey), None) = (&self.summary.survey, &self.summary.diagnosis) {
            let found = survey.findings(&Band::of(profile), &[]).into_iter();
            findings.extend(found.filter(|finding| finding.severity != Severity::Note));
        }
        findings.sort_by(|a, b| b.cost_bps.total_cmp(&a.cost_bps));
        findings
    }

    /// The fields of its summary in JSON.
    pub fn record(&self, profile: &Profile) -> impl Serialize {
        #[derive(Serialize)]
        struct Record<'a> {
            verdict: String,
            block_error_rate: f64,
            block_error_rate_after_repeats: f64,
            #[serde(flatten)]
            summary: &'a Summary,
            findings: Vec<Finding>,
            losses: Vec<Loss>,
        }
        let summary = &self.summary;
        Record {
            verdict: summary.verdict(),
            block_error_rate: summary.blocks.error_rate(),
            block_error_rate_after_repeats: summary.blocks.error_rate_after_repeats(),
            summary,
            findings: self.findings(profile),
            losses: summary.losses(),
        }
    }
}

pub fn speed_page(
    kind: &str,
    tests: &[Tested],
    profile: &Profile,
    settings: &[(&str, String)],
    command: Option<String>,
) -> anyhow::Result<String> {
    let verdict = match tests {
        [only] => only.summary.verdict(),
        _ => {
            let speeds = tests
                .iter()
                .map(|test| format!("{} {}", bit_rate(test.summary.goodput_bps), test.direction));
            format!(
                "This line carries {}.",
                speeds.collect::<Vec<_>>().join(" and ")
            )
        }
    };
    let mut page = Page::new(kind, &verdict);
    for test in tests {
        let summary = &test.summary;
        if tests.len() > 1 {
            page.heading(&format!("Data {}", test.direction));
        }
        let figures = speed_figures(summary);
        let (main, rest) = figures.split_at(MAIN_FIGURES);
        page.figures(main);
        page.split_bar("Where the capacity goes", &capacity_parts(summary));
        page.heading("What limits it, and what to try");
        page.findings(&test.findings(profile));
        let bits = summary.bits_map.iter().map(bits_heat_map);
        page.heat_maps(heat_maps(summary).into_iter().chain(bits).collect())?;
        let mut plots = Vec::from_iter(
            summary
                .reception
                .iter()
                .flat_map(|seen| carrier_plots(seen, profile)),
        );
        plots.push(course_plot(test.history.points()));
        let survey = summary.survey.iter();
        plots.extend(survey.flat_map(|survey| noise::plots(survey, &Band::of(profile))));
        page.plots(plots)?;
        page.table("Further figures", rest);
        if let Some(survey) = &summary.survey {
            noise::tables(&mut page, survey);
        }
    }
    Ok(page.finish(settings, command))
}

/// How many of [`speed_figures`] a page shows large.
const MAIN_FIGURES: usize = 6;

/// A test's figures by name, the main ones first.
pub fn speed_figures(summary: &Summary) -> Vec<(&'static str, String)> {
    let (seen, blocks) = (summary.reception.as_ref(), &summary.blocks);
    let figures = [
        ("Goodput", Some(bit_rate(summary.goodput_bps))),
        ("Share of capacity", summary.share_of_capacity.map(percent)),
        ("PHY rate", summary.phy_rate_bps.map(bit_rate)),
        ("SNR", seen.map(|seen| format!("{:.1} dB", seen.snr_db))),
        ("Block errors", Some(percent(blocks.error_rate()))),
        (
            "Round trip",
            summary.round_trip_ms.map(|ms| duration(ms / 1e3)),
        ),
        (
            "Errors after repeat",
            Some(percent(blocks.error_rate_after_repeats())),
        ),
        ("Capacity", seen.map(|seen| bit_rate(seen.capacity_bps))),
        (
            "Repeats",
            Some(format!("{} of {} blocks", blocks.repeats, blocks.blocks)),
        ),
        (
            "Clock offset",
            seen.map(|seen| format!("{:+.1} ppm", seen.clock_offset_ppm)),
        ),
        (
            "Impulses blanked",
            summary.impulses_blanked.map(|count| count.to_string()),
        ),
        ("Overruns", Some(summary.overruns.to_string())),
        (
            "Verified",
            Some(format!(
                "{} in {}",
                size(summary.bytes),
                duration(summary.seconds)
            )),
        ),
        ("Outages", Some(duration(summary.outage_s))),
    ];
    let known = |(name, value): (_, Option<String>)| (name, value.unwrap_or("unknown".into()));
    let diagnosed = summary.diagnosis.iter().flat_map(|diagnosis| {
        let borne = diagnosis.signal_borne_db.map(|db| format!("{db:.1} dB"));
        [
            ("True SNR", format!("{:.1} dB", diagnosis.true_snr_db)),
            ("Grows with signal", borne.unwrap_or("nothing".into())),
        ]
    });
    figures.map(known).into_iter().chain(diagnosed).collect()
}

fn carrier_plots(seen: &Reception, profile: &Profile) -> [Plot; 3] {
    let of = |of: fn(&Carrier) -> f64| seen.carriers.iter().map(move |c| (c.hz / 1e3, of(c)));
    let bars = Mark::Bars(profile.spacing_hz() / 1e3);
    [
        Plot::new("SNR per carrier", "frequency (kHz)", "SNR (dB)").with(
            "mean over the test",
            bars,
            GREEN,
            of(|c| c.snr_db),
        ),
        Plot::new("Bits per carrier", "frequency (kHz)", "coded bits a symbol").with(
            "at the end of the test",
            bars,
            BLUE,
            of(|c| c.bits.into()),
        ),
        Plot::new(
            "Signal and noise at the receiver",
            "frequency (kHz)",
            "level (dBFS)",
        )
        .with("signal", Mark::Line, BLUE, of(|c| c.level_dbfs))
        .with(
            "noise and distortion",
            Mark::Line,
            ORANGE,
            of(|c| c.level_dbfs - c.snr_db),
        ),
    ]
}

fn course_plot(intervals: &[Interval]) -> Plot {
    let (unit_s, label) = match intervals.last().map_or(0.0, |last| last.end_s) {
        ..600.0 => (1.0, "time (s)"),
        ..18_000.0 => (60.0, "time (min)"),
        _ => (3600.0, "time (h)"),
    };
    let of = |bps: fn(&Interval) -> Option<f64>| {
        let point = move |i: &Interval| Some(((i.start_s + i.end_s) / 2.0 / unit_s, bps(i)? / 1e3));
        intervals.iter().filter_map(point)
    };
    Plot::new("Speed over time", label, "rate (kbit/s)")
        .with("capacity", Mark::Line, GREY, of(|i| i.capacity_bps))
        .with("PHY rate", Mark::Line, ORANGE, of(|i| i.phy_rate_bps))
        .with("goodput", Mark::Line, BLUE, of(|i| Some(i.goodput_bps)))
        .with_zero()
}
