//! From the probes' readings to a profile, a level, and what is wrong with the path.

use serde::Serialize;

use super::message::Leads;
use super::{Path, Reading};
use crate::measure::cause::by_cost;
use crate::measure::cost::{SteadyLink, idle_share};
use crate::measure::diagnosis::Impairment;
use crate::measure::stats::rounded;
use crate::measure::{Cause, Finding, Severity, words};

/// Readings of one path differ by about this much, so a level within it of the best is as good.
const SAME_SNR_DB: f64 = 1.5;
/// Another profile is advised only if it carries this many times more than the user's own.
const CLEARLY_MORE: f64 = 1.2;
/// A path should keep 5 dB in hand over the faintest level that the receiver is made for.
const FAINT_DBFS: f64 = crate::measure::FAINT_DBFS + 5.0;
/// At this latency the link spends about a fifth of its time turning round.
const SLOW_MS: f64 = 150.0;
/// A band with less than this share of usable carriers is worth a finding.
const WHOLE_BAND: f64 = 0.95;

/// How one profile's band gets through.
#[derive(Clone, Debug, Serialize)]
pub struct Band {
    /// The profile's name.
    pub profile: String,
    /// Its edges.
    pub band_hz: (f64, f64),
    /// `None` if no probe arrived.
    pub reading: Option<Reading>,
}

/// How one level gets through, in the advised profile.
#[derive(Clone, Debug, Serialize)]
pub struct Step {
    /// The level sent.
    pub level_db: f64,
    /// `None` if no probe arrived.
    pub reading: Option<Reading>,
}

/// What a calibration measured and advises.
#[derive(Clone, Debug, Serialize)]
pub struct Calibration {
    /// Where the probes went.
    pub path: Path,
    /// The rate of the modem's samples.
    pub rate_hz: f64,
    /// From one modem's output to the next one's input; with a peer, the mean of both ways.
    pub latency_ms: f64,
    /// The level that arrives less the level sent.
    pub gain_db: f64,
    /// The lowest and highest usable carriers of the advised profile.
    pub usable_band_hz: (f64, f64),
    /// The best SNR at any level.
    pub snr_ceiling_db: f64,
    /// The profile to use.
    pub profile: String,
    /// The level to use.
    pub level_db: f64,
    /// The tone that a burst needs before it.
    pub lead_in_ms: u8,
    /// The tone that a burst needs after it.
    pub lead_out_ms: u8,
    /// Every profile tried.
    pub bands: Vec<Band>,
    /// Every level tried.
    pub levels: Vec<Step>,
    /// What is wrong with the path, costliest first.
    pub findings: Vec<Finding>,
}

/// The band that carries most. The user's own, which is the first, wins a near tie.
pub(super) fn best_band(readings: &[Option<Reading>]) -> Option<usize> {
    let worth = |(band, reading): (usize, &Option<Reading>)| {
        let favour = if band == 0 { CLEARLY_MORE } else { 1.0 };
        reading.map(|reading| (band, favour * reading.capacity_bps))
    };
    let worths = readings.iter().enumerate().filter_map(worth);
    worths
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(band, _)| band)
}

impl Calibration {
    /// `None` if no level got through.
    pub(super) fn new(
        path: Path,
        rate_hz: f64,
        mut latencies_s: Vec<f64>,
        leads: Leads,
        bands: Vec<Band>,
        band: usize,
        levels: Vec<Step>,
    ) -> Option<Self> {
        let heard = || {
            levels
                .iter()
                .filter_map(|step| Some((step.level_db, step.reading?)))
        };
        let snr_ceiling_db = heard()
            .map(|(_, reading)| reading.snr_db)
            .reduce(f64::max)?;
        // The loudest of the good levels has most in hand against a line's noise.
        let (level_db, reading) =
            heard().rfind(|(_, reading)| reading.snr_db >= snr_ceiling_db - SAME_SNR_DB)?;
        latencies_s.sort_by(f64::total_cmp);
        let mut calibration = Self {
            path,
            rate_hz,
            latency_ms: rounded(1e3 * latencies_s.get(latencies_s.len() / 2)?, 1),
            gain_db: rounded(reading.level_dbfs - level_db, 1),
            usable_band_hz: (reading.usable_from_hz, reading.usable_to_hz),
            snr_ceiling_db,
            profile: bands[band].profile.clone(),
            level_db,
            lead_in_ms: leads.in_ms,
            lead_out_ms: leads.out_ms,
            bands,
            levels,
            findings: Vec::new(),
        };
        calibration.findings = by_cost(calibration.diagnose(band, &reading));
        Some(calibration)
    }

