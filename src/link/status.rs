//! What a link tells its user: events, causes of failure and running counts.

use super::PublicKey;

/// A change in the link's state.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum LinkEvent {
    /// A session has begun. With a key, the peer has proved that it holds the same one.
    #[non_exhaustive]
    Connected {
        /// The peer's address.
        peer: u8,
    },
    /// A new session has taken the old one's place. Both streams begin afresh, and bytes that
    /// were not yet acknowledged may or may not have arrived.
    PeerRestarted,
    /// The session is over, or none could be had. The link goes on calling or listening.
    Failed(LinkError),
}

/// Why a link failed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum LinkError {
    /// Nobody answered the call.
    #[error(
        "no answer from the peer in {seconds:.0} s; check that it is running, on the same line, \
         with the same profile and matching addresses"
    )]
    NoAnswer {
        /// How long the link called.
        seconds: f64,
    },
    /// The peer stopped answering.
    #[error("the peer has been silent for {seconds:.0} s; it has stopped or the line is cut")]
    Silent {
        /// The time since it was last heard.
        seconds: f64,
    },
    /// The peer answers, but no payload gets through.
    #[error(
        "the peer answers, but {seconds:.0} s of data in a row was lost; find the fault with \
         `polarline calibrate`, and if either end fixes the mode, leave the mode to the modem"
    )]
    Stalled {
        /// The length of the payloads that were lost.
        seconds: f64,
    },
    /// The two ends hold different keys.
    #[error("wrong key: the two ends hold different keys; copy one key file to both")]
    WrongKey,
    /// The peer has a key and this end has none.
    #[error("missing key: the peer requires one; give this end the same key file with --key")]
    KeyMissingHere,
    /// This end has a key and the peer has none.
    #[error("missing key: the peer has none; give it the same key file with --key")]
    KeyMissingThere,
    /// The peer has an identity and this end has none.
    #[error(
        "missing identity: the peer requires one; give this end --identity and --peers, and no --key"
    )]
    IdentityMissingHere,
    /// This end has an identity and the peer has none.
    #[error("missing identity: the peer has none; give it --identity and --peers, and no --key")]
    IdentityMissingThere,
    /// The other end holds this key, which is not among this end's peers.
    #[error(
        "unknown device: {0} is not in this end's peers file; add it only if that key is one of yours"
    )]
    NotListedHere(PublicKey),
    /// This end's key is not among the other end's peers.
    #[error(
        "the peer does not list this device; add its public key (`polarline keygen --public FILE`) to the peers file there"
    )]
    NotListedThere,
    /// The other end holds this end's own identity.
    #[error(
        "both ends have the same identity; make one for each device with `polarline keygen --identity FILE`"
    )]
    SameIdentity,
    /// The peer of this name left the list during its session.
    #[error("{0} is no longer in the peers file, so its session has ended")]
    Removed(String),
    /// The peer has a live session with another modem.
    #[error("the peer is busy with another modem; try again when that is done")]
    Busy,
    /// The peer uses the link for something else.
    #[error(
        "the peer runs another command; send goes with receive, and pipe, tun and perf each with itself"
    )]
    OtherService,
    /// The peer refused the call, for a reason that only a later release knows.
    #[error(
        "the peer refused the call for a reason ({0}) that this release does not know; see its log"
    )]
    Refused(u8),
    /// The peer speaks another version of the link protocol or the waveform.
    #[error(
        "this release cannot read the peer's frames (version {0}); run the same release at both ends"
    )]
    Version(u8),
    /// Two hosts had picked the same address, and this one has picked another.
    #[error("another modem had this one's address, so it has taken a new one")]
    Readdressed,
    /// Data passed the line's checks but not the key's.
    #[error("data failed authentication; someone on the line is forging frames")]
    Forged,
}

/// Counts since the link was made, over all its sessions.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct LinkStats {
    /// Written bytes that the peer has acknowledged.
    pub bytes_delivered: u64,
    /// Bytes that the peer has reported as arrived, in any order. With a key it includes tags.
    pub bytes_confirmed: u64,
    /// Verified bytes that have arrived in order.
    pub bytes_received: u64,
    /// Bytes that have arrived in any order, so that one lost block does not hold the count up.
    /// With a key it includes the records' tags.
    pub bytes_verified: u64,
    /// Frames of every kind sent.
    pub frames_sent: u64,
    /// Frames heard from the peer.
    pub frames_heard: u64,
    /// Hellos and polls sent because an answer did not come.
    pub retries: u64,
    /// Blocks sent whose fate is known, resends included.
    pub blocks_sent: u64,
    /// Of those, the ones that did not arrive.
    pub blocks_lost: u64,
    /// Blocks that carried bytes sent before.
    pub blocks_resent: u64,
    /// Of those, the ones that did not arrive either.
    pub resent_blocks_lost: u64,
    /// Blocks in the peer's frames.
    pub blocks_heard: u64,
    /// Of those, the ones that could not be decoded.
    pub blocks_damaged: u64,
    /// Time spent sending.
    pub sending_s: f64,
    /// The smoothed time from the end of a frame to the start of its answer.
    pub round_trip_s: Option<f64>,
}
