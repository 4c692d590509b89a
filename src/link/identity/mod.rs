//! A device's own key, and the list of the devices that may talk to it.

mod file;
mod peers;

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use curve25519_dalek::MontgomeryPoint;
use zeroize::Zeroizing;

pub use file::{Factors, IdentityFile};
pub use peers::Peers;

use super::KeyError;
use crate::settings::SettingsError;

/// What the text of a public key starts with. The number is the format's version.
const PUBLIC_LABEL: &str = "polarline-id1-";

/// The public half of an [`Identity`]. It is written as one word.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PublicKey(pub(super) [u8; 32]);

/// A device's own X25519 key.
#[derive(Clone)]
pub struct Identity {
    pub(super) secret: Zeroizing<[u8; 32]>,
    pub(super) public: PublicKey,
}

/// Who this device is, and whom it talks to.
#[derive(Debug, Clone)]
pub struct Credentials {
    pub(super) identity: Identity,
    pub(super) peers: Peers,
}

/// Why an identity or a list of peers cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum IdentityError {
    /// A file could not be read, or a line of a peers file is wrong.
    #[error(transparent)]
    Read(#[from] SettingsError),
    /// The file could not be written, or is of a later version.
    #[error(transparent)]
    File(#[from] KeyError),
    /// The file holds something else.
    #[error("{} is not an identity file, or is damaged; make one with `polarline keygen --identity FILE`", .0.display())]
    Malformed(PathBuf),
    /// The factors do not open the file.
    #[error("cannot unlock {}: wrong {factors}, or the file was changed", path.display())]
    Locked {
        /// The file.
        path: PathBuf,
        /// What it is sealed under, in words.
        factors: &'static str,
    },
    /// Argon2id could not run.
    #[error("cannot derive the file's key ({0}); it takes 64 MiB of free memory")]
    Derivation(String),
    /// A word is no public key.
    #[error(
        "a public key is `{PUBLIC_LABEL}` and 64 hexadecimal digits, as `polarline keygen --identity FILE` prints it"
    )]
    NotPublicKey,
}

impl Identity {
    /// A new identity from a generator that the operating system seeds.
    pub fn generate() -> Self {
        Self::from_bytes(rand::random())
    }

    /// An identity from 32 secret, uniformly random bytes.
    pub fn from_bytes(secret: [u8; 32]) -> Self {
        Self {
            public: PublicKey(MontgomeryPoint::mul_base_clamped(secret).to_bytes()),
            secret: secret.into(),
        }
    }

    /// What other devices list in their peers files.
    pub fn public(&self) -> PublicKey {
        self.public
    }
}

impl Credentials {
    /// `peers` may be changed later through any of its clones, and links follow at once.
    pub fn new(identity: Identity, peers: Peers) -> Self {
        Self { identity, peers }
    }
}

fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn from_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    (text.len() == 2 * N).then_some(())?;
    let digit = |digit: u8| char::from(digit).to_digit(16);
    let mut bytes = [0; N];
    for (byte, &[high, low]) in bytes.iter_mut().zip(text.as_bytes().as_chunks().0) {
        *byte = (digit(high)? << 4 | digit(low)?) as u8;
    }
    Some(bytes)
}

impl FromStr for PublicKey {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, IdentityError> {
        let text = text.to_ascii_lowercase();
        let bytes = text.strip_prefix(PUBLIC_LABEL).and_then(from_hex);
        bytes.map(Self).ok_or(IdentityError::NotPublicKey)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{PUBLIC_LABEL}{}", to_hex(&self.0))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Identity({})", self.public)
    }
}
