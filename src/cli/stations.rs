//! `polarline stations`: who is on the line, how well each is heard, and the way to it.

use polarline::link::{NO_ADDRESS, Service, StationInfo};
use polarline::measure::words::bit_rate;
use polarline::transfer::RollCall;
use serde::Serialize;

use super::link_args::LinkArgs;
use super::live::{self, LiveArgs};
use super::{Usage, output};

const NOBODY: &str = "No station answered. Check that one is running, on the same line, with the \
    same profile. Those of release 0.1 do not answer.";

/// List the stations on the line, with the SNR, the rate and the route to each
#[derive(clap::Args)]
#[command(mut_args = super::relay::hide_session_options, after_help = "\
Examples:
  polarline stations
  polarline stations --json

Every modem answers, whatever its command and key. The SNR is that of the route's weakest hop,
and the rate is estimated from the SNRs; `polarline perf` measures one.")]
pub struct Args {
    /// Print one JSON object for each station
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    link: LinkArgs,
}

#[derive(Serialize)]
struct Record<'a> {
    address: u8,
    command: &'static str,
    relays: bool,
    snr_db: Option<f64>,
    direct_snr_db: Option<f64>,
    rate_bps: Option<f64>,
    /// The relays on the way; none if it did not answer.
    via: Option<&'a [u8]>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = args.link.caller(Service::Stream)?;
    if config.to != NO_ADDRESS {
        return Err(Usage("stations asks everybody, so leave out --to".into()).into());
    }
    let mut roll_call = RollCall::default();
    live::completed(args.live.run(config, &mut roll_call)?)?;
    let stations = roll_call.stations();
    if stations.is_empty() {
        output::note(NOBODY);
    } else if args.json {
        stations.iter().try_for_each(|x| output::json(&record(x)))?;
    } else {
        output::line(row(
            ["address", "runs", "relays", "SNR", "rate", "route"].map(String::from)
        ))?;
        stations
            .iter()
            .try_for_each(|x| output::line(row(cells(x))))?;
    }
    Ok(())
}

fn command(station: &StationInfo) -> &'static str {
    match station.service {
        Some(Service::Stream) => "pipe",
        Some(Service::Files) => "files",
        Some(Service::Packets) => "tun",
        Some(Service::Perf) => "perf",
        Some(Service::Kiss) => "kiss",
        None if station.relays => "relay",
        _ => "unknown",
    }
}

fn record(station: &StationInfo) -> Record<'_> {
    Record {
        address: station.address,
        command: command(station),
        relays: station.relays,
        snr_db: station.route_snr_db,
        direct_snr_db: station.snr_db.map(f64::round),
        rate_bps: station.rate_bps.map(f64::round),
        via: station.route.as_ref().map(|route| route.relays()),
    }
}

fn cells(station: &StationInfo) -> [String; 6] {
    let snr_db = station.route_snr_db.or(station.snr_db);
    [
        station.address.to_string(),
        command(station).into(),
        if station.relays { "yes" } else { "no" }.into(),
        snr_db.map_or("-".into(), |x| format!("{x:.0} dB")),
        station.rate_bps.map_or("-".into(), bit_rate),
        station
            .route
            .as_ref()
            .map_or("no answer".into(), ToString::to_string),
    ]
}

fn row([address, runs, relays, snr, rate, route]: [String; 6]) -> String {
    format!("{address:>7}  {runs:<7}  {relays:<6}  {snr:>6}  {rate:>12}  {route}")
}
