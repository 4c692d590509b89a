//! Tone maps that are locked to the mains, as in HomePlug AV.
//!
//! The two ends share no clock and see no zero crossing. So the sender stamps its payloads with
//! the time of its own sample clock, and the receiver, which follows the mains, advises in that
//! time: "a beat began at `anchor`, and lasts `period`". Each plan repeats the advice, so a
//! payload is read correctly however far the mains has strayed from it.

use crate::loading::ToneMap;

/// The parts of a beat of the mains. A beat is the period with which the line repeats.
pub(crate) const SLOTS: usize = 32;
/// A burst with slots lasts this long at most, as far as the mains can be foretold to a third of a slot.
pub(crate) const SLOTS_BURST_S: f64 = 2.2;
/// But it may last so many turns, up to the second figure in seconds. Far under the noise a turn takes
/// over a second, and on `evening` at -10 dB the longer bursts gain 10% though they stray more.
const SLOTS_BURST_TURNS: (f64, f64) = (3.0, 4.0);

/// The longest burst with slots, where a turnaround with both its heads takes `turn_s`.
pub(crate) fn longest_burst_s(turn_s: f64) -> f64 {
    (SLOTS_BURST_TURNS.0 * turn_s).clamp(SLOTS_BURST_S, SLOTS_BURST_TURNS.1)
}
/// The most tone maps beside the main one.
const MAX_EXTRA_MAPS: usize = 3;
/// A stamp counts these, 15 µs each, in 24 bits. It wraps after 256 s.
const TICK_S: f64 = 1.0 / 65_536.0;
/// A period counts these, in 24 bits: over a burst of seconds, rounding adds up to a microsecond.
const PERIOD_STEP_S: f64 = 1.0 / 268_435_456.0;
/// No beat is shorter. Twelve to a 60 Hz cycle would last 1.4 ms.
const MIN_PERIOD_S: f64 = 1e-3;

/// A reading of the sender's sample clock.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Stamp(u32);

impl Stamp {
    pub fn at(seconds: f64) -> Self {
        Self::default().later(seconds)
    }

    pub fn later(self, seconds: f64) -> Self {
        Self(
            self.0
                .wrapping_add((seconds / TICK_S).round() as i64 as u32)
                & 0xFF_FFFF,
        )
    }

    /// The time since `earlier`, taken to be within 128 s either way.
    pub fn since(self, earlier: Self) -> f64 {
        f64::from((self.0.wrapping_sub(earlier.0) << 8).cast_signed() >> 8) * TICK_S
    }

    pub fn write(self, bytes: &mut Vec<u8>) {
        bytes.extend(&self.0.to_be_bytes()[1..]);
    }

    pub fn read(bytes: &mut &[u8]) -> Option<Self> {
        let digits = bytes.split_off(..3)?;
        Some(Self(
            digits.iter().fold(0, |sum, &x| sum << 8 | u32::from(x)),
        ))
    }
}

/// Which tone map each part of a beat uses.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Slots {
    /// When some beat began.
    pub anchor: Stamp,
    period: u32,
    /// For each slot, 0 for the mapping's main tone map, or one more than an index into `maps`.
    pub choices: [u8; SLOTS],
    pub maps: Vec<ToneMap>,
}

impl Slots {
    pub fn new(anchor: Stamp, period_s: f64, choices: [u8; SLOTS], maps: Vec<ToneMap>) -> Self {
        Self {
            anchor,
            period: ((period_s / PERIOD_STEP_S).round() as u32).min(0xFF_FFFF),
            choices,
            maps,
        }
    }

    pub fn period_s(&self) -> f64 {
        f64::from(self.period) * PERIOD_STEP_S
    }

    /// The choice for a symbol whose middle comes `seconds` after `stamp`.
    pub fn choice(&self, stamp: Stamp, seconds: f64) -> u8 {
        let beats = (stamp.since(self.anchor) + seconds) / self.period_s();
        self.choices[(beats.rem_euclid(1.0) * SLOTS as f64) as usize % SLOTS]
    }

    pub fn write_timing(&self, bytes: &mut Vec<u8>) {
        self.anchor.write(bytes);
        Stamp(self.period).write(bytes);
    }

    pub fn read_timing(&mut self, bytes: &mut &[u8]) -> Option<()> {
        (self.anchor, self.period) = (Stamp::read(bytes)?, Stamp::read(bytes)?.0);
        (self.period_s() >= MIN_PERIOD_S).then_some(())
    }

    pub fn write(&self, bytes: &mut Vec<u8>) {
        self.write_timing(bytes);
        let runs = self.choices.chunk_by(PartialEq::eq);
        bytes.extend(runs.map(|run| run[0] << 5 | (run.len() - 1) as u8));
        self.maps.iter().for_each(|map| map.write(bytes));
    }

    pub fn read(bytes: &mut &[u8], carriers: usize) -> Option<Self> {
        let (anchor, period) = (Stamp::read(bytes)?, Stamp::read(bytes)?.0);
        let (mut choices, mut filled) = ([0; SLOTS], 0);
        while filled < SLOTS {
            let run = *bytes.split_off_first()?;
            let length = usize::from(run & 31) + 1;
            choices.get_mut(filled..filled + length)?.fill(run >> 5);
            filled += length;
        }
        let count = usize::from(*choices.iter().max()?);
        let maps = (0..count).map(|_| ToneMap::read(bytes, carriers));
        let slots = Self {
            anchor,
            period,
            choices,
            maps: maps.collect::<Option<_>>()?,
        };
        (count <= MAX_EXTRA_MAPS && choices.contains(&0) && slots.period_s() >= MIN_PERIOD_S)
            .then_some(slots)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_subtract_across_their_wrap() {
        let (before, after) = (Stamp::at(255.5), Stamp::at(257.0));
        assert_eq!((after.since(before), before.since(after)), (1.5, -1.5));
    }

    #[test]
    fn a_slot_is_found_whole_beats_later() {
        let choices = std::array::from_fn(|slot| u8::from((8..16).contains(&slot)));
        let slots = Slots::new(Stamp::at(255.0), 0.01, choices, Vec::new());
        let chosen = [0.0024, 0.0026, 0.0049, 0.0051].map(|s| slots.choice(Stamp::at(258.0), s));
        assert_eq!(chosen, [0, 1, 1, 0]);
    }
}
