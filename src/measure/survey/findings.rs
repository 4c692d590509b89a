//! A survey in plain words: what was found, and what to try.

use super::Survey;
use super::result::CUT_OFF_DB;
use crate::measure::cause::by_cost;
use crate::measure::cost::SteadyLink;
use crate::measure::stats::{SILENCE_DB, from_db};
use crate::measure::words::{band, counted, duration, figure, frequency, percent};
use crate::measure::{Cause, Finding, Severity};
use crate::phy::Profile;

/// Shorter than this, rare impulses and the mains rhythm may be missed.
const SHORT_SECONDS: f64 = 0.5;
/// Differences in noise under this are not worth a remark: each 3 dB is one bit a carrier.
pub(super) const NOTABLE_DB: f64 = 9.0;
/// Fewer samples than this share can touch full scale by chance.
const NOTABLE_CLIPPED_SHARE: f64 = 1e-3;

/// A survey hears no signal, so it prices its findings for one that has this SNR.
const ASSUMED_SNR_DB: f64 = 20.0;

/// A profile's band, against which a survey is judged.
#[derive(Clone, Debug)]
pub struct Band {
    /// The profile's name.
    pub name: String,
    /// Its edges.
    pub hz: (f64, f64),
}

impl Band {
    /// The band of `profile`.
    pub fn of(profile: &Profile) -> Self {
        Self {
            name: profile.name().to_owned(),
            hz: profile.band_hz(),
        }
    }
}

impl Survey {
    /// Whether the samples held nothing but a constant.
    pub fn is_silent(&self) -> bool {
        self.level.rms_dbfs <= (self.level.peak_dbfs - 100.0).max(SILENCE_DB)
    }

    /// Takes the device's count of samples at full scale. For complex samples that is all there is
    /// to go on, since the survey hears them only through a filter.
    pub fn note_clipped(&mut self, samples: u64) {
        let share = samples as f64 / (self.seconds * self.rate_hz);
        if self.level.clipped_share == 0.0 && share > NOTABLE_CLIPPED_SHARE {
            self.level.clipped_share = share.min(1.0);
        }
    }

    /// The lowest and the highest frequency that the samples hold.
    pub fn heard_hz(&self) -> (f64, f64) {
        let (low_hz, high_hz) = self.span_hz.unwrap_or((0.0, f64::MAX));
        (low_hz, high_hz.min(self.rate_hz / 2.0))
    }

    /// Whether the samples held all of `band`.
    pub fn covers(&self, band: &Band) -> bool {
        let (low_hz, high_hz) = self.heard_hz();
        low_hz <= band.hz.0
            && band.hz.1 <= high_hz
            && !self.spectrum.background_dbfs_per_hz.is_empty()
    }

    /// The survey in one sentence.
    pub fn verdict(&self) -> String {
        if self.spectrum.background_dbfs_per_hz.is_empty() {
            return "Too little was heard to judge the line.".into();
        }
        if self.is_silent() {
            return "The input is silent.".into();
        }
        let mut troubles = Vec::new();
        if self.level.clipped_share > 0.0 {
            troubles.push("clipping".to_owned());
        }
        let rate = match self.impulses.as_ref().and_then(|all| all.spells.as_ref()) {
            Some(spells) => format!(
                "{} impulses a second for {} of the {}",
                figure(spells.per_second),
                duration(spells.seconds),
                duration(self.seconds)
            ),
            None => format!("{} impulses a second", figure(self.impulses_per_second)),
        };
        let cyclic_hz = self.cyclic_noise().map(|map| map.mains_hz);
        match (
            self.impulses.is_some() && !self.are_impulses_cyclic_noise(),
            self.mains_hz,
        ) {
            (true, Some(hz)) => troubles.push(format!("{rate}, on {hz:.0} Hz mains")),
            (true, None) => troubles.push(rate),
            (false, _) => {
                let hz = cyclic_hz.or(self.mains_hz.filter(|_| self.wandering_tones.is_empty()));
                troubles.extend(hz.map(|hz| format!("noise that swells with {hz:.0} Hz mains")));
            }
        }
        if !self.wandering_tones.is_empty() {
            troubles.push(counted(self.wandering_tones.len() as u64, "wandering tone"));
        }
        let (harmonics, tones) = self.harmonics_and_tones();
        if !harmonics.is_empty() {
            troubles.push(counted(harmonics.len() as u64, "harmonic") + " of the mains");
        }
        if !tones.is_empty() {
            troubles.push(counted(tones.len() as u64, "steady tone"));
        }
        if let Some(traffic) = &self.traffic {
            troubles.push(format!(
                "another system's frames for {} of the time",
                percent(traffic.time_share)
            ));
        } else if self.long_bursts > 0 {
            troubles.push(counted(self.long_bursts, "long burst"));
        } else if self.level_swing_db > NOTABLE_DB {
            troubles.push(format!(
                "noise that changes by {:.0} dB",
                self.level_swing_db.min(99.0)
            ));
        }
        match troubles.pop() {
            None => "Only steady noise: no tones, no impulses, no clipping.".into(),
            Some(last) if troubles.is_empty() => format!("This line has {last}."),
            Some(last) => format!("This line has {}, and {last}.", troubles.join(", ")),
        }
    }

