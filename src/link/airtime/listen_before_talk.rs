//! Listen before talk (LBT), for `--airtime auto`: when to leave the line to another system.
//!
//! A modem cannot hear a neighbour under its own frame, so it pauses between bursts to listen. Once
//! it hears a frame it yields, until the line has been clear for longer than that system's usual
//! pause. However busy the neighbour is, a little goes out every few seconds.

use std::collections::VecDeque;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::sensor::{Assessment, Sensor};
use crate::link::LinkConfig;

/// The pause before a burst: longer than the gap between a meter's frame and the next.
const LISTEN_S: f64 = 0.04;
/// Where a neighbour is known it is that neighbour's gap and this much more, up to the second value.
const LISTEN_MARGIN_S: f64 = 0.025;
const MAX_LISTEN_S: f64 = 0.1;
/// A pause holds good for this long, so that a quick exchange of small frames needs only one.
const FRESH_S: f64 = 0.2;
/// A frame that follows another within this is its answer.
const ANSWER_S: f64 = 0.02;
/// The last modem to send a burst speaks first after a pause. The others wait this much longer.
const DEFERRAL_S: f64 = 0.09;
/// A frame this long is a burst, and not an acknowledgement.
const BURST_S: f64 = 0.2;

/// Foreign frames closer than this belong to one train.
const MAX_GAP_S: f64 = 1.0;
/// A train is over after twice the longest of the latest gaps, or after this if none is known.
const FIRST_HOLD_S: f64 = 0.6;
const MIN_HOLD_S: f64 = 0.08;
/// Up to this is added at random, so that modems that have all yielded do not return together.
const HOLD_JITTER_S: f64 = 0.06;
/// The frames that gaps are taken from, and how long a neighbour is remembered. Meters are
/// commonly read every quarter of an hour.
const REMEMBERED_FRAMES: usize = 32;
const MEMORY_S: f64 = 1200.0;

/// The longest burst where no neighbour has been heard.
const ALONE_BURST_S: f64 = 1.0;
/// Otherwise it is this share of the neighbour's trains, within these bounds. A train that starts
/// under a burst loses half a burst on average.
const BURST_OVER_TRAIN: f64 = 0.22;
const BESIDE_BURST_S: (f64, f64) = (0.3, 0.8);

/// The first burst after yielding is this short. The last one was probably spoiled, so the peer's
/// advice is too cautious, and the train may not be over after all.
const PROBE_S: f64 = 0.1;

/// The floor: after yielding for this long, a modem may send for about `FLOOR_S`, a sixth of the
/// time in all. It may then ask for a lost answer for `FLOOR_RETRY_S`.
const PATIENCE_S: f64 = 4.0;
const FLOOR_S: f64 = 0.8;
const FLOOR_RETRY_S: f64 = 0.5;
/// That time goes in two bursts, as a neighbour may start in the moment before it hears the first.
const FLOOR_BURST_S: f64 = FLOOR_S / 2.0;
/// A doubtful slot this soon after our own frame may hold the end of another's.
const TAIL_SLOTS: f64 = 1.5;

/// A foreign frame.
struct Heard {
    start_s: f64,
    end_s: f64,
    /// The silence before it, if all of that was listened to.
    gap_s: Option<f64>,
    /// The time from the start of its train.
    train_s: f64,
}

pub(super) struct ListenBeforeTalk {
    sensor: Sensor,
    slot: Vec<f32>,
    rng: Xoshiro256PlusPlus,
    patience_s: f64,
    now_s: f64,
    /// When the latest of polarline's frames ends: any at all, our own, and another modem's burst.
    taken_until_s: f64,
    sending_until_s: f64,
    others_burst_end_s: f64,
    pause_since_s: f64,
    is_clear: bool,
    /// When the line had last been listened to for long enough.
    listened_s: f64,
    frames: VecDeque<Heard>,
    /// How much longer the line must be heard clear before the train counts as over.
    hold_s: f64,
    has_just_yielded: bool,
    /// When the floor next allows a burst, and how much of it has been sent.
    floor_due_s: f64,
    floor_spent_s: f64,
    retry_until_s: f64,
}

