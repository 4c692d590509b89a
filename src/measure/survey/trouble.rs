//! A survey's impulses, cyclic noise, tones and traffic as findings.

use super::findings::NOTABLE_DB;
use super::{Band, Impulses, Survey, Tone};
use crate::measure::cost::SteadyLink;
use crate::measure::stats::{from_db, mean, quantile, to_db};
use crate::measure::words::{band, counted, duration, figure, frequency, percent};
use crate::measure::{Cause, CycleMap, Finding, MANY_IMPULSES, Severity};

/// Noise is cyclic if its loudest phase is this far over its quietest, in the mean over the band.
const CYCLIC_DB: f64 = 1.5;
/// What follows the mains for less time than this is an impulse, and no cyclic noise.
const IMPULSE_US: f64 = 200.0;
/// A tone is a harmonic of the mains if it is this near one, as a share of their spacing.
const HARMONIC_TOLERANCE: f64 = 0.02;
/// So many tones, and this share of them all, must be harmonics before chance is ruled out.
const LEAST_HARMONICS: (usize, f64) = (3, 0.5);
/// Hum above this uses up the input's range.
const LOUD_HUM_DBFS: f64 = -20.0;
/// The notch that the receiver leaves for a steady tone costs about this much of the band.
const NOTCH_HZ: f64 = 60.0;
/// The quiet level is what this share of the mains' slots lie under.
const QUIET_SHARE: f64 = 0.15;
/// Noise that fills more than this share of a beat is cyclic. A dimmer's bursts fill well under a
/// tenth.
const IMPULSE_BEATS: f64 = 0.15;
/// A tone is a harmonic if it gives the mains frequency to within this.
const SAME_MAINS_HZ: f64 = 0.03;
/// About the line time that a long burst spoils: a block or two.
const BURST_COST_S: f64 = 0.1;
/// A wandering tone's skirts pass for cyclic noise out to this many of its widths.
const SKIRT_WIDTHS: f64 = 1.5;
/// Bursts make up the cyclic noise if they come in this share of the beats; the weakest go uncounted.
const MOST_BEATS: f64 = 0.8;
/// An impulse is no peak of the cyclic noise if it has twice that noise's highest power.
const STRAY_DB: f64 = 3.0;

impl CycleMap {
    /// How far each slot is over the quiet ones, in each column.
    fn rise_db(&self) -> Vec<Vec<f64>> {
        let quiet = |i: usize| {
            f64::from(quantile(
                self.rows.iter().map(|row| row[i] as f32),
                QUIET_SHARE,
            ))
        };
        let quiet: Vec<f64> = (0..self.columns()).map(quiet).collect();
        let rise = |row: &Vec<f64>| {
            row.iter()
                .zip(&quiet)
                .map(|(db, quiet)| db - quiet)
                .collect()
        };
        self.rows.iter().map(rise).collect()
    }

    /// The loudest slot's noise over the quietest one's.
    fn depth_db(&self) -> f64 {
        let levels = self
            .rise_db()
            .into_iter()
            .map(|row| to_db(mean(row.into_iter().map(from_db))));
        let levels: Vec<f64> = levels.collect();
        levels.iter().copied().fold(0.0, f64::max) - levels.iter().copied().fold(f64::MAX, f64::min)
    }
}

