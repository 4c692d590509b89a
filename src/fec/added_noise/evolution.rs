//! The genetic search for noise that makes a block decode.
//!
//! The paper fixes roulette-wheel selection and mutation value by value. It leaves open the kind
//! of crossover, here one cut, and what a mutation does, here a fresh draw.

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::NoiseSettings;
use super::trial::Trial;

/// How a noise pattern that failed is rated.
#[derive(Clone, Copy)]
pub(super) enum Fitness {
    /// By how little it changed the decoding (the paper's equation 2).
    Agreement,
    /// By how few bits of the CRC are wrong (equation 3).
    CheckBits,
}

/// Noise patterns that have been tried on one block.
pub(super) struct Population<'a> {
    settings: &'a NoiseSettings,
    founders: usize,
    /// Each pattern, with the sum of the fitness of those up to it. One that passed comes last.
    members: Vec<(Vec<f32>, f64)>,
}

/// Breeds noise from a random population, and returns the first that passes the CRC.
pub(super) fn search(
    settings: &NoiseSettings,
    trial: &mut Trial,
    rng: &mut Random,
) -> Option<Vec<f32>> {
    let mut population = Population::new(settings, settings.population);
    let passed = population.sample(trial, Fitness::CheckBits, rng)
        || population.evolve(trial, Fitness::CheckBits, settings.generations - 1, rng);
    let (noise, _) = population.members.pop()?;
    passed.then_some(noise)
}

impl<'a> Population<'a> {
    /// An empty population, whose first generation will have `founders` members.
    pub fn new(settings: &'a NoiseSettings, founders: usize) -> Self {
        Self {
            settings,
            founders,
            members: Vec::new(),
        }
    }

    /// Tries a first generation of random noise, until one passes.
    pub fn sample(&mut self, trial: &mut Trial, fitness: Fitness, rng: &mut Random) -> bool {
        (0..self.founders).any(|_| {
            let noise = (0..trial.length()).map(|_| self.draw(rng)).collect();
            self.admit(noise, trial, fitness)
        })
    }

    /// Tries further generations, until a member passes.
    pub fn evolve(
        &mut self,
        trial: &mut Trial,
        fitness: Fitness,
        generations: usize,
        rng: &mut Random,
    ) -> bool {
        (0..generations).any(|_| {
            let parents = std::mem::take(&mut self.members);
            (0..self.settings.population)
                .any(|_| self.admit(self.breed(&parents, rng), trial, fitness))
        })
    }

    /// Tries `noise`, rates it, and tells whether it passed.
    fn admit(&mut self, noise: Vec<f32>, trial: &mut Trial, fitness: Fitness) -> bool {
        let outcome = trial.retry(&noise);
        let rating = match fitness {
            // No change at all would rate infinite; it counts as half a bit.
            Fitness::Agreement => f64::from(trial.changed_bits()).max(0.5).sqrt().recip(),
            Fitness::CheckBits => 1.0 / f64::from(1 + outcome.err().map_or(0, u32::count_ones)),
        };
        self.members.push((noise, total(&self.members) + rating));
        outcome.is_ok()
    }

    fn breed(&self, parents: &[(Vec<f32>, f64)], rng: &mut Random) -> Vec<f32> {
        let pick = |rng: &mut Random| {
            let ball = rng.random_range(0.0..total(parents));
            &parents[parents.partition_point(|&(_, sum)| sum < ball)].0
        };
        let mut child = pick(rng).clone();
        if rng.random_bool(self.settings.crossover) {
            let cut = rng.random_range(1..child.len());
            child[cut..].copy_from_slice(&pick(rng)[cut..]);
        }
        for value in &mut child {
            if rng.random_bool(self.settings.mutation) {
                *value = self.draw(rng);
            }
        }
        child
    }

    fn draw(&self, rng: &mut Random) -> f32 {
        self.settings.deviation * rng.sample::<f32, _>(StandardNormal)
    }
}

fn total(members: &[(Vec<f32>, f64)]) -> f64 {
    members.last().map_or(0.0, |&(_, sum)| sum)
}
