//! A survey's impulses as sections of a line file.

use crate::line::{Burst, Click, Conditions, Line, Noise, Over, Ringing, Spell};
use crate::measure::stats::{from_db, mean, rounded, to_db};
use crate::measure::survey::{ImpulseKind, Survey, Surveyor};

/// Impulses shorter than this many samples are clicks, as the converter and the coupler pass them.
const CLICK_SAMPLES: f64 = 9.0;
/// Clicks fall between samples unless this share of them are single samples.
const ON_SAMPLE: f64 = 0.85;
/// A click's spectrum is kept at this many points, if clicks have this share of the impulses' energy.
const CLICK_POINTS: usize = 24;
const OWN_SPECTRUM: f64 = 0.6;
/// A survey misses weak and overlapping clicks. So the same survey is made of simulated noise, this
/// often and for this many samples, and the rate is corrected until the two agree.
const CORRECTIONS: usize = 2;
const TRIAL_SAMPLES: usize = 1 << 18;
const MANY_CLICKS: f64 = 100.0;
/// Pieces of cyclic noise are counted as impulses too. They are no more than this over its level.
const CYCLIC_MARGIN_DB: f64 = 5.0;

pub(super) fn add_impulses(
    line: &mut Line,
    survey: &Survey,
    signal_dbfs: f64,
    band_hz: (f64, f64),
) {
    let Some(impulses) = &survey.impulses else {
        return;
    };
    let over_signal = |dbfs: f64| rounded(dbfs - signal_dbfs, 1).clamp(-120.0, 120.0);
    let sample_us = 1e6 / survey.rate_hz;
    let in_band_db = to_db((band_hz.1 - band_hz.0) / (survey.rate_hz / 2.0));
    let mut busy_share = 1.0;
    if let Some(spells) = &impulses.spells {
        busy_share = (spells.seconds / survey.seconds).clamp(0.01, 0.99);
        let every_s = rounded(survey.seconds / spells.count.max(1) as f64, 2);
        line.spell = vec![Spell {
            from_s: rounded(every_s * (1.0 - busy_share) / 2.0, 3),
            to_s: Some(rounded(every_s * (1.0 + busy_share) / 2.0, 3)),
            every_s: Some(every_s),
        }];
    }
    let cyclic_db = line
        .cyclic
        .iter()
        .map(|cyclic| cyclic.level_db)
        .reduce(f64::max);
    let is_cyclic = |kind: &ImpulseKind| {
        let is_long = kind.length_us >= CLICK_SAMPLES * sample_us;
        let level_db = over_signal(kind.level_dbfs + in_band_db);
        cyclic_db.is_some_and(|db| is_long && level_db < db + CYCLIC_MARGIN_DB)
    };
    let (mut clicks, mut others): (Vec<&ImpulseKind>, Vec<_>) = (impulses.kinds.iter())
        .filter(|kind| !is_cyclic(kind))
        .partition(|kind| !kind.in_step && kind.length_us < CLICK_SAMPLES * sample_us);
    let rate = |kinds: &[&ImpulseKind]| kinds.iter().map(|kind| kind.per_second).sum::<f64>();
    let on_sample = clicks
        .iter()
        .filter(|kind| kind.length_us < 1.2 * sample_us);
    let is_on_sample =
        on_sample.map(|kind| kind.per_second).sum::<f64>() > ON_SAMPLE * rate(&clicks);
    if is_on_sample || rate(&clicks) < MANY_CLICKS * busy_share {
        others.append(&mut clicks);
    }

    for kind in &others {
        let per_second = kind.per_second / busy_share;
        let (per_second, per_cycle) = match (per_second / line.mains_hz).round() as u32 {
            per_cycle @ 1.. if kind.in_step => (None, Some(per_cycle)),
            _ => (Some(rounded(per_second, 2)), None),
        };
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
    if clicks.is_empty() {
        return;
    }

    let power = |kinds: &[&ImpulseKind]| -> f64 {
        let each = kinds
            .iter()
            .map(|k| k.per_second * k.length_us * 1e-6 * from_db(k.level_dbfs));
        each.sum()
    };
    let all: Vec<&ImpulseKind> = impulses.kinds.iter().collect();
    let mut click = Click {
        per_second: Some(rate(&clicks) / busy_share),
        over: Over::Signal,
        ..Click::default()
    };
    let mut in_band = power(&clicks) * from_db(in_band_db);
    if power(&clicks) > OWN_SPECTRUM * power(&all) {
        (click.points, in_band) = impulse_spectrum(survey, band_hz);
    }
    line.click = vec![click];
    let set = |line: &mut Line, per_second: f64| {
        let per_second = per_second.clamp(1.0, survey.rate_hz / 10.0);
        line.click[0].per_second = Some(per_second.round());
        line.click[0].level_db =
            over_signal(to_db(in_band * survey.rate_hz / (per_second * busy_share)));
        per_second
    };
    let mut per_second = set(line, rate(&clicks) / busy_share);
    for _ in 0..CORRECTIONS * usize::from(line.spell.is_empty() && line.cyclic.is_empty()) {
        let Some(counted) = counted_in(line, survey.rate_hz, band_hz) else {
            break;
        };
        per_second = set(
            line,
            per_second * (survey.impulses_per_second / counted).clamp(0.7, 1.5),
        );
    }
}

/// The impulses a second that a survey counts in the line's noise.
fn counted_in(line: &Line, rate_hz: f64, band_hz: (f64, f64)) -> Option<f64> {
    let mut samples = vec![0.0; TRIAL_SAMPLES];
    Noise::new(line, &Conditions::new(rate_hz, band_hz))
        .ok()?
        .add_to(&mut samples);
    let mut surveyor = Surveyor::new(rate_hz);
    surveyor.push(&samples);
    Some(surveyor.so_far().impulses_per_second).filter(|&rate| rate > 0.0)
}

/// The shape of what impulses add to the spectrum, and its power within the band.
fn impulse_spectrum(survey: &Survey, band_hz: (f64, f64)) -> (Vec<[f64; 2]>, f64) {
    let spectrum = &survey.spectrum;
    let pairs = spectrum
        .total_dbfs_per_hz
        .iter()
        .zip(&spectrum.steady_dbfs_per_hz);
    let extra: Vec<f64> = pairs
        .map(|(&all, &steady)| (from_db(all) - from_db(steady)).max(0.0))
        .collect();
    let inside = (0..extra.len()).filter(|&bin| (band_hz.0..band_hz.1).contains(&spectrum.hz(bin)));
    let density = mean(inside.map(|bin| extra[bin])).max(1e-30);
    let group = extra.len().div_ceil(CLICK_POINTS).max(1);
    let points = extra.chunks(group).enumerate().map(|(index, bins)| {
        let hz = (index * group) as f64 + bins.len() as f64 / 2.0;
        let db = to_db(mean(bins.iter().copied()) / density).clamp(-50.0, 20.0);
        [(hz * spectrum.bin_hz).round(), rounded(db, 1)]
    });
    (points.collect(), density * (band_hz.1 - band_hz.0))
}
