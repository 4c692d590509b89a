//! A frame as a list of sections, each a run of symbols of one kind.
//!
//! Transmitter and receiver walk the same list, so the order and size of things is written once.

use super::frame::Outline;
use super::layout::{Capacity, HEAD_PILOT_STRIDE};
use super::mapping::Mapping;
use super::shaper::{Rings, added_bytes};
use super::{Format, Frame, Plan, Profile, Robustness, SymbolShape};
use crate::fec::Crc;
use crate::modulation::Constellation;

/// Cells in a preamble. At an SNR of -7 dB they hold 19 dB, enough to find it nine times in ten.
const PREAMBLE_CELLS: usize = 390;
/// Long symbols in a sounding: 48 looks at each carrier, over more than a mains cycle in band A.
const SOUNDING_SYMBOLS: usize = 6;
/// Those after a spread head: enough to find the mains in, and little beside that head.
const SPREAD_SOUNDING_SYMBOLS: usize = 24;
/// Spread symbols in a preamble. At an SNR of -22 dB they hold 17.5 dB in band A.
const SPREAD_PREAMBLE_SYMBOLS: usize = 16;
/// Coded bits in the header at robustness 0.
const HEADER_BITS: usize = 120;
/// No part of the head is shorter, so that one impulse cannot take all of it.
const MIN_HEAD_SYMBOLS: usize = 3;

/// In version 2, a block of more coded bits has a long mother code. Shorter ones would puncture too much of it.
const LONG_CODE_BITS: usize = 20_480;

/// The blocks that a section carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Coding {
    pub blocks: usize,
    pub coded_bits: usize,
    pub payload_bytes: usize,
    pub crc: Crc,
    pub pilot_stride: usize,
    pub rings: Rings,
    /// Whether the mother code may be twice as long as usual.
    pub is_long: bool,
}

impl Coding {
    /// What the polar code holds of each block: its bytes, and what shaping adds to them.
    pub fn message_bytes(&self) -> usize {
        self.payload_bytes + added_bytes(self.rings)
    }
}

/// What a section is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Preamble,
    /// Known points on every carrier that is not masked.
    Sounding,
    /// The same, at the level of the payload that follows.
    Training,
    Header(Coding),
    Control(Coding),
    Payload(Coding),
}

/// A run of symbols that are sent and decoded together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Section {
    pub shape: SymbolShape,
    pub symbols: usize,
    pub content: Content,
}

impl Section {
    pub fn preamble(profile: &Profile, shape: SymbolShape) -> Self {
        let symbols = PREAMBLE_CELLS
            .div_ceil(profile.active_carriers())
            .clamp(8, 28);
        Self {
            shape,
            symbols: if shape.repeats() > 1 {
                symbols.max(SPREAD_PREAMBLE_SYMBOLS)
            } else {
                symbols
            },
            content: Content::Preamble,
        }
    }

    /// Its length is all that tells the robustness, so each level is a symbol longer at least.
    pub fn header(profile: &Profile, robustness: Robustness) -> Self {
        Self::head_part(
            profile,
            robustness.shape(),
            (
                HEADER_BITS * robustness.redundancy(),
                MIN_HEAD_SYMBOLS + usize::from(robustness.level()),
            ),
            2,
            Crc::Crc24,
            Content::Header,
        )
    }

    /// The code rate is 1/2 or less at robustness 0, and halves with each level.
    pub fn control(profile: &Profile, robustness: Robustness, bytes: usize) -> Self {
        let coded_bits = 2 * (8 * bytes + 32) * robustness.redundancy();
        Self::head_part(
            profile,
            robustness.shape(),
            (coded_bits, MIN_HEAD_SYMBOLS),
            bytes,
            Crc::Crc32,
            Content::Control,
        )
    }

    fn head_part(
        profile: &Profile,
        shape: SymbolShape,
        (least_bits, least_symbols): (usize, usize),
        payload_bytes: usize,
        crc: Crc,
        kind: fn(Coding) -> Content,
    ) -> Self {
        let capacity = Capacity::new(profile, &head_mapping(profile), HEAD_PILOT_STRIDE);
        let symbols = capacity
            .symbols_for(least_bits.min(60_000))
            .max(least_symbols);
        let coded_bits = capacity.bits(symbols);
        let coding = Coding {
            blocks: 1,
            coded_bits,
            payload_bytes,
            crc,
            pilot_stride: HEAD_PILOT_STRIDE,
            rings: [0; 2],
            is_long: false,
        };
        Self {
            shape,
            symbols,
            content: kind(coding),
        }
    }

    /// All that follows the head.
    pub fn body(
        profile: &Profile,
        robustness: Robustness,
        outline: &Outline,
    ) -> impl Iterator<Item = Self> + use<> {
        let sounding = outline.sounding.then(|| Self {
            shape: SymbolShape::LONG,
            symbols: if robustness.is_spread() {
                SPREAD_SOUNDING_SYMBOLS
            } else {
                SOUNDING_SYMBOLS
            },
            content: Content::Sounding,
        });
        let payload = outline.plan.as_ref().map(|plan: &Plan| {
            let (shape, coded_bits, payload_bytes) =
                (plan.mapping.shape, plan.coded_bits, plan.payload_bits() / 8);
            let (pilot_stride, rings) = (plan.mapping.pilot_stride(), plan.rings());
            let is_long = plan.mapping.format() > Format::V1 && coded_bits > LONG_CODE_BITS;
            let groups = plan.groups(profile).map(move |(blocks, symbols)| {
                let coding = Coding {
                    blocks,
                    coded_bits,
                    payload_bytes,
                    crc: Crc::Crc16,
                    pilot_stride,
                    rings,
                    is_long,
                };
                Self {
                    shape,
                    symbols,
                    content: Content::Payload(coding),
                }
            });
            let training = Self {
                shape,
                symbols: plan.training_symbols(),
                content: Content::Training,
            };
            std::iter::once(training).chain(groups)
        });
        sounding
            .into_iter()
            .chain(payload.into_iter().flatten())
            .filter(|section| section.symbols > 0)
    }

    /// Every section of a frame whose control section has `control_bytes`.
    pub fn all(
        profile: &Profile,
        robustness: Robustness,
        control_bytes: usize,
        outline: &Outline,
    ) -> impl Iterator<Item = Self> + use<> {
        let head = [
            Self::preamble(profile, robustness.shape()),
            Self::header(profile, robustness),
            Self::control(profile, robustness, control_bytes),
        ];
        head.into_iter()
            .chain(Self::body(profile, robustness, outline))
    }

    pub fn seconds(&self, profile: &Profile) -> f64 {
        self.symbols as f64 * self.shape.seconds(profile)
    }
}

/// The head is QPSK, with one cell to a carrier.
pub(crate) fn head_mapping(profile: &Profile) -> Mapping {
    Mapping::uniform(profile, SymbolShape::SHORT, Constellation::Qpsk)
}

impl Frame {
    /// How long the frame lasts on the line.
    pub fn seconds(&self, profile: &Profile) -> f64 {
        let outline = self.outline();
        Section::all(profile, self.robustness, outline.to_bytes().len(), &outline)
            .map(|section| section.seconds(profile))
            .sum()
    }
}
