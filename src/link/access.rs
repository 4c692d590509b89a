//! When to speak on a wire that carries one frame at a time.
//!
//! An answer follows its question at once. To open an exchange, a modem waits until the wire has
//! been quiet for longer than the gap before an answer, and then for a random number of slots.
//! Alone on the wire, a pair never lets go while it has data. In company it lets go after each
//! exchange and draws later slots than those who have been waiting, so pairs take turns.
//!
//! A newcomer needs a gap to be heard in. A pair with addresses leaves one now and then. Against
//! any other, the newcomer knocks: it speaks over one frame, and a pair that misses an answer
//! leaves a gap soon after.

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
/// Any pair leaves one this long after a missed answer, when whoever knocked is ready again.
const AFTER_KNOCK_S: f64 = 2.5;
/// A modem that has found no gap for this long, or up to half as long again, knocks.
const PATIENCE_S: f64 = 5.5;
/// One that has waited this long is facing a pair that does not let go, not a crowd.
const LONG_WAIT_S: f64 = 2.0;
/// The slots that waiting modems draw from. It doubles with each of two missed answers.
const WINDOW_SLOTS: f64 = 4.0;
/// The latency that slots are sized for until one is measured: that of a fast sound card.
const TYPICAL_LATENCY_S: f64 = 0.02;
/// A longer gap between frames is an idle wire, not the latency of a device.
const MAX_LATENCY_S: f64 = 0.35;
/// An echo that is overdue shows that the device is running late, and so will the answer.
const LATE_DEVICE_S: f64 = 0.25;
/// Waits for an answer grow to this, which bounds the time to notice that a line is back.
const MAX_WAIT_S: f64 = 1.0;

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

pub(super) struct Access {
    pub round_trip: RoundTrip,
    /// Retries since the peer was last heard.
    pub misses: u32,
    /// What the peer last said of itself.
    pub peer_hears_others: bool,
    rng: Xoshiro256PlusPlus,
    expects_company: bool,
    /// The shortest frame's length, in which a receiver is sure to notice a preamble.
    notice_s: f64,
    now_s: f64,
    sending_until_s: f64,
    busy_until_s: f64,
    echo_is_due: bool,
    /// When the peer's frame ended, if that was the last on the wire.
    turn_since_s: Option<f64>,
    /// The peer's last frame was itself an answer.
    peer_answered: bool,
    /// When this pair should next leave a gap.
    gap_due_s: f64,
    session_since_s: f64,
    has_knocked: bool,
    /// This pair used the wire after any other did.
    held_last: bool,
    stranger_end_s: f64,
    /// The latest gaps between other pairs' frames. The shorter is that before an answer.
    stranger_gaps_s: [f64; 2],
    waiting_since_s: Option<f64>,
    /// Uniform in 0..1, and drawn again after each frame on the wire.
    draw: f64,
}

