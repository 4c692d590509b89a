//! Everything that a line adds to the signal.
//!
//! Each source has a random stream of its own, so adding one to a line leaves the others as they
//! were, and two lines can be compared on the same noise.

mod background;
mod click;
mod gated;
mod impulses;
mod recording;
mod shape;
mod sweeps;
mod tones;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::conditions::Levels;
use super::mains::{Mains, Timebase};
use super::schedule::Gains;
use super::{Conditions, Line};
use crate::settings::SettingsError;
use background::Steady;
use gated::Gated;
use impulses::Impulses;
pub use recording::UnusableNoise;
pub(super) use shape::Shape;
use sweeps::Sweeps;
use tones::Tones;

/// A line's noise as an endless stream: background, cyclic noise, impulses, tones, hum and other
/// systems.
pub struct Noise {
    background: Steady,
    steps: Gains,
    impulses: Impulses,
    tones: Tones,
    gated: Gated,
    sweeps: Sweeps,
    block: Vec<f32>,
    used: usize,
    /// The number of the first sample of the next block.
    position: u64,
}

impl Noise {
    /// The noise that a [`Channel`](super::Channel) adds, from time zero.
    pub fn new(line: &Line, conditions: &Conditions) -> Result<Self, SettingsError> {
        line.check_for(conditions)?;
        Ok(Self::unchecked(line, conditions))
    }

    /// The same, for a line that has been held to limits of the caller's own.
    pub(crate) fn unchecked(line: &Line, conditions: &Conditions) -> Self {
        let clock = 1.0 + line.clock_offset_ppm * 1e-6;
        Self::at_station(
            &line.fitted(conditions),
            conditions,
            super::FAR_END,
            0,
            Timebase::new(conditions.rate_hz * clock, 0.0, 0.0),
        )
    }

    /// The noise of a fitted line at one station, from its sample `position` on.
    pub(super) fn at_station(
        line: &Line,
        conditions: &Conditions,
        station: usize,
        position: u64,
        time: Timebase,
    ) -> Self {
        let mains = Mains::new(line, time);
        let levels = Levels::new(line, conditions);
        let mut streams = Streams::new([conditions.seed, station as u64, position]);
        let background = Steady::new(line, conditions, &levels, streams.next());
        let block = vec![0.0; shape::block_samples(conditions)];
        Self {
            background,
            steps: Gains::of_noise(line, conditions.rate_hz),
            tones: Tones::new(line, conditions, &levels, mains, streams.next()),
            impulses: Impulses::new(line, conditions, &levels, mains, position, &mut streams),
            gated: Gated::new(line, conditions, &levels, mains, &mut streams),
            sweeps: Sweeps::new(line, conditions, &levels, mains, streams.next()),
            used: block.len(),
            block,
            position,
        }
    }

    /// Adds the next stretch of noise to `samples`.
    pub fn add_to(&mut self, mut samples: &mut [f32]) {
        while !samples.is_empty() {
            if self.used == self.block.len() {
                self.refill();
            }
            let ready = &self.block[self.used..];
            let (now, later) = samples.split_at_mut(ready.len().min(samples.len()));
            now.iter_mut()
                .zip(ready)
                .for_each(|(sample, noise)| *sample += noise);
            self.used += now.len();
            samples = later;
        }
    }

    fn refill(&mut self) {
        self.background.fill(&mut self.block);
        self.steps.apply(self.position, &mut self.block);
        self.impulses.add_to(self.position, &mut self.block);
        self.tones.add_to(self.position, &mut self.block);
        self.gated.add_to(self.position, &mut self.block);
        self.sweeps.add_to(self.position, &mut self.block);
        self.position += self.block.len() as u64;
        self.used = 0;
    }
}

/// Hands out independent random streams.
struct Streams(Xoshiro256PlusPlus);

impl Streams {
    fn new(keys: [u64; 3]) -> Self {
        let mixed = |seed, key| Xoshiro256PlusPlus::seed_from_u64(seed ^ key).random();
        Self(Xoshiro256PlusPlus::seed_from_u64(
            keys.into_iter().fold(0, mixed),
        ))
    }

    fn next(&mut self) -> Xoshiro256PlusPlus {
        Xoshiro256PlusPlus::seed_from_u64(self.0.random())
    }
}

#[inline]
fn normal(rng: &mut Xoshiro256PlusPlus) -> f32 {
    rng.sample(StandardNormal)
}
