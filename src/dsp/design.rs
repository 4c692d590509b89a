//! Filter design by Kaiser's window method. Frequencies are in cycles per sample.

use std::f64::consts::{PI, TAU};

/// The Kaiser window at `x`, which runs from -1 to 1.
pub(crate) fn kaiser(x: f64, beta: f64) -> f64 {
    let bessel_i0 = |z: f64| {
        let terms = (1..40).scan(1.0, |term, k| {
            *term *= (z / (2.0 * f64::from(k))).powi(2);
            Some(*term)
        });
        1.0 + terms.take_while(|term| *term > 1e-14).sum::<f64>()
    };
    bessel_i0(beta * (1.0 - x * x).max(0.0).sqrt()) / bessel_i0(beta)
}

/// Kaiser's two formulas for a window's length and shape, which hold above 50 dB.
pub(crate) fn kaiser_length_and_beta(transition: f64, stop_db: f64) -> (f64, f64) {
    (
        (stop_db - 7.95) / (2.285 * TAU * transition),
        0.1102 * (stop_db - 8.7),
    )
}

/// sin(πx)/(πx).
pub(crate) fn sinc(x: f64) -> f64 {
    if x == 0.0 {
        1.0
    } else {
        (PI * x).sin() / (PI * x)
    }
}

/// A symmetric real filter of odd length that passes each of `bands`.
///
/// A band's edges are its half-amplitude points, with `transition` centred on each. An edge at 0
/// or 0.5 makes a low-pass or a high-pass.
pub(crate) fn band_pass(bands: &[(f64, f64)], transition: f64, stop_db: f64) -> Vec<f32> {
    let (length, beta) = kaiser_length_and_beta(transition, stop_db);
    let half = (length / 2.0).ceil();
    let low_pass =
        |edge: f64, n: f64| 2.0 * edge.clamp(0.0, 0.5) * sinc(2.0 * edge.clamp(0.0, 0.5) * n);
    (-(half as i32)..=half as i32)
        .map(f64::from)
        .map(|n| {
            let ideal: f64 = bands
                .iter()
                .map(|&(low, high)| low_pass(high, n) - low_pass(low, n))
                .sum();
            (ideal * kaiser(n / half, beta)) as f32
        })
        .collect()
}

/// The weight of a sample `x` samples away, in a windowed-sinc interpolator that reaches `half` to each side.
pub(crate) fn interpolating_tap(x: f64, half: usize) -> f32 {
    /// Kaiser's β, which keeps the error about 70 dB down.
    const BETA: f64 = 7.0;
    (sinc(x) * kaiser(x / half as f64, BETA)) as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_response_is_what_kaisers_formulas_promise() {
        let taps = band_pass(&[(0.1, 0.2), (0.3, 0.5)], 0.02, 70.0);
        let middle = (taps.len() / 2) as f64;
        let gain = |f: f64| {
            taps.iter()
                .enumerate()
                .map(|(n, &t)| f64::from(t) * (TAU * f * (n as f64 - middle)).cos())
                .sum::<f64>()
        };
        for (f, wanted) in [
            (0.0, 0.0),
            (0.089, 0.0),
            (0.1, 0.5),
            (0.111, 1.0),
            (0.25, 0.0),
            (0.5, 1.0),
        ] {
            assert!((gain(f) - wanted).abs() < 5e-4, "{f}: {}", gain(f));
        }
    }
}
