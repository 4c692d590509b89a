//! When to speak on a wire that carries one frame at a time: carrier-sense multiple access with
//! collision avoidance (CSMA/CA). One modem has one [`Access`], however many links it has.
//!
//! An answer follows its question at once. To open an exchange, a modem waits until the wire has
//! been quiet for longer than the gap before an answer, and then for a random number of slots.
//! Alone on the wire, a pair never lets go while it has data. On a shared wire it lets go after each
//! exchange and draws later slots than those who have been waiting, so pairs take turns. Modems
//! that reserve the wire know who had it when, and take their slots in that order.
//!
//! The wire also counts as busy while a frame that this modem cannot hear is known to be on it.
//! That is virtual carrier sense, with the network allocation vector (NAV) of IEEE 802.11.
//!
//! A newcomer needs a gap to be heard in. A pair with addresses leaves one now and then. Against
//! any other, the newcomer knocks: it speaks over one frame, and a pair that misses an answer
//! leaves a gap soon after.

mod backoff;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::LinkConfig;
use super::round_trip::RoundTrip;

/// The wire counts as shared for this long after another pair's frame.
const SHARED_S: f64 = 5.0;
/// A pair with addresses leaves gaps for newcomers: soon at first, as modems are often started
/// together, and then at doubling intervals up to the second value.
const FIRST_HOLD_S: f64 = 0.5;
const HOLD_S: f64 = 4.0;
/// Among other known hosts it leaves them this often, which bounds their wait for a first word.
const CROWD_HOLD_S: f64 = 1.5;
/// Any pair leaves one this long after a missed answer, when whoever knocked is ready again.
const AFTER_KNOCK_S: f64 = 2.5;
/// A modem knows for this long that there are senders which it cannot hear.
const HIDDEN_S: f64 = 10.0;
/// On a shared wire an exchange of short frames may go on for this long, or so many slots on a slow
/// device, so that a conversation does not wait for the wire at every word. Any burst is longer.
const TURN_S: f64 = 0.5;
const TURN_LEAST_SLOTS: f64 = 8.0;
/// Exchanges out of earshot that are deferred to at one time.
const MAX_RESERVATIONS: usize = 4;

/// Why a modem wants to send.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    /// The peer has asked.
    Answer,
    /// An answer is awaited; ask again if it does not come.
    Retry,
    /// There is something new to say.
    Open,
}

/// A wish to send.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bid {
    pub need: Need,
    /// It counts from this time on.
    pub due_s: f64,
    /// Tries so far that got no answer.
    pub misses: u32,
    /// It carries on the exchange whose frame has just ended.
    pub has_turn: bool,
    /// It follows a signal that has just left the wire to it.
    pub is_invited: bool,
    /// It is worth speaking over a frame for, if no gap comes.
    pub may_knock: bool,
}

impl Bid {
    /// For a frame that follows the one just heard.
    pub const ANSWER: Self = Self {
        need: Need::Answer,
        ..Self::open(f64::NEG_INFINITY)
    };

    /// For a frame that competes for the wire from `due_s` on.
    pub const fn open(due_s: f64) -> Self {
        Self {
            need: Need::Open,
            due_s,
            misses: 0,
            has_turn: false,
            is_invited: false,
            may_knock: true,
        }
    }
}

/// On what terms a frame may start.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Permit {
    Clear,
    /// It will collide, and should be sent again in the gap that it causes.
    Knock,
}

/// Who else is known to be on the wire, heard lately or not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Contention {
    Nobody,
    /// Addresses were given, so others may come.
    Expected,
    /// There are hosts besides this one and its peer.
    Crowd,
    /// The exchange goes over so many hops, each of which takes a burst's time.
    Relayed(usize),
}

/// Where a modem stands among those that take turns at long frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// No other has had a turn lately.
    NoRound,
    /// So many others have, and this one has not.
    Outside(usize),
    /// So many have waited longer.
    Behind(usize),
}

/// An entry of the NAV: an exchange between `parties` holds the wire.
struct Reservation {
    parties: [u8; 2],
    until_s: f64,
}

