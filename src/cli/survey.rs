//! `polarline survey`: listens to a line or a recording, and says what is on it.

use std::path::PathBuf;

use polarline::device::{Device, DeviceSpec, Input, Transmit};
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
use super::{interrupt, output, progress, prose};

const EXAMPLES: &str = "\
Examples:
  polarline survey --device audio                       listen for ten seconds
  polarline survey --device file:socket.wav --json      a recording, for a script
  polarline survey --device audio --report noise.html   a page for a colleague
  polarline survey --device line:workshop --tui         watch a simulated line";

/// Long enough for impulses that come once a second, and short enough to wait for.
const LIVE_SECONDS: f64 = 10.0;
const BLOCK_SAMPLES: usize = 4096;
const LISTED_TONES: usize = 6;

/// Listen to a line's noise: spectrum, tones, impulses, mains rhythm and clipping
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A recording to survey; short for --device file:PATH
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
    let mut device = args.device.open(&profile, Transmit::Never)?;
    let survey = listen(&args, &profile, device.as_mut())?;
    anyhow::ensure!(
        survey.seconds > 0.0,
        "{} gave no samples",
        args.device.device
    );

    let own = Band::of(&profile);
    let others: Vec<Band> = Profile::built_in().iter().map(Band::of).collect();
    let findings = survey.findings(&own, &others);
    let overruns = device.counters().overruns;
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

    let mut surveyor = Surveyor::new(rate_hz);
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
            screen.offer(surveyor.seconds(), || View::of_survey(&surveyor));
            if matches!(spec, DeviceSpec::File(_) | DeviceSpec::Line(_)) {
                screen.wait_until(surveyor.seconds());
            }
        }
    }
    device.finish()?;
    let mut survey = surveyor.finish();
    survey.note_clipped(device.counters().clipped_samples);
    Ok(survey)
}

fn lines(survey: &Survey, own: &Band, findings: &[Finding]) -> Vec<Line<'static>> {
    let verdict = prose::wrap(&survey.verdict(), prose::WIDTH).into_iter();
    let mut lines: Vec<Line> = verdict
        .map(|line| Span::styled(line, STRONG).into())
        .collect();
    let spectrum = &survey.spectrum;
    if !survey.is_silent() && !spectrum.steady_dbfs_per_hz.is_empty() {
        let width = prose::WIDTH - chart::GUTTER;
        let values = chart::fit(&spectrum.steady_dbfs_per_hz, width);
        let quietest = values.iter().copied().fold(f64::MAX, f64::min);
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
