//! The options that authenticate and encrypt a link: a shared key, or an identity and its peers.

use std::path::PathBuf;

use anyhow::ensure;
use polarline::link::{Credentials, Identity, Key, Peers};

use super::claims;
use super::identity_args::FactorArgs;

/// What one modem is given. At most one of the two is set.
pub type Keys = (Option<Key>, Option<Credentials>);

#[derive(clap::Args)]
pub struct KeyArgs {
    /// Authenticate and encrypt with this key, made by `polarline keygen`; both ends need it
    #[arg(long, value_name = "FILE", conflicts_with_all = ["identity", "peers", "passphrase_file", "secret_command"])]
    key: Option<PathBuf>,
    /// Authenticate and encrypt with this device's own key, made by `polarline keygen --identity`
    #[arg(long, value_name = "FILE", requires = "peers")]
    identity: Option<PathBuf>,
    /// The devices to talk to: a public key and a name to a line; changes apply while running
    #[arg(long, value_name = "FILE", requires = "identity")]
    peers: Option<PathBuf>,
    #[command(flatten)]
    factors: FactorArgs,
}

impl KeyArgs {
    pub fn is_keyed(&self) -> bool {
        self.key.is_some() || self.identity.is_some()
    }

    pub fn load(&self) -> anyhow::Result<Keys> {
        let credentials =
            (self.unlock()?).map(|(identity, peers)| Credentials::new(identity, peers));
        Ok((self.shared_key()?, credentials))
    }

    /// The keys of so many simulated `stations`. The first has the identity, which the peers file
    /// must list. The others get new ones, since a device refuses its own, and all list each other.
    pub fn for_simulation(&self, stations: usize) -> anyhow::Result<Vec<Keys>> {
        let Some((own, listed)) = self.unlock()? else {
            return Ok(vec![(self.shared_key()?, None); stations]);
        };
        let public = own.public();
        ensure!(
            listed.name_of(&public).is_some(),
            "the far end would refuse this identity; add this line to the peers file: {public} NAME"
        );
        let others = std::iter::repeat_with(Identity::generate);
        let identities: Vec<Identity> = [own].into_iter().chain(others).take(stations).collect();
        let lines: Vec<String> = identities.iter().map(|x| x.public().to_string()).collect();
        let peers = Peers::default();
        peers.set_text(&lines.join("\n"), "the simulation");
        let keys = |identity| (None, Some(Credentials::new(identity, peers.clone())));
        Ok(identities.into_iter().map(keys).collect())
    }

    fn shared_key(&self) -> anyhow::Result<Option<Key>> {
        self.key.iter().try_for_each(claims::reads)?;
        Ok(self.key.as_ref().map(Key::load).transpose()?)
    }

    fn unlock(&self) -> anyhow::Result<Option<(Identity, Peers)>> {
        let files = self.identity.as_ref().zip(self.peers.as_ref());
        (files.map(|(identity, peers)| self.factors.unlock(identity, peers))).transpose()
    }
}
