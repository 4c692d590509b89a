//! The choice of method, its parameters, and what can be wrong with them.

use std::fmt;

use crate::fec::{Crc, PolarCode, PolarDecoder};

/// Where the added noise comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NoiseMethod {
    /// Random noise.
    Pb,
    /// Random noise, then its offspring, bred to agree with the first decoding.
    Pp,
    /// Random noise, then a new population, bred for the fewest wrong CRC bits.
    OnlinePdne,
    /// Random noise, then trained patterns.
    Pdne,
    /// Trained patterns alone.
    Sne,
}

impl NoiseMethod {
    /// Every method.
    #[cfg(test)]
    pub const ALL: [Self; 5] = [Self::Pb, Self::Pp, Self::OnlinePdne, Self::Pdne, Self::Sne];

    /// Whether the method needs patterns from training.
    pub fn is_trained(self) -> bool {
        matches!(self, Self::Pdne | Self::Sne)
    }
}

impl fmt::Display for NoiseMethod {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Pb => "pb",
            Self::Pp => "pp",
            Self::OnlinePdne => "online-pdne",
            Self::Pdne => "pdne",
            Self::Sne => "sne",
        })
    }
}

/// The parameters of the added-noise decoders. The defaults are those of Kong's Table 3.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NoiseSettings {
    /// The list size of each attempt; 1 is successive cancellation.
    pub list: usize,
    /// The noise's standard deviation, where a clean symbol has amplitude 1 (Qp).
    pub deviation: f32,
    /// The number of retries with random noise (T1).
    pub random_attempts: usize,
    /// The number of generations bred (T2).
    pub generations: usize,
    /// The number of noise patterns in a generation (T).
    pub population: usize,
    /// The probability that a child has two parents.
    pub crossover: f64,
    /// The probability that each of a child's values is drawn anew.
    pub mutation: f64,
}

impl Default for NoiseSettings {
    fn default() -> Self {
        Self {
            list: 1,
            deviation: 0.25,
            random_attempts: 10,
            generations: 100,
            population: 10,
            crossover: 0.8,
            mutation: 0.1,
        }
    }
}

impl NoiseSettings {
    pub(super) fn check(&self, code: &PolarCode) -> Result<(), NoiseError> {
        if code.crc() == Crc::None {
            return Err(NoiseError::NoCrc);
        }
        // The counts are bounded so that a population fits in memory and a block ends.
        within(
            "list size",
            self.list as f64,
            1.0,
            PolarDecoder::MAX_LIST as f64,
        )?;
        within("noise deviation", self.deviation.into(), 0.0, 10.0)?;
        within(
            "number of random attempts",
            self.random_attempts as f64,
            1.0,
            1000.0,
        )?;
        within(
            "number of generations",
            self.generations as f64,
            1.0,
            10_000.0,
        )?;
        within("population", self.population as f64, 1.0, 1000.0)?;
        within("crossover probability", self.crossover, 0.0, 1.0)?;
        within("mutation probability", self.mutation, 0.0, 1.0)
    }
}

pub(super) fn within(
    name: &'static str,
    value: f64,
    least: f64,
    most: f64,
) -> Result<(), NoiseError> {
    if (least..=most).contains(&value) {
        Ok(())
    } else {
        Err(NoiseError::Setting {
            name,
            value,
            least,
            most,
        })
    }
}

/// Why an added-noise decoder cannot be built or trained.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum NoiseError {
    /// Without a CRC, no block is ever known to have failed.
    #[error(
        "decoding by added noise needs a CRC to tell when to stop; choose one of 16, 24 or 32 bits"
    )]
    NoCrc,
    /// A parameter is out of range.
    #[error("the {name} cannot be {value}; choose from {least} to {most}")]
    Setting {
        /// The parameter, in words.
        name: &'static str,
        /// Its value.
        value: f64,
        /// The least allowed.
        least: f64,
        /// The most allowed.
        most: f64,
    },
    /// The trained patterns are missing, or are not for this code.
    #[error(
        "this decoder needs noise patterns of {length} finite values each; train some for this code"
    )]
    Patterns {
        /// The code's length.
        length: usize,
    },
    /// Training met too few failed blocks.
    #[error("too few blocks fail to train on ({found} patterns found); train at a lower Eb/N0")]
    TooClean {
        /// The patterns found so far.
        found: usize,
    },
    /// Training could rescue too few of the failed blocks.
    #[error("added noise rescues too few blocks ({found} patterns found); train at a higher Eb/N0")]
    TooNoisy {
        /// The patterns found so far.
        found: usize,
    },
}
