//! The versions of the frame format.

/// A version of the frame format. A receiver reads them all; a sender must use one that its peer
/// knows, which a link agrees on in its call.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Format {
    /// That of release 0.1, which every release reads.
    #[default]
    V1 = 1,
    /// Adds what a line that follows the mains needs, and faster modes for one that does not.
    V2 = 2,
}

impl Format {
    /// The newest that this release knows.
    pub(crate) const NEWEST: Self = Self::V2;

    /// The version with this number, if this release knows it.
    pub(crate) fn from_number(version: u8) -> Option<Self> {
        [Self::V1, Self::V2]
            .into_iter()
            .find(|format| *format as u8 == version)
    }

    /// The newest that is shared with an end whose own newest has this number.
    pub(crate) fn shared_with(version: u8) -> Self {
        if version >= 2 { Self::V2 } else { Self::V1 }
    }
}

/// The usual block. It is part of the frame format, which allows twice this with repeated bits.
pub(crate) const FULL_BLOCK_BITS: usize = 16_384;
/// The shortest block that the frame format allows.
pub(super) const MIN_BLOCK_BITS: usize = 64;
