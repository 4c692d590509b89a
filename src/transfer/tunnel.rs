//! IP packets over a link, each behind its length.
//!
//! The only queue is the link's own: a burst and a half, the burst in flight included. A packet
//! that finds it full is dropped, so that seconds of delay cannot build up.

use std::io;

use super::TransferError;
use super::congestion::Congestion;
use crate::link::{Application, ApplicationError, Flow, Link, LinkError, LinkEvent};

/// The largest packet. It fits the link's queue however slow the line is.
pub const MAX_PACKET_BYTES: usize = 4000;
const LENGTH_BYTES: usize = 2;
/// So that a flood cannot keep the modem from its samples.
const PACKETS_PER_POLL: usize = 256;

/// Where packets come from and go to. Neither method may block.
pub trait PacketPort {
    /// Takes the next packet to send, if one waits, and gives its length.
    fn take(&mut self, packet: &mut [u8]) -> io::Result<Option<usize>>;

    /// Hands over a packet from the peer. One that cannot be delivered is dropped.
    fn deliver(&mut self, packet: &[u8]);
}

/// Carries packets both ways for as long as it is polled, through outages and restarts.
pub struct Tunnel<P> {
    port: P,
    congestion: Congestion,
    /// The start of a packet from the peer, length included.
    arriving: Vec<u8>,
    /// The failure last warned of, so that a long outage is logged once.
    warned: Option<LinkError>,
}

impl<P: PacketPort> Tunnel<P> {
    /// A tunnel between `port` and whichever link polls it.
    pub fn new(port: P) -> Self {
        Self {
            port,
            congestion: Congestion::default(),
            arriving: Vec::new(),
            warned: None,
        }
    }

    fn take_events(&mut self, link: &mut Link) {
        while let Some(event) = link.next_event() {
            self.arriving.clear();
            match event {
                LinkEvent::Failed(cause)
                    if self
                        .warned
                        .as_ref()
                        .is_some_and(|x| is_same_kind(x, &cause)) => {}
                LinkEvent::Failed(cause) => {
                    tracing::warn!("the link is down: {cause}");
                    self.warned = Some(cause);
                }
                _ if self.warned.take().is_some() => tracing::warn!("the link is up again"),
                _ => {}
            }
        }
    }

    fn receive(&mut self, link: &mut Link, buffer: &mut [u8]) {
        while let count @ 1.. = link.read(buffer) {
            self.arriving.extend(&buffer[..count]);
            let mut rest = &self.arriving[..];
            while let Some((length, after)) = rest.split_first_chunk::<LENGTH_BYTES>()
                && let Some((packet, after)) =
                    after.split_at_checked(u16::from_be_bytes(*length).into())
            {
                self.port.deliver(packet);
                rest = after;
            }
            self.arriving.drain(..self.arriving.len() - rest.len());
        }
    }

    fn send(&mut self, link: &mut Link, buffer: &mut [u8]) -> io::Result<()> {
        let mut batch = Vec::new();
        for _ in 0..PACKETS_PER_POLL {
            let Some(length) = self.port.take(buffer)? else {
                break;
            };
            if length <= MAX_PACKET_BYTES && link.is_connected() {
                batch.push(buffer[..length].to_vec());
            }
        }
        let size = |packet: &Vec<u8>| LENGTH_BYTES + packet.len();
        let queued = link.unacknowledged_bytes() + batch.iter().map(size).sum::<usize>();
        let limit = link.queue_bytes();
        self.congestion
            .signal(&mut batch, queued as f64 / limit as f64);
        for packet in &batch {
            if link.unacknowledged_bytes() + size(packet) <= limit {
                link.write(&(packet.len() as u16).to_be_bytes());
                link.write(packet);
            }
        }
        Ok(())
    }
}

fn is_same_kind(a: &LinkError, b: &LinkError) -> bool {
    std::mem::discriminant(a) == std::mem::discriminant(b)
}

impl<P: PacketPort> Application for Tunnel<P> {
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        // One byte more than the largest packet, so that a longer one is seen and not cut short.
        let mut buffer = [0; MAX_PACKET_BYTES + 1];
        self.take_events(link);
        // The system answers a ping or acknowledges a segment as it is delivered. Receiving
        // first lets that reply ride on the link's own acknowledgement.
        if link.is_connected() {
            self.receive(link, &mut buffer);
        }
        self.send(link, &mut buffer)
            .map_err(TransferError::io("read from", "the interface"))?;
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
