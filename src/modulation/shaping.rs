//! Probabilistic amplitude shaping (PAS) of square QAM.
//!
//! Uniform QAM needs up to 1.53 dB more power than a Gaussian signal for the same rate. Here each
//! axis is cut into four rings of equal width, and the inner ones are sent more often. That gives
//! 1.28 dB of it back: the power falls by 3.03 dB, for 0.29 bit, or 1.75 dB, on each axis. In
//! Gray's labels the ring is spelt by the two bits after the sign, so the constellation and its
//! demapper stay as they are, but for their scale. 16-QAM has only two rings, and gains less.
//!
//! A constant-composition distribution matcher (CCDM) turns data into rings. It is an arithmetic
//! decoder that draws without replacement from a fixed stock of each ring, so every block has the
//! same power and holds the same number of bits.

use super::Constellation;

/// The share of each ring, innermost first: a Maxwell-Boltzmann distribution, rounded.
const FOUR_RINGS: [f64; 4] = [0.46, 0.32, 0.16, 0.06];
const TWO_RINGS: [f64; 2] = [0.78, 0.22];
/// The coder's range stays above this, so that rounding wastes under a millionth of a bit a ring.
const MIN_RANGE: u64 = 1 << 40;
/// The coder reads and writes this many bits at a time.
const DIGIT_BITS: usize = 16;
/// The digits that its range spans at first.
const FIRST_DIGITS: usize = 3;

/// The bits that spell the ring on each axis of `constellation`: 0 if it is not shaped.
pub(crate) fn ring_bits(constellation: Constellation) -> usize {
    match constellation {
        Constellation::Qam16 => 1,
        denser if denser >= Constellation::Qam64 => 2,
        _ => 0,
    }
}

fn shares(ring_bits: usize) -> &'static [f64] {
    match ring_bits {
        0 => &[1.0],
        1 => &TWO_RINGS,
        _ => &FOUR_RINGS,
    }
}

/// The bits of each point that carry no data, once it is shaped.
pub(crate) fn redundancy_bits(constellation: Constellation) -> f64 {
    static BY_RING_BITS: std::sync::LazyLock<[f64; 3]> = std::sync::LazyLock::new(|| {
        std::array::from_fn(|bits| {
            let entropy: f64 = shares(bits).iter().map(|p| -p * libm::log2(*p)).sum();
            2.0 * (bits as f64 - entropy)
        })
    });
    BY_RING_BITS[ring_bits(constellation)]
}

/// The mean power of shaped points, where uniform ones have 1.
pub(crate) fn power(constellation: Constellation) -> f32 {
    let shares = shares(ring_bits(constellation));
    if shares.len() == 1 {
        return 1.0;
    }
    // The levels are the odd numbers. A ring of w of them has a variance of (w² - 1) / 3.
    let levels = f64::from(1u32 << (constellation.bits() / 2));
    let width = levels / 2.0 / shares.len() as f64;
    let ring_power =
        |ring: usize| ((2 * ring + 1) as f64 * width).powi(2) + (width * width - 1.0) / 3.0;
    let sum: f64 = (0..)
        .zip(shares)
        .map(|(ring, p)| p * ring_power(ring))
        .sum();
    (sum / ((levels * levels - 1.0) / 3.0)) as f32
}

/// The LLR that shaping alone gives the first bit of a ring, which is 1 for the inner half.
pub(crate) fn prior_llr() -> f32 {
    (TWO_RINGS[1] / TWO_RINGS[0]).ln() as f32
}

/// Turns data into a fixed number of rings, and back.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Matcher {
    ring_bits: usize,
    /// How many of each ring there are.
    stock: [u64; 4],
    data_bits: usize,
}

impl Matcher {
    pub fn new(ring_bits: usize, rings: usize) -> Self {
        let mut stock = [0; 4];
        for (count, share) in stock.iter_mut().zip(shares(ring_bits)).skip(1) {
            *count = (share * rings as f64) as u64;
        }
        stock[0] = rings as u64 - stock.iter().sum::<u64>();
        let ln_factorial = |n: u64| libm::lgamma(n as f64 + 1.0);
        let ln_orders = ln_factorial(rings as u64) - stock.map(ln_factorial).iter().sum::<f64>();
        Self {
            ring_bits,
            stock,
            // Half a bit is left to the coder's rounding.
            data_bits: (ln_orders / std::f64::consts::LN_2 - 0.5) as usize,
        }
    }

    pub fn rings(&self) -> usize {
        self.stock.iter().sum::<u64>() as usize
    }

    pub fn ring_bits(&self) -> usize {
        self.ring_bits
    }

    /// The bits that spell all the rings.
    pub fn label_bits(&self) -> usize {
        self.rings() * self.ring_bits
    }

    /// The data that they hold.
    pub fn data_bits(&self) -> usize {
        self.data_bits
    }

    /// Gray's label of a ring. Labels count from the outermost.
    fn label(&self, ring: usize) -> usize {
        let rank = (1 << self.ring_bits) - 1 - ring;
        rank ^ rank >> 1
    }

