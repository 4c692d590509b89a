//! `polarline survey`: listens to a line or a recording, and says what is on it.

use std::path::{Path, PathBuf};

use polarline::device::{Device, DeviceSpec, Input, Transmit};
use polarline::line::Trace;
use polarline::measure::Finding;
use polarline::measure::survey::{Band, Survey, Surveyor};
use polarline::measure::words::{band, duration, frequency};
use polarline::phy::Profile;
use ratatui::text::{Line, Span};
use serde::Serialize;

use super::chart::{self, Bars, STRONG};
use super::destination::Destination;
use super::device_args::DeviceArgs;
use super::options::within;
use super::report;
use super::screen::{Screen, View};
use super::{claims, interrupt, output, progress, prose};

const EXAMPLES: &str = "\
Examples:
  polarline survey --device audio                       listen for ten seconds
  polarline survey --device file:socket.wav --json      a recording, for a script
  polarline survey --device audio --report noise.html   a page for a colleague
  polarline survey --device line:workshop --tui         watch a simulated line";

/// Long enough for impulses that come once a second, and short enough to wait for.
const LIVE_SECONDS: f64 = 10.0;
/// The background is drawn over time if it changed by this much.
const CHANGING_DB: f64 = 3.0;
const BLOCK_SAMPLES: usize = 4096;
/// The live screen shows the noise through the mains cycle once this much has been heard.
const MAP_S: f64 = 3.1;
const LISTED_TONES: usize = 6;

/// Listen to a line's noise: spectrum, tones, impulses, mains rhythm and clipping
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A recording to survey, or an oscilloscope's CSV of time and volts; short for --device file:PATH
    #[arg(conflicts_with = "device")]
    recording: Option<PathBuf>,
    /// How long to listen; 0 is until Ctrl-C [default: 10, or all of a recording or a raw stream]
    #[arg(short = 't', long, value_name = "S", value_parser = within(0.0..=1e8))]
    seconds: Option<f64>,
    /// Write the results as one HTML page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Show a live screen; it runs until q unless --seconds is given
    #[arg(long)]
    tui: bool,
    /// Print the results as one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceArgs,
}

#[derive(Serialize)]
struct Results<'a> {
    verdict: String,
    findings: &'a [Finding],
    /// The background within the profile's band, if the sample rate covers that.
    background_dbfs: Option<f64>,
    overruns: u64,
    #[serde(flatten)]
    survey: &'a Survey,
}

pub fn run(mut args: Args) -> anyhow::Result<()> {
    if let Some(path) = args.recording.take() {
        args.device.device = DeviceSpec::File(path);
    }
    let profile = args.device.profile.load()?;
    let report = Destination::open_if_given(args.report.as_ref())?;
    let (survey, overruns) = match &args.device.device {
        DeviceSpec::File(path) if Trace::is_named(path) => (of_trace(&args, &profile, path)?, 0),
        _ => {
            let mut device = args.device.open(&profile, Transmit::Never)?;
            let survey = listen(&args, &profile, device.as_mut())?;
            (survey, device.counters().overruns)
        }
    };
    anyhow::ensure!(
        survey.seconds > 0.0,
        "{} gave no samples",
        args.device.device
    );

    let own = Band::of(&profile);
    let others: Vec<Band> = Profile::built_in().iter().map(Band::of).collect();
    let findings = survey.findings(&own, &others);
    if overruns > 0 {
        tracing::warn!("the device lost samples {overruns} times, which can look like impulses");
    }
    if let Some(report) = report {
        let settings = [
            ("Device", args.device.device.to_string()),
            ("Sample rate", frequency(survey.rate_hz)),
            ("Heard", duration(survey.seconds)),
            ("Profile", format!("{}, {}", own.name, band(own.hz))),
        ];
        report.fill(report::survey_page(&survey, &own, &findings, &settings)?)?;
    }
    if args.json {
        return output::json(&Results {
            verdict: survey.verdict(),
            findings: &findings,
            background_dbfs: survey
                .covers(&own)
                .then(|| survey.spectrum.background_dbfs(own.hz)),
            overruns,
            survey: &survey,
        });
    }
    chart::print(&lines(&survey, &own, &findings))
}

/// A survey of an oscilloscope's trace, in which one volt is full scale.
fn of_trace(args: &Args, profile: &Profile, path: &Path) -> anyhow::Result<Survey> {
    claims::reads(path)?;
    let mut trace = Trace::read(path)?;
    if let Some(seconds) = args.seconds.filter(|&seconds| seconds > 0.0) {
        trace
            .samples
            .truncate((seconds * trace.rate_hz).ceil() as usize);
    }
    output::note(format_args!(
        "The trace has {} samples a second. Its levels are relative to 1 V.",
        trace.rate_hz
    ));
    let mut surveyor = Surveyor::new(trace.rate_hz).within(profile.band_hz());
    surveyor.push(&trace.samples);
    Ok(surveyor.finish())
}

