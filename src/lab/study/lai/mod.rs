//! Lai and others: how to divide the time between two systems, and what `--airtime` does about it.

mod contention;
mod meters;
mod model;

use super::table::{Cell, Plot};
use super::{Setup, Study, Table};
use crate::lab::LabError;
use crate::lab::report::chart::Scale;
use crate::link::LinkConfig;
use meters::Load;
use model::{LteUser, Wifi};

pub(super) const STUDY: Study = Study {
    name: "lai",
    title: "Sharing the time with another system: the paper's model, and our airtime against meters",
    source: "Lai and others, Unlicensed Spectrum Allocation for LTE and Wi-Fi Coexistence with HAP",
    claims: &[
        "as α goes from 0.1 to 0.9, Wi-Fi's share rises almost linearly from 0.43 to 0.60 (15 stations, 50 LTE users)",
        "with 20 LTE users, 5 Wi-Fi stations get 12.7 Mbit/s of the 25.7 that they have alone, and 15 get 10.1 of 18.8",
        "each Wi-Fi station keeps 2 Mbit/s",
    ],
    parts: &[access, shares, coexistence],
};

/// The line time of each run in the quick setting.
const SECONDS: f64 = 20.0;

type Policy = fn(&mut LinkConfig);

const GREEDY: Policy = |_| {};
const AUTO: Policy = |config| config.yields = true;
const POLICIES: [(&str, Policy); 3] = [
    ("greedy", GREEDY),
    ("fixed, 50%", |config| config.airtime = 0.5),
    ("auto", AUTO),
];

fn access(_: &Setup) -> Result<Table, LabError> {
    let title = "Saturated Wi-Fi stations: the chances of sending and colliding, and the delay that 80% of packets keep to";
    let mut table = Table::new(
        "access",
        title,
        &["stations", "tau", "collision", "delay_ms", "wifi_mbps"],
    );
    for wifi in [5, 15, 25].map(Wifi::new) {
        table.add([
            wifi.stations.into(),
            Cell::Number(wifi.tau, 4),
            Cell::Number(wifi.collision, 3),
            Cell::Number(1e3 * model::usual_delay_s(&wifi.delay_distribution()), 1),
            Cell::Number(wifi.throughput_bps() / 1e6, 1),
        ]);
    }
    Ok(table)
}

fn shares(setup: &Setup) -> Result<Table, LabError> {
    let columns = &[
        "network",
        "alpha",
        "lowest",
        "highest",
        "share",
        "lte_admitted",
        "wifi_mbps",
        "lte_mbps",
    ];
    let mut table = Table::new(
        "share",
        "The paper's choice of Wi-Fi's share, between its bounds",
        columns,
    );
    for (stations, lte_users) in [(5, 20), (15, 20), (15, 50)] {
        let (wifi, rng) = (Wifi::new(stations), &mut setup.rng("users"));
        let within = wifi.delay_distribution();
        let mut users: Vec<_> = (0..lte_users).map(|_| LteUser::draw(rng)).collect();
        for alpha in [0.1, 0.3, 0.5, 0.7, 0.9] {
            let choice = model::choose(&wifi, &within, &mut users, alpha);
            table.add([
                format!("{stations} Wi-Fi, {lte_users} LTE").into(),
                Cell::Number(alpha, 1),
                Cell::Number(choice.bounds.0, 3),
                Cell::Number(choice.bounds.1, 3),
                Cell::Number(choice.share, 3),
                choice.admitted.into(),
                Cell::Number(choice.wifi_bps / 1e6, 1),
                Cell::Number(choice.lte_bps / 1e6, 1),
            ]);
        }
    }
    Ok(table.plotted(Plot {
        panels: &[],
        lines: Some("network"),
        x: ("alpha", "the weight α on Wi-Fi"),
        y: (&["share"], "Wi-Fi's share"),
        scale: Scale::Linear(1.0),
    }))
}

/// Jain's index of two shares: 1 if they are equal, and a half if one is nothing.
fn jain(a: f64, b: f64) -> f64 {
    (a + b).powi(2) / (2.0 * (a * a + b * b))
}

fn coexistence(setup: &Setup) -> Result<Table, LabError> {
    let seconds = SECONDS * setup.depth as f64;
    let title = format!(
        "Two whole modems at {} dB beside five contending meters, for {seconds} s of simulated line.\n\
         Jain's index is of each side's throughput over what it has alone.",
        meters::SNR_DB
    );
    let columns = &[
        "meters",
        "airtime",
        "modem_kbps",
        "meter_frames_per_s",
        "meter_clear_percent",
        "meter_delay_ms",
        "jain",
    ];
    let mut table = Table::new("coexistence", title, columns);
    let alone_bps = meters::run(setup, None, Some(GREEDY), seconds)?.modem_bps;
    let loads = [
        ("in rounds", Load::Rounds(6, 10.0)),
        ("at random", Load::Random(0.1)),
        ("saturated", Load::Saturated),
    ];
    for (load_name, load) in loads {
        let alone = meters::run(setup, Some(load), None, seconds)?;
        let mut add = |name: &str, outcome: &meters::Outcome, jain| {
            table.add([
                load_name.into(),
                name.into(),
                Cell::Number(outcome.modem_bps / 1e3, 1),
                Cell::Number(outcome.frames_per_s, 2),
                Cell::Number(100.0 * outcome.clear, 0),
                outcome
                    .delay_s
                    .map_or(Cell::Empty, |x| Cell::Number(1e3 * x, 0)),
                jain,
            ]);
        };
        add("no modems", &alone, Cell::Empty);
        for (name, policy) in POLICIES {
            let outcome = meters::run(setup, Some(load), Some(policy), seconds)?;
            let index = jain(
                outcome.modem_bps / alone_bps,
                outcome.frames_per_s / alone.frames_per_s,
            );
            add(name, &outcome, Cell::Number(index, 2));
        }
    }
    let absent = [
        "none".into(),
        "greedy".into(),
        Cell::Number(alone_bps / 1e3, 1),
    ];
    table.add(
        absent
            .into_iter()
            .chain(std::iter::repeat_n(Cell::Empty, 4)),
    );
    Ok(table)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beside_saturated_meters_auto_yields_but_does_not_starve() {
        let run =
            |policy| meters::run(&Setup::quick(), Some(Load::Saturated), policy, 12.0).unwrap();
        let (alone, beside) = (run(None), run(Some(AUTO)));
        assert!(beside.frames_per_s > 0.65 * alone.frames_per_s);
        assert!(beside.modem_bps > 10e3, "{}", beside.modem_bps);
    }
}
