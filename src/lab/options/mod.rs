//! Everything that can be said about a curve.
//!
//! One struct is at once the flags of `sim`, the keys of an experiment file and the settings
//! stored with each result, so the three cannot drift apart. Every field is optional, because
//! options come in layers: the file's shared ones, a curve's own, then the command line.

mod choices;
mod idle;
mod shard;
mod values;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use choices::*;
pub use shard::Shard;
pub use values::Numbers;

use super::error::LabError;
use crate::modulation::{Constellation, Scheme};

const SWEEP: &str = "Sweep";
const CODE: &str = "Code";
const CARRIERS: &str = "Modulation and loading";
const LINE: &str = "Line and receiver";
const REPORT: &str = "Results";

/// The settings of one curve.
#[derive(Debug, Clone, Default, PartialEq, clap::Args, Serialize, Deserialize)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct Options {
    /// Eb/N0 in dB, per payload bit: 2.5, 1,2,3 or FIRST:STEP:LAST
    #[arg(long, value_name = "DB", allow_hyphen_values = true, help_heading = SWEEP)]
    pub ebn0: Option<Numbers>,
    /// SNR in dB, in place of Eb/N0: signal over steady background, within the band
    #[arg(long, value_name = "DB", allow_hyphen_values = true, help_heading = SWEEP)]
    pub snr: Option<Numbers>,
    /// How much of the modem runs [default: codec, or ofdm if an option needs it]
    #[arg(long, ignore_case = true, help_heading = SWEEP)]
    pub chain: Option<Chain>,
    /// End a point after this many frame errors [default: 100]
    #[arg(long, value_name = "N", help_heading = SWEEP)]
    pub errors: Option<u64>,
    /// End a point after this many frames, even short of its errors
    /// [default: 10000000 for codec, 100000 for ofdm, 1000 for modem or with loading]
    #[arg(long, value_name = "N", help_heading = SWEEP)]
    pub max_frames: Option<u64>,
    /// Run exactly this many frames at each point
    #[arg(long, value_name = "N", help_heading = SWEEP)]
    pub frames: Option<u64>,
    /// Skip the rest of a curve once its frame error rate is below this; a shard runs it all
    #[arg(long, value_name = "FER", help_heading = SWEEP)]
    pub stop_below: Option<f64>,
    /// The same seed gives the same counts, on any number of threads [default: 1]
    #[arg(long, value_name = "N", help_heading = SWEEP)]
    pub seed: Option<u64>,

    /// The error-correcting code [default: polar]
    #[arg(long, ignore_case = true, help_heading = CODE)]
    pub code: Option<CodeKind>,
    /// Coded bits in a frame [default: payload over rate, or else 512; 8320 for turbo]
    #[arg(long, alias = "code-length", value_name = "BITS", help_heading = CODE)]
    pub length: Option<usize>,
    /// Payload bits in a frame, without the CRC
    #[arg(long, value_name = "BITS", help_heading = CODE)]
    pub payload: Option<usize>,
    /// Payload over length [default: 1/2]
    #[arg(long, value_name = "R", help_heading = CODE)]
    pub code_rate: Option<Numbers>,
    /// The polar code's CRC: 0, 16, 24 or 32 bits [default: 16]
    #[arg(long, value_name = "BITS", help_heading = CODE)]
    pub crc: Option<usize>,
    /// The polar decoder [default: scl]
    #[arg(long, ignore_case = true, help_heading = CODE)]
    pub decoder: Option<Decoder>,
    /// Paths in the list, 1 to 32 [default: 8 for scl, 1 under added noise]
    #[arg(long, value_name = "L", help_heading = CODE)]
    pub list: Option<usize>,
    /// Noise patterns from `train`, for pdne and sne [default: trained first, from the seed]
    #[arg(long, value_name = "FILE", help_heading = CODE)]
    pub patterns: Option<String>,
    /// The most iterations [default: 50 for ldpc, 8 for turbo]
    #[arg(long, value_name = "N", help_heading = CODE)]
    pub iterations: Option<usize>,
    /// Reed-Solomon parity bytes [default: 16]
    #[arg(long, value_name = "BYTES", help_heading = CODE)]
    pub parity: Option<usize>,
    /// What the decoder is given [default: soft]
    #[arg(long, ignore_case = true, help_heading = CODE)]
    pub decisions: Option<Decisions>,

    /// bpsk, qpsk, 8psk, 8qam, 16qam, 16apsk, 16psk, 64qam, 256qam, 1024qam or 4096qam
    /// [default: bpsk; qpsk for permutation codes and modem]
    #[arg(long, value_name = "M", help_heading = CARRIERS)]
    pub modulation: Option<Constellation>,
    /// How PSK is received [default: coherent]
    #[arg(long, ignore_case = true, help_heading = CARRIERS)]
    pub detection: Option<Detection>,
    /// A selected-subcarrier scheme in place of a modulation: a, b, b1, b2 or c
    #[arg(long, value_name = "S", help_heading = CARRIERS)]
    pub scheme: Option<Scheme>,
    /// How a scheme's energy is counted [default: sent]
    #[arg(long, ignore_case = true, help_heading = CARRIERS)]
    pub energy: Option<Energy>,
    /// Choose each carrier's constellation, in place of one modulation
    #[arg(long, ignore_case = true, help_heading = CARRIERS)]
    pub loading: Option<Loading>,
    /// The bit error rate that loading aims at [default: 0.001]
    #[arg(long, value_name = "BER", help_heading = CARRIERS)]
    pub target_ber: Option<f64>,
    /// SNR that loading holds back [default: the least that meets the target, found by trial]
    #[arg(long, value_name = "DB", allow_hyphen_values = true, help_heading = CARRIERS)]
    pub margin: Option<f64>,

    /// A modem profile or its file; for ofdm also homeplug-av or flat-256 [default: cenelec-a]
    #[arg(long, value_name = "NAME|FILE", help_heading = LINE)]
    pub profile: Option<String>,
    /// A line preset or its file; for ofdm also opera-good, -fair, -poor or -bad [default: white noise]
    #[arg(long, value_name = "NAME|FILE", help_heading = LINE)]
    pub line: Option<String>,
    /// Which noise goes with the line's echoes [default: line]
    #[arg(long, ignore_case = true, help_heading = LINE)]
    pub background: Option<Background>,
    /// Add Middleton class A impulses, in place of the line's own: index A, and background power over theirs [default: 0.1]
    #[arg(long, value_name = "A[,GAMMA]", help_heading = LINE)]
    pub class_a: Option<Numbers>,
    /// Add damped sinusoids: chance per sample, squared peak over background power, width in µs
    #[arg(long, value_name = "M,MU,WIDTH", help_heading = LINE)]
    pub damped: Option<Numbers>,
    /// Add Gilbert-Elliott impulses: chances to enter and to leave the bad state and of no hit in
    /// it, and background power over a hit's
    #[arg(long, value_name = "PGB,PBG,H,T", help_heading = LINE)]
    pub gilbert_elliott: Option<Numbers>,
    /// Hold the added impulses at the strength that they have at this SNR
    #[arg(long, value_name = "DB", allow_hyphen_values = true, help_heading = LINE)]
    pub impulse_snr: Option<f64>,
    /// Hold the background at this SNR; --snr then counts class A impulses and sets their power
    #[arg(long, value_name = "DB", allow_hyphen_values = true, help_heading = LINE)]
    pub background_snr: Option<f64>,
    /// Add narrowband disturbers: each hits a carrier with chance P·A, at power 1/(A·T)
    #[arg(long, value_name = "P,A,T", help_heading = LINE)]
    pub narrowband: Option<Numbers>,
    /// Fade these carriers away, counting the band's from 0
    #[arg(long, value_name = "CARRIERS", help_heading = LINE)]
    pub fade: Option<Numbers>,
    /// Fade this many carriers away, chosen anew for each frame
    #[arg(long, value_name = "N", help_heading = LINE)]
    pub random_fades: Option<usize>,
    /// Whether the receiver knows which carriers are disturbed or faded [default: uninformed]
    #[arg(long, ignore_case = true, help_heading = LINE)]
    pub receiver: Option<Knowledge>,
    /// Impulse blanking [default: off for ofdm, on for modem]
    #[arg(long, ignore_case = true, help_heading = LINE)]
    pub blanking: Option<Blanking>,
    /// Where ofdm blanks, as a multiple of the mean local peak [default: 2.8]
    #[arg(long, value_name = "X", help_heading = LINE)]
    pub blanking_level: Option<f64>,
    /// Estimate the channel and noise from this many known symbols, instead of knowing them
    #[arg(long, value_name = "SYMBOLS", help_heading = LINE)]
    pub sounding: Option<usize>,

    /// The curve's name in tables and plots
    #[arg(long, value_name = "TEXT", help_heading = REPORT)]
    pub label: Option<String>,
    /// Curves with the same panel share a plot
    #[arg(long, value_name = "TEXT", help_heading = REPORT)]
    pub panel: Option<String>,
    /// What to plot [default: fer; ber if uncoded; throughput with loading]
    #[arg(long, value_delimiter = ',', ignore_case = true, help_heading = REPORT)]
    pub plot: Option<Vec<Metric>>,
    /// Say where each curve crosses these error rates, for the first rate plotted
    #[arg(long, value_name = "RATES", help_heading = REPORT)]
    pub crossings: Option<Numbers>,
}

