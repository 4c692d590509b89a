//! A speed test in plain words: how fast the line is, what limits it, and what each limit costs.

use serde::Serialize;

use super::cause::by_cost;
use super::cost::{SteadyLink, idle_share};
use super::snr_findings::snr_findings;
use super::stats::from_db;
use super::words::{bit_rate, counted, duration, figure, percent};
use super::{Cause, FAINT_DBFS, Finding, MANY_IMPULSES, Reception, Severity, Summary};

/// The bit-loading aims at a few percent; more than this means that it cannot keep up.
const MANY_ERRORS: f64 = 0.1;
/// Against bursts of about a second, a round trip of this costs a tenth of the time.
const SLOW_ROUND_TRIP_MS: f64 = 100.0;
/// OFDM's peaks are about 12 dB over its RMS.
const CLIPPING_LEVEL_DBFS: f64 = -11.0;
/// Crystals differ by less than this.
const FAR_CLOCK_PPM: f64 = 300.0;
/// A device that loses samples loses about this much of a burst.
const OVERRUN_S: f64 = 0.5;
/// A loss under this share of the capacity is within the error of the estimates.
const LEAST_LOSS: f64 = 0.005;
/// About the line time that one impulse spoils.
const IMPULSE_S: f64 = 1e-4;
/// About the share of the goodput that each decibel of clipping costs.
const CLIPPING_COST: f64 = 0.1;

/// A part of a line's capacity that does not become goodput.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Loss {
    /// What takes it.
    pub cause: Cause,
    /// How much it takes.
    pub bps: f64,
}

/// Whether a cause takes from the capacity, as against being the reason why that is no higher.
fn is_loss(cause: Cause) -> bool {
    !matches!(
        cause,
        Cause::LimitedSnr
            | Cause::UnevenResponse
            | Cause::ColouredNoise
            | Cause::BandCutOff
            | Cause::FaintSignal
    )
}

impl Summary {
    /// The test in one sentence.
    pub fn verdict(&self) -> String {
        let speed = bit_rate(self.goodput_bps);
        match (&self.reception, self.share_of_capacity, &self.diagnosis) {
            _ if self.bytes == 0 => "No data got through.".into(),
            (_, _, Some(diagnosis)) => format!(
                "This line carries {speed}, {} of what its true SNR of {:.1} dB allows.",
                percent(self.goodput_bps / diagnosis.steady_capacity_bps.max(1.0)),
                diagnosis.true_snr_db
            ),
            (Some(seen), Some(share), _) => format!(
                "This line carries {speed}, {} of its capacity at an SNR of {:.1} dB.",
                percent(share),
                seen.snr_db
            ),
            _ => format!("This line carries {speed}."),
        }
    }

    /// What limited the speed, costliest first.
    pub fn findings(&self) -> Vec<Finding> {
        let mut findings = self.link_findings();
        findings.extend(
            self.reception
                .iter()
                .flat_map(|seen| seen.findings(self.goodput_bps)),
        );
        let Some(diagnosis) = &self.diagnosis else {
            findings.extend(self.reception.iter().flat_map(Reception::snr_findings));
            return by_cost(findings);
        };
        // The diagnosis prices each fault as if the modem did nothing about it. Together they can
        // have cost no more than what is missing, and a fault that was overcome costs nothing.
        let mut found = diagnosis.findings.clone();
        let total = |findings: &[Finding]| -> f64 {
            let losses = findings.iter().filter(|finding| is_loss(finding.cause));
            losses.map(|finding| finding.cost_bps).sum()
        };
        if total(&found) > 0.0 {
            // Repeats are then how those faults show, and no cause of their own.
            let repeats = findings
                .iter_mut()
                .filter(|finding| finding.cause == Cause::BlockErrors);
            repeats.for_each(|finding| finding.cost_bps = 0.0);
        }
        let missing = diagnosis.steady_goodput_bps - self.goodput_bps - total(&findings);
        let share = ((missing - self.unlisted_idle_bps()) / total(&found).max(1.0)).clamp(0.0, 1.0);
        for finding in found.iter_mut().filter(|finding| is_loss(finding.cause)) {
            finding.cost_bps = (finding.cost_bps * share).round();
        }
        findings.extend(found);
        by_cost(findings)
    }

    /// What lies between the goodput and the capacity of the line if it held still, greatest
    /// first. Without a diagnosis there is nothing to go on.
    pub fn losses(&self) -> Vec<Loss> {
        let Some(diagnosis) = &self.diagnosis else {
            return Vec::new();
        };
        let capacity_bps = diagnosis.steady_capacity_bps;
        let overhead_bps = capacity_bps - diagnosis.steady_goodput_bps.max(self.goodput_bps);
        let findings = self
            .findings()
            .into_iter()
            .filter(|finding| is_loss(finding.cause));
        let parts = [(Cause::CodingOverhead, overhead_bps)].into_iter();
        let parts =
            (parts.chain(findings.map(|finding| (finding.cause, finding.cost_bps)))).chain([
                (Cause::Latency, self.unlisted_idle_bps()),
                (Cause::Unexplained, capacity_bps),
            ]);
        let (mut left_bps, mut losses) = (capacity_bps - self.goodput_bps, Vec::<Loss>::new());
        for (cause, bps) in parts {
            let bps = bps.min(left_bps).round();
            match losses.iter().position(|loss| loss.cause == cause) {
                Some(known) => losses[known].bps += bps.max(0.0),
                None if bps >= LEAST_LOSS * capacity_bps => losses.push(Loss { cause, bps }),
                None if cause == Cause::Unexplained && !losses.is_empty() => losses[0].bps += bps,
                None => continue,
            }
            left_bps -= bps.max(0.0);
        }
        losses.sort_by(|a, b| b.bps.total_cmp(&a.bps));
        losses
    }

