//! How hosts and relays make themselves known, and settle on addresses that differ.
//!
//! A beacon lists every station that its sender knows of, so one beacon tells a newcomer of the
//! whole network. Beacons are sent when a neighbour lacks some news, and are called off if another
//! station is heard to bring it first. Otherwise they are rare: all of them together take a fixed
//! share of the airtime, however many stations there are.

use rand::RngExt;

use super::{FIRST_FREE_ADDRESS, Node, Role};
use crate::link::access::{Bid, Permit};
use crate::link::pace::HELLO_ROBUSTNESS;
use crate::link::pace::hello_robustness;
use crate::link::wire::{Member, Signal};
use crate::link::{Link, NO_ADDRESS};
use crate::modulation::Constellation;
use crate::phy::{Frame, Mode, Payload, Robustness};

/// The share of the airtime for all stations' beacons while nothing changes.
const BEACON_SHARE: f64 = 0.018;
/// The bounds on the interval. Beyond the upper one, ages would not fit in a beacon.
const INTERVAL_S: (f64, f64) = (30.0, 300.0);
/// A station no longer counts as a neighbour after this many intervals without a frame of its own.
const LIFETIME_INTERVALS: f64 = 3.0;
/// Until somebody lists it, a station repeats its beacon after this long, then twice as long.
const FIRST_INTERVAL_S: f64 = 1.0;
/// No frame from the line can make beacons follow each other more closely.
const MIN_GAP_S: f64 = 1.0;
/// A station gives up an address at once if it has had it for less than this. If not, it waits
/// as long for the other to do so.
const YOUNG_S: f64 = 15.0;
/// A head of robustness 0 is good down to this SNR with some to spare, and each level gains 3 dB.
const HEAD_SNR_DB: f64 = 4.0;
/// The list's mode by the weakest neighbour's SNR, each with 3 dB or more to spare.
const LIST_MODES: [(f64, Constellation, &str); 3] = [
    (6.0, Constellation::Qpsk, "1/2"),
    (0.0, Constellation::Qpsk, "1/6"),
    (f64::NEG_INFINITY, Constellation::Bpsk, "1/10"),
];
/// A relay offers itself to a slow pair at doubling intervals, between these bounds.
const OFFER_S: (f64, f64) = (5.0, 600.0);

/// With more, a restart is left to be noticed when there is something to send.
const FEW_STATIONS: usize = 8;
/// A random factor on each interval, so that beacons do not fall into step.
const JITTER: std::ops::Range<f64> = 0.75..1.25;
/// What each level of robustness gains, by doubling a head's length.
const ROBUSTNESS_STEP_DB: f64 = 3.0;

pub(super) struct Beacons {
    /// Tells this station from another with its address, and from itself before a restart.
    token: u16,
    address_since_s: f64,
    conflict_since_s: Option<f64>,
    interval_s: f64,
    sent_s: f64,
    due_s: f64,
    /// Beacons sent since this address was taken, for as long as nobody has listed it.
    unlisted: Option<u8>,
    /// When to bring the neighbours news, and when to offer a pair a relay.
    news_s: Option<f64>,
    offer_s: Option<f64>,
    /// When a slow pair may next be offered one, and the interval after that.
    next_offer: (f64, f64),
}

impl Beacons {
    pub fn new(token: u16) -> Self {
        Self {
            token,
            address_since_s: 0.0,
            conflict_since_s: None,
            interval_s: INTERVAL_S.0,
            sent_s: f64::NEG_INFINITY,
            due_s: 0.0,
            unlisted: Some(0),
            news_s: None,
            offer_s: None,
            next_offer: (0.0, OFFER_S.0),
        }
    }

    /// How long another station is remembered.
    pub fn lifetime_s(&self) -> f64 {
        LIFETIME_INTERVALS * self.interval_s
    }

    /// The call that it was going to offer a relay for has been answered.
    pub fn withdraw_offer(&mut self) {
        self.offer_s = None;
    }

    /// Whether it is time to listen to a stranger's payload, to see if a relay would be faster.
    pub fn may_offer(&self, now_s: f64) -> bool {
        now_s >= self.next_offer.0
    }
}