/// Ctrl-C ends the listening early, and what was heard until then counts.
fn listen(args: &Args, profile: &Profile, device: &mut dyn Device) -> anyhow::Result<Survey> {
    let (spec, rate_hz) = (&args.device.device, device.rate_hz());
    let has_end = matches!(spec, DeviceSpec::File(_) | DeviceSpec::Raw(..));
    let wanted = match args.seconds {
        None if !has_end && !args.tui => (LIVE_SECONDS * rate_hz) as u64,
        None | Some(0.0) => u64::MAX,
        Some(seconds) => (seconds * rate_hz).ceil() as u64,
    };
    let total = wanted.min(device.total_samples().unwrap_or(u64::MAX));
    let title = format!("survey · {spec}");
    let mut screen = args.tui.then(|| Screen::open(title, profile)).transpose()?;
    let bar = progress::steps("listening", Some(total).filter(|&total| total < u64::MAX));

    let mut surveyor = Surveyor::new(rate_hz).within(profile.band_hz());
    let mut noise_map = None;
    let (mut block, mut heard) = ([0.0; BLOCK_SAMPLES], 0);
    while heard < wanted && interrupt::check().is_ok() {
        let room = (wanted - heard).min(BLOCK_SAMPLES as u64) as usize;
        let Input::Samples(count) = device.read(&mut block[..room])? else {
            break;
        };
        device.transmit(&mut |_| 0)?;
        surveyor.push(&block[..count]);
        heard += count as u64;
        bar.set_position(heard);
        if let Some(screen) = &mut screen {
            if noise_map.is_none() && surveyor.seconds() > MAP_S {
                noise_map = Some(surveyor.noise_map());
            }
            screen.offer(surveyor.seconds(), || {
                View::of_survey(&surveyor, noise_map.clone().flatten())
            });
            if matches!(spec, DeviceSpec::File(_) | DeviceSpec::Line(_)) {
                screen.wait_until(surveyor.seconds());
            }
        }
    }
    device.finish()?;
    let mut survey = surveyor.finish();
    survey.span_hz = device.span_hz();
    survey.note_clipped(device.counters().clipped_samples);
    Ok(survey)
}

/// The impulses and the background over time, each if it changed.
fn course_charts(survey: &Survey) -> Vec<Vec<Line<'static>>> {
    let course = &survey.course;
    let (rates, levels) = (&course.impulses_per_second, &course.steady_dbfs);
    let width = chart::even_width(levels.len(), prose::WIDTH - chart::GUTTER);
    let range = |values: &[f64]| {
        values
            .iter()
            .fold((f64::MAX, f64::MIN), |(a, b), &x| (a.min(x), b.max(x)))
    };
    let draw = |heading: &str, values: &[f64], floor: f64| {
        let bars = Bars {
            values,
            floor,
            step: 1.0,
            ramp: (chart::COOL, floor, range(values).1),
        };
        let end = duration(course.step_s * values.len() as f64);
        let axis = format!(
            "{:gutter$}0 s{end:>rest$}",
            "",
            gutter = chart::GUTTER,
            rest = width.saturating_sub(3)
        );
        let (heading, axis) = (
            Line::from(heading.to_owned()),
            Span::styled(axis, chart::DIM).into(),
        );
        Vec::from_iter(
            [heading]
                .into_iter()
                .chain(bars.lines(width, 3))
                .chain([axis]),
        )
    };
    let (quietest, loudest) = range(levels);
    let has_spells = survey
        .impulses
        .as_ref()
        .is_some_and(|all| all.spells.is_some());
    let impulses = has_spells.then(|| draw("Impulses a second, over time", rates, 0.0));
    let background = (loudest - quietest > CHANGING_DB).then(|| {
        draw(
            "Noise in the band between impulses, dBFS, over time",
            levels,
            quietest.floor() - 1.0,
        )
    });
    impulses.into_iter().chain(background).collect()
}

fn lines(survey: &Survey, own: &Band, findings: &[Finding]) -> Vec<Line<'static>> {
    let verdict = prose::wrap(&survey.verdict(), prose::WIDTH).into_iter();
    let mut lines: Vec<Line> = verdict
        .map(|line| Span::styled(line, STRONG).into())
        .collect();
    let spectrum = &survey.spectrum;
    if !survey.is_silent() && !spectrum.steady_dbfs_per_hz.is_empty() {
        let width = prose::WIDTH - chart::GUTTER;
        let mut values = chart::fit(&spectrum.steady_dbfs_per_hz, width);
        let (low_hz, high_hz) = survey.heard_hz();
        let column_hz = survey.rate_hz / 2.0 / width as f64;
        for (column, value) in values.iter_mut().enumerate() {
            if !(low_hz..high_hz).contains(&((column as f64 + 0.5) * column_hz)) {
                *value = f64::NEG_INFINITY;
            }
        }
        let heard = values.iter().copied().filter(|value| value.is_finite());
        let quietest = heard.reduce(f64::min).unwrap_or(0.0);
        let bars = Bars {
            values: &values,
            floor: (quietest / 5.0).floor() * 5.0 - 5.0,
            step: 1.0,
            ramp: (chart::COOL, quietest - 10.0, quietest + 30.0),
        };
        let heading = format!(
            "Noise between impulses over {}, dBFS/Hz",
            duration(survey.seconds)
        );
        lines.extend([Line::default(), heading.into()]);
        lines.extend(bars.lines(width, 7));
        lines.push(chart::kilohertz_axis((0.0, survey.rate_hz / 2.0), width));
    }
    let maps = survey.noise_map.iter().map(report::noise_heat_map);
    let maps = maps.map(|map| map.lines(prose::WIDTH, prose::MAP_ROWS));
    for figure in course_charts(survey).into_iter().chain(maps) {
        lines.push(Line::default());
        lines.extend(figure);
    }
    lines.push(Line::default());
    lines.extend(prose::figures(&report::survey_figures(survey, own)));
    let tones = survey.tones.iter().take(LISTED_TONES);
    let tones = tones.map(|tone| (format!("Tone at {:.0} Hz", tone.hz), tone.level_dbfs));
    let tones: Vec<(String, f64)> = tones.collect();
    let tones = tones
        .iter()
        .map(|(name, dbfs)| (name.as_str(), format!("{dbfs:.1} dBFS")));
    lines.extend(prose::figures(&tones.collect::<Vec<_>>()));
    lines.push(Line::default());
    lines.extend(prose::findings(findings));
    lines
}
