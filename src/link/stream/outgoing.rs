//! The sending half of selective-repeat ARQ. One frame's blocks are in flight at a time, as
//! suits a half-duplex line; its report says exactly which bytes to send again.

use std::collections::VecDeque;
use std::ops::Range;

use crate::link::LinkStats;
use crate::link::wire::{BLOCK_OVERHEAD_BYTES, SEGMENT_OVERHEAD_BYTES, put_segment};

struct Block {
    bytes: Vec<u8>,
    ranges: Vec<Range<u64>>,
    resent: bool,
}

#[derive(Default)]
pub(in crate::link) struct Outgoing {
    /// Every byte from `acknowledged` on.
    held: VecDeque<u8>,
    /// The first byte that the peer may lack.
    acknowledged: u64,
    /// The first byte never sent.
    fresh: u64,
    in_flight: Vec<Block>,
    /// The last frame's lost blocks. Sent again unchanged, they add to what the receiver kept.
    damaged: Vec<Block>,
    /// Other lost bytes, in order.
    lost: VecDeque<Range<u64>>,
}

impl Outgoing {
    pub fn extend(&mut self, bytes: &[u8]) {
        self.held.extend(bytes);
    }

    /// The length of the stream so far.
    pub fn length(&self) -> u64 {
        self.acknowledged + self.held.len() as u64
    }

    pub fn acknowledged(&self) -> u64 {
        self.acknowledged
    }

    pub fn held_bytes(&self) -> usize {
        self.held.len()
    }

    /// The room in blocks, beyond one header each, that is sure to take all that waits.
    pub fn waiting_bytes(&self) -> usize {
        fn room<'a>(ranges: impl IntoIterator<Item = &'a Range<u64>>) -> usize {
            let ranges = ranges.into_iter().filter(|range| !range.is_empty());
            ranges
                .map(|range| length(range) + SEGMENT_OVERHEAD_BYTES)
                .sum()
        }
        let either_way = |block: &Block| {
            room(&block.ranges).max(block.bytes.len().saturating_sub(BLOCK_OVERHEAD_BYTES))
        };
        self.damaged.iter().map(either_way).sum::<usize>()
            + room(&self.lost)
            + room([&(self.fresh..self.length())])
    }

    /// Fills `count` blocks of `size` bytes, and says how many at the front are unchanged repeats.
    /// Repeats are of use only under the `same_code` as before.
    pub fn send_blocks(
        &mut self,
        size: usize,
        count: usize,
        same_code: bool,
    ) -> (Vec<Vec<u8>>, usize) {
        let fits = |block: &&Block| same_code && block.bytes.len() == size;
        let repeats = self.damaged.iter().take_while(fits).count().min(count);
        self.in_flight = self.damaged.drain(..repeats).collect();
        self.forget_damaged();
        while self.in_flight.len() < count {
            let mut block = self.fill(size);
            block.bytes.resize(size, 0);
            self.in_flight.push(block);
        }
        let blocks = self.in_flight.iter().map(|block| block.bytes.clone());
        (blocks.collect(), repeats)
    }

    /// One block of at most `size` bytes, without padding.
    pub fn send_inline(&mut self, size: usize) -> Vec<u8> {
        self.forget_damaged();
        self.in_flight = vec![self.fill(size)];
        self.in_flight[0].bytes.clone()
    }

    /// Takes the report on the blocks in flight; `None` if the peer never heard their frame.
    /// Says whether any of them arrived.
    pub fn settle(&mut self, report: Option<&[bool]>, stats: &mut LinkStats) -> bool {
        let mut any_arrived = false;
        for (index, block) in self.in_flight.drain(..).enumerate() {
            let lost = report.is_none_or(|lost| lost.get(index) == Some(&true));
            any_arrived |= !lost;
            stats.blocks_sent += 1;
            stats.blocks_lost += u64::from(lost);
            stats.blocks_resent += u64::from(block.resent);
            stats.resent_blocks_lost += u64::from(block.resent && lost);
            if !lost {
                stats.bytes_confirmed += block.ranges.iter().map(|x| x.end - x.start).sum::<u64>();
            } else if !block.ranges.is_empty() {
                self.damaged.push(Block {
                    resent: true,
                    ..block
                });
            }
        }
        if report.is_none() {
            self.forget_damaged();
        }
        let missing = self
            .damaged
            .iter()
            .flat_map(|x| &x.ranges)
            .chain(&self.lost);
        let first_missing = missing.map(|range| range.start).fold(self.fresh, u64::min);
        self.held
            .drain(..length(&(self.acknowledged..first_missing)));
        self.acknowledged = first_missing;
        any_arrived
    }

    /// Breaks the damaged blocks up into plain lost bytes.
    fn forget_damaged(&mut self) {
        let damaged = self.damaged.drain(..).flat_map(|block| block.ranges);
        let mut ranges: Vec<_> = damaged.chain(self.lost.drain(..)).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        for range in ranges {
            match self.lost.back_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => self.lost.push_back(range),
            }
        }
    }

    /// Lost bytes first, then fresh ones.
    fn fill(&mut self, size: usize) -> Block {
        let mut block = Block {
            bytes: Vec::with_capacity(size),
            ranges: Vec::new(),
            resent: !self.lost.is_empty(),
        };
        loop {
            let next = self
                .lost
                .front()
                .cloned()
                .unwrap_or(self.fresh..self.length());
            let (offset, wanted) = (next.start, length(&next));
            let Some(count) =
                put_segment(&mut block.bytes, size, offset, wanted, self.acknowledged)
            else {
                return block;
            };
            let start = length(&(self.acknowledged..offset));
            block.bytes.extend(self.held.range(start..start + count));
            let end = offset + count as u64;
            block.ranges.push(offset..end);
            match self.lost.front_mut() {
                Some(range) if end < range.end => range.start = end,
                Some(_) => drop(self.lost.pop_front()),
                None => self.fresh = end,
            }
        }
    }
}

fn length(range: &Range<u64>) -> usize {
    (range.end - range.start) as usize
}
