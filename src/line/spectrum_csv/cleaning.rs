//! What an analyser adds to a spectrum that is not the line's noise.

/// A swept analyser shows its own local oscillator as a peak at 0 Hz. It counts as that if the
/// sweep starts within this share of its end, and stands this far over the rest.
const NEAR_ZERO: f64 = 0.02;
const PEAK_DB: f64 = 25.0;
/// Its skirt ends where the level is within this of what follows, and within this share of the sweep.
const SKIRT_DB: f64 = 6.0;
const WIDEST_SKIRT: f64 = 0.1;
/// A detector that shows the highest and the lowest value by turns makes most points differ from
/// both neighbours by more than this, which noise does not.
const ZIGZAG_DB: f64 = 10.0;
const ZIGZAG_SHARE: f64 = 0.6;
const LEAST_POINTS: usize = 16;

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(0.0)
}

/// Takes a peak at 0 Hz off the front of `points`, and says how high it was and where it ended.
pub(super) fn remove_zero_peak(points: &mut Vec<[f64; 2]>) -> Option<(f64, f64)> {
    let (first, last) = (points.first()?, points.last()?);
    if first[0] > NEAR_ZERO * last[0] || points.len() < 4 {
        return None;
    }
    let skirt = points.partition_point(|point| point[0] <= WIDEST_SKIRT * last[0]);
    let after = (points[skirt..].iter()).take(skirt.max(LEAST_POINTS));
    let usual_db = median(after.map(|point| point[1]));
    let near = points
        .iter()
        .take_while(|point| point[0] <= NEAR_ZERO * last[0]);
    let (top, peak) = near.enumerate().max_by(|a, b| a.1[1].total_cmp(&b.1[1]))?;
    let height_db = peak[1] - usual_db;
    if height_db < PEAK_DB {
        return None;
    }
    let foot = (top..skirt).find(|&i| points[i][1] < usual_db + SKIRT_DB);
    points.drain(..foot.unwrap_or(skirt));
    Some((height_db, points[0][0]))
}

/// The usual step between neighbours, if the points go up and down by turns.
pub(super) fn zigzag_db(points: &[[f64; 2]]) -> Option<f64> {
    let turns = points.array_windows().filter_map(|[a, b, c]| {
        let (up, down) = (b[1] - a[1], b[1] - c[1]);
        (up * down > 0.0 && up.abs().min(down.abs()) > ZIGZAG_DB).then_some(up.abs())
    });
    let is_common = turns.clone().count() as f64 > ZIGZAG_SHARE * points.len() as f64;
    (is_common && points.len() >= LEAST_POINTS).then(|| median(turns))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sweep(db: impl Fn(u32) -> f64) -> Vec<[f64; 2]> {
        (0..500).map(|i| [f64::from(i) * 300.0, db(i)]).collect()
    }

    #[test]
    fn a_peak_at_zero_goes_with_its_skirt_and_a_slope_stays() {
        let mut peaked = sweep(|i| (-12.0 * f64::from(i)).max(-80.0));
        assert_eq!(remove_zero_peak(&mut peaked), Some((80.0, 2100.0)));
        assert!(peaked.iter().all(|point| point[1] == -80.0));
        let mut sloped = sweep(|i| -0.1 * f64::from(i));
        assert_eq!((remove_zero_peak(&mut sloped), sloped.len()), (None, 500));
    }

    #[test]
    fn points_that_alternate_are_told_from_spurs() {
        assert_eq!(zigzag_db(&sweep(|i| f64::from(i % 2) * 30.0)), Some(30.0));
        assert_eq!(
            zigzag_db(&sweep(|i| f64::from(u8::from(i % 7 == 0)) * 30.0)),
            None
        );
    }
}