impl Node {
    pub(super) fn beacon_bid(&self) -> Option<Bid> {
        if !matches!(self.role, Role::Host { .. } | Role::Relay) {
            return None;
        }
        let beacons = &self.beacons;
        let asked_s = beacons
            .news_s
            .into_iter()
            .chain(beacons.offer_s)
            .reduce(f64::min);
        let due_s = asked_s.map_or(beacons.due_s, |x| x.min(beacons.due_s));
        let is_newcomer = beacons.unlisted.is_some() && self.role != Role::Relay;
        let gap_s = if beacons.offer_s.is_some() {
            0.0
        } else {
            MIN_GAP_S
        };
        Some(Bid {
            may_knock: is_newcomer || beacons.offer_s.is_some(),
            ..Bid::open(due_s.max(beacons.sent_s + gap_s))
        })
    }

    pub(super) fn beacon(&mut self, permit: Permit) -> Frame {
        let attempt = self
            .beacons
            .unlisted
            .filter(|_| self.table.count_listed() == 0);
        let frame = self.compose_beacon(attempt.map_or(HELLO_ROBUSTNESS, hello_robustness));
        if permit == Permit::Knock {
            return frame;
        }
        let now_s = self.seconds();
        self.table
            .note_told(self.address, self.duties().relays, now_s);
        let jitter = self.rng.random_range(JITTER);
        let beacons = &mut self.beacons;
        let interval_s = match &mut beacons.unlisted {
            // A relay has nothing to say until somebody calls, and is then heard to offer itself.
            Some(count) if self.role != Role::Relay => {
                let doubled_s = FIRST_INTERVAL_S * 2_f64.powi((*count).into());
                *count = if *count < 15 { *count + 1 } else { 8 };
                doubled_s.min(beacons.interval_s)
            }
            _ => beacons.interval_s,
        };
        (beacons.sent_s, beacons.due_s) = (now_s, now_s + jitter * interval_s);
        (beacons.news_s, beacons.offer_s) = (None, None);
        frame
    }

    /// Takes a beacon, with its list if that arrived.
    pub(super) fn hear_beacon(&mut self, sender: Member, members: Option<&[Member]>) {
        let now_s = self.seconds();
        let held_s = now_s - self.beacons.address_since_s;
        let listed = members.into_iter().flatten().chain([&sender]);
        match listed.rev().find(|member| member.address == self.address) {
            Some(own) if own.token == self.beacons.token => self.note_listed(),
            // An older entry is of this station before it restarted.
            Some(other) if other.age_s < held_s => self.settle_conflict(held_s),
            _ => {}
        }
        if self.table.has_changed(sender) && self.table.count_listed() <= FEW_STATIONS {
            // Finding out now saves the first packet. Only an unanswered poll ends a session.
            self.links_mut()
                .filter(|x| x.peer() == sender.address)
                .for_each(Link::poll_peer);
        }
        if sender.address != self.address {
            // Nobody who lists this address with an old token knows of this station yet.
            let is_stale = |x: &Member| x.address == self.address && x.token != self.beacons.token;
            let members: Option<Vec<Member>> =
                members.map(|all| all.iter().filter(|x| !is_stale(x)).copied().collect());
            (self.table).hear_beacon(sender, members.as_deref(), self.address, now_s);
        }
        let stations = (self.table.count_listed() + 1) as f64;
        let seconds = self.compose_beacon(HELLO_ROBUSTNESS).seconds(&self.profile);
        self.beacons.interval_s =
            (stations * seconds / BEACON_SHARE).clamp(INTERVAL_S.0, INTERVAL_S.1);
        if sender.duties.relays {
            self.beacons.withdraw_offer();
        }
        if self
            .table
            .has_news(self.address, self.duties().relays, now_s)
        {
            let due_s = now_s + self.spread_s();
            self.beacons.news_s.get_or_insert(due_s);
        } else if self
            .beacons
            .conflict_since_s
            .is_none_or(|x| x < self.beacons.sent_s)
        {
            self.beacons.news_s = None;
        }
    }

    /// Plans a beacon for a caller that may not know of this relay, unless its call is answered.
    pub(super) fn hear_strange_call(&mut self, attempt: u8) {
        // A caller that has heard the last beacon searches after its first hello.
        if attempt > 0 || self.seconds() > self.beacons.sent_s + MIN_GAP_S {
            self.offer_relay();
        }
    }

    fn offer_relay(&mut self) {
        let due_s = (self.seconds() + self.spread_s()).max(self.beacons.sent_s + MIN_GAP_S / 4.0);
        self.beacons.offer_s.get_or_insert(due_s);
    }

