//! The command line: arguments, progress and screens, one file per command.

mod calibrate;
mod chart;
mod claims;
mod completions;
mod decode;
mod destination;
mod device_args;
mod devices;
mod encode;
mod error;
mod exit;
mod file_report;
mod gap;
mod held;
mod identity_args;
mod impair;
mod interrupt;
mod key_args;
mod keygen;
mod kiss;
mod line_args;
mod link_args;
mod live;
mod loopback;
mod man;
mod options;
mod output;
mod perf;
mod pipe;
mod progress;
mod prose;
mod receive;
mod relay;
mod report;
mod reproduce;
mod screen;
mod send;
mod sim;
mod stations;
mod survey;
mod sweep;
mod thresholds;
mod train;
#[cfg(unix)]
mod tun;
mod tuning;

use std::process::ExitCode;

use clap::{ArgAction, Parser, Subcommand};

use error::Usage;

const EXAMPLES: &str = "\
Examples:
  polarline loopback                        two modems on a simulated line
  polarline devices                         what is attached, and what it can carry
  polarline receive --device audio          wait for files
  polarline send photo.jpg --device audio   send one

Exit status: 0 done, 1 failed, 2 wrong usage.";

/// A software modem for power lines.
#[derive(Parser)]
#[command(name = "polarline", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log more to standard error (twice for every frame)
    #[arg(short, long, global = true, action = ArgAction::Count, help_heading = "Logging")]
    verbose: u8,
    /// Show no progress and no warnings
    #[arg(short, long, global = true, help_heading = "Logging")]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    Loopback(loopback::Args),
    Send(send::Args),
    Receive(receive::Args),
    Encode(encode::Args),
    Decode(decode::Args),
    Impair(impair::Args),
    Pipe(pipe::Args),
    #[cfg(unix)]
    Tun(tun::Args),
    Kiss(kiss::Args),
    Relay(relay::Args),
    Stations(stations::Args),
    Keygen(keygen::Args),
    Devices(devices::Args),
    Calibrate(calibrate::Args),
    Survey(survey::Args),
    Perf(perf::Args),
    Sim(sim::Args),
    Reproduce(reproduce::Args),
    Train(train::Args),
    Thresholds(thresholds::Args),
    Completions(completions::Args),
    Man(man::Args),
}

impl Command {
    fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Loopback(args) => loopback::run(args),
            Self::Send(args) => send::run(args),
            Self::Receive(args) => receive::run(args),
            Self::Encode(args) => encode::run(args),
            Self::Decode(args) => decode::run(args),
            Self::Impair(args) => impair::run(args),
            Self::Pipe(args) => pipe::run(args),
            #[cfg(unix)]
            Self::Tun(args) => tun::run(args),
            Self::Kiss(args) => kiss::run(args),
            Self::Relay(args) => relay::run(args),
            Self::Stations(args) => stations::run(args),
            Self::Keygen(args) => keygen::run(args),
            Self::Devices(args) => devices::run(args),
            Self::Calibrate(args) => calibrate::run(args),
            Self::Survey(args) => survey::run(args),
            Self::Perf(args) => perf::run(args),
            Self::Sim(args) => sim::run(args),
            Self::Reproduce(args) => reproduce::run(args),
            Self::Train(args) => train::run(args),
            Self::Thresholds(args) => thresholds::run(args),
            Self::Completions(args) => completions::run(args),
            Self::Man(args) => man::run(args),
        }
    }
}

/// Runs the command that the arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    output::start_logging(cli.verbose, cli.quiet);
    exit::status(cli.command.run())
}
