//! The identity file: the public key, and the secret one, bare or sealed under further factors.
//!
//! Argon2id turns the factors and a random salt into a key for ChaCha20-Poly1305. All factors go
//! in together, so none can be tested without the others.

use std::path::{Path, PathBuf};

use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit, Nonce};
use zeroize::Zeroizing;

use super::{Identity, IdentityError, PublicKey, from_hex, to_hex};
use crate::link::KeyError;
use crate::link::key::{read_secret_file, write_secret_file};

/// What the file starts with. The number is the format's version, which fixes Argon2id's costs.
const LABEL: &str = "polarline-identity-";
const VERSION: &str = "1";
/// A guess costs 64 MiB and some tenths of a second, which a small computer can still afford.
const MEMORY_KIB: u32 = 64 * 1024;
const PASSES: u32 = 3;
const LANES: u32 = 4;
/// The word for the factors, by whether there is a passphrase and whether there is a command.
const FACTOR_WORDS: [(&str, (bool, bool)); 3] = [
    ("passphrase", (true, false)),
    ("command", (false, true)),
    ("passphrase+command", (true, true)),
];

/// What seals an identity file, besides having the file.
#[derive(Default)]
#[non_exhaustive]
pub struct Factors {
    /// Something that the user knows.
    pub passphrase: Option<Zeroizing<String>>,
    /// What an outside command answers to the file's [challenge](IdentityFile::challenge).
    pub secret: Option<Zeroizing<Vec<u8>>>,
}

enum Secret {
    Bare(Zeroizing<[u8; 32]>),
    Sealed {
        needs: (bool, bool),
        key: [u8; 32],
        tag: [u8; 16],
    },
}

/// An identity as it is stored.
pub struct IdentityFile {
    path: PathBuf,
    public: PublicKey,
    salt: [u8; 32],
    secret: Secret,
}

impl Factors {
    fn cipher(&self, salt: &[u8]) -> Result<ChaCha20Poly1305, IdentityError> {
        let passphrase = self.passphrase.as_ref().map_or(&[][..], |x| x.as_bytes());
        let secret = self.secret.as_ref().map_or(&[][..], |x| x);
        let length = (passphrase.len() as u64).to_be_bytes();
        let input = Zeroizing::new([&length, passphrase, secret].concat());
        let mut key = Zeroizing::new([0; 32]);
        Params::new(MEMORY_KIB, PASSES, LANES, None)
            .map(|costs| Argon2::new(Algorithm::Argon2id, Version::V0x13, costs))
            .and_then(|argon2| argon2.hash_password_into(&input, salt, &mut *key))
            .map_err(|error| IdentityError::Derivation(error.to_string()))?;
        Ok(ChaCha20Poly1305::new((&*key).into()))
    }
}

