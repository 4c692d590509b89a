//! What a link knows of its way to the peer, and the timing that follows if that way has relays.
//!
//! The session runs from end to end, and has one frame under way at a time as on a direct path.
//! Each relay passes that frame on at once, so the stations of a route never compete with each other.

use super::Link;
use crate::link::pace::HELLO_ROBUSTNESS;
use crate::link::route::Route;
use crate::link::session::STRETCH;
use crate::link::wire::Label;
use crate::phy::{CodeLength, Mode};

/// The coded bits whose worth of data makes a cell: a quarter of a block. Its number and header
/// then cost under 2%, and a lost block takes little of its neighbours with it.
const CELL_BITS: usize = 4096;
/// A hop's head and sounding, in hellos without one.
const HOP_HEADS: f64 = 1.5;
/// A relay's copy of a frame is allowed this many times our own length.
const RELAY_SLACK: f64 = 1.1;

#[derive(Default)]
pub(super) struct Path {
    /// `None` is the direct path.
    pub route: Option<Route>,
    /// A search chose the route, and the peer has yet to be told by a frame along it.
    pub is_pinned: bool,
    /// The way back to somebody who has not proved to be the peer.
    pub reply_route: Option<Option<Route>>,
    slowest_bps: f64,
    /// The flags of the same names in the peer's latest label, and in this end's.
    pub peer_more: bool,
    peer_bulk: bool,
    pub told_bulk: bool,
    /// How long this end's latest payload takes on the slowest hop.
    sent_s: f64,
}

impl Link {
    /// The relays between this end and the peer, if there are any.
    pub fn route(&self) -> Option<&Route> {
        self.path.route.as_ref()
    }

    /// Takes the route that a search found; `None` is the direct path.
    pub(in crate::link) fn choose_route(&mut self, route: Option<Route>) {
        self.set_route(route);
        self.path.is_pinned = true;
        // Whatever was sent the old way is not worth waiting for.
        self.sending_until_s = f64::NEG_INFINITY;
    }

    /// Takes note of the way that a frame for this link came. Only a `genuine` one moves a session.
    pub(super) fn follow(&mut self, label: Option<&Label>, genuine: bool) {
        let back = label.map(|label| label.route.reversed());
        self.path.reply_route = None;
        if self.is_connected() && !genuine {
            self.path.reply_route = (back != self.path.route).then_some(back);
            return;
        }
        if !(self.path.is_pinned && genuine) {
            self.set_route(back.clone());
        }
        if let Some(label) = label.filter(|_| back == self.path.route) {
            self.path.slowest_bps = label.return_bps;
            (self.path.peer_more, self.path.peer_bulk) = (label.more, label.bulk);
        }
    }

    /// On a route, the session plans its cells by the mode of the first hop.
    pub(in crate::link) fn set_first_hop(&mut self, mode: Option<&Mode>) {
        if let Some(session) = &mut self.session {
            let cells = |mode: &Mode| mode.clone().with_code_length(CodeLength::new(CELL_BITS));
            session.pace.mode = mode.map(cells);
        }
    }

    /// The label for the frame just composed, whose payload lasts `payload_s` on the first hop.
    pub(super) fn label(&mut self, route: Route, destination: u8, payload_s: f64) -> Label {
        let more = !self.is_shared() && self.waiting_s() > self.brief_s * self.route_share();
        self.path.sent_s = payload_s / self.route_share();
        // Data may follow the answer to a hello.
        let is_bulk = more || self.path.sent_s > 2.0 * self.brief_s || !self.is_connected();
        self.path.told_bulk = is_bulk && !self.is_shared();
        Label {
            route,
            bare: [self.config.id, destination].map(|x| x == crate::link::NO_ADDRESS),
            more,
            bulk: self.path.told_bulk,
            crowded: false,
            robustness: 0,
            return_bps: f64::INFINITY,
            cells: None,
        }
    }

    /// The slowest hop's rate over the first hop's. A burst is cut by this to suit the slowest.
    pub(super) fn route_share(&self) -> f64 {
        match (self.route(), self.transmit_rate_bps()) {
            (Some(_), first_bps @ 1.0..) if self.path.slowest_bps > 1.0 => {
                (self.path.slowest_bps / first_bps).min(1.0)
            }
            _ => 1.0,
        }
    }

    /// How long after the end of this end's frame the head of an answer should have ended.
    pub(super) fn answer_due_s(&self) -> f64 {
        let trip_s = self.round_trip.longest_s();
        let Some(hops) = self.route().map(|route| route.hops() as f64) else {
            return trip_s + self.answer_s();
        };
        let head_s = self
            .head_times
            .seconds(HELLO_ROBUSTNESS.max(self.sent_robustness));
        // On a shared wire a hop may have to ask for the wire first.
        let turns = if self.is_shared() || self.is_in_crowd {
            2.0
        } else {
            1.0
        };
        let answer_s = match &self.session {
            None => 0.0,
            Some(_) if self.path.peer_bulk => self.usual_burst_s(),
            Some(_) => self.brief_s,
        };
        (2.0 * hops - 1.0) * turns * (trip_s + HOP_HEADS * head_s)
            + (hops - 1.0) * (RELAY_SLACK * self.path.sent_s + STRETCH * answer_s)
    }

    fn set_route(&mut self, route: Option<Route>) {
        if self.path.route == route {
            return;
        }
        if self.is_connected() || route.is_some() {
            let way = route.as_ref().map_or("direct".into(), Route::to_string);
            tracing::info!("the route to address {} is now {way}", self.peer());
        }
        self.path = Path {
            route,
            ..Path::default()
        };
        if let Some(session) = &mut self.session {
            session.pace.mode = None;
            session.peer_mode = None;
            session.pace.advised = HELLO_ROBUSTNESS;
            session.peer_robustness = HELLO_ROBUSTNESS;
        }
    }
}