impl Survey {
    /// The noise map, if the noise swells with the mains by more than short impulses account for.
    pub(crate) fn cyclic_noise(&self) -> Option<&CycleMap> {
        let map = self.noise_map.as_ref()?;
        // Where a sweep turns sharply, it splashes into the columns near it.
        let is_clear = |&column: &usize| {
            let away = |hz: f64| (map.column_hz(column) - hz).abs();
            let reach_hz = 2.0 * (map.column_hz(1) - map.column_hz(0));
            (self.wandering_tones.iter())
                .all(|tone| away(tone.hz) > SKIRT_WIDTHS * tone.width_hz + reach_hz)
        };
        let level = |row: &Vec<f64>| mean((0..row.len()).filter(is_clear).map(|i| row[i]));
        let levels: Vec<f64> = map.rise_db().iter().map(level).collect();
        let top_db = levels.iter().copied().fold(0.0, f64::max);
        let loud = levels
            .iter()
            .filter(|&&db| db > CYCLIC_DB.min(top_db / 2.0))
            .count();
        // One impulse shows in as many slots as the short-time spectra and their filter spread it over.
        let spread_s = 1.6 * map.columns() as f64 / (map.hz[1] - map.hz[0]);
        let loud_s =
            loud as f64 / (map.rows.len() as f64 * map.mains_hz * f64::from(map.per_cycle));
        let in_step = || {
            self.impulses
                .iter()
                .flat_map(|all| &all.kinds)
                .filter(|kind| kind.in_step)
        };
        let is_impulse = in_step().next().is_some()
            && in_step().all(|kind| kind.length_us < IMPULSE_US)
            && loud_s < 2.0 * spread_s;
        (top_db > CYCLIC_DB && !is_impulse).then_some(map)
    }

    /// Whether what were counted as impulses are mostly the loud parts of cyclic noise.
    pub(super) fn are_impulses_cyclic_noise(&self) -> bool {
        let (Some(impulses), Some(map)) = (&self.impulses, self.cyclic_noise()) else {
            return false;
        };
        // A dimmer's bursts are well under a tenth of the beat, and are better known as impulses.
        let beat_us = 1e6 / (map.mains_hz * f64::from(map.per_cycle));
        impulses.longest_us > IMPULSE_BEATS * beat_us
            && self.stray_impulses(impulses) < MANY_IMPULSES
    }

    /// Whether all that follows the mains is short bursts, as from a dimmer. Their length is then
    /// known better from the impulses than from the noise map, which smears them.
    pub(crate) fn is_cycle_made_of_bursts(&self) -> bool {
        let (Some(impulses), Some(map)) = (&self.impulses, &self.noise_map) else {
            return false;
        };
        let beats_hz = map.mains_hz * f64::from(map.per_cycle);
        let in_step = impulses.kinds.iter().filter(|kind| kind.in_step);
        let loud = map
            .rise_db()
            .into_iter()
            .map(mean)
            .filter(|&db| db > CYCLIC_DB);
        in_step.map(|kind| kind.per_second).sum::<f64>() > MOST_BEATS * beats_hz
            && impulses.longest_us * 1e-6 * beats_hz <= IMPULSE_BEATS
            && loud.count() <= map.rows.len() / 4
    }

    /// The rate of the impulses that stand clear of any cyclic noise.
    fn stray_impulses(&self, impulses: &Impulses) -> f64 {
        let Some(map) = self.cyclic_noise() else {
            return self.impulses_per_second;
        };
        let loudest = map
            .rows
            .iter()
            .map(|row| mean(row.iter().map(|&db| from_db(db))));
        let loudest_dbfs = to_db(loudest.fold(0.0, f64::max) * self.rate_hz / 2.0);
        let strays = impulses
            .kinds
            .iter()
            .filter(|kind| !kind.in_step && kind.level_dbfs > loudest_dbfs + STRAY_DB);
        strays.map(|kind| kind.per_second).sum()
    }

