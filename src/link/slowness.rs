//! Noticing that a link runs far under what its SNR allows, so that it can say so once.
//!
//! Only payloads are counted, so a link that is idle or waits for the wire does not crawl.

use super::Link;
use crate::phy::{Frame, FrameReport, LoadingOptions, Profile};

/// Payloads are judged after this much of them, which is longer than learning a line takes.
const WINDOW_S: f64 = 8.0;
/// Shorter ones hold too little to need the fastest mode.
const LEAST_PAYLOAD_S: f64 = 0.1;
/// A link crawls under this share of Shannon's limit. A working one has over half of it.
const CRAWLING_SHARE: f64 = 0.2;
/// Distortion of this share of the signal, or impulses that cost this much SNR, are worth naming.
const NAMED_DISTORTION: f32 = 3e-3;
const NAMED_IMPULSES_DB: f32 = 3.0;

#[derive(Default)]
pub(super) struct SlownessMonitor {
    is_mode_fixed: bool,
    has_warned: bool,
    /// The payloads sent and heard in this window, and the bits of them that arrived.
    seconds: f64,
    bits: f64,
    /// The bytes that the peer had confirmed before this end's latest payload, if that counts.
    confirmed_before: Option<u64>,
    /// Shannon's limit as the heads showed it, summed, and their count.
    capacities: (f64, f64),
    cause: Option<&'static str>,
}

/// The fault that a frame shows most plainly, with its remedy.
fn cause(report: &FrameReport) -> Option<&'static str> {
    let snr_db = report.band_snr_db();
    Some(match report {
        _ if report.slips > 0 => {
            "samples are dropped or repeated; open the cards directly, or raise --buffer"
        }
        _ if report.gain_strays => "the input's gain moves; turn its automatic gain off",
        _ if report.clock_strays => "a clock wanders; open the cards directly, with no resampler",
        _ if report.distortion > NAMED_DISTORTION => {
            "the sender's amplifier saturates; lower its --level"
        }
        _ if report.cycle.is_some() => {
            "the line changes with the mains; try another socket or band"
        }
        _ if snr_db - report.disturbed_snr_db(snr_db) > NAMED_IMPULSES_DB => {
            "impulses disturb it; find the appliance with `polarline survey`"
        }
        _ => return None,
    })
}

impl SlownessMonitor {
    pub fn new(loading: &LoadingOptions) -> Self {
        Self {
            is_mode_fixed: loading.modulation.is_some()
                || loading.scheme.is_some()
                || loading.code_rate.is_some(),
            ..Self::default()
        }
    }

    /// Takes a frame that is about to be sent.
    pub fn note_sent(&mut self, frame: &Frame, link: &Link, profile: &Profile) {
        let is_own = |plan: &&crate::phy::Plan| {
            (link.transmit_mode())
                .is_some_and(|mode| mode.mapping.tone_map == plan.mapping.tone_map)
        };
        let plan = frame
            .payload
            .as_ref()
            .map(|payload| &payload.plan)
            .filter(is_own);
        let seconds = plan.map_or(0.0, |plan| plan.seconds(profile));
        if seconds > LEAST_PAYLOAD_S && link.is_connected() && link.route().is_none() {
            self.seconds += seconds;
            self.confirmed_before
                .get_or_insert(link.stats().bytes_confirmed);
        }
    }

    /// Takes a frame of the peer's. Gives the warning, if it is now due.
    pub fn note_heard(
        &mut self,
        report: &FrameReport,
        link: &Link,
        profile: &Profile,
    ) -> Option<String> {
        if self.has_warned || !link.is_connected() || link.route().is_some() {
            return None;
        }
        if let Some(before) = self.confirmed_before.take() {
            self.bits += 8.0 * link.stats().bytes_confirmed.saturating_sub(before) as f64;
        }
        if let Some(plan) =
            (report.plan.as_ref()).filter(|plan| plan.seconds(profile) > LEAST_PAYLOAD_S)
        {
            self.seconds += plan.seconds(profile);
            self.bits += (8 * (report.blocks - report.failed_blocks) * plan.block_bytes()) as f64;
        }
        self.capacities = (
            self.capacities.0 + report.head_capacity_bps(profile),
            self.capacities.1 + 1.0,
        );
        self.cause = cause(report).or(self.cause);
        if self.seconds < WINDOW_S {
            return None;
        }
        let (rate_bps, capacity_bps) = (
            self.bits / self.seconds,
            self.capacities.0 / self.capacities.1,
        );
        let cause = match (self.is_mode_fixed, self.cause) {
            (true, _) => "the mode is fixed; leave it to the modem",
            (false, cause) => cause.unwrap_or("`polarline perf` at both ends may find the cause"),
        };
        *self = Self {
            is_mode_fixed: self.is_mode_fixed,
            has_warned: rate_bps < CRAWLING_SHARE * capacity_bps,
            ..Self::default()
        };
        self.has_warned.then(|| {
            format!(
                "the link carries {:.1} kbit/s, far under the {:.1} that its SNR allows: {cause}",
                rate_bps / 1e3,
                capacity_bps / 1e3
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::line::Line;
    use crate::link::bench::Bench;
    use crate::modulation::Constellation;

    #[test]
    fn both_ends_warn_of_a_crawl_and_neither_of_a_working_link() {
        let has_warned = |modulation: Option<Constellation>| {
            let line = Line::load("flat").unwrap();
            let mut bench =
                Bench::pair(&line, 30.0, |config| config.loading.modulation = modulation);
            bench.stream(usize::MAX, 12.0);
            bench
                .modems
                .iter()
                .map(|modem| modem.slowness.has_warned)
                .collect::<Vec<_>>()
        };
        assert_eq!(has_warned(Some(Constellation::Bpsk)), [true; 2]);
        assert_eq!(has_warned(None), [false; 2]);
    }
}
