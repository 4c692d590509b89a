//! Decode-and-forward: one hop of a route, for its two ends and for the relays between them.
//!
//! A relay keeps nothing about the sessions that it carries. For each neighbour it has a mode, and
//! the advice that it gives in return. Lost cells are sent again from end to end.

use std::collections::{BTreeMap, VecDeque};

use super::rts_cts::{MAX_REQUESTS, Purpose};
use super::{Exchange, Node};
use crate::link::access::Bid;
use crate::link::endpoint::brief_s;
use crate::link::pace::HELLO_ROBUSTNESS;
use crate::link::wire::{Cell, HopReport, Label, Relayed, RtsCts, fit_cells, join_cells};
use crate::phy::{Advice, Frame, FrameHead, MAX_CONTROL_BYTES, Mode, Payload, Profile, Robustness};

/// Frames that wait to be passed on. Each session has only one under way.
const MAX_PARCELS: usize = 8;
/// One that has waited this long has been given up by its origin.
const PARCEL_S: f64 = 8.0;
/// Advice is numbered from 1 to this.
const LAST_ADVICE: u8 = 15;
/// A payload's time over that of its bits alone, for training and labels.
const OVERHEAD: f64 = 1.05;

/// An end-to-end frame between two hops.
pub(super) struct InTransit {
    pub label: Label,
    /// This station's place on the route.
    pub place: usize,
    pub inner: Vec<u8>,
    pub sounding: bool,
    pub cells: Vec<Cell>,
}

struct Queued {
    transit: InTransit,
    since_s: f64,
    /// Requests to send it that got no clearance.
    unanswered: u32,
}

/// What is kept on one neighbour.
#[derive(Default)]
struct Hop {
    /// The mode that it advised, with that advice's number, and the robustness.
    mode: Option<(u8, Mode)>,
    robustness: Option<Robustness>,
    /// The same as advised to it, and the number of the advice that it follows.
    advice: Option<(u8, Mode)>,
    advised_robustness: Option<Robustness>,
    followed: u8,
}

#[derive(Default)]
pub(super) struct Relay {
    hops: BTreeMap<u8, Hop>,
    queue: VecDeque<Queued>,
}

impl InTransit {
    /// The start of a frame's way.
    pub fn new(frame: Frame, label: Label) -> Self {
        let size = frame.payload.as_ref().map(|x| x.plan.block_bytes());
        let blocks = frame.payload.map_or_else(Vec::new, |x| x.blocks);
        Self {
            label: Label {
                robustness: frame.robustness.level(),
                cells: size.map(|size| (blocks.len(), size)),
                ..label
            },
            place: 0,
            inner: frame.control,
            sounding: frame.sounding,
            cells: blocks.into_iter().enumerate().collect(),
        }
    }

    fn hop(&self) -> [u8; 2] {
        [0, 1].map(|step| self.label.route.stations()[self.place + step])
    }
}

impl Relay {
    pub fn mode(&self, neighbour: u8) -> Option<&Mode> {
        Some(&self.hops.get(&neighbour)?.mode.as_ref()?.1)
    }

    pub fn modes(&self) -> impl Iterator<Item = &Mode> {
        self.hops
            .values()
            .filter_map(|hop| Some(&hop.mode.as_ref()?.1))
    }

    pub fn robustness(&self, neighbour: u8) -> Robustness {
        let advised = self.hops.get(&neighbour).and_then(|hop| hop.robustness);
        advised.unwrap_or(HELLO_ROBUSTNESS)
    }

    pub fn expire(&mut self, now_s: f64) {
        self.queue.retain(|x| now_s < x.since_s + PARCEL_S);
    }

    /// Takes what the last station says of the hop, and adds that hop to the label.
    pub fn hear_report(&mut self, neighbour: u8, relayed: &mut Relayed, profile: &Profile) {
        let hop = self.hops.entry(neighbour).or_default();
        hop.robustness = Some(Robustness::from_level(relayed.report.robustness));
        hop.followed = relayed.report.followed;
        if let Some((number, bytes)) = &relayed.report.advice
            && let Some(mode) = Mode::read(&mut &bytes[..], profile)
        {
            // A hop is advised too seldom to follow the phase of the mains.
            hop.mode = Some((*number, mode.unlocked()));
        }
        if let Some((_, mode)) = &hop.mode {
            relayed.label.return_bps = relayed.label.return_bps.min(mode.rate_bps(profile));
        }
    }

    /// Takes what the receiver learned from a neighbour's frame.
    pub fn advise(&mut self, head: &FrameHead, advice: Advice) {
        let hop = self.hops.entry(head.source).or_default();
        hop.advised_robustness = Some(advice.robustness);
        let is_new = hop.advice.as_ref().is_none_or(|x| x.1 != advice.mode);
        if is_new && (head.sounding || head.plan.is_some()) {
            // After a restart, the neighbour still follows a number that this station has forgotten.
            let last = hop.advice.as_ref().map_or(hop.followed, |x| x.0);
            hop.advice = Some((last % LAST_ADVICE + 1, advice.mode));
        }
    }

    pub fn push(&mut self, transit: InTransit, now_s: f64) {
        if self.queue.len() < MAX_PARCELS {
            self.queue.push_back(Queued {
                transit,
                since_s: now_s,
                unanswered: 0,
            });
        } else {
            tracing::debug!("dropped a frame to be passed on: {MAX_PARCELS} are waiting");
        }
    }

    /// A frame whose requests go unanswered is passed on without its cells, and tells the target
    /// that they were lost.
    pub fn note_unanswered(&mut self) {
        if let Some(first) = self.queue.front_mut() {
            first.unanswered += 1;
            if first.unanswered >= MAX_REQUESTS {
                first.transit.cells.clear();
            }
        }
    }

