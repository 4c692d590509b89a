//! Turns one end's running counts into intervals and totals, in constant memory.
//!
//! A receiver counts bytes as its blocks are verified. A sender learns of the same bytes only from
//! acknowledgements, a burst at a time, so it spreads each lot over the time that sending it took.

use super::reception::MeanReception;
use super::stats::rounded;
use super::summary::goodput_bps;
use super::{Blocks, CycleMap, Interval, Reception, Summary};
use crate::link::{LinkStats, Modem, Snapshot};
use crate::phy::{Mode, Profile};

/// No news for longer than the longest usual burst is an outage.
const OUTAGE_S: f64 = 5.0;
/// How often the modem's measurements are sampled for their means.
const SAMPLING_S: f64 = 0.1;
/// A last interval shorter than this share of a whole one says too little to stand alone.
const LEAST_LAST_SHARE: f64 = 0.25;

/// Which end of the data's way this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// It sends the data.
    Sender,
    /// It verifies the data.
    Receiver,
}

/// Bytes, blocks and block errors so far.
type Counts = [f64; 3];

pub(super) struct Meter {
    side: Side,
    profile: Profile,
    interval_s: f64,
    /// The modem when the test began, and as last seen.
    first: Snapshot,
    first_dropouts: u64,
    latest: Snapshot,
    dropouts: u64,
    now_s: f64,
    /// The counts, and when they last moved. Times are from the test's start.
    counts: Counts,
    moved_s: f64,
    /// When the count of bytes last moved. A sender's other counts move in an outage too.
    delivered_s: f64,
    /// The number of intervals closed, and the counts and dropouts at the end of the last.
    closed: u64,
    closed_counts: Counts,
    closed_dropouts: u64,
    outage_s: f64,
    reception: Option<Reception>,
    mean_reception: MeanReception,
    phy_rate_sum: (f64, f64),
}

impl Meter {
    /// Starts a test at the moment of `start`.
    pub(super) fn new(side: Side, interval_s: f64, start: &Modem, dropouts: u64) -> Self {
        Self {
            side,
            profile: start.profile().clone(),
            interval_s,
            first: start.snapshot(),
            first_dropouts: dropouts,
            latest: start.snapshot(),
            dropouts,
            now_s: 0.0,
            counts: Counts::default(),
            moved_s: 0.0,
            delivered_s: 0.0,
            closed: 0,
            closed_counts: Counts::default(),
            closed_dropouts: dropouts,
            outage_s: 0.0,
            reception: None,
            mean_reception: MeanReception::default(),
            phy_rate_sum: (0.0, 0.0),
        }
    }

    pub(super) fn seconds(&self) -> f64 {
        self.now_s
    }

    pub(super) fn bytes(&self) -> u64 {
        self.counts[0] as u64
    }

    /// The receiver's latest view of the line.
    pub(super) fn reception(&self) -> Option<&Reception> {
        self.reception.as_ref()
    }

    /// Tells a sender what its receiver sees.
    pub(super) fn hear_of(&mut self, reception: &Reception) {
        if self.reception.as_ref() != Some(reception) {
            self.reception = Some(reception.clone());
        }
    }

    /// Takes the modem's state, and gives `emit` each interval that is now known.
    pub(super) fn observe(&mut self, modem: &Modem, dropouts: u64, emit: &mut dyn FnMut(Interval)) {
        (self.now_s, self.dropouts) = (modem.seconds() - self.first.seconds, dropouts);
        let counts = self.counts_in(modem.link().stats());
        if modem.seconds() - self.latest.seconds >= SAMPLING_S {
            self.sample(modem.snapshot());
        }
        self.latest.stats.clone_from(modem.link().stats());
        if counts == self.counts {
            let unsure_s = if self.side == Side::Sender {
                OUTAGE_S
            } else {
                0.0
            };
            return self.close_until(self.now_s - unsure_s, &|_| counts, emit);
        }
        let (before, now_s) = (self.counts, self.now_s);
        // Bursts are rarely so inefficient as to take twice their payload's time.
        let bursts_s = 16.0 * (counts[0] - before[0]) / self.phy_rate_bps().unwrap_or(1.0);
        let spread_s = (bursts_s + self.latest.stats.round_trip_s.unwrap_or(0.0)).max(1e-3);
        let from_s = (now_s - spread_s).max(self.moved_s).max(self.closed_s());
        let at = |seconds: f64| {
            let along = ((seconds - from_s) / (now_s - from_s).max(1e-9)).clamp(0.0, 1.0);
            std::array::from_fn(|i| (before[i] + along * (counts[i] - before[i])).round())
        };
        self.close_until(now_s, &at, emit);
        if counts[0] > before[0] {
            let gap_s = from_s - std::mem::replace(&mut self.delivered_s, now_s);
            self.outage_s += if gap_s >= OUTAGE_S { gap_s } else { 0.0 };
        }
        (self.counts, self.moved_s) = (counts, now_s);
    }

    /// Gives `emit` the intervals that are left, for the test is over.
    pub(super) fn finish(&mut self, emit: &mut dyn FnMut(Interval)) {
        let counts = self.counts;
        self.close_until(self.now_s, &|_| counts, emit);
        if self.closed == 0 || self.now_s - self.closed_s() >= LEAST_LAST_SHARE * self.interval_s {
            emit(self.interval_to(self.now_s, counts));
        }
    }