/// Options that say the same thing in different ways. An upper layer's choice replaces them all.
const RIVALS: [&[&str]; 4] = [
    &["ebn0", "snr"],
    &["frames", "errors"],
    &["frames", "max_frames"],
    &["modulation", "scheme", "loading"],
];

impl Options {
    /// The options that are set, by their keys.
    pub(super) fn entries(&self) -> Map<String, Value> {
        let Ok(Value::Object(mut entries)) = serde_json::to_value(self) else {
            unreachable!("a struct with plain fields is a JSON object");
        };
        entries.retain(|_, value| !value.is_null());
        entries
    }

    /// These options, with those that `upper` sets taking their place.
    pub(super) fn overlaid(&self, upper: &Self) -> Result<Self, LabError> {
        upper.check_finite()?;
        let is_modem = upper.chain.or(self.chain) == Some(Chain::Modem);
        let (mut entries, upper) = (self.entries(), upper.entries());
        for rivals in RIVALS {
            let set: Vec<_> = rivals
                .iter()
                .filter(|&&key| upper.contains_key(key))
                .collect();
            match set[..] {
                [] => {}
                [_] => entries.retain(|key, _| !rivals.contains(&key.as_str())),
                [first, second, ..] => {
                    let why = format!("cannot go with --{}; give one", first.replace('_', "-"));
                    return Err(LabError::invalid(second, why));
                }
            }
        }
        // The modem's payload is a frame of many blocks, so its size does not follow from the rate.
        if upper.contains_key("code_rate") && !is_modem {
            entries.remove(if upper.contains_key("payload") {
                "length"
            } else {
                "payload"
            });
        }
        entries.extend(upper);
        Self::from_entries(entries)
    }

