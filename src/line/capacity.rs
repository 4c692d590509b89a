//! What a line does at each frequency and phase of the mains, and the capacity that follows.

use num_complex::Complex32;

use super::conditions::Levels;
use super::noise::Shape;
use super::response::Taps;
use super::reverberation::Tail;
use super::{Conditions, Line, Window, power};
use crate::dsp::gcd;

/// Phases at which the line is sampled for a mean, over the part of the cycle that repeats.
const PHASES: u32 = 360;

/// A value for each frequency, and what each window adds to it.
struct Periodic<T> {
    rest: Vec<T>,
    parts: Vec<(Window, Vec<T>)>,
}

impl<T: Copy + std::ops::AddAssign> Periodic<T> {
    fn at(&self, cycles: f64, weighted: impl Fn(T, f64) -> T) -> Vec<T> {
        let mut values = self.rest.clone();
        for (window, part) in &self.parts {
            let weight = window.at(cycles);
            for (value, &part) in values.iter_mut().zip(part) {
                *value += weighted(part, weight);
            }
        }
        values
    }
}

impl Periodic<Complex32> {
    fn gains(line: &Line, conditions: &Conditions, frequencies_hz: &[f64]) -> Self {
        let line = &line.fitted(conditions);
        let tail = line.reverberation.map(|room| Tail::new(room, conditions));
        let late: Vec<Complex32> = (frequencies_hz.iter())
            .map(|&hz| tail.as_ref().map_or(Complex32::ONE, |tail| tail.gain(hz)))
            .collect();
        let gains = |load| -> Vec<Complex32> {
            let taps = Taps::towards(line, load, conditions, 1.0);
            let pairs = frequencies_hz.iter().zip(&late);
            pairs.map(|(&hz, late)| taps.gain(hz) * late).collect()
        };
        Self {
            rest: gains(None),
            parts: (line.switched.iter())
                .map(|load| (load.window.clone(), gains(Some(load))))
                .collect(),
        }
    }

    fn gains_at(&self, cycles: f64) -> Vec<Complex32> {
        self.at(cycles, |change, weight| change * weight as f32)
    }
}

impl Periodic<f64> {
    fn densities(line: &Line, conditions: &Conditions, frequencies_hz: &[f64]) -> Self {
        let line = &line.fitted(conditions);
        let levels = Levels::new(line, conditions);
        let densities = |shape: Shape, power: f64| -> Vec<f64> {
            let mean = power / conditions.bandwidth_hz();
            let each = frequencies_hz.iter().map(|&hz| mean * shape.at(hz));
            each.collect()
        };
        let parts = line.cyclic.iter().map(|cyclic| {
            let shape = Shape::of_table(&cyclic.points, line.coupler, conditions);
            let power = levels.power(cyclic.level_db, cyclic.over);
            (cyclic.window.clone(), densities(shape, power))
        });
        Self {
            rest: densities(Shape::new(line, conditions), levels.background),
            parts: parts.collect(),
        }
    }

    fn densities_at(&self, cycles: f64) -> Vec<f64> {
        self.at(cycles, |density, weight| density * weight * weight)
    }
}

impl Line {
    /// The gain of the line at rest at each of `frequencies_hz`, with its attenuation and without
    /// its delay.
    pub fn response(&self, conditions: &Conditions, frequencies_hz: &[f64]) -> Vec<Complex32> {
        Periodic::gains(self, conditions, frequencies_hz).rest
    }

    /// The same at one phase of the mains, with the loads that are on then.
    pub fn response_at(
        &self,
        conditions: &Conditions,
        frequencies_hz: &[f64],
        phase_deg: f64,
    ) -> Vec<Complex32> {
        Periodic::gains(self, conditions, frequencies_hz).gains_at(phase_deg / 360.0)
    }

    /// The steady background's one-sided power per hertz at each of `frequencies_hz`.
    pub fn background_density(&self, conditions: &Conditions, frequencies_hz: &[f64]) -> Vec<f64> {
        Periodic::densities(self, conditions, frequencies_hz).rest
    }

    /// The same at one phase of the mains, with the cyclic noise that is on then.
    pub fn noise_density_at(
        &self,
        conditions: &Conditions,
        frequencies_hz: &[f64],
        phase_deg: f64,
    ) -> Vec<f64> {
        Periodic::densities(self, conditions, frequencies_hz).densities_at(phase_deg / 360.0)
    }

    /// Shannon's limit with the power spread evenly over the band, averaged over the mains cycle.
    ///
    /// It counts the background and the cyclic noise, and not impulses, tones, other systems or
    /// the faults of the equipment.
    pub fn capacity_bps(&self, conditions: &Conditions) -> f64 {
        let frequencies_hz: Vec<f64> = conditions.band_points().collect();
        let sent = power(conditions.level_db) / conditions.bandwidth_hz();
        let gains = Periodic::gains(self, conditions, &frequencies_hz);
        let noise = Periodic::densities(self, conditions, &frequencies_hz);
        let bits_at = |cycles: f64| {
            let bits = std::iter::zip(gains.gains_at(cycles), noise.densities_at(cycles))
                .map(|(gain, noise)| (1.0 + sent * f64::from(gain.norm_sqr()) / noise).log2());
            conditions.bandwidth_hz() * bits.sum::<f64>() / frequencies_hz.len() as f64
        };
        let windows = (self.switched.iter().map(|load| &load.window))
            .chain(self.cyclic.iter().map(|cyclic| &cyclic.window));
        let Some(beats) = windows.map(|window| window.per_cycle.into()).reduce(gcd) else {
            return bits_at(0.0);
        };
        let phases = (0..PHASES).map(|i| (f64::from(i) + 0.5) / f64::from(PHASES) / beats as f64);
        phases.map(bits_at).sum::<f64>() / f64::from(PHASES)
    }
}
