//! What a link makes of a frame: the peer's, a caller's, or none of its business.

use super::{Hearing, Link, Reply};
use crate::link::LinkError;
use crate::link::access::Access;
use crate::link::call::{Call, Candidate};
use crate::link::cipher::Cipher;
use crate::link::noise_protocol::HandshakeMessage;
use crate::link::wire::{Body, Envelope, Hello, Label, Reason, Turn, VERSION};
use crate::phy::{Advice, Format, FrameHead, Robustness};

/// Callers that are answered at one time.
const MAX_CANDIDATES: usize = 4;
/// A session whose peer has missed this many retries gives way to a new caller.
pub(super) const MISSES_TO_REPLACE: u32 = 2;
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

/// Whether a link that has a session would take a new caller from its peer's address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::link) enum Vacancy {
    Free,
    /// It is polling its peer to find out.
    Unknown,
    Taken,
}

impl Link {
    /// Takes a frame, if it is for this link. One that came over relays has a `label`, and the
    /// addresses of its two ends in `head`. A hello is taken whatever its address.
    pub(in crate::link) fn hear_head(
        &mut self,
        envelope: &Envelope<'_>,
        head: &FrameHead,
        label: Option<&Label>,
        access: &mut Access,
    ) -> Option<Interest> {
        let interest = match envelope {
            Envelope::Turn(turn) => return self.hear_turn(turn, head, label, access),
            Envelope::Welcome(turn, answer) => {
                return self.hear_welcome(turn, *answer, head, label, access);
            }
            Envelope::Refusal { session, reason } => return self.hear_refusal(*session, *reason),
            Envelope::Hello(hello) => self.hear_hello(hello, head),
            Envelope::ForeignHello { session, version } => {
                let cause = LinkError::Version(*version);
                self.refuse(*session, head, Reason::Version(VERSION), cause)
            }
        };
        self.follow(label, false);
        Some(interest)
    }

    /// The frame being received, if any, has been cut short by another.
    pub(in crate::link) fn stop_hearing(&mut self) {
        self.hearing = None;
    }

