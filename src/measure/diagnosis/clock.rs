//! A clock that does not hold still: how far its rate moves, and the simple course that fits it best.

use std::f64::consts::TAU;

use super::timing::Timing;
use crate::line::{Sway, Wander};
use crate::measure::stats::{mean, quantile, rounded};

/// A rate is the slope of the delay over this long.
const RATE_S: f64 = 0.15;
/// The clock is unsteady if its rate moves by this much, and its delay strays from a straight line
/// by this many times a block's scatter, and by this phase in the middle of the band.
const LEAST_PPM: f64 = 1.0;
const LEAST_SCATTERS: f64 = 2.0;
const LEAST_RADIANS: f64 = 0.04;
/// The periods that are tried: from the shortest, each this many times the last.
const PERIODS: (f64, f64, i32) = (0.15, 1.03, 130);
const PHASES: u32 = 24;
/// The rate's range leaves out this share at each end, where a slip's blocks lie.
const STRAY_SHARE: f64 = 0.05;

pub(super) struct UnsteadyClock {
    /// How far the rate moves to either side.
    pub ppm: f64,
    pub wander: Option<Wander>,
    pub sway: Option<Sway>,
}

/// The slope of the straight line through evenly spaced `values`, and what that line leaves.
pub(super) fn detrended(values: &[f64]) -> (f64, Vec<f64>) {
    let (middle, level) = (
        (values.len() as f64 - 1.0) / 2.0,
        mean(values.iter().copied()),
    );
    let pairs = || {
        values
            .iter()
            .enumerate()
            .map(|(i, value)| (i as f64 - middle, value - level))
    };
    let slope = mean(pairs().map(|(x, y)| x * y)) / mean(pairs().map(|(x, _)| x * x)).max(1e-9);
    (slope, pairs().map(|(x, y)| y - slope * x).collect())
}

impl UnsteadyClock {
    pub fn find(timing: &Timing, centre_hz: f64) -> Option<Self> {
        let (_, stray) = detrended(&timing.delay_s);
        let rms_s = mean(stray.iter().map(|x| x * x)).sqrt();
        let hops = (RATE_S / timing.hop_s).ceil() as usize;
        let slopes = stray.windows(hops + 1).map(|part| part[hops] - part[0]);
        let rates = slopes.map(|rise| (1e6 * rise / (hops as f64 * timing.hop_s)) as f32);
        let ppm =
            f64::from(quantile(rates.clone(), 1.0 - STRAY_SHARE) - quantile(rates, STRAY_SHARE))
                / 2.0;
        let least_s = (LEAST_SCATTERS * timing.scatter_s).max(LEAST_RADIANS / (TAU * centre_hz));
        if ppm < LEAST_PPM || rms_s < least_s {
            return None;
        }
        let triangle = |turns: f64| 2.0 * (2.0 * turns.fract() - 1.0).abs() - 1.0;
        let (wander_fit, wander_s, wander_period_s) = best_fit(&stray, timing.hop_s, triangle);
        let (sway_fit, sway_s, period_s) =
            best_fit(&stray, timing.hop_s, |turns| (TAU * turns).cos());
        let is_sway = sway_fit > wander_fit;
        Some(Self {
            ppm,
            wander: (!is_sway).then_some(Wander {
                ppm: rounded(4e6 * wander_s / wander_period_s, 1),
                hold_s: rounded(wander_period_s / 2.0, 3),
            }),
            sway: is_sway.then_some(Sway {
                delay_us: rounded(1e6 * sway_s, 2),
                period_s: rounded(period_s, 3),
            }),
        })
    }
}

/// The power explained, the amplitude and the period of the wave of this `shape` that fits best.
fn best_fit(stray: &[f64], step_s: f64, shape: impl Fn(f64) -> f64) -> (f64, f64, f64) {
    let stray: Vec<f64> = stray.iter().copied().step_by(4).collect();
    let mut best = (0.0, 0.0, 1.0);
    for period_s in (0..PERIODS.2).map(|i| PERIODS.0 * PERIODS.1.powi(i)) {
        for phase in (0..PHASES).map(|i| f64::from(i) / f64::from(2 * PHASES)) {
            let wave = (0..stray.len()).map(|i| shape(4.0 * i as f64 * step_s / period_s + phase));
            let (_, wave) = detrended(&wave.collect::<Vec<_>>());
            let shared = mean(wave.iter().zip(&stray).map(|(a, b)| a * b));
            let amplitude = shared / mean(wave.iter().map(|x| x * x)).max(1e-3);
            if amplitude * shared > best.0 {
                best = (amplitude * shared, amplitude.abs(), period_s);
            }
        }
    }
    best
}
