//! A survey in plain words: what was found, and what to try.

use super::result::CUT_OFF_DB;
use super::{Survey, Tone};
use crate::measure::stats::SILENCE_DB;
use crate::measure::words::{band, counted, duration, figure, frequency, percent};
use crate::measure::{Finding, MANY_IMPULSES, Severity};
use crate::phy::Profile;

/// Shorter than this, rare impulses and the mains rhythm may be missed.
const SHORT_SECONDS: f64 = 0.5;
/// Differences in noise under this are not worth a remark: each 3 dB is one bit a carrier.
const NOTABLE_DB: f64 = 9.0;
/// Fewer samples than this share can touch full scale by chance.
const NOTABLE_CLIPPED_SHARE: f64 = 1e-3;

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

    /// Whether the sample rate was high enough to hear all of `band`.
    pub fn covers(&self, band: &Band) -> bool {
        band.hz.1 <= self.rate_hz / 2.0 && !self.spectrum.background_dbfs_per_hz.is_empty()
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
        let rate = figure(self.impulses_per_second);
        match (&self.impulses, self.mains_hz) {
            (Some(_), Some(hz)) => {
                troubles.push(format!("{rate} impulses a second, on {hz:.0} Hz mains"));
            }
            (Some(_), None) => troubles.push(format!("{rate} impulses a second")),
            (None, Some(hz)) => troubles.push(format!("noise that swells with {hz:.0} Hz mains")),
            (None, None) => {}
        }
        if !self.tones.is_empty() {
            troubles.push(counted(self.tones.len() as u64, "steady tone"));
        }
        if self.long_bursts > 0 {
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

    /// What matters for a link in `band`, worst first. `others` are bands that it might move to.
    pub fn findings(&self, band: &Band, others: &[Band]) -> Vec<Finding> {
        let mut findings = self.input_findings();
        if !self.is_silent() {
            findings.extend(self.impulse_findings());
            findings.extend(self.tone_findings(band));
            findings.extend(self.background_findings(band, others));
        }
        findings.sort_by_key(|finding| finding.severity);
        findings
    }

    fn input_findings(&self) -> Vec<Finding> {
        let (level, mut findings) = (&self.level, Vec::new());
        if self.is_silent() && self.seconds > 0.0 {
            findings.push(Severity::Fault.finding(
                "Every sample is the same, so nothing reaches the input.",
                "Check the cable, the device and channel chosen, and that the input is not muted.",
            ));
        }
        if level.clipped_share > 0.0 {
            findings.push(Severity::Fault.finding(
                format!(
                    "The input clips: {} of the samples sit at a limit, and the peak is {:.1} dBFS.",
                    percent(level.clipped_share),
                    level.peak_dbfs
                ),
                "Lower the input gain until only rare impulses clip. Clipping makes tones and noise of its own.",
            ));
        }
        if level.invalid_samples > 0 {
            findings.push(Severity::Fault.finding(
                format!(
                    "{} held no number.",
                    counted(level.invalid_samples, "sample")
                ),
                "Check the sample format. They were read as zero.",
            ));
        }
        if self.seconds < SHORT_SECONDS {
            findings.push(Severity::Note.finding(
                format!("Only {} was heard.", duration(self.seconds)),
                "Listen for two seconds or more to find weak tones, rare impulses and the mains rhythm.",
            ));
        }
        findings
    }

    fn impulse_findings(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        let in_step = self.cycle.as_ref().filter(|cycle| cycle.has_impulses());
        if let Some(impulses) = &self.impulses {
            let mut found = format!(
                "{} impulses a second, typically {} long and {:.0} dB over the background, fill {} of the time.",
                figure(self.impulses_per_second),
                duration(impulses.length_us * 1e-6),
                impulses.height_db,
                percent(impulses.time_share),
            );
            let advice = match self.mains_hz.zip(in_step) {
                Some((hz, cycle)) => {
                    let per_cycle = cycle.impulses_per_cycle;
                    found += &format!(" {per_cycle:.1} in each cycle follow the {hz:.2} Hz mains.");
                    "A dimmer, a rectifier or a motor's speed control does this. Switch such loads off one by one, and filter the one that matters."
                }
                _ if self.impulses_per_second < MANY_IMPULSES => "So few cost next to nothing.",
                _ => {
                    "They keep no step with the mains: look for a brush motor, a relay or a loose contact. The modem blanks them, at some cost in speed."
                }
            };
            let severity = match self.impulses_per_second {
                ..MANY_IMPULSES => Severity::Note,
                _ => Severity::Limit,
            };
            findings.push(severity.finding(found, advice));
        }
        if let (Some(hz), Some(cycle), None) = (self.mains_hz, &self.cycle, in_step) {
            findings.push(Severity::Limit.finding(
                format!(
                    "The noise rises and falls by {:.1} dB in step with the {hz:.2} Hz mains.",
                    cycle.depth_db
                ),
                "Power supplies and LED lamps do this. Unplug those nearby one by one.",
            ));
        }
        if self.long_bursts > 0 {
            findings.push(Severity::Limit.finding(
                format!("{} lasted over 10 ms.", counted(self.long_bursts, "burst")),
                "A meter or another modem may be using this line. If so, leave it room with --airtime.",
            ));
        } else if self.level_swing_db > NOTABLE_DB {
            findings.push(Severity::Note.finding(
                format!(
                    "The background changed by {:.0} dB during the survey.",
                    self.level_swing_db.min(99.0)
                ),
                "Something switched on or off, or a meter or another modem used the line. Log the speed over a day with perf.",
            ));
        }
        findings
    }

    fn tone_findings(&self, own: &Band) -> Vec<Finding> {
        let mut findings = Vec::new();
        let (inside, outside): (Vec<&Tone>, Vec<&Tone>) =
            (self.tones.iter()).partition(|tone| (own.hz.0..own.hz.1).contains(&tone.hz));
        let describe = |tones: &[&Tone], place: &str| {
            format!(
                "{} {place} the band of {}, {}at {} and {:.0} dBFS.",
                counted(tones.len() as u64, "steady tone"),
                own.name,
                if tones.len() > 1 {
                    "the strongest "
                } else {
                    ""
                },
                frequency(tones[0].hz),
                tones[0].level_dbfs,
            )
        };
        if !inside.is_empty() {
            findings.push(Severity::Limit.finding(
                describe(&inside, "within"),
                "Switching supplies, chargers and inverters make tones. The modem cancels those that hold still; unplug the source of any that wander.",
            ));
        }
        if !outside.is_empty() {
            findings.push(Severity::Note.finding(
                describe(&outside, "outside"),
                "Outside the band a tone does no harm unless the input clips.",
            ));
        }
        if let Some(hum) = &self.hum {
            let found = format!(
                "Mains hum at {:.1} Hz and {:.0} dBFS.",
                hum.hz, hum.level_dbfs
            );
            findings.push(match hum.level_dbfs {
                ..-20.0 => Severity::Note.finding(found, ""),
                _ => Severity::Limit.finding(
                    found,
                    "It uses up the input's range. Check the coupler's high-pass filter, and look for a ground loop.",
                ),
            });
        }
        findings
    }

    fn background_findings(&self, own: &Band, others: &[Band]) -> Vec<Finding> {
        let spectrum = &self.spectrum;
        if spectrum.background_dbfs_per_hz.is_empty() {
            return Vec::new();
        }
        if !self.covers(own) {
            return vec![Severity::Note.finding(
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
                format!(
                    "The input holds nothing above {}, so the {} of {} was not heard.",
                    frequency(hz),
                    band(own.hz),
                    own.name
                ),
                "It was probably resampled from a lower rate. Raise the sound server's rate, open the card directly, or judge another band with --profile.",
            )];
        }
        let density = |hz: (f64, f64)| spectrum.background_dbfs(hz) - 10.0 * (hz.1 - hz.0).log10();
        let noise_dbfs = spectrum.background_dbfs(own.hz);
        let mut findings = vec![Severity::Note.finding(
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
            findings.push(Severity::Limit.finding(
                uneven,
                "The converter or a resampler probably cuts off the top of the band. Check with calibrate.",
            ));
        } else if loud_db - quiet_db > NOTABLE_DB {
            findings.push(
                Severity::Note.finding(uneven, "The modem puts more bits on the quiet carriers."),
            );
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
