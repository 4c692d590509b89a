//! Identity files and peers files.

use std::path::Path;

use super::input::Input;
use crate::link::{Credentials, Identity, IdentityFile, LinkConfig, Peers};

/// Gives each end an identity, and lists them all.
pub fn introduce(configs: &mut [LinkConfig]) {
    let (peers, mut text) = (Peers::default(), String::new());
    for (config, byte) in configs.iter_mut().zip(1..) {
        let identity = Identity::from_bytes([byte; 32]);
        text += &format!("{}\n", identity.public());
        config.identity = Some(Credentials::new(identity, peers.clone()));
    }
    peers.set_text(&text, "peers");
}

/// A damaged identity or peers file. No complaint may quote a secret or a control code.
pub fn identity(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let (public, secret) = (Identity::from_bytes([0xab; 32]).public(), "ab".repeat(32));
    let start = format!("polarline-identity-1\npublic {public}\n");
    let examples = [
        format!("{start}secret {secret}\n"),
        format!(
            "{start}factors command\nsalt {secret}\nsealed {secret}\ntag {}\n",
            &secret[32..]
        ),
        format!("# house\n{public} the garage\nkitchen;{secret}\n"),
    ];
    let example = input.pick(&examples);
    let text = String::from_utf8_lossy(&input.damage_text(example)).into_owned();
    let peers = Peers::default();
    let mut complaints = peers.set_text(&text, "peers");
    complaints.extend(IdentityFile::parse(&text, Path::new("id")).err());
    let name = peers.name_of(&public).map(|name| name.to_string());
    for said in complaints.iter().map(ToString::to_string) {
        assert!(
            !said.contains("abababab") && !said.contains(char::is_control),
            "{said}"
        );
    }
    assert!(name.is_none_or(|name| !name.contains(char::is_control)));
}
