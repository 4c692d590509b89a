//! Packets that wait for a place in the stream, queued by flow.
//!
//! This is the scheduler of FQ-CoDel: deficit round robin, in which a flow that had nothing
//! waiting goes first. So a ping or a keystroke overtakes a download, and downloads share evenly.

use std::collections::VecDeque;

/// What a flow may send in one round: a packet of the usual largest size.
const QUANTUM_BYTES: isize = 1500;
/// Further flows share queues.
const QUEUES: u64 = 256;
/// The length that goes ahead of each packet in the stream.
pub(crate) const LENGTH_BYTES: usize = 2;

struct Queue {
    key: u64,
    packets: VecDeque<Vec<u8>>,
    bytes: usize,
    deficit: isize,
}

#[derive(Default)]
pub(in crate::link) struct Flows {
    /// Flows in their first round, and the others.
    new: VecDeque<Queue>,
    old: VecDeque<Queue>,
    bytes: usize,
}

impl Flows {
    /// All that waits, with the packets' lengths.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The same for one flow.
    pub fn flow_bytes(&self, flow: u64) -> usize {
        let mut queues = self.new.iter().chain(&self.old);
        let queue = queues.find(|x| x.key == flow % QUEUES);
        queue.map_or(0, |queue| queue.bytes)
    }

    pub fn push(&mut self, flow: u64, packet: Vec<u8>) {
        let (key, bytes) = (flow % QUEUES, LENGTH_BYTES + packet.len());
        self.bytes += bytes;
        match self
            .new
            .iter_mut()
            .chain(&mut self.old)
            .find(|x| x.key == key)
        {
            Some(queue) => {
                queue.bytes += bytes;
                queue.packets.push_back(packet);
            }
            None => self.new.push_back(Queue {
                key,
                packets: [packet].into(),
                bytes,
                deficit: QUANTUM_BYTES,
            }),
        }
    }

    /// Puts `flow` ahead of all others, for one round.
    pub fn favour(&mut self, flow: u64) {
        let is_flow = |queue: &Queue| queue.key == flow % QUEUES;
        let take = |list: &mut VecDeque<Queue>| list.remove(list.iter().position(is_flow)?);
        if let Some(queue) = take(&mut self.new).or_else(|| take(&mut self.old)) {
            self.new.push_front(Queue {
                deficit: QUANTUM_BYTES,
                ..queue
            });
        }
    }

    /// Drops the newest packets of the longest queues until at most `bytes` wait.
    pub fn trim(&mut self, bytes: usize) {
        while self.bytes > bytes
            && let Some(queue) = self
                .new
                .iter_mut()
                .chain(&mut self.old)
                .max_by_key(|x| x.bytes)
            && let Some(packet) = queue.packets.pop_back()
        {
            queue.bytes -= LENGTH_BYTES + packet.len();
            self.bytes -= LENGTH_BYTES + packet.len();
        }
    }

    /// The next packet, unless it would take more than `room`.
    pub fn pop(&mut self, room: usize) -> Option<Vec<u8>> {
        loop {
            let is_new = !self.new.is_empty();
            let list = if is_new { &mut self.new } else { &mut self.old };
            let queue = list.front_mut()?;
            if queue.deficit > 0 && !queue.packets.is_empty() {
                let packet = queue
                    .packets
                    .pop_front_if(|x| LENGTH_BYTES + x.len() <= room)?;
                let bytes = LENGTH_BYTES + packet.len();
                queue.deficit -= bytes as isize;
                queue.bytes -= bytes;
                self.bytes -= bytes;
                return Some(packet);
            }
            // A new flow that has run dry goes round once more, or it could stay new for ever.
            let mut queue = list.pop_front()?;
            if is_new || !queue.packets.is_empty() {
                queue.deficit = QUANTUM_BYTES.min(queue.deficit + QUANTUM_BYTES);
                self.old.push_back(queue);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(flows: &[(u8, usize, usize)]) -> Flows {
        let mut queues = Flows::default();
        for &(flow, count, size) in flows {
            (0..count).for_each(|_| queues.push(flow.into(), vec![flow; size]));
        }
        queues
    }

    #[test]
    fn a_sparse_flow_overtakes_and_bulk_flows_share_by_bytes() {
        let mut flows = filled(&[(1, 100, 1400), (2, 400, 350)]);
        let mut sent = [0_usize; 3];
        for packet in std::iter::from_fn(|| flows.pop(usize::MAX)).take(200) {
            sent[usize::from(packet[0])] += packet.len();
        }
        assert!(sent[1].abs_diff(sent[2]) <= 3000, "{sent:?}");
        flows.push(3, vec![3; 84]);
        assert_eq!(flows.pop(usize::MAX), Some(vec![3; 84]));
    }

    #[test]
    fn only_the_longest_queue_loses_packets() {
        let mut flows = filled(&[(1, 20, 998), (2, 2, 98)]);
        flows.trim(5200);
        assert_eq!([1, 2].map(|flow| flows.flow_bytes(flow)), [5000, 200]);
        assert_eq!(std::iter::from_fn(|| flows.pop(usize::MAX)).count(), 7);
        assert_eq!(flows.bytes(), 0);
    }
}