    /// The tones that are harmonics of the mains, and the others.
    pub(super) fn harmonics_and_tones(&self) -> (Vec<&Tone>, Vec<&Tone>) {
        let is_harmonic = |tone: &Tone, mains_hz: f64| {
            let order = tone.hz / mains_hz;
            (order - order.round()).abs() < HARMONIC_TOLERANCE
        };
        // A high harmonic shows the mains frequency far more finely than the hum or the rhythm does.
        let known_hz = self.hum.as_ref().map(|hum| hum.hz).or(self.mains_hz);
        let candidates = known_hz.into_iter().flat_map(|hz| {
            let near = self
                .tones
                .iter()
                .map(move |tone| tone.hz / (tone.hz / hz).round().max(1.0));
            near.filter(move |exact_hz| (exact_hz - hz).abs() < SAME_MAINS_HZ)
        });
        let count = |hz: f64| {
            self.tones
                .iter()
                .filter(|tone| is_harmonic(tone, hz))
                .count()
        };
        let least = LEAST_HARMONICS
            .0
            .max((LEAST_HARMONICS.1 * self.tones.len() as f64) as usize);
        let mains_hz = candidates
            .max_by_key(|&hz| count(hz))
            .filter(|&hz| count(hz) >= least);
        (self.tones.iter()).partition(|tone| mains_hz.is_some_and(|hz| is_harmonic(tone, hz)))
    }

    pub(super) fn trouble_findings(&self, own: &Band, link: &SteadyLink) -> Vec<Finding> {
        let impulses = self
            .impulses
            .as_ref()
            .filter(|_| !self.are_impulses_cyclic_noise());
        let mut findings = Vec::from_iter(impulses.map(|all| self.impulse_finding(all, link)));
        findings.extend(self.cyclic_finding(link));
        findings.extend(self.change_finding(own, link));
        findings.extend(self.wandering_finding(own, link));
        findings.extend(self.tone_findings(own, link));
        findings
    }

    fn impulse_finding(&self, impulses: &Impulses, link: &SteadyLink) -> Finding {
        let mut found = format!(
            "{} impulses a second, typically {} long and {:.0} dB over the background, fill {} of the time.",
            figure(self.impulses_per_second),
            duration(impulses.length_us * 1e-6),
            impulses.height_db,
            percent(impulses.time_share),
        );
        let mut per_second = self.impulses_per_second;
        if let Some(spells) = &impulses.spells {
            per_second = spells.per_second;
            found = format!(
                "Impulses come in {}: {} a second for {}, and {} a second for the other {}. They are typically {} long and {:.0} dB over the background.",
                counted(spells.count, "spell"),
                figure(per_second),
                duration(spells.seconds),
                figure(spells.between_per_second),
                duration(self.seconds - spells.seconds),
                duration(impulses.length_us * 1e-6),
                impulses.height_db,
            );
        }
        let busy_share = (self.impulses_per_second / per_second.max(1e-9)).clamp(1e-3, 1.0);
        let per_cycle = self
            .cycle
            .as_ref()
            .map_or(0.0, |cycle| cycle.impulses_per_cycle)
            / busy_share;
        let advice = match self.mains_hz {
            Some(hz) if per_cycle > super::result::IN_STEP_PER_CYCLE => {
                found += &format!(" {per_cycle:.1} in each cycle follow the {hz:.2} Hz mains.");
                "A dimmer, a rectifier or a motor's speed control does this. Switch such loads off one by one, and filter the one that matters."
            }
            _ if per_second < MANY_IMPULSES => "So few cost next to nothing.",
            _ => {
                "They keep no step with the mains: look for a brush motor, a relay or a loose contact. The modem blanks them, at some cost in speed."
            }
        };
        let severity = if per_second < MANY_IMPULSES {
            Severity::Note
        } else {
            Severity::Limit
        };
        // Those that make up cyclic noise are priced with it.
        let priced = self.stray_impulses(impulses) / busy_share;
        let (length_s, power) = (impulses.length_us * 1e-6, from_db(impulses.peak_dbfs) / 4.0);
        let finding = severity.finding((Cause::Impulses, per_second), found, advice);
        finding.costing(busy_share * link.cost_of_impulses(priced, length_s, power))
    }

