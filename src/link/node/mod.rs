//! One modem's place in a network: its links, its neighbours, and the frames that it passes on.
//!
//! A node with one link and no other station on the wire adds nothing to what that link sends.
//! Beacons come only from hosts and relays, route searches only once a relay has been heard, and
//! reservations only on a shared wire.

mod beacon;
mod calls;
mod hear;
mod relay;
mod routing;
mod rts_cts;
mod search;
mod signals;
mod speak;
mod stations;

use std::collections::VecDeque;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::access::{Access, Contention};
use super::airtime::Airtime;
use super::pace::HeadTimes;
use super::wire::Duties;
use super::{ConfigError, Link, LinkConfig, LinkId, NO_ADDRESS, Route, Service};
use crate::phy::{Frame, Profile};
use beacon::Beacons;
use hear::Hearing;
pub(super) use hear::{Reception, Sender};
use relay::Relay;
use routing::Routing;
use rts_cts::Reservations;
use search::Searches;
pub(super) use stations::Quality;
use stations::StationTable;

/// The most peers that one modem talks to at a time. A network of 32 hosts needs 31; the others
/// are for hosts that have left or changed their address.
pub const MAX_LINKS: usize = 40;
/// A modem that was given no address picks one from here up, which leaves the lower ones to users.
const FIRST_FREE_ADDRESS: u8 = 100;
/// A link without a session is kept for this long, in case a caller that it welcomed comes back.
const VACANT_S: f64 = 20.0;
/// A frame whose end the receiver has not reported this long after it was due is given up.
const OVERDUE_END_S: f64 = 2.0;

/// What a modem does on the wire.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It has one link, to one peer.
    #[default]
    End,
    /// The same, but it leaves calls to address 0 alone: they are from other clients of its server.
    Client,
    /// It gives each caller a link of its own.
    Server,
    /// It finds the other hosts of its service, and has a link to each.
    Host {
        /// Whether it also forwards frames for others.
        relays: bool,
    },
    /// It only forwards frames for others.
    Relay,
    /// It only asks who is there.
    Observer,
}

/// What is known of another station. Nothing in it is authenticated.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct StationInfo {
    /// Its address.
    pub address: u8,
    /// What it takes calls for, if it does and this release knows the service.
    pub service: Option<Service>,
    /// Whether it forwards frames for others.
    pub relays: bool,
    /// The SNR with which it is heard here, if it is.
    pub snr_db: Option<f64>,
    /// The best way to it that a search has found.
    pub route: Option<Route>,
    /// The SNR of that route's weakest hop, on the way out.
    pub route_snr_db: Option<f64>,
    /// The rate of payloads along that route, estimated from each hop's SNR.
    pub rate_bps: Option<f64>,
}

/// A link, and what the node keeps on it.
struct Slot {
    link: Link,
    /// When it last had the wire, and when it last sent or heard a frame.
    served_s: f64,
    active_s: f64,
    reservations: rts_cts::Record,
    routing: Routing,
}

/// Whose frames are on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Exchange {
    Link(LinkId),
    /// Those between two other stations, with the lower address first.
    Relayed([u8; 2]),
}

/// All of a [`Modem`](super::Modem)'s links, and what it knows of the other stations on the wire.
#[doc(alias("CSMA", "MAC", "RTS", "CTS", "routing"))]
pub struct Node {
    config: LinkConfig,
    profile: Profile,
    head_times: HeadTimes,
    role: Role,
    /// Its name on routes and in beacons. It is never 0, even where its sessions use no address.
    address: u8,
    rng: Xoshiro256PlusPlus,
    access: Access,
    pub(super) airtime: Airtime,
    /// Never empty.
    slots: Vec<Slot>,
    links_made: u64,
    /// The link that last sent or heard a frame, and the one whose peer's frame has just ended.
    current: LinkId,
    turn: Option<LinkId>,
    exchange: Option<(Exchange, f64)>,
    table: StationTable,
    beacons: Beacons,
    searches: Searches,
    relay: Relay,
    reservations: Reservations,
    hearing: Option<Hearing>,
    /// The latest heads with the times that they were sent, to know their echoes by.
    sent: VecDeque<(Frame, f64)>,
    echo_s: Option<f64>,
    /// When the last frame on the wire ended, and whether it was this modem's.
    last_end: (f64, bool),
}