    /// Whether `session` is this link's, or one that it has offered.
    pub(in crate::link) fn knows_session(&self, session: u16) -> bool {
        let offered = self.candidates.iter().map(|x| &x.session);
        self.session.iter().chain(offered).any(|x| x.id == session)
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

    /// The end of a frame. It `continues` the exchange if its request to send said so.
    pub(in crate::link) fn hear_end(
        &mut self,
        advice: Option<Advice>,
        slipped: bool,
        continues: bool,
        access: &mut Access,
    ) {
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
            if self.path.route.is_some() {
                // Each hop knows what its own heads need.
                session.peer_robustness = Robustness::MIN;
            }
        }
        access.hear_peer_end(prompt || continues, self.misses > 0);
        if candidate.is_none() {
            self.misses = 0;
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
        session.map_or(Format::V1, |session| session.pace.format)
    }

    /// A frame whose waveform this release cannot read.
    pub(in crate::link) fn hear_unknown_version(&mut self, version: u8) {
        self.note_trouble(LinkError::Version(version));
    }

    fn hear_turn(
        &mut self,
        turn: &Turn<'_>,
        head: &FrameHead,
        label: Option<&Label>,
        access: &mut Access,
    ) -> Option<Interest> {
        let is_peer = |peer| (head.source, head.destination) == (peer, self.config.id);
        let session = self.session.as_mut().filter(|x| is_peer(x.peer));
        let body = match session.and_then(|session| session.open(turn)) {
            Some(body) => body,
            None => {
                let mut offered = self.candidates.iter_mut().enumerate();
                let Some((index, body)) =
                    offered.find_map(|(i, x)| Some((i, x.session.open(turn)?)))
                else {
                    let named = self
                        .candidates
                        .iter()
                        .find(|x| x.session.id == turn.session && turn.from_caller)?;
                    let cause = named.session.cipher.as_ref()?.objection()?;
                    self.follow(label, false);
                    return Some(self.refuse(turn.session, head, Reason::NotListed, cause));
                };
                let confirmed = self.candidates.remove(index)?;
                self.begin(confirmed.session, access);
                body
            }
        };
        let asked_s = self.session.as_ref()?.frame_end_s(body.heard);
        Some(self.hear_body(&body, head, label, asked_s, access))
    }

    fn hear_welcome(
        &mut self,
        turn: &Turn<'_>,
        answer: Option<HandshakeMessage>,
        head: &FrameHead,
        label: Option<&Label>,
        access: &mut Access,
    ) -> Option<Interest> {
        let mut call = self.call.take_if(|call| call.id == turn.session)?;
        let mut session = match call.welcomed(head.source, answer, turn.body) {
            Some(Ok(session)) => session,
            Some(Err(cause)) => {
                self.call = Some(Call::new(access.new_session_id(), &self.config));
                return Some(self.count_refusal(cause));
            }
            None => {
                self.call = Some(call);
                return None;
            }
        };
        let body = session.open(turn)?;
        self.begin(session, access);
        self.hear_body(&body, head, label, call.hello_end_s(body.heard), access);
        // A hello is no turn: even on a shared wire, data may follow its welcome.
        self.hearing.as_mut()?.prompt = false;
        Some(Interest::NewPeer)
    }

    /// Takes a genuine frame of the session. The last of ours that it had heard ended at `asked_s`.
    fn hear_body(
        &mut self,
        body: &Body,
        head: &FrameHead,
        label: Option<&Label>,
        asked_s: Option<f64>,
        access: &mut Access,
    ) -> Interest {
        let is_direct = label.is_none() && self.route().is_none();
        self.follow(label, true);
        let Some(session) = &mut self.session else {
            return Interest::Skip;
        };
        if let Some(asked_s) = asked_s.filter(|_| body.prompt && is_direct) {
            self.round_trip.observe(head.start_s - asked_s);
            access.round_trip.observe(head.start_s - asked_s);
            self.stats.round_trip_s = self.round_trip.measured_s();
        }
        self.urgency.peer_was_brief = match label {
            Some(label) => !label.bulk,
            None => head.end_s - head.start_s < 2.0 * self.brief_s,
        };
        self.stats.frames_heard += 1;
        self.peer_hears_others = body.crowded || label.is_some_and(|label| label.crowded);
        access.peer_hears_others = self.peer_hears_others;
        self.heard_s = self.now_s;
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
                    return self.refuse(
                        hello.session,
                        head,
                        reason,
                        reason.for_called(&self.config),
                    );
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

    /// Asks whether the call `caller` could have this link. It is from the peer, restarted, or from
    /// a third modem. Only in the first case do polls fail, so this starts one.
    pub(in crate::link) fn challenge(&mut self, caller: u16) -> Vacancy {
        let is_stale = self.misses >= MISSES_TO_REPLACE || self.stream.is_complete();
        let Some(session) = self.session.as_mut().filter(|_| !is_stale) else {
            return Vacancy::Free;
        };
        session.wants_poll = true;
        match self.challengers.iter().find(|x| x.0 == caller) {
            Some(&(_, frames)) if self.stats.frames_heard > frames => return Vacancy::Taken,
            Some(_) => {}
            None => {
                self.challengers.truncate(MAX_CANDIDATES - 1);
                self.challengers
                    .push_front((caller, self.stats.frames_heard));
            }
        }
        Vacancy::Unknown
    }

    /// Tells the call `session` that there is no link for it.
    pub(in crate::link) fn refuse_as_busy(&mut self, session: u16, to: u8, label: Option<&Label>) {
        let reason = Reason::Busy;
        self.reply = Some(Reply::Refusal {
            session,
            to,
            reason,
        });
        self.follow(label, false);
    }

    /// Whether a new caller is welcome. If not, arranges what it gets instead.
    fn makes_way_for(&mut self, caller: u16, head: &FrameHead) -> bool {
        match self.challenge(caller) {
            Vacancy::Free => {}
            Vacancy::Unknown => return false,
            Vacancy::Taken => {
                self.refuse_as_busy(caller, head.source, None);
                return false;
            }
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
        let unaccepted = self.session.as_ref().filter(|_| self.awaits_acceptance());
        let is_ours = self.call.as_ref().is_some_and(|call| call.id == session)
            || unaccepted.is_some_and(|x| x.id == session);
        is_ours.then(|| self.count_refusal(reason.for_caller(&self.config)))
    }

    /// Whether this end has named itself to its peer, and heard nothing in the session since.
    fn awaits_acceptance(&self) -> bool {
        let cipher = self.session.as_ref().and_then(|x| x.cipher.as_ref());
        cipher.is_some_and(Cipher::awaits_acceptance)
    }

    fn count_refusal(&mut self, cause: LinkError) -> Interest {
        self.refusals += 1;
        // While a session lives, only its own timeout may end it.
        if self.refusals >= REFUSALS_TO_FAIL && (!self.is_connected() || self.awaits_acceptance()) {
            self.fail(cause.clone());
        }
        self.trouble = Some(cause);
        Interest::Skip
    }

    fn note_trouble(&mut self, cause: LinkError) {
        if self.trouble.as_ref() != Some(&cause) {
            tracing::warn!("turned a modem away: {cause}");
            self.trouble = Some(cause);
        }
    }
}
