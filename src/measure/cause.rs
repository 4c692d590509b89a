//! What a measurement can find: a stable word for each cause, with its size and its cost.

use serde::{Deserialize, Serialize};

use super::stats::rounded;

/// How much a finding matters to a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Spoils the measurement or the link until it is put right.
    Fault,
    /// Costs speed.
    Limit,
    /// Worth knowing.
    Note,
}

macro_rules! causes {
    ($($(#[$about:meta])+ $cause:ident $word:literal $unit:literal,)+) => {
        /// Why a line is slower than it might be. The words never change; later releases add more.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Cause {
            $($(#[$about])+ #[serde(rename = $word)] $cause,)+
        }

        impl Cause {
            /// Every cause, in an order that never changes.
            pub const ALL: &[Self] = &[$(Self::$cause),+];

            /// Its word in JSON, such as `varying-line`.
            pub fn word(self) -> &'static str {
                match self { $(Self::$cause => $word),+ }
            }

            /// The unit of its findings' sizes.
            pub fn unit(self) -> &'static str {
                match self { $(Self::$cause => $unit),+ }
            }
        }
    };
}

causes! {
    /// The response changes with the mains. The size is the change's power over the signal's.
    VaryingLine "varying-line" "dB",
    /// The noise changes with the mains. The size is its loudest phase over its quietest.
    CyclicNoise "cyclic-noise" "dB",
    /// Tones sweep or drift. The size is the width that they cover.
    WanderingTones "wandering-tones" "Hz",
    /// An amplifier saturates. The size is the distortion's power over the signal's.
    Distortion "distortion" "dB",
    /// Echoes outlast the cyclic prefix. The size is their power over the signal's.
    LongEchoes "long-echoes" "dB",
    /// The input's gain moves. The size is its range.
    AutomaticGain "automatic-gain" "dB",
    /// A device drops or repeats samples. The size is how often.
    SlippedSamples "slipped-samples" "1/s",
    /// A clock or the delay wanders. The size is how far the rate moves to either side.
    UnsteadyClock "unsteady-clock" "ppm",
    /// The steady noise sets the speed. The size is the SNR, and the cost what 3 dB more would add.
    LimitedSnr "limited-snr" "dB",
    /// Every carrier has all the SNR that it can use. The size is the least SNR.
    AmpleSnr "ample-snr" "dB",
    /// Part of the band is much weaker than the rest. The size is the difference in SNR.
    UnevenResponse "uneven-response" "dB",
    /// Part of the band is much noisier than the rest. The size is the difference.
    ColouredNoise "coloured-noise" "dB",
    /// Impulses. The size is how often they come.
    Impulses "impulses" "1/s",
    /// Steady tones within the band. The size is the strongest one's level.
    SteadyTones "steady-tones" "dBFS",
    /// Steady tones outside the band. The size is the strongest one's level.
    OutsideTones "outside-tones" "dBFS",
    /// Tones at multiples of the mains frequency. The size is the strongest one's level.
    MainsHarmonics "mains-harmonics" "dBFS",
    /// The mains itself leaks in. The size is its level.
    Hum "hum" "dBFS",
    /// Another system's frames. The size is their share of the time.
    ForeignTraffic "foreign-traffic" "share",
    /// Disturbances too long to be impulses. The size is their number.
    LongBursts "long-bursts" "count",
    /// The background changed. The size is its range.
    ChangingNoise "changing-noise" "dB",
    /// The steady background. The size is its level within the band.
    Background "background" "dBFS",
    /// Another band has less noise. The size is the difference.
    QuieterBand "quieter-band" "dB",
    /// The input clips. The size is the level that arrives, or its peak.
    Clipping "clipping" "dBFS",
    /// The signal is close to the converter's own noise. The size is its level.
    FaintSignal "faint-signal" "dBFS",
    /// Nothing reaches the input. The size is for how long.
    SilentInput "silent-input" "s",
    /// Samples that are not numbers. The size is their number.
    InvalidSamples "invalid-samples" "count",
    /// A filter or the sample rate keeps out some of the band. The size is the share that is lost.
    BandCutOff "band-cut-off" "share",
    /// The start or the end of each burst is lost. The size is the padding that mends it.
    CutBursts "cut-bursts" "ms",
    /// A device lost samples because the computer was late. The size is how often.
    Overruns "overruns" "count",
    /// Nothing got through for a while. The size is for how long.
    Outage "outage" "s",
    /// Many blocks had to be repeated. The size is their share.
    BlockErrors "block-errors" "share",
    /// The line stands idle between bursts. The size is the round trip.
    Latency "latency" "ms",
    /// The two sample clocks differ by much. The size is the difference.
    ClockOffset "clock-offset" "ppm",
    /// Too little was heard to be sure. The size is how much.
    ShortMeasurement "short-measurement" "s",
    /// What any practical code, its prefixes and its heads cost against Shannon's limit.
    CodingOverhead "coding-overhead" "share",
    /// A disturbance that fits no other cause. The size is its power over the signal's.
    #[serde(other)]
    Unexplained "unexplained" "dB",
}

/// One thing that a measurement showed, in figures and in plain words.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    /// How much it matters.
    pub severity: Severity,
    /// What is behind it.
    pub cause: Cause,
    /// How large it is. Each [`Cause`] says what that means.
    pub size: f64,
    /// The unit of the size.
    pub unit: String,
    /// An estimate of the goodput that it costs.
    pub cost_bps: f64,
    /// What was seen.
    pub found: String,
    /// What to try; empty when there is nothing to do.
    pub advice: String,
}

impl Severity {
    /// A finding that costs nothing.
    pub(crate) fn finding(
        self,
        (cause, size): (Cause, f64),
        found: impl Into<String>,
        advice: impl Into<String>,
    ) -> Finding {
        Finding {
            severity: self,
            cause,
            size: if size.is_finite() {
                rounded(size, 3)
            } else {
                0.0
            },
            unit: cause.unit().into(),
            cost_bps: 0.0,
            found: found.into(),
            advice: advice.into(),
        }
    }
}

impl Finding {
    pub(crate) fn costing(self, bps: f64) -> Self {
        let cost_bps = if bps.is_finite() { bps } else { 0.0 };
        Self {
            cost_bps: cost_bps.max(0.0).round(),
            ..self
        }
    }
}

/// Puts the costliest first, and among equals the most severe.
pub(crate) fn by_cost(mut findings: Vec<Finding>) -> Vec<Finding> {
    findings.sort_by(|a, b| (b.cost_bps.total_cmp(&a.cost_bps)).then(a.severity.cmp(&b.severity)));
    findings
}
