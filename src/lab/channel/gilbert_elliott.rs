//! Impulses that come in runs: Gilbert and Elliott's two-state chain, as Papilaya et al. use it.

use rand::RngExt;

use super::normal;
use crate::lab::error::within;
use crate::lab::options::Numbers;
use crate::lab::{LabError, Rng};

/// The good state is free of impulses. The chain steps once for each pair of real samples, which
/// stands for one complex sample of the paper's.
#[derive(Debug, Clone, Copy)]
pub(super) struct GilbertElliott {
    good_to_bad: f64,
    bad_to_good: f64,
    /// The chance that a sample in the bad state is spared.
    spared: f64,
    /// The background's power over a hit's.
    power_ratio: f64,
}

impl GilbertElliott {
    pub(super) fn new(numbers: &Numbers) -> Result<Self, LabError> {
        const KEY: &str = "gilbert_elliott";
        let [enter, leave, spared, ratio] =
            numbers.exactly(KEY, "PGB,PBG,H,T, such as 0.1,0.9,0.5,0.01")?;
        Ok(Self {
            good_to_bad: within(KEY, enter, 1e-9..=1.0)?,
            bad_to_good: within(KEY, leave, 1e-9..=1.0)?,
            spared: within(KEY, spared, 0.0..=1.0)?,
            power_ratio: within(KEY, ratio, 1e-9..=1e6)?,
        })
    }

    fn bad_share(&self) -> f64 {
        self.good_to_bad / (self.good_to_bad + self.bad_to_good)
    }

    /// Adds impulses over a background of power `background`, from a state drawn by the long-run odds.
    pub(super) fn add_to(&self, samples: &mut [f32], background: f64, rng: &mut Rng) {
        let deviation = (background / self.power_ratio).sqrt() as f32;
        let mut bad = rng.random_bool(self.bad_share());
        for pair in samples.chunks_mut(2) {
            if bad && rng.random::<f64>() >= self.spared {
                pair.iter_mut()
                    .for_each(|sample| *sample += deviation * normal(rng));
            }
            bad ^= rng.random::<f64>()
                < if bad {
                    self.bad_to_good
                } else {
                    self.good_to_bad
                };
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn hits_have_the_chains_share_memory_and_power() {
        let model = GilbertElliott::new(&"0.05,0.2,0.5,0.01".parse().unwrap()).unwrap();
        let mut samples = vec![0.0; 800_000];
        model.add_to(&mut samples, 1.0, &mut Rng::seed_from_u64(1));
        let hits: Vec<bool> = samples.iter().step_by(2).map(|&x| x != 0.0).collect();
        let count = hits.iter().filter(|&&hit| hit).count() as f64;
        let repeats = hits.windows(2).filter(|pair| pair[0] && pair[1]).count() as f64;
        let power = samples.iter().map(|&x| f64::from(x * x)).sum::<f64>() / 8e5;
        assert!((count / 4e5 - 0.2 * 0.5).abs() < 0.003);
        assert!((repeats / count - 0.8 * 0.5).abs() < 0.01);
        assert!((power - 10.0).abs() < 0.4);
    }
}
