//! How a session composes its frames.

use super::{Notice, Session};
use crate::link::noise_protocol::{HANDSHAKE_BYTES, HandshakeMessage, TAG_BYTES};
use crate::link::stream::Stream;
use crate::link::wire::{BLOCK_OVERHEAD_BYTES, Body, Envelope, MAX_BLOCKS, MAX_INLINE_BYTES, Turn};
use crate::phy::{Frame, MAX_CONTROL_BYTES, Mode, Payload, Profile, Robustness};

/// Frames whose end is remembered, so that a late answer still gives the round trip.
const REMEMBERED_FRAMES: usize = 8;
/// A burst may be this much longer to take the last of the data, which saves a turn.
pub(in crate::link) const STRETCH: f64 = 1.3;
/// What is left of a control section after the longest envelope.
const MAX_BODY_BYTES: usize = MAX_CONTROL_BYTES - 4 - TAG_BYTES;

/// What the wire allows the next frame.
#[derive(Clone, Copy, Default)]
pub(in crate::link) struct Allowance {
    /// The payload's length; `None` for no data at all.
    pub burst_s: Option<f64>,
    /// A bound that even the last burst keeps to.
    pub max_burst_s: f64,
    /// The frame follows the peer's at once.
    pub prompt: bool,
    /// Another pair has been heard lately.
    pub crowded: bool,
    /// Retries so far, this frame included.
    pub misses: u32,
    pub now_s: f64,
}

impl Session {
    /// The answer to a hello. It has a `sounding` if this end will need a mode.
    pub fn welcome(
        &mut self,
        handshake: Option<HandshakeMessage>,
        sounding: bool,
        allowance: Allowance,
        profile: &Profile,
    ) -> Frame {
        let mut body = self.body(allowance);
        self.add_advice(&mut body, MAX_BODY_BYTES - HANDSHAKE_BYTES);
        let frame = Frame {
            robustness: self.pace.advised,
            sounding,
            ..Frame::default()
        };
        self.complete(frame, &body, true, allowance, profile, |turn| {
            Envelope::Welcome(turn, handshake)
        })
    }

    /// The next frame: all that the peer must be told, and as much data as is allowed.
    pub fn speak(&mut self, stream: &mut Stream, allowance: Allowance, profile: &Profile) -> Frame {
        self.pace.expire_slots(allowance.now_s);
        let number = self.next_number;
        let mut body = self.body(allowance);
        let mut frame = Frame {
            sounding: body.retry,
            ..Frame::default()
        };
        let mut has_news = std::mem::take(&mut self.wants_poll);
        if let Some(burst_s) = allowance.burst_s.filter(|_| self.has_data(stream)) {
            frame.payload = self.payload(stream, burst_s, allowance.max_burst_s, profile);
            if frame.payload.is_none() {
                body.inline = stream.outgoing.send_inline(MAX_INLINE_BYTES);
                frame.sounding |= self.pace.mode.is_none() && stream.waiting_bytes() > 0;
            }
            let payload_s = frame
                .payload
                .as_ref()
                .map_or(0.0, |x| x.plan.seconds(profile));
            self.in_flight = Some((number, payload_s));
            has_news = true;
        }
        if let (None, Some(end)) = (&self.end, stream.end()) {
            self.end = Notice::new(end);
            has_news = true;
        }
        let end = self
            .end
            .as_mut()
            .filter(|end| !end.is_known(self.peer_heard));
        body.end = end.map(|end| *end.tell(number));
        body.full = stream.is_full();
        has_news |= std::mem::replace(&mut self.told_full, body.full) && !body.full;
        self.add_advice(&mut body, MAX_BODY_BYTES);
        if has_news {
            self.awaited = Some(number);
        }
        let payload_s = frame
            .payload
            .as_ref()
            .map_or(0.0, |x| x.plan.seconds(profile));
        let robustness = self.pace.robustness(payload_s, allowance.misses);
        // The peer sees too little of this end's short frames to learn a line that follows the
        // mains, so they are sent as strongly as its own must be.
        let is_cyclic = self.peer_mode.as_ref().is_some_and(Mode::needs_clock);
        let robustness = robustness.max(if is_cyclic {
            self.peer_robustness
        } else {
            Robustness::MIN
        });
        frame.robustness = robustness.max(std::mem::take(&mut self.retry_robustness));
        let asks = self.awaited.is_some();
        self.complete(frame, &body, asks, allowance, profile, |turn| {
            Envelope::Turn(turn)
        })
    }