impl Node {
    pub(super) fn new(config: LinkConfig, profile: &Profile) -> Result<Self, ConfigError> {
        config.check()?;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(!config.seed);
        let mut node = Self {
            profile: profile.clone(),
            head_times: HeadTimes::new(profile, false),
            role: Role::End,
            address: match config.id {
                NO_ADDRESS => rng.random_range(FIRST_FREE_ADDRESS..=u8::MAX),
                id => id,
            },
            access: Access::new(&config, Frame::default().seconds(profile)),
            airtime: Airtime::new(config.airtime),
            slots: Vec::new(),
            links_made: 0,
            current: LinkId(0),
            turn: None,
            exchange: None,
            table: StationTable::default(),
            beacons: Beacons::new(rng.random()),
            searches: Searches::new(rng.random()),
            relay: Relay::default(),
            reservations: Reservations::default(),
            hearing: None,
            sent: VecDeque::new(),
            echo_s: None,
            last_end: (f64::NEG_INFINITY, false),
            rng,
            config,
        };
        node.add_link(node.config.clone());
        Ok(node)
    }

    /// What the modem does on the wire.
    pub fn role(&self) -> Role {
        self.role
    }

    /// Gives the modem its role, which ends any session. An application does so at its first poll.
    pub fn set_role(&mut self, role: Role) {
        if std::mem::replace(&mut self.role, role) == role {
            return;
        }
        self.slots.clear();
        let mut config = self.config.clone();
        config.calls &= matches!(role, Role::End | Role::Client);
        self.current = self.add_link(config).link.id();
    }

    /// Its address on routes and in beacons: the one that it was given, or else one that it picked.
    pub fn address(&self) -> u8 {
        self.address
    }

    /// Makes a modem that was given no address pick 100 + `number`, so that it has the same one
    /// after a restart. It picks another if that turns out to be taken.
    pub fn prefer_address(&mut self, number: u8) {
        if self.config.id == NO_ADDRESS {
            self.address = Self::preferred_address(number);
        }
    }

    /// The address that a modem picks if it prefers `number`.
    pub fn preferred_address(number: u8) -> u8 {
        FIRST_FREE_ADDRESS + number % (u8::MAX - FIRST_FREE_ADDRESS + 1)
    }

    /// The settings that its links are made from.
    pub fn config(&self) -> &LinkConfig {
        &self.config
    }

    /// Line time since the modem was made.
    pub fn seconds(&self) -> f64 {
        self.access.now_s()
    }

    /// The only link, or the one that was last in use.
    pub fn link(&self) -> &Link {
        &self.slots[self.index(self.current).unwrap_or(0)].link
    }

    /// The same, to read and write.
    pub fn link_mut(&mut self) -> &mut Link {
        let index = self.index(self.current).unwrap_or(0);
        &mut self.slots[index].link
    }

