//! Whole modems in a network on a simulated wire, with a line for each pair, measured in line time.

mod file;
pub(crate) mod traffic;

use std::ops::ControlFlow;

use serde::Serialize;

use crate::line::{Conditions, Line, Wire};
use crate::link::{Application, ApplicationError, Modem};
use crate::transfer::{Repeater, Tunnel};
#[cfg(any(test, fuzzing))]
pub(crate) use file::PRESETS;
pub use file::{Flow, Network, Program, Station, Traffic};
use traffic::Host;

/// The measured time is cut into this many parts, to draw who had the wire when.
pub const COLUMNS: usize = 60;

/// What a flow achieved in the measured time.
#[derive(Debug, Clone, Serialize)]
pub struct FlowResult {
    /// The sender's name.
    pub from: String,
    /// The receiver's name.
    pub to: String,
    /// What was sent.
    pub kind: Traffic,
    /// The packets' payloads, without their IP and UDP headers.
    pub goodput_bps: f64,
    /// The median time that a packet took; for a ping, there and back.
    pub delay_s: Option<f64>,
    /// The longest time in which no packet arrived.
    pub longest_gap_s: f64,
    /// The relays that it went through at the end.
    pub via: Vec<String>,
}

/// What a station did in the measured time.
#[derive(Debug, Clone, Serialize)]
pub struct StationResult {
    /// Its name.
    pub name: String,
    /// What it runs.
    pub role: Program,
    /// The address that its modem had at the end.
    pub address: u8,
    /// How many other stations it knew of at the end.
    pub knows: usize,
    /// The share of the time in which it was sending.
    pub airtime: f64,
    /// The same in each of [`COLUMNS`] parts of that time.
    #[serde(skip)]
    pub timeline: Vec<f64>,
}

/// What happened on the wire in the measured time.
#[derive(Debug, Clone, Serialize)]
pub struct Outcome {
    /// The measured line time.
    pub seconds: f64,
    /// That of all bulk flows together.
    pub goodput_bps: f64,
    /// Jain's index of the bulk flows: 1 if they get the same, and 1/n if one gets it all.
    pub fairness: Option<f64>,
    /// The sum of all stations' shares of the time.
    pub airtime: f64,
    /// Each station, in the file's order.
    pub stations: Vec<StationResult>,
    /// Each flow, in the file's order.
    pub flows: Vec<FlowResult>,
}

/// Jain's index, (Σx)² / (n Σx²).
pub(crate) fn fairness(shares: &[f64]) -> Option<f64> {
    let squares: f64 = shares.iter().map(|x| x * x).sum();
    (squares > 0.0).then(|| shares.iter().sum::<f64>().powi(2) / (shares.len() as f64 * squares))
}

struct Running {
    modem: Modem,
    /// `None` for a relay.
    tunnel: Option<Tunnel<Host>>,
    /// The time spent sending in each column.
    sending_s: Vec<f64>,
}

#[derive(Clone, Default)]
struct Tally {
    bytes: usize,
    delays_s: Vec<f32>,
    last_s: f64,
    longest_gap_s: f64,
}

impl Network {
    /// Runs it with a modem from `make` at each station. `observer` is told the line time after
    /// each step, and may end the run early.
    pub fn run(
        &self,
        conditions: &Conditions,
        mut make: impl FnMut(usize) -> Result<Modem, ApplicationError>,
        mut observer: impl FnMut(f64) -> ControlFlow<()>,
    ) -> Result<Outcome, ApplicationError> {
        let mut wire = self.wire(conditions)?;
        let offered_bps = self.offered_bps(conditions);
        let running = |(index, station): (usize, &Station)| {
            let host = Host::new(index, &self.flows, offered_bps, self.warm_up_s / 2.0);
            let tunnel = Tunnel::new(host).among_hosts(station.role == Program::Host);
            Ok(Running {
                modem: make(index)?,
                tunnel: (station.role != Program::Relay).then_some(tunnel),
                sending_s: vec![0.0; COLUMNS],
            })
        };
        let running = self.stations.iter().enumerate().map(running);
        let mut running = running.collect::<Result<Vec<_>, ApplicationError>>()?;
        let mut tallies = vec![Tally::default(); self.flows.len()];
        let mut samples = Vec::new();
        while wire.seconds() < self.warm_up_s + self.seconds
            && observer(wire.seconds()).is_continue()
        {
            for (index, station) in running.iter_mut().enumerate() {
                wire.hear(index, &mut samples);
                let (now_s, at_s) = (wire.seconds(), wire.seconds() - self.warm_up_s);
                if !self.stations[index].on_s.contains(&now_s) {
                    continue;
                }
                let count = station.step(&mut samples, now_s)?;
                wire.say(index, &samples[..count]);
                let arrivals = station
                    .tunnel
                    .iter_mut()
                    .flat_map(|x| x.port().arrivals.drain(..));
                for arrival in arrivals.filter(|_| at_s >= 0.0) {
                    let tally = &mut tallies[arrival.flow];
                    tally.bytes += arrival.bytes;
                    tally.delays_s.push(arrival.delay_s as f32);
                    tally.longest_gap_s = tally.longest_gap_s.max(at_s - tally.last_s);
                    tally.last_s = at_s;
                }
                if at_s >= 0.0 {
                    let column = ((at_s / self.seconds * COLUMNS as f64) as usize).min(COLUMNS - 1);
                    station.sending_s[column] += count as f64 / conditions.rate_hz;
                }
            }
        }
        let seconds = wire.seconds() - self.warm_up_s;
        if seconds <= 0.0 {
            return Err("stopped during the warm-up, before anything was measured".into());
        }
        Ok(self.outcome(&running, tallies, seconds))
    }

