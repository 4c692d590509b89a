//! Route discovery on demand, in the manner of dynamic source routing (DSR).
//!
//! A query is flooded, and gathers its path and the airtime of each hop as the receiver measures
//! it. The target answers the first copy, and every later one that came a cheaper way. A relay
//! holds its copy back for a moment, and drops it if it hears an answer that it could not beat, or
//! enough copies from others.

use rand::RngExt;

use super::{Node, Quality, Role};
use crate::link::access::{Bid, Permit};
use crate::link::pace::hello_robustness;
use crate::link::route::{Cost, MAX_HOPS, Route};
use crate::link::wire::{Found, Metric, Query, Signal, Target};
use crate::link::{LinkId, NO_ADDRESS};
use crate::phy::{Frame, FrameHead, Robustness};

/// A search is remembered for this long, so that late copies and answers are known as such.
const MEMORY_S: f64 = 20.0;
/// The searches that are remembered, and the frames that wait to be sent for them.
const MAX_SEEN: usize = 32;
const MAX_WAITING: usize = 16;
/// A relay that has heard so many copies adds little by its own. Each attempt doubles it.
const ENOUGH_COPIES: u32 = 4;
/// The last attempt that has a number of its own.
const LAST_ATTEMPT: u8 = 3;
/// The names that a host answers to.
const MAX_NAMES: usize = 64;
/// Answers to a roll call are awaited for this many times the span that they are spread over, since
/// they defer to each other.
const ROLL_CALL_SLACK: f64 = 1.5;
/// A query is held back for up to this many frames for each relay in earshot: by a relay near the
/// target, and by any other.
const HOLD_FRAMES: (f64, f64) = (0.5, 1.5);

/// A search that this station began.
pub(super) struct Search {
    pub id: u8,
    pub target: Target,
    pub link: Option<LinkId>,
    pub since_s: f64,
    /// When its answers are overdue; never, until the query has been sent.
    pub ends_s: f64,
    pub best: Cost,
}

/// Another station's search.
struct Seen {
    origin: u8,
    id: u8,
    at_s: f64,
    copies: u32,
    /// The cheapest way here, and the cheapest answer that has been heard.
    best: Cost,
    bound: Cost,
}

struct Waiting {
    signal: Signal,
    to: u8,
    robustness: Robustness,
    bid: Bid,
    since_s: f64,
    is_repeat: bool,
}

pub(super) struct Searches {
    pub own: Vec<Search>,
    number: u8,
    seen: Vec<Seen>,
    waiting: Vec<Waiting>,
    names: Vec<[u8; 3]>,
}

impl Searches {
    pub fn new(number: u8) -> Self {
        Self {
            own: Vec::new(),
            number,
            seen: Vec::new(),
            waiting: Vec::new(),
            names: Vec::new(),
        }
    }

    pub fn expire(&mut self, now_s: f64) {
        self.own.retain(|x| now_s < x.since_s + MEMORY_S);
        self.seen.retain(|x| now_s < x.at_s + MEMORY_S);
        self.waiting.retain(|x| now_s < x.since_s + MEMORY_S);
    }

    /// The bid of the frame that should go first.
    pub fn bid(&self) -> Option<Bid> {
        Some(self.waiting[self.first()?].bid)
    }

    fn first(&self) -> Option<usize> {
        let due_s = |i: usize| self.waiting[i].bid.due_s;
        (0..self.waiting.len()).min_by(|&a, &b| due_s(a).total_cmp(&due_s(b)))
    }

    /// Queues a frame, in the place and at the time of one that it improves on.
    fn send(&mut self, new: Waiting) {
        let replaces = |old: &&mut Waiting| match (&old.signal, &new.signal) {
            (Signal::Query(a), Signal::Query(b)) => (a.id, a.path[0]) == (b.id, b.path[0]),
            (Signal::Found(a), Signal::Found(b)) => {
                let ends = |x: &Found| (x.id, x.route.origin(), x.route.target());
                ends(a) == ends(b)
            }
            _ => false,
        };
        if let Some(old) = self.waiting.iter_mut().find(replaces) {
            *old = Waiting {
                bid: old.bid,
                ..new
            };
        } else if self.waiting.len() < MAX_WAITING {
            self.waiting.push(new);
        }
    }

