//! The table of other stations: who is there, how well each is heard, and the way to it.
//!
//! It has at most one entry for each address, so no frame can make it grow past 255.

use std::collections::{BTreeMap, BTreeSet};

use super::StationInfo;
use crate::link::route::{MAX_HOPS, Route};
use crate::link::wire::{Duties, MAX_MEMBERS, Member, Metric};
use crate::link::{NO_ADDRESS, Service};
use crate::phy::{FrameReport, Profile};

/// How far our codes and constellations are from Shannon's limit, as a ratio: 2.6 dB.
const GAP: f64 = 1.8;
/// What the densest mode carries on a carrier, and what prefixes and pilots leave of it.
const MAX_BITS: f64 = 11.25;
const EFFICIENCY: f64 = 0.95;
/// A route that a search found is used for new links for this long.
const ROUTE_S: f64 = 120.0;
/// News of a distant station lasts this many times as long as a neighbour's, since it takes up to a
/// beacon's interval for each hop.
const HEARSAY_LIFETIMES: f64 = 1.5;

/// How well one frame was received.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::link) struct Quality {
    pub snr_db: f64,
    /// What a payload over the same hop would carry.
    pub rate_bps: f64,
}

impl Quality {
    /// By the gap approximation, carrier by carrier, with impulses counted as noise.
    pub fn of(report: &FrameReport, profile: &Profile) -> Self {
        let bits = |&snr_db: &f32| {
            let snr = 10_f64.powf(f64::from(report.disturbed_snr_db(snr_db)) / 10.0);
            (1.0 + snr / GAP).log2().min(MAX_BITS)
        };
        let bits: f64 = report
            .snr_db
            .iter()
            .filter(|x| x.is_finite())
            .map(bits)
            .sum();
        Self {
            snr_db: report.band_snr_db().into(),
            rate_bps: (bits * EFFICIENCY * profile.spacing_hz()).max(1.0),
        }
    }

    /// A route's worth with this hop added.
    pub(super) fn extend(self, metric: Metric) -> Metric {
        Metric {
            cost: metric.cost.and_hop(self.rate_bps),
            snr_db: metric.snr_db.min(self.snr_db.round() as i8),
        }
    }
}

/// What beacons say of a station.
#[derive(Clone, Copy)]
struct Listing {
    token: u16,
    hops: u8,
    /// When it sent its last beacon that is known of.
    at_s: f64,
}

#[derive(Default)]
struct Entry {
    duties: Duties,
    listing: Option<Listing>,
    /// How and when it was last heard here.
    heard: Option<(Quality, f64)>,
    /// The last frame alone.
    latest: Option<Quality>,
    route: Option<(Route, Metric, f64)>,
    /// The stations that it is thought to know of.
    knows: BTreeSet<u8>,
    /// Its token has changed, and no beacon has said so yet.
    is_in_doubt: bool,
}

#[derive(Default)]
pub(super) struct StationTable(BTreeMap<u8, Entry>);

impl StationTable {
    pub fn contains(&self, address: u8) -> bool {
        self.0.contains_key(&address)
    }

    /// Whether the station at `address` sends beacons.
    pub fn is_listed(&self, address: u8) -> bool {
        self.0.get(&address).is_some_and(|x| x.listing.is_some())
    }

    /// Whether `sender` is known under another token: it has restarted, or has a double.
    pub fn has_changed(&self, sender: Member) -> bool {
        let listing = self.0.get(&sender.address).and_then(|x| x.listing);
        listing.is_some_and(|x| x.token != sender.token)
    }

    /// How many others send beacons.
    pub fn count_listed(&self) -> usize {
        self.0.values().filter(|x| x.listing.is_some()).count()
    }

    /// Each host with the time of its last beacon.
    pub fn hosts(&self) -> impl Iterator<Item = (u8, Duties, f64)> {
        let hosts = self.0.iter().filter(|(_, entry)| entry.duties.is_host);
        hosts.filter_map(|(&address, x)| Some((address, x.duties, x.listing?.at_s)))
    }

