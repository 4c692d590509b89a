//! A fixed pseudo-random permutation of coded bits.
//!
//! A polar code is designed for bits that are alike and independent. A random order gives it
//! that whatever the tone map and wherever a burst falls; a row-column interleaver would line
//! up with the code's own power-of-two structure.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// A permutation of `0..length` that depends on the length alone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interleaver {
    positions: Vec<u32>,
}

impl Interleaver {
    /// Builds the permutation: a Fisher-Yates shuffle by xoshiro256++, seeded with `length`.
    ///
    /// # Panics
    /// If `length` does not fit in 32 bits.
    pub fn new(length: usize) -> Self {
        let count = u32::try_from(length).expect("an interleaver's length fits in 32 bits");
        let mut positions: Vec<u32> = (0..count).collect();
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(count.into());
        // Spelt out because it is part of the waveform: a library's shuffle may change.
        for last in (1..length).rev() {
            let other = ((rng.next_u64() >> 32) * (last as u64 + 1)) >> 32;
            positions.swap(last, other as usize);
        }
        Self { positions }
    }

    /// Every index below the length, once each.
    pub fn positions(&self) -> &[u32] {
        &self.positions
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_position_appears_once() {
        for length in [0, 1, 2, 33, 8000] {
            let mut positions = Interleaver::new(length).positions().to_vec();
            positions.sort_unstable();
            assert!(positions.into_iter().eq(0..length as u32));
        }
    }

    #[test]
    fn the_order_is_the_one_that_the_manual_defines() {
        assert_eq!(Interleaver::new(8).positions(), [4, 0, 5, 1, 7, 6, 2, 3]);
        assert_eq!(
            Interleaver::new(8000).positions()[..4],
            [4471, 864, 7363, 440]
        );
    }

    #[test]
    fn a_burst_is_spread_over_the_block() {
        let mut hits = [0; 8];
        for position in &Interleaver::new(8192).positions()[1000..1800] {
            hits[*position as usize / 1024] += 1;
        }
        assert!(hits.iter().all(|n| (70..130).contains(n)), "{hits:?}");
    }
}
