//! The packets of a simulated host: UDP over IPv4, made and counted in line time.

use std::collections::VecDeque;
use std::io;
use std::net::Ipv4Addr;

use super::{Flow, Traffic};
use crate::transfer::{Cidr, HostNetwork, PacketPort};

/// IPv4's and UDP's headers.
const HEADER_BYTES: usize = 28;
/// A full packet, at Ethernet's MTU.
const BULK_BYTES: usize = 1500;
/// That of the `ping` command's packets.
const PING_BYTES: usize = 84;
const PING_INTERVAL_S: f64 = 1.0;
const UDP: u8 = 17;

/// A packet that has reached the end of its flow.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Arrival {
    pub flow: usize,
    /// Its payload, without the IP and UDP headers.
    pub bytes: usize,
    /// The time since it was sent; for a ping, the round trip.
    pub delay_s: f64,
}

pub(crate) struct Host {
    index: usize,
    /// Its own flows by their number, each with the time of its next packet.
    flows: Vec<(usize, Flow, f64)>,
    bulk_interval_s: f64,
    echoes: VecDeque<Vec<u8>>,
    pub now_s: f64,
    pub arrivals: Vec<Arrival>,
}

pub(crate) fn address(index: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 7, 0, index as u8 + 1)
}

/// The flow's number is the port at both ends, and the payload starts with the time.
pub(crate) fn packet(
    from: Ipv4Addr,
    to: Ipv4Addr,
    flow: usize,
    now_s: f64,
    length: usize,
) -> Vec<u8> {
    let [total, udp, port] = [length, length - 20, flow].map(|x| (x as u16).to_be_bytes());
    let start = [0x45, 0, total[0], total[1], 0, 0, 0, 0, 64, UDP, 0, 0];
    let parts: [&[u8]; 8] = [
        &start,
        &from.octets(),
        &to.octets(),
        &port,
        &port,
        &udp,
        &[0, 0],
        &now_s.to_be_bytes(),
    ];
    let mut packet = parts.concat();
    packet.resize(length, 0x55);
    packet
}

impl Host {
    /// Station `index`, whose bulk flows each offer `offered_bps` from `start_s` on.
    pub fn new(index: usize, flows: &[Flow], offered_bps: f64, start_s: f64) -> Self {
        let own = flows
            .iter()
            .enumerate()
            .filter(|(_, flow)| flow.from == index);
        Self {
            index,
            flows: own.map(|(number, &flow)| (number, flow, start_s)).collect(),
            bulk_interval_s: 8.0 * BULK_BYTES as f64 / offered_bps,
            echoes: VecDeque::new(),
            now_s: 0.0,
            arrivals: Vec::new(),
        }
    }

    /// Makes it send `packet` at its next poll.
    pub fn send(&mut self, packet: Vec<u8>) {
        self.echoes.push_back(packet);
    }

    fn next_packet(&mut self) -> Option<Vec<u8>> {
        let (number, flow, next_s) = self.flows.iter_mut().find(|x| x.2 <= self.now_s)?;
        let (length, interval_s) = match flow.kind {
            Traffic::Bulk => (BULK_BYTES, self.bulk_interval_s),
            Traffic::Ping => (PING_BYTES, PING_INTERVAL_S),
        };
        *next_s = (*next_s + interval_s).max(self.now_s - interval_s);
        Some(packet(
            address(flow.from),
            address(flow.to),
            *number,
            self.now_s,
            length,
        ))
    }
}

impl PacketPort for Host {
    fn take(&mut self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        let packet = self.echoes.pop_front().or_else(|| self.next_packet());
        Ok(packet.map(|packet| {
            buffer[..packet.len()].copy_from_slice(&packet);
            packet.len()
        }))
    }

    fn deliver(&mut self, packet: &[u8]) {
        let Some((header, payload)) = packet.split_first_chunk::<HEADER_BYTES>() else {
            return;
        };
        let to = Ipv4Addr::new(header[16], header[17], header[18], header[19]);
        let is_own = to == address(self.index) || to.is_multicast() || to.octets()[3] == u8::MAX;
        let Some(sent) = payload.first_chunk().filter(|_| is_own) else {
            return;
        };
        let flow = usize::from(u16::from_be_bytes([header[20], header[21]]));
        if packet.len() == PING_BYTES && self.flows.iter().all(|x| x.0 != flow) {
            let mut echo = packet.to_vec();
            echo[12..20].rotate_left(4);
            return self.send(echo);
        }
        self.arrivals.push(Arrival {
            flow,
            bytes: payload.len(),
            delay_s: self.now_s - f64::from_be_bytes(*sent),
        });
    }

    fn network(&mut self) -> HostNetwork {
        HostNetwork {
            addresses: Cidr::new(address(self.index).into(), 24)
                .into_iter()
                .collect(),
            ..HostNetwork::default()
        }
    }
}
