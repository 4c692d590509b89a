//! `polarline loopback`: two whole modems on a simulated line.

mod network;
mod picture;
mod random;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use anyhow::Context;
use polarline::line::{Conditions, Line, Wire};
use polarline::link::{Application, LinkConfig, Modem, Service};
use polarline::measure::diagnosis::Diagnosis;
use polarline::measure::loopback::{self, Flood, Run, Sink};
use polarline::measure::perf::Plan;
use polarline::measure::words::{band, bit_rate, frequency};
use polarline::phy::Profile;
use polarline::runtime::Station;
use polarline::transfer::{FileReceiver, FileSender, ReceiveOptions, Source};
use serde::Serialize;

use super::destination::Destination;
use super::key_args::KeyArgs;
use super::line_args::LineArgs;
use super::options::{self, LevelArgs, ProfileArgs, RATE_HZ, hertz, within};
use super::report::{self, Tested};
use super::screen::{Screen, View};
use super::tuning::TuningArgs;
use super::{chart, claims, interrupt, output, progress, prose};

const EXAMPLES: &str = "\
Examples:
  polarline loopback                              a noisy household line
  polarline loopback --tui                        watch it, in real time
  polarline loopback --line flat --snr -5         still linked under the noise
  polarline loopback --blanking off               what impulse blanking is worth
  polarline loopback --file photo.jpg             time a real transfer
  polarline loopback --line shed.toml --json      replay a line from perf --save-line";

/// A default run lasts this long, this many of the line's delays more, and the time for this many
/// bits at its capacity, so that the call and the sounding at its start stay a small part of it.
const SECONDS: f64 = 4.0;
const DELAYS: f64 = 150.0;
const BITS: f64 = 300e3;
const MOST_SECONDS: f64 = 120.0;
/// The line time of one step of the progress bar.
const STEP_S: f64 = 0.02;

/// Try two whole modems on a simulated line, with no hardware
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    line: LineArgs,
    /// The line time to send for; 0 is until Ctrl-C [default: about 6, and more on a slow line]
    #[arg(short = 't', long, value_name = "S", value_parser = within(0.0..=*Plan::SECONDS.end()))]
    seconds: Option<f64>,
    /// Send this file instead, and check that it arrives whole
    #[arg(long, conflicts_with = "seconds")]
    file: Option<PathBuf>,
    /// Run a network of many stations, from a TOML file or one of: pair, four, idle, hidden, chain, detour
    #[arg(long, value_name = "NAME|FILE", conflicts_with_all = ["file", "tui", "report", "line", "snr_db"])]
    network: Option<String>,
    /// Hold the link against fixed modes on so many random lines, drawn from --seed on
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u64).range(1..=100_000),
        conflicts_with_all = ["file", "tui", "report", "line", "snr_db", "network", "profile", "key", "identity"])]
    random: Option<u64>,
    #[command(flatten)]
    keys: KeyArgs,
    /// Show a live screen, in real time; it runs until q unless --seconds or --file is given
    #[arg(long)]
    tui: bool,
    /// Write the results as one HTML page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Also diagnose the line with a probe, as perf does; --report implies it
    #[arg(long)]
    diagnose: bool,
    /// Print the results as one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    profile: ProfileArgs,
    /// The simulated devices' sample rate [default: the profile's, 192000 for cenelec-a]
    #[arg(long, value_name = "HZ", value_parser = hertz(RATE_HZ))]
    rate: Option<f64>,
    #[command(flatten)]
    level: LevelArgs,
    #[command(flatten)]
    tuning: TuningArgs,
}

/// The simulated line, and how it is used.
struct Bench {
    profile: Profile,
    line: Line,
    conditions: Conditions,
    capacity_bps: f64,
}

impl Bench {
    fn snr_db(&self) -> f64 {
        self.conditions.snr_db.unwrap_or(self.line.snr_db)
    }
}

#[derive(Serialize)]
struct Record<'a, T> {
    line: &'a str,
    profile: &'a str,
    seed: u64,
    /// As set in the simulator; `snr_db` is as the receiver measured it.
    line_snr_db: f64,
    #[serde(flatten)]
    results: T,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let profile = args.profile.load()?;
    let rate_hz = options::rate_for(&profile, args.rate)?;
    let (line, conditions) = args
        .line
        .load(rate_hz, profile.band_hz(), args.level.level_db)?;
    let bench = Bench {
        capacity_bps: line.capacity_bps(&conditions).round(),
        profile,
        line,
        conditions,
    };
    if let Some(count) = args.random {
        return random::run(count, bench.conditions.seed, args.seconds, args.json);
    }
    args.file.iter().try_for_each(claims::reads)?;
    if let Some(name) = &args.network {
        return network::run(name, &args, &bench);
    }
    let report = Destination::open_if_given(args.report.as_ref())?;

    let Run {
        mut summary,
        history,
    } = match &args.file {
        Some(path) => send_file(&args, &bench, path)?,
        None => send_pattern(&args, &bench)?,
    };
    // The simulator knows the capacity, so the share need not rest on the receiver's estimate.
    summary.set_capacity(bench.capacity_bps);
    if args.diagnose || report.is_some() {
        summary.diagnosis = Diagnosis::of_line(&bench.line, &bench.conditions, &bench.profile)?;
    }
    let test = Tested {
        direction: "one way",
        summary,
        history,
    };

    if let Some(report) = report {
        let (tests, settings) = (std::slice::from_ref(&test), settings(&args, &bench));
        let kind = "polarline loopback, on a simulated line";
        report.fill(report::speed_page(
            kind,
            tests,
            &bench.profile,
            &settings,
            Some(report::command()),
        )?)?;
    }
    if !args.json {
        let mut lines = picture::lines(&bench, &test.summary, args.file.as_deref());
        if args.diagnose {
            lines.extend(prose::diagnosis(&test, &bench.profile));
        }
        return chart::print(&lines);
    }
    output::json(&Record {
        line: &bench.line.name,
        profile: bench.profile.name(),
        seed: bench.conditions.seed,
        line_snr_db: bench.snr_db(),
        results: test.record(&bench.profile),
    })
}