    /// The test so far, as far as this end knows it.
    pub(super) fn summary(&self) -> Summary {
        let (first, stats) = (&self.first.stats, &self.latest.stats);
        let repeats_lost = stats.resent_blocks_lost - first.resent_blocks_lost;
        let blocks = match self.side {
            Side::Sender => Blocks {
                blocks: self.counts[1] as u64,
                repeats: stats.blocks_resent - first.blocks_resent,
                block_errors: (self.counts[2] as u64).saturating_sub(repeats_lost),
                block_errors_after_repeats: repeats_lost,
            },
            // Every damaged block comes again; only the sender knows which were repeats already.
            Side::Receiver => Blocks {
                blocks: self.counts[1] as u64,
                repeats: self.counts[2] as u64,
                block_errors: self.counts[2] as u64,
                block_errors_after_repeats: 0,
            },
        };
        let impulses = self
            .latest
            .monitor
            .impulses
            .saturating_sub(self.first.monitor.impulses);
        let last_gap_s = Some(self.now_s - self.delivered_s).filter(|&gap_s| gap_s >= OUTAGE_S);
        let (rates, count) = self.phy_rate_sum;
        let summary = Summary {
            phy_rate_bps: (count > 0.0).then(|| (rates / count).round()),
            round_trip_ms: self.round_trip_ms(),
            blocks,
            overruns: self.dropouts - self.first_dropouts,
            impulses_blanked: (self.side == Side::Receiver).then_some(impulses),
            outage_s: rounded(self.outage_s + last_gap_s.unwrap_or(0.0), 1),
            reception: (self.mean_reception.mean(&self.profile)).or(self.reception.clone()),
            bits_map: self
                .mode()
                .and_then(|mode| CycleMap::of_bits(mode, &self.profile)),
            ..Summary::default()
        };
        summary.with_total(self.bytes(), self.now_s)
    }

    fn counts_in(&self, stats: &LinkStats) -> Counts {
        let of = |stats: &LinkStats| match self.side {
            Side::Sender => [stats.bytes_confirmed, stats.blocks_sent, stats.blocks_lost],
            Side::Receiver => [
                stats.bytes_verified,
                stats.blocks_heard,
                stats.blocks_damaged,
            ],
        };
        let (now, first) = (of(stats), of(&self.first.stats));
        std::array::from_fn(|index| (now[index] - first[index]) as f64)
    }

    fn sample(&mut self, snapshot: Snapshot) {
        self.latest = snapshot;
        if self.side == Side::Receiver {
            self.reception = Reception::of(&self.latest, &self.profile);
        }
        if self.counts[0] == 0.0 || self.now_s - self.delivered_s > OUTAGE_S {
            return;
        }
        // Until the first payload has ended, the report is of the call, long before.
        let is_of_data = self
            .latest
            .report
            .as_ref()
            .is_some_and(|report| report.blocks > 0);
        let is_current = is_of_data || self.side == Side::Sender;
        if let Some(reception) = self.reception.as_ref().filter(|_| is_current) {
            self.mean_reception.add(reception);
        }
        if let Some(bps) = self.phy_rate_bps() {
            self.phy_rate_sum = (self.phy_rate_sum.0 + bps, self.phy_rate_sum.1 + 1.0);
        }
    }

    fn mode(&self) -> Option<&Mode> {
        match self.side {
            Side::Sender => self.latest.transmit_mode.as_ref(),
            Side::Receiver => self.latest.receive_mode.as_ref(),
        }
    }

    fn phy_rate_bps(&self) -> Option<f64> {
        self.mode().map(|mode| mode.rate_bps(&self.profile).round())
    }

    fn round_trip_ms(&self) -> Option<f64> {
        let seconds = self.latest.stats.round_trip_s?;
        Some(rounded(seconds * 1e3, 2))
    }

    fn closed_s(&self) -> f64 {
        self.closed as f64 * self.interval_s
    }

    /// Closes the intervals that end by `until_s`, given the counts `at` any time.
    fn close_until(
        &mut self,
        until_s: f64,
        at: &dyn Fn(f64) -> Counts,
        emit: &mut dyn FnMut(Interval),
    ) {
        while self.closed_s() + self.interval_s <= until_s {
            let end_s = self.closed_s() + self.interval_s;
            emit(self.interval_to(end_s, at(end_s)));
            (self.closed_counts, self.closed_dropouts) = (at(end_s), self.dropouts);
            self.closed += 1;
        }
    }

    fn interval_to(&self, end_s: f64, counts: Counts) -> Interval {
        let [bytes, blocks, errors] = std::array::from_fn(|i| counts[i] - self.closed_counts[i]);
        let interval = Interval {
            start_s: rounded(self.closed_s(), 3),
            end_s: rounded(end_s, 3),
            overruns: self.dropouts - self.closed_dropouts,
            ..Interval::default()
        };
        if blocks == 0.0 && bytes == 0.0 {
            // What was measured earlier says nothing about a line that has gone quiet.
            return interval;
        }
        let reception = self.reception.as_ref();
        Interval {
            bytes: bytes as u64,
            goodput_bps: goodput_bps(bytes, end_s - self.closed_s()),
            phy_rate_bps: self.phy_rate_bps(),
            snr_db: reception.map(|seen| seen.snr_db),
            capacity_bps: reception.map(|seen| seen.capacity_bps),
            clock_offset_ppm: reception.map(|seen| seen.clock_offset_ppm),
            round_trip_ms: self.round_trip_ms(),
            blocks: blocks as u64,
            block_errors: errors as u64,
            ..interval
        }
    }
}
