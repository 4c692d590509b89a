//! G3-PLC's Reed-Solomon code: bytes in GF(256), roots from α¹ on, shortened from length 255.
//!
//! Decoding is by Berlekamp-Massey, Chien search and Forney's formula. Polynomials are stored
//! lowest power first, but a codeword is sent highest power first.

use super::{Code, Unsupported};

/// x⁸ + x⁴ + x³ + x² + 1.
const FIELD_POLYNOMIAL: u16 = 0x11d;

/// α to each power, twice over so that sums of logarithms need no reduction; and the logarithms.
const TABLES: ([u8; 510], [u8; 256]) = {
    let (mut powers, mut logs) = ([0; 510], [0; 256]);
    let (mut value, mut exponent) = (1u16, 0);
    while exponent < 510 {
        powers[exponent] = value as u8;
        logs[value as usize] = (exponent % 255) as u8;
        value = value << 1
            ^ if value & 0x80 == 0 {
                0
            } else {
                FIELD_POLYNOMIAL
            };
        exponent += 1;
    }
    (powers, logs)
};
static POWERS: [u8; 510] = TABLES.0;
static LOGS: [u8; 256] = TABLES.1;

fn log(a: u8) -> usize {
    LOGS[usize::from(a)].into()
}

fn times(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 {
        0
    } else {
        POWERS[log(a) + log(b)]
    }
}

fn over(a: u8, b: u8) -> u8 {
    times(a, POWERS[255 - log(b)])
}

/// The value at `x` of a polynomial, given from its highest power down.
fn evaluate<'a>(highest_first: impl Iterator<Item = &'a u8>, x: u8) -> u8 {
    highest_first.fold(0, |sum, coefficient| times(sum, x) ^ coefficient)
}

/// One coefficient of the product of two polynomials.
fn product_term(a: &[u8], b: &[u8], power: usize) -> u8 {
    a.iter()
        .zip(b[..=power].iter().rev())
        .fold(0, |sum, (&a, &b)| sum ^ times(a, b))
}

/// The shortest polynomial that generates the syndromes. Its roots locate the errors.
fn locator(syndromes: &[u8]) -> Vec<u8> {
    let (mut locator, mut earlier) = (vec![1], vec![1]);
    for round in 0..syndromes.len() {
        earlier.insert(0, 0);
        let discrepancy = product_term(&locator, syndromes, round);
        if discrepancy == 0 {
            continue;
        }
        let mut next = locator.clone();
        next.resize(next.len().max(earlier.len()), 0);
        next.iter_mut()
            .zip(&earlier)
            .for_each(|(sum, &term)| *sum ^= times(term, discrepancy));
        if next.len() > locator.len() {
            earlier = locator
                .iter()
                .map(|&term| over(term, discrepancy))
                .collect();
        }
        locator = next;
    }
    locator
}

fn pack(bits: &[u8]) -> Vec<u8> {
    bits.chunks(8)
        .map(|byte| byte.iter().fold(0, |high, bit| high << 1 | bit))
        .collect()
}

fn unpack(bytes: &[u8], bits: &mut [u8]) {
    bits.iter_mut()
        .enumerate()
        .for_each(|(i, bit)| *bit = bytes[i / 8] >> (7 - i % 8) & 1);
}

/// A systematic Reed-Solomon code, decoded from hard decisions.
#[derive(Debug, Clone)]
pub struct ReedSolomon {
    n_bytes: usize,
    /// The generator polynomial from its highest power down, without the leading 1.
    generator: Vec<u8>,
}

impl ReedSolomon {
    /// A code of `n_bytes` that carries `k_bytes`, and corrects half as many bytes as it adds.
    pub fn new(n_bytes: usize, k_bytes: usize) -> Result<Self, Unsupported> {
        if n_bytes > 255 || !(1..n_bytes.saturating_sub(1)).contains(&k_bytes) {
            let limits = "a Reed-Solomon block has at most 255 bytes: 1 or more of payload and 2 or more of parity";
            return Err(Unsupported(limits.into()));
        }
        let mut generator = vec![1];
        for &root in &POWERS[1..=n_bytes - k_bytes] {
            generator.push(0);
            for i in (1..generator.len()).rev() {
                generator[i] ^= times(generator[i - 1], root);
            }
        }
        generator.remove(0);
        Ok(Self { n_bytes, generator })
    }

    /// Decodes hard `bits`. If there are too many errors, the payload is as it was received.
    pub(super) fn decode_bits(&self, bits: &[u8], payload: &mut [u8]) -> bool {
        let mut word = pack(bits);
        let errors = self.errors(&word);
        for &(at, error) in errors.iter().flatten() {
            word[at] ^= error;
        }
        unpack(&word, payload);
        errors.is_some()
    }

    /// The place and the value of each error, if they can be found.
    fn errors(&self, word: &[u8]) -> Option<Vec<(usize, u8)>> {
        let roots = &POWERS[1..=self.generator.len()];
        let syndromes: Vec<u8> = roots
            .iter()
            .map(|&root| evaluate(word.iter(), root))
            .collect();
        let locator = locator(&syndromes);
        let count = locator.len() - 1;
        if 2 * count > syndromes.len() {
            return None;
        }
        let evaluator: Vec<u8> = (0..count)
            .map(|power| product_term(&locator, &syndromes, power))
            .collect();
        // In this field the derivative is the odd terms, which is a polynomial in x².
        let odd_terms = locator.iter().skip(1).step_by(2);
        let errors: Vec<(usize, u8)> = (0..word.len())
            .map(|at| (at, POWERS[255 - (word.len() - 1 - at)]))
            .filter(|&(_, x)| evaluate(locator.iter().rev(), x) == 0)
            .map(|(at, x)| {
                let slope = evaluate(odd_terms.clone().rev(), times(x, x));
                (at, over(evaluate(evaluator.iter().rev(), x), slope))
            })
            .collect();
        (errors.len() == count).then_some(errors)
    }
}

impl Code for ReedSolomon {
    fn payload_bits(&self) -> usize {
        8 * (self.n_bytes - self.generator.len())
    }

    fn length(&self) -> usize {
        8 * self.n_bytes
    }

    fn encode(&mut self, payload: &[u8], coded: &mut [u8]) {
        // Long division leaves the remainder behind the payload.
        let mut word = pack(payload);
        word.resize(self.n_bytes, 0);
        for at in 0..payload.len() / 8 {
            let lead = word[at];
            word[at + 1..]
                .iter_mut()
                .zip(&self.generator)
                .for_each(|(byte, &term)| *byte ^= times(term, lead));
        }
        unpack(&word, coded);
        coded[..payload.len()].copy_from_slice(payload);
    }

    fn decode(&mut self, llrs: &[f32], payload: &mut [u8]) -> bool {
        let bits: Vec<u8> = llrs.iter().map(|&llr| u8::from(llr < 0.0)).collect();
        self.decode_bits(&bits, payload)
    }
}
