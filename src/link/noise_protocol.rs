//! What the handshakes with a shared key and between identities have in common. Both are patterns of
//! the Noise Protocol Framework, as the `snow` crate implements it.

use snow::Builder;

/// What sealing adds to a message.
pub(super) const TAG_BYTES: usize = 16;

/// An ephemeral public key and the tag of an empty payload.
pub(super) const HANDSHAKE_BYTES: usize = 32 + TAG_BYTES;

pub(super) type HandshakeMessage = [u8; HANDSHAKE_BYTES];

pub(super) fn builder<'a>(protocol: &str, prologue: &'a [u8]) -> Result<Builder<'a>, snow::Error> {
    let builder = Builder::new(protocol.parse()?);
    #[cfg(test)]
    let builder = builder.fixed_ephemeral_key_for_testing_only(counted_secret());
    builder.prologue(prologue)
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