    fn body(&mut self, allowance: Allowance) -> Body {
        let report = self.report.as_mut().map(|x| x.tell(self.next_number));
        Body {
            heard: self.heard,
            prompt: allowance.prompt,
            crowded: allowance.crowded,
            retry: allowance.misses > 0,
            robustness: self.peer_robustness.level(),
            slipped: report.is_some_and(|report| report.slipped),
            report: report.map(|report| report.lost.clone()),
            ..Body::default()
        }
    }

    /// Only a ragged tone map of hundreds of carriers can fail to fit; it then waits.
    fn add_advice(&mut self, body: &mut Body, max_bytes: usize) {
        let Some(notice) = &mut self.advice else {
            return;
        };
        body.advice = Some(notice.tell(self.next_number).clone());
        let handshake_bytes = self.cipher.as_ref().map_or(0, |x| x.handshake_bytes());
        if body.to_bytes().len() + handshake_bytes > max_bytes {
            (body.advice, notice.first_frame) = (None, None);
        }
    }

    /// `None` if the data should go in the control section: there is little, or no mode for it.
    fn payload(
        &mut self,
        stream: &mut Stream,
        burst_s: f64,
        max_s: f64,
        profile: &Profile,
    ) -> Option<Payload> {
        let longest_s = max_s.min(STRETCH * burst_s);
        let rate_bps = self
            .pace
            .mode
            .as_ref()
            .map_or(0.0, |mode| mode.rate_bps(profile));
        let wanted = (rate_bps / 8.0 * longest_s) as usize + 2 * MAX_INLINE_BYTES;
        stream.load(wanted, self.cipher.as_ref());
        let waiting = stream.outgoing.waiting_bytes();
        let mode = self
            .pace
            .mode
            .as_ref()
            .filter(|_| waiting > MAX_INLINE_BYTES)?;
        let seconds = if waiting < wanted { longest_s } else { burst_s };
        let mut plan = mode.plan(profile, waiting, BLOCK_OVERHEAD_BYTES, seconds);
        plan.blocks = plan.blocks.min(MAX_BLOCKS);
        let same_code = self
            .last_plan
            .as_ref()
            .is_some_and(|x| x.has_same_code(&plan));
        let (blocks, repeats) =
            stream
                .outgoing
                .send_blocks(plan.block_bytes, plan.blocks, same_code);
        self.last_plan = Some(plan.clone());
        Some(Payload {
            plan,
            blocks,
            repeats,
        })
    }

    fn complete(
        &mut self,
        mut frame: Frame,
        body: &Body,
        asks: bool,
        allowance: Allowance,
        profile: &Profile,
        wrap: impl FnOnce(Turn<'_>) -> Envelope<'_>,
    ) -> Frame {
        let number = self.next_number;
        let turn = Turn {
            session: self.id,
            from_caller: self.is_caller,
            asks,
            number,
            body: &[],
        };
        let mut bytes = body.to_bytes();
        if let Some(cipher) = &mut self.cipher {
            bytes = cipher.seal_body(number, &turn.clear_bytes(), &bytes);
        }
        frame.control = wrap(Turn {
            body: &bytes,
            ..turn
        })
        .to_bytes();
        self.next_number += 1;
        self.owes_answer = false;
        if self.frame_ends_s.len() == REMEMBERED_FRAMES {
            self.frame_ends_s.pop_front();
        }
        self.frame_ends_s
            .push_back(allowance.now_s + frame.seconds(profile));
        frame
    }
}
