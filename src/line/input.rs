//! The faults of a station's input: automatic gain, and slipped samples.

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Agc, Conditions, Slip, amplitude};

/// The level detector averages the power over this many cycles of the band's width, so that the
/// envelope follows the RMS and not the peaks.
const DETECTOR_CYCLES: f64 = 10.0;

/// A feed-forward AGC: the gain is the target over an envelope of the input's RMS.
pub(super) struct AutomaticGain {
    detector: f32,
    attack: f64,
    release: f64,
    target: f64,
    /// The envelope at which the gain is at its most.
    least: f64,
    power: f32,
    envelope: f64,
}

impl AutomaticGain {
    pub fn new(agc: Agc, conditions: &Conditions) -> Self {
        let share = |seconds: f64| -(-1.0 / (seconds * conditions.rate_hz)).exp_m1();
        let target = amplitude(agc.target_db);
        Self {
            detector: share(DETECTOR_CYCLES / conditions.bandwidth_hz()) as f32,
            attack: share(agc.attack_ms * 1e-3),
            release: share(agc.release_ms * 1e-3),
            target,
            least: target / amplitude(agc.max_gain_db),
            power: 0.0,
            envelope: target,
        }
    }

    pub fn apply(&mut self, samples: &mut [f32]) {
        // The bounds keep the power normal and finite.
        const POWER: (f32, f32) = (1e-30, 1e30);
        for sample in samples {
            let power = (*sample * *sample).max(POWER.0).min(POWER.1);
            self.power += self.detector * (power - self.power);
            let rise = f64::from(self.power.sqrt()) - self.envelope;
            self.envelope += rise
                * if rise > 0.0 {
                    self.attack
                } else {
                    self.release
                };
            *sample *= (self.target / self.envelope.max(self.least)) as f32;
        }
    }
}

/// Drops or repeats samples of a stream.
pub(super) struct Slipping {
    slip: Slip,
    mean_samples: f64,
    /// Samples to go until the next slip.
    wait: f64,
    /// Samples that the last slip has yet to drop.
    to_drop: usize,
    rng: Xoshiro256PlusPlus,
}

impl Slipping {
    /// The line's slip number `index`, from sample `position` on.
    pub fn new(slip: Slip, index: usize, conditions: &Conditions, position: u64) -> Self {
        let mean_samples = conditions.rate_hz / slip.per_second;
        // Several sections with one rate must not slip at the same instant and cancel.
        let offset = mean_samples / (index + 1) as f64;
        let seed = conditions.seed.rotate_left(32) ^ position ^ ((index as u64) << 56);
        let mut slipping = Self {
            slip,
            mean_samples,
            wait: mean_samples - (position as f64 - offset).rem_euclid(mean_samples),
            to_drop: 0,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
        };
        if slip.random {
            slipping.wait = slipping.spacing();
        }
        slipping
    }

    fn spacing(&mut self) -> f64 {
        match self.slip.random {
            true => self.mean_samples * self.rng.sample::<f64, _>(Exp1),
            false => self.mean_samples,
        }
    }

    /// Edits the part of `stream` that is new, from index `from` on.
    pub fn apply(&mut self, stream: &mut Vec<f32>, mut from: usize) {
        loop {
            let dropped = self.to_drop.min(stream.len() - from);
            stream.drain(from..from + dropped);
            self.to_drop -= dropped;
            self.wait -= dropped as f64;
            let left = (stream.len() - from) as f64;
            if self.wait.max(0.0) >= left {
                self.wait -= left;
                return;
            }
            let passed = self.wait as usize;
            from += passed;
            self.wait += self.spacing() - passed as f64;
            let count = self.slip.samples.unsigned_abs() as usize;
            if self.slip.samples > 0 {
                self.to_drop = count;
            } else {
                let held = stream[from];
                stream.splice(from..from, std::iter::repeat_n(held, count));
                from += count;
            }
        }
    }
}
