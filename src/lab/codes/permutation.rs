//! The permutation codes of Papilaya, Shongwe, Vinck and Ferreira: four bits choose an order of
//! the four QPSK points, on four carriers.

use super::Inner;
use super::Unsupported;

/// The even permutations, which differ in three places or more. A digit is a point's two bits.
const EVEN: [[u8; 4]; 12] = [
    [0, 1, 2, 3],
    [0, 2, 3, 1],
    [0, 3, 1, 2],
    [1, 0, 3, 2],
    [1, 2, 0, 3],
    [1, 3, 2, 0],
    [2, 0, 1, 3],
    [2, 1, 3, 0],
    [2, 3, 0, 1],
    [3, 0, 2, 1],
    [3, 1, 0, 2],
    [3, 2, 1, 0],
];
/// Any four odd ones fill the code at distance 2; no choice of 16 has fewer close pairs.
const ODD: [[u8; 4]; 4] = [[0, 1, 3, 2], [1, 0, 2, 3], [2, 3, 1, 0], [3, 2, 0, 1]];
/// At distance 3 there are no more permutations, so the paper adds other words; these fit.
const CONSTANT: [[u8; 4]; 4] = [[0; 4], [1; 4], [2; 4], [3; 4]];

/// Sixteen words of four QPSK points, decoded by correlation.
#[derive(Debug, Clone)]
pub struct Permutation {
    words: [[u8; 8]; 16],
}

impl Permutation {
    pub(super) fn new(min_distance: usize) -> Result<Self, Unsupported> {
        let extra = match min_distance {
            2 => ODD,
            3 => CONSTANT,
            _ => return Err(Unsupported("a permutation code has distance 2 or 3".into())),
        };
        let words = std::array::from_fn(|value| {
            let points = EVEN.get(value).unwrap_or(&extra[value % 4]);
            std::array::from_fn(|bit| points[bit / 2] >> (1 - bit % 2) & 1)
        });
        Ok(Self { words })
    }
}

impl Inner for Permutation {
    fn length(&self, bits: usize) -> usize {
        2 * bits
    }

    fn encode(&self, bits: &[u8], coded: &mut [u8]) {
        for (nibble, word) in bits.chunks(4).zip(coded.as_chunks_mut::<8>().0) {
            *word = self.words[nibble
                .iter()
                .fold(0, |high, &bit| high << 1 | usize::from(bit))];
        }
    }

    fn decode(&mut self, llrs: &[f32], bits: &mut [u8]) {
        for (llrs, nibble) in llrs.chunks(8).zip(bits.chunks_mut(4)) {
            let costs = self.words.map(|word| {
                word.iter()
                    .zip(llrs)
                    .map(|(&bit, llr)| f32::from(bit) * llr)
                    .sum::<f32>()
            });
            let best = (1..costs.len()).fold(0, |best, value| {
                if costs[value] < costs[best] {
                    value
                } else {
                    best
                }
            });
            nibble
                .iter_mut()
                .enumerate()
                .for_each(|(i, bit)| *bit = (best >> (3 - i) & 1) as u8);
        }
    }
}
