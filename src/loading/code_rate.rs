//! The share of coded bits that carry payload.

use std::fmt;
use std::str::FromStr;

/// A code rate, held in 240ths: fine enough to follow a line, and exact for the usual fractions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CodeRate(u8);

/// Text that is not a usable code rate.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a code rate; give a fraction from 1/30 to 15/16, such as 1/2 or 3/4")]
pub struct CodeRateError(String);

impl CodeRate {
    /// Code rates are steps of one over this, which 2, 3, 4, 5, 6, 8 and 10 all divide.
    pub(super) const DENOMINATOR: u8 = 240;
    /// 1/30. Below it the preamble fails before the payload does.
    const LOWEST: Self = Self(8);
    /// 15/16. Above it a single weak carrier breaks the block.
    const HIGHEST: Self = Self(225);

    /// The rate `steps`/240, if it is within range.
    #[doc(hidden)]
    pub const fn from_steps(steps: u8) -> Option<Self> {
        if steps >= Self::LOWEST.0 && steps <= Self::HIGHEST.0 {
            Some(Self(steps))
        } else {
            None
        }
    }

    /// The highest rate that does not exceed `share`, or the lowest of all.
    pub fn at_most(share: f32) -> Self {
        let steps = (share * f32::from(Self::DENOMINATOR) + 1e-3) as u8;
        Self(steps.clamp(Self::LOWEST.0, Self::HIGHEST.0))
    }

    /// The rate in 240ths.
    pub(crate) fn steps(self) -> u8 {
        self.0
    }

    /// The rate as a number between 0 and 1.
    pub fn share(self) -> f32 {
        f32::from(self.0) / f32::from(Self::DENOMINATOR)
    }

    /// The payload bits in a block of `coded_bits`.
    pub fn payload_bits(self, coded_bits: usize) -> usize {
        coded_bits * usize::from(self.0) / usize::from(Self::DENOMINATOR)
    }
}

impl fmt::Display for CodeRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let divides_both =
            |n: &u8| self.0.is_multiple_of(*n) && Self::DENOMINATOR.is_multiple_of(*n);
        let common = (1..=self.0).rev().find(divides_both).unwrap_or(1);
        write!(f, "{}/{}", self.0 / common, Self::DENOMINATOR / common)
    }
}

impl FromStr for CodeRate {
    type Err = CodeRateError;

    /// Reads `3/4` or `0.75`, to the nearest 240th.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (above, below) = text.split_once('/').unwrap_or((text, "1"));
        let number = |part: &str| part.trim().parse::<f64>().ok().filter(|n| *n > 0.0);
        number(above)
            .zip(number(below))
            .and_then(|(a, b)| {
                Self::from_steps((a / b * f64::from(Self::DENOMINATOR)).round() as u8)
            })
            .ok_or_else(|| CodeRateError(text.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_fractions_are_exact() {
        for (text, bits) in [("1/2", 256), ("5/8", 320), ("3/4", 384), ("15/16", 480)] {
            let rate: CodeRate = text.parse().unwrap();
            assert_eq!(
                (rate.to_string().as_str(), rate.payload_bits(512)),
                (text, bits)
            );
        }
    }

    #[test]
    fn impossible_rates_are_refused() {
        for text in [
            "", "1", "3/2", "1/0", "0/0", "-1/-2", "1/100", "nan", "inf/inf", "half",
        ] {
            assert!(text.parse::<CodeRate>().is_err(), "{text}");
        }
    }
}
