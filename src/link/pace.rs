//! How long a burst is and how strongly its head is protected.
//!
//! Every turn costs two heads and a round trip, which argues for long bursts. But the mode can only
//! change between bursts, and a lost head or a long dropout takes the rest of the burst with it.

use super::noise_protocol::TAG_BYTES;
use crate::phy::{Format, Frame, Mode, Profile, Robustness};

/// A first hello reaches -7 dB. One step more would cost every transfer on a good line as much
/// time as a second hello costs the few on a worse one.
pub(super) const HELLO_ROBUSTNESS: Robustness = Robustness::new(3);

/// Cut down to whole groups of blocks this is about 0.8 s, so the mode follows the line within a second.
const STEADY: Burst = Burst {
    least_s: 0.86,
    turns: 12.0,
};
/// When another pair is waiting.
const SHARED: Burst = Burst {
    least_s: 0.76,
    turns: 12.0,
};
/// When the peer has data of its own, such as TCP's acknowledgements.
const TWO_WAY: Burst = Burst {
    least_s: 0.45,
    turns: 6.0,
};
/// No burst is longer than this, and only on a line without impulses that nobody else waits for do the turns count.
const LONGEST: Burst = Burst {
    least_s: 4.0,
    turns: 35.0,
};
/// On a line without impulses, whatever a turn takes beyond that of a quick device on a good line
/// is made up for by this many times as much more burst.
const QUICK_TURN_S: f64 = 0.06;
const SLOW_TURNS: f64 = 30.0;
/// Losing the head of a payload this long costs far more than protecting it one step better.
const LONG_PAYLOAD_S: f64 = 0.25;
/// The most steps of robustness that lost frames add to the advice.
const MAX_BOOST: u8 = 2;
/// On a weak line one poll in so many is sent in spread symbols, from the second on.
/// On a strong line, silence means a cut or a collision, and so long a poll would only be in the way.
const SPREAD_EVERY: u32 = 3;
/// Frames heard without a loss before one step is taken back.
const RELAX_FRAMES: u32 = 10;
/// After this many payloads in a row of which nothing arrived, the mode is given up.
const DEAD_PAYLOADS: u32 = 4;
/// Slots are used only by a burst that starts within this time of their advice.
const SLOTS_HOLD_S: f64 = 1.0;
/// A usual control section without a key: the link's own 7 bytes, and a report or some advice.
const USUAL_CONTROL_BYTES: usize = 16;
/// The factors on a burst's length after one that was cut short, and after one that was not. They
/// balance where one burst in four is cut short.
const SLIP_STEPS: (f64, f64) = (0.7, 1.12);
/// The least share of its length that such a burst keeps, below which its head would outweigh it.
const LEAST_SCALE: f64 = 0.1;
/// A burst that is advised under this share of the usual length only tries a mode.
const TRIAL_SCALE: f64 = 1.0 / 3.0;

/// A burst lasts `least_s`, or as long as `turns` turnarounds if that is longer.
struct Burst {
    least_s: f64,
    turns: f64,
}

/// Who else wants the wire.
#[derive(Clone, Copy)]
pub(super) enum Demand {
    Nobody,
    Peer,
    OtherPair,
}

/// How strongly a call's hello number `attempt` is protected. Every other one is as strong as
/// short symbols can be; all of them would clog a shared wire.
pub(super) fn hello_robustness(attempt: u8) -> Robustness {
    HELLO_ROBUSTNESS.stronger(attempt % 2)
}

/// The same for a caller that has heard nothing at all, and so may be on a very weak line. After
/// three hellos that every release hears, it tries spread ones in turn with those.
pub(super) fn lone_hello_robustness(attempt: u8) -> Robustness {
    match attempt {
        3 => Robustness::LEAST_SPREAD.stronger(1),
        4 | 9 | 15 => Robustness::MOST_SPREAD,
        _ => hello_robustness(attempt),
    }
}

/// The length of a frame without a payload, at each robustness.
pub(super) struct HeadTimes([f64; Robustness::MOST_SPREAD.level() as usize + 1]);

impl HeadTimes {
    pub fn new(profile: &Profile, keyed: bool) -> Self {
        Self(std::array::from_fn(|level| {
            let frame = Frame {
                robustness: Robustness::from_level(level as u8),
                control: vec![0; USUAL_CONTROL_BYTES + usize::from(keyed) * TAG_BYTES],
                ..Frame::default()
            };
            frame.seconds(profile)
        }))
    }

    pub fn seconds(&self, robustness: Robustness) -> f64 {
        self.0[usize::from(robustness.level())]
    }

    /// How long the head of an answer may last, from a peer that was advised to use `advised`,
    /// to a frame that was sent with `asked`.
    pub fn answer_seconds(&self, asked: Robustness, advised: Robustness) -> f64 {
        // The line counts as busy once a preamble is found, so a spread answer need not be waited out.
        // A peer that needs the strongest short head may turn to one at any time.
        match asked.is_spread() || advised >= Robustness::MAX {
            true => self.seconds(Robustness::LEAST_SPREAD),
            false => self.seconds(advised),
        }
    }
}

