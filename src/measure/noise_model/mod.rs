//! A survey's noise as sections of a line file.

mod impulses;

use crate::line::{Cyclic, Line, Neighbour, Sweep, Tone, Window};
use crate::measure::CycleMap;
use crate::measure::stats::{from_db, mean, rounded, to_db};
use crate::measure::survey::Survey;
use impulses::add_impulses;

/// A slot of the mains cycle has cyclic noise if it is this far over the floor, in the mean.
const LOUD_DB: f64 = 1.0;
/// Slots share a section if their spectra differ by less than this, and there are so many sections.
const ALIKE_DB: f64 = 2.5;
const MOST_SECTIONS: usize = 4;
/// The background outside the band is kept at this many points on each side, and within this of
/// the band's own. The receiver looks for impulses there.
const OUTSIDE_POINTS: usize = 8;
const OUTSIDE_DB: (f64, f64) = (-40.0, 15.0);
/// Traffic whose trains fill this share of the time is taken never to stop.
const ALWAYS_BUSY: f64 = 0.9;
/// Cyclic noise is given at least this share of the floor, 0.2 dB, so that it has a logarithm.
const LEAST_EXTRA: f64 = 0.05;

/// Gives `line` all the noise of `survey`, against a signal of `signal_dbfs`. `floor` has the
/// frequencies and the densities of the background in the band.
pub(super) fn add_noise(
    line: &mut Line,
    survey: &Survey,
    (hz, floor_db): (&[f64], &[f64]),
    signal_dbfs: f64,
    band_hz: (f64, f64),
) {
    let over_signal = |dbfs: f64| rounded(dbfs - signal_dbfs, 1).clamp(-120.0, 120.0);
    let mean_db = to_db(mean(floor_db.iter().map(|&db| from_db(db))));
    let inside = hz
        .iter()
        .zip(floor_db)
        .map(|(hz, db)| [hz.round(), rounded(db - mean_db, 1)]);
    line.background.points = inside.collect();
    extend_background(&mut line.background.points, survey, band_hz);

    let locked_hz = survey.wandering_tones.iter().find_map(|tone| tone.mains_hz);
    let mains_hz = (survey.mains_hz.or(locked_hz)).or(survey.hum.as_ref().map(|hum| hum.hz));
    line.mains_hz = mains_hz.map_or(line.mains_hz, |hz| rounded(hz, 2));
    line.hum_db = survey.hum.as_ref().map(|hum| over_signal(hum.level_dbfs));
    let tones = survey.tones.iter();
    line.tone = Vec::from_iter(
        tones.map(|tone| Tone::new(rounded(tone.hz, 1), over_signal(tone.level_dbfs))),
    );
    line.sweep = Vec::from_iter(survey.wandering_tones.iter().map(|tone| Sweep {
        hz: tone.hz,
        level_db: over_signal(tone.level_dbfs),
        per_cycle: tone.per_cycle,
        course_hz: tone.course_hz.clone(),
        // A supply drifts by some tens of hertz as its load changes, which a short survey cannot tell.
        drift_hz: if tone.per_cycle.is_some() {
            20.0
        } else {
            tone.width_hz.min(tone.hz / 2.0)
        },
        ..Sweep::default()
    }));
    line.neighbour = Vec::from_iter(survey.traffic.iter().map(|traffic| {
        let busy_share = traffic.time_share * (1.0 + traffic.gap_ms / traffic.frame_ms);
        let in_trains = busy_share < ALWAYS_BUSY;
        Neighbour {
            level_db: over_signal(traffic.level_dbfs),
            hz: Some([
                traffic.band_hz.0.max(1.0),
                traffic.band_hz.1.max(1.01 * traffic.band_hz.0 + 2.0),
            ]),
            frame_ms: traffic.frame_ms,
            gap_ms: traffic.gap_ms,
            to_s: in_trains.then(|| rounded(busy_share * survey.seconds, 2).max(0.01)),
            every_s: in_trains.then(|| survey.seconds.ceil()),
            ..Neighbour::default()
        }
    }));
    if let Some(map) = survey
        .cyclic_noise()
        .filter(|map| map.columns() == floor_db.len() && !survey.is_cycle_made_of_bursts())
    {
        line.cyclic = cyclic_sections(map, floor_db, signal_dbfs - to_db(band_hz.1 - band_hz.0));
    }
    add_impulses(line, survey, signal_dbfs, band_hz);
}

