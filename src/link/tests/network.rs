//! Hosts, relays and servers on the frame-level testbed.

use std::net::Ipv4Addr;

use super::*;
use crate::link::{Application, MAX_LINKS, Node, Role, Service};
use crate::network::traffic::{Host, address, packet};
use crate::network::{Flow, Traffic, fairness};
use crate::transfer::{RollCall, Tunnel};

const LATENCY_S: f64 = 0.01;

/// Keyed hosts, and what has arrived of each flow.
struct Hosts {
    bed: Testbed,
    tunnels: Vec<Tunnel<Host>>,
    is_off: Vec<bool>,
    bytes: Vec<usize>,
    /// The flow and the delay of each packet, by the host at which it arrived.
    arrivals: Vec<Vec<(usize, f64)>>,
}

fn host_config(key: u8) -> LinkConfig {
    LinkConfig {
        service: Service::Packets,
        ..keyed(LinkConfig::caller(), Some(key))
    }
}

fn bulk(from: usize, to: usize) -> Flow {
    let kind = Traffic::Bulk;
    Flow { from, to, kind }
}

/// Puts every two stations out of earshot but for the `pairs`.
fn join_only(bed: &mut Testbed, pairs: &[[usize; 2]]) {
    let all = (0..bed.stations.len()).flat_map(|b| (0..b).map(move |a| [a, b]));
    bed.paths = all
        .filter(|x| !pairs.contains(x))
        .map(|x| (x, None))
        .collect();
}

fn chain(bed: &mut Testbed) {
    let pairs: Vec<_> = (1..bed.stations.len()).map(|b| [b - 1, b]).collect();
    join_only(bed, &pairs);
}

impl Hosts {
    fn new(count: usize, flows: &[Flow], seed: u64) -> Self {
        let bed = Testbed::new(vec![host_config(1); count], delayed(LATENCY_S), seed);
        let tunnel =
            |i| Tunnel::new(Host::new(i, flows, 1.1 * bed.rate_bps(), 5.0)).among_hosts(true);
        Self {
            tunnels: (0..count).map(tunnel).collect(),
            is_off: vec![false; count],
            bytes: vec![0; flows.len() + 1],
            arrivals: vec![Vec::new(); count],
            bed,
        }
    }

    /// Runs on, and gives each flow's goodput in that time.
    fn run(&mut self, seconds: f64) -> Vec<f64> {
        self.bytes.fill(0);
        self.arrivals.iter_mut().for_each(Vec::clear);
        let until_s = self.bed.now_s + seconds;
        while self.bed.now_s < until_s {
            let now_s = self.bed.now_s;
            self.bed.step_nodes(|index, node| {
                let tunnel = &mut self.tunnels[index];
                tunnel.port().now_s = now_s;
                tunnel.poll_node(node).unwrap();
                for arrival in tunnel.port().arrivals.drain(..) {
                    self.bytes[arrival.flow] += arrival.bytes;
                    self.arrivals[index].push((arrival.flow, arrival.delay_s));
                }
                !self.is_off[index]
            });
        }
        let flows = &self.bytes[..self.bytes.len() - 1];
        flows.iter().map(|&x| 8.0 * x as f64 / seconds).collect()
    }

    /// Sends one packet, and gives how often it has arrived at each host after `seconds`.
    fn send(&mut self, from: usize, to: Ipv4Addr, seconds: f64) -> Vec<usize> {
        let flow = self.bytes.len() - 1;
        let packet = packet(address(from), to, flow, self.bed.now_s, 200);
        self.tunnels[from].port().send(packet);
        self.run(seconds);
        let count = |all: &Vec<(usize, f64)>| all.iter().filter(|x| x.0 == flow).count();
        self.arrivals.iter().map(count).collect()
    }

    fn node(&self, index: usize) -> &Node {
        &self.bed.stations[index].node
    }
}

fn pair_bps() -> f64 {
    let mut pair = Hosts::new(2, &[bulk(0, 1)], 1);
    pair.run(10.0);
    pair.run(30.0)[0]
}

#[test]
fn busy_hosts_share_the_wire_whether_or_not_they_hear_each_other() {
    let alone_bps = pair_bps();
    let ring = [bulk(0, 1), bulk(1, 2), bulk(2, 3), bulk(3, 0)];
    let hub = [bulk(1, 0), bulk(2, 0), bulk(3, 0), bulk(0, 1)];
    for (flows, is_star) in [(&ring[..], false), (&hub, false), (&hub[..3], true)] {
        for seed in 0..2 {
            let mut hosts = Hosts::new(4, flows, seed);
            if is_star {
                join_only(&mut hosts.bed, &[[0, 1], [0, 2], [0, 3]]);
            }
            hosts.run(25.0);
            let rates_bps = hosts.run(60.0);
            let share = rates_bps.iter().sum::<f64>() / alone_bps;
            println!("{share:.2} of a pair's goodput: {rates_bps:.0?}");
            assert!(share > 0.7 && fairness(&rates_bps).unwrap() > 0.9);
        }
    }
}