    /// Adds what a burst of full length showed.
    pub(super) fn add(&mut self, impairments: &[Impairment]) {
        let mut findings = std::mem::take(&mut self.findings);
        for finding in impairments.iter().map(Impairment::finding) {
            // The range of levels says more about distortion than one burst can.
            if !findings.iter().any(|known| known.cause == finding.cause) {
                findings.push(finding);
            }
        }
        self.findings = by_cost(findings);
    }

    fn diagnose(&self, band: usize, reading: &Reading) -> Vec<Finding> {
        let (own, advised) = (&self.bands[0], &self.bands[band]);
        let mut findings = Vec::new();
        let link = |snr_db| SteadyLink::flat(advised.band_hz.1 - advised.band_hz.0, snr_db, 1.0);
        let goodput_bps = link(reading.snr_db).goodput_bps();
        if band != 0 && own.reading.is_none_or(|own| own.usable_share < 0.5) {
            let mut found = format!(
                "{} ({}) does not get through",
                own.profile,
                words::band(own.band_hz)
            );
            let mut advice = format!("use --profile {}", advised.profile);
            if advised.band_hz.1 < own.band_hz.1 {
                found +=
                    ": the system resamples to a lower rate, or the converters' filters cut it off";
                advice += ", raise the sound server's rate, or open the card directly (audio:alsa:hw:...)";
            }
            let lost = 1.0 - own.reading.map_or(0.0, |own| own.usable_share);
            findings.push(
                Severity::Fault
                    .finding((Cause::BandCutOff, lost), found, advice)
                    .costing(goodput_bps),
            );
        }
        for (ms, end, option) in [
            (self.lead_in_ms, "start", "in"),
            (self.lead_out_ms, "end", "out"),
        ] {
            if ms > 0 {
                findings.push(
                    Severity::Fault
                        .finding(
                            (Cause::CutBursts, ms.into()),
                            format!("the {end} of each burst is cut off"),
                            format!(
                                "turn off noise gates and power saving, or use --lead-{option} {ms}"
                            ),
                        )
                        .costing(goodput_bps),
                );
            }
        }
        let distorts = |step: &Step| {
            let snr_db = step.reading.map_or(f64::MIN, |reading| reading.snr_db);
            step.level_db > self.level_db && snr_db < self.snr_ceiling_db - 4.0 * SAME_SNR_DB
        };
        if let Some(step) = self.levels.iter().find(|step| distorts(step)) {
            let snr_db = step.reading.map_or(0.0, |reading| reading.snr_db);
            findings.push(
                Severity::Limit
                    .finding(
                        (Cause::Distortion, -snr_db),
                        format!("the path clips or distorts at {} dB", step.level_db),
                        format!("keep to --level {}, or lower the input gain", self.level_db),
                    )
                    .costing(goodput_bps - link(snr_db).goodput_bps()),
            );
        }
        if reading.usable_share < WHOLE_BAND {
            findings.push(Severity::Limit.finding(
                (Cause::BandCutOff, 1.0 - reading.usable_share),
                format!("{} of the carriers are too weak to use", words::percent(1.0 - reading.usable_share)),
                "the modem leaves them out; converters that are flat over the whole band would be faster",
            ).costing(goodput_bps * (1.0 - reading.usable_share)));
        }
        if reading.level_dbfs < FAINT_DBFS {
            let found = format!("bursts arrive faintly, at {:.0} dBFS", reading.level_dbfs);
            findings.push(
                Severity::Limit
                    .finding(
                        (Cause::FaintSignal, reading.level_dbfs),
                        found,
                        "raise the output volume or the input gain",
                    )
                    .costing(
                        link(reading.snr_db + FAINT_DBFS - reading.level_dbfs).goodput_bps()
                            - goodput_bps,
                    ),
            );
        }
        if self.latency_ms > SLOW_MS {
            let found = "the latency is long, and every turn of the link waits for it twice";
            findings.push(
                Severity::Limit
                    .finding(
                        (Cause::Latency, 2.0 * self.latency_ms),
                        found,
                        "try a shorter --buffer",
                    )
                    .costing(goodput_bps * idle_share(2.0 * self.latency_ms)),
            );
        }
        findings
    }

    /// The options that follow the advice.
    pub fn options(&self) -> String {
        let mut options = format!("--profile {} --level {}", self.profile, self.level_db);
        for (option, ms) in [("in", self.lead_in_ms), ("out", self.lead_out_ms)] {
            if ms > 0 {
                options += &format!(" --lead-{option} {ms}");
            }
        }
        options
    }
}