    fn repeat(&mut self, sent: Waiting, due_s: f64) {
        let bid = Bid {
            may_knock: false,
            ..Bid::open(due_s)
        };
        self.send(Waiting {
            bid,
            is_repeat: true,
            ..sent
        });
    }

    fn drop_query(&mut self, origin: u8, id: u8, is_useless: impl Fn(&Query) -> bool) {
        self.waiting.retain(|x| {
            !matches!(&x.signal, Signal::Query(q) if (q.path[0], q.id) == (origin, id) && is_useless(q))
        });
    }
}

fn name_hash(name: &[u8]) -> [u8; 3] {
    let hash = blake3::hash(name);
    std::array::from_fn(|index| hash.as_bytes()[index])
}

impl Node {
    /// Sets the names that this host answers to in a [`look_up`](Self::look_up), up to 64.
    pub fn set_names<N: AsRef<[u8]>>(&mut self, names: impl IntoIterator<Item = N>) {
        let hashes = names.into_iter().map(|name| name_hash(name.as_ref()));
        self.searches.names = hashes.take(MAX_NAMES).collect();
    }

    /// Asks the wire for the host that answers to `name`, and opens a link to it. Anybody can
    /// answer, so only what the peer then says in its session is to be trusted. Each further
    /// `attempt`, counted from 0, is passed on by more relays.
    pub fn look_up(&mut self, name: &[u8], attempt: u8) {
        self.start_search(Target::Name(name_hash(name)), None, attempt);
    }

    /// Asks the station at `address`, or every station, for the way to it. The answers appear in
    /// [`stations`](Self::stations).
    pub fn roll_call(&mut self, address: Option<u8>, attempt: u8) {
        self.start_search(
            address.map_or(Target::Everyone, Target::Address),
            None,
            attempt,
        );
    }

    /// Whether answers to a search may still come.
    pub fn is_searching(&self) -> bool {
        self.searches.own.iter().any(|x| self.seconds() < x.ends_s)
    }

    pub(super) fn start_search(&mut self, target: Target, link: Option<LinkId>, attempt: u8) {
        let now_s = self.seconds();
        let is_after_misses = self
            .links()
            .any(|x| Some(x.id()) == link && x.is_connected());
        let is_on_route = self.links().any(|link| link.route().is_some());
        let is_fixed = self.config.id != NO_ADDRESS || self.duties().is_host || is_on_route;
        if self.table.is_listed(self.address) && !is_fixed {
            self.pick_address();
        }
        let searches = &mut self.searches;
        searches.own.retain(|x| x.target != target);
        if searches.own.len() == MAX_SEEN {
            searches.own.remove(0);
        }
        searches.number = searches.number.wrapping_add(1);
        let id = searches.number << 2 | attempt.min(LAST_ATTEMPT);
        searches.own.push(Search {
            id,
            target,
            link,
            since_s: now_s,
            ends_s: f64::INFINITY,
            best: Cost::MAX,
        });
        let query = Query {
            id,
            target,
            metric: Metric::START,
            path: vec![self.address],
        };
        searches.send(Waiting {
            signal: Signal::Query(query),
            to: NO_ADDRESS,
            // A flood of spread heads would hold the wire for many seconds.
            robustness: hello_robustness(attempt),
            // Two whose frames collided start their searches together, and must not collide again.
            bid: Bid {
                misses: u32::from(attempt) + u32::from(is_after_misses),
                ..Bid::open(now_s)
            },
            since_s: now_s,
            is_repeat: false,
        });
    }

