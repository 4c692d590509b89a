//! The turbo code's interleaver: an almost regular permutation (Berrou and others), as in DVB-RCS.
//!
//! The standards list parameters for their own few sizes. Here they are searched for any size, by
//! the two kinds of pattern that make a turbo code's light codewords.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::trellis::PERIOD;

/// The offsets repeat after this many couples.
pub(super) const CYCLE: usize = 4;
const CANDIDATES: usize = 4000;
/// Couples farther apart than this make too much parity to matter.
const NEAR: usize = 56;
/// What a rectangle's two further couples add to its weight, as steps of about half a bit each.
const RECTANGLE_STEPS: usize = 8;

/// Place `j` of the second encoder takes couple `(stride j + offsets[j % 4]) % size`.
#[derive(Clone, Copy)]
struct Candidate {
    size: usize,
    stride: usize,
    offsets: [usize; CYCLE],
}

impl Candidate {
    fn source(&self, place: usize) -> usize {
        (self.stride * place + self.offsets[place % CYCLE]) % self.size
    }

    /// How far apart two places' couples are in the first encoder, going round the circle.
    fn apart(&self, a: usize, b: usize) -> usize {
        let ahead = (self.source(a) + self.size - self.source(b)) % self.size;
        ahead.min(self.size - ahead)
    }

    /// A union bound in spirit: each pattern counts less the more steps the two encoders spend
    /// away from state 0 on it. The permutation repeats, so one cycle of starts covers all.
    fn risk(&self) -> f64 {
        let weight = |steps: usize| (-0.25 * steps as f64).exp();
        let near = NEAR.min(self.size / 2);
        let mut risk = 0.0;
        for start in 0..CYCLE {
            for gap in 1..=near {
                risk += weight(gap + self.apart(start, start + gap));
            }
        }
        // Rectangles: two pairs in the second encoder that are also two pairs in the first.
        let mut place_of = vec![0; self.size];
        for place in 0..self.size {
            place_of[self.source(place)] = place;
        }
        for start in 0..CYCLE {
            for across in 1..=2 * PERIOD {
                let partner = |place| place_of[(self.source(place) + across) % self.size];
                for gap in 1..=2 * PERIOD {
                    let ahead = (partner(start + gap) + self.size - partner(start)) % self.size;
                    risk +=
                        weight(2 * across + gap + ahead.min(self.size - ahead) + RECTANGLE_STEPS);
                }
            }
        }
        risk
    }
}

/// For each place in the second encoder, the couple that goes there. `size` is a multiple of 4.
pub(super) fn sources(size: usize) -> Vec<u32> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    let strides: Vec<usize> = (1..size / 2)
        .filter(|&stride| (2..=stride).all(|k| stride % k != 0 || !size.is_multiple_of(k)))
        .collect();
    let candidates = (0..CANDIDATES).map(|_| Candidate {
        size,
        stride: strides[rng.random_range(0..strides.len())],
        // Offsets that are multiples of the cycle keep it a permutation.
        offsets: std::array::from_fn(|_| CYCLE * rng.random_range(0..size / CYCLE)),
    });
    let scored = candidates.map(|candidate| (candidate.risk(), candidate));
    let (_, best) = scored
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .expect("there are candidates");
    (0..size).map(|place| best.source(place) as u32).collect()
}