    /// Whether there is a host that is not heard here.
    pub fn has_distant_host(&self) -> bool {
        self.hosts()
            .any(|(address, ..)| self.quality(address).is_none())
    }

    pub fn quality(&self, address: u8) -> Option<Quality> {
        Some(self.0.get(&address)?.heard?.0)
    }

    /// The stations that are heard here.
    pub fn neighbours(&self) -> impl Iterator<Item = (u8, Duties, Quality)> {
        (self.0.iter()).filter_map(|(&address, x)| Some((address, x.duties, x.heard?.0)))
    }

    /// The rate from the best relay in earshot, `except` that one.
    pub fn best_relay_bps(&self, except: u8) -> Option<f64> {
        let relays = self.neighbours().filter(|x| x.1.relays && x.0 != except);
        relays.map(|x| x.2.rate_bps).reduce(f64::max)
    }

    pub fn route(&self, address: u8, now_s: f64) -> Option<&Route> {
        let (route, _, at_s) = self.0.get(&address)?.route.as_ref()?;
        (now_s < at_s + ROUTE_S).then_some(route)
    }

    /// Takes a frame's quality, and gives the station's. One poor frame may only have collided, so
    /// a fall counts from the second.
    pub fn hear(&mut self, address: u8, quality: Quality, now_s: f64) -> Quality {
        if address == NO_ADDRESS {
            return quality;
        }
        let entry = self.0.entry(address).or_default();
        let before = entry
            .latest
            .replace(quality)
            .filter(|_| entry.heard.is_some());
        let better = before
            .filter(|x| x.rate_bps > quality.rate_bps)
            .unwrap_or(quality);
        entry.heard = Some((better, now_s));
        better
    }

    /// The station at `address` was heard to pass a frame on.
    pub fn note_relay(&mut self, address: u8) {
        self.0.entry(address).and_modify(|x| x.duties.relays = true);
    }

    /// Keeps `route`, unless a better one has been found since `since_s`.
    pub fn note_route(
        &mut self,
        route: Route,
        duties: Duties,
        metric: Metric,
        [since_s, now_s]: [f64; 2],
    ) {
        let entry = self.0.entry(route.target()).or_default();
        entry.duties = duties;
        if (entry.route.as_ref()).is_none_or(|x| x.2 < since_s || metric.cost.beats(x.1.cost)) {
            entry.route = Some((route, metric, now_s));
        }
    }

    /// Takes in a beacon from `sender`, whose own entry has no hops, to the station at `own`.
    pub fn hear_beacon(&mut self, sender: Member, members: Option<&[Member]>, own: u8, now_s: f64) {
        self.list(sender, now_s);
        let Some(members) = members else {
            return;
        };
        let is_passed_on = |x: &&Member| sender.duties.relays && usize::from(x.hops) < MAX_HOPS;
        for member in members.iter().filter(is_passed_on) {
            if ![own, NO_ADDRESS, sender.address].contains(&member.address) {
                self.list(*member, now_s);
            }
        }
        // Its neighbours have heard this beacon too, so nobody need repeat it to them.
        let passed_on = members.iter().filter(is_passed_on).map(|x| x.address);
        let news: Vec<u8> = passed_on.chain([sender.address]).collect();
        for neighbour in members.iter().filter(|x| x.hops == 1) {
            (self.0.entry(neighbour.address)).and_modify(|x| x.knows.extend(&news));
        }
        let known = members.iter().map(|x| x.address).collect();
        self.0.entry(sender.address).or_default().knows = known;
    }

