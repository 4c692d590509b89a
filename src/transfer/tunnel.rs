//! IP packets over a link, or over a link to each host on the wire.
//!
//! The only queues are the links' own: a burst and a half each, the burst in flight included. They
//! are served by flow, and the longest loses what does not fit, so seconds of delay cannot build up.

use std::collections::BTreeMap;
use std::io;

use super::carrier::{Carrier, Hosts, PACKETS_PER_POLL, connected, forget_gone};
use super::congestion::Congestion;
use super::ip::{Header, octets};
use super::neighbours::{Neighbours, announcement, host_number};
use super::{HostNetwork, MAX_PACKET_BYTES, PacketPort, TransferError};
use crate::link::{Application, ApplicationError, Flow, LENGTH_BYTES, Link, LinkId, Node};

/// The system is asked this often for addresses and routes that were added by hand.
const REFRESH_S: f64 = 2.0;
/// The queue of announcements, and of packets that are not IP.
const OTHER_FLOW: u64 = 0;

#[derive(Default)]
struct Peer {
    carrier: Carrier,
    congestion: Congestion,
    /// It has been told this host's addresses in the present session, and has told its own.
    is_told: bool,
    has_told: bool,
    /// Packets for it from the present poll.
    batch: Vec<Vec<u8>>,
}

/// Carries packets both ways for as long as it is polled, through outages and restarts.
pub struct Tunnel<P> {
    port: P,
    hosts: Option<Hosts>,
    peers: BTreeMap<LinkId, Peer>,
    neighbours: Neighbours,
    network: HostNetwork,
    refresh_s: f64,
}

impl<P: PacketPort> Tunnel<P> {
    /// A tunnel between `port` and whichever link polls it.
    pub fn new(port: P) -> Self {
        Self {
            port,
            hosts: None,
            peers: BTreeMap::new(),
            neighbours: Neighbours::default(),
            network: HostNetwork::default(),
            refresh_s: 0.0,
        }
    }

    /// Makes it one of many hosts, which find each other and sort packets by their addresses,
    /// unless its modem was given one peer to talk to. If it `relays`, the modem also forwards
    /// frames for other stations.
    #[must_use]
    pub fn among_hosts(mut self, relays: bool) -> Self {
        self.hosts = Some(Hosts::new(relays));
        self
    }

    /// The port that it was made with.
    pub fn port(&mut self) -> &mut P {
        &mut self.port
    }

    /// Asks the system for its addresses if that is due, and says whether they have changed.
    fn refresh(&mut self, now_s: f64) -> bool {
        if now_s < self.refresh_s {
            return false;
        }
        self.refresh_s = now_s + REFRESH_S;
        let before = std::mem::replace(&mut self.network, self.port.network());
        let has_changed = before.addresses != self.network.addresses;
        self.peers
            .values_mut()
            .for_each(|peer| peer.is_told &= !has_changed);
        has_changed
    }

    fn receive(&mut self, link: &mut Link) {
        let id = link.id();
        let peer = self.peers.entry(id).or_default();
        if peer.carrier.take_events(link) {
            (peer.is_told, peer.has_told) = (false, false);
            self.neighbours.retain(|other| other != id);
            self.hosts
                .iter_mut()
                .for_each(|hosts| hosts.note_change(link));
        }
        peer.carrier.receive(link, |packet| {
            if self.neighbours.hear_announcement(id, packet) {
                peer.has_told = true;
                return;
            }
            if let Some(header) = Header::parse(packet) {
                self.neighbours.learn(header.source, id);
            }
            self.port.deliver(packet);
        });
        if link.is_connected() && !peer.is_told && !self.network.addresses.is_empty() {
            let addresses = self.network.addresses.iter().map(|x| x.address);
            link.queue_packet(OTHER_FLOW, announcement(addresses), false);
            peer.is_told = true;
        }
    }

    fn take_packets(&mut self) -> Result<Vec<Vec<u8>>, TransferError> {
        self.port.attend();
        // One byte more than the largest packet, so that a longer one is seen and not cut short.
        let mut buffer = [0; MAX_PACKET_BYTES + 1];
        let mut take =
            || -> io::Result<_> { Ok(self.port.take(&mut buffer)?.map(|x| buffer[..x].to_vec())) };
        let packets = std::iter::from_fn(|| take().transpose()).take(PACKETS_PER_POLL);
        let packets =
            packets.filter(|x| !matches!(x, Ok(packet) if packet.len() > MAX_PACKET_BYTES));
        let packets: io::Result<_> = packets.collect();
        packets.map_err(TransferError::io("read from", "the interface"))
    }

    /// The links that `packet` goes to. If its host is not known yet, it is also held for that.
    fn links_for(&mut self, packet: &[u8], node: &mut Node) -> Vec<LinkId> {
        let (Some(hosts), Some(header)) = (&self.hosts, Header::parse(packet)) else {
            return connected(node);
        };
        if self.network.is_for_all(header.destination) {
            // It is not worth a session with each of 31 hosts to tell them that this one is up.
            return match header.is_housekeeping() {
                true => connected(node),
                false => hosts.everyone(node),
            };
        }
        let next_hop = self.network.next_hop(header.destination);
        if let Some(link) = self.neighbours.link(next_hop) {
            return vec![link];
        }
        if node.hosts().count() <= 1
            && let [only] = hosts.everyone(node)[..]
        {
            return vec![only];
        }
        self.neighbours.hold(next_hop, packet.to_vec());
        // A peer of release 0.1 answers no look-up and tells no address, so it has to be tried.
        let is_old = |link: &&Link| {
            let is_host = node.hosts().any(|(address, _)| address == link.peer());
            link.is_connected()
                && !is_host
                && self.peers.get(&link.id()).is_some_and(|x| !x.has_told)
        };
        node.links().filter(is_old).map(Link::id).collect()
    }

