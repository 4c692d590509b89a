//! A survey's impulses as sections of a line file.

use crate::line::{Burst, Click, Conditions, Line, Noise, Over, Ringing, Spell, db_at};
use crate::measure::stats::{from_db, mean, rounded, to_db};
use crate::measure::survey::{ImpulseKind, LONG_US, Survey, Surveyor};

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
/// A pile-up is taken to hold two impulses. Strong ones reach furthest, so it may have this many
/// times the energy of the usual one.
const PILED_IMPULSES: f64 = 2.0;
const PILED_ENERGY: f64 = 8.0;
/// Clicks that fall by the first figure show a coupler. A converter's own noise is taken to limit it to the second.
const STOP_BAND_DB: (f64, f64) = (3.0, 25.0);
/// Pieces of cyclic noise are counted as impulses too. They are no more than this over its level.
const CYCLIC_MARGIN_DB: f64 = 5.0;
/// An impulse that is measured as shorter than this fell on one sample.
const SPIKE_SAMPLES: f64 = 1.2;
/// The limits of one correction to the rate of clicks, since counts saturate where they overlap.
const RATE_STEPS: (f64, f64) = (0.7, 1.5);
/// Clicks behind one coupler all ring alike, to a twentieth of the band. Impulses whose pitches span
/// this share of it each ring on their own, and cannot be cancelled by one shape.
const PITCH_SPREAD: f64 = 0.4;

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
        // A spell that an end of the survey cuts counts as half of one.
        let rates = &survey.course.impulses_per_second;
        let ends = [rates.first(), rates.last()].into_iter().flatten();
        let cut = ends.filter(|&&rate| rate > spells.per_second / 2.0).count();
        let count = (spells.count as f64 - cut as f64 / 2.0).max(1.0);
        let every_s = rounded(survey.seconds / count, 2);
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
    let has_own_pitch = |kind: &ImpulseKind| {
        (kind.ringing_hz)
            .is_some_and(|[low, high]| high - low > PITCH_SPREAD * (band_hz.1 - band_hz.0))
    };
    let kinds = without_pile_ups(&impulses.kinds, busy_share);
    let (mut clicks, mut others): (Vec<&ImpulseKind>, Vec<_>) = (kinds.iter())
        .filter(|kind| !is_cyclic(kind))
        .partition(|kind| {
            !kind.in_step && kind.length_us < CLICK_SAMPLES * sample_us && !has_own_pitch(kind)
        });
    let on_sample = clicks
        .iter()
        .filter(|kind| kind.length_us < SPIKE_SAMPLES * sample_us);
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

    let all: Vec<&ImpulseKind> = kinds.iter().collect();
    let mut click = Click {
        per_second: Some(rate(&clicks) / busy_share),
        over: Over::Signal,
        ..Click::default()
    };
    let mut in_band = power(&clicks) * from_db(in_band_db);
    if power(&clicks) > OWN_SPECTRUM * power(&all) {
        (click.points, in_band) = impulse_spectrum(survey, band_hz);
        deepen_stop_band(&mut line.background.points, &click.points, band_hz.0);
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
            per_second * (survey.impulses_per_second / counted).clamp(RATE_STEPS.0, RATE_STEPS.1),
        );
    }
}

/// Among many clicks a survey cannot see how far the background falls below the band, which decides
/// how well they are cancelled. It has come through the same coupler, so it is taken to fall as they do.
fn deepen_stop_band(background: &mut [[f64; 2]], click: &[[f64; 2]], edge_hz: f64) {
    let edge_db = db_at(background, edge_hz);
    for [hz, db] in background.iter_mut().filter(|point| point[0] < edge_hz) {
        let fall_db = (db_at(click, edge_hz) - db_at(click, *hz)).min(STOP_BAND_DB.1);
        // Noise that does not fall with the clicks is the receiver's own.
        if fall_db > STOP_BAND_DB.0 && edge_db - *db > fall_db / 2.0 {
            *db = db.min(rounded(edge_db - fall_db, 1));
        }
    }
}

fn rate(kinds: &[&ImpulseKind]) -> f64 {
    kinds.iter().map(|kind| kind.per_second).sum()
}

fn power(kinds: &[&ImpulseKind]) -> f64 {
    let each =
        |kind: &&ImpulseKind| kind.per_second * kind.length_us * 1e-6 * from_db(kind.level_dbfs);
    kinds.iter().map(each).sum()
}

/// Impulses that follow each other closely are surveyed as one long one. If the long kinds are no
/// more frequent or strong than such pile-ups of a Poisson process, they become more of the short kinds.
fn without_pile_ups(kinds: &[ImpulseKind], busy_share: f64) -> Vec<ImpulseKind> {
    let strays = kinds.iter().filter(|kind| !kind.in_step);
    let (long, short): (Vec<_>, Vec<_>) = strays.partition(|kind| kind.length_us >= LONG_US.into());
    let covered: f64 = long
        .iter()
        .map(|kind| kind.per_second * kind.length_us * 1e-6)
        .sum();
    // Each short one has this chance of another within the length of a long one.
    let chance = (rate(&short) + rate(&long)) / busy_share * covered / rate(&long);
    let energy = |kinds: &[&ImpulseKind]| power(kinds) / rate(kinds);
    let is_pile_up = rate(&long) < chance * (rate(&short) + rate(&long))
        && energy(&long) < PILED_ENERGY * energy(&short);
    if !is_pile_up {
        return kinds.to_vec();
    }
    let more = 1.0 + PILED_IMPULSES * rate(&long) / rate(&short);
    let kept = |kind: &&ImpulseKind| kind.in_step || kind.length_us < LONG_US.into();
    let grown = |kind: &ImpulseKind| ImpulseKind {
        per_second: kind.per_second * if kind.in_step { 1.0 } else { more },
        ..kind.clone()
    };
    kinds.iter().filter(kept).map(grown).collect()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clicks_that_pile_up_are_no_kind_of_their_own_but_stronger_bursts_are() {
        let kind = |per_second, length_us, level_dbfs| ImpulseKind {
            per_second,
            in_step: false,
            length_us,
            level_dbfs,
            ringing_hz: None,
        };
        let rates = |long: ImpulseKind| -> Vec<f64> {
            let kinds = without_pile_ups(&[kind(1000.0, 20.0, -28.0), long], 1.0);
            kinds.iter().map(|kind| kind.per_second).collect()
        };
        assert_eq!(rates(kind(250.0, 350.0, -36.0)), [1500.0]);
        assert_eq!(rates(kind(250.0, 350.0, -20.0)), [1000.0, 250.0]);
    }

    #[test]
    fn short_impulses_are_replayed_as_clicks_only_if_they_all_ring_alike() {
        let band_hz = (35e3, 91e3);
        let replayed = |sections: &str| {
            let line = Line::from_toml(&format!("snr_db = 20\n{sections}")).unwrap();
            let mut samples = vec![0.0; 1 << 19];
            let mut noise = Noise::new(&line, &Conditions::new(192e3, band_hz)).unwrap();
            noise.add_to(&mut samples);
            let mut surveyor = Surveyor::new(192e3);
            surveyor.push(&samples);
            let mut replay = Line::default();
            add_impulses(&mut replay, &surveyor.finish(), -35.0, band_hz);
            !replay.click.is_empty()
        };
        assert!(!replayed(
            "[[ringing]]\nper_second = 200\ndecay_us = 20\nlevel_db = 20"
        ));
        assert!(replayed(
            "[[click]]\nper_second = 200\nlevel_db = 20\n[coupler]"
        ));
    }
}
