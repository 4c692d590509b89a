//! Whom identities let in, and what their handshake shows.

use std::collections::HashSet;
use std::net::Ipv4Addr;

use super::*;
use crate::link::{Application, Credentials, Identity, Peers, Service};
use crate::network::traffic::{Host, address, packet};
use crate::transfer::Tunnel;

fn device(number: u8) -> Identity {
    Identity::from_bytes([number; 32])
}

fn set(peers: &Peers, numbers: &[u8]) {
    let line = |&number: &u8| format!("{} device {number}\n", device(number).public());
    assert!(
        peers
            .set_text(&numbers.iter().map(line).collect::<String>(), "")
            .is_empty()
    );
}

/// `config` as device `own`, which lists the devices `listed`.
fn named(config: LinkConfig, own: u8, listed: &[u8]) -> (LinkConfig, Peers) {
    let peers = Peers::default();
    set(&peers, listed);
    let identity = Some(Credentials::new(device(own), peers.clone()));
    (LinkConfig { identity, ..config }, peers)
}

fn friends() -> [LinkConfig; 2] {
    [
        named(LinkConfig::caller(), 1, &[1, 2]).0,
        named(LinkConfig::listener(), 2, &[1, 2]).0,
    ]
}

#[test]
fn peers_link_and_name_each_other_through_losses_and_repeats() {
    for seed in 0..20 {
        let faults = Faults {
            head_loss: 0.3,
            repeats: 1.0,
            ..delayed(if seed % 4 == 0 { 0.3 } else { 0.01 })
        };
        let mut configs = friends();
        configs[1].calls = seed % 2 == 1;
        let mut bed = Testbed::new(configs, faults, seed);
        run_to_end(&mut bed, &mut talkers([5000, 300]), 60.0);
        assert_eq!(bed.link(0).peer_name(), Some("device 2"));
        assert_eq!(bed.link(1).peer_name(), Some("device 1"));
    }
}

#[test]
fn a_stranger_or_a_missing_identity_is_named_and_delivers_nothing() {
    let caller = |listed| named(LinkConfig::caller(), 1, listed).0;
    let listener = |own, listed| named(LinkConfig::listener(), own, listed).0;
    let cases = [
        (caller(&[2]), listener(2, &[3]), LinkError::NotListedThere),
        (
            caller(&[3]),
            listener(2, &[1]),
            LinkError::NotListedHere(device(2).public()),
        ),
        (caller(&[1]), listener(1, &[1]), LinkError::SameIdentity),
        (
            caller(&[2]),
            LinkConfig::listener(),
            LinkError::IdentityMissingThere,
        ),
        (
            caller(&[2]),
            keyed(LinkConfig::listener(), Some(1)),
            LinkError::IdentityMissingThere,
        ),
        (
            LinkConfig::caller(),
            listener(2, &[1]),
            LinkError::IdentityMissingHere,
        ),
        (
            keyed(LinkConfig::caller(), Some(1)),
            listener(2, &[1]),
            LinkError::IdentityMissingHere,
        ),
    ];
    for (caller, listener, cause) in cases {
        let mut bed = Testbed::new([caller, listener], delayed(0.01), 1);
        let mut ends = talkers([20, 20]);
        run_for(&mut bed, &mut ends, 8.0);
        assert_eq!(ends[0].failure(), Some(&cause));
        assert!(
            ends[0].received.is_empty() && ends[1].events.is_empty(),
            "{cause}"
        );
    }
}

