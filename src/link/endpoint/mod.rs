//! One end of a link: the stream that the application sees, and the life of its sessions.

mod demand;
mod hear;
mod packets;
mod path;
mod speak;
mod test_signal;

use std::collections::VecDeque;
use std::io::Read;

use super::access::{Access, Contention};
use super::call::{Call, Candidate};
use super::pace::HELLO_ROBUSTNESS;
use super::pace::HeadTimes;
use super::round_trip::RoundTrip;
use super::session::Session;
use super::stream::Stream;
use super::wire::Reason;
use super::{LinkConfig, LinkError, LinkEvent, LinkStats};
use crate::phy::{FrameHead, Mode, Profile, Robustness};

pub(super) use hear::{Interest, Vacancy};
use packets::Urgency;
use path::Path;
pub(super) use speak::Intent;

/// What can be written before the mode is known, and at the least afterwards.
const MIN_WRITE_BYTES: usize = 4096;
/// What can be written, in bursts. One would do, but for the stretch of a last burst.
const WRITE_BURSTS: f64 = 1.5;
/// A peer that still has a question asks it several times within this.
const LINGER_S: f64 = 3.0;
const LINGER_RETRIES: f64 = 4.0;
/// A frame whose end the receiver has not reported this long after it was due is given up.
const OVERDUE_END_S: f64 = 2.0;
/// Events kept for an application that takes none.
const MAX_EVENTS: usize = 64;

/// A payload of up to so many of the shortest frames is brief: 0.12 s in band A. To reserve the
/// wire for it would cost about as much as to lose it.
const BRIEF_FRAMES: f64 = 8.0;

/// Tells a modem's links apart. None is used twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub(super) u64);

/// An answer that belongs to no session.
enum Reply {
    Welcome {
        session: u16,
        first_hello: bool,
    },
    Refusal {
        session: u16,
        to: u8,
        reason: Reason,
    },
    /// Both ends called, and ours is the call that stands.
    Hello,
}

/// The frame being received.
struct Hearing {
    head: FrameHead,
    prompt: bool,
    /// It is a hello for this candidate, and not a frame of the session.
    candidate: Option<u16>,
}

/// A reliable two-way byte stream to one peer. A [`Modem`](super::Modem) owns it.
///
/// Bytes arrive exactly as written and in order, or a [`LinkEvent`] says that they did not. So
/// take all events before reading or writing.
#[doc(alias("ARQ", "HARQ", "session"))]
pub struct Link {
    id: LinkId,
    config: LinkConfig,
    profile: Profile,
    head_times: HeadTimes,
    brief_s: f64,
    now_s: f64,
    /// To the peer, or to the first relay on the way.
    round_trip: RoundTrip,
    /// Retries since the peer was last heard.
    misses: u32,
    sending_until_s: f64,
    /// What the modem knows of the wire, what the peer said of it, and what the airtime allows.
    hears_others: bool,
    is_in_crowd: bool,
    peer_hears_others: bool,
    affordable_s: f64,
    /// It calls only when it has something to send, and keeps an idle session without polls.
    is_on_demand: bool,
    /// It is to call although it has nothing to send.
    wants_session: bool,
    path: Path,
    urgency: Urgency,
    /// Samples to be played before any further frame.
    test_signal: VecDeque<f32>,
    stream: Stream,
    session: Option<Session>,
    call: Option<Call>,
    candidates: VecDeque<Candidate>,
    reply: Option<Reply>,
    hearing: Option<Hearing>,
    /// How strongly the latest frame's head was protected.
    sent_robustness: Robustness,
    /// When the peer was last heard, or else when calling began.
    heard_s: f64,
    silent_until_s: f64,
    /// Callers that found this end in a session, each with the count of frames heard by then.
    challengers: VecDeque<(u16, u64)>,
    /// The likely cause, should the call fail, and how many refusals in a row have given it.
    trouble: Option<LinkError>,
    refusals: u32,
    events: VecDeque<LinkEvent>,
    stats: LinkStats,
}

impl Link {
    pub(super) fn new(id: LinkId, config: LinkConfig, profile: &Profile, now_s: f64) -> Self {
        Self {
            id,
            profile: profile.clone(),
            head_times: HeadTimes::new(profile, config.is_keyed()),
            brief_s: brief_s(profile),
            now_s,
            round_trip: RoundTrip::default(),
            misses: 0,
            sending_until_s: f64::NEG_INFINITY,
            hears_others: false,
            is_in_crowd: false,
            peer_hears_others: false,
            affordable_s: f64::INFINITY,
            is_on_demand: false,
            wants_session: false,
            path: Path::default(),
            urgency: Urgency::default(),
            test_signal: VecDeque::new(),
            config,
            stream: Stream::default(),
            session: None,
            call: None,
            candidates: VecDeque::new(),
            reply: None,
            hearing: None,
            sent_robustness: Robustness::MIN,
            heard_s: now_s,
            silent_until_s: 0.0,
            challengers: VecDeque::new(),
            trouble: None,
            refusals: 0,
            events: VecDeque::new(),
            stats: LinkStats::default(),
        }
    }

