//! Hands each signal to the part of the node that it is for.

use super::{Node, Quality};
use crate::link::NO_ADDRESS;
use crate::link::endpoint::brief_s;
use crate::link::wire::{Member, Signal};
use crate::phy::FrameHead;

impl Node {
    pub(super) fn hear_signal(
        &mut self,
        signal: Signal,
        head: &FrameHead,
        blocks: &[Option<Vec<u8>>],
        quality: Quality,
    ) {
        match signal {
            Signal::Request(reservation) => self.hear_request(reservation, head),
            Signal::Clear(reservation) => self.hear_clearance(reservation, head),
            _ if head.source == NO_ADDRESS => {}
            Signal::Beacon {
                token,
                duties,
                members,
            } => {
                let list = blocks.iter().cloned().collect::<Option<Vec<_>>>();
                let members = list.and_then(|list| Member::read_all(&list.concat(), members));
                let sender = Member {
                    address: head.source,
                    token,
                    duties,
                    hops: 0,
                    age_s: 0.0,
                };
                self.hear_beacon(sender, members.as_deref());
            }
            Signal::Query(query) => {
                if query.path.len() > 1 {
                    self.table.note_relay(head.source);
                } else if self.duties().relays {
                    self.beacons.withdraw_offer();
                }
                self.hear_query(query, head, quality);
            }
            Signal::Found(found) => {
                if head.source != found.route.target() {
                    self.table.note_relay(head.source);
                }
                if head.destination != self.address {
                    let until_s = head.end_s + self.trip_s() + self.signal_s();
                    self.access.defer([head.source, head.destination], until_s);
                }
                self.hear_found(found, head);
            }
        }
    }

    /// Keeps quiet for the answer to a frame, which may come from out of earshot.
    pub(super) fn defer_to_answer(&mut self, head: &FrameHead) {
        let seconds = self.trip_s() + self.signal_s() + brief_s(&self.profile);
        self.access
            .defer([head.source, head.destination], head.end_s + seconds);
    }
}
