//! The way from one station to another, and what it costs in airtime.

use std::fmt;

use super::NO_ADDRESS;

/// The most hops in a route, which makes three relays.
pub const MAX_HOPS: usize = 4;
/// Two measurements of one route differ by less than this factor.
const CLEARLY_LOWER: f64 = 0.93;

/// The stations that a frame passes, both ends included. Every frame carries its whole route and
/// no station is named twice, so a frame cannot go round in a loop.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Route(Vec<u8>);

impl Route {
    /// `None` unless these are two to five different addresses.
    pub(super) fn new(stations: Vec<u8>) -> Option<Self> {
        let is_new = |(i, x): (usize, &u8)| *x != NO_ADDRESS && !stations[..i].contains(x);
        let is_valid =
            (2..=MAX_HOPS + 1).contains(&stations.len()) && stations.iter().enumerate().all(is_new);
        is_valid.then_some(Self(stations))
    }

    /// The addresses, from the origin to the target.
    pub fn stations(&self) -> &[u8] {
        &self.0
    }

    /// The addresses between the two ends.
    pub fn relays(&self) -> &[u8] {
        &self.0[1..self.hops()]
    }

    /// How many frames it takes to get to the target.
    pub fn hops(&self) -> usize {
        self.0.len() - 1
    }

    pub(super) fn origin(&self) -> u8 {
        self.0[0]
    }

    pub(super) fn target(&self) -> u8 {
        self.0[self.hops()]
    }

    pub(super) fn reversed(&self) -> Self {
        Self(self.0.iter().rev().copied().collect())
    }

    /// `None` if it needs no relay.
    pub(super) fn if_relayed(self) -> Option<Self> {
        (self.hops() > 1).then_some(self)
    }
}

impl fmt::Display for Route {
    /// "direct", or for example "via 2, 3".
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let relays: Vec<String> = self.relays().iter().map(u8::to_string).collect();
        match relays.is_empty() {
            true => f.write_str("direct"),
            false => write!(f, "via {}", relays.join(", ")),
        }
    }
}

/// The routing metric: the airtime for a byte, summed over the hops, in quarters of a microsecond.
/// That resolves 7% at 2 Mbit/s, and reaches down to 500 bit/s.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cost(pub u16);

/// The unit of cost on the line, in seconds of airtime.
const COST_UNIT_S: f64 = 0.25e-6;
/// What each further hop adds for its heads and repeats, so that a tie goes to the shorter route.
const RELAY_OVERHEAD: f64 = 1.15;

impl Cost {
    pub const MAX: Self = Self(u16::MAX);

    /// Of one hop at `rate_bps`.
    pub fn of_rate(rate_bps: f64) -> Self {
        Self(((8.0 / rate_bps / COST_UNIT_S).round() as u16).max(1))
    }

    /// With one more hop, at `rate_bps`.
    pub fn and_hop(self, rate_bps: f64) -> Self {
        let overhead = if self.0 == 0 { 1.0 } else { RELAY_OVERHEAD };
        Self(self.0.saturating_add(Self::of_rate(rate_bps / overhead).0))
    }

    pub fn rate_bps(self) -> f64 {
        8.0 / (f64::from(self.0.max(1)) * COST_UNIT_S)
    }

    /// Whether it is lower by more than two measurements of one route differ.
    pub fn beats(self, other: Self) -> bool {
        f64::from(self.0) < CLEARLY_LOWER * f64::from(other.0)
            || (other == Self::MAX && self < other)
    }
}