    /// Every link. One goes away some time after its session has ended and its events were taken.
    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.slots.iter().map(|slot| &slot.link)
    }

    /// The same, to read and write.
    pub fn links_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.slots.iter_mut().map(|slot| &mut slot.link)
    }

    /// Every other station that is known, by address.
    pub fn stations(&self) -> Vec<StationInfo> {
        self.table.describe()
    }

    /// The addresses of the other hosts of this modem's service, each with the time of its last
    /// beacon.
    pub fn hosts(&self) -> impl Iterator<Item = (u8, f64)> {
        let service = Some(self.config.service as u8);
        let hosts = self.table.hosts();
        hosts.filter_map(move |(address, duties, at_s)| {
            (duties.service == service).then_some((address, at_s))
        })
    }

    /// Moves line time on. `line_busy` is whether the receiver is within a frame.
    pub(super) fn advance(&mut self, now_s: f64, line_busy: bool) {
        let is_new_second = now_s.floor() > self.seconds().floor();
        self.airtime.advance(now_s - self.seconds());
        self.access.advance(now_s, line_busy);
        self.hearing
            .take_if(|frame| now_s > frame.head.end_s + OVERDUE_END_S);
        if is_new_second {
            self.tidy();
        }
        let affordable_s = self.airtime.max_burst_s();
        for slot in &mut self.slots {
            slot.link.advance(&self.access, affordable_s);
        }
    }

    /// Forgets what is out of date.
    fn tidy(&mut self) {
        let now_s = self.seconds();
        for (address, seconds) in self.table.expire(now_s, self.beacons.lifetime_s()) {
            let is_gone = |link: &&mut Link| link.peer() == address && link.is_resting();
            for link in self
                .links_mut()
                .filter(is_gone)
                .filter(|x| x.is_connected())
            {
                link.abandon(super::LinkError::Silent { seconds });
            }
        }
        let first = self.slots[0].link.id();
        self.slots.retain(|slot| {
            slot.link.id() == first || !slot.link.is_vacant() || now_s < slot.active_s + VACANT_S
        });
        self.searches.expire(now_s);
        self.relay.expire(now_s);
    }

    fn duties(&self) -> Duties {
        let takes_calls = !matches!(self.role, Role::Relay | Role::Observer);
        Duties {
            service: takes_calls.then_some(self.config.service as u8),
            relays: matches!(self.role, Role::Relay | Role::Host { relays: true }),
            is_host: matches!(self.role, Role::Host { .. }),
        }
    }

    /// The address that its sessions use.
    fn session_address(&self) -> u8 {
        match self.role {
            Role::End | Role::Client | Role::Server => self.config.id,
            _ => self.address,
        }
    }

    fn index(&self, id: LinkId) -> Option<usize> {
        self.slots.iter().position(|slot| slot.link.id() == id)
    }

    fn add_link(&mut self, config: LinkConfig) -> &mut Slot {
        let (id, now_s) = (LinkId(self.links_made), self.seconds());
        self.links_made += 1;
        let mut link = Link::new(id, config, &self.profile, now_s);
        self.echo_s.into_iter().for_each(|x| link.observe_echo(x));
        self.slots.push_mut(Slot {
            link,
            served_s: f64::NEG_INFINITY,
            active_s: now_s,
            reservations: rts_cts::Record::default(),
            routing: Routing::default(),
        })
    }

    /// Takes note of whose frame is on the wire. If that keeps changing, the wire is shared.
    fn note_exchange(&mut self, exchange: Exchange) {
        let now_s = self.seconds();
        if let Some((before, at_s)) = self.exchange.replace((exchange, now_s))
            && before != exchange
            && !matches!(before, Exchange::Link(id) if !self.links().any(|x| x.id() == id && x.is_connected()))
        {
            self.access.note_sharing(at_s);
        }
        let mut hops = 1;
        if let Exchange::Link(id) = exchange
            && let Some(index) = self.index(id)
        {
            (self.current, self.slots[index].active_s) = (id, now_s);
            hops = self.slots[index].link.route().map_or(1, Route::hops);
        }
        self.access.contention = match hops {
            _ if self.table.hosts().count() > 1 => Contention::Crowd,
            2.. => Contention::Relayed(hops),
            _ if self.config.expects_contention() => Contention::Expected,
            _ => Contention::Nobody,
        };
    }

    /// The time from the end of a frame to the start of what follows it, with some to spare.
    fn trip_s(&self) -> f64 {
        2.0 * self.access.slot_s()
    }

    /// The length of a beacon's or a search's head.
    fn signal_s(&self) -> f64 {
        self.head_times.seconds(super::pace::HELLO_ROBUSTNESS)
    }
}
