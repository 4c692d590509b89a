//! One measured point, as it is printed, stored and read back for merging.

use serde::{Deserialize, Serialize};

use super::options::{Axis, Chain, Metric, Options, Shard, serialize_set};
use super::tally::Tally;

/// What was simulated at a point. Points can be added up only if their subjects are equal.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Subject {
    /// The curve's name.
    pub label: String,
    /// How much of the modem ran.
    pub chain: Chain,
    /// The chain, code, modulation and line in words, with what the receiver was told.
    pub description: String,
    /// Which of the next two was swept.
    pub axis: Axis,
    /// Energy per payload bit over the background's density. Loading leaves it undefined.
    pub ebn0_db: Option<f64>,
    /// Signal power over the background's, within the band.
    pub snr_db: f64,
    /// The SNR that loading held back.
    pub margin_db: Option<f64>,
    /// The curve's options, without those that only say how long to run.
    #[serde(serialize_with = "serialize_set")]
    pub settings: Options,
}

/// Which frames a point has counted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Source {
    pub seed: u64,
    pub shard: Shard,
}

/// The counts at one point of one curve.
#[derive(Debug, Clone, PartialEq, Deserialize)]
pub struct Point {
    /// What was simulated.
    #[serde(flatten)]
    pub subject: Subject,
    /// What was counted.
    #[serde(rename = "sums")]
    pub tally: Tally,
    pub(super) sources: Vec<Source>,
}

/// The figures that follow from a point's counts. The intervals are 95% ones.
#[derive(Debug, Clone, Copy, Serialize)]
pub(super) struct Figures {
    pub frames: u64,
    pub frame_errors: u64,
    pub undetected_errors: u64,
    pub fer: Option<f64>,
    pub fer_low: Option<f64>,
    pub fer_high: Option<f64>,
    pub ber: Option<f64>,
    pub ber_low: Option<f64>,
    pub ber_high: Option<f64>,
    pub decode_us: Option<f64>,
    pub attempts: Option<f64>,
    pub throughput_bps: Option<f64>,
    pub goodput_bps: Option<f64>,
}

impl Point {
    /// The value that was swept.
    pub(super) fn swept_db(&self) -> f64 {
        match (self.subject.axis, self.subject.ebn0_db) {
            (Axis::Ebn0, Some(ebn0_db)) => ebn0_db,
            _ => self.subject.snr_db,
        }
    }

    pub(super) fn figures(&self) -> Figures {
        let tally = &self.tally;
        // Where loading left every carrier silent, nothing was sent that could have failed.
        let is_empty = self.subject.chain == Chain::Ofdm && tally.bits == 0;
        let (fer, ber) = (tally.fer().filter(|_| !is_empty), tally.ber());
        // The codec alone has no clock to give a rate by.
        let rate = |sum| {
            tally
                .per_frame(sum)
                .filter(|_| self.subject.chain != Chain::Codec)
        };
        Figures {
            frames: tally.frames,
            frame_errors: tally.frame_errors,
            undetected_errors: tally.undetected_errors,
            fer: fer.map(|rate| rate.value),
            fer_low: fer.map(|rate| rate.low),
            fer_high: fer.map(|rate| rate.high),
            ber: ber.map(|rate| rate.value),
            ber_low: ber.map(|rate| rate.low),
            ber_high: ber.map(|rate| rate.high),
            decode_us: tally.per_frame(tally.decode_ns as f64 / 1e3),
            attempts: tally
                .per_frame(tally.attempts as f64)
                .filter(|&mean| mean > 0.0),
            throughput_bps: rate(tally.sent_bps),
            goodput_bps: rate(tally.delivered_bps),
        }
    }

    pub(super) fn value(&self, metric: Metric) -> Option<f64> {
        let figures = self.figures();
        match metric {
            Metric::Fer => figures.fer,
            Metric::Ber => figures.ber,
            Metric::Attempts => figures.attempts,
            Metric::Throughput => figures.throughput_bps,
            Metric::Goodput => figures.goodput_bps,
        }
    }

    /// Whether the two lie on one curve.
    pub fn shares_curve(&self, other: &Self) -> bool {
        let (a, b) = (&self.subject, &other.subject);
        a.axis == b.axis && a.description == b.description && a.settings == b.settings
    }
}

impl Serialize for Point {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Stored<'a> {
            #[serde(flatten)]
            figures: Figures,
            #[serde(flatten)]
            subject: &'a Subject,
            sums: &'a Tally,
            sources: &'a [Source],
        }
        let stored = Stored {
            figures: self.figures(),
            subject: &self.subject,
            sums: &self.tally,
            sources: &self.sources,
        };
        stored.serialize(to)
    }
}
