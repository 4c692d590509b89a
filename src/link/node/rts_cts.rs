//! Reserving the wire for a long frame, with a request to send and a clearance (RTS/CTS).
//!
//! A station that cannot hear the sender hears the receiver's clearance, and keeps quiet for as
//! long as that says. And when two senders start together, only their requests collide.

use super::Node;
use crate::link::access::{Need, Place};
use crate::link::endpoint::Intent;
use crate::link::pace::HELLO_ROBUSTNESS;
use crate::link::wire::{RtsCts, Signal};
use crate::link::{LinkId, NO_ADDRESS};
use crate::phy::{Frame, FrameHead, Robustness};

/// After so many requests without a clearance, a link tries a frame that needs none.
pub(super) const MAX_REQUESTS: u32 = 4;
/// A peer that has never cleared a request may be of release 0.1, and is not asked for this long.
const UNASKED_S: f64 = 30.0;
/// The round is over when nobody has had a turn for this long.
const ROUND_S: f64 = 10.0;
const MAX_ROUND: usize = 40;
const REQUEST_ROBUSTNESS: Robustness = Robustness::new(1);
/// The next frame of a reservation is awaited for this many of our own round trips, since other
/// stations' devices may be slower.
const AWAITED_TRIPS: f64 = 1.5;

/// What the wire is being reserved for.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Link(LinkId, Intent),
    /// The first frame in the relay's queue.
    InTransit,
}

/// How a link's requests have fared.
#[derive(Default)]
pub(super) struct Record {
    pub unanswered: u32,
    has_been_cleared: bool,
    unasked_until_s: f64,
}

struct Request {
    purpose: Purpose,
    reservation: RtsCts,
    to: u8,
    start_s: f64,
    end_s: f64,
    is_cleared: bool,
    gives_way: bool,
}

#[derive(Default)]
pub(super) struct Reservations {
    request: Option<Request>,
    /// The clearance that is owed.
    pub clearance: Option<(Frame, RtsCts)>,
    /// The sender that was last cleared, if its frame continues an exchange.
    pub continuing: Option<u8>,
    /// Who has had a turn at the wire, the longest ago first, and when the last one began.
    round: Vec<Taker>,
    last_turn_s: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Taker {
    This,
    Address(u8),
    /// One end of a session that has no addresses.
    Anonymous(u16, bool),
}

impl Taker {
    fn other(address: u8, reservation: RtsCts) -> Self {
        match address {
            NO_ADDRESS => Self::Anonymous(reservation.session, reservation.from_caller),
            address => Self::Address(address),
        }
    }
}

impl Reservations {
    /// This station's place in the round. Every station hears the same clearances, or at least
    /// those that matter to it, so they agree on the order with no frame to say so.
    pub fn place(&mut self, now_s: f64) -> Place {
        if now_s > self.last_turn_s + ROUND_S {
            self.round.clear();
        }
        match self.round.iter().position(|&x| x == Taker::This) {
            _ if self.round.iter().all(|&x| x == Taker::This) => Place::NoRound,
            Some(ahead) => Place::Behind(ahead),
            None => Place::Outside(self.round.len()),
        }
    }

    /// `taker` has been cleared, and goes to the back. Those ahead of it have let their turn pass,
    /// so they have nothing to send and leave the round.
    fn note_turn(&mut self, taker: Taker, reservation: RtsCts, now_s: f64) {
        if reservation.continues {
            return;
        }
        let passed = self
            .round
            .iter()
            .position(|&x| x == taker)
            .map(|place| place + 1);
        self.round
            .drain(..passed.unwrap_or(usize::from(self.round.len() == MAX_ROUND)));
        self.round.push(taker);
        self.last_turn_s = now_s;
    }

