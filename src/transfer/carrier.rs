//! Packets over links: each behind its length, to one peer or to every host on the wire.
//!
//! A packet for everybody goes to each host in its own session. So it is acknowledged, travels at
//! each pair's own rate and over relays, and needs no key that all hosts share.

use std::collections::BTreeMap;

use crate::link::{LENGTH_BYTES, Link, LinkError, LinkEvent, LinkId, NO_ADDRESS, Node, Role};

/// The largest packet. It fits the link's queue however slow the line is.
pub const MAX_PACKET_BYTES: usize = 4000;
/// So that a flood cannot keep the modem from its samples.
pub(super) const PACKETS_PER_POLL: usize = 256;
/// With up to so many other hosts, each is called at once, so that the first packet need not
/// wait and a wrong key is named. With more, they are called when there is something to send.
const FEW_HOSTS: usize = 2;

/// Where packets come from and go to. No method may block.
pub trait PacketPort {
    /// Takes the next packet to send, if one waits, and gives its length.
    fn take(&mut self, packet: &mut [u8]) -> std::io::Result<Option<usize>>;

    /// Hands over a packet from the peer. One that cannot be delivered is dropped.
    fn deliver(&mut self, packet: &[u8]);

    /// Does whatever else the port needs done at each poll, after its packets were delivered.
    fn attend(&mut self) {}

    /// This host's IP addresses and routes, if it is one of several. It is asked every few seconds.
    fn network(&mut self) -> super::HostNetwork {
        super::HostNetwork::default()
    }
}

/// The receiving end of one link's packets.
#[derive(Default)]
pub(super) struct Carrier {
    /// The start of a packet from the peer, length included.
    arriving: Vec<u8>,
    /// The failure last warned of, so that a long outage is logged once.
    warned: Option<LinkError>,
}

impl Carrier {
    /// Takes the link's events, and says whether a session has begun or ended.
    pub fn take_events(&mut self, link: &mut Link) -> bool {
        let mut has_changed = false;
        while let Some(event) = link.next_event() {
            self.arriving.clear();
            has_changed = true;
            let name = match link.peer() {
                NO_ADDRESS => "the link".into(),
                peer => format!("the link to address {peer}"),
            };
            match event {
                LinkEvent::Failed(cause)
                    if self
                        .warned
                        .as_ref()
                        .is_some_and(|x| is_same_kind(x, &cause)) => {}
                LinkEvent::Failed(cause) => {
                    tracing::warn!("{name} is down: {cause}");
                    self.warned = Some(cause);
                }
                _ if self.warned.take().is_some() => tracing::warn!("{name} is up again"),
                _ => {}
            }
        }
        has_changed
    }

    /// Hands over each packet that has arrived whole. One that is too long is dropped.
    pub fn receive(&mut self, link: &mut Link, mut deliver: impl FnMut(&[u8])) {
        let mut buffer = [0; 2048];
        while link.is_connected()
            && let count @ 1.. = link.read(&mut buffer)
        {
            self.arriving.extend(&buffer[..count]);
            let mut rest = &self.arriving[..];
            while let Some((length, after)) = rest.split_first_chunk::<LENGTH_BYTES>()
                && let Some((packet, after)) =
                    after.split_at_checked(u16::from_be_bytes(*length).into())
            {
                if packet.len() <= MAX_PACKET_BYTES {
                    deliver(packet);
                }
                rest = after;
            }
            self.arriving.drain(..self.arriving.len() - rest.len());
        }
    }
}

fn is_same_kind(a: &LinkError, b: &LinkError) -> bool {
    std::mem::discriminant(a) == std::mem::discriminant(b)
}

/// A modem's dealings with the other hosts of its service.
pub(super) struct Hosts {
    /// Whether it forwards frames for others.
    relays: bool,
    /// When the link to each address last failed. It is left alone until its next beacon.
    failed_s: BTreeMap<u8, f64>,
    checked_s: f64,
    has_warned: bool,
}

impl Hosts {
    pub fn new(relays: bool) -> Self {
        Self {
            relays,
            failed_s: BTreeMap::new(),
            checked_s: 0.0,
            has_warned: false,
        }
    }

    /// Makes the modem a host, unless it was told to talk to one peer only, and calls the others
    /// if they are few.
    pub fn attend(&mut self, node: &mut Node) {
        /// Soon enough for nobody to notice.
        const CHECK_S: f64 = 0.05;
        if node.config().to != NO_ADDRESS {
            return;
        }
        node.set_role(Role::Host {
            relays: self.relays,
        });
        let now_s = node.seconds();
        if now_s < self.checked_s + CHECK_S {
            return;
        }
        self.checked_s = now_s;
        let (count, own) = (node.hosts().count(), node.address());
        if count <= FEW_HOSTS {
            // Only one of each pair calls, or the two calls would collide.
            for address in self.reachable(node).into_iter().filter(|&x| x > own) {
                node.link_to(address).into_iter().for_each(Link::open);
            }
        }
        let is_alone = count == 0 && !node.links().any(Link::is_connected);
        if is_alone && now_s > node.config().timeout_s && !self.has_warned {
            tracing::warn!(
                "no other host is heard; check that one is running, on the same line, with the same profile"
            );
        }
        self.has_warned = is_alone && now_s > node.config().timeout_s;
    }

    /// Takes note that a session of `link` has begun or ended.
    pub fn note_change(&mut self, link: &Link) {
        match link.is_connected() {
            true => self.failed_s.remove(&link.peer()),
            false => self.failed_s.insert(link.peer(), link.seconds()),
        };
    }

    /// The links to every host that may be there, made if need be.
    pub fn everyone(&self, node: &mut Node) -> Vec<LinkId> {
        let mut ids = connected(node);
        for address in self.reachable(node) {
            let id = node.link_to(address).map(|link| link.id());
            ids.extend(id.filter(|id| !ids.contains(id)));
        }
        ids
    }

    fn reachable(&self, node: &Node) -> Vec<u8> {
        let is_up =
            |(address, at_s): &(u8, f64)| self.failed_s.get(address).is_none_or(|x| x < at_s);
        node.hosts()
            .filter(is_up)
            .map(|(address, _)| address)
            .collect()
    }
}

/// The links that have a session.
pub(super) fn connected(node: &Node) -> Vec<LinkId> {
    let links = node.links().filter(|link| link.is_connected());
    links.map(Link::id).collect()
}

/// Drops what is kept on links that have gone, and says whether there were any.
pub(super) fn forget_gone<T>(kept: &mut BTreeMap<LinkId, T>, node: &Node) -> bool {
    let (before, mut ids) = (kept.len(), node.links().map(Link::id).peekable());
    // Both are in the order in which the links were made.
    kept.retain(|id, _| {
        while ids.next_if(|other| other < id).is_some() {}
        ids.peek() == Some(id)
    });
    kept.len() < before
}
