//! Packets for every station: what a shared radio channel gives its users.

use std::collections::BTreeMap;

use super::carrier::{Carrier, Hosts, PACKETS_PER_POLL, forget_gone};
use super::{MAX_PACKET_BYTES, PacketPort, TransferError};
use crate::link::{Application, ApplicationError, Flow, Link, LinkId, Node};

/// For so long after the start, packets wait for the first station to be found.
const DISCOVERY_S: f64 = 10.0;
/// All packets are one flow, so they arrive in the order in which they were sent.
const FLOW: u64 = 0;

/// Sends each packet from its port to every other station of its service, and delivers theirs.
///
/// It takes packets no faster than the slowest station that answers, so none is lost to a queue.
pub struct Bus<P> {
    port: P,
    hosts: Hosts,
    carriers: BTreeMap<LinkId, Carrier>,
    /// The links that packets go to, as of the last packet.
    targets: Vec<LinkId>,
}

impl<P: PacketPort> Bus<P> {
    /// If it `relays`, its modem also forwards frames for other stations.
    pub fn new(port: P, relays: bool) -> Self {
        Self {
            port,
            hosts: Hosts::new(relays),
            carriers: BTreeMap::new(),
            targets: Vec::new(),
        }
    }

    fn receive(&mut self, link: &mut Link) {
        let carrier = self.carriers.entry(link.id()).or_default();
        if carrier.take_events(link) {
            self.hosts.note_change(link);
        }
        carrier.receive(link, |packet| self.port.deliver(packet));
    }

    fn take(&mut self) -> Result<Option<Vec<u8>>, TransferError> {
        let mut buffer = [0; MAX_PACKET_BYTES];
        let length = self
            .port
            .take(&mut buffer)
            .map_err(TransferError::io("read from", "a client"))?;
        Ok(length.map(|length| buffer[..length].to_vec()))
    }
}

fn is_full(link: &Link) -> bool {
    !link.has_packet_room(MAX_PACKET_BYTES) && !link.is_in_trouble()
}

impl<P: PacketPort> Application for Bus<P> {
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        self.receive(link);
        self.port.attend();
        for _ in 0..PACKETS_PER_POLL {
            let Some(packet) = (if is_full(link) { None } else { self.take()? }) else {
                break;
            };
            link.queue_packet(FLOW, packet, false);
        }
        Ok(Flow::Continue)
    }

    fn poll_node(&mut self, node: &mut Node) -> Result<Flow, ApplicationError> {
        if node.config().to != crate::link::NO_ADDRESS {
            return self.poll(node.link_mut());
        }
        self.hosts.attend(node);
        node.links_mut().for_each(|link| self.receive(link));
        forget_gone(&mut self.carriers, node);
        self.port.attend();
        let is_alone = node.hosts().count() == 0 && !node.links().any(Link::is_connected);
        if is_alone && node.seconds() < DISCOVERY_S {
            return Ok(Flow::Continue);
        }
        for _ in 0..PACKETS_PER_POLL {
            let must_wait = node
                .links()
                .any(|x| self.targets.contains(&x.id()) && is_full(x));
            let Some(packet) = (if must_wait { None } else { self.take()? }) else {
                break;
            };
            self.targets = self.hosts.everyone(node);
            for link in node.links_mut().filter(|x| self.targets.contains(&x.id())) {
                link.queue_packet(FLOW, packet.clone(), false);
            }
        }
        Ok(Flow::Continue)
    }

    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        Ok(())
    }
}