    /// What matters for a link in `band`, costliest first. `others` are bands that it might move
    /// to. The costs are those to a signal with an SNR of 20 dB.
    pub fn findings(&self, band: &Band, others: &[Band]) -> Vec<Finding> {
        let signal = from_db(self.spectrum.background_dbfs(band.hz) + ASSUMED_SNR_DB);
        let link = SteadyLink::flat(band.hz.1 - band.hz.0, ASSUMED_SNR_DB, signal);
        self.findings_for(band, others, &link)
    }

    pub(crate) fn findings_for(
        &self,
        band: &Band,
        others: &[Band],
        link: &SteadyLink,
    ) -> Vec<Finding> {
        let mut findings = self.input_findings(link);
        if !self.is_silent() {
            findings.extend(self.trouble_findings(band, link));
            findings.extend(self.background_findings(band, others, link));
        }
        by_cost(findings)
    }

    fn input_findings(&self, link: &SteadyLink) -> Vec<Finding> {
        let (level, mut findings) = (&self.level, Vec::new());
        if self.is_silent() && self.seconds > 0.0 {
            findings.push(Severity::Fault.finding(
                (Cause::SilentInput, self.seconds),
                "Every sample is the same, so nothing reaches the input.",
                "Check the cable, the device and channel chosen, and that the input is not muted.",
            ).costing(link.goodput_bps()));
        }
        if level.clipped_share > 0.0 {
            findings.push(Severity::Fault.finding(
                (Cause::Clipping, level.peak_dbfs),
                format!(
                    "The input clips: {} of the samples sit at a limit, and the peak is {:.1} dBFS.",
                    percent(level.clipped_share),
                    level.peak_dbfs
                ),
                "Lower the input gain until only rare impulses clip. Clipping makes tones and noise of its own.",
            ).costing(link.cost_of_interference(level.clipped_share)));
        }
        if level.invalid_samples > 0 {
            findings.push(
                Severity::Fault
                    .finding(
                        (Cause::InvalidSamples, level.invalid_samples as f64),
                        format!(
                            "{} held no number.",
                            counted(level.invalid_samples, "sample")
                        ),
                        "Check the sample format. They were read as zero.",
                    )
                    .costing(link.cost_of_interference(
                        level.invalid_samples as f64 / (self.seconds * self.rate_hz),
                    )),
            );
        }
        if self.seconds < SHORT_SECONDS {
            findings.push(Severity::Note.finding(
                (Cause::ShortMeasurement, self.seconds),
                format!("Only {} was heard.", duration(self.seconds)),
                "Listen for two seconds or more to find weak tones, rare impulses and the mains rhythm.",
            ));
        }
        findings
    }

