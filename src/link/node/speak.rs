//! Chooses the next frame among all that a modem has to send, and the moment for it.

use super::relay::InTransit;
use super::rts_cts::Purpose;
use super::{Exchange, Node};
use crate::link::access::{Bid, Need};
use crate::link::endpoint::Intent;
use crate::phy::{Frame, Mode};

/// An echo comes back within this many frames, even when retries outpace a slow device.
const REMEMBERED_FRAMES: usize = 16;

/// Who wants the wire. Among equal bids the earlier kind goes first.
#[derive(Clone, Copy)]
enum Bidder {
    Clearance,
    Search,
    InTransit,
    Beacon,
    /// The link at this index, with its own bid.
    Link(usize, Bid),
}

impl Node {
    /// The frame to start sending now, if any.
    pub(in crate::link) fn next_frame(&mut self) -> Option<Frame> {
        if self.hearing.is_some() || self.access.is_sending() {
            return None;
        }
        let (frame, need) = match self.take_clearance() {
            Some(Purpose::Link(id, intent)) => {
                let index = self.index(id)?;
                // On a direct path the request came between, so the delay is no round trip.
                let prompt = intent.prompt && self.slots[index].link.route().is_some();
                (self.link_frame(index, Intent { prompt, ..intent })?, None)
            }
            Some(Purpose::InTransit) => (self.transit_frame(true)?, None),
            None if self.reservations.is_waiting() => return None,
            None => self.compete()?,
        };
        self.note_sent(&frame, need);
        Some(frame)
    }

    /// The modes that its peers, and its neighbours on routes, have advised.
    pub(in crate::link) fn transmit_modes(&self) -> impl Iterator<Item = &Mode> {
        let links = self.links().filter_map(|link| link.transmit_mode());
        links.chain(self.relay.modes())
    }

    /// Counts time on the line that was not a frame's.
    pub(in crate::link) fn spend_airtime(&mut self, seconds: f64) {
        self.airtime.spend(seconds);
    }

    /// The frame of the best bid, if that may start now, and why it is sent.
    fn compete(&mut self) -> Option<(Frame, Option<Need>)> {
        self.access.place = self.reservations.place(self.access.now_s());
        let best = self
            .best_bid()
            .filter(|(_, bid)| self.airtime.allows_short_frame(bid.need == Need::Answer));
        let permit = self.access.permits(best.map(|(_, bid)| bid))?;
        let (bidder, bid) = best?;
        let frame = match bidder {
            Bidder::Clearance => return Some((self.clear()?, None)),
            Bidder::Search => self.search_frame(permit)?,
            Bidder::InTransit => self.transit_frame(false)?,
            Bidder::Beacon => self.beacon(permit),
            Bidder::Link(index, own) => {
                self.slots[index].served_s = self.seconds();
                self.follow_first_hop(index);
                let own = Bid {
                    has_turn: own.has_turn && self.access.has_turn(),
                    ..own
                };
                let mut intent = self.slots[index]
                    .link
                    .intend(own, &self.access, &self.airtime);
                match self.link_request(index, &mut intent) {
                    Some(request) => request,
                    None => self.link_frame(index, intent)?,
                }
            }
        };
        Some((frame, Some(bid.need)))
    }

    /// Of the bids that are due: an answer, or else one that carries an exchange on, or else the
    /// network's own business, or else that of the link which has waited longest.
    fn best_bid(&mut self) -> Option<(Bidder, Bid)> {
        let (now_s, mut bids) = (self.seconds(), Vec::new());
        let mut consider = |bidder, bid: Option<Bid>, served_s: f64| {
            bids.extend(
                bid.filter(|bid| now_s >= bid.due_s)
                    .map(|bid| (bidder, bid, served_s)),
            );
        };
        let clearance = self.reservations.clearance.as_ref().map(|_| Bid::ANSWER);
        consider(Bidder::Clearance, clearance, f64::NEG_INFINITY);
        for index in 0..self.slots.len() {
            if let Some((own, bid)) = self.link_bid(index) {
                consider(
                    Bidder::Link(index, own),
                    Some(bid),
                    self.slots[index].served_s,
                );
            }
        }
        consider(Bidder::Search, self.searches.bid(), f64::NEG_INFINITY);
        consider(Bidder::InTransit, self.transit_bid(), f64::NEG_INFINITY);
        consider(Bidder::Beacon, self.beacon_bid(), f64::NEG_INFINITY);
        self.access.wants_gap =
            bids.len() > 1 || bids.iter().any(|x| !matches!(x.0, Bidder::Link(..)));
        let goes_on = !self.access.must_let_go();
        let class = |bid: &Bid| match bid.need {
            Need::Answer => 0,
            _ if bid.is_invited || (bid.has_turn && goes_on) => 1,
            _ => 2,
        };
        let best = bids
            .into_iter()
            .min_by(|a, b| class(&a.1).cmp(&class(&b.1)).then(a.2.total_cmp(&b.2)));
        best.map(|(bidder, bid, _)| (bidder, bid))
    }

    /// What the link at `index` wants, and the terms on which it competes for that.
    fn link_bid(&mut self, index: usize) -> Option<(Bid, Bid)> {
        let is_held = self.is_held(index);
        if !is_held {
            self.end_hold(index);
        }
        let slot = &mut self.slots[index];
        let has_turn = self.turn == Some(slot.link.id()) && self.access.has_turn();
        let own = slot
            .link
            .bid(&self.access, &self.airtime, has_turn, is_held)?;
        let unanswered = slot.reservations.unanswered;
        let own = self.route_bid(index, own)?;
        // An answer whose request to send went unheard has lost its right of way.
        let bid = match own.need {
            Need::Answer if unanswered > 0 && !has_turn => Bid::open(own.due_s),
            _ => own,
        };
        let misses = bid.misses.max(unanswered);
        Some((own, Bid { misses, ..bid }))
    }

    fn link_frame(&mut self, index: usize, intent: Intent) -> Option<Frame> {
        self.note_exchange(Exchange::Link(self.slots[index].link.id()));
        // A search, or this modem's other business, gets through only if the peer leaves gaps.
        let is_crowded = self.access.hears_others() || self.access.wants_gap || self.is_held(index);
        let link = &mut self.slots[index].link;
        let frame = match link.speak(intent, is_crowded, &mut self.access)? {
            (frame, None) => frame,
            (frame, Some(label)) => self.pass_on(InTransit::new(frame, label))?,
        };
        let seconds = frame.seconds(&self.profile);
        self.slots[index].link.note_sent(frame.robustness, seconds);
        Some(frame)
    }

    fn note_sent(&mut self, frame: &Frame, need: Option<Need>) {
        let (now_s, seconds) = (self.seconds(), frame.seconds(&self.profile));
        tracing::debug!(
            "{now_s:.3} s: sending {:.1} ms from {} to {}, kind {:02x}, robustness {}, {} control bytes, {} blocks, {:.0} bit/s",
            1e3 * seconds,
            frame.source,
            frame.destination,
            frame.control[0],
            frame.robustness.level(),
            frame.control.len(),
            frame
                .payload
                .as_ref()
                .map_or(0, |payload| payload.blocks.len()),
            self.link().transmit_rate_bps(),
        );
        if self.sent.len() == REMEMBERED_FRAMES {
            self.sent.pop_front();
        }
        let head = Frame {
            source: frame.source,
            destination: frame.destination,
            control: frame.control.clone(),
            ..Frame::default()
        };
        self.sent.push_back((head, now_s));
        self.access.start_sending(seconds, need);
        self.airtime.spend(seconds);
        (self.turn, self.last_end) = (None, (now_s + seconds, true));
    }
}
