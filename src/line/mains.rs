//! The phase of the mains at each of a station's samples, and the windows that follow it.
//!
//! The frequency is `hz + wander_hz sin(2π t / wander_s)`, in the true time that all stations share.

use std::f64::consts::{PI, TAU};

use super::{Line, Window};

/// The phase is taken as linear over this many samples. The fastest wander bends it by far less
/// than a thousandth of a cycle in that time.
const LINEAR_SAMPLES: usize = 128;

/// A station's sample clock against true time.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timebase {
    /// The true time of sample 0, had the clock always run as it does now.
    origin_s: f64,
    sample_s: f64,
}

impl Timebase {
    /// A clock that takes `rate_hz` samples in a true second, and is at `sample` at `seconds`.
    pub fn new(rate_hz: f64, sample: f64, seconds: f64) -> Self {
        Self {
            origin_s: seconds - sample / rate_hz,
            sample_s: rate_hz.recip(),
        }
    }

    pub fn seconds(&self, sample: f64) -> f64 {
        self.origin_s + sample * self.sample_s
    }

    pub fn sample(&self, seconds: f64) -> f64 {
        (seconds - self.origin_s) / self.sample_s
    }
}

/// The mains as one station's samples see it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Mains {
    hz: f64,
    wander_hz: f64,
    wander_s: f64,
    pub time: Timebase,
}

impl Mains {
    pub fn new(line: &Line, time: Timebase) -> Self {
        Self {
            hz: line.mains_hz,
            wander_hz: line.mains_wander_hz,
            wander_s: line.mains_wander_s,
            time,
        }
    }

    /// The cycles that have passed by `sample`.
    pub fn cycles(&self, sample: f64) -> f64 {
        let t = self.time.seconds(sample);
        let swing = self.wander_hz * self.wander_s / TAU;
        self.hz * t + swing * (1.0 - (TAU * t / self.wander_s).cos())
    }

    /// The sample by which so many `cycles` have passed, by Newton's method.
    pub fn sample(&self, cycles: f64) -> f64 {
        let mut t = cycles / self.hz;
        for _ in 0..6 {
            let hz = self.hz + self.wander_hz * (TAU * t / self.wander_s).sin();
            t -= (self.cycles(self.time.sample(t)) - cycles) / hz;
        }
        self.time.sample(t)
    }

    /// Fills `weights` with the window's, from sample `first` on. Says whether any is not 0.
    pub fn weigh(&self, window: &Window, first: u64, weights: &mut [f32]) -> bool {
        let starts = (first..).step_by(LINEAR_SAMPLES).map(|n| n as f64);
        for (part, start) in weights.chunks_mut(LINEAR_SAMPLES).zip(starts) {
            let from = window.beats(self.cycles(start));
            let to = window.beats(self.cycles(start + LINEAR_SAMPLES as f64));
            let (mut share, step) = (from - from.floor(), (to - from) / LINEAR_SAMPLES as f64);
            for weight in part {
                *weight = window.within_beat(share) as f32;
                share += step;
                if share >= 1.0 {
                    share = share.fract();
                }
            }
        }
        weights.iter().any(|&weight| weight != 0.0)
    }
}

impl Window {
    /// The weight when so many `cycles` of the mains have passed.
    pub fn at(&self, cycles: f64) -> f64 {
        self.within_beat(self.beats(cycles).rem_euclid(1.0))
    }

    /// The beats since the window first began to open.
    fn beats(&self, cycles: f64) -> f64 {
        (cycles - (self.phase_deg - self.edge_deg / 2.0) / 360.0) * f64::from(self.per_cycle)
    }

    #[inline]
    fn within_beat(&self, share: f64) -> f64 {
        if !self.course.is_empty() {
            return along(&self.course, share);
        }
        let degrees = share * (360.0 / f64::from(self.per_cycle));
        // The distance to the nearer foot of the window, which is negative outside it.
        let inside = degrees.min(self.length_deg + self.edge_deg - degrees);
        match inside {
            ..0.0 => 0.0,
            _ if inside >= self.edge_deg => 1.0,
            _ => 0.5 - 0.5 * (PI * inside / self.edge_deg).cos(),
        }
    }
}

/// The value at `share` of the way round a closed course of evenly spaced values.
pub(super) fn along(course: &[f64], share: f64) -> f64 {
    let position = share * course.len() as f64;
    let index = (position as usize).min(course.len() - 1);
    let next = course.get(index + 1).unwrap_or(&course[0]);
    course[index] + (position - index as f64) * (next - course[index])
}

impl Line {
    /// Whether the stations must agree on the phase of the mains. If not, each counts `mains_hz`
    /// on its own clock.
    pub(super) fn shares_mains(&self) -> bool {
        self.mains_wander_hz != 0.0
            || !self.switched.is_empty()
            || !self.cyclic.is_empty()
            || !self.sweep.is_empty()
            || !self.click.is_empty()
    }
}
