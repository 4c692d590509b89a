//! Turns echoes, cable paths and a table of gains into one filter.
//!
//! The filter runs at twice the sample rate and also removes the image that doubling leaves. Its
//! output is then smooth enough for a short interpolator, even with carriers at 0.47 of the rate.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};
use rustfft::FftPlanner;

use super::curve::db_at;
use super::{Conditions, Line, Response, Zimmermann, amplitude};

/// The share of the energy that is cut off each end of the filter. It bounds the simulator's own
/// distortion at 75 dB down, far below what 4096-QAM can notice.
const TRIMMED_ENERGY: f64 = 1e-8;
/// An edge `erfc(f / width) / 2` is within 5e-5 of its final value at this many widths.
const EDGE_WIDTHS: f64 = 2.75;
/// The least and the most room for an edge, as shares of the sample rate.
const EDGE_ROOM: (f64, f64) = (0.004, 0.025);
/// The longest filter. Echoes beyond half of it are refused by [`Line::check_for`].
pub(super) const MAX_TAPS: usize = 1 << 17;

/// A line's impulse response at twice the sample rate, for an input with zeros between its samples.
pub(super) struct Taps {
    /// The response is the real part. With a carrier offset, the imaginary part is its Hilbert
    /// transform.
    pub values: Vec<Complex64>,
    /// How many of the values come before time zero. It is even.
    pub early: usize,
    rate_hz: f64,
}

impl Taps {
    pub fn new(line: &Line, conditions: &Conditions) -> Self {
        let Conditions {
            rate_hz, band_hz, ..
        } = *conditions;
        let size = grid_size(line, conditions);
        let step_hz = 2.0 * rate_hz / size as f64;
        let in_band_power = conditions.band_mean(|hz| shape(line, hz));
        let scale = amplitude(-line.attenuation_db) / in_band_power.sqrt().max(1e-100);
        let edge_hz = |room_hz: f64| {
            room_hz
                .max(EDGE_ROOM.0 * rate_hz)
                .min(EDGE_ROOM.1 * rate_hz)
                / EDGE_WIDTHS
        };
        let (low_edge_hz, high_edge_hz) = (edge_hz(band_hz.0), edge_hz(rate_hz / 2.0 - band_hz.1));

        let mut values = table_spectrum(&line.response, size, step_hz);
        for (bin, value) in values.iter_mut().enumerate() {
            let hz = step_hz
                * if bin <= size / 2 {
                    bin as f64
                } else {
                    bin as f64 - size as f64
                };
            let no_image = libm::erfc((hz.abs() - rate_hz / 2.0) / high_edge_hz);
            let one_sided = match line.carrier_offset_hz {
                0.0 => 1.0,
                _ => libm::erfc(-hz / low_edge_hz),
            };
            *value *= multipath(line, hz) * scale * no_image * one_sided / size as f64;
        }
        FftPlanner::new()
            .plan_fft_inverse(size)
            .process(&mut values);

        // Put time zero in the middle, then keep what matters on each side of it.
        values.rotate_right(size / 2);
        let allowed = TRIMMED_ENERGY * values.iter().map(Complex64::norm_sqr).sum::<f64>();
        let first = negligible(values[..size / 2].iter(), allowed) & !1;
        let end = size - negligible(values[size / 2 + 1..].iter().rev(), allowed);
        Self {
            values: values[first..end].to_vec(),
            early: size / 2 - first,
            rate_hz,
        }
    }

    /// What the filter does to a tone at `hz`.
    pub fn gain(&self, hz: f64) -> Complex32 {
        let turn = -TAU * hz / (2.0 * self.rate_hz);
        let step = Complex64::cis(turn);
        let sum = self
            .values
            .iter()
            .rev()
            .fold(Complex64::ZERO, |sum, tap| sum * step + tap.re);
        let gain = sum * Complex64::cis(-turn * self.early as f64) / 2.0;
        Complex32::new(gain.re as f32, gain.im as f32)
    }
}

/// The power gain of the echoes, the cable and the table together, before it is scaled.
pub(super) fn shape(line: &Line, hz: f64) -> f64 {
    (multipath(line, hz) * amplitude(db_at(&line.response.points, hz))).norm_sqr()
}

/// How many of the first `taps` hold no more than `allowed` energy between them.
fn negligible<'a>(taps: impl Iterator<Item = &'a Complex64>, allowed: f64) -> usize {
    let mut energy = 0.0;
    taps.take_while(|tap| {
        energy += tap.norm_sqr();
        energy <= allowed
    })
    .count()
}

/// The delay of the latest copy of the signal.
pub(super) fn longest_echo_s(line: &Line) -> f64 {
    let echo_s = line
        .echo
        .iter()
        .map(|echo| echo.delay_us * 1e-6)
        .fold(0.0, f64::max);
    let cable_s = line.zimmermann.as_ref().map_or(0.0, |cable| {
        cable.paths.iter().map(|path| path[1]).fold(0.0, f64::max) / cable.speed_m_per_s
    });
    echo_s + cable_s
}

/// A grid that has room for the echoes, and for detail a hundredth of the band wide.
fn grid_size(line: &Line, conditions: &Conditions) -> usize {
    let half_s = longest_echo_s(line) + 128.0 / conditions.bandwidth_hz();
    let size = (4.0 * conditions.rate_hz * half_s) as usize;
    size.clamp(2048, 2 * MAX_TAPS).next_power_of_two()
}

/// The gain of the echoes and the cable at a frequency of either sign.
fn multipath(line: &Line, hz: f64) -> Complex64 {
    let echoes = match line.echo.as_slice() {
        [] => Complex64::ONE,
        echoes => echoes
            .iter()
            .map(|echo| echo.gain * Complex64::cis(-TAU * hz * echo.delay_us * 1e-6))
            .sum(),
    };
    line.zimmermann
        .as_ref()
        .map_or(echoes, |model| echoes * cable(model, hz))
}

fn cable(model: &Zimmermann, hz: f64) -> Complex64 {
    let loss_per_m = model.a0 + model.a1 * hz.abs().powf(model.k);
    let per_m = Complex64::new(-loss_per_m, -TAU * hz / model.speed_m_per_s);
    model
        .paths
        .iter()
        .map(|&[gain, metres]| gain * (per_m * metres).exp())
        .sum()
}

/// The table's gain in each bin of the grid. Minimum phase comes from folding the cepstrum.
fn table_spectrum(response: &Response, size: usize, step_hz: f64) -> Vec<Complex64> {
    let mut log_gain: Vec<Complex64> = (0..size)
        .map(|bin| db_at(&response.points, bin.min(size - bin) as f64 * step_hz))
        .map(|db| (db / 20.0 * std::f64::consts::LN_10).into())
        .collect();
    if !response.linear_phase && !response.points.is_empty() {
        let mut planner = FftPlanner::new();
        planner.plan_fft_inverse(size).process(&mut log_gain);
        for (time, value) in log_gain.iter_mut().enumerate() {
            let folded = match time {
                _ if time == 0 || time == size / 2 => 1.0,
                _ if time < size / 2 => 2.0,
                _ => 0.0,
            };
            *value *= folded / size as f64;
        }
        planner.plan_fft_forward(size).process(&mut log_gain);
    }
    log_gain.into_iter().map(Complex64::exp).collect()
}