fn settings(args: &Args, bench: &Bench) -> [(&'static str, String); 8] {
    let Bench {
        profile,
        line,
        conditions,
        ..
    } = bench;
    [
        ("Line", line.name.clone()),
        ("About it", line.description.clone()),
        ("SNR set", format!("{} dB", bench.snr_db())),
        ("Seed", conditions.seed.to_string()),
        (
            "Profile",
            format!("{}, {}", profile.name(), band(profile.band_hz())),
        ),
        ("Sample rate", frequency(conditions.rate_hz)),
        ("Level sent", format!("{} dBFS", conditions.level_db)),
        (
            "Encryption",
            if args.keys.is_keyed() { "on" } else { "off" }.into(),
        ),
    ]
}

/// Ctrl-C ends the run early, and what arrived until then counts.
fn send_pattern(args: &Args, bench: &Bench) -> anyhow::Result<Run> {
    let seconds = match args.seconds {
        None if !args.tui => {
            (SECONDS + DELAYS * bench.line.delay_ms / 1e3 + BITS / bench.capacity_bps)
                .min(MOST_SECONDS)
        }
        None | Some(0.0) => *Plan::SECONDS.end(),
        Some(seconds) => seconds,
    };
    let ends = seconds < *Plan::SECONDS.end();
    let bar = progress::steps("simulating", ends.then_some((seconds / STEP_S) as u64));
    let show = |receiver: &Modem| {
        let step = (receiver.seconds() / STEP_S) as u64;
        if step != bar.position() {
            let bits = 8.0 * receiver.link().stats().bytes_verified as f64;
            bar.set_message(bit_rate(bits / receiver.seconds()));
            bar.set_position(step);
        }
    };
    simulate(
        args,
        bench,
        Service::Perf,
        [&mut Flood::new(seconds), &mut Sink::default()],
        show,
    )
}

fn send_file(args: &Args, bench: &Bench, path: &Path) -> anyhow::Result<Run> {
    let source = match path == Path::new("-") {
        true => Source::stream("stdin", std::io::stdin()),
        false => Source::file(path)?,
    };
    interrupt::flag();
    let folder = tempfile::tempdir().context("cannot make a temporary folder for the copy")?;
    let mut options = ReceiveOptions::default();
    options.once = true;
    let verified = Arc::new(OnceLock::new());
    let bytes = verified.clone();
    let mut sender =
        FileSender::new(vec![source.awaited()]).on_file(move |file| _ = bytes.set(file.bytes));
    let mut receiver = FileReceiver::new(folder.path(), options)?;
    let total = std::fs::metadata(path).ok().filter(|file| file.is_file());
    let bar = progress::bytes("simulating", total.map(|file| file.len()));
    let show = |receiver: &Modem| bar.set_position(receiver.link().stats().bytes_verified);
    let run = simulate(
        args,
        bench,
        Service::Files,
        [&mut sender, &mut receiver],
        show,
    )?;

    // Only the file counts towards the goodput, and not the messages around it.
    let &bytes = verified
        .get()
        .context("interrupted before the file had arrived")?;
    let seconds = run.summary.seconds;
    Ok(Run {
        summary: run.summary.with_total(bytes, seconds),
        ..run
    })
}

fn simulate(
    args: &Args,
    bench: &Bench,
    service: Service,
    [sender, receiver]: [&mut dyn Application; 2],
    show_progress: impl Fn(&Modem),
) -> anyhow::Result<Run> {
    let keys = args.keys.for_simulation(2)?;
    let modem = |mut link: LinkConfig, station: u64| -> anyhow::Result<Modem> {
        link.seed = bench.conditions.seed.wrapping_mul(2) + station;
        (link.key, link.identity) = keys[station as usize].clone();
        link.service = service;
        let Conditions {
            rate_hz, level_db, ..
        } = bench.conditions;
        Ok(args
            .tuning
            .modem(bench.profile.clone(), link, rate_hz, level_db)?)
    };
    let mut stations = [
        Station::new(modem(LinkConfig::caller(), 0)?, sender),
        Station::new(modem(LinkConfig::listener(), 1)?, receiver),
    ];
    let mut wire = Wire::new(&bench.line, &bench.conditions, stations.len())?;
    let title = format!("loopback · {}", bench.line.name);
    let mut screen = args
        .tui
        .then(|| Screen::open(title, &bench.profile))
        .transpose()?;
    let run = loopback::run(&mut wire, &mut stations, |receiver| {
        show_progress(receiver);
        if let Some(screen) = &mut screen {
            screen.offer(receiver.seconds(), || {
                View::of_modem(receiver.snapshot(), None, 0)
            });
            screen.wait_until(receiver.seconds());
        }
        interrupt::check().map_or(ControlFlow::Break(()), ControlFlow::Continue)
    });
    run.map_err(|cause| {
        let (line, snr_db) = (&bench.line.name, bench.snr_db());
        anyhow::anyhow!(cause).context(format!("on the line {line} at an SNR of {snr_db} dB"))
    })
}
