//! Turns echoes, cable paths and a table of gains into one filter.
//!
//! The filter runs at twice the sample rate and also removes the image that doubling leaves. Its
//! output is then smooth enough for a short interpolator, even with carriers at 0.47 of the rate.

use std::f64::consts::{PI, TAU};

use num_complex::{Complex32, Complex64};
use rustfft::FftDirection::{self, Forward, Inverse};
use rustfft::{Fft, algorithm::Radix4};

use super::curve::db_at;
use super::{Conditions, Echo, Line, Resonance, Response, Switched, Zimmermann, amplitude};

/// The share of the energy that is cut off each end of the filter. It bounds the simulator's own
/// distortion at 75 dB down, far below what 4096-QAM can notice.
const TRIMMED_ENERGY: f64 = 1e-8;
/// An edge `erfc(f / width) / 2` is within 5e-5 of its final value at this many widths.
const EDGE_WIDTHS: f64 = 2.75;
/// The least and the most room for an edge, as shares of the sample rate.
const EDGE_ROOM: (f64, f64) = (0.004, 0.025);
/// The longest filter. Echoes beyond half of it are refused by [`Line::check_for`].
pub(super) const MAX_TAPS: usize = 1 << 17;

/// A listener whose clock is slower by more than this factor needs its anti-alias filter modelled.
const ALIASING_STRIDE: f64 = 1.011;
/// A resonance has rung down to [`TRIMMED_ENERGY`] after this many time constants.
const RING_DECAYS: f64 = 9.0;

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
    /// The line at rest, or else the difference that a `load` makes to it, for a listener that
    /// takes one sample for every `stride` of the sender's.
    pub fn towards(
        line: &Line,
        load: Option<&Switched>,
        conditions: &Conditions,
        stride: f64,
    ) -> Self {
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

        let top_hz = rate_hz
            / 2.0
            / if stride > ALIASING_STRIDE {
                stride
            } else {
                1.0
            };
        let load = load.map(|load| (load, table_spectrum(&load.response, size, step_hz)));
        let mut values = table_spectrum(&line.response, size, step_hz);
        for (bin, value) in values.iter_mut().enumerate() {
            let hz = step_hz
                * if bin <= size / 2 {
                    bin as f64
                } else {
                    bin as f64 - size as f64
                };
            let no_image = libm::erfc((hz.abs() - top_hz) / high_edge_hz);
            let one_sided = match line.carrier_offset_hz {
                0.0 => 1.0,
                _ => libm::erfc(-hz / low_edge_hz),
            };
            let rest = multipath(line, &line.echo, hz);
            let gain = load.as_ref().map_or(rest, |(load, table)| {
                let loaded = match load.echo.as_slice() {
                    [] => rest,
                    echo => multipath(line, echo, hz),
                };
                loaded * table[bin] * amplitude(load.gain_db) - rest
            });
            *value *= gain * scale * no_image * one_sided / size as f64;
        }
        transform(&mut values, Inverse);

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
    (multipath(line, &line.echo, hz) * amplitude(db_at(&line.response.points, hz))).norm_sqr()
}

/// How many of the first `taps` hold no more than `allowed` energy between them.
pub(super) fn negligible<'a>(taps: impl Iterator<Item = &'a Complex64>, allowed: f64) -> usize {
    let mut energy = 0.0;
    taps.take_while(|tap| {
        energy += tap.norm_sqr();
        energy <= allowed
    })
    .count()
}

/// The delay of the latest copy of the signal.
pub(super) fn longest_echo_s(line: &Line) -> f64 {
    let loaded = line.switched.iter().flat_map(|load| &load.echo);
    let echo_s = (line.echo.iter().chain(loaded))
        .map(|echo| echo.delay_us * 1e-6)
        .fold(0.0, f64::max);
    let cable_s = line.zimmermann.as_ref().map_or(0.0, |cable| {
        cable.paths.iter().map(|path| path[1]).fold(0.0, f64::max) / cable.speed_m_per_s
    });
    echo_s + cable_s
}

