//! A link as a carrier of packets. They wait by flow, and enter the stream only as a frame is
//! composed, so that one which comes late can still go first.

use super::Link;
use crate::link::LENGTH_BYTES;

/// After a packet that somebody waits for, bursts stay short for this long, as more will follow.
const INTERACTIVE_S: f64 = 3.0;
/// Their length then. A packet waits for half of one on average.
const INTERACTIVE_BURST_S: f64 = 0.65;
/// But a burst is never cut below so many turnarounds, or the other flows would get nothing.
const INTERACTIVE_TURNS: f64 = 3.0;

pub(super) struct Urgency {
    /// When an urgent packet was last queued.
    last_s: f64,
    /// It has not been sent yet.
    is_waiting: bool,
    /// The last burst was cut short for one, so the next is not.
    was_hurried: bool,
    /// The link carries packets, and the peer's last payload was brief.
    pub carries_packets: bool,
    pub peer_was_brief: bool,
}

impl Default for Urgency {
    fn default() -> Self {
        Self {
            last_s: f64::NEG_INFINITY,
            is_waiting: false,
            was_hurried: false,
            carries_packets: false,
            peer_was_brief: true,
        }
    }
}

impl Link {
    /// Queues a packet of `flow`, which the peer will read behind its 16-bit length. If the queue
    /// is then over its size, the flow with the most waiting loses its newest packets.
    ///
    /// A packet that `may_be_urgent` is so if its flow has nothing else waiting.
    pub(crate) fn queue_packet(&mut self, flow: u64, packet: Vec<u8>, may_be_urgent: bool) {
        self.urgency.carries_packets = true;
        let is_urgent = may_be_urgent && self.flow_bytes(flow) == 0;
        self.stream.packets.push(flow, packet);
        if is_urgent {
            self.stream.packets.favour(flow);
            self.urgency.last_s = self.seconds();
            self.urgency.is_waiting = true;
        }
        self.stream.packets.trim(self.packet_queue_bytes());
    }

    /// Whether a packet of so many `bytes` could be queued with no loss.
    pub(crate) fn has_packet_room(&self, bytes: usize) -> bool {
        self.stream.packets.bytes() + LENGTH_BYTES + bytes <= self.packet_queue_bytes()
    }

    /// Whatever is in flight, there is room for two packets of any size.
    fn packet_queue_bytes(&self) -> usize {
        let in_stream = self.unacknowledged_bytes() - self.stream.packets.bytes();
        self.queue_bytes()
            .saturating_sub(in_stream)
            .max(2 * super::MIN_WRITE_BYTES)
    }

    /// Whether all that the peer has to send fits in its answers, as TCP's acknowledgements do.
    /// It then gains nothing from shorter bursts, unless its packets are urgent.
    pub(super) fn peer_keeps_up(&self) -> bool {
        self.urgency.carries_packets && self.urgency.peer_was_brief
    }

    /// What `flow` has in the queue.
    pub(crate) fn flow_bytes(&self, flow: u64) -> usize {
        self.stream.packets.flow_bytes(flow)
    }

    /// `burst_s`, or less for the sake of a packet that somebody waits for. The peer answers only
    /// at the end of a burst, so the one that carries such a packet is cut short.
    pub(super) fn hurried_s(&self, burst_s: f64) -> f64 {
        if self.is_hurried() {
            burst_s.min(self.brief_s / 4.0)
        } else if self.seconds() < self.urgency.last_s + INTERACTIVE_S {
            burst_s.min(INTERACTIVE_BURST_S.max(INTERACTIVE_TURNS * self.turn_s()))
        } else {
            burst_s
        }
    }

    /// Moves as many packets into the stream as a payload of `burst_s` holds, and gives the time
    /// to allow for them. That has room to spare, since a packet that is cut waits a whole turn.
    pub(super) fn admit_packets(&mut self, burst_s: f64) -> f64 {
        if self.stream.packets.bytes() == 0 {
            return burst_s;
        }
        let room = (self.transmit_rate_bps() / 8.0 * burst_s) as usize;
        let is_hurried = self.is_hurried();
        // Lost blocks go first, and may take all of a short burst.
        let fits = self.stream.admit(room, is_hurried && room > 0);
        self.urgency.was_hurried = is_hurried && self.stream.packets.bytes() > 0;
        self.urgency.is_waiting = false;
        if fits || is_hurried {
            burst_s + self.brief_s
        } else {
            burst_s
        }
    }

    /// Among other pairs a short burst would only give away the turn.
    fn is_hurried(&self) -> bool {
        self.urgency.is_waiting && !self.urgency.was_hurried && !self.is_shared()
    }
}
