//! How any sound system describes its cards, its streams and its refusals.

use std::any::Any;

use super::convert::{Coding, Frames};

/// The rates that sound cards run at.
pub(super) const USUAL_RATES_HZ: [u32; 10] = [
    44_100, 48_000, 88_200, 96_000, 176_400, 192_000, 352_800, 384_000, 705_600, 768_000,
];
/// The most channels that are looked for, which is what MADI carries.
pub(super) const MAX_CHANNELS: u16 = 64;

pub(super) const BUSY: &str = "it is busy; close the program that holds it, or go through the \
                               sound server with --device audio";
pub(super) const MISSING: &str =
    "it is missing; plug it in, or choose one that `polarline devices` lists";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    Input,
    Output,
}

impl Way {
    pub(super) const BOTH: [Self; 2] = [Self::Input, Self::Output];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Input => "input",
            Self::Output => "output",
        }
    }
}

/// One of the names under which a system offers a card.
#[derive(Clone, Debug)]
pub(super) struct Name {
    /// What follows `audio:`, such as `alsa:hw:CARD=CODEC,DEV=0`.
    pub(super) id: String,
    pub(super) description: String,
    /// Whether it has an input, and an output.
    pub(super) ways: [bool; 2],
}

/// What stands between the modem and a card, and makes it seem to run at any rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    not(target_os = "linux"),
    allow(dead_code, reason = "ALSA and sound servers are found only on Linux")
)]
pub(super) enum Resampler {
    Alsa,
    Server,
    /// A sound server that does not tell its card's rate.
    SilentServer,
    Windows,
}

impl Resampler {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Alsa => "ALSA",
            Self::Server | Self::SilentServer => "the sound server",
            Self::Windows => "Windows",
        }
    }

    /// How to get a higher rate, if the card itself has one.
    pub(super) fn remedy(self) -> &'static str {
        match self {
            Self::Alsa => "if the card is faster, open it by the name in `polarline devices`",
            Self::Server | Self::SilentServer => "if the card is faster, raise the server's rate",
            Self::Windows => "if the card is faster, raise its format in the Sound settings",
        }
    }
}

/// What one direction of a card can do. Not every combination need open.
#[derive(Clone, Debug, Default)]
pub(super) struct Offer {
    /// The rates that reach the card unconverted, lowest first. There is at least one.
    pub(super) rates_hz: Vec<u32>,
    /// What converts other rates, and the highest that it takes.
    pub(super) resampler: Option<(Resampler, u32)>,
    /// The counts of channels to open it with, lowest first. There is at least one.
    pub(super) channels: Vec<u16>,
    /// The channels of the card behind a server, which itself takes any count.
    pub(super) card_channels: Option<u16>,
    /// The sample formats, best first.
    pub(super) codings: Vec<Coding>,
    /// Which hardware it is, if it is reached with no server between.
    pub(super) hardware: Option<String>,
}

impl Offer {
    pub(super) fn top_rate_hz(&self) -> u32 {
        self.rates_hz.last().copied().unwrap_or(0)
    }

    /// What would convert `rate_hz` to another rate, if anything is known to.
    pub(super) fn resampler_at(&self, rate_hz: u32) -> Option<Resampler> {
        let (resampler, most_hz) = self.resampler?;
        let converts = rate_hz <= most_hz && !self.rates_hz.contains(&rate_hz);
        (converts && resampler != Resampler::SilentServer).then_some(resampler)
    }
}

/// The settings of one attempt to open a stream.
#[derive(Clone, Copy, Debug)]
pub(super) struct Setup {
    pub(super) way: Way,
    pub(super) rate_hz: u32,
    pub(super) frames: Frames,
    /// Half of what is queued for the card; `None` leaves it to the system.
    pub(super) buffer_s: Option<f64>,
}

/// A running stream, which stops when dropped.
pub(super) struct Running {
    pub(super) _stream: Box<dyn Any>,
    /// The buffer that was granted.
    pub(super) buffer_s: f64,
}

/// Why a stream did not open, with the remedy.
pub(super) enum Refusal {
    /// Other settings may work.
    Settings(String),
    Device(String),
}

impl Refusal {
    pub(super) fn of_settings(cause: impl std::fmt::Display) -> Self {
        Self::Settings(format!(
            "it refuses every format, count of channels and buffer at this rate; try another \
             --rate ({cause})"
        ))
    }

    pub(super) fn of_system(cause: impl std::fmt::Display) -> Self {
        Self::Device(format!(
            "it cannot be opened; check that its sound server is running ({cause})"
        ))
    }

    pub(super) fn why(self) -> String {
        let (Self::Settings(why) | Self::Device(why)) = self;
        why
    }
}
