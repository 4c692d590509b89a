//! Sorts what is heard on the wire: our own echo, the peer, a caller, or somebody else's business.

use super::{Hearing, Link, Reply};
use crate::link::LinkError;
use crate::link::call::Candidate;
use crate::link::cipher::HandshakeMessage;
use crate::link::wire::{Body, Envelope, Hello, Reason, Turn, VERSION};
use crate::phy::{Advice, Format, FrameHead};

/// Callers that are answered at one time.
const MAX_CANDIDATES: usize = 4;
/// A session whose peer has missed this many retries gives way to a new caller.
const MISSES_TO_REPLACE: u32 = 2;
/// Anyone can forge a refusal, so a single one ends nothing.
const REFUSALS_TO_FAIL: u32 = 3;

/// What the receiver should do with the rest of a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::link) enum Interest {
    Skip,
    Peer,
    /// As `Peer`, but what was learned of the line so far was about somebody else.
    NewPeer,
}

impl Link {
    pub(in crate::link) fn hear_head(&mut self, head: FrameHead) -> Interest {
        self.hearing = None;
        self.access.hear_frame(head.end_s);
        if let Some((_, sent_s)) = self.sent.iter().rfind(|sent| sent.0 == head.control) {
            self.access.hear_echo(head.start_s - sent_s);
            return Interest::Skip;
        }
        let is_for_us = self.config.takes_call(head.source, head.destination);
        let own_session = self.session.as_ref().map(|session| session.id);
        // A second welcome, or a poll from before we restarted: no use, but no other pair either.
        let if_stale = |turn: &Turn<'_>| {
            own_session
                .map_or(is_for_us, |id| id == turn.session)
                .then_some(Interest::Skip)
        };
        let interest = match Envelope::parse(&head.control) {
            Some(Envelope::Turn(turn)) => self.hear_turn(&turn, &head).or(if_stale(&turn)),
            Some(Envelope::Welcome(turn, answer)) => {
                self.hear_welcome(&turn, answer, &head).or(if_stale(&turn))
            }
            Some(Envelope::Refusal { session, reason }) => self.hear_refusal(session, reason),
            Some(Envelope::Hello(hello)) if is_for_us => Some(self.hear_hello(&hello, &head)),
            Some(Envelope::ForeignHello { session, version }) if is_for_us => {
                let cause = LinkError::Version(version);
                Some(self.refuse(session, &head, Reason::Version(VERSION), cause))
            }
            _ => None,
        };
        interest.unwrap_or_else(|| {
            self.access.hear_stranger(head.start_s, head.end_s);
            Interest::Skip
        })
    }

    pub(in crate::link) fn hear_block(&mut self, index: usize, block: Option<&[u8]>) {
        if let (
            Some(Hearing {
                candidate: None, ..
            }),
            Some(session),
        ) = (&self.hearing, &mut self.session)
            && let Err(cause) = session.hear_block(index, block, &mut self.stream, &mut self.stats)
        {
            self.fail(cause);
        }
    }

    pub(in crate::link) fn hear_end(&mut self, advice: Option<Advice>, slipped: bool) {
        let Some(Hearing {
            head,
            prompt,
            candidate,
        }) = self.hearing.take()
        else {
            return;
        };
        let session = match candidate {
            Some(id) => self
                .candidates
                .iter_mut()
                .map(|x| &mut x.session)
                .find(|x| x.id == id),
            None => self.session.as_mut(),
        };
        if let Some(session) = session {
            session.hear_end(&head, advice, slipped);
        }
        self.access.hear_peer_end(prompt);
        if candidate.is_none() {
            self.access.misses = 0;
            self.heard_s = self.seconds();
        }
    }

    /// The newest frame format that the sender of the frame being received knows.
    pub(in crate::link) fn hearing_format(&self) -> Format {
        let session = match self.hearing.as_ref().and_then(|x| x.candidate) {
            Some(id) => self
                .candidates
                .iter()
                .map(|x| &x.session)
                .find(|x| x.id == id),
            None => self.session.as_ref(),
        };
        session.map_or(Format::V1, |session| session.format)
    }

    /// A frame whose waveform this release cannot read.
    pub(in crate::link) fn hear_unknown_version(&mut self, version: u8) {
        self.note_trouble(LinkError::Version(version));
    }

    fn hear_turn(&mut self, turn: &Turn<'_>, head: &FrameHead) -> Option<Interest> {
        let is_peer = |peer| (head.source, head.destination) == (peer, self.config.id);
        let session = self.session.as_mut().filter(|x| is_peer(x.peer));
        let body = match session.and_then(|session| session.open(turn)) {
            Some(body) => body,
            None => {
                let mut offered = self.candidates.iter_mut().enumerate();
                let (index, body) = offered.find_map(|(i, x)| Some((i, x.session.open(turn)?)))?;
                let confirmed = self.candidates.remove(index)?;
                self.begin(confirmed.session);
                body
            }
        };
        let asked_s = self.session.as_ref()?.frame_end_s(body.heard);
        Some(self.hear_body(&body, head, asked_s))
    }

    fn hear_welcome(
        &mut self,
        turn: &Turn<'_>,
        answer: Option<HandshakeMessage>,
        head: &FrameHead,
    ) -> Option<Interest> {
        let mut call = self.call.take_if(|call| call.id == turn.session)?;
        let Some(mut session) = call.welcomed(head.source, answer) else {
            self.call = Some(call);
            return None;
        };
        let body = session.open(turn)?;
        self.begin(session);
        self.hear_body(&body, head, call.hello_end_s(body.heard));
        // A hello is no turn: even on a shared wire, data may follow its welcome.
        self.hearing.as_mut()?.prompt = false;
        Some(Interest::NewPeer)
    }

    /// Takes a genuine frame of the session. The last of ours that it had heard ended at `asked_s`.
    fn hear_body(&mut self, body: &Body, head: &FrameHead, asked_s: Option<f64>) -> Interest {
        let Some(session) = &mut self.session else {
            return Interest::Skip;
        };
        if let Some(asked_s) = asked_s.filter(|_| body.prompt) {
            self.access.round_trip.observe(head.start_s - asked_s);
            self.stats.round_trip_s = self.access.round_trip.measured_s();
        }
        self.stats.frames_heard += 1;
        self.access.peer_hears_others = body.crowded;
        self.heard_s = self.access.now_s();
        (self.call, self.trouble, self.refusals) = (None, None, 0);
        self.hearing = Some(Hearing {
            head: head.clone(),
            prompt: body.prompt,
            candidate: None,
        });
        match session.hear_body(body, head, &mut self.stream, &self.profile, &mut self.stats) {
            Ok(()) => Interest::Peer,
            Err(cause) => {
                self.fail(cause);
                Interest::Skip
            }
        }
    }

    fn hear_hello(&mut self, hello: &Hello, head: &FrameHead) -> Interest {
        if let Some(session) = &mut self.session
            && [Some(hello.session), hello.previous].contains(&Some(session.id))
        {
            // The caller fears that we have restarted. Any frame of the session reassures it.
            session.owes_answer = true;
            return Interest::Skip;
        }
        let has_welcome = self
            .candidates
            .iter()
            .any(|x| hello.previous == Some(x.session.id));
        if has_welcome && hello.attempt < 2 {
            // Its next poll confirms that session, unless the welcome was from before we restarted.
            return Interest::Skip;
        }
        let known = self
            .candidates
            .iter()
            .position(|x| x.session.id == hello.session);
        let mut candidate = match known.and_then(|index| self.candidates.remove(index)) {
            Some(candidate) => candidate,
            None => match Candidate::new(hello, head, &self.config) {
                Ok(candidate) => candidate,
                Err(reason) => {
                    return self.refuse(hello.session, head, reason, reason.for_called());
                }
            },
        };
        if known.is_none() && !self.makes_way_for(hello.session, head) {
            return Interest::Skip;
        }
        candidate.session.hear_hello(hello);
        candidate.session.pace.advised = head.robustness;
        self.candidates.truncate(MAX_CANDIDATES - 1);
        self.candidates.push_front(candidate);
        self.reply = Some(Reply::Welcome {
            session: hello.session,
            first_hello: known.is_none(),
        });
        self.hearing = Some(Hearing {
            head: head.clone(),
            prompt: false,
            candidate: Some(hello.session),
        });
        if known.is_some() {
            Interest::Peer
        } else {
            Interest::NewPeer
        }
    }

    /// Whether a new caller is welcome. If not, arranges what it gets instead.
    fn makes_way_for(&mut self, caller: u16, head: &FrameHead) -> bool {
        let is_stale = self.access.misses >= MISSES_TO_REPLACE || self.stream.is_complete();
        if let Some(session) = self.session.as_mut().filter(|_| !is_stale) {
            // It is the peer, restarted, or a third modem. Only in the first case do polls fail.
            match self.challenger {
                Some((id, since_s)) if id == caller && self.heard_s > since_s => {
                    let (to, reason) = (head.source, Reason::Busy);
                    self.reply = Some(Reply::Refusal {
                        session: caller,
                        to,
                        reason,
                    });
                }
                _ => self.challenger = Some((caller, head.end_s)),
            }
            session.wants_poll = true;
            return false;
        }
        let ours_stands = self.call.as_ref().is_some_and(|call| call.id > caller);
        if ours_stands {
            self.reply = Some(Reply::Hello);
        }
        !ours_stands
    }

    fn refuse(
        &mut self,
        session: u16,
        head: &FrameHead,
        reason: Reason,
        cause: LinkError,
    ) -> Interest {
        self.reply = Some(Reply::Refusal {
            session,
            to: head.source,
            reason,
        });
        self.note_trouble(cause);
        Interest::Skip
    }

    fn hear_refusal(&mut self, session: u16, reason: Reason) -> Option<Interest> {
        self.call.as_ref().filter(|call| call.id == session)?;
        let cause = reason.for_caller();
        self.refusals += 1;
        // While a session lives, only its own timeout may end it.
        if self.refusals >= REFUSALS_TO_FAIL && !self.is_connected() {
            self.fail(cause.clone());
        }
        self.trouble = Some(cause);
        Some(Interest::Skip)
    }

    fn note_trouble(&mut self, cause: LinkError) {
        if self.trouble.as_ref() != Some(&cause) {
            tracing::warn!("turned a modem away: {cause}");
            self.trouble = Some(cause);
        }
    }
}
