//! Which symbols bear which points, and how each version of the frame format writes that down.
//!
//! This is the seam between the versions. Transmitter, receiver and advisor ask a [`Mapping`] for
//! a symbol's tone map, its pilots and its power, and never which version it came in.

use super::slots::{SLOTS, Slots, Stamp};
use super::{Format, Profile, SymbolShape};
use crate::dsp::from_db;
use crate::loading::ToneMap;
use crate::modulation::{Constellation, Scheme, shaping};

/// Each scheme's number on the line. The order is part of the frame format.
const SCHEMES: [Option<Scheme>; 6] = [
    None,
    Some(Scheme::A),
    Some(Scheme::B),
    Some(Scheme::B1),
    Some(Scheme::B2),
    Some(Scheme::C),
];

/// The most that loaded carriers gain from silent ones, as a power ratio.
const MAX_BOOST: f32 = 4.0;
/// A payload's back-off from the head's level counts these, in five bits.
pub(crate) const BACKOFF_STEP_DB: f32 = 0.5;
pub(crate) const MAX_BACKOFF_STEPS: u8 = 31;

/// The most symbols of training that the field of 6 bits can give.
pub(crate) const MAX_TRAINING: u8 = 63;
/// Training that is long enough to find the mains in, even if no block then decodes.
pub(crate) const SEARCH_TRAINING_S: f64 = 0.1;

/// The flags in a mapping's extra byte.
const IS_SHAPED: u8 = 0x20;
const IS_STAMPED: u8 = 0x40;
const HAS_SLOTS: u8 = 0x80;

/// How many of a payload's cells are pilots. The numbers are part of the frame format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Pilots {
    #[default]
    Usual = 0,
    /// For a sender whose clock and gain hold still.
    Sparse = 1,
    /// For cells that are each far under the noise.
    Dense = 2,
}

/// What version 2 adds to a mapping.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Extras {
    pub pilots: Pilots,
    /// Known symbols ahead of the blocks, up to [`MAX_TRAINING`].
    pub training: u8,
    /// How far the payload is sent below the head's level, in steps of [`BACKOFF_STEP_DB`].
    pub backoff: u8,
    /// Whether amplitudes are probabilistically shaped.
    pub is_shaped: bool,
    /// Whether plans bear the sender's time, as they do on a line that follows the mains.
    pub is_stamped: bool,
    pub slots: Option<Slots>,
}

/// All of a [`Mode`](super::Mode) but its code.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Mapping {
    pub shape: SymbolShape,
    /// The main tone map: the only one, unless there are slots.
    pub tone_map: ToneMap,
    /// Takes the place of the constellations on every loaded carrier.
    pub scheme: Option<Scheme>,
    /// `None` in version 1.
    pub extras: Option<Extras>,
}

impl Mapping {
    /// One constellation on every carrier that is not masked, in the oldest format that has it.
    pub fn uniform(profile: &Profile, shape: SymbolShape, constellation: Constellation) -> Self {
        let tone_map = (0..profile.carriers())
            .map(|k| profile.is_active(k).then_some(constellation))
            .collect();
        let extras = Extras {
            training: 2,
            ..Extras::default()
        };
        Self {
            shape,
            tone_map,
            scheme: None,
            extras: (constellation > Constellation::Qam4096).then_some(extras),
        }
    }

    pub fn format(&self) -> Format {
        self.extras.as_ref().map_or(Format::V1, |_| Format::V2)
    }

    pub fn slots(&self) -> Option<&Slots> {
        self.extras.as_ref()?.slots.as_ref()
    }

    pub fn is_shaped(&self) -> bool {
        self.extras.as_ref().is_some_and(|x| x.is_shaped)
    }

    pub fn is_stamped(&self) -> bool {
        self.extras.as_ref().is_some_and(|x| x.is_stamped)
    }

    pub fn pilots(&self) -> Pilots {
        self.extras.as_ref().map_or(Pilots::Usual, |x| x.pilots)
    }

    pub fn backoff_db(&self) -> f32 {
        BACKOFF_STEP_DB * f32::from(self.extras.as_ref().map_or(0, |x| x.backoff))
    }

    /// Loaded cells to each pilot in a payload: a prime that does not divide the loaded carriers,
    /// so that pilots visit every subcarrier. On a single one they could not tell delay from phase.
    pub fn pilot_stride(&self) -> usize {
        let [first, second] = match self.pilots() {
            Pilots::Usual => [47, 43],
            Pilots::Sparse => [139, 137],
            Pilots::Dense => [19, 17],
        };
        if self.tone_map.loaded().is_multiple_of(first) {
            second
        } else {
            first
        }
    }

    /// The tone map that [`choices`](Self::choices) calls `choice`.
    pub fn map(&self, choice: u8) -> &ToneMap {
        let extra = choice.checked_sub(1).zip(self.slots());
        extra.map_or(&self.tone_map, |(n, slots)| &slots.maps[usize::from(n)])
    }