/// Carries the background's shape on beyond both edges of the band.
fn extend_background(points: &mut Vec<[f64; 2]>, survey: &Survey, (low, high): (f64, f64)) {
    let (Some(&first), Some(&last)) = (points.first(), points.last()) else {
        return;
    };
    let density =
        |from: f64, to: f64| survey.spectrum.background_dbfs((from, to)) - to_db(to - from);
    let edge_hz = (high - low) / 16.0;
    for (from, to, edge_db) in [
        (0.0, low, first[1] - density(low, low + edge_hz)),
        (
            high,
            (survey.rate_hz / 2.0).min(2.0 * high),
            last[1] - density(high - edge_hz, high),
        ),
    ] {
        let count = (((to - from) / edge_hz) as usize).min(OUTSIDE_POINTS);
        let edge = |i: usize| from + (to - from) * i as f64 / count as f64;
        points.extend((0..count).map(|i| {
            let db = (density(edge(i), edge(i + 1)) + edge_db).clamp(OUTSIDE_DB.0, OUTSIDE_DB.1);
            [mean([edge(i), edge(i + 1)]).round(), rounded(db, 1)]
        }));
    }
    points.sort_by(|a, b| a[0].total_cmp(&b[0]));
    points.dedup_by(|a, b| a[0] == b[0]);
}

/// Groups the slots that stand over the floor by the shape of their spectra.
fn cyclic_sections(map: &CycleMap, floor_db: &[f64], signal_dbfs_per_hz: f64) -> Vec<Cyclic> {
    // The map's medians include what weak impulses add, so its own quietest slots are the base.
    let level = |row: &[f64]| mean(row.iter().zip(floor_db).map(|(db, floor)| db - floor));
    let base_db = map
        .rows
        .iter()
        .map(|row| level(row))
        .fold(f64::MAX, f64::min)
        .max(0.0);
    let base: Vec<f64> = floor_db.iter().map(|db| from_db(db + base_db)).collect();
    let extra = |slot: usize| -> Vec<f64> {
        let cells = map.rows[slot].iter().zip(&base);
        cells
            .map(|(&db, base)| (from_db(db) - base).max(LEAST_EXTRA * base))
            .collect()
    };
    let power = |slot: usize| mean(extra(slot));
    let mut loud: Vec<usize> = (0..map.rows.len()).collect();
    loud.retain(|&slot| level(&map.rows[slot]) > base_db + LOUD_DB);
    loud.sort_by(|&a, &b| power(b).total_cmp(&power(a)));
    // How far a slot is from the spectrum of another, once both have the same power.
    let distance = |slot: usize, other: usize| {
        let scale = power(slot) / power(other);
        let cells = extra(slot).into_iter().zip(extra(other)).zip(&base);
        mean(cells.map(|((own, other), base)| to_db((base + own) / (base + scale * other)).powi(2)))
            .sqrt()
    };
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for slot in loud {
        let distances = groups
            .iter()
            .map(|group| distance(slot, group[0]))
            .enumerate();
        match distances.min_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((nearest, db)) if db < ALIKE_DB || groups.len() == MOST_SECTIONS => {
                groups[nearest].push(slot)
            }
            _ => groups.push(vec![slot]),
        }
    }
    let section = |group: Vec<usize>| {
        let (top, total) = (
            power(group[0]),
            group.iter().map(|&slot| power(slot)).sum::<f64>(),
        );
        let density =
            |column: usize| group.iter().map(|&slot| extra(slot)[column]).sum::<f64>() / total;
        let weight = |slot: usize| {
            if group.contains(&slot) {
                rounded((power(slot) / top).sqrt(), 3)
            } else {
                0.0
            }
        };
        let point = |column| {
            [
                map.column_hz(column).round(),
                rounded(to_db(density(column)), 1).max(-55.0),
            ]
        };
        Cyclic {
            level_db: rounded(to_db(top) - signal_dbfs_per_hz, 1).clamp(-120.0, 120.0),
            points: (0..map.columns()).map(point).collect(),
            window: Window {
                per_cycle: map.per_cycle,
                course: (0..map.rows.len()).map(weight).collect(),
                ..Window::default()
            },
            ..Cyclic::default()
        }
    };
    groups.into_iter().map(section).collect()
}
