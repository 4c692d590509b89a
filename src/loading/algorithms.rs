//! The BER-threshold-constant and decreasing-LLR-constrained loading algorithms of Guerrini et al.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{ToneMap, white_noise};
use crate::dsp::to_db;
use crate::modulation::Constellation;

/// A constellation and the SNR at which it meets the error target under some code.
/// A ladder is a list of these in order of rising bits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rung {
    /// What is sent.
    pub constellation: Constellation,
    /// The least SNR that it needs.
    pub threshold_db: f32,
}

impl Rung {
    /// The paper's metric at the threshold: the mean size of an LLR, in dB.
    fn llr_target_db(self) -> f32 {
        // Enough for a tenth of a dB.
        const POINTS: usize = 4096;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        let bits: Vec<u8> = (0..POINTS * self.constellation.bits())
            .map(|_| rng.random_range(0..2))
            .collect();
        let llrs = white_noise::llrs(self.constellation, &bits, self.threshold_db, &mut rng);
        llrs.iter()
            .map(|llr| to_db(llr.abs().max(1e-6)))
            .sum::<f32>()
            / llrs.len() as f32
    }
}

/// What DLC holds the mean LLR size to: the paper's equations 18, 19 and 20.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// The highest target of any constellation on the ladder.
    Fixed,
    /// The highest target of the constellations that BTC chose and of those just above them.
    #[cfg_attr(not(feature = "cli"), allow(dead_code, reason = "the lab uses it"))]
    FixedInUse,
    /// Each carrier's own target, weighted by its bits. The modem uses this one.
    Variable,
}

/// How many rungs a carrier can climb without falling short of a threshold.
fn height(snr_db: f32, ladder: &[Rung]) -> usize {
    ladder
        .iter()
        .rposition(|rung| snr_db >= rung.threshold_db)
        .map_or(0, |top| top + 1)
}

fn to_map(heights: impl Iterator<Item = usize>, ladder: &[Rung]) -> ToneMap {
    heights
        .map(|height| height.checked_sub(1).map(|top| ladder[top].constellation))
        .collect()
}

/// Gives each carrier the densest constellation whose threshold it meets.
pub fn btc(snr_db: &[f32], ladder: &[Rung]) -> ToneMap {
    to_map(snr_db.iter().map(|&snr| height(snr, ladder)), ladder)
}

/// Starts from [`btc`] and lifts as many carriers by one rung as the mean LLR size allows.
pub fn dlc(snr_db: &[f32], ladder: &[Rung], target: Target) -> ToneMap {
    let mut heights: Vec<usize> = snr_db.iter().map(|&snr| height(snr, ladder)).collect();
    let shortfall_db = shortfalls_db(&heights, ladder, target);
    // One carrier's part in the constraint, which holds while these add up to zero or more.
    let surplus = |snr_db: f32, height: usize| {
        height.checked_sub(1).map_or(0.0, |top| {
            ladder[top].constellation.bits() as f32
                * (snr_db - ladder[top].threshold_db - shortfall_db[top])
        })
    };
    let mut spare: f32 = snr_db
        .iter()
        .zip(&heights)
        .map(|(&snr, &height)| surplus(snr, height))
        .sum();
    let mut lifts: Vec<(f32, usize)> = (0..heights.len())
        .filter(|&k| heights[k] < ladder.len() && snr_db[k].is_finite())
        .map(|k| {
            (
                surplus(snr_db[k], heights[k]) - surplus(snr_db[k], heights[k] + 1),
                k,
            )
        })
        .collect();
    lifts.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (cost, carrier) in lifts {
        spare -= cost;
        if spare < 0.0 {
            break;
        }
        heights[carrier] += 1;
    }
    to_map(heights.into_iter(), ladder)
}

/// How far each rung's own LLR target lies below the one that `target` holds it to.
fn shortfalls_db(heights: &[usize], ladder: &[Rung], target: Target) -> Vec<f32> {
    if target == Target::Variable {
        return vec![0.0; ladder.len()];
    }
    let own: Vec<f32> = ladder.iter().map(|rung| rung.llr_target_db()).collect();
    let counts = |rung: &usize| {
        target == Target::Fixed || heights.iter().any(|&h| h == *rung || h == rung + 1)
    };
    let highest = (0..own.len())
        .filter(counts)
        .map(|rung| own[rung])
        .fold(f32::MIN, f32::max);
    own.iter().map(|own| highest - own).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ladder() -> Vec<Rung> {
        [
            (Constellation::Qpsk, 2.0),
            (Constellation::Qam16, 8.0),
            (Constellation::Qam64, 13.0),
        ]
        .map(|(constellation, threshold_db)| Rung {
            constellation,
            threshold_db,
        })
        .to_vec()
    }

    #[test]
    fn btc_never_goes_below_a_threshold() {
        let map = btc(&[1.9, 2.0, 12.9, 40.0, f32::NAN], &ladder());
        assert_eq!(map.bits().collect::<Vec<_>>(), [0, 2, 4, 6, 0]);
    }

    #[test]
    fn dlc_spends_the_spare_snr_on_the_cheapest_lifts() {
        // BTC leaves 4·4 + 2·5 + 4·1 = 30 spare; the lifts cost 22, 14 and 28.
        let map = dlc(
            &[12.0, 7.0, 9.0, f32::NEG_INFINITY],
            &ladder(),
            Target::Variable,
        );
        assert_eq!(map.bits().collect::<Vec<_>>(), [4, 4, 4, 0]);
    }

    #[test]
    fn the_variable_target_loads_most_and_btc_least() {
        let snr_db: Vec<f32> = (0..200).map(|k| k as f32 * 0.07).collect();
        let [fixed, in_use, variable] = [Target::Fixed, Target::FixedInUse, Target::Variable]
            .map(|t| dlc(&snr_db, &ladder(), t).total_bits());
        let plain = btc(&snr_db, &ladder()).total_bits();
        assert!(
            plain < fixed && fixed <= in_use && in_use < variable,
            "{plain} {fixed} {in_use} {variable}"
        );
    }
}
