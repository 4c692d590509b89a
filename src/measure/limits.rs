//! A speed test in plain words: how fast the line is, and what limits it.

use super::words::{bit_rate, counted, duration, figure, frequency, percent};
use super::{FAINT_DBFS, MANY_IMPULSES};
use super::{Finding, Reception, Severity, Summary};

/// The bit-loading aims at a few percent; more than this means that it cannot keep up.
const MANY_ERRORS: f64 = 0.1;
/// Against bursts of about a second, a round trip of this costs a tenth of the time.
const SLOW_ROUND_TRIP_MS: f64 = 100.0;
/// The densest constellation at the highest code rate needs no more than this.
const AMPLE_SNR_DB: f64 = 42.0;
/// OFDM's peaks are about 12 dB over its RMS.
const CLIPPING_LEVEL_DBFS: f64 = -11.0;
/// The receiver follows up to 200 ppm.
const FAR_CLOCK_PPM: f64 = 170.0;
/// A carrier this far under the best has lost four bits.
const UNEVEN_DB: f64 = 12.0;

impl Summary {
    /// The test in one sentence.
    pub fn verdict(&self) -> String {
        let speed = bit_rate(self.goodput_bps);
        match (&self.reception, self.share_of_capacity) {
            _ if self.bytes == 0 => "No data got through.".into(),
            (Some(seen), Some(share)) => format!(
                "This line carries {speed}, {} of its capacity at an SNR of {:.1} dB.",
                percent(share),
                seen.snr_db
            ),
            _ => format!("This line carries {speed}."),
        }
    }

    /// What limited the speed, worst first.
    pub fn findings(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        if self.outage_s > 0.0 {
            findings.push(Severity::Fault.finding(
                format!(
                    "Nothing got through for {} of the {}.",
                    duration(self.outage_s),
                    duration(self.seconds)
                ),
                "Find what was switched on or unplugged at those times.",
            ));
        }
        if self.overruns > 0 {
            findings.push(Severity::Fault.finding(
                format!("A device lost samples {}.", counted(self.overruns, "time")),
                "Give it a longer --buffer, or the computer less to do.",
            ));
        }
        if let Some(seen) = &self.reception {
            findings.extend(seen.findings());
        }
        if self.blocks.error_rate() > MANY_ERRORS {
            findings.push(Severity::Limit.finding(
                format!(
                    "{} of the blocks had to be repeated.",
                    percent(self.blocks.error_rate())
                ),
                "The noise changes faster than the modem can follow. A survey shows how.",
            ));
        }
        let impulses = self.impulses_blanked.unwrap_or(0) as f64 / self.seconds.max(1.0);
        if impulses > MANY_IMPULSES && self.survey.is_none() {
            findings.push(Severity::Limit.finding(
                format!(
                    "The receiver blanked {} impulses a second.",
                    figure(impulses)
                ),
                "A survey at that socket shows what kind of load makes them.",
            ));
        }
        if let Some(ms) = self.round_trip_ms.filter(|&ms| ms > SLOW_ROUND_TRIP_MS) {
            findings.push(Severity::Limit.finding(
                format!("The line stands idle for {ms:.0} ms after each burst."),
                "Most of that is the devices' latency. Try a shorter --buffer at both ends.",
            ));
        }
        findings.sort_by_key(|finding| finding.severity);
        findings
    }
}

impl Reception {
    fn findings(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        let arrives = format!("The signal arrives at {:.0} dBFS", self.level_dbfs);
        match self.level_dbfs {
            CLIPPING_LEVEL_DBFS.. => findings.push(Severity::Fault.finding(
                format!("{arrives}, so its peaks clip."),
                "Lower the sender's --level or the receiver's input gain.",
            )),
            ..FAINT_DBFS => findings.push(Severity::Limit.finding(
                format!("{arrives}, where the converter's own noise counts."),
                "Raise the receiver's input gain.",
            )),
            _ => {}
        }
        let by_snr = |a: &&super::Carrier, b: &&super::Carrier| a.snr_db.total_cmp(&b.snr_db);
        let carriers = || self.carriers.iter();
        let (Some(worst), Some(best)) = (carriers().min_by(by_snr), carriers().max_by(by_snr))
        else {
            return findings;
        };
        findings.push(match worst.snr_db {
            AMPLE_SNR_DB.. => Severity::Note.finding(
                "Every carrier has all the SNR that it can use.",
                "Only a wider --profile would be faster.",
            ),
            _ => Severity::Limit.finding(
                format!("The SNR of {:.1} dB allows {} at most.", self.snr_db, bit_rate(self.capacity_bps)),
                "Each 3 dB more is a bit more on every carrier: raise the sender's --level, couple better, or try a nearer socket on the same phase.",
            ),
        });
        if best.snr_db - worst.snr_db > UNEVEN_DB {
            let loss_db = best.level_dbfs - worst.level_dbfs;
            let (cause, advice) = match loss_db > (best.snr_db - worst.snr_db) / 2.0 {
                true => (
                    "loss",
                    "Echoes, a capacitive load or a converter's filter do this; calibrate tells the last from the others.",
                ),
                false => ("noise", "A survey at the receiver shows what is there."),
            };
            findings.push(Severity::Limit.finding(
                format!(
                    "The SNR is {:.0} dB lower at {} than at {}, mostly from {cause}.",
                    best.snr_db - worst.snr_db,
                    frequency(worst.hz),
                    frequency(best.hz)
                ),
                advice,
            ));
        }
        if self.clock_offset_ppm.abs() > FAR_CLOCK_PPM {
            findings.push(Severity::Note.finding(
                format!(
                    "The two sample clocks differ by {:.0} ppm.",
                    self.clock_offset_ppm.abs()
                ),
                "The receiver follows up to 200 ppm.",
            ));
        }
        findings
    }
}