impl ListenBeforeTalk {
    pub fn new(config: &LinkConfig, band_hz: (f64, f64), rate_hz: f64) -> Self {
        Self {
            sensor: Sensor::new(band_hz, rate_hz),
            slot: Vec::new(),
            rng: Xoshiro256PlusPlus::seed_from_u64(!config.seed),
            // The peer must hear from us several times within its timeout, which is likely ours.
            patience_s: PATIENCE_S.min(config.timeout_s / 4.0),
            now_s: 0.0,
            taken_until_s: 0.0,
            sending_until_s: 0.0,
            others_burst_end_s: f64::NEG_INFINITY,
            pause_since_s: 0.0,
            is_clear: true,
            listened_s: -FRESH_S,
            frames: VecDeque::new(),
            hold_s: 0.0,
            has_just_yielded: false,
            floor_due_s: 0.0,
            floor_spent_s: 0.0,
            retry_until_s: 0.0,
        }
    }

    /// Takes the input. `is_in_frame` is whether the receiver is within one of polarline's frames.
    pub fn hear_samples(&mut self, mut samples: &[f32], is_in_frame: bool) {
        let length = self.sensor.slot_samples();
        while let Some(rest) = samples.split_off(..length - self.slot.len()) {
            self.slot.extend(rest);
            self.now_s += self.sensor.slot_s();
            if is_in_frame {
                self.taken_until_s = self.taken_until_s.max(self.now_s);
            }
            self.assess_slot();
            self.slot.clear();
        }
        self.slot.extend(samples);
    }

    /// One of polarline's frames, our own echo included. Its start may have passed for a foreign one.
    pub fn hear_frame(&mut self, start_s: f64, end_s: f64) {
        self.taken_until_s = end_s;
        if end_s - start_s > BURST_S && start_s > self.sending_until_s {
            self.others_burst_end_s = end_s;
        }
        self.forget_since(start_s);
    }

    pub fn start_sending(&mut self, seconds: f64) {
        let is_floor = self.is_yielding() && self.now_s >= self.floor_due_s;
        self.has_just_yielded = false;
        self.sending_until_s = self.now_s + seconds;
        self.taken_until_s = self.taken_until_s.max(self.sending_until_s);
        if is_floor {
            self.floor_spent_s += seconds;
            if self.floor_spent_s > FLOOR_S - FLOOR_BURST_S / 2.0 {
                self.floor_due_s = self.now_s + self.floor_spent_s + self.patience_s;
                self.floor_spent_s = 0.0;
                self.retry_until_s = self.sending_until_s + FLOOR_RETRY_S;
            }
        }
    }

    pub fn max_burst_s(&self) -> f64 {
        if self.is_yielding() {
            return FLOOR_BURST_S;
        } else if self.has_just_yielded {
            return PROBE_S;
        }
        let longest_s = self
            .frames
            .iter()
            .map(|frame| frame.train_s)
            .reduce(f64::max);
        longest_s.map_or(ALONE_BURST_S, |train_s| {
            (BURST_OVER_TRAIN * train_s).clamp(BESIDE_BURST_S.0, BESIDE_BURST_S.1)
        })
    }

    pub fn allows_burst(&self) -> bool {
        if self.is_yielding() {
            return self.is_clear && self.now_s >= self.floor_due_s;
        }
        let pause_s = self.now_s - self.pause_since_s;
        let since_s = self.now_s - self.listened_s;
        let is_deferring = self.now_s - self.others_burst_end_s < FRESH_S + DEFERRAL_S;
        let wanted_s = self.listen_s() + if is_deferring { DEFERRAL_S } else { 0.0 };
        let has_listened = pause_s >= wanted_s || (since_s < FRESH_S && !is_deferring);
        // Other modems may leave no pause at all. An answer to one of them may then carry data, as
        // may the answer to a burst that itself came straight after a pause.
        let follows_pause = is_deferring && since_s < FRESH_S + ALONE_BURST_S;
        let may_answer = pause_s < ANSWER_S && (follows_pause || since_s > self.patience_s);
        self.is_clear && (has_listened || may_answer)
    }