#[test]
fn thirty_two_hosts_find_each_other_and_then_keep_quiet() {
    let mut hosts = Hosts::new(32, &[], 1);
    hosts.run(40.0);
    assert!((0..32).all(|index| hosts.node(index).hosts().count() == 31));
    hosts.bed.stations.iter_mut().for_each(|x| x.log.clear());
    hosts.run(300.0);
    let frames = hosts.bed.stations.iter().flat_map(|x| &x.log);
    let share = frames.map(|x| x.1.seconds(&hosts.bed.profile)).sum::<f64>() / 300.0;
    println!("32 idle hosts use {:.2}% of the airtime", 100.0 * share);
    assert!(share < 0.03);
    assert_eq!(hosts.send(3, address(29), 3.0)[29], 1);
    let counts = hosts.send(7, Ipv4Addr::new(10, 7, 0, 255), 40.0);
    assert!(
        (0..32).all(|index| counts[index] == usize::from(index != 7)),
        "{counts:?}"
    );
}

#[test]
fn packets_and_multicast_cross_four_hops_and_no_more() {
    let mut hosts = Hosts::new(6, &[], 1);
    chain(&mut hosts.bed);
    hosts.run(20.0);
    assert_eq!(hosts.send(0, address(4), 15.0), [0, 0, 0, 0, 1, 0]);
    assert_eq!(hosts.send(0, address(5), 20.0), [0; 6]);
    assert_eq!(
        hosts.send(1, Ipv4Addr::new(224, 0, 0, 251), 30.0),
        [1, 0, 1, 1, 1, 1]
    );
}

#[test]
fn hosts_that_pick_one_address_settle_on_different_ones() {
    for seed in 0..4 {
        let mut hosts = Hosts::new(3, &[], seed);
        // 10.7.0.1 and 10.7.0.157 prefer the same, and here they are out of each other's earshot.
        hosts.tunnels[2] = Tunnel::new(Host::new(156, &[], 1.0, 0.0)).among_hosts(true);
        chain(&mut hosts.bed);
        hosts.run(70.0);
        assert_ne!(
            hosts.node(0).address(),
            hosts.node(2).address(),
            "seed {seed}"
        );
        assert_eq!(hosts.send(1, address(156), 20.0), [0, 0, 1], "seed {seed}");
        assert_eq!(hosts.send(2, address(0), 20.0), [1, 0, 0], "seed {seed}");
    }
}

#[test]
fn a_host_may_join_a_busy_pair_restart_and_leave() {
    let mut hosts = Hosts::new(3, &[bulk(0, 1)], 1);
    hosts.is_off[2] = true;
    hosts.run(15.0);
    for _ in 0..2 {
        hosts.bed.restart(2, host_config(1));
        hosts.tunnels[2] = Tunnel::new(Host::new(2, &[], 1.0, 0.0)).among_hosts(true);
        hosts.is_off[2] = false;
        hosts.run(20.0);
        assert_eq!(hosts.send(0, address(2), 15.0), [0, 0, 1]);
        assert_eq!(hosts.send(2, address(1), 15.0), [0, 1, 0]);
    }
    hosts.is_off[2] = true;
    hosts.run(150.0);
    assert_eq!(hosts.node(0).hosts().count(), 1);
    assert!(hosts.run(20.0)[0] > 0.95 * pair_bps());
}

#[test]
fn a_relayed_flow_leaves_the_others_their_turns() {
    let mut hosts = Hosts::new(4, &[bulk(0, 3), bulk(1, 2)], 3);
    hosts.bed.paths = [([0, 3], None)].into_iter().collect();
    hosts.run(30.0);
    let bps = hosts.run(60.0);
    assert!(bps[0] > 0.0 && bps[1] > 0.25 * pair_bps(), "{bps:?}");
}

#[test]
fn a_host_with_another_key_relays_but_gets_and_injects_nothing() {
    let mut hosts = Hosts::new(3, &[], 1);
    hosts.bed.restart(1, host_config(2));
    chain(&mut hosts.bed);
    hosts.run(10.0);
    let everyone = Ipv4Addr::new(10, 7, 0, 255);
    assert_eq!(hosts.send(1, everyone, 20.0), [0, 0, 0]);
    assert_eq!(hosts.send(0, everyone, 20.0), [0, 0, 1]);
    let payloads = hosts.bed.stations[1]
        .log
        .iter()
        .filter_map(|x| x.1.payload.as_ref());
    let bytes: Vec<u8> = payloads.flat_map(|x| x.blocks.concat()).collect();
    assert!(bytes.len() > 200 && !bytes.windows(8).any(|x| x == [0x55; 8]));
}

