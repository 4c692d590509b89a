//! The settings of one end of a link.

use std::ops::RangeInclusive;

use super::{Credentials, Key};

/// The address of a modem that has none. Two modems alone on a wire need no other.
pub const NO_ADDRESS: u8 = 0;

/// Below 1% the acknowledgements alone can use up the share.
const AIRTIME: RangeInclusive<f64> = 0.01..=1.0;
/// Half an hour of retries, at about one a second, stays within the range of a frame number.
const TIMEOUT_S: RangeInclusive<f64> = 1.0..=1800.0;
const MAX_BURST_S: RangeInclusive<f64> = 0.05..=10.0;

/// What a link is used for. A call is refused unless both ends agree, so that one command never
/// takes another's bytes for its own. The numbers are part of the protocol.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Service {
    /// Plain bytes.
    #[default]
    Stream = 0,
    /// File transfer.
    Files = 1,
    /// IP packets.
    Packets = 2,
    /// A throughput test.
    Perf = 3,
    /// The frames of a KISS terminal node controller.
    Kiss = 4,
}

impl Service {
    /// The service that has this number on the line.
    pub fn from_number(number: u8) -> Option<Self> {
        let all = [
            Self::Stream,
            Self::Files,
            Self::Packets,
            Self::Perf,
            Self::Kiss,
        ];
        all.into_iter().find(|&service| service as u8 == number)
    }
}

/// The settings of one end of a link.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LinkConfig {
    /// Whether this end calls the other. At least one must; both may.
    pub calls: bool,
    /// What the link is used for.
    pub service: Service,
    /// This modem's address.
    pub id: u8,
    /// The only peer to talk to. A listener with [`NO_ADDRESS`] here answers any caller.
    pub to: u8,
    /// The shared key. Without one the link is open to anyone on the wire.
    pub key: Option<Key>,
    /// This device's own key and its peers. If given, it takes the place of the shared key.
    pub identity: Option<Credentials>,
    /// The largest share of the time that this modem may spend sending.
    pub airtime: f64,
    /// Whether to listen for other systems' frames, and leave the line to them while they last.
    pub yields: bool,
    /// How long the peer may stay silent before the link fails.
    pub timeout_s: f64,
    /// The longest that a frame's payload may last. Only slow lines and devices come near it.
    pub max_burst_s: f64,
    /// Seeds session numbers and back-off, never keys. Modems on one wire need different seeds.
    pub seed: u64,
}

/// A setting outside its range.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{name} must be between {} and {}, not {value}", range.start(), range.end())]
pub struct ConfigError {
    name: &'static str,
    range: RangeInclusive<f64>,
    value: f64,
}

impl LinkConfig {
    /// The default of [`timeout_s`](Self::timeout_s): it rides out a fuse being reset.
    pub const DEFAULT_TIMEOUT_S: f64 = 30.0;
    /// The default of [`max_burst_s`](Self::max_burst_s).
    pub const DEFAULT_MAX_BURST_S: f64 = 8.0;

    /// An end that calls its peer, and answers if the peer calls first.
    pub fn caller() -> Self {
        Self {
            calls: true,
            ..Self::listener()
        }
    }

    /// An end that stays silent until it is called.
    pub fn listener() -> Self {
        Self {
            calls: false,
            service: Service::Stream,
            id: NO_ADDRESS,
            to: NO_ADDRESS,
            key: None,
            identity: None,
            airtime: 1.0,
            yields: false,
            timeout_s: Self::DEFAULT_TIMEOUT_S,
            max_burst_s: Self::DEFAULT_MAX_BURST_S,
            seed: rand::random(),
        }
    }

    /// The same settings with a fixed seed, for runs that can be replayed.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Names the first setting that is out of range.
    pub fn check(&self) -> Result<(), ConfigError> {
        let settings = [
            ("the airtime share", AIRTIME, self.airtime),
            ("the timeout in seconds", TIMEOUT_S, self.timeout_s),
            (
                "the longest burst in seconds",
                MAX_BURST_S,
                self.max_burst_s,
            ),
        ];
        for (name, range, value) in settings {
            if !range.contains(&value) {
                return Err(ConfigError { name, range, value });
            }
        }
        Ok(())
    }

    /// Whether sessions are authenticated and encrypted.
    pub fn is_keyed(&self) -> bool {
        self.key.is_some() || self.identity.is_some()
    }

    /// Whether a call from `source` to `destination` is meant for this modem.
    pub(super) fn takes_call(&self, source: u8, destination: u8) -> bool {
        if self.to == NO_ADDRESS {
            destination == self.id
        } else {
            source == self.to && [self.id, NO_ADDRESS].contains(&destination)
        }
    }

    /// The peer cannot speak during a burst, so one must end well within the timeout.
    pub(super) fn longest_burst_s(&self) -> f64 {
        self.max_burst_s.min(self.timeout_s / 2.0)
    }

    /// Addresses are given where others are expected on the wire.
    pub(super) fn expects_contention(&self) -> bool {
        self.id != NO_ADDRESS || self.to != NO_ADDRESS
    }
}
