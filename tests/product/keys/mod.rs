//! Key files, and what the linked commands refuse before they touch a device.

#[cfg(unix)]
use std::os::unix::fs::PermissionsExt;

use crate::support::Scratch;

#[cfg(unix)]
mod identities;

/// An input that is over at once.
const NOWHERE: &str = "--device raw:/dev/null,/dev/null";

#[test]
fn keygen_writes_a_private_key_and_never_replaces_one() {
    let scratch = Scratch::new();
    scratch.succeeds("keygen a");
    scratch.succeeds("keygen b");
    let key = scratch.read("a");
    assert_ne!(key, scratch.read("b"));
    #[cfg(unix)]
    assert_eq!(
        scratch.path("a").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    assert!(scratch.fails("keygen a", 1).contains("already exists"));
    assert_eq!(scratch.read("a"), key);
    assert!(scratch.fails("keygen nowhere/a", 1).contains("nowhere/a"));
}

#[test]
fn bad_input_is_named() {
    let scratch = Scratch::new();
    scratch.write("file", "hello");
    for (command, status, cause) in [
        ("send missing", 1, "missing"),
        ("send - -", 2, "only once"),
        ("send file file --name x", 2, "--name"),
        ("send file --key file", 1, "polarline keygen"),
        ("send file --key missing", 1, "missing"),
        ("send file --id 3 --to 3", 2, "differ"),
        ("send file --airtime 150%", 2, "airtime"),
        ("send file --timeout nan", 2, "timeout"),
        ("send file", 1, "input ended"),
        ("receive --once", 1, "input ended"),
        ("receive --dir file", 1, "folder file"),
        ("receive --max-size lots", 2, "size such as"),
        ("tun --address 10.7.0.1/24", 2, "--open"),
        ("tun --open --address 10.7.0.1", 2, "prefix"),
        ("tun --open --address 10.7.0.1/24 --mtu 576", 2, "1280"),
    ] {
        let log = scratch.fails(&format!("{command} {NOWHERE}"), status);
        assert!(log.contains(cause), "{command}: {log}");
    }
    assert!(
        scratch
            .fails("pipe --device raw:-,-", 2)
            .contains("standard streams")
    );
}