/// How long the sharpest resonance rings.
pub(super) fn longest_ring_s(line: &Line) -> f64 {
    let decays_s = line
        .resonance
        .iter()
        .map(|r| r.q.max(1.0 / r.q) / (PI * r.hz));
    RING_DECAYS * decays_s.fold(0.0, f64::max)
}

/// A grid that has room for the echoes, and for detail a hundredth of the band wide.
fn grid_size(line: &Line, conditions: &Conditions) -> usize {
    let half_s = longest_echo_s(line) + longest_ring_s(line) + 128.0 / conditions.bandwidth_hz();
    let size = (4.0 * conditions.rate_hz * half_s) as usize;
    size.clamp(2048, 2 * MAX_TAPS).next_power_of_two()
}

/// The gain of `echoes`, the cable, the resonances and the coupler at a frequency of either sign.
fn multipath(line: &Line, echoes: &[Echo], hz: f64) -> Complex64 {
    let echoes = match echoes {
        [] => Complex64::ONE,
        echoes => echoes
            .iter()
            .map(|echo| echo.gain * Complex64::cis(-TAU * hz * echo.delay_us * 1e-6))
            .sum(),
    };
    let cable = line.zimmermann.iter().map(|model| cable(model, hz));
    let notches = line.resonance.iter().map(|resonance| notch(resonance, hz));
    let coupler = line.coupler.iter().map(|coupler| coupler.gain(hz));
    (cable.chain(notches).chain(coupler)).fold(echoes, |all, gain| all * gain)
}

/// `(s² + g s/Q + 1) / (s² + s/Q + 1)`, where `g` is the gain at the middle.
fn notch(resonance: &Resonance, hz: f64) -> Complex64 {
    let x = hz / resonance.hz;
    let poles = Complex64::new(1.0 - x * x, x / resonance.q);
    Complex64::new(poles.re, poles.im * amplitude(-resonance.depth_db)) / poles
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

/// The FFT of `values`, whose count is a power of two. A planner would have every algorithm compiled
/// once more for 64-bit numbers, which adds a tenth to the time of a build.
pub(super) fn transform(values: &mut [Complex64], direction: FftDirection) {
    Radix4::new(values.len(), direction).process(values);
}

/// The table's gain in each bin of the grid. Minimum phase comes from folding the cepstrum.
pub(super) fn table_spectrum(response: &Response, size: usize, step_hz: f64) -> Vec<Complex64> {
    let mut log_gain: Vec<Complex64> = (0..size)
        .map(|bin| db_at(&response.points, bin.min(size - bin) as f64 * step_hz))
        .map(|db| (db / 20.0 * std::f64::consts::LN_10).into())
        .collect();
    if !response.linear_phase && !response.points.is_empty() {
        transform(&mut log_gain, Inverse);
        for (time, value) in log_gain.iter_mut().enumerate() {
            let folded = match time {
                _ if time == 0 || time == size / 2 => 1.0,
                _ if time < size / 2 => 2.0,
                _ => 0.0,
            };
            *value *= folded / size as f64;
        }
        transform(&mut log_gain, Forward);
    }
    if let Some(&[first_hz, first_deg]) = response.phase.first() {
        // A real filter has no phase at 0 Hz, so the curve starts from the nearest whole turn.
        let start = (first_hz > 0.0).then_some([0.0, (first_deg / 360.0).round() * 360.0]);
        let curve: Vec<_> = start.into_iter().chain(response.phase.clone()).collect();
        for bin in 1..size / 2 {
            let radians = db_at(&curve, bin as f64 * step_hz).to_radians();
            log_gain[bin].im += radians;
            log_gain[size - bin].im -= radians;
        }
    }
    log_gain.into_iter().map(Complex64::exp).collect()
}