impl IdentityFile {
    /// A file for `identity` that is not yet [saved](Self::save).
    pub fn new(identity: &Identity, path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            public: identity.public,
            salt: rand::random(),
            secret: Secret::Bare(identity.secret.clone()),
        }
    }

    /// Reads an identity file, and warns if other users can read it too.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, IdentityError> {
        let path = path.as_ref();
        Self::parse(&read_secret_file(path)?, path)
    }

    /// Seals a new file under `factors`, if there are any, and writes it so that only its owner
    /// can read it. It never replaces a file.
    pub fn save(mut self, factors: &Factors) -> Result<(), IdentityError> {
        let needs = (factors.passphrase.is_some(), factors.secret.is_some());
        if let (Secret::Bare(secret), true) = (&self.secret, needs.0 || needs.1) {
            let mut key = **secret;
            // The salt is new, so this key seals one message only, and the nonce can be zero.
            let tag = factors
                .cipher(&self.salt)?
                .encrypt_inout_detached(
                    &Nonce::default(),
                    &self.public.0,
                    key.as_mut_slice().into(),
                )
                .expect("32 bytes are within the cipher's limit");
            self.secret = Secret::Sealed {
                needs,
                key,
                tag: tag.into(),
            };
        }
        Ok(write_secret_file(&self.path, &self.to_text())?)
    }

    /// The identity, given the factors that the file needs.
    pub fn unlock(&self, factors: &Factors) -> Result<Identity, IdentityError> {
        let secret = match &self.secret {
            Secret::Bare(secret) => secret.clone(),
            Secret::Sealed { needs, key, tag } => {
                let mut key = Zeroizing::new(*key);
                let wrong = |_| IdentityError::Locked {
                    path: self.path.clone(),
                    factors: match needs {
                        (true, true) => "passphrase or command's secret",
                        (true, false) => "passphrase",
                        (false, _) => "secret from the command",
                    },
                };
                factors
                    .cipher(&self.salt)?
                    .decrypt_inout_detached(
                        &Nonce::default(),
                        &self.public.0,
                        key.as_mut_slice().into(),
                        tag.into(),
                    )
                    .map_err(wrong)?;
                key
            }
        };
        Some(Identity::from_bytes(*secret))
            .filter(|identity| identity.public == self.public)
            .ok_or_else(|| IdentityError::Malformed(self.path.clone()))
    }

    /// The public half, which needs no factor.
    pub fn public(&self) -> PublicKey {
        self.public
    }

    /// Whether unlocking takes a passphrase.
    pub fn needs_passphrase(&self) -> bool {
        matches!(
            self.secret,
            Secret::Sealed {
                needs: (true, _),
                ..
            }
        )
    }

    /// Whether unlocking takes an outside command's secret.
    pub fn needs_secret(&self) -> bool {
        matches!(
            self.secret,
            Secret::Sealed {
                needs: (_, true),
                ..
            }
        )
    }

    /// 64 hexadecimal digits that are this file's own, for a security key to answer.
    pub fn challenge(&self) -> String {
        to_hex(&self.salt)
    }

    fn to_text(&self) -> Zeroizing<String> {
        let secret = Zeroizing::new(match &self.secret {
            Secret::Bare(secret) => format!("secret {}", to_hex(&**secret)),
            Secret::Sealed { needs, key, tag } => {
                let word = FACTOR_WORDS
                    .iter()
                    .find(|x| x.1 == *needs)
                    .map_or("", |x| x.0);
                let [salt, key, tag] = [&self.salt[..], key, tag].map(to_hex);
                format!("factors {word}\nsalt {salt}\nsealed {key}\ntag {tag}")
            }
        });
        format!("{LABEL}{VERSION}\npublic {}\n{}", self.public, *secret).into()
    }

    pub(crate) fn parse(text: &str, path: &Path) -> Result<Self, IdentityError> {
        let text = Zeroizing::new(text.to_ascii_lowercase());
        let lines = text.lines().filter(|line| !line.trim().starts_with('#'));
        let words: Vec<&str> = lines.flat_map(str::split_whitespace).collect();
        let version = words.first().and_then(|word| word.strip_prefix(LABEL));
        if let Some(version) = version
            .filter(|x| *x != VERSION)
            .and_then(|x| x.parse().ok())
        {
            let path = path.into();
            return Err(KeyError::Version { path, version }.into());
        }
        let fields = || {
            version.filter(|x| *x == VERSION)?;
            let (public, salt, secret) = match words[1..] {
                ["public", public, "secret", secret] => {
                    (public, [0; 32], Secret::Bare(from_hex(secret)?.into()))
                }
                [
                    "public",
                    public,
                    "factors",
                    word,
                    "salt",
                    salt,
                    "sealed",
                    key,
                    "tag",
                    tag,
                ] => {
                    let needs = FACTOR_WORDS.iter().find(|x| x.0 == word)?.1;
                    let (key, tag) = (from_hex(key)?, from_hex(tag)?);
                    (public, from_hex(salt)?, Secret::Sealed { needs, key, tag })
                }
                _ => return None,
            };
            Some(Self {
                path: path.into(),
                public: public.parse().ok()?,
                salt,
                secret,
            })
        };
        fields().ok_or_else(|| IdentityError::Malformed(path.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_public_half_is_x25519s() {
        // From `openssl pkey -pubout`, for a secret of 32 sevens.
        let public = Identity::from_bytes([7; 32]).public();
        assert_eq!(
            to_hex(&public.0),
            "13be4feaeaf204c7fd3358fc9c00721881d174278128227ec674f37f7fe97b6d"
        );
    }

    #[test]
    fn a_sealed_file_opens_only_with_every_factor() {
        let factors = |passphrase: &str, secret: &[u8]| Factors {
            passphrase: Some(passphrase.to_owned().into()),
            secret: Some(secret.to_vec().into()),
        };
        let (folder, identity) = (tempfile::tempdir().unwrap(), Identity::from_bytes([7; 32]));
        let path = folder.path().join("id");
        IdentityFile::new(&identity, &path)
            .save(&factors("horse", b"token"))
            .unwrap();
        assert!(!std::fs::read_to_string(&path).unwrap().contains("07070707"));
        let file = IdentityFile::load(&path).unwrap();
        assert_eq!(
            file.unlock(&factors("horse", b"token")).unwrap().secret,
            identity.secret
        );
        for wrong in [
            factors("horse", b"other"),
            factors("house", b"token"),
            factors("horset", b"oken"),
        ] {
            assert!(matches!(
                file.unlock(&wrong),
                Err(IdentityError::Locked { .. })
            ));
        }
    }

    #[test]
    fn a_changed_or_later_file_is_named() {
        let text = IdentityFile::new(&Identity::from_bytes([7; 32]), "id").to_text();
        let open =
            |text: &str| IdentityFile::parse(text, Path::new("id"))?.unlock(&Factors::default());
        assert!(open(&text.to_uppercase()).is_ok());
        assert!(matches!(
            open(&text.replace("070707", "070708")),
            Err(IdentityError::Malformed(_))
        ));
        assert!(
            open(&text.replace("identity-1", "identity-2"))
                .unwrap_err()
                .to_string()
                .contains("version 2")
        );
    }
}
