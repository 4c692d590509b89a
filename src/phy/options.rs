//! The choices that a user can take out of the modem's hands.

use super::{CodeLength, SymbolShape};
use crate::loading::CodeRate;
use crate::modulation::{Constellation, Scheme};

/// What the receiver does about impulses before its filters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Blanking {
    /// Nothing.
    Off,
    /// Zeroes every sample beyond a fixed multiple of the signal's RMS.
    Fixed,
    /// Cancels what the unused spectrum reveals, and blanks the rest at a level that follows
    /// how often impulses come.
    #[default]
    Adaptive,
}

/// A part of the modem that can be switched off, to see what it is worth.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mechanism {
    /// Finding steady tones and subtracting them.
    ToneRemoval,
    /// Cancelling impulses from the unused spectrum.
    SpectrumCancelling,
    /// Cancelling impulses from soft decisions and decoded blocks.
    DecisionCancelling,
    /// Weighting each symbol's LLRs by its own noise.
    SymbolWeights,
    /// Resampling to the sender's clock, as opposed to only turning phases.
    Resampling,
    /// Smoothing the channel estimate across carriers.
    Smoothing,
    /// Refining the estimates from decoded blocks.
    Refinement,
    /// Combining a repeated block with its earlier copy.
    Combining,
    /// Correcting the code rate by the block errors seen.
    OuterLoop,
    /// Locking to the mains, and following the response and the noise through its cycle.
    Mains,
    /// Loading bits by the phase of the mains.
    SlotLoading,
    /// Cancelling what tones and echoes leak between subcarriers.
    LeakageCancelling,
    /// Following gain and timing symbol by symbol, and repairing slipped samples and dropouts.
    Tracking,
    /// Keeping a sender's clock and channel from frame to frame.
    Memory,
    /// Probabilistic shaping of the constellations.
    Shaping,
    /// Cancelling a saturating amplifier's distortion, and sending lower where that pays.
    Distortion,
    /// Filtering out mains hum and an input's offset.
    HumRemoval,
}

/// A set of mechanisms that are switched off.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Without(u32);

impl Without {
    /// These and `more`.
    pub(crate) fn and(self, more: impl IntoIterator<Item = Mechanism>) -> Self {
        Self(self.0 | Self::from_iter(more).0)
    }

    pub(crate) fn keeps(self, mechanism: Mechanism) -> bool {
        self.0 & 1 << mechanism as u32 == 0
    }
}

impl FromIterator<Mechanism> for Without {
    fn from_iter<I: IntoIterator<Item = Mechanism>>(mechanisms: I) -> Self {
        Self(
            mechanisms
                .into_iter()
                .fold(0, |set, mechanism| set | 1 << mechanism as u32),
        )
    }
}

/// How a [`Receiver`](super::Receiver) works. The default is what measures best.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReceiverOptions {
    /// What to do about impulses.
    pub blanking: Blanking,
    /// Decode payloads with this list size, from 1 to 32, instead of escalating.
    pub list: Option<usize>,
    /// What is switched off.
    pub without: Without,
}

/// How carriers get their constellations.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loading {
    /// The same one on every carrier.
    Off,
    /// Each carrier meets its own threshold.
    Btc,
    /// The carriers meet their thresholds on average.
    #[default]
    Dlc,
}

/// How an [`Advisor`](super::Advisor) chooses. What is `None` follows the line.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadingOptions {
    /// The bit-loading algorithm.
    pub loading: Loading,
    /// This constellation on every carrier.
    pub modulation: Option<Constellation>,
    /// This selected-subcarrier scheme in place of constellations.
    pub scheme: Option<Scheme>,
    /// This code rate.
    pub code_rate: Option<CodeRate>,
    /// Blocks of this length.
    pub code_length: Option<CodeLength>,
    /// Symbols of this shape.
    pub shape: Option<SymbolShape>,
    /// What is switched off.
    pub without: Without,
}
