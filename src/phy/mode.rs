//! How a payload is put on the line: symbol shape, tone map and code rate.

use std::fmt;

use super::format::{FULL_BLOCK_BITS, MIN_BLOCK_BITS};
use super::mapping::Mapping;
use super::{Format, Profile, SymbolShape};
use crate::loading::{CodeRate, ToneMap};
use crate::modulation::{Constellation, Scheme};

/// Bursts are lengthened or shortened in steps of this ratio: a quarter of an octave.
const BURST_STEP: f64 = 1.189_207_115;
/// The first byte of advice that only amends the last. No version and no code rate has this number.
const AMENDMENT: u8 = 0;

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
#[doc(alias("MCS"))]
pub struct Mode {
    pub(crate) mapping: Mapping,
    pub(crate) code_rate: CodeRate,
    /// `None` fits the blocks to the symbols and to the data at hand.
    pub(crate) code_length: Option<CodeLength>,
    /// Whether blocks are interleaved over several times the usual span, to even out impulses.
    pub(crate) is_deep: bool,
    /// The steps by which bursts should be longer than usual. Version 1 has none.
    pub(crate) burst_steps: i8,
    /// For a mapping with slots, the code rate that its main tone map supports all through a beat.
    pub(crate) unlocked_rate: Option<CodeRate>,
}

