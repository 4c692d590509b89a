//! `polarline perf`: the speed of a line, against `perf --listen` at its other end.

mod archive;
mod log;

use std::path::PathBuf;

use polarline::link::Service;
use polarline::measure::perf::{Direction, Perf, Plan};
use polarline::measure::replay::line_of;
use polarline::measure::words::band;
use polarline::phy::Profile;
use polarline::runtime::Ending;
use polarline::settings::printable;

use super::destination::Destination;
use super::link_args::LinkArgs;
use super::live::LiveArgs;
use super::options::within;
use super::report::{self, Tested};
use super::{Usage, output};

const EXAMPLES: &str = "\
Examples:
  polarline perf --listen                       at one end
  polarline perf                                at the other: ten seconds, a line each second
  polarline perf --both --report line.html      each direction in turn, and a page about it
  polarline perf --save-line shed.toml          take the line home, for loopback --line
  polarline perf --archive line.tar.gz          all of it in one file, for a bug report
  polarline perf -t 86400 -i 60 --json > log    a day, through any outage";

/// Events that can wait for a slow standard output: an hour's at one a second.
const WAITING_EVENTS: usize = 4096;

/// Measure a line's speed against another modem, in the manner of iperf3
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Wait for the other end, which chooses the test
    #[arg(short = 's', short_alias = 'l', long, conflicts_with_all = ["seconds", "interval", "reverse", "both"])]
    listen: bool,
    /// Exit after serving one caller
    #[arg(short = '1', long, requires = "listen")]
    once: bool,
    /// How long each direction lasts; 0 is until Ctrl-C
    #[arg(short = 't', long, value_name = "S", default_value_t = 10.0,
          value_parser = within(0.0..=*Plan::SECONDS.end()))]
    seconds: f64,
    /// The time between lines
    #[arg(short, long, value_name = "S", default_value_t = 1.0, value_parser = within(Plan::INTERVAL_S))]
    interval: f64,
    /// Have the listener send, and this end receive
    #[arg(short = 'R', long)]
    reverse: bool,
    /// Test both directions in turn
    #[arg(long, alias = "bidir")]
    both: bool,
    /// Write the first direction's response and noise as a line file
    #[arg(long, value_name = "FILE.toml")]
    save_line: Option<PathBuf>,
    /// Write the results as one HTML page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write the report, the line, a recording of the noise and the settings as one archive, which
    /// holds no key and no payload
    #[arg(long, value_name = "FILE.tar.gz")]
    archive: Option<PathBuf>,
    /// Leave out the diagnosis, which follows each test and takes about eight seconds
    #[arg(long)]
    no_diagnosis: bool,
    /// Print one JSON object for each interval, and one for each direction's summary
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    link: LinkArgs,
}

impl Args {
    fn plan(&self) -> Result<Plan, Usage> {
        let mut directions = vec![Direction::Forward, Direction::Reverse];
        directions.rotate_left(self.reverse.into());
        directions.truncate(if self.both { 2 } else { 1 });
        let seconds = match self.seconds {
            0.0 if self.both => return Err(Usage("--both needs a --seconds that ends".into())),
            0.0 => *Plan::SECONDS.end(),
            seconds => seconds.max(*Plan::SECONDS.start()),
        };
        let survey = self.save_line.is_some() || self.report.is_some() || self.archive.is_some();
        Ok(Plan {
            directions,
            seconds,
            interval_s: self.interval,
            survey,
        })
    }

