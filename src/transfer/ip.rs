//! What a tunnel needs to know of IPv4 and IPv6: addresses, and a packet's flow.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

// Protocol numbers. IPv6 has hop-by-hop options ahead of a multicast listener's reports.
const HOP_BY_HOP: u8 = 0;
const IGMP: u8 = 2;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ICMPV6: u8 = 58;
const ROUTER_SOLICITATION: u8 = 133;
const TCP_SYN: u8 = 0x02;
/// A longer packet is taken for bulk data. A keystroke, a ping or a name query is far shorter.
const URGENT_BYTES: usize = 512;

/// An IPv4 or IPv6 address with the length of its network's prefix, such as `10.7.0.1/24`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cidr {
    pub(super) address: IpAddr,
    pub(super) prefix: u8,
}

impl FromStr for Cidr {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parsed = text.trim().split_once('/');
        let parsed = parsed
            .and_then(|(address, prefix)| Self::new(address.parse().ok()?, prefix.parse().ok()?));
        parsed.ok_or("give an address and a prefix length, such as 10.7.0.1/24 or fd00:7::1/64")
    }
}

impl Cidr {
    /// `None` if the prefix is longer than the address.
    pub fn new(address: IpAddr, prefix: u8) -> Option<Self> {
        (prefix <= if address.is_ipv4() { 32 } else { 128 }).then_some(Self { address, prefix })
    }

    /// The first address of the network that it lies in.
    pub(super) fn first(self) -> IpAddr {
        let prefix = u32::from(self.prefix);
        match self.address {
            IpAddr::V4(x) => Ipv4Addr::from(x.to_bits() & !u32::MAX.unbounded_shr(prefix)).into(),
            IpAddr::V6(x) => Ipv6Addr::from(x.to_bits() & !u128::MAX.unbounded_shr(prefix)).into(),
        }
    }

    fn contains(self, address: IpAddr) -> bool {
        Self::new(address, self.prefix).is_some_and(|other| other.first() == self.first())
    }

    /// Networks of one or two addresses have none.
    fn broadcast(self) -> Option<IpAddr> {
        match self.address {
            IpAddr::V4(x) if self.prefix < 31 => {
                Some(Ipv4Addr::from(x.to_bits() | u32::MAX >> self.prefix).into())
            }
            _ => None,
        }
    }
}

/// A host's place in an IP network.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HostNetwork {
    /// Its own addresses on the line.
    pub addresses: Vec<Cidr>,
    /// The networks that it reaches through the line, each with its gateway if it has one.
    pub routes: Vec<(Cidr, Option<IpAddr>)>,
}

impl HostNetwork {
    /// Whether a packet for `address` goes to every host.
    pub(super) fn is_for_all(&self, address: IpAddr) -> bool {
        address.is_multicast()
            || address == Ipv4Addr::BROADCAST
            || self
                .addresses
                .iter()
                .any(|x| x.broadcast() == Some(address))
    }

    /// The host on the line that takes a packet for `address`, by the longest prefix.
    pub(super) fn next_hop(&self, address: IpAddr) -> IpAddr {
        let own = self.addresses.iter().map(|&network| (network, None));
        let routes = self.routes.iter().copied().chain(own);
        let best = routes
            .filter(|x| x.0.contains(address))
            .max_by_key(|x| x.0.prefix);
        best.and_then(|(_, gateway)| gateway).unwrap_or(address)
    }
}

pub(super) fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// The address that has these 4 or 16 bytes.
pub(super) fn from_octets(bytes: &[u8]) -> Option<IpAddr> {
    let short = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    short.or(<[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

/// The parts of a packet that decide its way and its place in the queue.
pub(super) struct Header<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    protocol: u8,
    /// What follows the IP header; nothing in a fragment, so that all fragments make one flow.
    payload: &'a [u8],
    length: usize,
}

impl<'a> Header<'a> {
    pub fn parse(packet: &'a [u8]) -> Option<Self> {
        let (source, destination, protocol, payload) = match packet.first()? >> 4 {
            4 => {
                let header: &[u8; 20] = packet.first_chunk()?;
                let is_fragment = u16::from_be_bytes([header[6], header[7]]) & 0x3fff != 0;
                let payload = packet
                    .get(4 * usize::from(header[0] & 0x0f)..)
                    .filter(|_| !is_fragment);
                (
                    &header[12..16],
                    &header[16..],
                    header[9],
                    payload.unwrap_or_default(),
                )
            }
            6 => {
                let (header, payload) = packet.split_first_chunk::<40>()?;
                (&header[8..24], &header[24..], header[6], payload)
            }
            _ => return None,
        };
        Some(Self {
            source: from_octets(source)?,
            destination: from_octets(destination)?,
            protocol,
            payload,
            length: packet.len(),
        })
    }

    /// A hash of its addresses, protocol and ports.
    pub fn flow(&self) -> u64 {
        let ports = self
            .payload
            .get(..4)
            .filter(|_| [TCP, UDP].contains(&self.protocol));
        let mut hasher = DefaultHasher::new();
        (self.source, self.destination, self.protocol, ports).hash(&mut hasher);
        hasher.finish()
    }

    /// Whether somebody may be waiting for it. TCP's bare acknowledgements are part of a transfer.
    pub fn may_be_urgent(&self) -> bool {
        let is_bare = match self.payload.get(12..14) {
            Some(&[offset, flags]) if self.protocol == TCP => {
                self.payload.len() <= 4 * usize::from(offset >> 4) && flags & TCP_SYN == 0
            }
            _ => false,
        };
        self.length <= URGENT_BYTES && !is_bare
    }

    /// Whether it is one that the system sends unasked, to look for routers or to join a group.
    pub fn is_housekeeping(&self) -> bool {
        match self.protocol {
            HOP_BY_HOP | IGMP => true,
            ICMPV6 => self.payload.first() == Some(&ROUTER_SOLICITATION),
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_prefix_decides_the_next_hop() {
        let ip = |text: &str| text.parse::<IpAddr>().unwrap();
        let route = |network: &str, gateway| (network.parse().unwrap(), Some(ip(gateway)));
        let network = HostNetwork {
            addresses: vec!["10.7.0.5/24".parse().unwrap()],
            routes: vec![
                route("0.0.0.0/0", "10.7.0.1"),
                route("192.168.0.0/16", "10.7.0.2"),
            ],
        };
        for (to, hop) in [
            ("10.7.0.9", "10.7.0.9"),
            ("192.168.3.4", "10.7.0.2"),
            ("192.0.2.1", "10.7.0.1"),
            ("fd00::1", "fd00::1"),
        ] {
            assert_eq!(network.next_hop(ip(to)), ip(hop));
        }
        let for_all = ["10.7.0.255", "255.255.255.255", "224.0.0.251", "ff02::1"];
        assert!(for_all.iter().all(|x| network.is_for_all(ip(x))));
        assert!(!network.is_for_all(ip("10.7.1.255")));
    }
}
