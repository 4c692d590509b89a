//! The two applications that carry no data of their own: a repeater, and a roll call.

use crate::link::{Application, ApplicationError, Flow, Link, Node, Role, StationInfo};

/// A roll call is repeated until a round brings nobody new, within these bounds.
const ROUNDS: (u8, u8) = (2, 5);

/// Makes its modem forward frames for other stations, for ever. It needs no key.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Repeater;

impl Application for Repeater {
    fn poll(&mut self, _: &mut Link) -> Result<Flow, ApplicationError> {
        Err("a repeater needs the whole modem; call poll_node".into())
    }

    fn poll_node(&mut self, node: &mut Node) -> Result<Flow, ApplicationError> {
        node.set_role(Role::Relay);
        Ok(Flow::Continue)
    }

    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        Ok(())
    }
}

/// Asks every station on the wire to answer, directly or over relays. It is done when no more do,
/// or after its link's timeout.
#[derive(Debug, Default)]
pub struct RollCall {
    rounds: u8,
    /// How many had answered when the last round began.
    answered: usize,
    /// Stations that others know of, and that have been asked by their address.
    asked: Vec<u8>,
    stations: Vec<StationInfo>,
}

impl RollCall {
    /// The stations found so far, by address.
    pub fn stations(&self) -> &[StationInfo] {
        &self.stations
    }
}

impl Application for RollCall {
    fn poll(&mut self, _: &mut Link) -> Result<Flow, ApplicationError> {
        Err("a roll call needs the whole modem; call poll_node".into())
    }

    fn poll_node(&mut self, node: &mut Node) -> Result<Flow, ApplicationError> {
        node.set_role(Role::Observer);
        self.stations = node.stations();
        if node.seconds() > node.config().timeout_s {
            return Ok(Flow::Done);
        }
        if node.is_searching() {
            return Ok(Flow::Continue);
        }
        let answered = self.stations.iter().filter(|x| x.route.is_some()).count();
        let is_unasked = |x: &&StationInfo| x.route.is_none() && !self.asked.contains(&x.address);
        if self.rounds < ROUNDS.0 || (answered > self.answered && self.rounds < ROUNDS.1) {
            node.roll_call(None, self.rounds);
            (self.rounds, self.answered) = (self.rounds + 1, answered);
        } else if let Some(station) = self.stations.iter().find(is_unasked) {
            node.roll_call(Some(station.address), 0);
            self.asked.push(station.address);
        } else {
            return Ok(Flow::Done);
        }
        Ok(Flow::Continue)
    }

    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        Ok(())
    }
}