    fn cyclic_finding(&self, link: &SteadyLink) -> Option<Finding> {
        let (mains_hz, depth_db, rises) = match (self.cyclic_noise(), &self.cycle) {
            (Some(map), _) => (map.mains_hz, map.depth_db(), map.rise_db().concat()),
            // Without a map, as in a very short survey, the whole spectrum's level is all there is.
            (None, Some(cycle))
                if self.noise_map.is_none()
                    && self.wandering_tones.is_empty()
                    && !cycle.has_impulses()
                    && cycle.depth_db > 2.0 * CYCLIC_DB =>
            {
                let quiet_db = cycle.noise_db.iter().copied().fold(f64::MAX, f64::min);
                (
                    self.mains_hz?,
                    cycle.depth_db,
                    cycle.noise_db.iter().map(|db| db - quiet_db).collect(),
                )
            }
            _ => return None,
        };
        let finding = Severity::Limit.finding(
            (Cause::CyclicNoise, depth_db),
            format!("The noise rises and falls by {depth_db:.1} dB in step with the {mains_hz:.2} Hz mains."),
            "Power supplies, LED lamps and dimmers do this. Unplug those nearby one by one.",
        );
        // A receiver that knows nothing of the cycle suffers most of the mean noise throughout.
        let each = mean(rises.iter().map(|&db| link.cost_of_noise(from_db(db))));
        let smeared = link.cost_of_noise(mean(rises.iter().map(|&db| from_db(db))));
        Some(finding.costing(mean([each, smeared])))
    }

    fn change_finding(&self, own: &Band, link: &SteadyLink) -> Option<Finding> {
        if let Some(traffic) = &self.traffic {
            let found = format!(
                "Another system sends frames of about {} in {}, at {:.0} dBFS, for {} of the time.",
                duration(traffic.frame_ms * 1e-3),
                band(traffic.band_hz),
                traffic.level_dbfs,
                percent(traffic.time_share),
            );
            let shared_hz = traffic.band_hz.1.min(own.hz.1) - traffic.band_hz.0.max(own.hz.0);
            let what = (Cause::ForeignTraffic, traffic.time_share);
            return Some(match shared_hz > 0.0 {
                true => Severity::Limit
                    .finding(what, found, "That is probably a meter or another modem, which our frames would drown. Leave it room with --airtime auto.")
                    .costing(traffic.time_share * link.cost_of_narrow(from_db(traffic.level_dbfs), shared_hz)),
                false => Severity::Note.finding(what, found, "It is outside the band, so neither disturbs the other."),
            });
        }
        if self.long_bursts > 0 && self.cyclic_noise().is_none() {
            let finding = Severity::Limit.finding(
                (Cause::LongBursts, self.long_bursts as f64),
                format!("{} lasted over 10 ms.", counted(self.long_bursts, "burst")),
                "A meter or another modem may be using this line. If so, leave it room with --airtime auto.",
            );
            let share = (BURST_COST_S * self.long_bursts as f64 / self.seconds).min(1.0);
            return Some(finding.costing(share * link.goodput_bps()));
        }
        let swing_db = Some(self.level_swing_db.min(99.0)).filter(|&db| db > NOTABLE_DB)?;
        let levels = || self.course.steady_dbfs.iter();
        let quiet_db = levels().copied().fold(f64::MAX, f64::min);
        let finding = Severity::Note.finding(
            (Cause::ChangingNoise, swing_db),
            format!("The background changed by {swing_db:.0} dB during the survey."),
            "Something switched on or off. Log the speed over a day with perf.",
        );
        Some(finding.costing(mean(
            levels().map(|db| link.cost_of_noise(from_db(db - quiet_db))),
        )))
    }