    /// The frame that [`Searches::bid`] was for.
    pub(super) fn search_frame(&mut self, permit: Permit) -> Option<Frame> {
        let index = self.searches.first()?;
        let waiting = &self.searches.waiting[index];
        let frame = Frame {
            source: self.address,
            destination: waiting.to,
            robustness: waiting.robustness,
            control: waiting.signal.to_bytes(),
            ..Frame::default()
        };
        if permit == Permit::Knock {
            return Some(frame);
        }
        // Each hop out takes a wait, a back-off and a frame, and each hop back a frame.
        let hop_s = 3.0 * frame.seconds(&self.profile) + 4.0 * self.trip_s();
        let (now_s, sent) = (self.seconds(), self.searches.waiting.remove(index));
        match &sent.signal {
            Signal::Query(query) if query.path.len() == 1 => {
                let hops = (MAX_HOPS + 2 * usize::from(query.id & LAST_ATTEMPT)) as f64;
                let spread_s = f64::from(query.target == Target::Everyone) * self.roll_call_s();
                let own = self.searches.own.iter_mut().filter(|x| x.id == query.id);
                own.for_each(|search| {
                    search.ends_s = now_s + hops * hop_s + ROLL_CALL_SLACK * spread_s
                });
            }
            // Relays that cannot hear each other may have collided before. So this copy goes
            // again, unless it is heard to have been passed on or answered.
            Signal::Query(query) if query.id & LAST_ATTEMPT > 0 && !sent.is_repeat => {
                let due_s = now_s + hop_s * (1.0 + 2.0 * self.rng.random::<f64>());
                self.searches.repeat(sent, due_s);
            }
            // An earlier answer may have met the flood of its query, so this one goes again after it.
            Signal::Found(found)
                if found.id & LAST_ATTEMPT > 0
                    && found.route.target() == self.address
                    && !sent.is_repeat =>
            {
                self.searches.repeat(sent, now_s + 2.0 * hop_s);
            }
            _ => {}
        }
        Some(frame)
    }

    pub(super) fn hear_query(&mut self, query: Query, head: &FrameHead, quality: Quality) {
        let now_s = self.seconds();
        if query.path.contains(&self.address) {
            let is_repeat = |x: &Query| x.path.len() > 1;
            return self.searches.drop_query(query.path[0], query.id, is_repeat);
        }
        let path = [&query.path[..], &[self.address]].concat();
        let Some(route) = Route::new(path).filter(|_| query.path.last() == Some(&head.source))
        else {
            return;
        };
        let (origin, id, metric) = (route.origin(), query.id, quality.extend(query.metric));
        let attempt = id & LAST_ATTEMPT;
        let seen = &mut self.searches.seen;
        let index = seen.iter().position(|x| (x.origin, x.id) == (origin, id));
        let seen = match index {
            Some(index) => &mut seen[index],
            None => {
                seen.truncate(MAX_SEEN - 1);
                let (copies, best, bound) = (0, Cost::MAX, Cost::MAX);
                seen.insert_mut(
                    0,
                    Seen {
                        origin,
                        id,
                        at_s: now_s,
                        copies,
                        best,
                        bound,
                    },
                )
            }
        };
        seen.copies += 1;
        let is_better = metric.cost.beats(seen.best);
        seen.best = if is_better { metric.cost } else { seen.best };
        let (has_enough, bound) = (seen.copies >= ENOUGH_COPIES << attempt, seen.bound);
        let waiting = |signal, to, bid| Waiting {
            signal,
            to,
            robustness: head.robustness,
            bid,
            since_s: now_s,
            is_repeat: false,
        };

        let is_target = self.is_target(query.target);
        if is_target && is_better {
            // Where several may answer, they must not all do so at once.
            let bid = match query.target {
                Target::Everyone => {
                    Bid::open(now_s + self.rng.random::<f64>() * self.roll_call_s())
                }
                Target::Unaddressed(_) if attempt > 0 => Bid::open(now_s),
                _ => Bid::ANSWER,
            };
            let (duties, route) = (self.duties(), route.clone());
            let found = Signal::Found(Found {
                id,
                duties,
                metric,
                route,
            });
            self.searches.send(waiting(found, head.source, bid));
        }
        let is_done = is_target && query.target != Target::Everyone;
        if is_done || !self.duties().relays || route.hops() == MAX_HOPS {
            return;
        }
        let is_near = matches!(query.target, Target::Address(x) if self.table.quality(x).is_some());
        if has_enough && !is_near {
            self.searches.drop_query(origin, id, |_| true);
        } else if is_better && metric.cost < bound {
            let relays =
                self.table.neighbours().filter(|x| x.1.relays).count() + 3 * usize::from(attempt);
            let spread_s = relays as f64
                * self.signal_s()
                * if is_near {
                    HOLD_FRAMES.0
                } else {
                    HOLD_FRAMES.1
                };
            // First comes the answer of a target that heard the same frame, maybe out of earshot.
            let due_s =
                now_s + self.trip_s() / 2.0 + self.signal_s() + self.rng.random::<f64>() * spread_s;
            let path = route.stations().to_vec();
            let query = Signal::Query(Query {
                metric,
                path,
                ..query
            });
            let bid = Bid {
                may_knock: false,
                ..Bid::open(due_s)
            };
            self.searches.send(waiting(query, NO_ADDRESS, bid));
        }
    }

