//! Says when a link wants the wire, and composes its next frame.

use super::{Link, Reply};
use crate::link::access::{Access, Bid, Need};
use crate::link::airtime::Airtime;
use crate::link::call::Call;
use crate::link::pace::Demand;
use crate::link::pace::HELLO_ROBUSTNESS;
use crate::link::route::Route;
use crate::link::session::{Allowance, STRETCH};
use crate::link::wire::{Envelope, Label};
use crate::phy::{Frame, Robustness};

/// An idle caller checks on its peer this often. The called end waits half as long again.
const KEEP_ALIVE_S: f64 = 5.0;
/// From this many retries on, every other one is a hello, in case the peer has restarted.
const MISSES_TO_CALL: u32 = 4;

/// On a shared wire each burst also pays for a back-off, a request and a clearance, so it is longer.
const RESERVED_STRETCH: f64 = 1.6;
/// The called end waits this many times as long before it polls, so that the two do not poll at once.
const CALLED_PATIENCE: f64 = 1.5;

/// The frame that a link has been given the wire for.
#[derive(Debug, Clone, Copy)]
pub(in crate::link) struct Intent {
    pub need: Need,
    /// The most that its payload may last; `None` for no data at all.
    pub burst_s: Option<f64>,
    /// It follows the peer's frame at once.
    pub prompt: bool,
}

impl Link {
    /// What this link wants of the wire. It `has_turn` if its peer's frame has only just ended.
    /// While it `is_held`, it only answers.
    pub(in crate::link) fn bid(
        &mut self,
        access: &Access,
        airtime: &Airtime,
        has_turn: bool,
        is_held: bool,
    ) -> Option<Bid> {
        self.keep_alive();
        let may_start = !is_held && self.seconds() >= self.silent_until_s;
        let has_data = self.stream.waiting_bytes() > 0;
        let need = self.need(has_data && self.affordable_burst_s(airtime).is_some());
        let need = need.filter(|&need| may_start || need == Need::Answer)?;
        let wait_s = match need {
            Need::Retry => access.wait_for_answer_s(self.answer_due_s(), self.misses),
            // The peer's next burst may already be on its way, out of earshot.
            Need::Open if self.path.peer_more && !has_turn => self.answer_due_s(),
            _ => 0.0,
        };
        Some(Bid {
            need,
            due_s: self.sending_until_s + wait_s,
            misses: self.misses,
            has_turn,
            is_invited: false,
            may_knock: true,
        })
    }

    /// Settles what the frame for `bid` may hold, now that it has the wire.
    pub(in crate::link) fn intend(&self, bid: Bid, access: &Access, airtime: &Airtime) -> Intent {
        let is_last = bid.has_turn && access.must_let_go();
        let is_aside = self.reply.is_some() || self.path.reply_route.is_some();
        let may_send = bid.need != Need::Retry && !is_last && !is_aside;
        // Over relays, the peer waits for a long answer only if it has been told to expect one.
        // On a shared wire a long frame that follows another would be a turn out of turn.
        let is_unexpected = self.route().is_some() && !self.path.told_bulk;
        let is_brief = match bid.need {
            Need::Answer => is_unexpected || self.is_shared(),
            _ => bid.has_turn && self.is_shared(),
        };
        let limit_s = match is_brief {
            true => self.brief_s / STRETCH * self.route_share(),
            false => f64::INFINITY,
        };
        let burst_s = self.affordable_burst_s(airtime).filter(|_| may_send);
        Intent {
            need: bid.need,
            burst_s: burst_s.map(|burst_s| burst_s.min(limit_s)),
            prompt: bid.has_turn,
        }
    }

    /// About how long the payload of that frame will last.
    pub(in crate::link) fn payload_s(&self, intent: Intent) -> f64 {
        let stretch = match self.stream.packets.bytes() {
            0 => STRETCH,
            _ => 1.0,
        };
        let longest_s = self
            .max_burst_s()
            .min(stretch * intent.burst_s.unwrap_or(0.0));
        self.waiting_s().min(longest_s)
    }

    /// The session's number, whether this end called, and the robustness that its heads need.
    pub(in crate::link) fn session_terms(&self) -> Option<(u16, bool, Robustness)> {
        let session = self.session.as_ref()?;
        Some((
            session.id,
            session.is_caller,
            session.pace.robustness(0.0, 0),
        ))
    }

    /// Makes the next frame ask the peer for a sign of life.
    pub(in crate::link) fn poll_peer(&mut self) {
        if let Some(session) = &mut self.session {
            session.wants_poll = true;
        }
    }

    /// The frame for `intent`, and its label if it is to go over relays. `is_crowded` asks the peer
    /// to leave gaps.
    pub(in crate::link) fn speak(
        &mut self,
        intent: Intent,
        is_crowded: bool,
        access: &mut Access,
    ) -> Option<(Frame, Option<Label>)> {
        let is_retry = intent.need == Need::Retry;
        self.misses += u32::from(is_retry);
        self.stats.retries += u64::from(is_retry);
        let route: Option<Route> = match self.path.reply_route.take() {
            Some(route) if intent.need == Need::Answer => route,
            _ => self.path.route.clone(),
        };
        let burst_s = intent.burst_s.filter(|_| self.is_connected());
        let allowance = Allowance {
            burst_s: burst_s.map(|burst_s| self.admit_packets(burst_s)),
            max_burst_s: self.max_burst_s(),
            prompt: intent.prompt,
            crowded: is_crowded,
            misses: if is_retry { self.misses } else { 0 },
            now_s: self.seconds(),
        };
        let (frame, destination) = self.compose(allowance, access)?;
        let payload_s = frame
            .payload
            .as_ref()
            .map(|x| x.plan.seconds(&self.profile));
        let label = route.map(|route| self.label(route, destination, payload_s.unwrap_or(0.0)));
        self.path.is_pinned = false;
        let frame = Frame {
            source: self.config.id,
            destination,
            ..frame
        };
        Some((frame, label))
    }

