//! The paper's bilayer-lengthened protograph LDPC codes, lifted by progressive edge growth.

use std::collections::VecDeque;
use std::sync::Arc;

use rand::{RngExt, SeedableRng};

use crate::lab::Rng;
use crate::lab::codes::SumProduct;

/// Edges between each check and each column. The first seven columns are layer 1, of rate 1/2, and
/// each three more raise the rate. Our copy of the paper lacks the second row's last three.
const BASE: [[u8; 19]; 4] = [
    [1, 2, 0, 0, 0, 1, 0, 0, 1, 1, 0, 0, 2, 0, 1, 2, 0, 0, 1],
    [0, 3, 1, 1, 1, 1, 0, 1, 1, 1, 2, 2, 0, 1, 2, 2, 2, 2, 0],
    [0, 1, 2, 2, 2, 1, 1, 2, 1, 2, 1, 1, 2, 2, 1, 1, 1, 1, 2],
    [0, 2, 0, 0, 0, 0, 2, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 2],
];
const LAYER_1_COLUMNS: usize = 7;
/// The column that is not sent. The paper does not name it; it is the one of highest degree.
const PUNCTURED: usize = 1;
pub(super) const ITERATIONS: usize = 50;

/// The checks of `copies` copies of a protograph. Each edge goes to the farthest check that the
/// protograph allows.
pub(super) fn lift(base: &[&[u8]], copies: usize) -> Vec<Vec<u32>> {
    let mut rng = Rng::seed_from_u64(0);
    let mut checks: Vec<Vec<u32>> = vec![Vec::new(); base.len() * copies];
    let mut bits: Vec<Vec<usize>> = vec![Vec::new(); base[0].len() * copies];
    for column in 0..base[0].len() {
        let own = column * copies..(column + 1) * copies;
        let before = checks.clone();
        // The last edges have no choice left. If one would double another, the column starts over.
        'column: loop {
            checks.clone_from(&before);
            bits[own.clone()].fill(Vec::new());
            for (row, edges) in base.iter().enumerate() {
                for _ in 0..edges[column] {
                    let mut free: Vec<usize> = (row * copies..(row + 1) * copies).collect();
                    for bit in own.clone() {
                        let depths = depths(&checks, &bits, bit);
                        let merit = |&x: &usize| (depths[free[x]], rng.random::<u32>());
                        let check =
                            free.swap_remove((0..free.len()).max_by_key(merit).unwrap_or(0));
                        if depths[check] == 0 {
                            continue 'column;
                        }
                        checks[check].push(bit as u32);
                        bits[bit].push(check);
                    }
                }
            }
            break;
        }
    }
    checks
}

/// How many other bits lie on the shortest way from `start` to each check.
fn depths(checks: &[Vec<u32>], bits: &[Vec<usize>], start: usize) -> Vec<u32> {
    let mut depths = vec![u32::MAX; checks.len()];
    let mut queue: VecDeque<usize> = bits[start].iter().copied().collect();
    queue.iter().for_each(|&check| depths[check] = 0);
    let mut unmet = checks.len() - queue.len();
    while let Some(from) = queue.pop_front().filter(|_| unmet > 0) {
        for &to in checks[from].iter().flat_map(|&bit| &bits[bit as usize]) {
            if depths[to] == u32::MAX {
                depths[to] = depths[from] + 1;
                unmet -= 1;
                queue.push_back(to);
            }
        }
    }
    depths
}

/// One code of the family, with its encoder and decoder.
#[derive(Clone)]
pub(super) struct Protograph {
    pub decoder: SumProduct,
    copies: usize,
    /// Where the payload's bits lie in a word.
    places: Arc<[usize]>,
    /// The checks after Gaussian elimination: a parity bit, and the bits that it is the sum of.
    parities: Arc<[(usize, Vec<u64>)]>,
}

impl Protograph {
    /// The code of rate `numerator / (numerator + 1)`, for a numerator of 1 to 5, with at least
    /// `payload_bits`.
    pub fn new(numerator: usize, payload_bits: usize) -> Self {
        let copies = payload_bits.div_ceil(3 * numerator);
        let columns = BASE.len() + 3 * numerator;
        let checks = lift(&BASE.each_ref().map(|row| &row[..columns]), copies);
        let length = columns * copies;
        let has = |row: &[u64], bit: usize| row[bit / 64] >> (bit % 64) & 1 == 1;
        let add =
            |row: &mut [u64], other: &[u64]| row.iter_mut().zip(other).for_each(|(a, b)| *a ^= b);
        let mut parities: Vec<(usize, Vec<u64>)> = Vec::new();
        for check in &checks {
            let mut row = vec![0; length.div_ceil(64)];
            check
                .iter()
                .for_each(|&bit| row[bit as usize / 64] ^= 1 << (bit % 64));
            for (pivot, other) in &parities {
                if has(&row, *pivot) {
                    add(&mut row, other);
                }
            }
            if let Some(pivot) = (0..length).find(|&bit| has(&row, bit)) {
                let others = parities.iter_mut().filter(|x| has(&x.1, pivot));
                others.for_each(|(_, other)| add(other, &row));
                parities.push((pivot, row));
            }
        }
        let free = (0..length)
            .rev()
            .filter(|bit| parities.iter().all(|x| x.0 != *bit));
        Self {
            places: free.take(3 * numerator * copies).collect(),
            parities: parities.into(),
            decoder: SumProduct::new(checks, length, ITERATIONS),
            copies,
        }
    }

    pub fn payload_bits(&self) -> usize {
        self.places.len()
    }

    /// The bits of a word that are sent.
    pub fn symbols(&self) -> usize {
        self.decoder.length() - self.copies
    }

    pub fn is_sent(&self, bit: usize) -> bool {
        bit / self.copies != PUNCTURED
    }

    /// Where layer 2 starts in a word.
    pub fn layer_2(&self) -> usize {
        LAYER_1_COLUMNS * self.copies
    }

    /// The word for a payload, which zeros fill up.
    pub fn encode(&self, payload: &[u8]) -> Vec<u8> {
        let mut word = vec![0; self.decoder.length()];
        let mut packed = vec![0u64; word.len().div_ceil(64)];
        for (&place, &bit) in self.places.iter().zip(payload) {
            word[place] = bit;
            packed[place / 64] |= u64::from(bit) << (place % 64);
        }
        for (pivot, row) in self.parities.iter() {
            let sum = row.iter().zip(&packed).fold(0, |sum, (a, b)| sum ^ (a & b));
            word[*pivot] = (sum.count_ones() % 2) as u8;
        }
        word
    }

    /// The payload in what `decoder` last found.
    pub fn payload_in(&self, decoder: &SumProduct) -> Vec<u8> {
        self.places
            .iter()
            .map(|&place| decoder.bit(place))
            .collect()
    }

    /// The best guess at the payload, and whether all checks hold.
    pub fn decode(&mut self, llrs: &[f32]) -> (Vec<u8>, bool) {
        let holds = self.decoder.decode(llrs, &[]);
        (self.payload_in(&self.decoder), holds)
    }
}
