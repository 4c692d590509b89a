//! Sorts what is heard on the wire: our own echo, a frame for one of the links, one to pass on, a
//! signal of the network, or somebody else's business.

use super::relay::InTransit;
use super::{Exchange, Node, Quality};
use crate::link::access::Contention;
use crate::link::endpoint::{Interest, brief_s};
use crate::link::wire::{Envelope, Label, Relayed, Signal, split_cells};
use crate::link::{Link, LinkId, NO_ADDRESS};
use crate::modulation::Constellation;
use crate::phy::{Advice, Format, FrameHead, Mode, Plan, Robustness};

/// Whose frames one adviser sees.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::link) enum Sender {
    /// A link's peer, on the direct path.
    Link(LinkId),
    /// A neighbour on some route.
    Hop(u8),
}

/// What the receiver learned from a whole frame.
pub(in crate::link) struct Reception {
    /// For the frame's [`Sender`], if it has one.
    pub advice: Option<Advice>,
    pub slipped: bool,
    pub quality: Quality,
}

/// What the frame being received is.
enum Kind {
    Direct(LinkId),
    /// It has reached its target, where this link may have taken it.
    Arrived(Relayed, Option<LinkId>),
    Passing(Relayed),
    Signal(Signal),
    /// A stranger's, which is listened to in case a relay would serve it better.
    Overheard,
}

pub(super) struct Hearing {
    pub head: FrameHead,
    kind: Kind,
    blocks: Vec<Option<Vec<u8>>>,
    /// Its request to send said that it answers this station's last frame.
    continues: bool,
}

/// Whether a frame is of a kind that only ever follows another.
fn is_answer(head: &FrameHead) -> bool {
    matches!(Signal::parse(&head.control), Some(Signal::Clear(_)))
        || matches!(Envelope::parse(&head.control), Some(Envelope::Turn(turn)) if !turn.asks)
}

impl Node {
    pub(in crate::link) fn hear_head(&mut self, head: FrameHead) -> Interest {
        self.hearing = None;
        self.links_mut().for_each(|link| link.stop_hearing());
        self.access.hear_frame(head.end_s);
        if self.hear_echo(&head) {
            return Interest::Skip;
        }
        self.access.hear_other(head.source);
        let (last_end_s, follows_own) = std::mem::replace(&mut self.last_end, (head.end_s, false));
        if head.start_s > last_end_s + self.trip_s() {
            self.access.note_gap();
            let is_own =
                |x: &Link| x.peer() == head.source && self.session_address() == head.destination;
            if is_answer(&head) && !(follows_own && self.links().any(is_own)) {
                self.access.note_hidden_sender();
            }
        }
        (self.turn, self.reservations.clearance) = (None, None);
        let continues = self.reservations.continuing.take() == Some(head.source);
        let (kind, interest) = if let Some(signal) = Signal::parse(&head.control) {
            (Some(Kind::Signal(signal)), Interest::Peer)
        } else if let Some(relayed) = Relayed::parse(&head.control, head.source, head.destination) {
            let trip_s = follows_own.then_some(head.start_s - last_end_s);
            (self.hear_relayed(relayed, &head, trip_s), Interest::Peer)
        } else {
            self.hear_direct(&head)
        };
        self.hearing = kind.map(|kind| Hearing {
            head,
            kind,
            blocks: Vec::new(),
            continues,
        });
        self.hearing.as_ref().map_or(Interest::Skip, |_| interest)
    }

    /// The sender of the frame being received, if it is to be advised, and the format that it knows.
    pub(in crate::link) fn hearing_from(&self) -> Option<(Sender, Format)> {
        let hearing = self.hearing.as_ref()?;
        match hearing.kind {
            Kind::Direct(id) => Some((
                Sender::Link(id),
                self.slots[self.index(id)?].link.hearing_format(),
            )),
            Kind::Arrived(..) | Kind::Passing(_) => {
                Some((Sender::Hop(hearing.head.source), Format::NEWEST))
            }
            Kind::Signal(_) | Kind::Overheard => None,
        }
    }

    pub(in crate::link) fn hear_block(&mut self, index: usize, block: Option<&[u8]>) {
        match &mut self.hearing {
            Some(Hearing {
                kind: Kind::Direct(id),
                ..
            }) => {
                let slots = self.slots.iter_mut().filter(|slot| slot.link.id() == *id);
                slots.for_each(|slot| slot.link.hear_block(index, block));
            }
            Some(hearing) => {
                hearing.blocks.resize(index, None);
                hearing.blocks.push(block.map(Vec::from));
            }
            None => {}
        }
    }

