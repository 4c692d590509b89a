//! IP packets over a link, each behind its length.
//!
//! The only queue is the link's own: a burst and a half, the burst in flight included. A packet
//! that finds it full is dropped, which is how TCP learns the line's rate without seconds of delay building up.

use std::io;

use super::TransferError;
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
        for _ in 0..PACKETS_PER_POLL {
            let Some(length) = self.port.take(buffer)? else {
                break;
            };
            let fits = length <= MAX_PACKET_BYTES
                && link.unacknowledged_bytes() + LENGTH_BYTES + length <= link.queue_bytes();
            if fits && link.is_connected() {
                link.write(&(length as u16).to_be_bytes());
                link.write(&buffer[..length]);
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