    /// A frame of this link's has started, and lasts `seconds`.
    pub(in crate::link) fn note_sent(&mut self, robustness: Robustness, seconds: f64) {
        self.sending_until_s = self.seconds() + seconds;
        self.sent_robustness = robustness;
        self.stats.frames_sent += 1;
        self.stats.sending_s += seconds;
    }

    /// How long a payload should be on the slowest hop, given enough data.
    pub(super) fn usual_burst_s(&self) -> f64 {
        let Some(session) = &self.session else {
            return 0.0;
        };
        let demand = match (
            self.is_shared(),
            session.peer_is_active && !self.peer_keeps_up(),
        ) {
            (true, _) => Demand::OtherPair,
            (false, true) => Demand::Peer,
            // A packet may come at any time, so their bursts do not grow as a file's do.
            (false, false) if self.urgency.carries_packets => Demand::OtherPair,
            (false, false) => Demand::Nobody,
        };
        let stretch = if self.is_shared() {
            RESERVED_STRETCH
        } else {
            1.0
        };
        (stretch * session.pace.burst_s(self.turn_s(), demand)).min(self.max_burst_s())
    }

    pub(in crate::link) fn is_shared(&self) -> bool {
        self.hears_others || self.peer_hears_others
    }

    /// How long it would take to send all that waits.
    pub(super) fn waiting_s(&self) -> f64 {
        match self.transmit_rate_bps() {
            0.0 => 0.0,
            rate_bps => 8.0 * self.stream.waiting_bytes() as f64 / rate_bps,
        }
    }

    fn max_burst_s(&self) -> f64 {
        self.config.longest_burst_s().min(self.affordable_s)
    }

    /// The next payload's length, once the airtime for what waits has been saved up.
    fn affordable_burst_s(&self, airtime: &Airtime) -> Option<f64> {
        let burst_s = self.hurried_s(self.usual_burst_s()) * self.route_share();
        let payload_s = self
            .waiting_s()
            .min(self.max_burst_s())
            .min(STRETCH * burst_s);
        airtime
            .allows_burst(payload_s + self.turn_s())
            .then_some(burst_s)
    }

    fn keep_alive(&mut self) {
        let silent_s = self.silent_s();
        let interval_s = KEEP_ALIVE_S.min(self.config.timeout_s / 4.0);
        if let Some(session) = self.session.as_mut().filter(|_| !self.is_on_demand) {
            let is_due = silent_s
                > interval_s
                    * if session.is_caller {
                        1.0
                    } else {
                        CALLED_PATIENCE
                    };
            session.wants_poll |= is_due && !self.stream.is_complete();
        }
    }

    fn need(&self, may_send_data: bool) -> Option<Need> {
        match (&self.session, &self.call) {
            _ if self.reply.is_some() => Some(Need::Answer),
            (Some(session), _) => session.need(&self.stream, may_send_data),
            (None, Some(_)) => Some(Need::Retry),
            (None, None) if !self.config.calls || self.is_resting() => None,
            // A welcome has just gone out, and deserves time for its answer.
            (None, None) if !self.candidates.is_empty() => Some(Need::Retry),
            (None, None) => Some(Need::Open),
        }
    }

    /// The frame and its destination.
    fn compose(&mut self, allowance: Allowance, access: &mut Access) -> Option<(Frame, u8)> {
        let misses = allowance.misses;
        let recalls = self.config.calls && misses >= MISSES_TO_CALL && misses.is_multiple_of(2);
        match (self.reply.take(), &mut self.session) {
            (
                Some(Reply::Welcome {
                    session,
                    first_hello,
                }),
                _,
            ) => self.welcome(session, first_hello, allowance),
            (
                Some(Reply::Refusal {
                    session,
                    to,
                    reason,
                }),
                _,
            ) => {
                let control = Envelope::Refusal { session, reason }.to_bytes();
                Some((
                    Frame {
                        robustness: HELLO_ROBUSTNESS,
                        control,
                        ..Frame::default()
                    },
                    to,
                ))
            }
            (None, Some(session)) if !recalls => Some((
                session.speak(&mut self.stream, allowance, &self.profile),
                session.peer,
            )),
            _ => Some((self.hello(access), self.config.to)),
        }
    }

    fn hello(&mut self, access: &mut Access) -> Frame {
        let (previous, now_s) = (self.session.as_ref().map(|x| x.id), self.seconds());
        self.call.take_if(|call| call.is_spent());
        let is_alone = access.is_alone() && previous.is_none() && !self.is_on_demand;
        let new_call = || Call::new(access.new_session_id(), &self.config);
        self.call
            .get_or_insert_with(new_call)
            .hello(previous, is_alone, now_s, &self.profile)
    }

    fn welcome(&mut self, id: u16, first_hello: bool, allowance: Allowance) -> Option<(Frame, u8)> {
        let candidate = self.candidates.iter_mut().find(|x| x.session.id == id)?;
        let session = &mut candidate.session;
        if first_hello {
            session.assume_symmetry();
        }
        let will_send = self.config.calls || !self.stream.unsent.is_empty();
        let frame = session.welcome(candidate.answer, will_send, allowance, &self.profile);
        Some((frame, session.peer))
    }
}