    /// The frame that takes `transit` over its next hop, with a payload of at most about `max_s`.
    /// `None` if its control section has grown too long.
    pub fn frame(&self, transit: &InTransit, max_s: f64, profile: &Profile) -> Option<Frame> {
        let [source, destination] = transit.hop();
        let hop = self.hops.get(&destination);
        let mode = hop.and_then(|hop| hop.mode.as_ref());
        let mut row = join_cells(&transit.cells);
        let needs_mode = mode.is_none() && transit.label.cells.is_some();
        let payload = mode
            .zip(transit.label.cells)
            .and_then(|((_, mode), (_, size))| {
                let plan = mode.plan(profile, row.len(), 0, max_s);
                fit_cells(&mut row, size, plan.blocks * plan.block_bytes());
                let blocks = row.chunks(plan.block_bytes()).map(Vec::from).collect();
                (!row.is_empty()).then(|| Payload::new(plan, blocks))
            });
        let advice = hop.and_then(|hop| hop.advice.as_ref().filter(|x| x.0 != hop.followed));
        let advised = hop.and_then(|hop| hop.advised_robustness);
        let mut relayed = Relayed {
            label: transit.label.clone(),
            place: transit.place,
            report: HopReport {
                robustness: advised.unwrap_or(HELLO_ROBUSTNESS).level(),
                followed: mode.map_or(0, |mode| mode.0),
                advice: advice.map(|(number, mode)| {
                    let mut bytes = Vec::new();
                    mode.write(&mut bytes);
                    (*number, bytes)
                }),
            },
            inner: transit.inner.clone(),
        };
        if relayed.to_bytes().len() > MAX_CONTROL_BYTES {
            relayed.report.advice = None;
        }
        Some(Frame {
            source,
            destination,
            robustness: self
                .robustness(destination)
                .max(Robustness::new(transit.label.robustness)),
            control: Some(relayed.to_bytes()).filter(|x| x.len() <= MAX_CONTROL_BYTES)?,
            sounding: transit.sounding || needs_mode,
            payload,
        })
    }

    /// About how long the payload of the first frame in the queue will last.
    fn payload_s(&self, profile: &Profile) -> f64 {
        let seconds = self.queue.front().and_then(|Queued { transit, .. }| {
            let bytes = transit.cells.len() * transit.label.cells?.1;
            Some(8.0 * bytes as f64 / self.mode(transit.hop()[1])?.rate_bps(profile))
        });
        OVERHEAD * seconds.unwrap_or(0.0)
    }
}

impl Node {
    /// A frame is passed on at once if it has only just arrived, and otherwise competes.
    pub(super) fn transit_bid(&self) -> Option<Bid> {
        let first = self.relay.queue.front()?;
        let payload_s = self
            .relay
            .payload_s(&self.profile)
            .min(self.max_payload_s());
        let is_fresh =
            self.access.has_turn() && first.since_s >= self.last_end.0 && first.unanswered == 0;
        let bid = match is_fresh {
            true => Bid::ANSWER,
            false => Bid {
                misses: first.unanswered,
                ..Bid::open(first.since_s)
            },
        };
        (payload_s == 0.0 || self.airtime.allows_burst(payload_s)).then_some(bid)
    }

    /// The first frame in the queue, or the request for it unless it `is_cleared`.
    pub(super) fn transit_frame(&mut self, is_cleared: bool) -> Option<Frame> {
        let payload_s = self
            .relay
            .payload_s(&self.profile)
            .min(self.max_payload_s());
        let Queued {
            transit,
            unanswered,
            ..
        } = self.relay.queue.front()?;
        let is_exposed =
            transit.label.crowded || self.has_bystanders(transit.label.route.stations());
        if !is_cleared && is_exposed && payload_s > brief_s(&self.profile) {
            let hop = transit.hop();
            let robustness =
                Robustness::new(self.relay.robustness(hop[1]).level() + *unanswered as u8 / 2);
            let reservation = RtsCts {
                session: 0,
                from_caller: false,
                continues: true,
                seconds: payload_s + 2.0 * self.head_times.seconds(robustness),
            };
            return Some(self.request(Purpose::InTransit, reservation, hop, robustness));
        }
        let transit = self.relay.queue.pop_front()?.transit;
        self.pass_on(transit)
    }

    pub(super) fn pass_on(&self, mut transit: InTransit) -> Option<Frame> {
        transit.label.crowded |= self.access.hears_others();
        self.relay
            .frame(&transit, self.max_payload_s(), &self.profile)
    }

    /// Queues a frame that has arrived for the next hop.
    pub(super) fn forward(&mut self, transit: InTransit) {
        let route = &transit.label.route;
        let mut ends = [route.origin(), route.target()];
        ends.sort_unstable();
        self.note_exchange(Exchange::Relayed(ends));
        self.relay.push(transit, self.seconds());
    }

    fn max_payload_s(&self) -> f64 {
        self.config
            .longest_burst_s()
            .min(self.airtime.max_burst_s())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::Route;

    #[test]
    fn a_full_queue_drops_new_frames_until_the_old_ones_are_overdue() {
        let label = Label {
            route: Route::new(vec![1, 2, 3]).unwrap(),
            bare: [false; 2],
            more: false,
            bulk: false,
            crowded: false,
            robustness: 0,
            return_bps: 0.0,
            cells: None,
        };
        let mut relay = Relay::default();
        for tenths in 0..50 {
            let transit = InTransit::new(Frame::default(), label.clone());
            relay.push(transit, 0.1 * f64::from(tenths));
        }
        assert_eq!(relay.queue.len(), 8);
        relay.expire(8.45);
        assert_eq!(relay.queue.len(), 3);
    }
}
