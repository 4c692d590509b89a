//! `polarline loopback --network`: many modems on a simulated wire, and a picture of them.

use std::ops::ControlFlow;

use polarline::link::{LinkConfig, Service};
use polarline::measure::words::{bit_rate, counted, duration, percent};
use polarline::network::{COLUMNS, FlowResult, Network, Outcome, Program, Traffic};
use polarline::settings::printable;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use serde::Serialize;

use super::{Args, Bench, STEP_S};
use crate::cli::chart::{self, COOL, DIM, QUALITY, STRONG};
use crate::cli::prose::{WIDTH, wrap};
use crate::cli::{claims, interrupt, output, progress};

/// The table of SNRs has a column of this width for each station, if they all fit.
const CELL: usize = 4;
/// The SNRs at the two ends of the table's colours.
const SHADED_DB: (f64, f64) = (-5.0, 30.0);

#[derive(Serialize)]
struct Record<'a> {
    network: &'a str,
    profile: &'a str,
    seed: u64,
    #[serde(flatten)]
    outcome: &'a Outcome,
}

pub fn run(name: &str, args: &Args, bench: &Bench) -> anyhow::Result<()> {
    let Bench {
        profile,
        conditions,
        ..
    } = bench;
    claims::reads(name)?;
    let mut network = Network::load(name, conditions)?;
    match args.seconds {
        Some(0.0) => {
            return Err(crate::cli::Usage(
                "a network runs for a set time; give --seconds above 0".into(),
            )
            .into());
        }
        seconds => network.seconds = seconds.unwrap_or(network.seconds),
    }
    let keys = args.keys.for_simulation(network.stations.len())?;
    let modem = |station: usize| {
        let mut link =
            LinkConfig::caller().with_seed(conditions.seed.wrapping_mul(256) + station as u64);
        (link.key, link.identity) = keys[station].clone();
        link.service = Service::Packets;
        Ok(args.tuning.modem(
            profile.clone(),
            link,
            conditions.rate_hz,
            conditions.level_db,
        )?)
    };
    let steps = |seconds: f64| (seconds / STEP_S) as u64;
    let bar = progress::steps(
        "simulating",
        Some(steps(network.warm_up_s + network.seconds)),
    );
    let outcome = network.run(conditions, modem, |seconds| {
        bar.set_position(steps(seconds));
        interrupt::check().map_or(ControlFlow::Break(()), ControlFlow::Continue)
    });
    drop(bar);
    let outcome = outcome.map_err(|cause| anyhow::anyhow!(cause))?;
    if !args.json {
        return chart::print(&picture(&network, &outcome));
    }
    output::json(&Record {
        network: &network.name,
        profile: profile.name(),
        seed: conditions.seed,
        outcome: &outcome,
    })
}

fn picture(network: &Network, outcome: &Outcome) -> Vec<Line<'static>> {
    let count = counted(network.stations.len() as u64, "modem");
    let name = Span::styled(printable(&network.name), STRONG);
    let mut lines = vec![Line::from(vec![
        format!("{count} in the network ").into(),
        name,
    ])];
    let about = wrap(&printable(&network.description), WIDTH).into_iter();
    lines.extend(about.map(|text| Line::from(Span::styled(text, DIM))));
    let width = network
        .stations
        .iter()
        .map(|x| x.name.chars().count())
        .max()
        .unwrap_or(0);
    let caption = |text: String| [Line::default(), Span::styled(text, DIM).into()];
    if network.paths.is_empty() {
        lines.extend(caption(format!(
            "Each hears every other at {} dB SNR",
            network.snr_db
        )));
    } else if width + 3 + CELL * network.stations.len() <= WIDTH {
        lines.extend(caption("SNR between stations, in dB".into()));
        lines.extend(snr_table(network, width));
    }
    lines.extend(caption(format!(
        "Who is sending, over {}",
        duration(outcome.seconds)
    )));
    for station in &outcome.stations {
        let mut spans = vec![Span::from(format!("{:>width$} ", station.name))];
        let room = WIDTH.saturating_sub(width + 8).min(COLUMNS);
        spans.extend(
            chart::fit(&station.timeline, room)
                .into_iter()
                .map(|share| {
                    let mark = ['·', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█']
                        [((share * 8.0).ceil() as usize).min(8)];
                    let colour = Style::new().fg(chart::shade(COOL, share));
                    Span::styled(mark.to_string(), if share > 0.0 { colour } else { DIM })
                }),
        );
        spans.push(format!(" {:>6}", percent(station.airtime)).into());
        lines.push(spans.into());
    }
    lines.push(Line::default());
    lines.extend(outcome.flows.iter().map(flow_line));
    let mut totals = Vec::new();
    if outcome
        .flows
        .iter()
        .filter(|x| x.kind == Traffic::Bulk)
        .count()
        > 1
    {
        totals.push(format!("{} in all", bit_rate(outcome.goodput_bps)));
        totals.extend(outcome.fairness.map(|x| format!("Jain's index {x:.3}")));
    }
    totals.push(format!("{} of the airtime used", percent(outcome.airtime)));
    lines.push(Span::styled(totals.join(", "), STRONG).into());
    lines
}

fn snr_table(network: &Network, width: usize) -> Vec<Line<'static>> {
    let count = network.stations.len();
    let numbers: String = (1..=count)
        .map(|number| format!("{number:>CELL$}"))
        .collect();
    let mut lines = vec![Line::from(Span::styled(
        format!("{:width$}   {numbers}", ""),
        DIM,
    ))];
    for (a, station) in network.stations.iter().enumerate() {
        let mut spans = vec![
            format!("{:>width$} ", station.name).into(),
            Span::styled(format!("{:>2}", a + 1), DIM),
        ];
        spans.extend((0..count).map(|b| match network.snr_db_between(a, b) {
            _ if a == b => " ".repeat(CELL).into(),
            None => Span::styled(format!("{:>CELL$}", "·"), DIM),
            Some(snr_db) => {
                let share = (snr_db - SHADED_DB.0) / (SHADED_DB.1 - SHADED_DB.0);
                Span::styled(
                    format!("{snr_db:>CELL$.0}"),
                    Style::new().fg(chart::shade(QUALITY, share)),
                )
            }
        }));
        if station.role == Program::Relay {
            spans.push(Span::styled("  relay", DIM));
        }
        lines.push(spans.into());
    }
    lines
}

fn flow_line(flow: &FlowResult) -> Line<'static> {
    let stops: Vec<&str> = [&flow.from]
        .into_iter()
        .chain(&flow.via)
        .chain([&flow.to])
        .map(String::as_str)
        .collect();
    let result = match (flow.kind, flow.delay_s) {
        (_, None) => "nothing arrived".into(),
        (Traffic::Bulk, _) => bit_rate(flow.goodput_bps),
        (Traffic::Ping, Some(delay_s)) => format!("ping {}", duration(delay_s)),
    };
    Line::from(vec![
        format!("{}: ", stops.join(" → ")).into(),
        Span::styled(result, STRONG),
        Span::styled(
            format!(", longest gap {}", duration(flow.longest_gap_s)),
            DIM,
        ),
    ])
}
