//! The shared key and its file: one line of text, so that it survives any way of copying it.

use std::fmt;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::settings::{self, SettingsError};

/// What a key file starts with. The number is the format's version.
const LABEL: &str = "polarline-key-";
const VERSION: &str = "1";
const MAX_FILE_BYTES: u64 = 4096;

/// A 256-bit secret that both ends of a link hold.
#[derive(Clone)]
pub struct Key([u8; 32]);

/// Why a key could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The file could not be read as text.
    #[error(transparent)]
    Read(#[from] SettingsError),
    /// The file holds something else.
    #[error("{} is not a key file; make one with `polarline keygen FILE`", .0.display())]
    Malformed(PathBuf),
    /// The file comes from a later release.
    #[error("{} is a key of version {version}; this release reads version {VERSION}", path.display())]
    Version {
        /// The file.
        path: PathBuf,
        /// The version that it names.
        version: u32,
    },
    /// Writing would have replaced a file.
    #[error("{} already exists; remove it first, or choose another name", .0.display())]
    Exists(PathBuf),
    /// The file could not be written.
    #[error("cannot write {}: {source}", path.display())]
    Write {
        /// The file.
        path: PathBuf,
        /// The system's error.
        source: io::Error,
    },
}

impl Key {
    /// A new key from a generator that the operating system seeds.
    pub fn generate() -> Self {
        Self(rand::random())
    }

    /// A key from 32 secret, uniformly random bytes. A password is not that.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// Reads a key file, and warns if other users can read it too.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, KeyError> {
        let path = path.as_ref();
        Self::parse(&read_secret_file(path)?, path)
    }

    /// Writes a new key file that only its owner can read. It never replaces a file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), KeyError> {
        write_secret_file(path.as_ref(), &self.to_text())
    }

    /// The line that a key file holds.
    pub fn to_text(&self) -> String {
        format!("{LABEL}{VERSION} {}", blake3::Hash::from(self.0).to_hex())
    }

    pub(super) fn bytes(&self) -> &[u8; 32] {
        &self.0
    }

    fn parse(text: &str, path: &Path) -> Result<Self, KeyError> {
        let malformed = || KeyError::Malformed(path.into());
        let text = text.to_ascii_lowercase();
        let lines = text.lines().filter(|line| !line.trim().starts_with('#'));
        let mut words = lines.flat_map(str::split_whitespace);
        let version = words.next().and_then(|word| word.strip_prefix(LABEL));
        match version.ok_or_else(malformed)? {
            VERSION => blake3::Hash::from_hex(words.collect::<String>())
                .map(|digits| Self(digits.into()))
                .map_err(|_| malformed()),
            other => Err(KeyError::Version {
                path: path.into(),
                version: other.parse().map_err(|_| malformed())?,
            }),
        }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Key(secret)")
    }
}

/// The text of a file that holds a secret. Warns if other users can read it too.
pub(super) fn read_secret_file(path: &Path) -> Result<Zeroizing<String>, SettingsError> {
    let text = settings::read_text(path, MAX_FILE_BYTES)?.into();
    if fs::metadata(path).is_ok_and(|file| is_exposed(&file)) {
        let path = path.display();
        tracing::warn!("other users can read the key; run `chmod 600 {path}`");
    }
    Ok(text)
}

/// Writes a new file that only its owner can read. It never replaces a file.
pub(super) fn write_secret_file(path: &Path, text: &str) -> Result<(), KeyError> {
    let line = Zeroizing::new(format!("{text}\n"));
    settings::create_private(path, line.as_bytes()).map_err(|source| match source.kind() {
        io::ErrorKind::AlreadyExists => KeyError::Exists(path.into()),
        _ => KeyError::Write {
            path: path.into(),
            source,
        },
    })
}

#[cfg(unix)]
fn is_exposed(file: &fs::Metadata) -> bool {
    use std::os::unix::fs::PermissionsExt;
    file.is_file() && file.permissions().mode() & 0o004 != 0
}

#[cfg(not(unix))]
fn is_exposed(_: &fs::Metadata) -> bool {
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Key, KeyError> {
        Key::parse(text, Path::new("k"))
    }

    #[test]
    fn a_key_survives_mail_and_editors() {
        let digits = "0f".repeat(16);
        let text = format!("# garage\n\n POLARLINE-KEY-1\t{digits}\n{digits}  \n");
        assert_eq!(parse(&text).unwrap().0, [15; 32]);
    }

    #[test]
    fn other_text_is_no_key() {
        let line = Key::from_bytes([7; 32]).to_text();
        for text in ["", "hunter2", &line[..line.len() - 1], &line.repeat(2)] {
            assert!(matches!(parse(text), Err(KeyError::Malformed(_))), "{text}");
        }
        let later = parse(&line.replace("key-1", "key-2"));
        assert!(matches!(later, Err(KeyError::Version { version: 2, .. })));
    }
}
