//! What a link's node needs to know of it, and the ways of a link that is one of many.
//!
//! Thirty-two hosts make 496 pairs, which would fill the wire just by polling each other. So a
//! host's link calls only when it has something to send, and an idle session costs no airtime.

use super::Link;
use crate::link::access::Need;
use crate::link::wire::Target;
use crate::link::{LinkError, NO_ADDRESS};
use crate::phy::Format;

impl Link {
    /// Makes a link that calls only on demand call now, although it has nothing to send.
    pub fn open(&mut self) {
        self.wants_session = !self.is_connected();
    }

    /// Whether the peer has missed several retries in a row.
    pub(crate) fn is_in_trouble(&self) -> bool {
        self.misses >= super::hear::MISSES_TO_REPLACE
    }

    pub(in crate::link) fn set_on_demand(&mut self) {
        self.is_on_demand = true;
    }

    /// Whether it calls only on demand, and there is none.
    pub(in crate::link) fn is_resting(&self) -> bool {
        let is_idle = || match &self.session {
            Some(session) => {
                matches!(session.need(&self.stream, true), None | Some(Need::Answer))
                    && self.stream.is_delivered()
            }
            None => !self.wants_session && self.call.is_none() && self.stream.waiting_bytes() == 0,
        };
        self.is_on_demand && is_idle()
    }

    /// Whether it has no session, wants none, and has nothing left to tell anybody.
    pub(in crate::link) fn is_vacant(&self) -> bool {
        let is_passive = !self.config.calls || self.is_resting();
        is_passive && !self.is_connected() && self.reply.is_none() && self.events.is_empty()
    }

    /// The address that it takes calls from: that of its peer, or of a caller that it has welcomed.
    pub(in crate::link) fn partner(&self) -> Option<u8> {
        let offered = self.candidates.iter().map(|x| &x.session);
        let known = self.session.iter().chain(offered).next().map(|x| x.peer);
        known.or((self.config.to != NO_ADDRESS).then_some(self.config.to))
    }

    /// Whom a search for its route should look for, if this end is one that calls.
    pub(in crate::link) fn sought(&self) -> Option<Target> {
        let target = match (self.peer(), self.route()) {
            (NO_ADDRESS, Some(route)) if self.misses == 0 => Target::Address(route.target()),
            (NO_ADDRESS, _) => Target::Unaddressed(self.config.service as u8),
            (peer, _) => Target::Address(peer),
        };
        (self.config.calls && !self.is_resting()).then_some(target)
    }

    /// Retries since the peer was last heard.
    pub(in crate::link) fn misses(&self) -> u32 {
        self.misses
    }

    /// Takes the time from the start of a frame to the start of its echo.
    pub(in crate::link) fn observe_echo(&mut self, seconds: f64) {
        self.round_trip.observe_echo(seconds);
    }

    /// Takes the time from the end of its frame until the next station was heard to follow it.
    pub(in crate::link) fn observe_trip(&mut self, seconds: f64) {
        self.round_trip.observe(seconds);
        self.stats.round_trip_s = self.round_trip.measured_s();
    }

    /// Whether the peer is known to be of a later release than 0.1.
    pub(in crate::link) fn has_modern_peer(&self) -> bool {
        self.session
            .as_ref()
            .is_some_and(|x| x.pace.format > Format::V1)
    }

    /// Ends the session, and says why.
    pub(in crate::link) fn abandon(&mut self, cause: LinkError) {
        self.fail(cause);
    }

    /// Makes it start again under another address of its own.
    pub(in crate::link) fn readdress(&mut self, address: u8, cause: LinkError) {
        if self.is_connected() {
            self.fail(cause);
        }
        self.candidates.clear();
        (self.config.id, self.call, self.reply) = (address, None, None);
        self.path = Default::default();
    }

    /// The longest payload that is sent without reserving the wire.
    pub(in crate::link) fn brief_s(&self) -> f64 {
        self.brief_s
    }

    /// The lower of the two directions' rates that are in use on a direct path.
    pub(in crate::link) fn direct_rate_bps(&self) -> Option<f64> {
        let modes = self.transmit_mode().into_iter().chain(self.receive_mode());
        let rates_bps = modes.map(|mode| mode.rate_bps(&self.profile));
        rates_bps.reduce(f64::min)
    }
}