pub(super) struct Access {
    /// To the modems in earshot, whichever of them answered.
    pub round_trip: RoundTrip,
    pub contention: Contention,
    pub place: Place,
    /// This modem has other business than the present exchange.
    pub wants_gap: bool,
    /// What the latest peer said of itself.
    pub peer_hears_others: bool,
    /// When the last frame of any other modem's began.
    other_s: f64,
    rng: Xoshiro256PlusPlus,
    /// The shortest frame's length, in which a receiver is sure to notice a preamble.
    notice_s: f64,
    now_s: f64,
    sending_until_s: f64,
    busy_until_s: f64,
    reservations: Vec<Reservation>,
    /// An answer had to wait for a reservation, so it has lost its right of way.
    answer_is_late: bool,
    echo_is_due: bool,
    /// When the peer's frame ended, if that was the last on the wire.
    turn_since_s: Option<f64>,
    /// The peer's last frame was itself an answer.
    peer_answered: bool,
    /// When the present exchange began, and how long it may last for a pair with addresses.
    exchange: (f64, f64),
    /// When a gap is due whoever else is there.
    gap_due_s: f64,
    session_since_s: f64,
    has_knocked: bool,
    /// This pair used the wire after any other did.
    held_last: bool,
    /// It had held the wire for a whole turn when the peer was last heard.
    held_long: bool,
    /// And it was this end that opened that exchange.
    opened_last: bool,
    stranger_end_s: f64,
    /// When an answer was last heard whose question was not.
    hidden_s: f64,
    /// The latest gaps between other pairs' frames. The shorter is that before an answer.
    stranger_gaps_s: [f64; 2],
    waiting_since_s: Option<f64>,
    /// When the wire was last seen to be free.
    gap_s: f64,
    /// This modem's last frame was a request to send, and no clearance came.
    is_unanswered: bool,
    /// Uniform in 0..1, and drawn again after each frame on the wire.
    draw: f64,
}

impl Access {
    pub fn new(config: &LinkConfig, notice_s: f64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(config.seed);
        let (contention, busy_until_s) = match config.expects_contention() {
            true => (Contention::Expected, 0.0),
            false => (Contention::Nobody, f64::NEG_INFINITY),
        };
        Self {
            round_trip: RoundTrip::default(),
            contention,
            place: Place::NoRound,
            wants_gap: false,
            peer_hears_others: false,
            other_s: f64::NEG_INFINITY,
            draw: rng.random(),
            rng,
            notice_s,
            now_s: 0.0,
            sending_until_s: f64::NEG_INFINITY,
            busy_until_s,
            reservations: Vec::new(),
            answer_is_late: false,
            echo_is_due: false,
            turn_since_s: None,
            peer_answered: false,
            exchange: (f64::INFINITY, 0.0),
            gap_due_s: f64::INFINITY,
            session_since_s: 0.0,
            has_knocked: false,
            stranger_end_s: f64::NEG_INFINITY,
            hidden_s: f64::NEG_INFINITY,
            stranger_gaps_s: [f64::INFINITY; 2],
            held_last: false,
            held_long: false,
            opened_last: false,
            waiting_since_s: None,
            gap_s: f64::NEG_INFINITY,
            is_unanswered: false,
        }
    }

    pub fn now_s(&self) -> f64 {
        self.now_s
    }

    pub fn new_session_id(&mut self) -> u16 {
        self.rng.random()
    }

    pub fn begin_session(&mut self) {
        self.session_since_s = self.now_s;
        self.begin_exchange();
    }

    pub fn advance(&mut self, now_s: f64, line_busy: bool) {
        self.now_s = now_s;
        if line_busy {
            self.busy_until_s = self.busy_until_s.max(now_s);
        }
    }

    /// Any frame's head, which tells when it will end.
    pub fn hear_frame(&mut self, end_s: f64) {
        self.busy_until_s = end_s.max(self.now_s);
        self.draw = self.rng.random();
    }

    pub fn hear_echo(&mut self, delay_s: f64) {
        self.round_trip.observe_echo(delay_s);
        self.echo_is_due = false;
    }

    /// Whether no other modem has been heard lately.
    pub fn is_alone(&self) -> bool {
        /// Longer than the polls of an idle session are apart.
        const LATELY_S: f64 = 10.0;
        self.now_s - self.other_s > LATELY_S
    }

    /// Another modem's frame, of whatever kind. It ends what that modem had reserved.
    pub fn hear_other(&mut self, source: u8) {
        self.other_s = self.now_s;
        self.reservations.retain(|x| !x.parties.contains(&source));
        self.turn_since_s = None;
    }

    /// A frame of another pair's exchange. Its `start_s` is given if it may be an answer.
    pub fn hear_stranger(&mut self, start_s: Option<f64>, end_s: f64) {
        if let Some(start_s) = start_s {
            self.stranger_gaps_s = [self.stranger_gaps_s[1], start_s - self.stranger_end_s];
        }
        self.note_sharing(end_s);
        self.held_last = false;
    }

    /// An answer has been heard, and its question has not.
    pub fn note_hidden_sender(&mut self) {
        self.hidden_s = self.now_s;
    }