    pub fn is_waiting(&self) -> bool {
        self.request.is_some()
    }
}

impl Node {
    /// Whether a long frame along `stations` could be spoiled by one that is not among them.
    pub(super) fn has_bystanders(&self, stations: &[u8]) -> bool {
        let hosts = self.table.hosts().filter(|x| !stations.contains(&x.0));
        self.access.hears_others() || hosts.count() > 0
    }

    /// The request for the link at `index` to send what it intends, if that needs one. If too many
    /// have gone unanswered, it changes the intent to a poll.
    pub(super) fn link_request(&mut self, index: usize, intent: &mut Intent) -> Option<Frame> {
        let (now_s, link) = (self.seconds(), &self.slots[index].link);
        let payload_s = link.payload_s(*intent);
        let (peer, route) = (link.peer(), link.route());
        let is_known = route.is_some() || self.table.is_listed(peer);
        let is_modern = is_known || link.has_modern_peer();
        // The two ends of a route may not hear each other, so they could both open at once.
        let is_exposed = match route {
            Some(route) => !intent.prompt || self.has_bystanders(route.stations()),
            None => self.has_bystanders(&[peer]),
        };
        // Where senders cannot hear each other, even a hello or a poll is too long to risk.
        let has_hidden = self.access.has_hidden_senders()
            || (self.table.has_distant_host() && self.access.hears_others());
        let opens_blind = has_hidden
            && is_modern
            && !intent.prompt
            && intent.need != Need::Answer
            && !link.is_in_trouble();
        let is_needed =
            opens_blind || payload_s > link.brief_s() && (is_exposed || link.is_shared());
        let (session, from_caller, robustness) = match (route, link.session_terms()) {
            (None, Some(terms)) => terms,
            (Some(route), _) => (0, false, self.relay.robustness(route.stations()[1])),
            (None, None) if is_known => (0, false, REQUEST_ROBUSTNESS),
            (None, None) => return None,
        };
        let addresses = match session {
            0 => [
                self.address,
                route.map_or(peer, |route| route.stations()[1]),
            ],
            _ => [self.session_address(), peer],
        };
        let id = link.id();
        let slot = &mut self.slots[index];
        let record = &mut slot.reservations;
        if !is_needed || now_s < record.unasked_until_s {
            record.unanswered = 0;
            return None;
        }
        if record.unanswered >= MAX_REQUESTS {
            record.unanswered = 0;
            if is_modern || record.has_been_cleared {
                intent.burst_s = None;
                slot.link.poll_peer();
            } else {
                record.unasked_until_s = now_s + UNASKED_S;
            }
            return None;
        }
        let robustness = Robustness::new(robustness.level() + record.unanswered as u8 / 2);
        let reservation = RtsCts {
            session,
            from_caller,
            continues: intent.prompt,
            seconds: payload_s + 2.0 * self.head_times.seconds(robustness.max(HELLO_ROBUSTNESS)),
        };
        Some(self.request(
            Purpose::Link(id, *intent),
            reservation,
            addresses,
            robustness,
        ))
    }

    pub(super) fn request(
        &mut self,
        purpose: Purpose,
        reservation: RtsCts,
        [source, to]: [u8; 2],
        robustness: Robustness,
    ) -> Frame {
        let frame = Frame {
            source,
            destination: to,
            robustness: robustness.max(REQUEST_ROBUSTNESS),
            control: Signal::Request(reservation).to_bytes(),
            ..Frame::default()
        };
        self.reservations.request = Some(Request {
            purpose,
            reservation,
            to,
            start_s: self.seconds(),
            end_s: self.seconds() + frame.seconds(&self.profile),
            is_cleared: false,
            gives_way: false,
        });
        frame
    }

