//! The options that take a choice out of the modem's hands.

use clap::ValueEnum;
use polarline::link::{LinkConfig, Modem, ModemConfig, ModemError};
use polarline::loading::CodeRate;
use polarline::modulation::{Constellation, Scheme};
use polarline::phy::{self, CodeLength, LoadingOptions, Profile, ReceiverOptions, SymbolShape};

#[derive(Clone, Copy, ValueEnum)]
enum Blanking {
    /// Leave impulses alone
    Off,
    /// Zero every sample beyond 3.5 times the RMS
    Fixed,
    /// Cancel what can be measured, and blank the rest at a level that adapts
    #[value(alias = "on")]
    Adaptive,
}

#[derive(Clone, Copy, ValueEnum)]
enum Loading {
    /// One constellation on every carrier
    Off,
    /// Each carrier meets its own threshold
    Btc,
    /// The carriers meet their thresholds on average
    Dlc,
}

#[derive(Clone, Copy, ValueEnum)]
enum Symbols {
    /// The profile's own: best against bursts of noise
    Short,
    /// Eight times as long: best on a steady line
    Long,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mechanism {
    ToneRemoval,
    SpectrumCancelling,
    DecisionCancelling,
    SymbolWeights,
    Resampling,
    Smoothing,
    Refinement,
    Combining,
    OuterLoop,
    Mains,
    SlotLoading,
    LeakageCancelling,
    Tracking,
    Memory,
    Shaping,
    Distortion,
    HumRemoval,
}

impl From<Mechanism> for phy::Mechanism {
    fn from(mechanism: Mechanism) -> Self {
        match mechanism {
            Mechanism::ToneRemoval => Self::ToneRemoval,
            Mechanism::SpectrumCancelling => Self::SpectrumCancelling,
            Mechanism::DecisionCancelling => Self::DecisionCancelling,
            Mechanism::SymbolWeights => Self::SymbolWeights,
            Mechanism::Resampling => Self::Resampling,
            Mechanism::Smoothing => Self::Smoothing,
            Mechanism::Refinement => Self::Refinement,
            Mechanism::Combining => Self::Combining,
            Mechanism::OuterLoop => Self::OuterLoop,
            Mechanism::Mains => Self::Mains,
            Mechanism::SlotLoading => Self::SlotLoading,
            Mechanism::LeakageCancelling => Self::LeakageCancelling,
            Mechanism::Tracking => Self::Tracking,
            Mechanism::Memory => Self::Memory,
            Mechanism::Shaping => Self::Shaping,
            Mechanism::Distortion => Self::Distortion,
            Mechanism::HumRemoval => Self::HumRemoval,
        }
    }
}

fn code_length(text: &str) -> Result<CodeLength, &'static str> {
    text.parse()
        .ok()
        .and_then(CodeLength::new)
        .ok_or("give a power of two from 64 to 16384")
}

/// How to receive.
#[derive(clap::Args)]
pub struct ReceiverArgs {
    /// What to do about impulses
    #[arg(
        long,
        value_enum,
        ignore_case = true,
        default_value = "adaptive",
        help_heading = "Tuning"
    )]
    blanking: Blanking,
    /// Decode with this list size, 1 to 32 [default: SC, then longer lists as needed]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=32), help_heading = "Tuning")]
    list: Option<u8>,
    /// Switch mechanisms off, to see what they are worth
    #[arg(
        long,
        value_enum,
        value_name = "MECHANISM",
        value_delimiter = ',',
        help_heading = "Tuning"
    )]
    without: Vec<Mechanism>,
}

impl ReceiverArgs {
    pub fn options(&self) -> ReceiverOptions {
        let mut options = ReceiverOptions::default();
        options.blanking = match self.blanking {
            Blanking::Off => phy::Blanking::Off,
            Blanking::Fixed => phy::Blanking::Fixed,
            Blanking::Adaptive => phy::Blanking::Adaptive,
        };
        options.list = self.list.map(usize::from);
        options.without = self
            .without
            .iter()
            .map(|&mechanism| mechanism.into())
            .collect();
        options
    }
}

/// How to receive, and which mode to ask the far end for.
#[derive(clap::Args)]
pub struct TuningArgs {
    /// How carriers get their constellations [default on a link: dlc]
    #[arg(long, value_enum, ignore_case = true, help_heading = "Tuning")]
    loading: Option<Loading>,
    /// One constellation on every carrier: bpsk, qpsk, 8psk, 8qam, 16qam, 16apsk, 16psk, 64qam,
    /// 256qam, 1024qam or 4096qam
    #[arg(long, value_name = "M", help_heading = "Tuning")]
    modulation: Option<Constellation>,
    /// A selected-subcarrier scheme in place of a constellation: a, b, b1, b2 or c
    #[arg(
        long,
        value_name = "S",
        conflicts_with = "modulation",
        help_heading = "Tuning"
    )]
    scheme: Option<Scheme>,
    /// The code rate, from 1/30 to 15/16
    #[arg(long, value_name = "R", help_heading = "Tuning")]
    code_rate: Option<CodeRate>,
    /// Coded bits in a block, 64 to 16384 [default: about 16384, fitted to the symbols]
    #[arg(long, alias = "length", value_name = "N", value_parser = code_length, help_heading = "Tuning")]
    code_length: Option<CodeLength>,
    /// The length of payload symbols
    #[arg(long, value_enum, ignore_case = true, help_heading = "Tuning")]
    symbols: Option<Symbols>,
    #[command(flatten)]
    receiver: ReceiverArgs,
}

impl TuningArgs {
    pub fn receiver(&self) -> ReceiverOptions {
        self.receiver.options()
    }

    /// A modem that is tuned so.
    pub fn modem(
        &self,
        profile: Profile,
        link: LinkConfig,
        rate_hz: f64,
        level_db: f64,
    ) -> Result<Modem, ModemError> {
        let mut config = ModemConfig::new(profile, link);
        (config.rate_hz, config.level_db) = (rate_hz, level_db);
        (config.receiver, config.loading) = (self.receiver(), self.loading());
        Modem::new(config)
    }

    pub fn loading(&self) -> LoadingOptions {
        let mut options = LoadingOptions::default();
        options.loading = match self.loading {
            Some(Loading::Off) => phy::Loading::Off,
            Some(Loading::Btc) => phy::Loading::Btc,
            Some(Loading::Dlc) | None => phy::Loading::Dlc,
        };
        options.modulation = self.modulation;
        options.scheme = self.scheme;
        options.code_rate = self.code_rate;
        options.code_length = self.code_length;
        options.shape = self.symbols.map(|symbols| match symbols {
            Symbols::Short => SymbolShape::SHORT,
            Symbols::Long => SymbolShape::LONG,
        });
        options.without = self.receiver().without;
        options
    }

    /// Whether the user gave `--loading`.
    pub fn asks_for_loading(&self) -> bool {
        self.loading.is_some()
    }
}
