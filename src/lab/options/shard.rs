//! The part of a sweep that one job of several runs.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::dsp::gcd;

/// One of `count` jobs that share a sweep. It runs every `count`th batch of frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Shard {
    /// Which job, from 1.
    pub(in crate::lab) index: u64,
    pub(in crate::lab) count: u64,
}

impl Shard {
    /// All of a sweep.
    pub const WHOLE: Self = Self { index: 1, count: 1 };

    /// Ten times Slurm's usual limit on a job array.
    const MAX_COUNT: u64 = 10_000;

    /// How many of the first `batches` batches are this shard's.
    pub(in crate::lab) fn share(self, batches: u64) -> u64 {
        (batches + self.count - self.index) / self.count
    }

    /// The number, in the whole sweep, of this shard's `nth` batch.
    pub(in crate::lab) fn batch(self, nth: u64) -> u64 {
        nth * self.count + self.index - 1
    }

    /// Whether some batch belongs to both.
    pub(in crate::lab) fn overlaps(self, other: Self) -> bool {
        let divisor = gcd(self.count, other.count);
        self.index % divisor == other.index % divisor
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let numbers = text
            .split_once('/')
            .and_then(|(index, count)| index.trim().parse().ok().zip(count.trim().parse().ok()));
        match numbers {
            Some((index, count)) if (1..=count).contains(&index) && count <= Self::MAX_COUNT => {
                Ok(Self { index, count })
            }
            _ => Err(format!(
                "a shard is I/N with I from 1 to N and N up to {}, such as 3/8",
                Self::MAX_COUNT
            )),
        }
    }
}

impl TryFrom<String> for Shard {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> Self {
        format!("{}/{}", shard.index, shard.count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_deal_out_every_batch_once() {
        for (count, batches) in [(1, 5), (3, 10), (8, 3)] {
            let mut dealt: Vec<u64> = (1..=count)
                .map(|index| Shard { index, count })
                .flat_map(|shard| (0..shard.share(batches)).map(move |nth| shard.batch(nth)))
                .collect();
            dealt.sort_unstable();
            assert!(dealt.into_iter().eq(0..batches));
        }
        let shard = |text: &str| text.parse::<Shard>().unwrap();
        assert!(shard("1/2").overlaps(shard("3/4")) && !shard("1/2").overlaps(shard("2/4")));
    }
}