    /// Takes the rate of a stranger's payload, and the rate at which it could have been sent here.
    pub(super) fn weigh_offer(&mut self, used_bps: f64, possible_bps: f64) {
        let now_s = self.seconds();
        let (next_s, interval_s) = &mut self.beacons.next_offer;
        *next_s = now_s + *interval_s;
        if possible_bps > super::routing::RELAY_GAIN * used_bps {
            *interval_s = OFFER_S.1.min(2.0 * *interval_s);
            self.offer_relay();
        } else {
            *interval_s = OFFER_S.0;
        }
    }

    /// An address that nobody is known to have.
    pub(super) fn pick_address(&mut self) {
        let is_free = |x: &u8| *x != self.address && !self.table.contains(*x);
        let free: Vec<u8> = (FIRST_FREE_ADDRESS..=u8::MAX).filter(is_free).collect();
        if !free.is_empty() {
            self.address = free[self.rng.random_range(0..free.len())];
        }
    }

    /// The robustness that reaches the weakest neighbour, and at the least that of a hello.
    pub(super) fn broadcast_robustness(&self) -> Robustness {
        let level = ((HEAD_SNR_DB - self.weakest_snr_db()) / ROBUSTNESS_STEP_DB).ceil();
        HELLO_ROBUSTNESS.max(Robustness::from_level(level as u8))
    }

    /// A random wait, long enough for the neighbours that would send the same to hear each other.
    fn spread_s(&mut self) -> f64 {
        let others = self.table.neighbours().filter(|x| x.1.relays).count();
        self.rng.random::<f64>() * others as f64 * (self.signal_s() + self.access.slot_s())
    }

    fn note_listed(&mut self) {
        let beacons = &mut self.beacons;
        if beacons.unlisted.take().is_some() {
            let share = self.rng.random_range(0.25..1.25);
            beacons.due_s = beacons.sent_s + share * beacons.interval_s;
        }
    }

    fn settle_conflict(&mut self, held_s: f64) {
        let (now_s, address) = (self.seconds(), self.address);
        let lifetime_s = self.beacons.lifetime_s();
        let since_s = &mut self.beacons.conflict_since_s;
        since_s.take_if(|since_s| now_s > *since_s + lifetime_s);
        let is_new = since_s.is_none();
        let lasted_s = now_s - *since_s.get_or_insert(now_s);
        if self.config.id != NO_ADDRESS || (held_s > YOUNG_S && lasted_s < YOUNG_S) {
            if is_new && self.config.id != NO_ADDRESS {
                tracing::warn!("another modem has address {address} too; give each its own --id");
            }
            if is_new || self.config.id == NO_ADDRESS {
                self.beacons.news_s.get_or_insert(now_s);
            }
            return;
        }
        self.pick_address();
        tracing::info!("address {address} is taken; changing to {}", self.address);
        if self.duties().is_host {
            self.abandon_sessions();
        }
        self.beacons = Beacons {
            address_since_s: now_s,
            sent_s: self.beacons.sent_s,
            interval_s: self.beacons.interval_s,
            ..Beacons::new(self.rng.random())
        };
    }

    fn weakest_snr_db(&self) -> f64 {
        let snrs_db = self.table.neighbours().map(|x| x.2.snr_db);
        snrs_db.fold(f64::INFINITY, f64::min)
    }

    fn compose_beacon(&self, least: Robustness) -> Frame {
        let members = self.table.members(self.seconds());
        let mut list = Vec::new();
        members.iter().for_each(|member| member.write(&mut list));
        let signal = Signal::Beacon {
            token: self.beacons.token,
            duties: self.duties(),
            members: members.len(),
        };
        Frame {
            source: self.address,
            robustness: least.max(self.broadcast_robustness()),
            control: signal.to_bytes(),
            payload: self.list_payload(&list),
            ..Frame::default()
        }
    }

    fn list_payload(&self, list: &[u8]) -> Option<Payload> {
        let snr_db = self.weakest_snr_db();
        let (_, constellation, rate) = LIST_MODES
            .iter()
            .find(|x| snr_db >= x.0 && !list.is_empty())?;
        let mode = Mode::uniform(&self.profile, *constellation, rate.parse().ok()?);
        let plan = mode.plan(&self.profile, list.len(), 0, self.config.max_burst_s);
        let blocks = list
            .chunks(plan.block_bytes())
            .take(plan.blocks)
            .map(Vec::from)
            .collect();
        Some(Payload::new(plan, blocks))
    }
}
