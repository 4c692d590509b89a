//! The link: a reliable two-way byte stream over a half-duplex wire that others may share.
//!
//! A [`Modem`] joins a [`Link`] to a transmitter and a receiver. Like them it does no I/O and reads
//! no clock: samples go in, samples come out, and an [`Application`] reads and writes in between.
//!
//! The two ends take turns. A frame that asks for an answer gets one at once, and the answer
//! carries the acknowledgement, advice on the mode, and data of its own.
//!
//! A modem's [`Node`] owns its links: one as a rule, or one for each peer in a network. It gives
//! them the wire in turn, finds routes for them, and forwards frames for other stations.

mod access;
mod airtime;
mod application;
mod call;
mod cipher;
mod config;
mod endpoint;
mod identity;
mod identity_handshake;
mod key;
mod modem;
mod node;
mod noise_protocol;
mod pace;
mod round_trip;
mod route;
mod session;
mod slowness;
mod status;
mod stream;
mod wire;

pub use application::{Application, ApplicationError, Flow, Progress};
pub use config::{ConfigError, LinkConfig, NO_ADDRESS, Service};
pub use endpoint::{Link, LinkId};
pub use identity::{Credentials, Factors, Identity, IdentityError, IdentityFile, Peers, PublicKey};
pub use key::{Key, KeyError};
pub use modem::{Modem, ModemConfig, ModemError, Snapshot};
pub use node::{MAX_LINKS, Node, Role, StationInfo};
pub use route::{MAX_HOPS, Route};
pub use status::{LinkError, LinkEvent, LinkStats};
pub(crate) use stream::LENGTH_BYTES;

#[cfg(test)]
pub(crate) mod bench;
#[cfg(any(test, fuzzing))]
pub(crate) mod testbed;
#[cfg(test)]
mod tests;
