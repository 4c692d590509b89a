//! Offline training: breed noise on simulated blocks that fail, and keep what rescues them.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::settings::within;
use super::trial::Trial;
use super::{NoiseError, NoiseSettings, evolution};
use crate::fec::white_noise::transmit;
use crate::fec::{PolarCode, PolarDecoder};

/// For each pattern wanted, the coded bits that may be simulated: 20,000 blocks of the paper's
/// length, enough at a block error rate of 1e-4.
const BITS_PER_PATTERN: usize = 20_000 * 1024;
/// For each pattern wanted, the searches that may be made.
const SEARCHES_PER_PATTERN: usize = 30;

/// A training run for the methods that need patterns, with BPSK in white noise.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NoiseTraining {
    /// The Eb/N0 of the simulated blocks.
    pub ebn0_db: f64,
    /// The number of patterns to find (Ts).
    pub patterns: usize,
    /// The seed of the payloads, the channel and the search.
    pub seed: u64,
}

impl NoiseTraining {
    /// A run that finds 10 patterns, as in Kong's Table 3.
    pub fn new(ebn0_db: f64, seed: u64) -> Self {
        Self {
            ebn0_db,
            patterns: 10,
            seed,
        }
    }

    /// Finds the patterns. Each has a value for every sent bit, where a clean symbol is 1.
    pub fn run(
        &self,
        code: &PolarCode,
        settings: &NoiseSettings,
    ) -> Result<Vec<Vec<f32>>, NoiseError> {
        settings.check(code)?;
        within("training Eb/N0 in dB", self.ebn0_db, -20.0, 40.0)?;
        within("number of patterns", self.patterns as f64, 1.0, 1000.0)?;
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let mut decoder = PolarDecoder::new();
        let mut guess = vec![0; code.payload_bytes()];
        let (mut patterns, mut searches) = (Vec::new(), 0);
        for _ in 0..BITS_PER_PATTERN / code.length() * self.patterns {
            let (payload, llrs) = transmit(code, self.ebn0_db as f32, rng);
            if decoder.decode(code, &llrs, settings.list, &mut guess) {
                continue;
            }
            let mut trial = Trial::new(&mut decoder, code, settings.list, &llrs, &guess);
            let noise = evolution::search(settings, &mut trial, rng);
            patterns.extend(noise.filter(|_| trial.latest() == payload));
            searches += 1;
            if patterns.len() == self.patterns {
                return Ok(patterns);
            }
            if searches == SEARCHES_PER_PATTERN * self.patterns {
                return Err(NoiseError::TooNoisy {
                    found: patterns.len(),
                });
            }
        }
        Err(NoiseError::TooClean {
            found: patterns.len(),
        })
    }
}
