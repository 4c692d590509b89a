//! When a link looks for a route, and which of the answers it takes.

use super::Node;
use crate::link::NO_ADDRESS;
use crate::link::access::{Bid, Need};
use crate::link::route::Cost;
use crate::link::wire::{Found, Target};

/// Two hops halve the rate and add their heads, so a relay must be heard this much faster than
/// the peer before it is worth a search.
pub(super) const RELAY_GAIN: f64 = 2.3;
/// The missed answers after which a link searches: in a call, over relays, and on a direct path.
const MISSES_IN_CALL: u32 = 1;
const MISSES_ON_ROUTE: u32 = 2;
const MISSES_DIRECT: u32 = 3;
/// After a search with no answer the link has this long to itself, doubling up to the second value.
const PAUSE_S: (f64, f64) = (0.5, 8.0);
/// A link that is in use looks for a better route at doubling intervals between these.
const REVIEW_S: (f64, f64) = (60.0, 480.0);
/// They start from this if a relay was found to a peer that seems to need none.
const DOUBTED_S: f64 = 4.0;
/// An answer within this factor of the best conceivable is taken without waiting for others.
const GOOD_ENOUGH: f64 = 1.3;

/// A roll call lasts for at least so many slots after each answer.
const ROLL_CALL_SLOTS: f64 = 40.0;

#[derive(Default)]
pub(super) struct Routing {
    /// The peer has never been heard here, so a direct call would be a waste.
    must_search: bool,
    /// Searches in a row that brought nothing.
    failures: u8,
    /// The link's count of misses at the last answer to a search.
    forgiven: u32,
    /// No search starts before this; none for a better route before that.
    next_s: f64,
    review_s: f64,
    reviews: i32,
    /// The answer to its search has just ended, so the wire is its own.
    is_invited: bool,
}

impl Node {
    /// Gives a new link the route that is known, if one is.
    pub(super) fn plan_route(&mut self, index: usize) {
        let (now_s, slot) = (self.access.now_s(), &mut self.slots[index]);
        let peer = slot.link.peer();
        match self
            .table
            .route(peer, now_s)
            .filter(|x| x.origin() == self.address)
        {
            Some(route) => {
                slot.link.choose_route(route.clone().if_relayed());
                slot.routing.review_s = now_s + REVIEW_S.0;
            }
            None => slot.routing.must_search = self.table.quality(peer).is_none(),
        }
    }

    /// Whether the link at `index` waits for the answers to a search.
    pub(super) fn is_held(&self, index: usize) -> bool {
        let id = Some(self.slots[index].link.id());
        (self.searches.own.iter()).any(|x| x.link == id && self.seconds() < x.ends_s)
    }

    /// The link's `bid`, or none if it had better search for a route first.
    pub(super) fn route_bid(&mut self, index: usize, bid: Bid) -> Option<Bid> {
        let (now_s, slot) = (self.access.now_s(), &mut self.slots[index]);
        let (link, routing) = (&slot.link, &mut slot.routing);
        if std::mem::take(&mut routing.is_invited) && self.access.has_turn() {
            return Some(Bid {
                is_invited: true,
                due_s: now_s,
                ..bid
            });
        }
        if link.misses() == 0 && link.is_connected() {
            (routing.failures, routing.forgiven) = (0, 0);
        }
        let (Some(relay_bps), Some(target)) =
            (self.table.best_relay_bps(link.peer()), link.sought())
        else {
            return Some(bid);
        };
        let patience = match (link.route(), link.is_connected()) {
            (Some(_), _) => MISSES_ON_ROUTE,
            (None, true) => MISSES_DIRECT,
            (None, false) => MISSES_IN_CALL,
        };
        let is_overdue = bid.need == Need::Retry && now_s >= bid.due_s;
        let misses = link.misses() + u32::from(is_overdue);
        let is_lost = misses >= routing.forgiven + patience && (is_overdue || routing.failures > 0);
        let is_slow = link.route().is_some()
            || link
                .direct_rate_bps()
                .is_some_and(|x| relay_bps > RELAY_GAIN * x);
        let is_review_due =
            link.is_connected() && link.misses() == 0 && now_s >= routing.review_s && is_slow;
        if now_s < routing.next_s || !(routing.must_search || is_lost || is_review_due) {
            return Some(bid);
        }
        let (id, attempt) = (link.id(), routing.failures);
        routing.must_search = false;
        routing.failures = routing.failures.saturating_add(1);
        routing.next_s = f64::INFINITY;
        routing.review_s = now_s + REVIEW_S.1.min(REVIEW_S.0 * 2_f64.powi(routing.reviews));
        routing.reviews += i32::from(is_review_due && routing.reviews < 8);
        self.start_search(target, Some(id), attempt);
        (bid.need == Need::Answer).then_some(bid)
    }

