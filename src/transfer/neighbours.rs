//! Which link leads to which IP address: the tunnel's counterpart of ARP.
//!
//! Each host tells its peer its addresses at the start of their session, so the table rests on
//! nothing that a stranger on the wire could say. A look-up only finds out whom to call.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::ip::{from_octets, octets};
use crate::link::{LinkId, Node};

/// What an announcement starts with. No IP packet does, so a peer of release 0.1 drops it.
const ANNOUNCEMENT: &[u8] = b"\0hosts";
/// The addresses that one host may announce.
pub(super) const MAX_ADDRESSES: usize = 64;
/// Those that are learned from packets' sources, such as of hosts behind a peer.
const MAX_LEARNED: usize = 1024;
/// The addresses that are looked up at one time, and the packets that wait for each.
const MAX_SOUGHT: usize = 64;
const MAX_WAITING: usize = 8;
/// An address is looked up so many times, this far apart.
const ATTEMPTS: u8 = 4;
const ATTEMPT_S: f64 = 4.0;
/// A scan of the subnet must not fill the wire with look-ups.
const LOOK_UP_GAP_S: f64 = 0.5;

#[derive(Default)]
struct Sought {
    packets: Vec<Vec<u8>>,
    attempts: u8,
    next_s: f64,
}

#[derive(Default)]
pub(super) struct Neighbours {
    announced: BTreeMap<IpAddr, LinkId>,
    learned: BTreeMap<IpAddr, LinkId>,
    sought: BTreeMap<IpAddr, Sought>,
    next_look_up_s: f64,
}

pub(super) fn announcement(addresses: impl Iterator<Item = IpAddr>) -> Vec<u8> {
    let mut bytes = ANNOUNCEMENT.to_vec();
    for address in addresses.take(MAX_ADDRESSES).map(octets) {
        bytes.push(address.len() as u8);
        bytes.extend(address);
    }
    bytes
}

/// The number that a host with this address asks to have added to the first free modem address.
pub(super) fn host_number(address: IpAddr) -> u8 {
    octets(address).pop().unwrap_or(0)
}

impl Neighbours {
    pub fn link(&self, address: IpAddr) -> Option<LinkId> {
        self.announced
            .get(&address)
            .or(self.learned.get(&address))
            .copied()
    }

    /// Takes `packet` from the peer of `link`, and says whether it was an announcement.
    pub fn hear_announcement(&mut self, link: LinkId, packet: &[u8]) -> bool {
        let Some(mut bytes) = packet.strip_prefix(ANNOUNCEMENT) else {
            return false;
        };
        self.announced.retain(|_, id| *id != link);
        let addresses = std::iter::from_fn(|| {
            let length = usize::from(*bytes.split_off_first()?);
            from_octets(bytes.split_off(..length)?)
        });
        self.announced
            .extend(addresses.take(MAX_ADDRESSES).map(|x| (x, link)));
        true
    }

    pub fn learn(&mut self, address: IpAddr, link: LinkId) {
        if self.learned.insert(address, link).is_none() && self.learned.len() > MAX_LEARNED {
            self.learned.clear();
        }
    }

    /// Forgets the addresses of all links but those that `is_kept` names.
    pub fn retain(&mut self, is_kept: impl Fn(LinkId) -> bool) {
        self.announced.retain(|_, id| is_kept(*id));
        self.learned.retain(|_, id| is_kept(*id));
    }

    /// Keeps `packet` until the link to `address` is known.
    pub fn hold(&mut self, address: IpAddr, packet: Vec<u8>) {
        if self.sought.len() < MAX_SOUGHT || self.sought.contains_key(&address) {
            let packets = &mut self.sought.entry(address).or_default().packets;
            if packets.len() == MAX_WAITING {
                packets.remove(0);
            }
            packets.push(packet);
        }
    }

    /// Looks addresses up, and gives the packets whose link has been found.
    pub fn resolve(&mut self, node: &mut Node) -> Vec<(LinkId, Vec<u8>)> {
        let (now_s, mut found) = (node.seconds(), Vec::new());
        for (address, mut sought) in std::mem::take(&mut self.sought) {
            if let Some(link) = self.link(address) {
                found.extend(sought.packets.into_iter().map(|packet| (link, packet)));
                continue;
            }
            if now_s >= sought.next_s && sought.attempts == ATTEMPTS {
                tracing::info!("no host on the line has the address {address}");
                continue;
            }
            if now_s >= sought.next_s && now_s >= self.next_look_up_s {
                if sought.attempts > 0 || !call_likeliest(node, address) {
                    node.look_up(&octets(address), sought.attempts.saturating_sub(1));
                    self.next_look_up_s = now_s + LOOK_UP_GAP_S;
                }
                sought.attempts += 1;
                sought.next_s = now_s + ATTEMPT_S;
            }
            self.sought.insert(address, sought);
        }
        found
    }
}

/// Calls the host whose modem has the address that the owner of `address` would have picked, if
/// there is one that has not said yet which addresses it has.
fn call_likeliest(node: &mut Node, address: IpAddr) -> bool {
    let likeliest = Node::preferred_address(host_number(address));
    let is_host = node.hosts().any(|(station, _)| station == likeliest);
    let link = is_host.then(|| node.link_to(likeliest)).flatten();
    link.filter(|link| !link.is_connected())
        .map(|link| link.open())
        .is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scan_of_the_subnet_holds_only_the_latest_packets_of_the_first_addresses() {
        let mut neighbours = Neighbours::default();
        for (number, host) in (0..20).flat_map(|number| (0..250).map(move |host| (number, host))) {
            neighbours.hold([10, 7, 0, host].into(), vec![number]);
        }
        assert_eq!(neighbours.sought.len(), 64);
        let latest: Vec<_> = (12..20).map(|number| vec![number]).collect();
        assert!(neighbours.sought.values().all(|x| x.packets == latest));
    }
}