impl Mode {
    /// One constellation on every carrier that is not masked, in long symbols.
    pub fn uniform(profile: &Profile, constellation: Constellation, code_rate: CodeRate) -> Self {
        Self {
            mapping: Mapping::uniform(profile, SymbolShape::LONG, constellation),
            code_rate,
            code_length: None,
            is_deep: true,
            burst_steps: 0,
            unlocked_rate: None,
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
        if scheme.is_some() {
            self = self.unlocked();
            self.mapping
                .extras
                .iter_mut()
                .for_each(|x| x.is_shaped = false);
        }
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

    /// Each carrier's constellation. Where that follows the mains, it is that of the best part of a beat.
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

    /// The oldest version of the frame format that has this mode.
    pub fn format(&self) -> Format {
        self.mapping.format()
    }

    /// Where the loading follows the mains: the length in seconds of a beat, which is the period
    /// with which the line repeats, and the tone map in each of its equal slots.
    pub fn tone_maps_by_slot(&self) -> Option<(f64, Vec<&ToneMap>)> {
        let slots = self.mapping.slots()?;
        let maps = slots.choices.iter().map(|&choice| self.mapping.map(choice));
        Some((slots.period_s(), maps.collect()))
    }

    /// Whether its payloads bear the sender's time, for which the transmitter's clock must be right.
    pub fn needs_clock(&self) -> bool {
        self.mapping.is_stamped()
    }

    /// How far payloads are sent below the level of heads, to spare a saturating amplifier.
    pub fn backoff_db(&self) -> f32 {
        self.mapping.backoff_db()
    }

    /// Decoded bits a second during a payload: the PHY rate, before frames' heads and repeats.
    pub fn rate_bps(&self, profile: &Profile) -> f64 {
        let data_share = 1.0 - 1.0 / self.mapping.pilot_stride() as f64;
        let bits = self.mapping.bits() * f64::from(self.code_rate.share());
        (bits - self.mapping.shaping_bits()).max(bits / 4.0)
            * self.shape().cell_rate_hz(profile)
            * data_share
    }

    /// Whether it was advised for a line with no impulses, on which nothing varies.
    pub(crate) fn is_for_calm_line(&self) -> bool {
        !self.is_deep
            && !self.mapping.is_stamped()
            && self.mapping.pilots() == super::mapping::Pilots::Sparse
    }

    /// How many times their usual length bursts should last.
    pub(crate) fn burst_scale(&self) -> f64 {
        BURST_STEP.powi(self.burst_steps.into())
    }

    /// The longest burst that it holds for.
    pub(crate) fn longest_burst_s(&self, turn_s: f64) -> f64 {
        (self.mapping.slots()).map_or(f64::INFINITY, |_| super::slots::longest_burst_s(turn_s))
    }

    pub(crate) fn set_burst_scale(&mut self, scale: f64) {
        self.burst_steps = scale.log(BURST_STEP).round() as i8;
    }

    /// The same without slots, for when the mains has strayed too far since they were advised.
    #[must_use]
    pub(crate) fn unlocked(mut self) -> Self {
        self.code_rate = self.unlocked_rate.take().unwrap_or(self.code_rate);
        self.mapping.extras.iter_mut().for_each(|x| x.slots = None);
        self
    }

    /// Writes the mode as advice. No code rate is as low as a later version's number, which comes first.
    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        if self.format() > Format::V1 {
            bytes.extend([self.format() as u8, self.burst_steps.cast_unsigned()]);
        }
        bytes.extend([
            self.code_rate.steps(),
            u8::from(self.is_deep) << 7 | self.code_length.map_or(0, |length| length.0),
        ]);
        self.mapping.write(bytes);
        if self.mapping.slots().is_some() {
            bytes.push(self.unlocked_rate.unwrap_or(self.code_rate).steps());
        }
    }

    /// Writes the mode as an amendment of `earlier` advice, if it keeps that one's tone maps.
    pub(crate) fn amendment(&self, earlier: &Self) -> Option<Vec<u8>> {
        let mut bytes = vec![
            AMENDMENT,
            self.burst_steps.cast_unsigned(),
            self.code_rate.steps(),
        ];
        if let Some(slots) = self.mapping.slots() {
            bytes.push(self.unlocked_rate?.steps());
            slots.write_timing(&mut bytes);
        }
        (self.format() > Format::V1 && earlier.amended(&bytes).as_ref() == Some(self))
            .then_some(bytes)
    }

    /// The mode that an amendment makes of this one. `None` if the `bytes` are not one.
    pub(crate) fn amended(&self, bytes: &[u8]) -> Option<Self> {
        let ([AMENDMENT, burst_steps, rate], mut rest) = bytes.split_first_chunk()? else {
            return None;
        };
        let mut mode = Self {
            burst_steps: burst_steps.cast_signed(),
            code_rate: CodeRate::from_steps(*rate)?,
            ..self.clone()
        };
        if let Some(slots) = &mut mode.mapping.extras.as_mut()?.slots {
            mode.unlocked_rate = Some(CodeRate::from_steps(*rest.split_off_first()?)?);
            slots.read_timing(&mut rest)?;
        }
        Some(mode)
    }

    pub(crate) fn read(bytes: &mut &[u8], profile: &Profile) -> Option<Self> {
        let (format, burst_steps) = match **bytes {
            [2, steps, ..] => {
                *bytes = &bytes[2..];
                (Format::V2, steps.cast_signed())
            }
            _ => (Format::V1, 0),
        };
        let code_rate = CodeRate::from_steps(*bytes.split_off_first()?)?;
        let blocks = *bytes.split_off_first()?;
        let code_length = match blocks & 0x7F {
            0 => None,
            log2 => Some(CodeLength::new(1usize.checked_shl(log2.into())?)?),
        };
        let mapping = Mapping::read(bytes, format, profile)?;
        let unlocked_rate = match mapping.slots() {
            Some(_) => Some(CodeRate::from_steps(*bytes.split_off_first()?)?),
            None => None,
        };
        Some(Self {
            mapping,
            code_rate,
            code_length,
            is_deep: blocks >> 7 == 1,
            burst_steps,
            unlocked_rate,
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
        if self.mapping.is_shaped() {
            f.write_str("shaped, ")?;
        }
        write!(
            f,
            "rate {}, {} symbols",
            self.code_rate,
            self.shape().name()
        )?;
        if self.mapping.slots().is_some() {
            f.write_str(", loaded by the mains' phase")?;
        }
        if self.backoff_db() > 0.0 {
            write!(f, ", {} dB down", self.backoff_db())?;
        }
        Ok(())
    }
}
