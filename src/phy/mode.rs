//! How a payload is put on the line: symbol shape, tone map and code rate.

use std::fmt;

use super::Profile;
use super::plan::{FULL_BLOCK_BITS, MIN_BLOCK_BITS};
use crate::loading::{CodeRate, ToneMap};
use crate::modulation::{Constellation, Scheme};

/// The length of a payload symbol and of its prefix, as multiples of the profile's own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SymbolShape {
    stretch_log2: u8,
    prefix_log2: u8,
}

impl SymbolShape {
    /// The profile's own symbol. A burst of noise spoils only the one or two that it touches.
    pub const SHORT: Self = Self {
        stretch_log2: 0,
        prefix_log2: 0,
    };
    /// Eight times as long with twice the prefix: less time lost to prefixes, and less
    /// interference from echoes, tones and the band's edges.
    pub const LONG: Self = Self {
        stretch_log2: 3,
        prefix_log2: 1,
    };

    /// Every shape that the frame format has.
    #[cfg(test)]
    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..16).map(|n| Self {
            stretch_log2: n / 4,
            prefix_log2: n % 4,
        })
    }

    /// How many subcarriers share the width of one carrier.
    pub fn stretch(self) -> usize {
        1 << self.stretch_log2
    }

    pub(crate) fn prefix_seconds(self, profile: &Profile) -> f64 {
        f64::from(1u8 << self.prefix_log2) * profile.prefix_seconds()
    }

    /// The length of one symbol, prefix included.
    pub fn seconds(self, profile: &Profile) -> f64 {
        self.stretch() as f64 / profile.spacing_hz() + self.prefix_seconds(profile)
    }

    /// The share of time that is not prefix.
    pub(crate) fn efficiency(self, profile: &Profile) -> f64 {
        1.0 - self.prefix_seconds(profile) / self.seconds(profile)
    }
}

/// Each scheme's number on the line. The order is part of the frame format.
const SCHEMES: [Option<Scheme>; 6] = [
    None,
    Some(Scheme::A),
    Some(Scheme::B),
    Some(Scheme::B1),
    Some(Scheme::B2),
    Some(Scheme::C),
];

/// Which symbols bear which points: all of a [`Mode`] but its code.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Mapping {
    pub shape: SymbolShape,
    pub tone_map: ToneMap,
    /// Takes the place of the constellations on every loaded carrier.
    pub scheme: Option<Scheme>,
}

impl Mapping {
    /// One constellation on every carrier that is not masked.
    pub fn uniform(profile: &Profile, shape: SymbolShape, constellation: Constellation) -> Self {
        let tone_map = (0..profile.carriers())
            .map(|k| profile.is_active(k).then_some(constellation))
            .collect();
        Self {
            shape,
            tone_map,
            scheme: None,
        }
    }

    /// Coded bits in the time of one carrier's spacing, before prefixes and pilots.
    pub fn bits(&self) -> f64 {
        match self.scheme {
            Some(scheme) => {
                (self.tone_map.loaded() * scheme.bits()) as f64 / Scheme::CARRIERS as f64
            }
            None => self.tone_map.total_bits() as f64,
        }
    }

    pub fn write(&self, bytes: &mut Vec<u8>) {
        let scheme = SCHEMES.iter().position(|s| *s == self.scheme).unwrap_or(0) as u8;
        bytes.push(self.shape.stretch_log2 << 5 | self.shape.prefix_log2 << 3 | scheme);
        self.tone_map.write(bytes);
    }

    /// Takes a mapping off the front of `bytes`, if it is one that suits the profile.
    pub fn read(bytes: &mut &[u8], profile: &Profile) -> Option<Self> {
        let first = *bytes.split_off_first()?;
        let shape = SymbolShape {
            stretch_log2: first >> 5,
            prefix_log2: first >> 3 & 3,
        };
        let scheme = *SCHEMES.get(usize::from(first & 7))?;
        let tone_map = ToneMap::read(bytes, profile.carriers())?;
        let mapping = Self {
            shape,
            tone_map,
            scheme,
        };
        let is_known = shape.stretch() <= SymbolShape::LONG.stretch();
        (is_known && mapping.suits(profile)).then_some(mapping)
    }

    /// Whether it has the profile's carriers, loads some, and loads none that is masked.
    pub fn suits(&self, profile: &Profile) -> bool {
        let mut bits = self.tone_map.bits().enumerate();
        self.tone_map.carriers().len() == profile.carriers()
            && self.tone_map.loaded() > 0
            && bits.all(|(k, bits)| bits == 0 || profile.is_active(k))
    }
}