    pub(in crate::link) fn hear_end(&mut self, reception: Reception) {
        let Some(Hearing {
            head,
            kind,
            mut blocks,
            continues,
        }) = self.hearing.take()
        else {
            return;
        };
        let Reception {
            advice,
            slipped,
            mut quality,
        } = reception;
        let now_s = self.seconds();
        self.last_end.0 = self.last_end.0.min(now_s);
        // A frame that was cut short gives fewer blocks than it had, and they must count as lost.
        blocks.resize(head.plan.as_ref().map_or(0, |plan| plan.blocks), None);
        let block_bytes = head.plan.as_ref().map_or(1, Plan::block_bytes);
        let cells = |label: &Label| {
            label
                .cells
                .map_or_else(Vec::new, |x| split_cells(&blocks, block_bytes, x))
        };
        if !matches!(kind, Kind::Overheard) {
            self.access.hear_end();
            if head.source != self.address {
                quality = self.table.hear(head.source, quality, now_s);
            }
        }
        if let (Kind::Arrived(..) | Kind::Passing(_), Some(advice)) = (&kind, &advice) {
            self.relay.advise(&head, advice.clone());
        }
        match kind {
            Kind::Direct(id) => self.end_for_link(id, advice, slipped, continues),
            Kind::Arrived(relayed, Some(id)) => {
                let mut cells = cells(&relayed.label).into_iter().peekable();
                for link in self.links_mut().filter(|link| link.id() == id) {
                    for index in 0..relayed.label.cells.map_or(0, |(count, _)| count) {
                        let cell = cells.next_if(|cell| cell.0 == index);
                        link.hear_block(index, cell.as_ref().map(|cell| &cell.1[..]));
                    }
                }
                self.end_for_link(id, None, slipped, false);
            }
            Kind::Arrived(_, None) => {}
            Kind::Passing(relayed) => self.forward(InTransit {
                cells: cells(&relayed.label),
                label: relayed.label,
                place: relayed.place + 1,
                inner: relayed.inner,
                sounding: head.sounding,
            }),
            Kind::Signal(signal) => self.hear_signal(signal, &head, &blocks, quality),
            Kind::Overheard => {
                let seconds = head.plan.map_or(1.0, |plan| plan.seconds(&self.profile));
                self.weigh_offer(
                    8.0 * (blocks.len() * block_bytes) as f64 / seconds,
                    quality.rate_bps,
                );
            }
        }
    }

    /// A frame whose waveform this release cannot read.
    pub(in crate::link) fn hear_unknown_version(&mut self, version: u8) {
        self.link_mut().hear_unknown_version(version);
    }

    fn hear_echo(&mut self, head: &FrameHead) -> bool {
        let name = (head.source, head.destination, &head.control);
        let sent = self
            .sent
            .iter()
            .rfind(|(x, _)| (x.source, x.destination, &x.control) == name);
        let Some(delay_s) = sent.map(|(_, sent_s)| head.start_s - sent_s) else {
            return false;
        };
        self.echo_s = Some(delay_s);
        self.access.hear_echo(delay_s);
        self.links_mut().for_each(|link| link.observe_echo(delay_s));
        true
    }

    fn hear_direct(&mut self, head: &FrameHead) -> (Option<Kind>, Interest) {
        let envelope = Envelope::parse(&head.control);
        if let Some((id, interest)) = envelope.as_ref().and_then(|x| self.deliver(x, head, None)) {
            return (
                id.filter(|_| interest != Interest::Skip).map(Kind::Direct),
                interest,
            );
        }
        match &envelope {
            Some(Envelope::Hello(_)) => {
                // To a relay, the call may be one that it is about to carry.
                if !self.duties().relays {
                    self.access.hear_stranger(None, head.end_s);
                }
                let until_s = head.end_s + self.trip_s() + self.signal_s();
                self.access.defer([head.source, head.destination], until_s);
            }
            other => {
                self.access.hear_stranger(Some(head.start_s), head.end_s);
                if matches!(other, Some(Envelope::Turn(x) | Envelope::Welcome(x, _)) if x.asks) {
                    self.defer_to_answer(head);
                }
            }
        }
        // Hosts know of the relays from their beacons. Others are told only if it may help them.
        let may_help = self.duties().relays && !self.table.is_listed(head.source);
        match envelope {
            Some(Envelope::Hello(hello)) if may_help => self.hear_strange_call(hello.attempt),
            Some(Envelope::Welcome(..) | Envelope::Refusal { .. }) => self.beacons.withdraw_offer(),
            _ => {}
        }
        let is_long = |plan: &Plan| plan.seconds(&self.profile) > 2.0 * brief_s(&self.profile);
        let listens = may_help
            && self.beacons.may_offer(self.seconds())
            && head.plan.as_ref().is_some_and(is_long);
        (listens.then_some(Kind::Overheard), Interest::Peer)
    }