#[test]
fn a_ping_overtakes_a_bulk_flow_in_either_direction() {
    let alone_bps = pair_bps();
    for (from, to) in [(0, 1), (1, 0)] {
        let kind = Traffic::Ping;
        let mut hosts = Hosts::new(2, &[bulk(0, 1), Flow { from, to, kind }], 1);
        hosts.run(10.0);
        let share = hosts.run(40.0)[0] / alone_bps;
        let pings = hosts.arrivals[from].iter().filter(|x| x.0 == 1);
        let mut delays_s: Vec<f64> = pings.map(|x| x.1).collect();
        delays_s.sort_by(f64::total_cmp);
        println!("ping {:.3} s, bulk {share:.2}", delays_s[20]);
        assert!(delays_s.len() >= 39 && delays_s[20] < 0.55 && share > 0.75);
    }
}

/// A caller, some relays and a listener, of which the ends talk and any other may be switched off.
struct Relayed {
    bed: Testbed,
    ends: [Talker; 2],
    off: Option<usize>,
}

impl Relayed {
    fn new(relays: usize, has_ids: bool, sizes: [usize; 2], faults: Faults, seed: u64) -> Self {
        let last = relays as u8 + 2;
        let config = |id: u8| LinkConfig {
            id: id * u8::from(has_ids),
            to: last * u8::from(has_ids && id == 1),
            calls: id == 1,
            ..keyed(LinkConfig::listener(), [1, last].contains(&id).then_some(9))
        };
        let mut bed = Testbed::new((1..=last).map(config), faults, seed);
        (1..=relays).for_each(|index| bed.stations[index].node.set_role(Role::Relay));
        Self {
            bed,
            ends: talkers(sizes),
            off: None,
        }
    }

    /// Runs on, or until both ends have closed, and gives the bytes that the listener got in that time.
    fn run(&mut self, seconds: f64) -> usize {
        let (last, before) = (self.bed.stations.len() - 1, self.ends[1].received.len());
        let until_s = self.bed.now_s + seconds;
        while self.bed.now_s < until_s
            && !(self.bed.link(0).is_closed() && self.bed.link(last).is_closed())
        {
            self.bed.step(|index, link| match index {
                0 => self.ends[0].poll(link),
                _ if index == last => self.ends[1].poll(link),
                _ => self.off != Some(index),
            });
        }
        assert_eq!(self.ends.each_ref().map(Talker::failure), [None, None]);
        self.ends[1].received.len() - before
    }

    fn relays(&mut self) -> Vec<u8> {
        self.bed
            .link(0)
            .route()
            .map_or(Vec::new(), |x| x.relays().into())
    }
}

#[test]
fn streams_cross_lossy_relays_intact_with_addresses_or_without() {
    for seed in 0..12 {
        let faults = Faults {
            head_loss: 0.02,
            block_loss: 0.05,
            mode_changes: 0.1,
            no_echo: seed % 4 == 3,
            ..delayed(LATENCY_S)
        };
        let mut net = Relayed::new(
            1 + seed % 3,
            seed % 2 == 0,
            [100_000, 30_000],
            faults,
            seed as u64,
        );
        chain(&mut net.bed);
        net.run(300.0);
        println!("seed {seed}: {:.1} s", net.bed.now_s);
        let [a, b] = &net.ends;
        assert!(a.received == b.data && b.received == a.data, "seed {seed}");
    }
}

#[test]
fn a_relay_is_used_only_where_it_is_faster() {
    for (direct_db, has_ids, hops) in [
        (20.0, true, 1),
        (12.0, true, 1),
        (0.0, true, 2),
        (0.0, false, 2),
    ] {
        let mut net = Relayed::new(1, has_ids, [4 << 20, 0], delayed(LATENCY_S), 1);
        net.bed.paths.insert([0, 2], Some(direct_db));
        net.run(40.0);
        assert_eq!(net.relays().len() + 1, hops, "at {direct_db} dB");
    }
}

#[test]
fn a_lost_relay_is_routed_round_within_thirty_seconds() {
    for seed in 0..6 {
        // Either of 3 and 4 joins 2 to 5, so the caller cannot hear the relay that it loses.
        let mut net = Relayed::new(4, true, [4 << 20, 0], delayed(LATENCY_S), seed);
        join_only(
            &mut net.bed,
            &[[0, 1], [1, 2], [1, 3], [2, 4], [3, 4], [4, 5]],
        );
        assert!(net.run(25.0) > 0, "seed {seed}");
        let lost = net.relays()[1];
        net.off = Some(usize::from(lost) - 1);
        net.run(4.0);
        assert!(net.run(26.0) > 0, "seed {seed}");
        assert_eq!(net.relays(), [2, 7 - lost, 5]);
    }
}