    /// Which of its modem's links this is.
    pub fn id(&self) -> LinkId {
        self.id
    }

    /// The address of the peer, or of the modem being called.
    pub fn peer(&self) -> u8 {
        self.session.as_ref().map_or(self.config.to, |x| x.peer)
    }

    /// The oldest event not yet taken.
    pub fn next_event(&mut self) -> Option<LinkEvent> {
        self.events.pop_front()
    }

    /// Queues as much of `bytes` as there is room for, and says how much that was.
    /// What is written before the link connects goes out with its first data.
    pub fn write(&mut self, bytes: &[u8]) -> usize {
        let count = bytes.len().min(self.write_room());
        self.stream.unsent.extend(&bytes[..count]);
        count
    }

    /// How much [`write`](Self::write) would take now. The queue is about a burst and a half.
    pub fn write_room(&self) -> usize {
        if self.stream.finished {
            return 0;
        }
        self.queue_bytes().saturating_sub(self.stream.unsent.len())
    }

    /// The size of that queue at the present rate.
    pub(crate) fn queue_bytes(&self) -> usize {
        MIN_WRITE_BYTES
            + (self.transmit_rate_bps() * self.route_share() / 8.0
                * self.usual_burst_s()
                * WRITE_BURSTS) as usize
    }

    /// About how much of what was written the peer has yet to acknowledge.
    pub fn unacknowledged_bytes(&self) -> usize {
        self.stream.packets.bytes() + self.stream.unsent.len() + self.stream.outgoing.held_bytes()
    }

    /// Ends this end's stream after all that has been written.
    pub fn finish(&mut self) {
        self.stream.finished = true;
    }

    /// Moves received bytes to `buffer`, and says how many. While they stay unread, the peer pauses.
    pub fn read(&mut self, buffer: &mut [u8]) -> usize {
        let first = self.stream.unread.read(buffer).unwrap_or(0);
        first + self.stream.unread.read(&mut buffer[first..]).unwrap_or(0)
    }

    /// Whether there is a session.
    pub fn is_connected(&self) -> bool {
        self.session.is_some()
    }

    /// With identities: the name that the peers file gives this session's peer, safe to print.
    pub fn peer_name(&self) -> Option<&str> {
        self.session.as_ref()?.cipher.as_ref()?.peer_name()
    }

    /// Whether the peer has acknowledged all that was written.
    pub fn is_delivered(&self) -> bool {
        self.is_connected() && self.stream.is_delivered()
    }

    /// Whether the peer has finished its stream and all of it has been read.
    pub fn is_ended(&self) -> bool {
        self.stream.has_all() && self.stream.unread.is_empty()
    }

    /// Whether no frame is being sent or received and no answer is owed.
    pub fn is_quiet(&self) -> bool {
        let owes_answer = self.session.as_ref().is_some_and(|x| x.owes_answer);
        !(owes_answer || self.now_s < self.sending_until_s || self.hearing.is_some())
    }

    /// Whether the peer has been silent for long enough to have repeated any question.
    pub fn has_lingered(&self) -> bool {
        let head_s = self.head_times.seconds(HELLO_ROBUSTNESS);
        let retry_s = match self.route() {
            None => self.round_trip.longest_s() + 2.0 * head_s.max(self.answer_s()),
            Some(_) => self.answer_due_s(),
        };
        self.hearing.is_none() && self.silent_s() > LINGER_S.max(LINGER_RETRIES * retry_s)
    }

    /// Whether both streams have ended and the peer needs nothing more, so that it is safe to stop.
    pub fn is_closed(&self) -> bool {
        let settled = self.session.as_ref().is_some_and(Session::is_settled);
        let complete = self.stream.is_complete() && self.is_ended();
        complete && self.is_quiet() && (settled || self.has_lingered())
    }

    /// Forgets the session and both streams, without a word to the peer.
    pub fn hang_up(&mut self) {
        self.stream = Stream::default();
        self.session = None;
        self.hearing = None;
        self.heard_s = self.seconds();
        self.round_trip.forget_peer();
        self.peer_hears_others = false;
    }

    /// Starts no frame for so long, except to answer, so that the empty line can be listened to.
    pub fn stay_silent(&mut self, seconds: f64) {
        self.silent_until_s = self.seconds() + seconds;
    }