impl Access {
    pub fn new(config: &LinkConfig, notice_s: f64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(config.seed);
        let expects_company = config.expects_company();
        Self {
            round_trip: RoundTrip::default(),
            misses: 0,
            peer_hears_others: false,
            draw: rng.random(),
            rng,
            expects_company,
            notice_s,
            now_s: 0.0,
            sending_until_s: f64::NEG_INFINITY,
            busy_until_s: if expects_company {
                0.0
            } else {
                f64::NEG_INFINITY
            },
            echo_is_due: false,
            turn_since_s: None,
            peer_answered: false,
            gap_due_s: f64::INFINITY,
            session_since_s: 0.0,
            has_knocked: false,
            stranger_end_s: f64::NEG_INFINITY,
            stranger_gaps_s: [f64::INFINITY; 2],
            held_last: false,
            waiting_since_s: None,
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

    pub fn hear_stranger(&mut self, start_s: f64, end_s: f64) {
        self.stranger_gaps_s = [self.stranger_gaps_s[1], start_s - self.stranger_end_s];
        self.stranger_end_s = end_s;
        self.held_last = false;
        self.turn_since_s = None;
    }

    /// The end of the peer's frame, which was `prompt` if it followed ours at once.
    pub fn hear_peer_end(&mut self, prompt: bool) {
        self.busy_until_s = self.busy_until_s.min(self.now_s);
        self.turn_since_s = Some(self.now_s);
        self.peer_answered = prompt;
        self.held_last = true;
        self.has_knocked = false;
        if !prompt && self.misses == 0 {
            self.begin_exchange();
        }
    }

    pub fn start_sending(&mut self, seconds: f64, is_retry: bool) {
        if is_retry {
            self.gap_due_s = self.gap_due_s.min(self.now_s + AFTER_KNOCK_S);
        } else if !self.has_turn() {
            self.begin_exchange();
        }
        self.sending_until_s = self.now_s + seconds;
        self.echo_is_due = self.round_trip.has_echo();
        self.turn_since_s = None;
        self.waiting_since_s = None;
        self.draw = self.rng.random();
    }

    pub fn is_sending(&self) -> bool {
        self.now_s < self.sending_until_s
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
        self.peer_answered && (self.is_shared() || self.now_s > self.gap_due_s)
    }

    /// Whether a frame may start now. `answer_s` is how long the head of an answer would last.
    pub fn permits(&mut self, need: Option<Need>, answer_s: f64) -> bool {
        let due_s = match need {
            Some(Need::Retry) => self.sending_until_s + self.wait_for_answer_s(answer_s),
            _ => self.sending_until_s,
        };
        if need.is_none() || self.now_s < due_s {
            self.waiting_since_s = None;
            return false;
        }
        let waited_s = self.now_s - *self.waiting_since_s.get_or_insert(self.now_s);
        match need {
            Some(Need::Answer) => self.now_s >= self.busy_until_s,
            Some(Need::Open) if self.has_turn() && !self.must_let_go() => true,
            _ if waited_s > PATIENCE_S * (1.0 + self.draw / 2.0) => {
                self.has_knocked = true;
                self.now_s > self.busy_until_s
            }
            _ => {
                let back_off_s = self.back_off_slots(waited_s) * self.slot_s();
                self.now_s >= self.free_from_s().max(due_s) + back_off_s
            }
        }
    }

    /// How long to wait, from the end of a frame, before asking again.
    pub fn wait_for_answer_s(&self, answer_s: f64) -> f64 {
        let late_s = if self.echo_is_due { LATE_DEVICE_S } else { 0.0 };
        let first_s = self.round_trip.longest_s() + answer_s + self.notice_s + late_s;
        if self.misses == 0 {
            return first_s;
        }
        // The random part keeps two ends that both retry from colliding again.
        let grown_s = first_s * 1.5_f64.powi(self.misses.min(16) as i32 - 1);
        grown_s.min(MAX_WAIT_S).max(first_s) * (1.0 + self.draw / 2.0)
    }

    fn begin_exchange(&mut self) {
        let hold_s = (self.now_s - self.session_since_s).clamp(FIRST_HOLD_S, HOLD_S);
        self.gap_due_s = if self.expects_company {
            self.now_s + hold_s
        } else {
            f64::INFINITY
        };
    }

    /// The time from one modem's decision to send until another can know of it.
    fn slot_s(&self) -> f64 {
        let [first_s, second_s] = self.stranger_gaps_s;
        let gap_s =
            Some(first_s.min(second_s)).filter(|&x| self.hears_others() && x < MAX_LATENCY_S);
        let latencies_s = self
            .round_trip
            .likely_s()
            .map(|x| x / 2.0)
            .into_iter()
            .chain(gap_s);
        1.2 * latencies_s.reduce(f64::max).unwrap_or(TYPICAL_LATENCY_S) + self.notice_s
    }

    /// When whoever had the turn would have been heard.
    fn free_from_s(&self) -> f64 {
        (self.busy_until_s + self.slot_s()).max(self.sending_until_s + 2.0 * self.slot_s())
    }

    fn back_off_slots(&self, waited_s: f64) -> f64 {
        let window = WINDOW_SLOTS * f64::from(1 << self.misses.min(2));
        let (first, count) = match self.held_last {
            true if self.is_shared() || self.must_let_go() => (WINDOW_SLOTS, 2.0),
            true => (0.0, 2.0),
            false if waited_s > LONG_WAIT_S || self.has_knocked => (0.0, WINDOW_SLOTS - 1.0),
            false => (0.0, window),
        };
        first + (self.draw * count).floor()
    }
}
