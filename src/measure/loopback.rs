//! Two whole modems on a simulated line, timed from the first sample to the last acknowledgement.

use std::ops::ControlFlow;

use super::meter::Meter;
use super::pacer::Pacer;
use super::pattern::Pattern;
use super::{History, Side, Summary};
use crate::line::Wire;
use crate::link::{Application, ApplicationError, Flow, Link, LinkEvent, Modem};
use crate::runtime::{Station, simulate};

/// Fine enough to show a line changing, and longer than a few blocks on any but the slowest.
const INTERVAL_S: f64 = 0.5;

/// What a run gave.
#[derive(Clone, Debug)]
pub struct Run {
    /// The totals. Goodput counts the call and the sounding too.
    pub summary: Summary,
    /// Their course.
    pub history: History,
}

/// Runs two `stations`, the sender first, until it is done or `watch` breaks.
pub fn run(
    wire: &mut Wire,
    stations: &mut [Station; 2],
    mut watch: impl FnMut(&Modem) -> ControlFlow<()>,
) -> Result<Run, ApplicationError> {
    let mut history = History::default();
    let mut sender = Meter::new(Side::Sender, INTERVAL_S, &stations[0].modem, 0);
    let mut receiver = Meter::new(Side::Receiver, INTERVAL_S, &stations[1].modem, 0);
    simulate(wire, stations, |_: &mut Wire, stations: &mut [Station]| {
        sender.observe(&stations[0].modem, 0, &mut drop);
        receiver.observe(&stations[1].modem, 0, &mut |interval| history.add(interval));
        match stations[0].done {
            true => ControlFlow::Break(()),
            false => watch(&stations[1].modem),
        }
    })?;
    receiver.finish(&mut |interval| history.add(interval));
    let sent = sender.summary();
    let summary = Summary {
        blocks: sent.blocks,
        round_trip_ms: sent.round_trip_ms,
        ..receiver.summary()
    };
    let summary = summary.with_total(receiver.bytes(), sender.seconds());
    Ok(Run { summary, history })
}

/// Sends a known pattern as fast as the link takes it.
pub struct Flood {
    seconds: f64,
    pattern: Pattern,
    pacer: Option<Pacer>,
    has_enough: bool,
}

impl Flood {
    /// Its last byte arrives after about `seconds`.
    pub fn new(seconds: f64) -> Self {
        Self {
            seconds,
            pattern: Pattern::new(),
            pacer: None,
            has_enough: false,
        }
    }
}

impl Application for Flood {
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        while let Some(event) = link.next_event() {
            if let LinkEvent::Failed(cause) = event {
                return Err(cause.into());
            }
        }
        let pacer = self
            .pacer
            .get_or_insert_with(|| Pacer::new(link, self.seconds));
        match pacer.wanted(link).filter(|_| !self.has_enough) {
            Some(0) => {}
            Some(count) => pacer.wrote(link.write(&self.pattern.take(count))),
            None => self.has_enough = true,
        }
        Ok(if self.has_enough && link.is_delivered() {
            Flow::Done
        } else {
            Flow::Continue
        })
    }
}

/// Checks every byte that a [`Flood`] sends.
pub struct Sink(Pattern);

impl Default for Sink {
    fn default() -> Self {
        Self(Pattern::new())
    }
}

impl Application for Sink {
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        let mut piece = [0; 512];
        while let count @ 1.. = link.read(&mut piece) {
            self.0.check(&piece[..count])?;
        }
        Ok(Flow::Continue)
    }
}
