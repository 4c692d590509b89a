//! Chooses the next frame, and the moment for it.

use super::{Link, Reply};
use crate::link::access::Need;
use crate::link::call::{Call, HELLO_ROBUSTNESS};
use crate::link::pace::Demand;
use crate::link::session::{Allowance, STRETCH};
use crate::link::wire::Envelope;
use crate::phy::Frame;

/// An idle caller checks on its peer this often. The called end waits half as long again.
const KEEP_ALIVE_S: f64 = 5.0;
/// From this many retries on, every other one is a hello, in case the peer has restarted.
const MISSES_TO_CALL: u32 = 4;
/// An echo comes back within this many frames, even when retries outpace a slow device.
const REMEMBERED_FRAMES: usize = 16;

impl Link {
    /// The frame to start sending now, if any.
    pub(in crate::link) fn next_frame(&mut self) -> Option<Frame> {
        if self.hearing.is_some() || self.access.is_sending() {
            return None;
        }
        self.keep_alive();
        let burst_s = self.affordable_burst_s();
        let may_start = self.seconds() >= self.silent_until_s;
        let is_allowed =
            |need: &Need| (may_start || *need == Need::Answer) && self.airtime.allows_short_frame();
        let need = self.need(burst_s.is_some()).filter(is_allowed);
        if !self.access.permits(need, self.answer_s()) {
            return None;
        }
        let is_retry = need == Some(Need::Retry);
        self.access.misses += u32::from(is_retry);
        self.stats.retries += u64::from(is_retry);
        let prompt = self.access.has_turn();
        let allowance = Allowance {
            burst_s: burst_s.filter(|_| !(is_retry || prompt && self.access.must_let_go())),
            max_burst_s: self.max_burst_s(),
            prompt,
            crowded: self.access.hears_others(),
            misses: if is_retry { self.access.misses } else { 0 },
            now_s: self.seconds(),
        };
        let (frame, destination) = self.compose(allowance)?;
        let frame = Frame {
            source: self.config.id,
            destination,
            ..frame
        };
        self.note_sent(&frame, is_retry);
        Some(frame)
    }

    /// How long a payload should be now, given enough data.
    pub(super) fn burst_s(&self) -> f64 {
        let Some(session) = &self.session else {
            return 0.0;
        };
        let demand = match (self.access.is_shared(), session.peer_is_active) {
            (true, _) => Demand::OtherPair,
            (false, true) => Demand::Peer,
            (false, false) => Demand::Nobody,
        };
        session
            .pace
            .burst_s(self.turn_s(), demand)
            .min(self.max_burst_s())
    }

    fn max_burst_s(&self) -> f64 {
        self.config.max_burst_s.min(self.airtime.max_burst_s())
    }

    /// The same, once the airtime for what waits has been saved up.
    fn affordable_burst_s(&self) -> Option<f64> {
        let burst_s = self.burst_s();
        let waiting_s = match self.transmit_rate_bps() {
            0.0 => 0.0,
            rate_bps => 8.0 * self.stream.waiting_bytes() as f64 / rate_bps,
        };
        let seconds = waiting_s.min(self.max_burst_s()).min(STRETCH * burst_s) + self.turn_s();
        self.airtime.allows_burst(seconds).then_some(burst_s)
    }

    fn keep_alive(&mut self) {
        let silent_s = self.silent_s();
        let interval_s = KEEP_ALIVE_S.min(self.config.timeout_s / 4.0);
        if let Some(session) = &mut self.session {
            let is_due = silent_s > interval_s * if session.is_caller { 1.0 } else { 1.5 };
            session.wants_poll |= is_due && !self.stream.is_complete();
        }
    }

    fn need(&self, may_send_data: bool) -> Option<Need> {
        match (&self.session, &self.call) {
            _ if self.reply.is_some() => Some(Need::Answer),
            (Some(session), _) => session.need(&self.stream, may_send_data),
            (None, Some(_)) => Some(Need::Retry),
            (None, None) if !self.config.calls => None,
            // A welcome has just gone out, and deserves time for its answer.
            (None, None) if !self.candidates.is_empty() => Some(Need::Retry),
            (None, None) => Some(Need::Open),
        }
    }

    /// The frame and its destination.
    fn compose(&mut self, allowance: Allowance) -> Option<(Frame, u8)> {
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
            _ => Some((self.hello(), self.config.to)),
        }
    }

    fn hello(&mut self) -> Frame {
        let (previous, now_s) = (self.session.as_ref().map(|x| x.id), self.seconds());
        self.call.take_if(|call| call.is_spent());
        let new_call = || Call::new(self.access.new_session_id(), &self.config);
        self.call
            .get_or_insert_with(new_call)
            .hello(previous, now_s, &self.profile)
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

    fn note_sent(&mut self, frame: &Frame, is_retry: bool) {
        let seconds = frame.seconds(&self.profile);
        tracing::debug!(
            "{:.3} s: sending {:.1} ms, robustness {}, {} control bytes, {} blocks, {:.0} bit/s",
            self.seconds(),
            1e3 * seconds,
            frame.robustness.level(),
            frame.control.len(),
            frame
                .payload
                .as_ref()
                .map_or(0, |payload| payload.blocks.len()),
            self.transmit_rate_bps(),
        );
        if self.sent.len() == REMEMBERED_FRAMES {
            self.sent.pop_front();
        }
        self.sent.push_back((frame.control.clone(), self.seconds()));
        self.access.start_sending(seconds, is_retry);
        self.airtime.spend(seconds);
        self.sent_robustness = frame.robustness;
        self.stats.frames_sent += 1;
        self.stats.sending_s += seconds;
    }
}