/// The length of a payload block in coded bits: a power of two from 64 to 16384.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CodeLength(u8);

impl CodeLength {
    /// `bits` as a code length, if it is one.
    pub fn new(bits: usize) -> Option<Self> {
        (bits.is_power_of_two() && (MIN_BLOCK_BITS..=FULL_BLOCK_BITS).contains(&bits))
            .then(|| Self(bits.ilog2() as u8))
    }

    /// The length in coded bits.
    pub fn bits(self) -> usize {
        1 << self.0
    }
}

/// All that decides a payload's speed and the SNR that it needs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mode {
    pub(crate) mapping: Mapping,
    pub(crate) code_rate: CodeRate,
    /// `None` fits the blocks to the symbols and to the data at hand.
    pub(crate) code_length: Option<CodeLength>,
    /// Whether blocks are interleaved over several times the usual span, to even out impulses.
    pub(crate) is_deep: bool,
}

impl Mode {
    /// One constellation on every carrier that is not masked, in long symbols.
    pub fn uniform(profile: &Profile, constellation: Constellation, code_rate: CodeRate) -> Self {
        Self {
            mapping: Mapping::uniform(profile, SymbolShape::LONG, constellation),
            code_rate,
            code_length: None,
            is_deep: true,
        }
    }

    /// The same in another symbol shape.
    #[must_use]
    pub fn with_shape(mut self, shape: SymbolShape) -> Self {
        self.mapping.shape = shape;
        self
    }

    /// The same with a selected-subcarrier scheme in place of the constellations.
    #[must_use]
    pub fn with_scheme(mut self, scheme: Option<Scheme>) -> Self {
        self.mapping.scheme = scheme;
        self
    }

    /// The same in blocks of exactly this length, where that holds any data and fits a group.
    #[must_use]
    pub fn with_code_length(mut self, code_length: Option<CodeLength>) -> Self {
        self.code_length = code_length;
        self
    }

    /// The payload's symbol shape.
    pub fn shape(&self) -> SymbolShape {
        self.mapping.shape
    }

    /// Each carrier's constellation.
    pub fn tone_map(&self) -> &ToneMap {
        &self.mapping.tone_map
    }

    /// The selected-subcarrier scheme, if one takes the place of the constellations.
    pub fn scheme(&self) -> Option<Scheme> {
        self.mapping.scheme
    }

    /// The code rate.
    pub fn code_rate(&self) -> CodeRate {
        self.code_rate
    }

    /// Decoded bits a second during a payload: the PHY rate, before frames' heads and repeats.
    pub fn rate_bps(&self, profile: &Profile) -> f64 {
        let data_share = 1.0 - 1.0 / self.mapping.pilot_stride() as f64;
        let cells_per_second = profile.spacing_hz() * self.shape().efficiency(profile) * data_share;
        self.mapping.bits() * f64::from(self.code_rate.share()) * cells_per_second
    }

    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        bytes.extend([
            self.code_rate.steps(),
            u8::from(self.is_deep) << 7 | self.code_length.map_or(0, |length| length.0),
        ]);
        self.mapping.write(bytes);
    }

    pub(crate) fn read(bytes: &mut &[u8], profile: &Profile) -> Option<Self> {
        let code_rate = CodeRate::from_steps(*bytes.split_off_first()?)?;
        let blocks = *bytes.split_off_first()?;
        let code_length = match blocks & 0x7F {
            0 => None,
            log2 => Some(CodeLength::new(1usize.checked_shl(log2.into())?)?),
        };
        Some(Self {
            mapping: Mapping::read(bytes, profile)?,
            code_rate,
            code_length,
            is_deep: blocks >> 7 == 1,
        })
    }
}

impl fmt::Display for Mode {
    /// For example "16qam to 256qam, rate 3/4, long symbols".
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let loaded = || self.tone_map().carriers().iter().flatten();
        match (self.scheme(), loaded().min(), loaded().max()) {
            (Some(scheme), ..) => write!(f, "scheme {scheme}, ")?,
            (_, Some(least), Some(most)) if least < most => write!(f, "{least} to {most}, ")?,
            (_, Some(only), _) => write!(f, "{only}, ")?,
            _ => {}
        }
        let shape = if self.shape().stretch() == 1 {
            "short"
        } else {
            "long"
        };
        write!(f, "rate {}, {shape} symbols", self.code_rate)
    }
}
