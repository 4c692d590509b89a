//! The Noise handshake and the keys that come out of it. All cryptography is `snow`'s.
//!
//! `NNpsk0` takes one message each way: the shared key authenticates both ends, and the ephemeral
//! exchange gives forward secrecy. Its first message can be replayed, so it carries no data and
//! changes nothing until the caller has also sealed a frame with the new keys.

use snow::{Builder, HandshakeState, StatelessTransportState};

use super::Key;

const PROTOCOL: &str = "Noise_NNpsk0_25519_ChaChaPoly_BLAKE2s";
/// What sealing adds to a message.
pub(super) const TAG_BYTES: usize = 16;
/// An ephemeral public key and the tag of an empty payload.
pub(super) const HANDSHAKE_BYTES: usize = 32 + TAG_BYTES;

pub(super) type HandshakeMessage = [u8; HANDSHAKE_BYTES];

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

fn builder<'a>(key: &'a Key, prologue: &'a [u8]) -> Result<Builder<'a>, snow::Error> {
    let builder = Builder::new(PROTOCOL.parse()?);
    #[cfg(test)]
    let builder = builder.fixed_ephemeral_key_for_testing_only(counted_secret());
    builder.psk(0, key.bytes())?.prologue(prologue)
}

/// In unit tests only: a new ephemeral key for each handshake, but the same ones on every run.
#[cfg(test)]
fn counted_secret() -> &'static [u8] {
    thread_local!(static COUNT: std::cell::Cell<u64> = const { std::cell::Cell::new(0) });
    let count = COUNT.replace(COUNT.get() + 1);
    blake3::hash(&count.to_le_bytes())
        .as_bytes()
        .to_vec()
        .leak()
}

impl Handshake {
    /// `prologue` is whatever else both ends must agree on.
    pub(super) fn start(key: &Key, prologue: &[u8]) -> Self {
        let mut message = [0; HANDSHAKE_BYTES];
        let state = builder(key, prologue)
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
        self.state.into_stateless_transport_mode().ok().map(Cipher)
    }
}

/// A session's keys, one for each direction.
pub(super) struct Cipher(StatelessTransportState);

impl Cipher {
    /// The called end's whole handshake. `None` if the caller's key is another.
    pub(super) fn respond(
        key: &Key,
        prologue: &[u8],
        hello: &HandshakeMessage,
    ) -> Option<(Self, HandshakeMessage)> {
        let mut state = builder(key, prologue).ok()?.build_responder().ok()?;
        state.read_message(hello, &mut []).ok()?;
        let mut answer = [0; HANDSHAKE_BYTES];
        state.write_message(&[], &mut answer).ok()?;
        Some((Self(state.into_stateless_transport_mode().ok()?), answer))
    }

    /// Encrypts `secret`, and authenticates it together with `clear`.
    pub(super) fn seal(&self, nonce: Nonce, clear: &[u8], secret: &[u8]) -> Vec<u8> {
        let mut sealed = vec![0; secret.len() + TAG_BYTES];
        self.0
            .write_message_with_additional_data(nonce.value(), clear, secret, &mut sealed)
            .expect("control sections and records are far below Noise's 64 KiB");
        sealed
    }

    pub(super) fn open(&self, nonce: Nonce, clear: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let mut secret = vec![0; sealed.len().checked_sub(TAG_BYTES)?];
        self.0
            .read_message_with_additional_data(nonce.value(), clear, sealed, &mut secret)
            .ok()?;
        Some(secret)
    }
}