    /// Whether a call, a poll or a retry may go out.
    pub fn allows_short_frame(&self) -> bool {
        let is_owed = self.now_s >= self.floor_due_s || self.now_s < self.retry_until_s;
        // The first pause also gives the sensor the line's background.
        self.is_clear && self.now_s >= LISTEN_S && (!self.is_yielding() || is_owed)
    }

    pub fn is_yielding(&self) -> bool {
        self.hold_s > 0.0
    }

    fn longest_gap_s(&self) -> Option<f64> {
        self.frames
            .iter()
            .filter_map(|frame| frame.gap_s)
            .reduce(f64::max)
    }

    fn listen_s(&self) -> f64 {
        self.longest_gap_s().map_or(LISTEN_S, |gap_s| {
            (gap_s + LISTEN_MARGIN_S).clamp(LISTEN_S, MAX_LISTEN_S)
        })
    }

    fn assess_slot(&mut self) {
        let slot_s = self.sensor.slot_s();
        // The slot after a frame still holds the line's ringing.
        if self.now_s - 2.0 * slot_s < self.taken_until_s {
            self.sensor.skip();
            self.pause_since_s = self.now_s;
            self.is_clear = true;
            return;
        }
        let assessment = self.sensor.assess(&self.slot, self.now_s);
        self.is_clear = assessment == Assessment::Clear;
        match assessment {
            Assessment::Frame { since_s } => self.hear_foreign(since_s),
            Assessment::Background { since_s } => self.forget_since(since_s),
            // The end of a foreign frame may outlast ours. The pause counts from there.
            Assessment::Unsure if self.now_s - self.pause_since_s < TAIL_SLOTS * slot_s => {
                self.pause_since_s = self.now_s
            }
            Assessment::Clear if self.is_yielding() => {
                self.hold_s -= slot_s;
                if !self.is_yielding() {
                    self.has_just_yielded = true;
                    tracing::info!("{:.1} s: the line is clear again", self.now_s);
                }
            }
            _ => {}
        }
        if self.is_clear && self.now_s - self.pause_since_s >= self.listen_s() {
            self.listened_s = self.now_s;
        }
        self.frames
            .pop_front_if(|frame| self.now_s - frame.end_s > MEMORY_S);
    }

    fn hear_foreign(&mut self, start_s: f64) {
        if !self.is_yielding() {
            tracing::info!("{:.1} s: yielding to another system's frames", self.now_s);
            (self.floor_due_s, self.floor_spent_s) = (self.now_s + self.patience_s, 0.0);
        }
        match self.frames.back_mut() {
            Some(last) if start_s <= last.end_s => {
                last.train_s += self.now_s - last.end_s;
                last.end_s = self.now_s;
            }
            last => {
                let last = last.filter(|last| start_s - last.end_s < MAX_GAP_S);
                // On average, a new train began halfway through the time that was not listened to.
                let unheard_s = (start_s - self.listened_s).clamp(0.0, ALONE_BURST_S) / 2.0;
                let frame = Heard {
                    start_s,
                    end_s: self.now_s,
                    gap_s: last
                        .as_ref()
                        .filter(|x| x.end_s > self.taken_until_s)
                        .map(|x| start_s - x.end_s),
                    train_s: last.map_or(self.now_s - start_s + unheard_s, |x| {
                        x.train_s + self.now_s - x.end_s
                    }),
                };
                if self.frames.len() == REMEMBERED_FRAMES {
                    self.frames.pop_front();
                }
                self.frames.push_back(frame);
            }
        }
        let hold_s = self
            .longest_gap_s()
            .map_or(FIRST_HOLD_S, |gap_s| 2.0 * gap_s);
        self.hold_s =
            hold_s.clamp(MIN_HOLD_S, MAX_GAP_S) + self.rng.random_range(0.0..HOLD_JITTER_S);
    }

    /// What was heard from `start_s` on was no foreign frame after all.
    fn forget_since(&mut self, start_s: f64) {
        let mistake = self
            .frames
            .pop_back_if(|frame| frame.start_s > start_s - ANSWER_S);
        let was_alone = |mistake: Heard| {
            self.frames
                .back()
                .is_none_or(|last| mistake.start_s - last.end_s > MAX_GAP_S)
        };
        if mistake.is_some_and(was_alone) {
            self.hold_s = 0.0;
        }
    }
}