    /// What a beacon of this station's lists: the nearest first, if there are too many.
    pub fn members(&self, now_s: f64) -> Vec<Member> {
        let member = |(&address, entry): (&u8, &Entry)| {
            let listing = entry.listing?;
            Some(Member {
                address,
                token: listing.token,
                duties: entry.duties,
                hops: if entry.heard.is_some() {
                    1
                } else {
                    listing.hops
                },
                age_s: now_s - listing.at_s,
            })
        };
        let mut members: Vec<Member> = self.0.iter().filter_map(member).collect();
        members.sort_by_key(|member| member.hops);
        members.truncate(MAX_MEMBERS);
        members
    }

    /// Whether a beacon from the station at `own` would tell any neighbour something new.
    pub fn has_news(&self, own: u8, relays: bool, now_s: f64) -> bool {
        let news = self.news(own, relays, now_s);
        let mut neighbours = self
            .0
            .iter()
            .filter(|x| x.1.heard.is_some() && x.1.listing.is_some());
        neighbours.any(|(address, x)| {
            x.is_in_doubt || news.iter().any(|n| n != address && !x.knows.contains(n))
        })
    }

    /// That beacon has been sent.
    pub fn note_told(&mut self, own: u8, relays: bool, now_s: f64) {
        let news = self.news(own, relays, now_s);
        for entry in self.0.values_mut().filter(|x| x.heard.is_some()) {
            entry.knows.extend(&news);
            entry.is_in_doubt = false;
        }
    }

    /// Drops what is older than `lifetime_s`, and gives the hosts that have gone with the time
    /// since each was known to be there.
    pub fn expire(&mut self, now_s: f64, lifetime_s: f64) -> Vec<(u8, f64)> {
        let mut gone = Vec::new();
        self.0.retain(|&address, entry| {
            entry.heard.take_if(|x| now_s > x.1 + lifetime_s);
            entry.route.take_if(|x| now_s > x.2 + lifetime_s);
            let is_old = |x: &mut Listing| now_s > x.at_s + HEARSAY_LIFETIMES * lifetime_s;
            if entry.heard.is_none()
                && let Some(listing) = entry.listing.take_if(is_old)
            {
                gone.push((address, now_s - listing.at_s));
            }
            entry.heard.is_some() || entry.route.is_some() || entry.listing.is_some()
        });
        gone
    }

    pub fn describe(&self) -> Vec<StationInfo> {
        let info = |(&address, entry): (&u8, &Entry)| StationInfo {
            address,
            service: entry.duties.service.and_then(Service::from_number),
            relays: entry.duties.relays,
            snr_db: entry.heard.map(|heard| heard.0.snr_db),
            route: entry.route.as_ref().map(|x| x.0.clone()),
            route_snr_db: entry.route.as_ref().map(|x| x.1.snr_db.into()),
            rate_bps: entry.route.as_ref().map(|x| x.1.cost.rate_bps()),
        };
        self.0.iter().map(info).collect()
    }

    fn news(&self, own: u8, relays: bool, now_s: f64) -> Vec<u8> {
        let members = self.members(now_s).into_iter();
        let passed_on = members.filter(|x| relays && usize::from(x.hops) < MAX_HOPS);
        passed_on.map(|x| x.address).chain([own]).collect()
    }

    /// Takes `member` as one hop further off than its beacon says, if that is the latest news of it.
    fn list(&mut self, member: Member, now_s: f64) {
        let new = Listing {
            token: member.token,
            hops: member.hops + 1,
            at_s: now_s - member.age_s,
        };
        let entry = self.0.entry(member.address).or_default();
        if let Some(old) = entry.listing.filter(|old| old.at_s > new.at_s) {
            entry.is_in_doubt &= old.token != new.token;
            return;
        }
        entry.duties = member.duties;
        if (entry.listing.replace(new)).is_some_and(|old| old.token != new.token) {
            // It has restarted, or two stations have its address and should hear of each other.
            entry.knows.clear();
            entry.is_in_doubt = member.hops == 0;
        } else if member.hops > 0 {
            entry.is_in_doubt = false;
        }
    }
}
