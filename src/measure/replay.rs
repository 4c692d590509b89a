//! A measured line as a line file, so that the simulator can stand in for it.
//!
//! The response and the steady noise come from the receiver's measurements of each carrier, which
//! include the converters' distortion. Tones, impulses and hum come from a survey of the empty line.

use std::ops::ControlFlow;

use super::loopback::{self, Flood, Sink};
use super::stats::{from_db, mean, rounded, to_db};
use super::survey::{ImpulseKind, Survey};
use super::{MANY_IMPULSES, Reception, Summary};
use crate::line::{Burst, Conditions, Line, Ringing, Step, Tone, Wire};
use crate::link::{LinkConfig, Modem, ModemConfig};
use crate::phy::Profile;
use crate::runtime::Station;

/// The delay at which the modem's own turnaround is measured: above the simulator's least on any profile.
const PROBE_DELAY_MS: f64 = 20.0;
/// The steps that stand for noise that swells with the mains, and the least swell that gets them.
const CYCLE_STEPS: usize = 10;
const LEAST_SWELL_DB: f64 = 3.0;

/// The line that `summary` was measured on, if the receiver's measurements are in it. Bursts were
/// sent at `level_db`.
pub fn line_of(summary: &Summary, profile: &Profile, level_db: f64) -> Option<Line> {
    let band_hz = profile.band_hz();
    let seen = summary.reception.as_ref()?;
    let noise_dbfs = steady_noise_dbfs(seen, summary.survey.as_ref(), band_hz);
    let mean_noise_dbfs = to_db(mean(noise_dbfs.iter().map(|&db| from_db(db))));
    let gains_db: Vec<f64> = seen
        .carriers
        .iter()
        .map(|c| c.level_dbfs - seen.level_dbfs)
        .collect();
    let points = |db: &[f64], zero_db: f64| -> Vec<[f64; 2]> {
        let pairs = seen.carriers.iter().zip(db);
        pairs
            .map(|(carrier, db)| [carrier.hz, rounded(db - zero_db, 1)])
            .collect()
    };
    let delay_ms =
        (summary.round_trip_ms.unwrap_or(0.0) - turnaround_ms(profile).unwrap_or(0.0)) / 2.0;

    let mut line = Line {
        description: format!(
            "Measured by perf at {}",
            super::words::bit_rate(summary.goodput_bps)
        ),
        snr_db: rounded(seen.level_dbfs - mean_noise_dbfs, 1),
        attenuation_db: rounded(level_db - seen.level_dbfs, 1).clamp(-40.0, 120.0),
        delay_ms: rounded(delay_ms, 1).clamp(0.0, 2000.0),
        clock_offset_ppm: rounded(-seen.clock_offset_ppm, 1),
        ..Line::default()
    };
    line.response.points = points(&gains_db, 0.0);
    line.background.points = points(&noise_dbfs, mean_noise_dbfs);
    if let Some(survey) = &summary.survey {
        add_disturbances(&mut line, survey, seen.level_dbfs, band_hz);
    }
    Some(line)
}

/// What the modems themselves add to a round trip, measured on a short simulated transfer.
fn turnaround_ms(profile: &Profile) -> Option<f64> {
    let line = Line {
        delay_ms: PROBE_DELAY_MS,
        ..Line::default()
    };
    let conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
    let modem = |link: LinkConfig, seed| {
        Modem::new(ModemConfig::new(profile.clone(), link.with_seed(seed))).ok()
    };
    let (mut flood, mut sink) = (Flood::new(0.5), Sink::default());
    let mut stations = [
        Station::new(modem(LinkConfig::caller(), 1)?, &mut flood),
        Station::new(modem(LinkConfig::listener(), 2)?, &mut sink),
    ];
    let mut wire = Wire::new(&line, &conditions, stations.len()).ok()?;
    let run = loopback::run(&mut wire, &mut stations, |_| ControlFlow::Continue(())).ok()?;
    Some(run.summary.round_trip_ms? - 2.0 * PROBE_DELAY_MS)
}

