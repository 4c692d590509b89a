//! Decoding by added noise, after Kong, Liu, Hou and Dai (Symmetry 14, 1156, 2022).
//!
//! When a block fails its CRC, noise is added to it and it is decoded again, in the hope of
//! moving it to where a suboptimal decoder finds the right word. The five methods differ in where
//! the noise comes from. Every retry is another chance of a false accept.

mod evolution;
mod settings;
#[cfg(test)]
mod tests;
mod training;
mod trial;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{PolarCode, PolarDecoder};
use evolution::{Fitness, Population};
pub use settings::{NoiseError, NoiseMethod, NoiseSettings};
pub use training::NoiseTraining;
use trial::Trial;

/// What became of one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NoiseOutcome {
    /// Whether some attempt passed the CRC.
    pub passed: bool,
    /// The number of decodings, the first one included.
    pub attempts: usize,
}

/// A decoder that retries with added noise.
#[derive(Debug)]
pub struct NoiseDecoder {
    code: PolarCode,
    method: NoiseMethod,
    settings: NoiseSettings,
    patterns: Vec<Vec<f32>>,
    decoder: PolarDecoder,
}

impl NoiseDecoder {
    /// A decoder for `code`. `patterns` come from [`NoiseTraining::run`], and matter only if the
    /// method [`is_trained`](NoiseMethod::is_trained).
    pub fn new(
        code: &PolarCode,
        method: NoiseMethod,
        settings: &NoiseSettings,
        patterns: &[Vec<f32>],
    ) -> Result<Self, NoiseError> {
        settings.check(code)?;
        let fits = |pattern: &Vec<f32>| {
            pattern.len() == code.length() && pattern.iter().all(|value| value.is_finite())
        };
        if method.is_trained() && (patterns.is_empty() || !patterns.iter().all(fits)) {
            return Err(NoiseError::Patterns {
                length: code.length(),
            });
        }
        Ok(Self {
            code: code.clone(),
            method,
            settings: settings.clone(),
            patterns: patterns.to_vec(),
            decoder: PolarDecoder::new(),
        })
    }

    /// Decodes one block. The result depends only on `llrs` and `seed`. If no attempt passes,
    /// `payload` is the guess made without noise.
    ///
    /// # Panics
    /// As [`PolarDecoder::decode`].
    pub fn decode(&mut self, llrs: &[f32], seed: u64, payload: &mut [u8]) -> NoiseOutcome {
        let settings = &self.settings;
        if self
            .decoder
            .decode(&self.code, llrs, settings.list, payload)
        {
            return NoiseOutcome {
                passed: true,
                attempts: 1,
            };
        }
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut trial = Trial::new(&mut self.decoder, &self.code, settings.list, llrs, payload);
        let mut random = Population::new(settings, settings.random_attempts);
        let trained =
            |trial: &mut Trial| self.patterns.iter().any(|noise| trial.retry(noise).is_ok());
        let passed = match self.method {
            NoiseMethod::Pb => random.sample(&mut trial, Fitness::CheckBits, rng),
            NoiseMethod::Pp => {
                random.sample(&mut trial, Fitness::Agreement, rng)
                    || random.evolve(&mut trial, Fitness::Agreement, settings.generations, rng)
            }
            NoiseMethod::OnlinePdne => {
                random.sample(&mut trial, Fitness::CheckBits, rng)
                    || evolution::search(settings, &mut trial, rng).is_some()
            }
            NoiseMethod::Pdne => {
                random.sample(&mut trial, Fitness::CheckBits, rng) || trained(&mut trial)
            }
            NoiseMethod::Sne => trained(&mut trial),
        };
        if passed {
            payload.copy_from_slice(trial.latest());
        }
        NoiseOutcome {
            passed,
            attempts: 1 + trial.retries(),
        }
    }
}
