//! The Noise `XX` handshake between two identities. All cryptography is `snow`'s.
//!
//! ```text
//! hello          -> e                 payload: a fixed mark
//! welcome        <- e, ee, s, es      payload: the welcome's header and body
//! first turns    -> s, se             followed by the turn's sealed body
//! ```
//!
//! Both static keys travel encrypted under fresh ephemeral ones, so a listener learns neither, now
//! or with keys stolen later. The caller names itself only to a device that it lists. Unlike `IK`
//! and `XK`, the pattern lets a caller reach any of its peers without knowing which will answer.

use std::collections::VecDeque;
use std::sync::Arc;

use snow::{Builder, HandshakeState, StatelessTransportState};

use super::noise_protocol::{self, HANDSHAKE_BYTES, HandshakeMessage, TAG_BYTES};
use super::{Credentials, LinkError, Peers, PublicKey};

const PROTOCOL: &str = "Noise_XX_25519_ChaChaPoly_BLAKE2s";
/// It tells this handshake from a shared key's, and makes the two hellos equally long.
const MARK: &[u8; TAG_BYTES] = b"polarline-ident1";
const KEY_BYTES: usize = 32;
/// What the second message adds to its payload, and the whole of the third.
pub(super) const SECOND_BYTES: usize = 2 * (KEY_BYTES + TAG_BYTES);
pub(super) const THIRD_BYTES: usize = KEY_BYTES + 2 * TAG_BYTES;
/// A slow caller may answer any of this many welcomes.
const MAX_WELCOMES: usize = 4;

pub(super) fn is_first_message(message: &HandshakeMessage) -> bool {
    message.ends_with(MARK)
}

/// A device that has proved to hold a listed key.
pub(super) struct Peer {
    key: PublicKey,
    pub name: Arc<str>,
    list: Peers,
}

impl Peer {
    pub fn is_listed(&self) -> bool {
        self.list.name_of(&self.key).is_some()
    }
}

/// A finished handshake.
pub(super) struct Agreement {
    pub keys: StatelessTransportState,
    pub peer: Peer,
    pub third: [u8; THIRD_BYTES],
}

impl Credentials {
    fn builder<'a>(&'a self, prologue: &'a [u8]) -> Result<Builder<'a>, snow::Error> {
        noise_protocol::builder(PROTOCOL, prologue)?.local_private_key(&*self.identity.secret)
    }

    fn admit(&self, state: &HandshakeState) -> Result<Peer, LinkError> {
        let key = state
            .get_remote_static()
            .and_then(|key| key.try_into().ok());
        let key = PublicKey(key.ok_or(LinkError::Forged)?);
        // One file may list every device, but our own frames played back must not pass for a peer.
        if key == self.identity.public {
            return Err(LinkError::SameIdentity);
        }
        let name = self
            .peers
            .name_of(&key)
            .ok_or(LinkError::NotListedHere(key))?;
        Ok(Peer {
            key,
            name,
            list: self.peers.clone(),
        })
    }
}

/// The caller's half.
pub(super) struct Initiator {
    state: HandshakeState,
    credentials: Credentials,
    pub message: HandshakeMessage,
}

impl Initiator {
    pub fn start(credentials: &Credentials, prologue: &[u8]) -> Self {
        // Snow wants room for a tag even where it writes none.
        let mut buffer = [0; HANDSHAKE_BYTES + TAG_BYTES];
        let state = credentials
            .builder(prologue)
            .and_then(Builder::build_initiator)
            .and_then(|mut state| state.write_message(MARK, &mut buffer).map(|_| state))
            .expect("the protocol is fixed and the system has random numbers");
        Self {
            state,
            credentials: credentials.clone(),
            message: std::array::from_fn(|index| buffer[index]),
        }
    }

    /// The payload of the second message. A false one leaves the handshake waiting for the true one.
    pub fn read(&mut self, second: &[u8]) -> Option<Vec<u8>> {
        let mut payload = vec![0; second.len().checked_sub(SECOND_BYTES)?];
        self.state.read_message(second, &mut payload).ok()?;
        Some(payload)
    }

    /// Once that was read: names this end, if the other is a peer.
    pub fn finish(mut self) -> Result<Agreement, LinkError> {
        let peer = self.credentials.admit(&self.state)?;
        let mut third = [0; THIRD_BYTES];
        let written = self.state.write_message(&[], &mut third);
        let keys = written.and_then(|_| self.state.into_stateless_transport_mode());
        Ok(Agreement {
            keys: keys.map_err(|_| LinkError::Forged)?,
            peer,
            third,
        })
    }
}

/// The called end's half. A Noise message is written only once, and each welcome has another body,
/// so each welcome is a handshake of its own.
pub(super) struct Responder {
    credentials: Credentials,
    prologue: Vec<u8>,
    first: HandshakeMessage,
    welcomes: VecDeque<HandshakeState>,
}

impl Responder {
    pub fn new(credentials: &Credentials, prologue: Vec<u8>, first: HandshakeMessage) -> Self {
        Self {
            credentials: credentials.clone(),
            prologue,
            first,
            welcomes: VecDeque::new(),
        }
    }

    /// A second message that carries `payload`; `None` if the caller's ephemeral key is no key.
    pub fn write(&mut self, payload: &[u8]) -> Option<Vec<u8>> {
        let mut state = self
            .credentials
            .builder(&self.prologue)
            .ok()?
            .build_responder()
            .ok()?;
        state.read_message(&self.first, &mut [0; MARK.len()]).ok()?;
        let mut second = vec![0; SECOND_BYTES + payload.len()];
        state.write_message(payload, &mut second).ok()?;
        self.welcomes.truncate(MAX_WELCOMES - 1);
        self.welcomes.push_front(state);
        Some(second)
    }

    /// Takes the third message from the start of `bytes`. `None` if it is not there.
    pub fn finish(&mut self, bytes: &[u8]) -> Option<Result<Agreement, LinkError>> {
        let third = *bytes.first_chunk()?;
        let answered = |state: &mut HandshakeState| state.read_message(&third, &mut []).is_ok();
        let index = self.welcomes.iter_mut().position(answered)?;
        let state = self.welcomes.remove(index)?;
        let peer = self.credentials.admit(&state);
        let keys = state.into_stateless_transport_mode().ok()?;
        Some(peer.map(|peer| Agreement { keys, peer, third }))
    }
}