#[test]
fn a_server_takes_several_callers_at_once_with_addresses_or_without() {
    for (has_ids, is_hidden) in [(true, false), (false, false), (true, true), (false, true)] {
        let config = |index: u8| LinkConfig {
            id: (index + 1) * u8::from(has_ids),
            to: u8::from(has_ids && index > 0),
            calls: index > 0,
            ..LinkConfig::listener()
        };
        let mut bed = Testbed::new((0..4).map(config), delayed(LATENCY_S), 1);
        if is_hidden {
            bed.faults.capture = true;
            join_only(&mut bed, &[[0, 1], [0, 2], [0, 3]]);
        }
        bed.stations[0].node.set_role(Role::Server);
        (1..4).for_each(|index| bed.stations[index].node.set_role(Role::Client));
        let (mut callers, mut served) = (talkers([400_000; 3]), std::collections::BTreeMap::new());
        let mut most = 0;
        while (1..4).any(|index| !bed.link(index).is_closed()) {
            bed.step_nodes(|index, node| match index {
                0 => {
                    most = most.max(
                        node.links()
                            .filter(|x| x.is_connected() && !x.is_ended())
                            .count(),
                    );
                    let mut links = node.links_mut().filter(|x| x.is_connected());
                    links.all(|x| served.entry(x.id()).or_insert_with(Talker::default).poll(x))
                }
                _ => callers[index - 1].poll(node.link_mut()),
            });
            assert!(
                bed.now_s < 80.0,
                "{has_ids} {is_hidden}: {:?}",
                callers.each_ref().map(|x| &x.events)
            );
        }
        println!("three callers: {:.1} s", bed.now_s);
        assert_eq!(most, 3);
        for caller in &callers {
            assert_eq!(caller.events.len(), 1, "{:?}", caller.events);
            assert!(served.values().any(|x| x.received == caller.data));
        }
    }
}

#[test]
fn a_server_whose_links_are_all_in_use_says_that_it_is_busy() {
    let config = |id: usize| LinkConfig {
        id: id as u8,
        to: u8::from(id > 1),
        calls: id > 1,
        ..LinkConfig::listener()
    };
    let mut bed = Testbed::new([config(1)], delayed(LATENCY_S), 1);
    bed.stations[0].node.set_role(Role::Server);
    for caller in 1..=MAX_LINKS + 1 {
        bed.add(config(caller + 1));
        bed.stations[caller].node.set_role(Role::Client);
        let event = loop {
            // The earlier callers keep their sessions, and stay out of the way.
            bed.step(|index, _| [0, caller].contains(&index));
            assert!(bed.now_s < 100.0, "caller {caller} got no answer");
            if let Some(event) = bed.link(caller).next_event() {
                break event;
            }
        };
        match event {
            LinkEvent::Connected { .. } => assert!(caller <= MAX_LINKS),
            LinkEvent::Failed(LinkError::Busy) => assert_eq!(caller, MAX_LINKS + 1),
            other => panic!("caller {caller}: {other:?}"),
        }
    }
}

#[test]
fn a_roll_call_gives_the_route_to_each_station() {
    let config = |id| LinkConfig {
        id,
        ..LinkConfig::listener()
    };
    let mut bed = Testbed::new([0, 2, 3, 4].map(config), delayed(LATENCY_S), 1);
    chain(&mut bed);
    bed.paths.insert([2, 3], Some(8.0));
    (1..3).for_each(|index| bed.stations[index].node.set_role(Role::Relay));
    let (mut roll_call, mut is_done) = (RollCall::default(), false);
    while !is_done {
        bed.step_nodes(|index, node| {
            is_done |= index == 0 && roll_call.poll_node(node).unwrap() == crate::link::Flow::Done;
            true
        });
    }
    let row = |x: &crate::link::StationInfo| {
        (
            x.address,
            x.route.as_ref().unwrap().to_string(),
            x.route_snr_db.unwrap(),
        )
    };
    let rows: Vec<_> = roll_call.stations().iter().map(row).collect();
    assert_eq!(
        rows,
        [
            (2, "direct".into(), 20.0),
            (3, "via 2".into(), 20.0),
            (4, "via 2, 3".into(), 8.0)
        ]
    );
}

#[test]
fn a_plain_pair_sends_nothing_but_its_session() {
    let faults = Faults {
        head_loss: 0.3,
        ..delayed(LATENCY_S)
    };
    for configs in [pair(), super::sharing::addressed(1)] {
        let mut bed = Testbed::new(configs, faults.clone(), 1);
        run_to_end(&mut bed, &mut talkers([200_000, 1000]), 100.0);
        let mut frames = bed.stations.iter().flat_map(|x| &x.log);
        assert!(
            frames.all(|(_, frame)| crate::link::wire::Envelope::parse(&frame.control).is_some())
        );
    }
}