    /// Another exchange than the present one was under way at `at_s`.
    pub fn note_sharing(&mut self, at_s: f64) {
        self.stranger_end_s = self.stranger_end_s.max(at_s);
    }

    /// Another modem has opened an exchange, so there are gaps and knocking is of no use.
    pub fn note_gap(&mut self) {
        self.gap_s = self.now_s;
    }

    /// A request to send has got no clearance.
    pub fn note_unanswered(&mut self) {
        self.is_unanswered = true;
    }

    /// Keeps off the wire until `until_s`, or until one of `parties` is heard again.
    pub fn defer(&mut self, parties: [u8; 2], until_s: f64) {
        self.reservations.retain(|x| x.until_s > self.now_s);
        if self.reservations.len() == MAX_RESERVATIONS {
            self.reservations.remove(0);
        }
        self.reservations.push(Reservation { parties, until_s });
    }

    /// Makes the answer now due compete for the wire, because others will answer too.
    pub fn share_answer(&mut self) {
        self.answer_is_late = true;
    }

    /// The end of a frame that this modem may follow at once.
    pub fn hear_end(&mut self) {
        self.busy_until_s = self.busy_until_s.min(self.now_s);
        self.turn_since_s = Some(self.now_s);
        self.answer_is_late = false;
    }

    /// The end of the peer's frame, which was `prompt` if it followed ours at once.
    /// `is_retrying` says that this end has missed an answer since it last heard the peer.
    pub fn hear_peer_end(&mut self, prompt: bool, is_retrying: bool) {
        self.hear_end();
        self.peer_answered = prompt;
        self.held_last = true;
        self.has_knocked = false;
        if !prompt && !is_retrying {
            self.begin_exchange();
            self.opened_last = false;
        }
        self.held_long =
            self.now_s - self.exchange.0 > TURN_S.max(TURN_LEAST_SLOTS * self.slot_s());
    }

    /// A frame starts. `need` is `None` if it only completes what an earlier frame began.
    pub fn start_sending(&mut self, seconds: f64, need: Option<Need>) {
        match need {
            Some(Need::Retry) => self.gap_due_s = self.gap_due_s.min(self.now_s + AFTER_KNOCK_S),
            Some(_) if !self.has_turn() => self.begin_exchange(),
            _ => {}
        }
        self.opened_last |= need.is_some_and(|need| need != Need::Answer);
        self.sending_until_s = self.now_s + seconds;
        self.echo_is_due = self.round_trip.has_echo();
        self.turn_since_s = None;
        self.waiting_since_s = None;
        (self.answer_is_late, self.is_unanswered) = (false, false);
        self.draw = self.rng.random();
    }

    pub fn is_sending(&self) -> bool {
        self.now_s < self.sending_until_s
    }

    pub fn is_deferring(&self) -> bool {
        self.now_s < self.reserved_until_s()
    }

    pub fn hears_others(&self) -> bool {
        self.now_s < self.stranger_end_s + SHARED_S
    }

    pub fn is_shared(&self) -> bool {
        self.hears_others() || self.peer_hears_others
    }

    /// Whether the peer's frame has only just ended, so that nobody else can have started.
    pub fn has_turn(&self) -> bool {
        self.turn_since_s
            .is_some_and(|since_s| self.now_s - since_s <= self.notice_s)
    }

    /// Whether the exchange should end here, with no more data, so that others get their turn.
    pub fn must_let_go(&self) -> bool {
        let (since_s, hold_s) = self.exchange;
        let hold_s = match self.contention {
            Contention::Nobody => f64::INFINITY,
            Contention::Expected => hold_s,
            Contention::Crowd => CROWD_HOLD_S,
            Contention::Relayed(hops) => HOLD_S * hops as f64,
        };
        let gap_due_s = self.gap_due_s.min(since_s + hold_s);
        self.peer_answered && (self.owes_others() || self.wants_gap || self.now_s > gap_due_s)
    }

    /// Whether others are about, and this pair has had its turn.
    fn owes_others(&self) -> bool {
        self.is_shared() && self.held_long
    }

    fn begin_exchange(&mut self) {
        let hold_s = (self.now_s - self.session_since_s).clamp(FIRST_HOLD_S, HOLD_S);
        self.exchange = (self.now_s, hold_s);
        self.gap_due_s = f64::INFINITY;
    }

    pub fn has_hidden_senders(&self) -> bool {
        self.now_s < self.hidden_s + HIDDEN_S
    }

    fn reserved_until_s(&self) -> f64 {
        let ends_s = self.reservations.iter().map(|x| x.until_s);
        ends_s.fold(f64::NEG_INFINITY, f64::max)
    }
}
