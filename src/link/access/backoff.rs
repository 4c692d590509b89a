//! How long a frame waits for the wire, in slots, and how long for its answer.

use super::{Access, Bid, Need, Permit, Place};

/// A modem that has found no gap for this long, or up to half as long again, knocks.
const PATIENCE_S: f64 = 5.5;
/// One that has found none for this long is facing a pair that does not let go, not a crowd.
const LONG_WAIT_S: f64 = 2.0;
/// One outside the round that has waited this long takes every other first turn, whatever it has
/// missed. Among busy stations the last turn never comes.
const STARVED_S: f64 = 3.0;
/// The slots that waiting modems draw from. It doubles with each of two missed answers.
const WINDOW_SLOTS: f64 = 4.0;
/// Where turns go round, they are this many slots apart: time for a request and the start of its
/// clearance, which is all that a station out of the sender's earshot hears.
const TURN_SLOTS: f64 = 2.0;
/// After a missed answer, a modem that knows of senders which it cannot hear waits to hear a
/// frame, or for as long as their bursts may last.
const HIDDEN_BURST_S: f64 = 2.0;
/// The latency that slots are sized for until one is measured: that of a fast sound card.
const TYPICAL_LATENCY_S: f64 = 0.02;
/// A longer gap between frames is an idle wire, not the latency of a device.
const MAX_LATENCY_S: f64 = 0.35;
/// An echo that is overdue shows that the device is running late, and so will the answer.
const LATE_DEVICE_S: f64 = 0.25;
/// Waits for an answer grow to this, which bounds the time to notice that a line is back.
const MAX_WAIT_S: f64 = 1.0;
/// Each miss lengthens the wait for an answer by this factor: an exponential back-off.
const WAIT_GROWTH: f64 = 1.5;
/// A slot is this many times the longest latency that is known, which jitters by a device's buffer.
const LATENCY_SLACK: f64 = 1.2;

impl Access {
    /// Whether the frame of `bid`, which is due, may start now.
    pub(in crate::link) fn permits(&mut self, bid: Option<Bid>) -> Option<Permit> {
        let Some(bid) = bid else {
            self.waiting_since_s = None;
            return None;
        };
        let waited_s = self.now_s - *self.waiting_since_s.get_or_insert(self.now_s);
        let is_deferring = self.is_deferring();
        self.answer_is_late |= is_deferring;
        let may_start = match bid.need {
            Need::Answer if !self.answer_is_late => self.now_s >= self.busy_until_s,
            _ if bid.is_invited && !is_deferring => true,
            Need::Open if bid.has_turn && !is_deferring && !self.must_let_go() => true,
            _ if bid.may_knock
                && waited_s.min(self.now_s - self.gap_s) > PATIENCE_S * (1.0 + self.draw / 2.0) =>
            {
                self.has_knocked = true;
                return (self.now_s > self.busy_until_s).then_some(Permit::Knock);
            }
            _ => {
                let back_off_s = self.back_off_slots(waited_s, bid.misses) * self.slot_s();
                // Silence does not show that the wire is free, but the end of an answer does.
                let is_blind = (bid.misses > 0 || self.is_unanswered)
                    && self.has_hidden_senders()
                    && self.busy_until_s < self.answer_lost_s();
                let due_s = bid
                    .due_s
                    .max(self.sending_until_s + f64::from(is_blind) * HIDDEN_BURST_S);
                self.now_s >= self.free_from_s().max(due_s) + back_off_s
            }
        };
        may_start.then_some(Permit::Clear)
    }

    /// How long to wait, from the end of a frame, before asking again. The head of an answer
    /// should have ended after `expected_s`, and `misses` earlier tries got none.
    pub(in crate::link) fn wait_for_answer_s(&self, expected_s: f64, misses: u32) -> f64 {
        let late_s = if self.echo_is_due { LATE_DEVICE_S } else { 0.0 };
        let first_s = expected_s + self.notice_s + late_s;
        if misses == 0 {
            return first_s;
        }
        // The random part keeps two ends that both retry from colliding again.
        let grown_s = first_s * WAIT_GROWTH.powi(misses.min(16) as i32 - 1);
        grown_s.min(MAX_WAIT_S).max(first_s) + grown_s.min(MAX_WAIT_S) * self.draw / 2.0
    }

    /// The time from one modem's decision to send until another can know of it.
    pub(in crate::link) fn slot_s(&self) -> f64 {
        let [first_s, second_s] = self.stranger_gaps_s;
        let gap_s =
            Some(first_s.min(second_s)).filter(|&x| self.hears_others() && x < MAX_LATENCY_S);
        let latencies_s = self
            .round_trip
            .likely_s()
            .map(|x| x / 2.0)
            .into_iter()
            .chain(gap_s);
        LATENCY_SLACK * latencies_s.reduce(f64::max).unwrap_or(TYPICAL_LATENCY_S) + self.notice_s
    }

    /// When the echo of this modem's last frame, and any frame that it collided with, had ended.
    fn answer_lost_s(&self) -> f64 {
        self.sending_until_s + 3.0 * self.slot_s()
    }

    /// When whoever had the turn would have been heard.
    fn free_from_s(&self) -> f64 {
        let quiet_s = self.busy_until_s + self.slot_s();
        let answered_s = self.sending_until_s + 2.0 * self.slot_s();
        quiet_s.max(answered_s).max(self.reserved_until_s())
    }

    fn back_off_slots(&self, waited_s: f64, misses: u32) -> f64 {
        let turn = |count: f64| (self.draw * count).floor();
        let most_misses = if waited_s > STARVED_S { 1 } else { 3 };
        let chances = f64::from(1 + misses.min(most_misses));
        match self.place {
            Place::NoRound => {}
            // The first turn is kept for those outside the round. If they collide in it, each
            // takes it only now and then, and otherwise goes last.
            Place::Outside(_) if turn(chances) == 0.0 => return 0.0,
            Place::Outside(count) => {
                return TURN_SLOTS * (count as f64 + turn(chances));
            }
            // Two that disagree about the order would collide each time, but for the random part.
            Place::Behind(ahead) => {
                return TURN_SLOTS * (1.0 + ahead as f64 + turn(f64::from(1 << misses.min(2))));
            }
        }
        let window = WINDOW_SLOTS * f64::from(1 << misses.min(2));
        let gives_way = self.owes_others() || self.must_let_go();
        let (first, count) = match self.held_last {
            true if self.wants_gap && !self.is_shared() => (0.0, 2.0),
            true if !gives_way => (0.0, 2.0),
            // An end that only answered has yet to have its own turn.
            true if self.opened_last || !self.is_shared() => (WINDOW_SLOTS, 2.0),
            // These slots lie within the gap that another pair leaves.
            false
                if waited_s > LONG_WAIT_S
                    || self.has_knocked
                    || (misses > 0 && self.hears_others()) =>
            {
                (0.0, WINDOW_SLOTS - 1.0)
            }
            _ => (0.0, window),
        };
        first + turn(count)
    }
}