    pub(super) fn hear_found(&mut self, found: Found, head: &FrameHead) {
        let (origin, id, cost) = (found.route.origin(), found.id, found.metric.cost);
        let seen = self.searches.seen.iter_mut();
        for seen in seen.filter(|x| (x.origin, x.id) == (origin, id)) {
            seen.bound = seen.bound.min(cost);
        }
        // The best that this relay could do: straight on to the target, or by its best neighbour.
        let direct_bps = self.table.quality(found.route.target()).map(|x| x.rate_bps);
        let onward_bps = self.table.best_relay_bps(found.route.target());
        self.searches.drop_query(origin, id, |query| {
            let so_far = query.metric.cost;
            let onward = onward_bps.filter(|_| query.path.len() + 1 < MAX_HOPS);
            let costs = direct_bps.map(|x| so_far.and_hop(x)).into_iter();
            let mut costs = costs.chain(onward.map(|x| so_far.and_hop(x).and_hop(x)));
            query.path.len() > 1
                && query.target != Target::Everyone
                && !costs.any(|x| x.beats(cost))
        });
        let hop = [self.address, head.source];
        let place = found.route.stations().windows(2).position(|x| x == hop);
        match place.filter(|_| head.destination == self.address) {
            Some(0) => self.take_answer(found),
            Some(place) if self.duties().relays => self.searches.send(Waiting {
                to: found.route.stations()[place - 1],
                signal: Signal::Found(found),
                robustness: head.robustness,
                bid: Bid::ANSWER,
                since_s: self.access.now_s(),
                is_repeat: false,
            }),
            _ => {}
        }
    }

    fn is_target(&self, target: Target) -> bool {
        match target {
            _ if self.role == Role::Observer => false,
            Target::Address(address) => address == self.address,
            Target::Unaddressed(service) => {
                self.config.id == NO_ADDRESS
                    && self.role != Role::Client
                    && self.duties().service == Some(service)
            }
            Target::Name(hash) => self.searches.names.contains(&hash),
            Target::Everyone => true,
        }
    }

    /// The time over which the answers to a roll call are spread.
    fn roll_call_s(&self) -> f64 {
        (self.table.count_listed() + 4) as f64 * 2.0 * (self.signal_s() + self.access.slot_s())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::LinkConfig;
    use crate::link::testbed::{Faults, Testbed};

    #[test]
    fn a_flood_of_queries_fills_a_relays_tables_and_no_more() {
        let config = LinkConfig {
            id: 1,
            ..LinkConfig::listener()
        };
        let mut bed = Testbed::new([config], Faults::default(), 1);
        bed.stations[0].node.set_role(Role::Relay);
        for origin in 2..=u8::MAX {
            let query = Query {
                id: 0,
                target: Target::Name([origin; 3]),
                metric: Metric {
                    cost: Cost::default(),
                    snr_db: i8::MAX,
                },
                path: vec![origin],
            };
            let frame = Frame {
                source: origin,
                control: Signal::Query(query).to_bytes(),
                ..Frame::default()
            };
            bed.broadcast(None, &frame);
            let until_s = bed.now_s + 2.0 * frame.seconds(&bed.profile);
            while bed.now_s < until_s {
                bed.step(|_, _| false);
            }
        }
        let searches = &bed.stations[0].node.searches;
        assert_eq!(
            (searches.seen.len(), searches.waiting.len()),
            (MAX_SEEN, MAX_WAITING)
        );
        assert_eq!(searches.seen[0].origin, u8::MAX);
    }
}
