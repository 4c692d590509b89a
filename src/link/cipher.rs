//! The Noise handshake and the keys that come out of it. All cryptography is `snow`'s.
//!
//! `NNpsk0` takes one message each way: the shared key authenticates both ends, and the ephemeral
//! exchange gives forward secrecy. Its first message can be replayed, so it carries no data and
//! changes nothing until the caller has also sealed a frame with the new keys.
//! Between identities the handshake is longer, and ends within the session's first bodies.

use snow::{Builder, HandshakeState, StatelessTransportState};

use super::identity_handshake::{Agreement, Peer, Responder, SECOND_BYTES, THIRD_BYTES};
use super::noise_protocol::{HANDSHAKE_BYTES, HandshakeMessage, TAG_BYTES, builder};
use super::{Key, LinkError};

const PROTOCOL: &str = "Noise_NNpsk0_25519_ChaChaPoly_BLAKE2s";

/// What a turn has ahead of its body.
const HEADER_BYTES: usize = 4;

/// The two counters that share a direction's key. Each has its own half of the nonces.
#[derive(Clone, Copy)]
pub(super) enum Nonce {
    Frame(u64),
    Record(u64),
}

impl Nonce {
    fn value(self) -> u64 {
        match self {
            Self::Frame(number) => 2 * number,
            Self::Record(number) => 2 * number + 1,
        }
    }
}

/// A caller's handshake, waiting for its answer.
pub(super) struct Handshake {
    state: HandshakeState,
    pub(super) message: HandshakeMessage,
}

fn keyed_builder<'a>(key: &'a Key, prologue: &'a [u8]) -> Result<Builder<'a>, snow::Error> {
    builder(PROTOCOL, prologue)?.psk(0, key.bytes())
}

impl Handshake {
    /// `prologue` is whatever else both ends must agree on.
    pub(super) fn start(key: &Key, prologue: &[u8]) -> Self {
        let mut message = [0; HANDSHAKE_BYTES];
        let state = keyed_builder(key, prologue)
            .and_then(Builder::build_initiator)
            .and_then(|mut state| state.write_message(&[], &mut message).map(|_| state))
            .expect("the protocol is fixed and the system has random numbers");
        Self { state, message }
    }

    /// Takes the answer. A false one leaves the handshake waiting for the true one.
    pub(super) fn accepts(&mut self, answer: &HandshakeMessage) -> bool {
        self.state.read_message(answer, &mut []).is_ok()
    }

    /// The session's keys, once an answer was accepted.
    pub(super) fn into_cipher(self) -> Option<Cipher> {
        self.state
            .into_stateless_transport_mode()
            .ok()
            .map(Cipher::new)
    }
}

/// How much of the handshake between identities is still to be done.
enum Stage {
    Done,
    /// The called end has no keys until the third message comes.
    Welcoming(Box<Responder>),
    /// That message named a device that is not a peer.
    Refusing(LinkError),
    /// The caller puts the third message ahead of each body until it hears a turn. It also holds
    /// the payload of the second message, until the session has taken that as the welcome's body.
    Naming([u8; THIRD_BYTES], Option<Vec<u8>>),
    /// The called end has had the third message, which may come again.
    Named([u8; THIRD_BYTES]),
}

/// A session's keys, one for each direction.
pub(super) struct Cipher {
    keys: Option<StatelessTransportState>,
    peer: Option<Peer>,
    stage: Stage,
}

impl Cipher {
    fn new(keys: StatelessTransportState) -> Self {
        Self {
            keys: Some(keys),
            peer: None,
            stage: Stage::Done,
        }
    }

    /// The called end's whole handshake with a shared key. `None` if the caller's key is another.
    pub(super) fn respond(
        key: &Key,
        prologue: &[u8],
        hello: &HandshakeMessage,
    ) -> Option<(Self, HandshakeMessage)> {
        let mut state = keyed_builder(key, prologue).ok()?.build_responder().ok()?;
        state.read_message(hello, &mut []).ok()?;
        let mut answer = [0; HANDSHAKE_BYTES];
        state.write_message(&[], &mut answer).ok()?;
        Some((
            Self::new(state.into_stateless_transport_mode().ok()?),
            answer,
        ))
    }

