//! Whole modems on a simulated wire, in step on one thread, so that a seed replays a run exactly.

use std::ops::ControlFlow;

use crate::line::Wire;
use crate::link::{Application, ApplicationError, Flow, Modem};

/// One place on the wire.
#[non_exhaustive]
pub struct Station<'a> {
    /// Its modem.
    pub modem: Modem,
    /// What uses the modem.
    pub application: &'a mut dyn Application,
    /// Once set, the station is deaf and silent, as if its process had ended.
    pub done: bool,
}

impl<'a> Station<'a> {
    /// A station that is about to start.
    pub fn new(modem: Modem, application: &'a mut dyn Application) -> Self {
        Self {
            modem,
            application,
            done: false,
        }
    }

    /// Takes what was heard, and leaves in its place what to say.
    fn step(&mut self, samples: &mut Vec<f32>) -> Result<(), ApplicationError> {
        if !self.done {
            self.modem.receive(samples);
            self.application.observe(&self.modem, samples, 0);
            let flow = self.application.poll_node(self.modem.node_mut());
            self.done = !matches!(flow, Ok(Flow::Continue));
            flow?;
        }
        let count = if self.done {
            0
        } else {
            self.modem.transmit(samples)
        };
        samples.truncate(count);
        Ok(())
    }
}

/// Runs until every station is done, one fails, or `observer` breaks off; a later call carries on
/// from there. The observer is called after each step, and may change the wire and the stations.
pub fn simulate<'a>(
    wire: &mut Wire,
    stations: &mut [Station<'a>],
    mut observer: impl FnMut(&mut Wire, &mut [Station<'a>]) -> ControlFlow<()>,
) -> Result<(), ApplicationError> {
    let mut samples = Vec::new();
    while stations.iter().any(|station| !station.done) {
        let mut outcome = Ok(());
        for (index, station) in stations.iter_mut().enumerate() {
            wire.hear(index, &mut samples);
            match station.step(&mut samples) {
                Ok(()) => wire.say(index, &samples),
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }
        outcome?;
        if observer(wire, stations).is_break() {
            break;
        }
    }
    Ok(())
}
