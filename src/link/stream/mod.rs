//! One session's two byte streams, between the application's buffers and blocks on the line.
//!
//! It is selective-repeat ARQ (automatic repeat request): the peer reports which blocks arrived, and only
//! the others are sent again. While the mode stays the same they go unchanged, so that the receiver can
//! add them to their first copies, which makes it hybrid ARQ (HARQ) with Chase combining.

mod flows;
mod incoming;
mod outgoing;
mod records;

use std::collections::VecDeque;

use super::cipher::Cipher;
use super::wire::{END_BITS, WINDOW_BYTES, expand};
use super::{LinkError, LinkStats};
use flows::Flows;
pub(crate) use flows::LENGTH_BYTES;
use incoming::Incoming;
use outgoing::Outgoing;
use records::{MAX_RECORD_BYTES, RECORD_OVERHEAD_BYTES, Records};

/// With more than this unread, the peer is asked to pause.
const FULL_BYTES: usize = 64 << 10;
/// Records are no shorter than this while data waits, which holds their cost to 1%.
const MIN_RECORD_BYTES: usize = 2048;

#[derive(Default)]
pub(super) struct Stream {
    /// Written, and not yet given a place on the line.
    pub unsent: VecDeque<u8>,
    /// Packets that have no place in the stream yet.
    pub packets: Flows,
    /// Verified, and not yet read.
    pub unread: VecDeque<u8>,
    /// The application will write no more.
    pub finished: bool,
    pub outgoing: Outgoing,
    incoming: Incoming,
    records: Records,
    /// Where each record not yet acknowledged ends on the line, and the bytes that it holds.
    record_ends: VecDeque<(u64, usize)>,
    peer_end: Option<u64>,
}

impl Stream {
    /// An upper bound on the room in blocks that all waiting data needs, records aside.
    pub fn waiting_bytes(&self) -> usize {
        self.packets.bytes() + self.unsent.len() + self.outgoing.waiting_bytes()
    }

    /// Gives packets their place in the stream while no more than `wanted` bytes wait there, and
    /// says whether that still holds. If `one_is_due` or nothing waits, one gets its place anyway.
    pub fn admit(&mut self, wanted: usize, one_is_due: bool) -> bool {
        let resent = self.outgoing.waiting_bytes();
        let is_due = one_is_due || resent + self.unsent.len() == 0;
        let mut least = if is_due { usize::MAX } else { 0 };
        while let Some(packet) = self
            .packets
            .pop(least.max(wanted.saturating_sub(resent + self.unsent.len())))
        {
            self.unsent.extend((packet.len() as u16).to_be_bytes());
            self.unsent.extend(packet);
            least = 0;
        }
        resent + self.unsent.len() <= wanted
    }

    /// Moves written bytes on until `wanted` wait for blocks. Sealing this late makes a record
    /// as long as the burst allows, yet never holds a keystroke back.
    pub fn load(&mut self, wanted: usize, cipher: Option<&Cipher>) {
        loop {
            let window = WINDOW_BYTES - RECORD_OVERHEAD_BYTES;
            let room = window.saturating_sub(self.outgoing.held_bytes());
            let short = wanted.saturating_sub(self.outgoing.waiting_bytes());
            let count = short.clamp(MIN_RECORD_BYTES, MAX_RECORD_BYTES);
            let count = count.min(room).min(self.unsent.len());
            if short == 0 || count == 0 {
                return;
            }
            let data: Vec<u8> = self.unsent.drain(..count).collect();
            match cipher {
                None => self.outgoing.extend(&data),
                Some(cipher) => {
                    self.outgoing.extend(&self.records.seal(cipher, &data));
                    self.record_ends.push_back((self.outgoing.length(), count));
                }
            }
        }
    }

    /// Takes the report on the blocks in flight, and says whether any arrived.
    pub fn settle(&mut self, report: Option<&[bool]>, stats: &mut LinkStats) -> bool {
        let before = self.outgoing.acknowledged();
        let any_arrived = self.outgoing.settle(report, stats);
        let acknowledged = self.outgoing.acknowledged();
        if self.record_ends.is_empty() {
            stats.bytes_delivered += acknowledged - before;
        }
        while let Some((_, count)) = self.record_ends.pop_front_if(|x| x.0 <= acknowledged) {
            stats.bytes_delivered += count as u64;
        }
        any_arrived
    }

    /// Takes a block from the peer, and says whether there was room for it.
    pub fn accept(
        &mut self,
        block: &[u8],
        cipher: Option<&Cipher>,
        stats: &mut LinkStats,
    ) -> Result<bool, LinkError> {
        let before = self.unread.len();
        if before > FULL_BYTES + WINDOW_BYTES {
            return Ok(false);
        }
        let accepted = match cipher {
            None => self.incoming.accept(block, &mut self.unread, stats),
            Some(cipher) => {
                let accepted = self
                    .incoming
                    .accept(block, &mut self.records.arrived, stats);
                self.records.open(cipher, &mut self.unread)?;
                accepted
            }
        };
        stats.bytes_received += (self.unread.len() - before) as u64;
        Ok(accepted)
    }

    /// The final length of this end's stream, once that is known.
    pub fn end(&self) -> Option<u64> {
        (self.finished && self.unsent.is_empty()).then(|| self.outgoing.length())
    }

    pub fn set_peer_end(&mut self, low_bits: u64) {
        self.peer_end = expand(low_bits, END_BITS, self.incoming.expected());
    }

    /// Whether the peer has finished and all that it wrote has arrived.
    pub fn has_all(&self) -> bool {
        self.peer_end == Some(self.incoming.expected()) && self.records.arrived.is_empty()
    }

    pub fn is_delivered(&self) -> bool {
        self.packets.bytes() == 0 && self.unsent.is_empty() && self.outgoing.held_bytes() == 0
    }

    /// Whether both directions have ended with nothing left to send.
    pub fn is_complete(&self) -> bool {
        self.finished && self.is_delivered() && self.has_all()
    }

    pub fn is_full(&self) -> bool {
        self.unread.len() > FULL_BYTES
    }
}
