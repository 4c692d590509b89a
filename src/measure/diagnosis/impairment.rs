//! What the probe showed, as a few figures for each cause and as words.

use std::f64::consts::TAU;

use super::clock::UnsteadyClock;
use super::varying::Variation;
use super::{Probe, Sounded};
use crate::measure::cost::SteadyLink;
use crate::measure::stats::{from_db, mean, quantile, to_db};
use crate::measure::words::{counted, duration, figure};
use crate::measure::{Cause, Finding, Severity};

/// Long symbols are about four times as tolerant of late echoes as their power suggests, since
/// only the part of a symbol that an echo overlaps is spoilt.
const ECHO_TOLERANCE: f64 = 0.4;
/// A receiver that does nothing about a slip loses the rest of its burst, which is about this long.
const SLIP_LOSS_S: f64 = 0.4;
/// The time over which a receiver that assumes steady equipment averages its delay and its gain.
const MEMORY_S: f64 = 0.1;

/// One thing that grows with the signal. It is small enough to travel in a frame's head.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Impairment {
    pub cause: Cause,
    /// In the cause's unit.
    pub size: f64,
    /// A second figure, whose meaning depends on the cause: see [`finding`](Self::finding).
    pub detail: f64,
    /// What it costs a receiver that does nothing about it.
    pub cost_bps: f64,
}

impl Impairment {
    pub(super) fn of_share(cause: Cause, share: f64, detail: f64, link: &SteadyLink) -> Self {
        Self {
            cause,
            size: to_db(share),
            detail,
            cost_bps: link.cost_of_interference(share),
        }
    }

    pub(super) fn of_variation(variation: &Variation, link: &SteadyLink) -> Self {
        let beats_hz = variation.rhythm.beats(1.0);
        Self::of_share(Cause::VaryingLine, variation.share, beats_hz, link)
    }

    pub(super) fn of_echoes(share: f64, probe: &Probe, link: &SteadyLink) -> Self {
        Self {
            cost_bps: link.cost_of_interference(ECHO_TOLERANCE * share),
            ..Self::of_share(Cause::LongEchoes, share, 1e6 * probe.prefix_s, link)
        }
    }

    /// Its power over the signal's, if it has one.
    pub(super) fn signal_share(&self) -> Option<f64> {
        (self.cause.unit() == "dB" && self.cause != Cause::AutomaticGain)
            .then(|| from_db(self.size))
    }

    pub(crate) fn finding(&self) -> Finding {
        let Self { size, detail, .. } = *self;
        let under = format!("{:.0} dB under the signal", -size);
        let (severity, found, advice): (_, _, String) = match self.cause {
            Cause::VaryingLine => (
                Severity::Limit,
                format!("The line's response changes {detail:.0} times a second, in step with the mains. The change is {under}."),
                "A rectifier's capacitor or a switched load near either modem does this. Unplug chargers and lamps one by one, and move or filter the one that matters. More level will not help.".into(),
            ),
            Cause::Distortion => (
                Severity::Limit,
                format!("An amplifier or an input saturates. Its distortion is {under}."),
                match detail {
                    1.0.. => format!("Lower the sender's --level by {detail:.0} dB, or use an amplifier with more headroom."),
                    _ => "At this SNR a lower level would lose as much as it gains. Use an amplifier with more headroom.".into(),
                },
            ),
            Cause::LongEchoes => (
                Severity::Limit,
                format!("Echoes outlast the cyclic prefix of {}. They are {under}.", duration(detail * 1e-6)),
                "A resonant filter on the line does this, or a room between a loudspeaker and a microphone. Remove the filter or move closer, or give both ends a profile with a longer prefix.".into(),
            ),
            Cause::AutomaticGain => (
                Severity::Fault,
                format!("The receiver's input gain moves by {size:.1} dB during a burst, as automatic gain control does."),
                "Turn off automatic gain and any other processing of the input, in the system's mixer and in the sound server, or open the card directly (audio:alsa:hw:...).".into(),
            ),
            Cause::SlippedSamples => (
                Severity::Fault,
                format!(
                    "A device {} {}, about {} times a second.",
                    if detail < 0.0 { "drops" } else { "repeats" },
                    counted(detail.abs().round().max(1.0) as u64, "sample"),
                    figure(size)
                ),
                "A sound server or a USB device is matching two clocks by slipping samples. Open the card directly (audio:alsa:hw:...), and use one card for input and output.".into(),
            ),
            Cause::UnsteadyClock => (
                Severity::Limit,
                format!("The sample clock or the delay wanders, by ±{} ppm.", figure(size)),
                "An adaptive resampler in a sound server does this, and so does a microphone that moves. Open the card directly (audio:alsa:hw:...), and keep everything still.".into(),
            ),
            _ => (
                Severity::Limit,
                format!("Something that grows with the signal is {under}, and fits no known cause."),
                "Try a lower --level, and turn off any processing of the input. An --archive of this line would help us.".into(),
            ),
        };
        severity
            .finding((self.cause, size), found, advice)
            .costing(self.cost_bps)
    }
}

impl Sounded<'_> {
    /// The faults of the equipment.
    pub(super) fn impairments(
        &self,
        probe: &Probe,
        clock: Option<&UnsteadyClock>,
        link: &SteadyLink,
        rate_hz: f64,
    ) -> Vec<Impairment> {
        let mut found = Vec::new();
        let mut add = |cause, size, detail, cost_bps| {
            found.push(Impairment {
                cause,
                size,
                detail,
                cost_bps,
            })
        };
        if let Some(distortion) = &self.distortion {
            let snr = mean(link.snr.iter().map(|snr| snr.ln())).exp();
            let (share, backoff_db) = (distortion.share, distortion.best_backoff_db(snr));
            add(
                Cause::Distortion,
                to_db(share),
                backoff_db,
                link.cost_of_interference(share),
            );
        }
        if let Some((db, follower)) = self.gain_range_db.zip(self.follower) {
            let moved =
                (from_db(db / 2.0).ln() * MEMORY_S / follower.release_s.max(MEMORY_S)).min(1.0);
            add(
                Cause::AutomaticGain,
                db,
                0.0,
                link.cost_of_interference(moved * moved / 12.0),
            );
        }
        if !self.timing.slips.is_empty() {
            let per_second = self.timing.slips.len() as f64 / probe.seconds;
            let samples = quantile(
                self.timing
                    .slips
                    .iter()
                    .map(|slip| (slip.1 * rate_hz) as f32),
                0.5,
            );
            let lost = -(-per_second * SLIP_LOSS_S).exp_m1();
            add(
                Cause::SlippedSamples,
                per_second,
                samples.into(),
                lost * link.goodput_bps(),
            );
        }
        if let Some(clock) = clock {
            let radians = TAU * probe.grid.centre_hz * clock.ppm * 1e-6 * MEMORY_S;
            add(
                Cause::UnsteadyClock,
                clock.ppm,
                0.0,
                link.cost_of_interference(radians * radians / 48.0),
            );
        }
        found
    }
}
