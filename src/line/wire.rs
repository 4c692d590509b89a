//! Several stations on one wire, stepped together on virtual time.

mod paths;

use super::listener::Listener;
use super::mains::Timebase;
use super::route::{Geometry, Route};
use super::sender::Sender;
use super::{Conditions, Line};
use crate::settings::SettingsError;

/// Steps in a second: 256 samples at 192 kHz, short beside any real device's latency.
const STEPS_PER_SECOND: f64 = 750.0;

/// A shared wire. Each station hears itself at full strength and the others through the line,
/// on its own clock and with its own noise. All are on the same mains.
///
/// In each step, call [`hear`](Self::hear) and then [`say`](Self::say) for every station. The next
/// step starts when a station hears again. As a station answers only after it has heard, the delay
/// is at least one step and the filter's lead: about 2 ms.
///
/// Station 0 has the nominal clock and carrier, station 1 has the line's whole offsets, and any
/// others lie between the two.
pub struct Wire {
    conditions: Conditions,
    stations: Vec<Station>,
    step_samples: f64,
    delay_samples: f64,
    /// How far before the delay any route reads.
    tail_samples: i64,
    steps: u64,
    cut: bool,
    others: Vec<f32>,
    own: Vec<f32>,
}

struct Station {
    /// Its samples for each nominal one.
    clock: f64,
    /// Its count of samples at the start and at the end of this step.
    step: (f64, f64),
    has_heard: bool,
    /// Zeros that its output plays in this step because input was lost; negative if input was
    /// inserted, so that output is skipped.
    slip: i64,
    sender: Sender,
    /// The route from each other station.
    routes: Vec<(usize, Route)>,
    listener: Listener,
}

impl Station {
    /// The numbers of its first sample in this step and in the next.
    fn samples(&self) -> (i64, i64) {
        (self.step.0.ceil() as i64, self.step.1.ceil() as i64)
    }
}

/// The share of the line's clock and carrier offsets that a station has.
fn share(station: usize) -> f64 {
    if station == 0 {
        0.0
    } else {
        1.0 / station as f64
    }
}

impl Wire {
    /// A wire at time zero, with `stations` on it, unless the line or the conditions are impossible.
    pub fn new(
        line: &Line,
        conditions: &Conditions,
        stations: usize,
    ) -> Result<Self, SettingsError> {
        line.check_for(conditions)?;
        let time = Timebase::new(conditions.rate_hz, 0.0, 0.0);
        let station = |index| Station {
            clock: 1.0,
            step: (0.0, 0.0),
            has_heard: true,
            slip: 0,
            sender: Sender::default(),
            routes: Vec::new(),
            listener: Listener::new(&Line::default(), conditions, index, 0, time),
        };
        let mut wire = Self {
            conditions: *conditions,
            stations: (0..stations).map(station).collect(),
            step_samples: (conditions.rate_hz / STEPS_PER_SECOND).round().max(1.0),
            delay_samples: 0.0,
            tail_samples: 0,
            steps: 0,
            cut: false,
            others: Vec::new(),
            own: Vec::new(),
        };
        wire.change(line, conditions.snr_db)?;
        Ok(wire)
    }