    /// From [`data_bits`](Self::data_bits) of `data` to [`label_bits`](Self::label_bits) of
    /// `labels`, both with one bit to a byte.
    pub fn shape(&self, data: &[u8], labels: &mut [u8]) {
        let mut bits = data.iter().copied().chain(std::iter::repeat(0));
        let mut shift_in = |code: u64, count: usize| {
            let digits = bits.by_ref().take(count);
            digits.fold(code, |code, bit| code << 1 | u64::from(bit))
        };
        let first_bits = FIRST_DIGITS * DIGIT_BITS;
        let (mut code, mut range, mut stock) =
            (shift_in(0, first_bits), 1 << first_bits, self.stock);
        for (label, left) in labels
            .chunks_exact_mut(self.ring_bits)
            .zip((1..=self.rings() as u64).rev())
        {
            let (unit, mut ring, mut below) = (range / left, 0, 0);
            while below + stock[ring] < left && code >= (below + stock[ring]) * unit {
                below += stock[ring];
                ring += 1;
            }
            code -= below * unit;
            range = narrowed(range, unit, (below, stock[ring], left));
            stock[ring] -= 1;
            if range < MIN_RANGE {
                (code, range) = (shift_in(code, DIGIT_BITS), range << DIGIT_BITS);
            }
            let spelt = self.label(ring);
            for (place, bit) in label.iter_mut().rev().enumerate() {
                *bit = (spelt >> place & 1) as u8;
            }
        }
    }

    /// Undoes [`shape`](Self::shape). Returns false if the rings are not those of the stock.
    /// `digits` is workspace.
    pub fn unshape(&self, labels: &[u8], data: &mut [u8], digits: &mut Vec<u64>) -> bool {
        // The lower end of the interval, whose digits may overflow until carries are taken.
        digits.clear();
        digits.resize(FIRST_DIGITS, 0);
        let (mut range, mut stock) = (1u64 << (FIRST_DIGITS * DIGIT_BITS), self.stock);
        let rings: [usize; 4] = std::array::from_fn(|label| {
            (0..1 << self.ring_bits)
                .find(|&ring| self.label(ring) == label)
                .unwrap_or(0)
        });
        for (label, left) in labels
            .chunks_exact(self.ring_bits)
            .zip((1..=self.rings() as u64).rev())
        {
            let ring = rings[super::label_of(label)];
            if stock[ring] == 0 {
                return false;
            }
            let (unit, below) = (range / left, stock[..ring].iter().sum::<u64>());
            let last = digits.len() - 1;
            digits[last] += below * unit;
            range = narrowed(range, unit, (below, stock[ring], left));
            stock[ring] -= 1;
            if range < MIN_RANGE {
                digits.push(0);
                range <<= DIGIT_BITS;
            }
        }
        // The data is the one number of its length in the interval: its top, rounded down.
        let (mut carry, count) = (range - 1, digits.len());
        for digit in digits.iter_mut().rev() {
            carry += *digit;
            (*digit, carry) = (carry & ((1 << DIGIT_BITS) - 1), carry >> DIGIT_BITS);
        }
        for (place, bit) in data.iter_mut().enumerate().take(count * DIGIT_BITS) {
            *bit = (digits[place / DIGIT_BITS] >> (DIGIT_BITS - 1 - place % DIGIT_BITS) & 1) as u8;
        }
        true
    }
}

/// The part of `range` that goes to a ring with `count` of the `left`, after `below` of others.
/// The last ring also takes what rounding leaves.
fn narrowed(range: u64, unit: u64, (below, count, left): (u64, u64, u64)) -> u64 {
    if below + count == left {
        range - below * unit
    } else {
        count * unit
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::{RngExt, SeedableRng};

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn any_data_comes_back_from_its_rings(ring_bits in 1..=2usize, rings in 0..6000usize, seed: u64, ones in prop_oneof![Just(0.0), Just(0.5), Just(1.0)]) {
            let (matcher, mut rng) = (Matcher::new(ring_bits, rings), rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed));
            let data: Vec<u8> = (0..matcher.data_bits()).map(|_| rng.random_bool(ones).into()).collect();
            let (mut labels, mut back) = (vec![0; matcher.label_bits()], vec![9; data.len()]);
            matcher.shape(&data, &mut labels);
            prop_assert!(matcher.unshape(&labels, &mut back, &mut Vec::new()));
            prop_assert_eq!(back, data);
        }
    }

    #[test]
    fn shaped_points_have_the_stated_power_and_gain() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for constellation in Constellation::all().filter(|&c| ring_bits(c) > 0) {
            let (matcher, half) = (
                Matcher::new(ring_bits(constellation), 40_000),
                constellation.bits() / 2,
            );
            let mut random =
                |count: usize| -> Vec<u8> { (0..count).map(|_| rng.random_range(0..2)).collect() };
            let (mut labels, mut bits) = (vec![0; matcher.label_bits()], random(40_000 * half));
            matcher.shape(&random(matcher.data_bits()), &mut labels);
            for (axis, label) in bits
                .chunks_mut(half)
                .zip(labels.chunks(matcher.ring_bits()))
            {
                axis[1..=label.len()].copy_from_slice(label);
            }
            let points = bits
                .chunks(2 * half)
                .map(|bits| constellation.map(bits).norm_sqr());
            let measured = points.sum::<f32>() / 20_000.0;
            assert!(
                (measured / power(constellation) - 1.0).abs() < 0.01,
                "{constellation}"
            );
        }
        let dense = Constellation::Qam16384;
        let gain_db = -10.0 * f64::from(power(dense)).log10() - 3.0103 * redundancy_bits(dense);
        assert!((1.25..1.53).contains(&gain_db), "{gain_db}");
    }
}