    /// Lets the link at `index` search again some time after its search has ended.
    pub(super) fn end_hold(&mut self, index: usize) {
        let routing = &mut self.slots[index].routing;
        if routing.next_s == f64::INFINITY {
            let pause_s = PAUSE_S.0 * 2_f64.powi(i32::from(routing.failures) - 1);
            routing.next_s = self.access.now_s() + pause_s.min(PAUSE_S.1);
        }
    }

    /// Takes an answer to one of this station's searches.
    pub(super) fn take_answer(&mut self, found: Found) {
        let Found {
            id,
            duties,
            metric,
            route,
        } = found;
        let (now_s, peer) = (self.seconds(), route.target());
        let is_asked = |target| !matches!(target, Target::Address(x) if x != peer);
        let Some(search) = self
            .searches
            .own
            .iter_mut()
            .find(|x| x.id == id && is_asked(x.target))
        else {
            return;
        };
        // The rounds of a roll call are one search, of whose answers the best counts.
        let since_s = if search.target == Target::Everyone {
            0.0
        } else {
            search.since_s
        };
        self.table
            .note_route(route.clone(), duties, metric, [since_s, now_s]);
        if search.target == Target::Everyone {
            // While answers keep coming, there may be many more.
            search.ends_s = search
                .ends_s
                .max(now_s + ROLL_CALL_SLOTS * self.access.slot_s());
            return;
        }
        if !metric.cost.beats(search.best) {
            return;
        }
        search.best = metric.cost;
        let relay_bps = self.table.best_relay_bps(peer);
        let least = |bps| (0..route.hops().max(2)).fold(Cost(0), |cost, _| cost.and_hop(bps));
        let is_good = relay_bps
            .is_none_or(|x| f64::from(metric.cost.0) < GOOD_ENOUGH * f64::from(least(x).0));
        if is_good {
            search.ends_s = now_s;
        }
        let link = match (search.link, search.target) {
            (None, Target::Name(_)) if peer != NO_ADDRESS => self.link_to(peer).map(|link| {
                link.open();
                // A session that has not told this name may be one that the peer has given up.
                link.poll_peer();
                link.id()
            }),
            (link, _) => link,
        };
        if let Some(index) = link.and_then(|id| self.index(id)) {
            let slot = &mut self.slots[index];
            let (route, routing) = (route.if_relayed(), &mut slot.routing);
            let is_near = (self.table.quality(peer).zip(relay_bps))
                .is_some_and(|(direct, relay_bps)| RELAY_GAIN * direct.rate_bps > relay_bps);
            match route {
                // The peer is heard well, so the direct copy of the query was probably lost by chance.
                Some(_) if is_near => {
                    let pause_s = DOUBTED_S * 2_f64.powi(routing.reviews);
                    routing.review_s = routing.review_s.min(now_s + pause_s);
                }
                None if slot.link.route().is_some() => routing.reviews = 0,
                _ => {}
            }
            slot.link.choose_route(route);
            (slot.routing.failures, slot.routing.forgiven) = (0, slot.link.misses());
            slot.routing.is_invited = is_good;
        }
    }
}
