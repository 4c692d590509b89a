//! What a session makes of the peer's frames.

use super::{Notice, Report, Session};
use crate::link::stream::Stream;
use crate::link::wire::{Body, Hello, MAX_BLOCKS, NUMBER_BITS, Turn, expand};
use crate::link::{LinkError, LinkStats};
use crate::phy::{Advice, Format, FrameHead, Mode, Profile, Robustness};

impl Session {
    /// The body of `turn`, with `heard` in full, if it is the peer's, genuine and new.
    pub fn open(&mut self, turn: &Turn<'_>) -> Option<Body> {
        if turn.session != self.id || turn.from_caller == self.is_caller {
            return None;
        }
        let number = expand(turn.number, NUMBER_BITS, self.heard).filter(|&n| n > self.heard)?;
        let mut body = match &mut self.cipher {
            None => Body::parse(turn.body)?,
            Some(cipher) => {
                Body::parse(&cipher.open_body(number, &turn.clear_bytes(), turn.body)?)?
            }
        };
        body.heard = expand(body.heard, NUMBER_BITS, self.next_number)
            .filter(|heard| (self.peer_heard..self.next_number).contains(heard))?;
        (self.heard, self.peer_heard) = (number, body.heard);
        self.peer_asked = turn.asks;
        self.owes_answer |= turn.asks;
        Some(body)
    }

    /// Takes a hello for this session. Its attempt counts as the caller's frame number.
    pub fn hear_hello(&mut self, hello: &Hello) {
        self.heard = hello.attempt.into();
        self.pace.format = Format::shared_with(hello.format);
    }

    /// When frame `number` ended, if it is a recent one.
    pub fn frame_end_s(&self, number: u64) -> Option<f64> {
        let age = (self.next_number - 1).checked_sub(number)?;
        self.frame_ends_s.iter().rev().nth(age as usize).copied()
    }

    /// Acts on a body that [`open`](Self::open) gave.
    pub fn hear_body(
        &mut self,
        body: &Body,
        head: &FrameHead,
        stream: &mut Stream,
        profile: &Profile,
        stats: &mut LinkStats,
    ) -> Result<(), LinkError> {
        self.awaited.take_if(|awaited| *awaited <= body.heard);
        self.report.take_if(|notice| notice.is_known(body.heard));
        self.advice.take_if(|notice| notice.is_known(body.heard));
        self.peer_full = body.full;
        self.pace.advised = Robustness::from_level(body.robustness);
        self.retry_robustness = if body.retry {
            head.robustness
        } else {
            Robustness::MIN
        };
        let read = |mut bytes: &[u8]| {
            let amended = self
                .advised
                .as_ref()
                .and_then(|earlier| earlier.amended(bytes));
            amended.or_else(|| Mode::read(&mut bytes, profile))
        };
        if let Some(mode) = body.advice.as_deref().and_then(read) {
            self.advised = Some(mode.clone());
            self.pace.format = self.pace.format.max(mode.format());
            (self.pace.mode, self.pace.advised_s) = (Some(mode), head.end_s);
        }
        let mut lost = body.retry && body.heard + 1 < self.next_number;
        // The peer drops a report once we show that we heard it, and we send no new data before
        // that. So a report that comes with this `heard` can only be on the blocks in flight.
        if let Some((_, payload_s)) = self.in_flight.take_if(|(frame, _)| *frame <= body.heard) {
            let any_arrived = stream.settle(body.report.as_deref(), stats);
            match body.report {
                Some(_) => self
                    .pace
                    .observe_payload(payload_s, any_arrived, body.slipped),
                None => lost = true,
            }
        }
        self.pace.observe_frame(lost);
        if let Some(end) = body.end {
            stream.set_peer_end(end);
        }
        self.begin_data(body, head, stream, stats)
    }

    fn begin_data(
        &mut self,
        body: &Body,
        head: &FrameHead,
        stream: &mut Stream,
        stats: &mut LinkStats,
    ) -> Result<(), LinkError> {
        let inline = head.plan.is_none() && !body.inline.is_empty();
        let blocks = head
            .plan
            .as_ref()
            .map_or(usize::from(inline), |plan| plan.blocks);
        self.peer_is_active = blocks > 0;
        if (1..=MAX_BLOCKS).contains(&blocks) {
            self.report = Notice::new(Report {
                lost: vec![true; blocks],
                slipped: false,
            });
        }
        if inline {
            self.hear_block(0, Some(&body.inline), stream, stats)?;
        }
        Ok(())
    }

    pub fn hear_block(
        &mut self,
        index: usize,
        block: Option<&[u8]>,
        stream: &mut Stream,
        stats: &mut LinkStats,
    ) -> Result<(), LinkError> {
        stats.blocks_heard += 1;
        stats.blocks_damaged += u64::from(block.is_none());
        let lost = self
            .report
            .as_mut()
            .and_then(|x| x.value.lost.get_mut(index));
        if let (Some(block), Some(lost)) = (block, lost) {
            *lost = !stream.accept(block, self.cipher.as_ref(), stats)?;
        }
        Ok(())
    }

    /// Takes what the receiver learned from the whole of the frame that began with `head`.
    pub fn hear_end(&mut self, head: &FrameHead, advice: Option<Advice>, slipped: bool) {
        if let (Some(report), Some(_)) = (&mut self.report, &head.plan) {
            report.value.slipped = slipped;
        }
        let Some(Advice {
            mode, robustness, ..
        }) = advice
        else {
            return;
        };
        self.peer_robustness = robustness;
        // A peer that only acknowledges has no use for a mode, and one that sounds is asking for it.
        if head.sounding || (head.plan.is_some() && self.peer_mode.as_ref() != Some(&mode)) {
            // Only advice that the peer is known to have can be amended.
            let known = self.peer_mode.as_ref().filter(|_| self.advice.is_none());
            let bytes = known
                .and_then(|known| mode.amendment(known))
                .unwrap_or_else(|| {
                    let mut bytes = Vec::new();
                    mode.write(&mut bytes);
                    bytes
                });
            (self.peer_mode, self.advice) = (Some(mode), Notice::new(bytes));
        }
    }
}