    /// Carries on over another line, or at another SNR. Its timed events count from time zero.
    pub fn change(&mut self, line: &Line, snr_db: Option<f64>) -> Result<(), SettingsError> {
        let conditions = &Conditions {
            snr_db,
            ..self.conditions
        };
        let line = line.checked_fit(conditions)?;
        self.conditions = *conditions;
        let now_s = self.seconds();
        let offset = line.clock_offset_ppm * 1e-6;
        let span = (self.step_samples * (1.0 + 2.0 * offset.abs())) as usize + 3;
        let count = self.stations.len();
        let clock = |station| 1.0 + offset * share(station);
        let (mut lead, mut tail) = (0, 0);
        for (to, station) in self.stations.iter_mut().enumerate() {
            station.clock = clock(to);
            station.sender.set_amplifier(line.amplifier);
            let time = Timebase::new(conditions.rate_hz * station.clock, station.step.1, now_s);
            let geometry = |from| Geometry {
                station: to,
                time,
                stride: clock(from) / clock(to),
                span,
                shift: line.carrier_offset_hz * (share(to) - share(from)) / conditions.rate_hz,
            };
            station.routes = (0..count)
                .filter(|&from| from != to)
                .map(|from| (from, Route::new(&line, conditions, geometry(from))))
                .collect();
            lead = lead.max(station.sender.lookahead());
            for (_, route) in &station.routes {
                tail = tail.max(route.reach().0);
                lead = lead.max(route.reach().1 + station.sender.lookahead());
            }
            let (first, next) = station.samples();
            let position = if station.has_heard { next } else { first };
            station.listener = Listener::new(&line, conditions, to, position as u64, time);
        }
        self.tail_samples = tail;
        let least = span as f64 + lead as f64 + 2.0;
        self.delay_samples = (line.delay_ms * 1e-3 * conditions.rate_hz)
            .round()
            .max(least);
        Ok(())
    }

    /// Cuts the line or mends it. While it is cut, each station hears only itself and the noise.
    pub fn set_cut(&mut self, cut: bool) {
        self.cut = cut;
    }

    /// Makes a station's device lose its next `samples` of input, and play silence for as long.
    /// A negative number inserts zeros in its input, and skips as much of its output.
    pub fn drop_samples(&mut self, station: usize, samples: i64) {
        self.stations[station].listener.lose(samples);
    }

    /// The sample rate that every station believes it has.
    pub fn rate_hz(&self) -> f64 {
        self.conditions.rate_hz
    }

    /// Line time at the end of the current step.
    pub fn seconds(&self) -> f64 {
        self.steps as f64 * self.step_samples / self.conditions.rate_hz
    }

    /// Replaces `heard` with the station's input in this step: about 1.3 ms, or less if samples
    /// were dropped.
    pub fn hear(&mut self, station: usize, heard: &mut Vec<f32>) {
        if self.stations[station].has_heard {
            self.start_step();
        }
        let mut routes = std::mem::take(&mut self.stations[station].routes);
        let listening = &self.stations[station];
        let (first, next) = listening.samples();
        self.others.clear();
        self.others.resize((next - first) as usize, 0.0);
        for (from, route) in routes.iter_mut().filter(|_| !self.cut) {
            let sending = &self.stations[*from];
            let stride = sending.clock / listening.clock;
            let now = sending.step.0 + (first as f64 - listening.step.0) * stride;
            route.add(
                sending.sender.driven(),
                now - self.delay_samples,
                first as u64,
                &mut self.others,
            );
        }
        self.own.resize(self.others.len(), 0.0);
        listening
            .sender
            .driven()
            .read(first - self.delay_samples as i64, &mut self.own);

        let listening = &mut self.stations[station];
        heard.clear();
        listening.listener.hear(&mut self.others, &self.own, heard);
        listening.slip = self.own.len() as i64 - heard.len() as i64;
        listening.has_heard = true;
        listening.routes = routes;
    }

    /// Plays the station's output for this step: as many samples as it heard. Fewer, or no call at
    /// all, is silence from there on.
    pub fn say(&mut self, station: usize, samples: &[f32]) {
        let station = &mut self.stations[station];
        let (first, next) = station.samples();
        let skipped = ((-station.slip).max(0) as usize).min(samples.len());
        let written = &mut station.sender.written;
        written.set_end(first + station.slip.max(0));
        written.extend(&samples[skipped..]);
        written.set_end(next);
    }

    fn start_step(&mut self) {
        self.steps += 1;
        for station in &mut self.stations {
            station.step = (
                station.step.1,
                station.step.1 + self.step_samples * station.clock,
            );
            station.has_heard = false;
            let first = station.samples().0;
            let sender = &mut station.sender;
            sender.written.set_end(first);
            sender.drive_to(first - sender.lookahead());
            sender.forget_before(first - self.delay_samples as i64 - self.tail_samples - 2);
        }
    }
}
