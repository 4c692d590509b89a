//! The length of an OFDM symbol and of its cyclic prefix.

use super::Profile;

/// The periods in a spread symbol. Each cell then holds 12 dB more energy.
pub(crate) const SPREADING: usize = 16;

/// The length of a payload symbol and of its prefix, as multiples of the profile's own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[doc(alias("numerology", "cyclic prefix", "CP"))]
pub struct SymbolShape {
    stretch_log2: u8,
    prefix_log2: u8,
    is_spread: bool,
}

impl SymbolShape {
    /// The profile's own symbol. A burst of noise spoils only the one or two that it touches.
    pub const SHORT: Self = Self::new(0, 0);
    /// Eight times as long with twice the prefix: less time lost to prefixes, and less
    /// interference from echoes, tones and the band's edges.
    pub const LONG: Self = Self::new(3, 1);
    /// As long, with the profile's own prefix, for lines whose echoes are short.
    pub(crate) const LEAN: Self = Self::new(3, 0);
    /// Twice the profile's own, for noise that follows the mains in broad patches.
    pub(crate) const MEDIUM: Self = Self::new(1, 0);
    /// Long, with eight times the prefix, for echoes that outlast the usual one.
    pub(crate) const GUARDED: Self = Self::new(3, 3);
    /// The short symbol's period, sent [`SPREADING`] times, for lines far under the noise.
    pub(crate) const SPREAD: Self = Self {
        is_spread: true,
        ..Self::SHORT
    };

    const fn new(stretch_log2: u8, prefix_log2: u8) -> Self {
        Self {
            stretch_log2,
            prefix_log2,
            is_spread: false,
        }
    }

    /// Every shape that version 1 of the frame format has.
    #[cfg(test)]
    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..16).map(|n| Self::new(n / 4, n % 4))
    }

    /// The shape's five bits on the line. The code of stretch 16 stands for the spread symbol.
    pub(super) fn code(self) -> u8 {
        if self.is_spread {
            4 << 2
        } else {
            self.stretch_log2 << 2 | self.prefix_log2
        }
    }

    pub(super) fn from_code(code: u8) -> Option<Self> {
        match code {
            0..16 => Some(Self::new(code >> 2, code & 3)),
            16 => Some(Self::SPREAD),
            _ => None,
        }
    }

    /// How many subcarriers share the width of one carrier.
    pub fn stretch(self) -> usize {
        1 << self.stretch_log2
    }

    /// How many times the symbol's period is sent.
    pub(crate) fn repeats(self) -> usize {
        if self.is_spread { SPREADING } else { 1 }
    }

    pub(crate) fn prefix_seconds(self, profile: &Profile) -> f64 {
        f64::from(1u8 << self.prefix_log2) * profile.prefix_seconds()
    }

    /// The length of one symbol, prefix included.
    pub fn seconds(self, profile: &Profile) -> f64 {
        (self.stretch() * self.repeats()) as f64 / profile.spacing_hz()
            + self.prefix_seconds(profile)
    }

    /// The cells that one carrier bears in a second.
    pub(crate) fn cell_rate_hz(self, profile: &Profile) -> f64 {
        self.stretch() as f64 / self.seconds(profile)
    }

    /// What the shape is called in messages.
    pub(crate) fn name(self) -> &'static str {
        match self.stretch() {
            _ if self.is_spread => "spread",
            1 => "short",
            2 => "medium",
            _ => "long",
        }
    }
}