pub(super) struct Pace {
    /// The mode that the peer advised.
    pub mode: Option<Mode>,
    /// When the peer last advised it.
    pub advised_s: f64,
    /// The newest frame format that both ends know.
    pub format: Format,
    /// The robustness that the peer advised.
    pub advised: Robustness,
    /// The time spent on payloads since any of one arrived.
    pub wasted_s: f64,
    boost: u8,
    clean_frames: u32,
    dead_payloads: u32,
    /// The share of the full burst length in use; less than 1 while samples get dropped.
    scale: f64,
}

impl Pace {
    pub fn new(advised: Robustness) -> Self {
        Self {
            mode: None,
            format: Format::V1,
            advised_s: 0.0,
            advised,
            wasted_s: 0.0,
            boost: 0,
            clean_frames: 0,
            dead_payloads: 0,
            scale: 1.0,
        }
    }

    pub fn robustness(&self, payload_s: f64, misses: u32) -> Robustness {
        let is_calm = self.mode.as_ref().is_some_and(Mode::is_for_calm_line);
        let least = Robustness::new(u8::from(payload_s > LONG_PAYLOAD_S && !is_calm));
        let may_spread = self.format > Format::V1 && self.advised > HELLO_ROBUSTNESS;
        if may_spread && misses % SPREAD_EVERY == 2 {
            let steps = if misses < SPREAD_EVERY { 1 } else { 2 };
            return Robustness::LEAST_SPREAD.stronger(steps).max(self.advised);
        }
        // A step more in spread symbols costs more than the frames that it would save.
        let boost = if self.advised.is_spread() {
            0
        } else {
            self.boost
        };
        least
            .max(self.advised.stronger(boost))
            .stronger(misses.min(4) as u8)
    }

    /// The length of a payload, when a turnaround with both its heads takes `turn_s`.
    pub fn burst_s(&self, turn_s: f64, demand: Demand) -> f64 {
        let burst = match demand {
            Demand::Nobody => STEADY,
            Demand::Peer => TWO_WAY,
            Demand::OtherPair => SHARED,
        };
        let advised = self.mode.as_ref().map_or(1.0, Mode::burst_scale);
        // A burst grows beyond the usual only while nobody else waits.
        let advised = if matches!(demand, Demand::Nobody) {
            advised
        } else {
            advised.min(1.0)
        };
        let mut usual_s = burst.least_s.max(burst.turns * turn_s);
        if matches!(demand, Demand::Nobody)
            && self
                .mode
                .as_ref()
                .is_some_and(|x| x.format() > Format::V1 && !x.is_deep)
        {
            usual_s = usual_s.max(burst.least_s + SLOW_TURNS * (turn_s - QUICK_TURN_S));
        }
        let longest_s = self.longest_s(turn_s, demand);
        // A burst is worth two turns at least, but one that only tries a mode may be shorter.
        let least_s = 2.0 * turn_s * (advised / TRIAL_SCALE).min(1.0);
        ((usual_s * advised).min(longest_s) * self.scale).max(least_s)
    }

    /// The longest payload that the mode bears, and that is worth the wait for whoever is `demand`ing.
    fn longest_s(&self, turn_s: f64, demand: Demand) -> f64 {
        match &self.mode {
            Some(mode)
                if matches!(demand, Demand::Nobody)
                    && mode.format() > Format::V1
                    && !mode.is_deep =>
            {
                mode.longest_burst_s(turn_s)
                    .min(LONGEST.least_s.max(LONGEST.turns * turn_s))
            }
            mode => mode
                .as_ref()
                .map_or(f64::INFINITY, |mode| mode.longest_burst_s(turn_s))
                .min(LONGEST.least_s),
        }
    }

    /// Gives up loading by the phase of the mains, once that may have strayed from the advice.
    pub fn expire_slots(&mut self, now_s: f64) {
        if now_s - self.advised_s > SLOTS_HOLD_S {
            self.mode = self.mode.take().map(Mode::unlocked);
        }
    }

    /// The peer has spoken, and shown whether one of our frames was `lost`.
    pub fn observe_frame(&mut self, lost: bool) {
        self.clean_frames += 1;
        if lost {
            self.boost = MAX_BOOST.min(self.boost + 1);
            self.clean_frames = 0;
        } else if self.clean_frames >= RELAX_FRAMES {
            self.boost = self.boost.saturating_sub(1);
            self.clean_frames = 0;
        }
    }

    /// The peer has reported on a payload whose head it heard. An inline block lasts 0 `seconds`.
    pub fn observe_payload(&mut self, seconds: f64, any_arrived: bool, slipped: bool) {
        self.wasted_s = if any_arrived && seconds > 0.0 {
            0.0
        } else {
            self.wasted_s + seconds
        };
        self.scale = (self.scale * if slipped { SLIP_STEPS.0 } else { SLIP_STEPS.1 })
            .clamp(LEAST_SCALE, 1.0);
        self.dead_payloads = if any_arrived {
            0
        } else {
            self.dead_payloads + 1
        };
        if self.dead_payloads >= DEAD_PAYLOADS {
            self.mode = None;
        }
    }
}