    /// Line time since the modem was made.
    pub fn seconds(&self) -> f64 {
        self.now_s
    }

    /// The running counts.
    pub fn stats(&self) -> &LinkStats {
        &self.stats
    }

    /// The rate of this end's payloads while they last; 0 until the peer has advised a mode.
    pub fn transmit_rate_bps(&self) -> f64 {
        self.transmit_mode()
            .map_or(0.0, |mode| mode.rate_bps(&self.profile))
    }

    pub(super) fn transmit_mode(&self) -> Option<&Mode> {
        self.session.as_ref()?.pace.mode.as_ref()
    }

    pub(super) fn receive_mode(&self) -> Option<&Mode> {
        self.session.as_ref()?.peer_mode.as_ref()
    }

    /// Moves line time on. The airtime allows bursts of up to `affordable_s`.
    pub(super) fn advance(&mut self, access: &Access, affordable_s: f64) {
        let now_s = access.now_s();
        if self.is_resting() {
            // The peer owes nothing, so its silence does not count.
            self.heard_s += now_s - self.now_s;
        }
        (self.now_s, self.affordable_s) = (now_s, affordable_s);
        self.hears_others = access.hears_others();
        self.is_in_crowd = access.contention == Contention::Crowd;
        self.hearing
            .take_if(|frame| now_s > frame.head.end_s + OVERDUE_END_S);
        if let Some(cause) = self
            .session
            .as_ref()
            .and_then(|x| x.cipher.as_ref()?.objection())
        {
            tracing::warn!("{cause}");
            self.fail(cause);
        }
        let seconds = self.silent_s();
        let overdue = seconds > self.config.timeout_s && self.hearing.is_none();
        match &self.session {
            Some(session) if session.is_exhausted() || (overdue && !self.stream.is_complete()) => {
                let cause = self.trouble.take();
                self.fail(cause.unwrap_or(LinkError::Silent { seconds }));
            }
            Some(session) if session.pace.wasted_s > self.config.timeout_s => {
                let seconds = session.pace.wasted_s;
                self.fail(LinkError::Stalled { seconds });
            }
            None if overdue && self.config.calls => {
                let cause = self.trouble.take();
                self.fail(cause.unwrap_or(LinkError::NoAnswer { seconds }));
            }
            _ => {}
        }
    }

    fn silent_s(&self) -> f64 {
        self.seconds() - self.heard_s
    }

    /// A turnaround: the heads of a frame and of its answer, and the round trip between them.
    fn turn_s(&self) -> f64 {
        let own = self
            .session
            .as_ref()
            .map_or(HELLO_ROBUSTNESS, |x| x.pace.advised);
        let round_trip_s = self.round_trip.least_s();
        self.head_times.seconds(own)
            + self.head_times.seconds(self.peer_robustness())
            + round_trip_s
    }

    /// How long the head of an answer to the latest frame may last.
    fn answer_s(&self) -> f64 {
        self.head_times
            .answer_seconds(self.sent_robustness, self.peer_robustness())
    }

    fn peer_robustness(&self) -> Robustness {
        self.session
            .as_ref()
            .map_or(Robustness::MIN, |x| x.peer_robustness)
    }

    fn begin(&mut self, session: Session, access: &mut Access) {
        tracing::info!(
            "connected to address {} in session {:04x}",
            session.peer,
            session.id
        );
        if let Some(name) = session.cipher.as_ref().and_then(|x| x.peer_name()) {
            tracing::info!("the peer at address {} is {name}", session.peer);
        }
        let event = if self.is_connected() {
            self.hang_up();
            LinkEvent::PeerRestarted
        } else {
            self.stream.unread.clear();
            LinkEvent::Connected { peer: session.peer }
        };
        self.session = Some(session);
        self.wants_session = false;
        access.begin_session();
        self.candidates.clear();
        self.challengers.clear();
        self.reply = None;
        self.announce(event);
    }

    /// What has arrived can still be read, until the next session begins.
    fn fail(&mut self, cause: LinkError) {
        let unread = std::mem::take(&mut self.stream.unread);
        self.hang_up();
        self.stream.unread = unread;
        self.refusals = 0;
        if self.is_on_demand {
            (self.call, self.wants_session, self.misses) = (None, false, 0);
        }
        self.announce(LinkEvent::Failed(cause));
    }

    fn announce(&mut self, event: LinkEvent) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }
}

/// The longest payload that is sent without reserving the wire.
pub(super) fn brief_s(profile: &Profile) -> f64 {
    BRIEF_FRAMES * crate::phy::Frame::default().seconds(profile)
}