    /// `trip_s` is the time since this station's own frame, if that was the last on the wire.
    fn hear_relayed(
        &mut self,
        mut relayed: Relayed,
        head: &FrameHead,
        trip_s: Option<f64>,
    ) -> Option<Kind> {
        let stations = relayed.label.route.stations();
        if relayed.place > 0 {
            self.table.note_relay(head.source);
        }
        let Some(place) = stations.iter().position(|&x| x == self.address) else {
            self.access.hear_stranger(Some(head.start_s), head.end_s);
            self.defer_to_sequel(&relayed, head);
            return None;
        };
        if let Some(trip_s) = trip_s.filter(|_| place + 1 == relayed.place) {
            // The next station passes this one's frame on, which is as good as an answer.
            self.access.round_trip.observe(trip_s);
            if place == 0 {
                self.link_mut().observe_trip(trip_s);
            }
        }
        let is_target = place == relayed.label.route.hops();
        if head.destination != self.address || !(is_target || self.duties().relays) {
            self.defer_to_sequel(&relayed, head);
            return None;
        }
        self.relay
            .hear_report(head.source, &mut relayed, &self.profile);
        if !is_target {
            return Some(Kind::Passing(relayed));
        }
        // The session sees the frame as its origin made it.
        let label = &relayed.label;
        let address = |is_bare: bool, address| if is_bare { NO_ADDRESS } else { address };
        let whole = FrameHead {
            source: address(label.bare[0], label.route.origin()),
            destination: address(label.bare[1], label.route.target()),
            robustness: Robustness::new(label.robustness),
            plan: label.cells.and_then(|(count, _)| self.plan_of(count)),
            ..head.clone()
        };
        let taken =
            Envelope::parse(&relayed.inner).and_then(|x| self.deliver(&x, &whole, Some(label)));
        let id = taken.and_then(|(id, interest)| id.filter(|_| interest != Interest::Skip));
        Some(Kind::Arrived(relayed, id))
    }

    /// Keeps quiet for whatever follows a relayed frame. Nothing follows the last hop of an answer,
    /// and to wait then would leave every gap to the route's own ends.
    fn defer_to_sequel(&mut self, relayed: &Relayed, head: &FrameHead) {
        let is_last_hop = head.destination == relayed.label.route.target();
        let ends_exchange =
            matches!(Envelope::parse(&relayed.inner), Some(Envelope::Turn(turn)) if !turn.asks);
        if !(is_last_hop && ends_exchange && self.access.contention == Contention::Crowd) {
            self.defer_to_answer(head);
        }
    }

    /// Gives a frame of a session or a call to its link. `None` if it is some other modem's.
    fn deliver(
        &mut self,
        envelope: &Envelope<'_>,
        head: &FrameHead,
        label: Option<&Label>,
    ) -> Option<(Option<LinkId>, Interest)> {
        let is_for_us = self.takes_call(head.source, head.destination);
        let indices = match envelope {
            Envelope::Hello(_) | Envelope::ForeignHello { .. } if !is_for_us => return None,
            Envelope::Hello(_) | Envelope::ForeignHello { .. } => {
                let Some(index) = self.link_for_call(envelope, head, label) else {
                    return Some((None, Interest::Skip));
                };
                index..index + 1
            }
            _ => 0..self.slots.len(),
        };
        for index in indices {
            let link = &mut self.slots[index].link;
            if let Some(interest) = link.hear_head(envelope, head, label, &mut self.access) {
                let id = link.id();
                self.note_exchange(Exchange::Link(id));
                return Some((Some(id), interest));
            }
        }
        // A second welcome, or a poll from before we restarted: no use, but no other pair either.
        let (Envelope::Turn(turn) | Envelope::Welcome(turn, _)) = envelope else {
            return None;
        };
        let is_stale = match self.links().any(|link| link.is_connected()) {
            true => self.links().any(|link| link.knows_session(turn.session)),
            false => is_for_us,
        };
        is_stale.then_some((None, Interest::Skip))
    }

    fn end_for_link(&mut self, id: LinkId, advice: Option<Advice>, slipped: bool, continues: bool) {
        let Some(index) = self.index(id) else {
            return;
        };
        let link = &mut self.slots[index].link;
        let is_call = !link.is_connected();
        link.hear_end(advice, slipped, continues, &mut self.access);
        if is_call
            && link.peer() == NO_ADDRESS
            && self.table.hosts().count() > 0
            && self.duties().is_host
        {
            // Every host has heard this call to address 0.
            self.access.share_answer();
        }
        self.turn = Some(id);
        self.follow_first_hop(index);
    }

    /// Gives a link that has a route the mode of its first hop.
    pub(super) fn follow_first_hop(&mut self, index: usize) {
        let link = &mut self.slots[index].link;
        if let Some(route) = link.route() {
            link.set_first_hop(self.relay.mode(route.stations()[1]));
        }
    }

    /// A plan of so many blocks. A session takes nothing else from it.
    fn plan_of(&self, blocks: usize) -> Option<Plan> {
        let mode = Mode::uniform(&self.profile, Constellation::Qpsk, "1/2".parse().ok()?);
        let mut plan = mode.plan(&self.profile, 1, 0, 1.0);
        plan.blocks = blocks;
        Some(plan)
    }
}
