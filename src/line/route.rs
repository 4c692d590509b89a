//! All that lies between one station's amplifier and another's input: the line at rest, the loads
//! that the mains switches, and a delay that does not hold still.
//!
//! The line is linear and periodically time-varying (LPTV). With `w` for each load's window,
//! `H(f, t) = H_rest(f) + Σ w(t) (H_loaded(f) - H_rest(f))`.

use std::f64::consts::TAU;

use super::mains::{Mains, Timebase};
use super::path::{History, KNOT_SAMPLES, Path};
use super::response::Taps;
use super::{Conditions, Line, Sway, Wander, Window};

/// The most by which wander and sway may each change the rate of samples.
pub(super) const MAX_WARP: f64 = 0.01;
/// Each station's resampler is this share of a turn ahead of the last one's, so none are in step.
const WANDER_STAGGER: f64 = 0.37;

/// How a listener's samples lie against a sender's.
#[derive(Debug, Clone, Copy)]
pub(super) struct Geometry {
    /// The listener's number.
    pub station: usize,
    pub time: Timebase,
    /// The sender's samples for each of the listener's.
    pub stride: f64,
    /// The most of the sender's samples that are rendered at a time.
    pub span: usize,
    /// How far frequencies move up, as a share of the sample rate.
    pub shift: f64,
}

pub(super) struct Route {
    rest: Path,
    /// Each load's window, and the difference that it makes.
    loads: Vec<(Window, Path)>,
    mains: Mains,
    unsteady: UnsteadyDelay,
    stride: f64,
    reach: (i64, i64),
    lags: Vec<f64>,
    weights: Vec<f32>,
    change: Vec<f32>,
}

impl Route {
    pub fn new(line: &Line, conditions: &Conditions, geometry: Geometry) -> Self {
        let unsteady = UnsteadyDelay {
            wander: line.wander,
            sway: line.sway,
            stagger: WANDER_STAGGER * geometry.station as f64,
            rate_hz: conditions.rate_hz,
        };
        let longest = unsteady.longest();
        let span = match longest {
            0.0 => geometry.span,
            _ => geometry.span + (2.0 * MAX_WARP * geometry.span as f64) as usize + 4,
        };
        let path = |load| {
            let taps = Taps::towards(line, load, conditions, geometry.stride);
            Path::new(&taps, span, geometry.shift)
        };
        let rest = path(None);
        let loads: Vec<_> = (line.switched.iter())
            .map(|load| (load.window.clone(), path(Some(load))))
            .collect();
        let reaches = loads.iter().map(|(_, path)| path.reach());
        let reach = reaches.fold(rest.reach(), |a, b| (a.0.max(b.0), a.1.max(b.1)));
        Self {
            rest,
            loads,
            mains: Mains::new(line, geometry.time),
            unsteady,
            stride: geometry.stride,
            reach: (reach.0 + longest.ceil() as i64, reach.1),
            lags: Vec::new(),
            weights: Vec::new(),
            change: Vec::new(),
        }
    }

    /// How many of the sender's samples are read before a position, and how many after it.
    pub fn reach(&self) -> (i64, i64) {
        self.reach
    }

    /// Adds to `out`, which starts at the listener's sample `first`, what arrives from the
    /// sender's sample `position` on.
    pub fn add(&mut self, sent: &History, position: f64, first: u64, out: &mut [f32]) {
        self.lags.clear();
        if self.unsteady.longest() > 0.0 {
            let knots = (0..=out.len().div_ceil(KNOT_SAMPLES))
                .map(|knot| (first + (knot * KNOT_SAMPLES) as u64) as f64);
            let lag = |sample| self.unsteady.samples(self.mains.time.seconds(sample));
            self.lags.extend(knots.map(lag));
        }
        self.rest.add(sent, position, self.stride, &self.lags, out);
        self.weights.resize(out.len(), 0.0);
        for (window, path) in &mut self.loads {
            if !self.mains.weigh(window, first, &mut self.weights) {
                continue;
            }
            self.change.clear();
            self.change.resize(out.len(), 0.0);
            path.add(sent, position, self.stride, &self.lags, &mut self.change);
            for ((sum, change), weight) in out.iter_mut().zip(&self.change).zip(&self.weights) {
                *sum += weight * change;
            }
        }
    }
}

/// The delay that wander and sway add to the line's. It is never negative.
struct UnsteadyDelay {
    wander: Option<Wander>,
    sway: Option<Sway>,
    stagger: f64,
    rate_hz: f64,
}

impl UnsteadyDelay {
    fn samples(&self, t: f64) -> f64 {
        let wander_us = self.wander.map_or(0.0, |Wander { ppm, hold_s }| {
            let turn = (t / (2.0 * hold_s) + self.stagger).rem_euclid(1.0);
            ppm * hold_s * (1.0 - (2.0 * turn - 1.0).abs())
        });
        let sway_us = self.sway.map_or(0.0, |sway| {
            sway.delay_us * (1.0 - (TAU * t / sway.period_s).cos())
        });
        (wander_us + sway_us) * 1e-6 * self.rate_hz
    }

    fn longest(&self) -> f64 {
        let wander_us = self.wander.map_or(0.0, |wander| wander.ppm * wander.hold_s);
        let sway_us = self.sway.map_or(0.0, |sway| 2.0 * sway.delay_us);
        (wander_us + sway_us) * 1e-6 * self.rate_hz
    }
}