    /// These options, less those that `keys` names.
    pub(super) fn without<'a>(
        &self,
        keys: impl Iterator<Item = &'a str>,
    ) -> Result<Self, LabError> {
        let mut entries = self.entries();
        for key in keys {
            entries.remove(key);
        }
        Self::from_entries(entries)
    }

    fn from_entries(entries: Map<String, Value>) -> Result<Self, LabError> {
        serde_json::from_value(entries.into()).map_err(|error| LabError::Failed(error.to_string()))
    }

    /// JSON has no NaN or infinity, so these would vanish from [`entries`](Self::entries).
    fn check_finite(&self) -> Result<(), LabError> {
        for (key, value) in [
            ("stop_below", self.stop_below),
            ("target_ber", self.target_ber),
            ("margin", self.margin),
            ("impulse_snr", self.impulse_snr),
            ("background_snr", self.background_snr),
            ("blanking_level", self.blanking_level),
        ] {
            if value.is_some_and(|value| !value.is_finite()) {
                return Err(LabError::invalid(key, "must be a finite number"));
            }
        }
        Ok(())
    }

    /// The chain asked for, or else the shortest that has a use for these options.
    pub(super) fn chain(&self) -> Chain {
        let needs_ofdm = || self.entries().keys().any(|key| idle::needs_ofdm(key));
        let implied = || {
            if needs_ofdm() {
                Chain::Ofdm
            } else {
                Chain::Codec
            }
        };
        self.chain.unwrap_or_else(implied)
    }

    pub(super) fn code(&self) -> CodeKind {
        self.code.unwrap_or(CodeKind::Polar)
    }

    /// What to plot.
    pub(super) fn metrics(&self) -> Vec<Metric> {
        let usual = match (self.loading, self.code()) {
            (Some(_), _) => Metric::Throughput,
            (None, CodeKind::None) => Metric::Ber,
            (None, _) => Metric::Fer,
        };
        self.plot.clone().unwrap_or_else(|| vec![usual])
    }
}

/// Stores options without the keys that are not set.
pub(super) fn serialize_set<S: serde::Serializer>(
    options: &Options,
    to: S,
) -> Result<S::Ok, S::Error> {
    options.entries().serialize(to)
}
