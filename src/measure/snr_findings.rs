//! What a line's SNR allows, and how even it is over the band.

use super::cost::SteadyLink;
use super::stats::{from_db, mean, to_db};
use super::words::{bit_rate, frequency};
use super::{Cause, Finding, Severity};

/// The densest constellation at the highest code rate needs no more than this.
const AMPLE_SNR_DB: f64 = 42.0;
/// A carrier this far under the best has lost four bits.
const UNEVEN_DB: f64 = 12.0;

/// What the SNR allows, and how even it is. `borne` is the share of the signal that comes back as
/// disturbance, and `level_helps` says that nothing of the kind was found.
pub(super) fn snr_findings(
    link: &SteadyLink,
    (hz, noise_db): (&[f64], &[f64]),
    snr_db: f64,
    borne: f64,
    level_helps: bool,
) -> Vec<Finding> {
    let by_snr = |a: &usize, b: &usize| link.snr[*a].total_cmp(&link.snr[*b]);
    let parts = || 0..link.snr.len();
    let (Some(worst), Some(best)) = (parts().min_by(by_snr), parts().max_by(by_snr)) else {
        return Vec::new();
    };
    let goodput_at =
        |factor: f64| link.goodput_with(|snr| factor * snr / (1.0 + borne * factor * snr));
    let (worst_db, best_db) = (to_db(link.snr[worst]), to_db(link.snr[best]));
    let level = if level_helps {
        "raise the sender's --level, "
    } else {
        ""
    };
    let mut findings = vec![match worst_db {
        AMPLE_SNR_DB.. => Severity::Note.finding(
            (Cause::AmpleSnr, worst_db),
            "Every carrier has all the SNR that it can use.",
            "Only a wider --profile would be faster.",
        ),
        _ => Severity::Limit
            .finding(
                (Cause::LimitedSnr, snr_db),
                format!("The SNR of {snr_db:.1} dB allows {} at most.", bit_rate(link.capacity_bps())),
                format!("Each 3 dB more is a bit more on every carrier: {level}couple better, or try a nearer socket on the same phase."),
            )
            .costing(goodput_at(2.0) - goodput_at(1.0)),
    }];
    let spread_db = best_db - worst_db;
    if spread_db > UNEVEN_DB {
        let (cause, kind, advice) = match noise_db[worst] - noise_db[best] < spread_db / 2.0 {
            true => (
                Cause::UnevenResponse,
                "loss",
                "Echoes, a capacitive load or a converter's filter do this; calibrate tells the last from the others.",
            ),
            false => (
                Cause::ColouredNoise,
                "noise",
                "A survey at the receiver shows what is there.",
            ),
        };
        let (low, high) = (frequency(hz[worst]), frequency(hz[best]));
        let found = format!(
            "The SNR is {spread_db:.0} dB lower at {low} than at {high}, mostly from {kind}."
        );
        let even = mean(link.snr.iter().copied()).min(from_db(snr_db));
        let cost_bps = link.goodput_with(|_| even / (1.0 + borne * even)) - goodput_at(1.0);
        findings.push(
            Severity::Limit
                .finding((cause, spread_db), found, advice)
                .costing(cost_bps),
        );
    }
    findings
}