    fn wire(&self, conditions: &Conditions) -> Result<Wire, ApplicationError> {
        let mut conditions = *conditions;
        conditions.snr_db = Some(self.snr_db);
        let mut wire = Wire::new(&self.line, &conditions, self.stations.len())?;
        for (&pair, path) in &self.paths {
            // Every station has the same noise, so a path's SNR is a matter of its loss.
            let line = path.as_ref().map(|(line, snr_db)| Line {
                attenuation_db: self.line.attenuation_db + self.snr_db - snr_db,
                ..line.clone()
            });
            wire.set_path(pair, line.as_ref())?;
        }
        Ok(wire)
    }

    /// The capacity of the best path, which no flow can reach.
    fn offered_bps(&self, conditions: &Conditions) -> f64 {
        let snrs_db = self.paths.values().flatten().map(|(_, snr_db)| *snr_db);
        let mut conditions = *conditions;
        conditions.snr_db = Some(snrs_db.fold(self.snr_db, f64::max));
        self.line.capacity_bps(&conditions)
    }

    fn outcome(&self, running: &[Running], tallies: Vec<Tally>, seconds: f64) -> Outcome {
        let address = |index: usize| running[index].modem.node().address();
        let name = |relay: &u8| {
            let index = (0..running.len()).find(|&index| address(index) == *relay);
            index.map_or(relay.to_string(), |index| self.stations[index].name.clone())
        };
        let flow = |(flow, mut tally): (&Flow, Tally)| {
            tally.delays_s.sort_by(f32::total_cmp);
            let mut links = running[flow.from].modem.node().links();
            let route = links
                .find(|x| x.peer() == address(flow.to))
                .and_then(|x| x.route());
            FlowResult {
                from: self.stations[flow.from].name.clone(),
                to: self.stations[flow.to].name.clone(),
                kind: flow.kind,
                goodput_bps: (8.0 * tally.bytes as f64 / seconds).round(),
                delay_s: tally
                    .delays_s
                    .get(tally.delays_s.len() / 2)
                    .map(|&x| x.into()),
                longest_gap_s: tally.longest_gap_s.max(seconds - tally.last_s),
                via: route.iter().flat_map(|x| x.relays()).map(name).collect(),
            }
        };
        let station = |(station, running): (&Station, &Running)| StationResult {
            name: station.name.clone(),
            role: station.role,
            address: running.modem.node().address(),
            knows: running.modem.node().stations().len(),
            airtime: running.sending_s.iter().sum::<f64>() / seconds,
            timeline: running
                .sending_s
                .iter()
                .map(|x| x * COLUMNS as f64 / self.seconds)
                .collect(),
        };
        let flows: Vec<FlowResult> = self.flows.iter().zip(tallies).map(flow).collect();
        let stations: Vec<StationResult> = self.stations.iter().zip(running).map(station).collect();
        let bulk = flows.iter().filter(|x| x.kind == Traffic::Bulk);
        let rates_bps: Vec<f64> = bulk.map(|x| x.goodput_bps).collect();
        Outcome {
            seconds,
            goodput_bps: rates_bps.iter().fold(0.0, |sum, x| sum + x),
            fairness: fairness(&rates_bps),
            airtime: stations.iter().map(|x| x.airtime).sum(),
            stations,
            flows,
        }
    }
}

impl Running {
    /// Takes what was heard, leaves in its place what to say, and says how much that is.
    fn step(&mut self, samples: &mut [f32], now_s: f64) -> Result<usize, ApplicationError> {
        self.modem.receive(samples);
        match &mut self.tunnel {
            Some(tunnel) => {
                tunnel.port().now_s = now_s;
                tunnel.poll_node(self.modem.node_mut())?
            }
            None => Repeater::default().poll_node(self.modem.node_mut())?,
        };
        Ok(self.modem.transmit(samples))
    }
}