    /// The schedule: which tone map each of `symbols` uses, the first starting `start_s` after `stamp`.
    pub fn choices(
        &self,
        profile: &Profile,
        (stamp, start_s): (Stamp, f64),
        symbols: usize,
    ) -> impl Iterator<Item = u8> {
        let symbol_s = self.shape.seconds(profile);
        (0..symbols).map(move |n| {
            let middle_s = start_s + (n as f64 + 0.5) * symbol_s;
            self.slots().map_or(0, |x| x.choice(stamp, middle_s))
        })
    }

    /// The mean of `count` over the tone maps of a beat.
    pub fn mean(&self, count: impl Fn(&ToneMap) -> f64) -> f64 {
        self.slots().map_or_else(
            || count(&self.tone_map),
            |slots| {
                let runs = slots.choices.chunk_by(PartialEq::eq);
                let sum = runs.map(|run| run.len() as f64 * count(self.map(run[0])));
                sum.sum::<f64>() / SLOTS as f64
            },
        )
    }

    /// Coded bits in the time of one carrier's spacing, before prefixes and pilots.
    pub fn bits(&self) -> f64 {
        match self.scheme {
            Some(scheme) => {
                (self.tone_map.loaded() * scheme.bits()) as f64 / Scheme::CARRIERS as f64
            }
            None => self.mean(|map| map.total_bits() as f64),
        }
    }

    /// The part of [`bits`](Self::bits) that shaping takes up.
    pub fn shaping_bits(&self) -> f64 {
        if !self.is_shaped() {
            return 0.0;
        }
        self.mean(|map| {
            let loaded = map.carriers().iter().flatten();
            loaded.map(|&c| shaping::redundancy_bits(c)).sum()
        })
    }

    /// The power of a payload's cells over that of the head's. Loaded cells gain what silent ones
    /// leave, so that the burst keeps its level over a beat; then the back-off is taken.
    pub fn cell_power(&self, profile: &Profile) -> f32 {
        let loaded = self.mean(|map| map.loaded() as f64).max(1.0) as f32;
        (profile.active_carriers() as f32 / loaded).min(MAX_BOOST) * from_db(-self.backoff_db())
    }

    pub fn write(&self, bytes: &mut Vec<u8>) {
        let scheme = SCHEMES.iter().position(|s| *s == self.scheme).unwrap_or(0) as u8;
        bytes.push(self.shape.code() << 3 | scheme);
        self.tone_map.write(bytes);
        if let Some(extras) = &self.extras {
            let flags = (u8::from(extras.is_shaped) * IS_SHAPED)
                | (u8::from(extras.is_stamped) * IS_STAMPED)
                | (u8::from(extras.slots.is_some()) * HAS_SLOTS);
            bytes.extend([
                (extras.pilots as u8) << 6 | extras.training,
                flags | extras.backoff,
            ]);
            extras.slots.iter().for_each(|slots| slots.write(bytes));
        }
    }

    /// Takes a mapping off the front of `bytes`, if it is one that suits the profile.
    pub fn read(bytes: &mut &[u8], format: Format, profile: &Profile) -> Option<Self> {
        let first = *bytes.split_off_first()?;
        let mut mapping = Self {
            shape: SymbolShape::from_code(first >> 3)?,
            scheme: *SCHEMES.get(usize::from(first & 7))?,
            tone_map: ToneMap::read(bytes, profile.carriers())?,
            extras: None,
        };
        if format >= Format::V2 {
            let (first, flags) = (*bytes.split_off_first()?, *bytes.split_off_first()?);
            let pilots = [Pilots::Usual, Pilots::Sparse, Pilots::Dense];
            mapping.extras = Some(Extras {
                pilots: *pilots.get(usize::from(first >> 6))?,
                training: first & MAX_TRAINING,
                backoff: flags & MAX_BACKOFF_STEPS,
                is_shaped: flags & IS_SHAPED != 0,
                is_stamped: flags & IS_STAMPED != 0,
                slots: match flags & HAS_SLOTS {
                    0 => None,
                    _ => Some(Slots::read(bytes, profile.carriers())?),
                },
            });
        }
        mapping.suits(profile).then_some(mapping)
    }

    /// Whether its format has all that it uses, and its tone maps have the profile's carriers and
    /// load none that is masked. The main one must load some.
    pub fn suits(&self, profile: &Profile) -> bool {
        let fits = |map: &ToneMap| {
            let mut bits = map.bits().enumerate();
            map.carriers().len() == profile.carriers()
                && bits.all(|(k, bits)| bits == 0 || profile.is_active(k))
        };
        let is_in_format = match &self.extras {
            None => self.shape.repeats() == 1 && self.tone_map.bits().all(|bits| bits <= 12),
            Some(extras) => {
                (self.scheme.is_none() || !(extras.is_shaped || extras.slots.is_some()))
                    && (extras.is_stamped || extras.slots.is_none())
            }
        };
        is_in_format
            && self.tone_map.loaded() > 0
            && fits(&self.tone_map)
            && self.slots().is_none_or(|slots| slots.maps.iter().all(fits))
    }
}