    /// The called end's, between identities.
    pub(super) fn welcoming(responder: Responder) -> Self {
        Self {
            keys: None,
            peer: None,
            stage: Stage::Welcoming(Box::new(responder)),
        }
    }

    /// The caller's, between identities. `welcome` is the second message's payload.
    pub(super) fn naming(agreement: Agreement, welcome: Vec<u8>) -> Self {
        Self::agreed(agreement, |third| Stage::Naming(third, Some(welcome)))
    }

    fn agreed(agreement: Agreement, stage: impl FnOnce([u8; THIRD_BYTES]) -> Stage) -> Self {
        Self {
            keys: Some(agreement.keys),
            peer: Some(agreement.peer),
            stage: stage(agreement.third),
        }
    }

    pub(super) fn peer_name(&self) -> Option<&str> {
        Some(&self.peer.as_ref()?.name)
    }

    /// Why the device at the other end may not use this session, if it may not.
    pub(super) fn objection(&self) -> Option<LinkError> {
        match (&self.stage, &self.peer) {
            (Stage::Refusing(cause), _) => Some(cause.clone()),
            (_, Some(peer)) if !peer.is_listed() => Some(LinkError::Removed(peer.name.to_string())),
            _ => None,
        }
    }

    /// Whether this is a caller that the other end has yet to accept.
    pub(super) fn awaits_acceptance(&self) -> bool {
        matches!(self.stage, Stage::Naming(..))
    }

    /// What the handshake adds to the next body, beyond a tag.
    pub(super) fn handshake_bytes(&self) -> usize {
        match self.stage {
            Stage::Welcoming(_) => SECOND_BYTES + HEADER_BYTES - TAG_BYTES,
            Stage::Naming(..) => THIRD_BYTES,
            _ => 0,
        }
    }

    /// Encrypts the body of frame `number`, and authenticates it together with its `header`.
    pub(super) fn seal_body(&mut self, number: u64, header: &[u8], body: &[u8]) -> Vec<u8> {
        let ahead = match &mut self.stage {
            Stage::Welcoming(responder) => {
                return responder
                    .write(&[header, body].concat())
                    .unwrap_or_default();
            }
            Stage::Naming(third, _) => third.to_vec(),
            _ => Vec::new(),
        };
        [ahead, self.seal(Nonce::Frame(number), header, body)].concat()
    }

    pub(super) fn open_body(
        &mut self,
        number: u64,
        header: &[u8],
        mut sealed: &[u8],
    ) -> Option<Vec<u8>> {
        if let Stage::Welcoming(responder) = &mut self.stage {
            match responder.finish(sealed)? {
                Ok(agreement) => *self = Self::agreed(agreement, Stage::Named),
                Err(cause) => self.stage = Stage::Refusing(cause),
            }
        }
        match &mut self.stage {
            Stage::Naming(_, welcome @ Some(_)) => {
                return Some(welcome.take()?.strip_prefix(header)?.to_vec());
            }
            Stage::Named(third) => sealed = sealed.strip_prefix(third).unwrap_or(sealed),
            _ => {}
        }
        let body = self.open(Nonce::Frame(number), header, sealed)?;
        if self.awaits_acceptance() {
            self.stage = Stage::Done;
        }
        self.objection().is_none().then_some(body)
    }

    /// Encrypts `secret`, and authenticates it together with `clear`. Without keys it gives nothing.
    pub(super) fn seal(&self, nonce: Nonce, clear: &[u8], secret: &[u8]) -> Vec<u8> {
        let Some(keys) = &self.keys else {
            return Vec::new();
        };
        let mut sealed = vec![0; secret.len() + TAG_BYTES];
        keys.write_message_with_additional_data(nonce.value(), clear, secret, &mut sealed)
            .expect("control sections and records are far below Noise's 64 KiB");
        sealed
    }

    pub(super) fn open(&self, nonce: Nonce, clear: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let mut secret = vec![0; sealed.len().checked_sub(TAG_BYTES)?];
        self.keys
            .as_ref()?
            .read_message_with_additional_data(nonce.value(), clear, sealed, &mut secret)
            .ok()?;
        Some(secret)
    }
}