/// The noise at each carrier, as the power that the whole band would have at that density.
///
/// The receiver's figure includes what it could not remove of tones and impulses. The simulator
/// adds those again, so on such a line the survey's background is the better one.
fn steady_noise_dbfs(seen: &Reception, survey: Option<&Survey>, band_hz: (f64, f64)) -> Vec<f64> {
    let bandwidth_hz = band_hz.1 - band_hz.0;
    let width_hz = bandwidth_hz / seen.carriers.len() as f64;
    let disturbed = survey
        .filter(|survey| survey.impulses_per_second > MANY_IMPULSES || !survey.tones.is_empty());
    let noise = seen.carriers.iter().map(|carrier| {
        let around = (carrier.hz - width_hz / 2.0, carrier.hz + width_hz / 2.0);
        match disturbed {
            Some(survey) => {
                survey.spectrum.background_dbfs(around) + to_db(bandwidth_hz / width_hz)
            }
            None => carrier.level_dbfs - carrier.snr_db,
        }
    });
    noise.collect()
}

fn add_disturbances(line: &mut Line, survey: &Survey, signal_dbfs: f64, band_hz: (f64, f64)) {
    let over_signal = |dbfs: f64| rounded(dbfs - signal_dbfs, 1).clamp(-120.0, 120.0);
    let mains_hz = survey.mains_hz.or(survey.hum.as_ref().map(|hum| hum.hz));
    line.mains_hz = mains_hz.map_or(line.mains_hz, |hz| rounded(hz, 2));
    line.hum_db = survey.hum.as_ref().map(|hum| over_signal(hum.level_dbfs));
    let tones = survey.tones.iter();
    line.tone = tones
        .map(|tone| Tone::new(rounded(tone.hz, 1), over_signal(tone.level_dbfs)))
        .collect();

    let sample_us = 1e6 / survey.rate_hz;
    let in_band_db = to_db((band_hz.1 - band_hz.0) / (survey.rate_hz / 2.0));
    for kind in survey.impulses.iter().flat_map(|impulses| &impulses.kinds) {
        let (per_second, per_cycle) = timing(kind, line.mains_hz);
        if let Some(hz) = kind.ringing_hz {
            // The middle 90% of a decay's energy takes 1.47 time constants, and the whole of it is
            // a quarter of the peak's square times the time constant.
            let decay_us = ((kind.length_us - sample_us) * 0.9 / 1.47).max(sample_us / 2.0);
            line.ringing.push(Ringing {
                per_second,
                per_cycle,
                decay_us: rounded(decay_us, 2),
                level_db: over_signal(kind.level_dbfs + to_db(4.0 * kind.length_us / decay_us)),
                hz: Some(hz.map(|hz| hz.round().max(1.0))),
                ..Ringing::default()
            });
        } else {
            line.burst.push(Burst {
                per_second,
                per_cycle,
                length_ms: rounded(kind.length_us / 1e3, 4).max(0.0001),
                level_db: over_signal(kind.level_dbfs + in_band_db),
                ..Burst::default()
            });
        }
    }

    let swell = survey
        .cycle
        .as_ref()
        .filter(|cycle| !cycle.has_impulses() && survey.impulses_per_second < MANY_IMPULSES);
    if let Some(cycle) = swell.filter(|cycle| cycle.depth_db >= LEAST_SWELL_DB) {
        let period_s = rounded(1.0 / line.mains_hz, 6);
        let time_s = |step: usize| rounded(period_s * step as f64 / CYCLE_STEPS as f64, 7);
        let steps = cycle
            .noise_db
            .chunks(cycle.noise_db.len().div_ceil(CYCLE_STEPS).max(1));
        let steps = steps.enumerate().map(|(step, db)| Step {
            from_s: time_s(step),
            to_s: Some(time_s(step + 1)),
            every_s: Some(period_s),
            noise_db: rounded(mean(db.iter().copied()), 1),
            ..Step::default()
        });
        line.step = steps.collect();
    }
}

/// So many a second at random, or else so many in each mains cycle.
fn timing(kind: &ImpulseKind, mains_hz: f64) -> (Option<f64>, Option<u32>) {
    match (kind.per_second / mains_hz).round() as u32 {
        per_cycle @ 1.. if kind.in_step => (None, Some(per_cycle)),
        _ => (Some(rounded(kind.per_second, 2)), None),
    }
}