    fn settings(&self, profile: &Profile) -> Vec<(&'static str, String)> {
        let encryption = if self.link.is_keyed() { "on" } else { "off" };
        vec![
            ("Device", self.live.device.device.to_string()),
            (
                "Profile",
                format!("{}, {}", profile.name(), band(profile.band_hz())),
            ),
            ("Level sent", format!("{} dBFS", self.live.level.level_db)),
            ("Encryption", encryption.into()),
        ]
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let plan = args.plan()?;
    let profile = args.live.device.profile.load()?;
    let config = match args.listen {
        true => args.link.listener(Service::Perf)?,
        false => args.link.caller(Service::Perf)?,
    };
    let report = Destination::open_if_given(args.report.as_ref())?;
    let line_file = Destination::open_if_given(args.save_line.as_ref())?;
    let archive = Destination::open_if_given(args.archive.as_ref())?;

    // Printing has a thread of its own, so that a stalled reader never holds up the modem.
    let (events, received) = crossbeam_channel::bounded(WAITING_EVENTS);
    let tell = move |event| drop(events.try_send(event));
    let mut perf = match args.listen {
        true => Perf::listener(args.once, plan.survey, &profile, tell),
        false => Perf::caller(plan, &profile, tell),
    };
    if args.no_diagnosis {
        perf = perf.without_diagnosis();
    }
    if args.listen {
        output::note("waiting for `polarline perf` at the other end");
    }
    let (outcome, logged) = std::thread::scope(|scope| {
        let logger = scope.spawn(|| log::print_all(&received, args.json, &profile));
        let outcome = args.live.run(config, &mut perf);
        perf.cut_short();
        drop(perf);
        (outcome, logger.join())
    });
    let tests = logged.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;

    // What was measured is kept, even if the test then failed.
    let saved = save(&args, &profile, &tests, [report, line_file, archive]);
    let ending = outcome?;
    let never_began = tests.is_empty() && !args.listen;
    anyhow::ensure!(
        !(never_began && ending == Ending::Stopped),
        "interrupted before the test began"
    );
    saved
}

fn save(
    args: &Args,
    profile: &Profile,
    tests: &[Tested],
    [report, line_file, archive]: [Option<Destination>; 3],
) -> anyhow::Result<()> {
    let Some(first) = tests.first() else {
        anyhow::ensure!(
            report.is_none() && line_file.is_none() && archive.is_none(),
            "no test ran, so there is nothing to save"
        );
        return Ok(());
    };
    let settings = args.settings(profile);
    let page = |command| report::speed_page("polarline perf", tests, profile, &settings, command);
    if let Some(report) = report {
        report.fill(page(Some(report::command()))?)?;
    }
    let line = || line_of(&first.summary, profile, args.live.level.level_db);
    if let Some(archive) = archive {
        let results: Vec<_> = tests.iter().map(|test| test.record(profile)).collect();
        let version = ("polarline", env!("CARGO_PKG_VERSION").to_owned());
        let system = (
            "System",
            format!("{} on {}", std::env::consts::OS, std::env::consts::ARCH),
        );
        let named = settings.iter().chain([&version, &system]);
        let named: String = named
            .map(|(name, value)| format!("{name}: {}\n", printable(value)))
            .collect();
        let mut files = vec![
            ("report.html", page(None)?.into()),
            ("results.json", serde_json::to_vec(&results)?),
            ("settings.txt", named.into()),
        ];
        match line().map(|line| line.to_toml()) {
            Some(Ok(text)) => files.push(("line.toml", text.into())),
            _ => tracing::warn!("the line was not measured, so the archive has no line file"),
        }
        match tests.iter().find_map(|test| test.summary.noise.as_ref()) {
            Some(noise) => files.push(("noise.wav", archive::wav(noise, profile)?)),
            None => tracing::warn!(
                "the line was never empty for long enough, so the archive has no recording"
            ),
        }
        archive.fill(archive::pack(&files)?)?;
    }
    if let Some(line_file) = line_file {
        let Some(line) = line() else {
            anyhow::bail!("the test ended before the receiver had measured the line; run it again");
        };
        if first.summary.survey.is_none() {
            tracing::warn!(
                "the empty line was not surveyed, so the line file has no tones or impulses"
            );
        } else if first.summary.diagnosis.is_none() {
            tracing::warn!(
                "the line was not diagnosed, so the line file has no phase response, and no faults of the equipment"
            );
        }
        line_file.fill(line.to_toml()?)?;
    }
    Ok(())
}