#[test]
fn a_removed_peer_is_shut_out_at_once_and_let_in_when_listed_again() {
    for remover in 0..2 {
        let ends = [
            named(LinkConfig::caller(), 0, &[1]),
            named(LinkConfig::listener(), 1, &[0]),
        ];
        let (peers, other) = (ends[remover].1.clone(), 1 - remover as u8);
        let mut bed = Testbed::new(ends.map(|end| end.0), delayed(0.01), 1);
        let mut ends = talkers([200_000, 200_000]);
        run_for(&mut bed, &mut ends, 2.0);
        set(&peers, &[]);
        let received = bed.link(remover).stats().bytes_received;
        run_for(&mut bed, &mut ends, 20.0);
        let cause = LinkError::Removed(format!("device {other}"));
        assert_eq!(ends[remover].failure(), Some(&cause));
        assert!(received > 0 && received == bed.link(remover).stats().bytes_received);
        set(&peers, &[other]);
        run_to_end(&mut bed, &mut ends, 60.0);
    }
}

#[test]
fn two_calls_show_no_key_and_have_only_the_mark_in_common() {
    let [first, second] = [1, 2].map(|seed| {
        let mut bed = Testbed::new(friends(), delayed(0.01), seed);
        run_to_end(&mut bed, &mut talkers([20, 20]), 5.0);
        let controls = bed
            .stations
            .iter()
            .flat_map(|x| &x.log)
            .map(|x| &x.1.control);
        controls
            .flat_map(|x| x.windows(6).map(<[u8]>::to_vec))
            .collect::<HashSet<_>>()
    });
    // The keys are the same in both calls, so they would be in common if they were visible.
    let is_mark = |bytes: &Vec<u8>| b"polarline-ident1".windows(4).any(|x| *x == bytes[1..5]);
    assert!(first.len() > 200 && first.intersection(&second).all(is_mark));
}

#[test]
fn a_replayed_session_between_identities_delivers_nothing() {
    let mut bed = Testbed::new(friends(), delayed(0.01), 1);
    run_to_end(&mut bed, &mut talkers([20, 0]), 10.0);
    let recording = bed.stations.remove(0).log;
    let [_, listener] = friends();
    bed.restart(0, listener);
    let mut listener = talkers([0]);
    for (_, frame) in &recording {
        bed.broadcast(None, frame);
        run_for(&mut bed, &mut listener, 1.5);
    }
    assert!(listener[0].received.is_empty() && listener[0].events.is_empty());
}

#[test]
fn a_removed_host_still_relays_but_neither_gets_nor_sends_broadcasts() {
    let (configs, lists): (Vec<_>, Vec<_>) = (0..3)
        .map(|own| named(LinkConfig::caller(), own, &[0, 1, 2]))
        .unzip();
    let hosts = configs.into_iter().map(|config| LinkConfig {
        service: Service::Packets,
        ..config
    });
    let mut bed = Testbed::new(hosts, delayed(0.01), 1);
    // Hosts 0 and 2 hear each other only through host 1.
    bed.paths = [([0, 2], None)].into_iter().collect();
    let mut tunnels =
        [0, 1, 2].map(|index| Tunnel::new(Host::new(index, &[], 1e5, 5.0)).among_hosts(true));
    // How often a broadcast from `sender` arrives at each host.
    let mut broadcast = |sender: Option<usize>| {
        if let Some(sender) = sender {
            let all = Ipv4Addr::new(10, 7, 0, 255);
            tunnels[sender]
                .port()
                .send(packet(address(sender), all, 0, bed.now_s, 200));
        }
        let until_s = bed.now_s + 20.0;
        while bed.now_s < until_s {
            let now_s = bed.now_s;
            bed.step_nodes(|index, node| {
                tunnels[index].port().now_s = now_s;
                tunnels[index].poll_node(node).is_ok()
            });
        }
        tunnels
            .each_mut()
            .map(|tunnel| tunnel.port().arrivals.drain(..).count())
    };
    broadcast(None);
    assert_eq!(broadcast(Some(0)), [0, 1, 1]);
    set(&lists[0], &[0, 2]);
    set(&lists[2], &[0, 2]);
    assert_eq!(broadcast(Some(0)), [0, 0, 1]);
    assert_eq!(broadcast(Some(1)), [0, 0, 0]);
    assert_eq!(broadcast(Some(2)), [1, 0, 0]);
}