    /// What the wire has just been cleared for. A request whose clearance is overdue is given up.
    pub(super) fn take_clearance(&mut self) -> Option<Purpose> {
        let expected_s = self.access.round_trip.longest_s() + self.signal_s();
        let waited_s = self.seconds() - self.access.wait_for_answer_s(expected_s, 0);
        let request = self
            .reservations
            .request
            .take_if(|x| x.is_cleared || waited_s > x.end_s)?;
        if !request.is_cleared {
            self.access.note_unanswered();
        }
        match request.purpose {
            Purpose::Link(id, _) => {
                let index = self.index(id)?;
                let record = &mut self.slots[index].reservations;
                record.has_been_cleared |= request.is_cleared;
                record.unanswered = if request.is_cleared {
                    0
                } else {
                    record.unanswered + 1
                };
            }
            Purpose::InTransit if !request.is_cleared => self.relay.note_unanswered(),
            Purpose::InTransit => {}
        }
        request.is_cleared.then_some(request.purpose)
    }

    pub(super) fn hear_request(&mut self, reservation: RtsCts, head: &FrameHead) {
        let parties = [head.source, head.destination];
        let is_for_us = match reservation.session {
            0 => head.destination == self.address,
            session => {
                head.destination == self.session_address()
                    && self.links().any(|x| x.knows_session(session))
            }
        };
        if !is_for_us {
            // Whoever hears the request will hear the frame itself.
            let until_s = head.end_s + AWAITED_TRIPS * self.trip_s() + self.signal_s();
            self.access.defer(parties, until_s);
            // Through slow devices, requests to two stations can cross and both be cleared. The
            // later one gives way.
            let latency_s = self.access.round_trip.likely_s().unwrap_or(0.0) / 2.0;
            if let Some(own) = &mut self.reservations.request {
                own.gives_way |=
                    own.to != head.destination && head.start_s - latency_s < own.start_s;
            }
        } else if !self.access.is_deferring() {
            // It must reach even stations that are heard below the noise, as they can do harm.
            let frame = Frame {
                source: head.destination,
                destination: head.source,
                robustness: head.robustness.max(HELLO_ROBUSTNESS),
                control: Signal::Clear(reservation).to_bytes(),
                ..Frame::default()
            };
            self.reservations.clearance = Some((frame, reservation));
        }
    }

    /// The clearance that is owed. This station then keeps quiet too, until the frame comes.
    pub(super) fn clear(&mut self) -> Option<Frame> {
        let (frame, reservation) = self.reservations.clearance.take()?;
        let seconds = frame.seconds(&self.profile) + self.trip_s() + reservation.seconds;
        self.access
            .defer([frame.destination; 2], self.seconds() + seconds);
        self.reservations.continuing = reservation.continues.then_some(frame.destination);
        self.reservations.note_turn(
            Taker::other(frame.destination, reservation),
            reservation,
            self.seconds(),
        );
        Some(frame)
    }

    pub(super) fn hear_clearance(&mut self, reservation: RtsCts, head: &FrameHead) {
        let name = |x: RtsCts| (x.session, x.from_caller);
        let is_ours = [self.address, self.session_address()].contains(&head.destination);
        match &mut self.reservations.request {
            Some(own)
                if is_ours
                    && (own.to, name(own.reservation)) == (head.source, name(reservation)) =>
            {
                if own.gives_way {
                    return;
                }
                own.is_cleared = true;
                self.access.round_trip.observe(head.start_s - own.end_s);
                self.reservations
                    .note_turn(Taker::This, reservation, head.end_s);
            }
            _ => {
                // Whoever clears another's request is not of release 0.1.
                for slot in self
                    .slots
                    .iter_mut()
                    .filter(|x| x.link.peer() == head.source)
                {
                    (
                        slot.reservations.has_been_cleared,
                        slot.reservations.unasked_until_s,
                    ) = (true, 0.0);
                }
                let until_s = head.end_s + AWAITED_TRIPS * self.trip_s() + reservation.seconds;
                self.access.defer([head.source, head.destination], until_s);
                self.reservations.note_turn(
                    Taker::other(head.destination, reservation),
                    reservation,
                    head.end_s,
                );
            }
        }
    }
}