    /// What it costs to lose this `share` of the time.
    fn cost_of_time(&self, share: f64) -> f64 {
        let share = share.clamp(0.0, 0.99);
        self.goodput_bps * share / (1.0 - share)
    }

    /// The cost of a round trip that is too short to be worth a finding.
    fn unlisted_idle_bps(&self) -> f64 {
        let ms = self.round_trip_ms.filter(|&ms| ms <= SLOW_ROUND_TRIP_MS);
        self.cost_of_time(idle_share(ms.unwrap_or(0.0)))
    }

    fn link_findings(&self) -> Vec<Finding> {
        let (mut findings, seconds) = (Vec::new(), self.seconds.max(1e-3));
        let mut add =
            |finding: Finding, share| findings.push(finding.costing(self.cost_of_time(share)));
        if self.outage_s > 0.0 {
            let (lost, all) = (duration(self.outage_s), duration(self.seconds));
            let finding = Severity::Fault.finding(
                (Cause::Outage, self.outage_s),
                format!("Nothing got through for {lost} of the {all}."),
                "Find what was switched on or unplugged at those times.",
            );
            add(finding, self.outage_s / seconds);
        }
        if self.overruns > 0 {
            let finding = Severity::Fault.finding(
                (Cause::Overruns, self.overruns as f64),
                format!("A device lost samples {}.", counted(self.overruns, "time")),
                "Give it a longer --buffer, or the computer less to do.",
            );
            add(
                finding,
                (self.overruns as f64 * OVERRUN_S / seconds).min(0.5),
            );
        }
        let errors = self.blocks.error_rate();
        if errors > MANY_ERRORS {
            let finding = Severity::Limit.finding(
                (Cause::BlockErrors, errors),
                format!("{} of the blocks had to be repeated.", percent(errors)),
                "Something changes faster than the modem can follow. A survey shows whether it is the noise.",
            );
            add(finding, errors / (1.0 + errors));
        }
        let impulses = self.impulses_blanked.unwrap_or(0) as f64 / self.seconds.max(1.0);
        if impulses > MANY_IMPULSES && self.survey.is_none() && self.diagnosis.is_none() {
            let finding = Severity::Limit.finding(
                (Cause::Impulses, impulses),
                format!(
                    "The receiver blanked {} impulses a second.",
                    figure(impulses)
                ),
                "A survey at that socket shows what kind of load makes them.",
            );
            add(finding, (impulses * IMPULSE_S).min(0.5));
        }
        if let Some(ms) = self.round_trip_ms.filter(|&ms| ms > SLOW_ROUND_TRIP_MS) {
            let finding = Severity::Limit.finding(
                (Cause::Latency, ms),
                format!("The line stands idle for {ms:.0} ms after each burst."),
                "Most of that is the devices' latency. Try a shorter --buffer at both ends.",
            );
            add(finding, idle_share(ms));
        }
        findings
    }
}

impl Reception {
    fn findings(&self, goodput_bps: f64) -> Vec<Finding> {
        let mut findings = Vec::new();
        let arrives = format!("The signal arrives at {:.0} dBFS", self.level_dbfs);
        match self.level_dbfs {
            CLIPPING_LEVEL_DBFS.. => {
                let finding = Severity::Fault.finding(
                    (Cause::Clipping, self.level_dbfs),
                    format!("{arrives}, so its peaks clip."),
                    "Lower the sender's --level or the receiver's input gain.",
                );
                let share = CLIPPING_COST * (self.level_dbfs - CLIPPING_LEVEL_DBFS);
                findings.push(finding.costing(goodput_bps * share));
            }
            ..FAINT_DBFS => findings.push(Severity::Limit.finding(
                (Cause::FaintSignal, self.level_dbfs),
                format!("{arrives}, where the converter's own noise counts."),
                "Raise the receiver's input gain.",
            )),
            _ => {}
        }
        let ppm = self.clock_offset_ppm.abs();
        if ppm > FAR_CLOCK_PPM {
            findings.push(Severity::Note.finding(
                (Cause::ClockOffset, ppm),
                format!("The two sample clocks differ by {ppm:.0} ppm."),
                "The receiver follows that, but one device is not at the rate that it claims.",
            ));
        }
        findings
    }

    fn snr_findings(&self) -> Vec<Finding> {
        let carriers = || self.carriers.iter();
        let mut link = SteadyLink {
            width_hz: 1.0,
            snr: carriers().map(|carrier| from_db(carrier.snr_db)).collect(),
            signal: from_db(self.level_dbfs),
        };
        link.width_hz = self.capacity_bps / link.capacity_bps().max(1e-9);
        let (hz, noise_db): (Vec<f64>, Vec<f64>) =
            carriers().map(|c| (c.hz, c.level_dbfs - c.snr_db)).unzip();
        // The receiver's SNR includes what grows with the signal, so more level may not help.
        snr_findings(&link, (&hz, &noise_db), self.snr_db, 0.0, false)
    }
}
