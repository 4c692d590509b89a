//! The receiving half of selective-repeat ARQ: puts segments back in order.

use std::collections::{BTreeMap, VecDeque};

use crate::link::LinkStats;
use crate::link::wire::{WINDOW_BYTES, segments};

/// What a segment that waits for earlier ones is charged beyond its bytes, so that a flood of
/// tiny ones cannot take much memory either.
const BOOKKEEPING_BYTES: usize = 64;

#[derive(Default)]
pub(super) struct Incoming {
    /// The first byte not yet received.
    expected: u64,
    early: BTreeMap<u64, Vec<u8>>,
    early_bytes: usize,
}

impl Incoming {
    pub fn expected(&self) -> u64 {
        self.expected
    }

    /// Takes a block and appends to `ordered` whatever it completes. A block that there is no
    /// room for is left whole, to be reported as lost.
    pub fn accept(
        &mut self,
        block: &[u8],
        ordered: &mut VecDeque<u8>,
        stats: &mut LinkStats,
    ) -> bool {
        let closes_gap = segments(block, self.expected).any(|(offset, _)| offset <= self.expected);
        if self.early_bytes > 2 * WINDOW_BYTES && !closes_gap {
            return false;
        }
        for (offset, data) in segments(block, self.expected) {
            stats.bytes_verified += data.len() as u64;
            if offset <= self.expected {
                self.append(offset, data, ordered);
            } else if self.early_bytes <= 4 * WINDOW_BYTES && !self.early.contains_key(&offset) {
                self.early_bytes += data.len() + BOOKKEEPING_BYTES;
                self.early.insert(offset, data.to_vec());
            }
        }
        while let Some(first) = self.early.first_entry()
            && *first.key() <= self.expected
        {
            let (offset, data) = first.remove_entry();
            self.early_bytes -= data.len() + BOOKKEEPING_BYTES;
            self.append(offset, &data, ordered);
        }
        true
    }

    fn append(&mut self, offset: u64, data: &[u8], ordered: &mut VecDeque<u8>) {
        let new = data
            .get((self.expected - offset) as usize..)
            .unwrap_or_default();
        ordered.extend(new);
        self.expected += new.len() as u64;
    }
}