    /// Queues the link's batch. Only packets that nobody is waiting for are told to slow down.
    fn send(&mut self, link: &mut Link) {
        let Some(peer) = self
            .peers
            .get_mut(&link.id())
            .filter(|x| !x.batch.is_empty())
        else {
            return;
        };
        let class = |packet: &[u8]| {
            Header::parse(packet).map_or((OTHER_FLOW, false), |x| (x.flow(), x.may_be_urgent()))
        };
        let bytes: usize = peer
            .batch
            .iter()
            .map(|packet| LENGTH_BYTES + packet.len())
            .sum();
        let fill = (link.unacknowledged_bytes() + bytes) as f64 / link.queue_bytes() as f64;
        for mut packet in peer.batch.drain(..) {
            let (flow, may_be_urgent) = class(&packet);
            let is_sparse = may_be_urgent && link.flow_bytes(flow) == 0;
            if is_sparse || peer.congestion.lets_pass(&mut packet, fill) {
                link.queue_packet(flow, packet, may_be_urgent);
            }
        }
    }
}

impl<P: PacketPort> Application for Tunnel<P> {
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        self.refresh(link.seconds());
        // The system answers a ping or acknowledges a segment as it is delivered. Receiving
        // first lets that reply ride on the link's own acknowledgement.
        self.receive(link);
        let packets = self.take_packets()?;
        if link.is_connected() {
            self.peers.entry(link.id()).or_default().batch = packets;
            self.send(link);
        }
        Ok(Flow::Continue)
    }

    fn poll_node(&mut self, node: &mut Node) -> Result<Flow, ApplicationError> {
        if self.hosts.is_none() || node.config().to != crate::link::NO_ADDRESS {
            return self.poll(node.link_mut());
        }
        let is_first = self.refresh_s == 0.0;
        if self.refresh(node.seconds()) {
            let addresses = || self.network.addresses.iter().map(|x| x.address);
            node.set_names(addresses().map(octets));
            if let Some(address) = addresses().next().filter(|_| is_first) {
                node.prefer_address(host_number(address));
            }
        }
        self.hosts.iter_mut().for_each(|hosts| hosts.attend(node));
        node.links_mut().for_each(|link| self.receive(link));
        if forget_gone(&mut self.peers, node) {
            self.neighbours.retain(|id| self.peers.contains_key(&id));
        }
        let mut sorted = self.neighbours.resolve(node);
        for packet in self.take_packets()? {
            let links = self.links_for(&packet, node);
            sorted.extend(links.into_iter().map(|id| (id, packet.clone())));
        }
        for (id, packet) in sorted {
            self.peers.entry(id).or_default().batch.push(packet);
        }
        node.links_mut().for_each(|link| self.send(link));
        Ok(Flow::Continue)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::collections::VecDeque;
    use std::rc::Rc;

    use super::*;
    use crate::link::bench::{Bench, with};
    use crate::link::{Key, LinkConfig};

    /// Queues of packets to send and of packets delivered. The far end reflects what it is given.
    #[derive(Clone, Default)]
    struct Port {
        queues: Rc<RefCell<[VecDeque<Vec<u8>>; 2]>>,
        reflects: bool,
    }

    impl PacketPort for Port {
        fn take(&mut self, packet: &mut [u8]) -> io::Result<Option<usize>> {
            let next = self.queues.borrow_mut()[0].pop_front();
            Ok(next
                .inspect(|next| packet[..next.len()].copy_from_slice(next))
                .map(|next| next.len()))
        }

        fn deliver(&mut self, packet: &[u8]) {
            self.queues.borrow_mut()[usize::from(!self.reflects)].push_back(packet.into());
        }
    }

    #[test]
    fn an_idle_ping_takes_under_eighty_milliseconds() {
        for key in [None, Some(Key::from_bytes([1; 32]))] {
            let configs = with([LinkConfig::caller(), LinkConfig::caller()], |config| {
                config.key = key.clone()
            });
            let mut bench = Bench::flat(20.0, &configs);
            let near = Port::default();
            let mut tunnels = [
                near.clone(),
                Port {
                    reflects: true,
                    ..Port::default()
                },
            ]
            .map(Tunnel::new);
            let mut run = |bench: &mut Bench, until_s: f64| {
                while bench.wire.seconds() < until_s && near.queues.borrow()[1].is_empty() {
                    bench.step(|index, link, _| {
                        assert_eq!(tunnels[index].poll(link).unwrap(), Flow::Continue)
                    });
                }
            };
            for number in 0..4 {
                let sent_s = 2.0 + 0.3 * f64::from(number);
                run(&mut bench, sent_s);
                near.queues.borrow_mut()[0].push_back(vec![number; 84]);
                run(&mut bench, sent_s + 0.08);
                println!("ping: {:.1} ms", 1e3 * (bench.wire.seconds() - sent_s));
                assert_eq!(
                    near.queues.borrow_mut()[1].pop_front(),
                    Some(vec![number; 84])
                );
            }
        }
    }
}
