//! A smooth curve through a table of hertz and decibels.
//!
//! The pieces are monotone cubics (Fritsch and Butland). Straight pieces would have corners, which
//! ring on as echoes that the real line never had, and a spline would overshoot beside a cliff.

/// The value at `hz` of the curve through `points`. It is level beyond them, and 0 without any.
pub(crate) fn db_at(points: &[[f64; 2]], hz: f64) -> f64 {
    let right = points.partition_point(|point| point[0] <= hz);
    if right == 0 || right == points.len() {
        return points
            .get(right.saturating_sub(1))
            .map_or(0.0, |end| end[1]);
    }
    let ([x0, y0], [x1, y1]) = (points[right - 1], points[right]);
    let (width, rise) = (x1 - x0, y1 - y0);
    let t = (hz - x0) / width;
    let (start, end) = (
        slope(points, right - 1) * width,
        slope(points, right) * width,
    );
    y0 + t * rise + t * (1.0 - t) * ((1.0 - t) * (start - rise) - t * (end - rise))
}

/// The slope at one point: a weighted harmonic mean of the chords on its two sides.
fn slope(points: &[[f64; 2]], at: usize) -> f64 {
    let chord = |from: usize| {
        let width = points[from + 1][0] - points[from][0];
        (width, (points[from + 1][1] - points[from][1]) / width)
    };
    if at == 0 || at + 1 == points.len() {
        // Two points are a straight tilt; a longer table eases into its level ends.
        return if points.len() == 2 { chord(0).1 } else { 0.0 };
    }
    let ((left_width, left), (right_width, right)) = (chord(at - 1), chord(at));
    if left * right <= 0.0 {
        return 0.0;
    }
    let weights = (
        left_width + 2.0 * right_width,
        2.0 * left_width + right_width,
    );
    (weights.0 + weights.1) / (weights.0 / left + weights.1 / right)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_passes_through_the_points_and_never_overshoots() {
        let points = [
            [10.0, 0.0],
            [20.0, 0.0],
            [21.0, -40.0],
            [50.0, -41.0],
            [60.0, 5.0],
        ];
        for pair in points.windows(2) {
            let [[x0, y0], [x1, y1]] = [pair[0], pair[1]];
            assert_eq!(db_at(&points, x0), y0);
            for i in 0..100 {
                let db = db_at(&points, x0 + (x1 - x0) * f64::from(i) / 100.0);
                assert!((y0.min(y1) - 1e-9..=y0.max(y1) + 1e-9).contains(&db));
            }
        }
        assert_eq!((db_at(&points, 0.0), db_at(&points, 99.0)), (0.0, 5.0));
    }

    #[test]
    fn two_points_are_a_straight_line() {
        assert_eq!(db_at(&[[0.0, 0.0], [8.0, -16.0]], 2.0), -4.0);
    }
}
