//! A generated grey picture, sent as the integer and fractional parts of its block DCT.

use std::f64::consts::PI;

use rand::RngExt;

use super::PAPERS_RELAY;
use super::relay::Path;
use crate::lab::Rng;

/// The paper gives none of these. Pixels run from 0 to 1, so a coefficient's size is under 8.
const BLOCK: usize = 8;
const BLOCKS_ACROSS: usize = 8;
const INTEGER_BITS: usize = 3;
const FRACTION_BITS: usize = 8;
/// Blocks fall into this many classes of equal size, by their variance.
pub(super) const CLASSES: usize = 4;

type Block = [f64; BLOCK * BLOCK];

/// The orthonormal DCT-II of a block, or its inverse.
fn dct(block: &Block, inverse: bool) -> Block {
    let basis = |a: usize, b: usize| {
        let (frequency, place) = if inverse { (b, a) } else { (a, b) };
        let weight = if frequency == 0 { 1.0 } else { 2.0 } / BLOCK as f64;
        weight.sqrt() * (PI * (place as f64 + 0.5) * frequency as f64 / BLOCK as f64).cos()
    };
    // Transforms the rows and transposes, so that twice does both directions.
    let pass = |block: &Block| -> Block {
        std::array::from_fn(|n| {
            (0..BLOCK)
                .map(|k| basis(n / BLOCK, k) * block[n % BLOCK * BLOCK + k])
                .sum()
        })
    };
    pass(&pass(block))
}

/// Which paths carry the signs and integers, and the fractions of each class, busiest first.
pub(super) struct Protection {
    pub integers: Path,
    pub fractions: [Path; CLASSES],
}

/// The blocks of a picture, busiest first.
pub(super) struct Picture(Vec<Block>);

impl Picture {
    /// A shaded sky with discs in it, above striped ground.
    pub fn generate(rng: &mut Rng) -> Self {
        let discs: [[f64; 4]; 6] = std::array::from_fn(|_| rng.random());
        let shade = |x: f64, y: f64| {
            let disc = discs
                .iter()
                .find(|[u, v, size, _]| (x - u).hypot(y - v) < 0.05 + 0.12 * size);
            match disc {
                Some([u, _, _, grey]) => 0.2 + 0.6 * grey + 0.5 * (x - u),
                None if y > 0.7 => 0.4 + 0.25 * (60.0 * x * y).sin(),
                None => 0.9 - 0.5 * y,
            }
        };
        let block = |index: usize| -> Block {
            let at = |block, pixel| (block * BLOCK + pixel) as f64 / (BLOCKS_ACROSS * BLOCK) as f64;
            std::array::from_fn(|n| {
                shade(
                    at(index % BLOCKS_ACROSS, n % BLOCK),
                    at(index / BLOCKS_ACROSS, n / BLOCK),
                )
            })
        };
        let mut blocks: Vec<Block> = (0..BLOCKS_ACROSS * BLOCKS_ACROSS).map(block).collect();
        let variance = |block: &Block| dct(block, false)[1..].iter().map(|x| x * x).sum::<f64>();
        blocks.sort_by(|a, b| variance(b).total_cmp(&variance(a)));
        Self(blocks)
    }

    /// The peak signal-to-noise ratio (PSNR) in dB of what arrives, and the symbols that it took.
    pub fn send(&self, protection: &mut Protection, esn0_db: f64, rng: &mut Rng) -> (f64, usize) {
        let unit = f64::from(1 << FRACTION_BITS);
        let (mut integers, mut fractions) = (Vec::new(), Vec::new());
        for coefficient in self.0.iter().flat_map(|block| dct(block, false)) {
            let size = (coefficient.abs() * unit).round() as u32;
            let bit = |place: usize| (size >> place & 1) as u8;
            // The sign has a bit of its own; the paper's equation 6 loses it between -1 and 0.
            integers.push(u8::from(coefficient < 0.0));
            integers.extend((FRACTION_BITS..FRACTION_BITS + INTEGER_BITS).map(bit));
            fractions.extend((0..FRACTION_BITS).map(bit));
        }
        let mut symbols = 0;
        let mut carry = |path: &mut Path, bits: &mut [u8]| {
            for payload in bits.chunks_mut(path.payload_bits()) {
                let arrived = path.carry(payload, esn0_db, PAPERS_RELAY, rng);
                payload.copy_from_slice(&arrived[..payload.len()]);
                symbols += path.symbols();
            }
        };
        carry(&mut protection.integers, &mut integers);
        let class_bits = fractions.len() / CLASSES;
        for (path, bits) in protection
            .fractions
            .iter_mut()
            .zip(fractions.chunks_mut(class_bits))
        {
            carry(path, bits);
        }
        let value = |(integer, fraction): (&[u8], &[u8])| {
            let size = fraction
                .iter()
                .chain(&integer[1..])
                .rfold(0.0, |sum, &bit| 2.0 * sum + f64::from(bit));
            size / unit * (1.0 - 2.0 * f64::from(integer[0]))
        };
        let coefficients: Vec<f64> = integers
            .chunks(1 + INTEGER_BITS)
            .zip(fractions.chunks(FRACTION_BITS))
            .map(value)
            .collect();
        let pixels = coefficients
            .as_chunks()
            .0
            .iter()
            .flat_map(|block| dct(block, true));
        let errors = pixels
            .zip(self.0.as_flattened())
            .map(|(got, sent)| (got.clamp(0.0, 1.0) - sent).powi(2));
        (
            -10.0 * (errors.sum::<f64>() / coefficients.len() as f64).log10(),
            symbols,
        )
    }
}
