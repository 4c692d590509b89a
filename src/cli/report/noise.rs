//! The report of a survey, and the plots of noise that a speed test's report shares with it.

use polarline::measure::Finding;
use polarline::measure::stats::to_db;
use polarline::measure::survey::{Band, Survey};
use polarline::measure::words::{duration, figure, percent};

use super::figures::noise_heat_map;
use super::page::{Page, command};
use super::plot::{BLUE, GREEN, Mark, ORANGE, Plot, RED};

/// More dots than this add bytes but no information.
const MOST_DOTS: usize = 600;

pub fn survey_page(
    survey: &Survey,
    band: &Band,
    findings: &[Finding],
    settings: &[(&str, String)],
) -> anyhow::Result<String> {
    let mut page = Page::new("polarline survey", &survey.verdict());
    page.figures(&survey_figures(survey, band));
    page.heading("What was found, and what to try");
    page.findings(findings);
    page.plots(plots(survey, band))?;
    page.heat_maps(survey.noise_map.iter().map(noise_heat_map).collect())?;
    tables(&mut page, survey);
    Ok(page.finish(settings, Some(command())))
}

/// A survey's main figures, by name.
pub fn survey_figures(survey: &Survey, band: &Band) -> Vec<(&'static str, String)> {
    let none = || "none".to_owned();
    let background = match survey.covers(band) {
        true => format!("{:.1} dBFS", survey.spectrum.background_dbfs(band.hz)),
        false => "not heard".into(),
    };
    vec![
        ("Background in band", background),
        ("Impulses a second", figure(survey.impulses_per_second)),
        (
            "Mains rhythm",
            survey
                .mains_hz
                .map_or_else(none, |hz| format!("{hz:.2} Hz")),
        ),
        ("Steady tones", survey.tones.len().to_string()),
        ("Peak", format!("{:.1} dBFS", survey.level.peak_dbfs)),
        ("Clipped", percent(survey.level.clipped_share)),
    ]
}

pub(super) fn plots(survey: &Survey, band: &Band) -> Vec<Plot> {
    let spectrum = &survey.spectrum;
    let curve = |densities: &[f64]| -> Vec<(f64, f64)> {
        let points = densities.iter().enumerate();
        points
            .map(|(bin, &db)| (spectrum.hz(bin) / 1e3, db))
            .collect()
    };
    let total = survey
        .impulses
        .as_ref()
        .map(|_| curve(&spectrum.total_dbfs_per_hz));
    let tones = survey.tones.iter();
    let tones = tones.map(|tone| (tone.hz / 1e3, tone.level_dbfs - to_db(spectrum.bin_hz)));
    let shade = survey
        .covers(band)
        .then_some((band.hz.0 / 1e3, band.hz.1 / 1e3));
    let mut plots = vec![
        Plot::new("Noise spectrum", "frequency (kHz)", "density (dBFS/Hz)")
            .with(
                "with impulses",
                Mark::Line,
                ORANGE,
                total.unwrap_or_default(),
            )
            .with(
                "between impulses",
                Mark::Line,
                BLUE,
                curve(&spectrum.steady_dbfs_per_hz),
            )
            .with("tones", Mark::Dots, RED, tones)
            .with_band(shade),
    ];
    let course = &survey.course;
    let over_time = |values: &[f64]| -> Vec<(f64, f64)> {
        let steps = values.iter().enumerate().filter(|_| values.len() > 1);
        steps
            .map(|(step, &value)| ((step as f64 + 0.5) * course.step_s, value))
            .collect()
    };
    plots.push(
        Plot::new("Noise over time", "time (s)", "level (dBFS)").with(
            "in the band, between impulses",
            Mark::Line,
            BLUE,
            over_time(&course.steady_dbfs),
        ),
    );
    if survey.impulses.is_some() {
        let (mark, rates) = (
            Mark::Bars(course.step_s),
            over_time(&course.impulses_per_second),
        );
        plots.push(
            Plot::new("Impulses over time", "time (s)", "a second")
                .with("impulses", mark, ORANGE, rates),
        );
    }
    if let (Some(mains_hz), Some(cycle)) = (survey.mains_hz, &survey.cycle) {
        let step_ms = 1e3 / mains_hz / cycle.noise_db.len() as f64;
        let steps = cycle.noise_db.iter().enumerate();
        let steps = steps.map(|(step, &db)| ((step as f64 + 0.5) * step_ms, db));
        plots.push(
            Plot::new(
                "Noise across the mains cycle",
                "time (ms)",
                "over the background (dB)",
            )
            .with("mean power", Mark::Line, BLUE, steps)
            .with_zero(),
        );
    }
    if let Some(impulses) = &survey.impulses {
        let some = impulses.examples.iter().take(MOST_DOTS);
        let dots = some.map(|impulse| (impulse.length_us.into(), impulse.height_db.into()));
        plots.push(
            Plot::new("Impulses", "length (µs)", "over the background (dB)")
                .with("one impulse's peak", Mark::Dots, GREEN, dots)
                .with_zero(),
        );
    }
    plots
}

pub(super) fn tables(page: &mut Page, survey: &Survey) {
    if let Some(impulses) = &survey.impulses {
        let length = |us: f64| duration(us * 1e-6);
        let rows = [
            ("Counted", impulses.count.to_string()),
            ("Median length", length(impulses.length_us)),
            ("Greatest length", length(impulses.longest_us)),
            ("Median peak", format!("{:.1} dBFS", impulses.peak_dbfs)),
            (
                "Greatest peak",
                format!("{:.1} dBFS", impulses.highest_dbfs),
            ),
            ("Share of the time", percent(impulses.time_share)),
        ];
        page.table("Impulses", &rows);
    }
    let tones = survey.tones.iter().map(|tone| {
        let level = format!(
            "{:.1} dBFS, {:+.1} dB against the noise in 1 kHz",
            tone.level_dbfs, tone.over_noise_db
        );
        (format!("{:.0} Hz", tone.hz), level)
    });
    if !survey.tones.is_empty() {
        page.table("Steady tones", &tones.collect::<Vec<_>>());
    }
}