    fn background_findings(&self, own: &Band, others: &[Band], link: &SteadyLink) -> Vec<Finding> {
        let spectrum = &self.spectrum;
        if spectrum.background_dbfs_per_hz.is_empty() {
            return Vec::new();
        }
        if let (false, Some(span_hz)) = (self.covers(own), self.span_hz) {
            let held_hz = (span_hz.1.min(own.hz.1) - span_hz.0.max(own.hz.0)).max(0.0);
            return vec![Severity::Note.finding(
                (Cause::BandCutOff, 1.0 - held_hz / (own.hz.1 - own.hz.0)),
                format!("The samples hold {}, and not all of the {} of {}.", band(span_hz), band(own.hz), own.name),
                "Record with another centre or a higher rate, or judge another band with --profile.",
            )];
        }
        if !self.covers(own) {
            return vec![Severity::Note.finding(
                (
                    Cause::BandCutOff,
                    ((own.hz.1 - self.rate_hz / 2.0) / (own.hz.1 - own.hz.0)).min(1.0),
                ),
                format!(
                    "This sample rate hears up to {}, short of the {} of {}.",
                    frequency(self.rate_hz / 2.0),
                    band(own.hz),
                    own.name
                ),
                "Listen at a higher rate, or judge another band with --profile.",
            )];
        }
        if let Some(hz) = spectrum.cut_off_hz().filter(|&hz| hz < own.hz.0) {
            return vec![Severity::Fault.finding(
                (Cause::BandCutOff, 1.0),
                format!(
                    "The input holds nothing above {}, so the {} of {} was not heard.",
                    frequency(hz),
                    band(own.hz),
                    own.name
                ),
                "It was probably resampled from a lower rate. Raise the sound server's rate, open the card directly, or judge another band with --profile.",
            ).costing(link.goodput_bps())];
        }
        let density = |hz: (f64, f64)| spectrum.background_dbfs(hz) - 10.0 * (hz.1 - hz.0).log10();
        let noise_dbfs = spectrum.background_dbfs(own.hz);
        let mut findings = vec![Severity::Note.finding(
            (Cause::Background, noise_dbfs),
            format!(
                "The background in {} ({}) is {noise_dbfs:.1} dBFS.",
                own.name,
                band(own.hz)
            ),
            match noise_dbfs {
                ..-30.0 => format!(
                    "A modem heard at {:.0} dBFS would have an SNR of 20 dB.",
                    noise_dbfs + 20.0
                ),
                _ => "That leaves little room for a signal: lower the input gain.".into(),
            },
        )];

        let eighth = (own.hz.1 - own.hz.0) / 8.0;
        let mut parts: Vec<(f64, f64)> = (0..8)
            .map(|part| own.hz.0 + f64::from(part) * eighth)
            .map(|low| (low + eighth / 2.0, density((low, low + eighth))))
            .collect();
        parts.sort_by(|a, b| a.1.total_cmp(&b.1));
        let ((quiet_hz, quiet_db), (loud_hz, loud_db)) = (parts[0], parts[7]);
        let uneven = format!(
            "The background is {:.0} dB lower near {} than near {}.",
            loud_db - quiet_db,
            frequency(quiet_hz),
            frequency(loud_hz)
        );
        if loud_db - quiet_db > CUT_OFF_DB && quiet_hz > loud_hz {
            let lost = parts
                .iter()
                .filter(|part| loud_db - part.1 > CUT_OFF_DB / 2.0)
                .count() as f64
                / 8.0;
            findings.push(Severity::Limit.finding(
                (Cause::BandCutOff, lost),
                uneven,
                "The converter or a resampler probably cuts off the top of the band. Check with calibrate.",
            ).costing(lost * link.goodput_bps()));
        } else if loud_db - quiet_db > NOTABLE_DB {
            findings.push(Severity::Note.finding(
                (Cause::ColouredNoise, loud_db - quiet_db),
                uneven,
                "The modem puts more bits on the quiet carriers.",
            ));
        }

        let gain_db = |other: &Band| density(own.hz) - density(other.hz);
        // A background that came and went says little about where it is quiet.
        let quieter = (others.iter().filter(|_| self.level_swing_db <= NOTABLE_DB))
            .filter(|other| {
                self.covers(other) && (NOTABLE_DB..CUT_OFF_DB).contains(&gain_db(other))
            })
            .max_by(|a, b| gain_db(a).total_cmp(&gain_db(b)));
        findings.extend(quieter.map(|other| {
            Severity::Note.finding(
                (Cause::QuieterBand, gain_db(other)),
                format!(
                    "The band of {} is {:.0} dB quieter.",
                    other.name,
                    gain_db(other)
                ),
                format!(
                    "Try --profile {} at both ends, if you may use that band.",
                    other.name
                ),
            )
        }));
        findings
    }
}
