//! What one burst carries, and how its head is written.
//!
//! The head has two parts. A tiny header gives the format's version and the length of the control
//! section. The control section gives the addresses, describes the payload, and ends with the
//! link's own bytes. So a frame can be read with no knowledge of earlier ones.

use super::{Format, Plan, Profile, SymbolShape};

/// The most bytes of its own that the link may put in a control section.
pub const MAX_CONTROL_BYTES: usize = 200;
/// The longest control section: the link's bytes, a plan and a tone map of 256 carriers.
pub(crate) const MAX_SECTION_BYTES: usize = MAX_CONTROL_BYTES + 12 + 128;

/// The flags in a control section's first byte.
const HAS_PAYLOAD: u8 = 1;
const HAS_SOUNDING: u8 = 2;
const HAS_ADDRESSES: u8 = 4;
const HAS_REPEATS: u8 = 8;

/// How strongly a frame's head is protected. Each level doubles its length and gains about 3 dB.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Robustness(u8);

impl Robustness {
    /// The shortest head, good down to an SNR of about 2 dB.
    pub const MIN: Self = Self(0);
    /// The longest head, good as far down as the preamble can be found.
    pub const MAX: Self = Self(4);

    /// The given level, or the highest if it is above that.
    pub const fn new(level: u8) -> Self {
        if level > Self::MAX.0 {
            Self::MAX
        } else {
            Self(level)
        }
    }

    /// The level: from 0 to 4, or up to 7 for the spread heads that a link falls back to.
    pub const fn level(self) -> u8 {
        self.0
    }

    /// The levels above [`MAX`](Self::MAX) are sent in spread symbols, which release 0.1 cannot hear.
    pub(crate) const LEAST_SPREAD: Self = Self(5);
    pub(crate) const MOST_SPREAD: Self = Self(7);

    /// Any level, spread ones included.
    pub(crate) fn from_level(level: u8) -> Self {
        Self(level).min(Self::MOST_SPREAD)
    }

    pub(crate) fn is_spread(self) -> bool {
        self > Self::MAX
    }

    /// So many levels higher, but in the same symbols.
    pub(crate) fn stronger(self, steps: u8) -> Self {
        let most = if self.is_spread() {
            Self::MOST_SPREAD
        } else {
            Self::MAX
        };
        Self(self.0.saturating_add(steps)).min(most)
    }

    pub(crate) fn shape(self) -> SymbolShape {
        if self.is_spread() {
            SymbolShape::SPREAD
        } else {
            SymbolShape::SHORT
        }
    }

    /// How many times as many cells the head has as at the lowest level.
    pub(crate) fn redundancy(self) -> usize {
        [1, 2, 4, 8, 16, 2, 4, 12][usize::from(self.0)]
    }
}

/// The data of a frame.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias("Chase combining"))]
pub struct Payload {
    /// How the blocks are coded. Its count of blocks is taken from `blocks`.
    pub plan: Plan,
    /// From 1 to `plan.blocks` blocks. A block shorter than the plan's is padded with zeros.
    pub blocks: Vec<Vec<u8>>,
    /// The first so many blocks (at most 255) are those that failed first in the previous frame,
    /// unchanged and in order, under a plan with the same code. The receiver combines them.
    pub repeats: usize,
}

impl Payload {
    /// Blocks of which none is a repeat.
    pub fn new(plan: Plan, blocks: Vec<Vec<u8>>) -> Self {
        Self {
            plan,
            blocks,
            repeats: 0,
        }
    }
}

/// One burst on the line. Start from the default, which is a bare head.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias("PPDU", "burst"))]
pub struct Frame {
    /// The sender's address. With both addresses 0 they take no room.
    pub source: u8,
    /// The receiver's address.
    pub destination: u8,
    /// How strongly the head is protected.
    pub robustness: Robustness,
    /// The link's own bytes, at most [`MAX_CONTROL_BYTES`].
    pub control: Vec<u8>,
    /// Whether known symbols follow the head, for the receiver to measure the line with.
    pub sounding: bool,
    /// The data, if any.
    pub payload: Option<Payload>,
}

impl Frame {
    pub(crate) fn outline(&self) -> Outline {
        let payload = self
            .payload
            .as_ref()
            .filter(|payload| !payload.blocks.is_empty());
        Outline {
            source: self.source,
            destination: self.destination,
            sounding: self.sounding,
            plan: payload.map(|payload| Plan {
                blocks: payload.blocks.len(),
                ..payload.plan.clone()
            }),
            repeats: payload.map_or(0, |payload| payload.repeats.min(255) as u8),
            control: self.control.clone(),
        }
    }
}

/// What the control section says.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Outline {
    pub source: u8,
    pub destination: u8,
    pub sounding: bool,
    pub plan: Option<Plan>,
    pub repeats: u8,
    pub control: Vec<u8>,
}

impl Outline {
    /// A frame is written in the oldest version that can hold it.
    pub fn format(&self) -> Format {
        self.plan
            .as_ref()
            .map_or(Format::V1, |plan| plan.mapping.format())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![if self.sounding { HAS_SOUNDING } else { 0 }];
        if (self.source, self.destination) != (0, 0) {
            bytes[0] |= HAS_ADDRESSES;
            bytes.extend([self.source, self.destination]);
        }
        if self.repeats > 0 {
            bytes[0] |= HAS_REPEATS;
            bytes.push(self.repeats);
        }
        if let Some(plan) = &self.plan {
            bytes[0] |= HAS_PAYLOAD;
            plan.write(&mut bytes);
        }
        bytes.extend(&self.control);
        bytes
    }

    /// `None` if the section uses something that this version does not know.
    pub fn from_bytes(mut bytes: &[u8], format: Format, profile: &Profile) -> Option<Self> {
        let flags = *bytes.split_off_first()?;
        if flags & !(HAS_PAYLOAD | HAS_SOUNDING | HAS_ADDRESSES | HAS_REPEATS) != 0 {
            return None;
        }
        let mut byte_if = |flag: u8| {
            if flags & flag == 0 {
                Some(0)
            } else {
                bytes.split_off_first().copied()
            }
        };
        let (source, destination, repeats) = (
            byte_if(HAS_ADDRESSES)?,
            byte_if(HAS_ADDRESSES)?,
            byte_if(HAS_REPEATS)?,
        );
        let plan = if flags & HAS_PAYLOAD == 0 {
            None
        } else {
            Some(Plan::read(&mut bytes, format, profile)?)
        };
        Some(Self {
            source,
            destination,
            sounding: flags & HAS_SOUNDING != 0,
            plan,
            repeats,
            control: bytes.to_vec(),
        })
    }
}

/// The header: 4 bits of version, then 12 of the control section's length in bytes.
pub(crate) fn write_header(format: Format, section_bytes: usize) -> [u8; 2] {
    ((format as u16) << 12 | section_bytes as u16).to_be_bytes()
}

/// The version and the length that a header gives.
pub(crate) fn read_header(header: [u8; 2]) -> (u8, usize) {
    (
        header[0] >> 4,
        usize::from(u16::from_be_bytes(header) & 0xFFF),
    )
}