    fn wandering_finding(&self, own: &Band, link: &SteadyLink) -> Option<Finding> {
        let tones =
            || (self.wandering_tones.iter()).filter(|tone| (own.hz.0..own.hz.1).contains(&tone.hz));
        let first = tones().max_by(|a, b| a.level_dbfs.total_cmp(&b.level_dbfs))?;
        let found = format!(
            "{} within the band of {}. The strongest, at {:.0} dBFS, covers {} around {}{}.",
            counted(tones().count() as u64, "wandering tone"),
            own.name,
            first.level_dbfs,
            frequency(first.width_hz),
            frequency(first.hz),
            if first.mains_hz.is_some() {
                ", in step with the mains"
            } else {
                ""
            },
        );
        let finding = Severity::Limit.finding(
            (Cause::WanderingTones, tones().map(|tone| tone.width_hz).sum()),
            found,
            "A switching supply, a charger or an inverter does this. Unplug those nearby one by one, and filter the one that matters.",
        );
        // What leaks from a strong tone spoils several times the width that it covers.
        let spoilt_hz = |width_hz: f64| 2.0 * width_hz + link.width_hz / 8.0;
        let costs = tones()
            .map(|tone| link.cost_of_narrow(from_db(tone.level_dbfs), spoilt_hz(tone.width_hz)));
        Some(finding.costing(costs.sum::<f64>().min(link.goodput_bps())))
    }

    fn tone_findings(&self, own: &Band, link: &SteadyLink) -> Vec<Finding> {
        let mut findings = Vec::new();
        let is_inside = |tone: &&Tone| (own.hz.0..own.hz.1).contains(&tone.hz);
        let (harmonics, tones) = self.harmonics_and_tones();
        let (inside, outside): (Vec<&Tone>, Vec<&Tone>) = tones.into_iter().partition(is_inside);
        let cost = |tones: &[&Tone]| -> f64 {
            let inside = tones.iter().copied().filter(is_inside);
            inside
                .map(|tone| link.cost_of_narrow(from_db(tone.level_dbfs), NOTCH_HZ))
                .sum()
        };
        let strongest = |tones: &[&Tone]| {
            let which = if tones.len() > 1 {
                "the strongest "
            } else {
                ""
            };
            format!(
                "{which}at {} and {:.0} dBFS",
                frequency(tones[0].hz),
                tones[0].level_dbfs
            )
        };
        let describe = |tones: &[&Tone], place: &str| {
            let count = counted(tones.len() as u64, "steady tone");
            format!(
                "{count} {place} the band of {}, {}.",
                own.name,
                strongest(tones)
            )
        };
        if let Some(first) = inside.first() {
            let advice = "Switching supplies, chargers and inverters make tones. The modem cancels those that hold still.";
            let what = (Cause::SteadyTones, first.level_dbfs);
            findings.push(
                Severity::Limit
                    .finding(what, describe(&inside, "within"), advice)
                    .costing(cost(&inside)),
            );
        }
        if let Some(first) = outside.first() {
            let advice = "Outside the band a tone does no harm unless the input clips.";
            let what = (Cause::OutsideTones, first.level_dbfs);
            findings.push(Severity::Note.finding(what, describe(&outside, "outside"), advice));
        }
        if let Some(first) = harmonics.first() {
            let within = harmonics.iter().copied().filter(is_inside).count();
            let found = format!(
                "{} are harmonics of the mains, {}. {within} lie within the band of {}.",
                counted(harmonics.len() as u64, "steady tone"),
                strongest(&harmonics),
                own.name
            );
            let advice = "They come with the mains itself, from every rectifier on the grid, so there is nothing to unplug. The modem cancels them, and a higher band has fewer.";
            let severity = if within > 0 {
                Severity::Limit
            } else {
                Severity::Note
            };
            findings.push(
                severity
                    .finding((Cause::MainsHarmonics, first.level_dbfs), found, advice)
                    .costing(cost(&harmonics)),
            );
        }
        if let Some(hum) = &self.hum {
            let found = format!(
                "Mains hum at {:.1} Hz and {:.0} dBFS.",
                hum.hz, hum.level_dbfs
            );
            let what = (Cause::Hum, hum.level_dbfs);
            findings.push(match hum.level_dbfs {
                ..LOUD_HUM_DBFS => Severity::Note.finding(what, found, ""),
                _ => Severity::Limit
                    .finding(what, found, "It uses up the input's range. Check the coupler's high-pass filter, and look for a ground loop.")
                    .costing(link.cost_of_headroom((2.0 * from_db(hum.level_dbfs)).sqrt())),
            });
        }
        findings
    }
}
