//! A duo-binary, tail-biting turbo code of HomePlug AV's kind, with scaled max-log-MAP decoding.
//!
//! It has HomePlug's structure, block sizes and rates: two 8-state encoders with one parity bit
//! for each couple, and every second couple swapped. The polynomials and the interleaver are of
//! the DVB-RCS family, whose curves are published.

mod permutation;
mod trellis;

use std::array::from_fn;
use std::sync::Arc;

use super::{Code, Unsupported};
use trellis::{Couples, Half, PERIOD};

const PAYLOAD_BYTES: std::ops::RangeInclusive<usize> = 4..=1024;
/// Max-log-MAP overrates what it has learnt. Scaling by this wins back most of its loss against
/// exact MAP (Vogt and Finger, 2000).
const EXTRINSIC_SCALE: f32 = 0.75;
/// Keeps sums of LLRs finite and exact enough.
const MAX_LLR: f32 = 1e4;

/// A systematic turbo code: the payload, then what is sent of each encoder's parity.
#[derive(Debug, Clone)]
pub struct Turbo {
    /// The couple that goes to each place of the second encoder.
    sources: Arc<[u32]>,
    /// For each encoder, the places whose parity is sent.
    sent: [Vec<u32>; 2],
    iterations: usize,
    channel: Vec<Couples>,
    halves: [Half; 2],
}

/// The couple as the second encoder sees it at `place`, or the other way round.
fn swapped<T: Copy>(place: usize, [c00, c01, c10, c11]: [T; 4]) -> [T; 4] {
    if place.is_multiple_of(2) {
        [c00, c10, c01, c11]
    } else {
        [c00, c01, c10, c11]
    }
}

fn likeliest(half: &Half, place: usize) -> usize {
    let total: Couples =
        from_fn(|couple| half.known[place][couple] + half.extrinsic[place][couple]);
    let first = total[2].max(total[3]) > total[0].max(total[1]);
    let second = total[1].max(total[3]) > total[0].max(total[2]);
    2 * usize::from(first) + usize::from(second)
}

impl Turbo {
    /// The lengths that a payload can have: rates from 8/9 down to 1/2.
    pub fn lengths(payload_bits: usize) -> std::ops::RangeInclusive<usize> {
        payload_bits + payload_bits / 8..=2 * payload_bits
    }

    /// A code that is punctured evenly to `length` bits, decoded in at most `iterations` rounds.
    pub fn new(payload_bits: usize, length: usize, iterations: usize) -> Result<Self, Unsupported> {
        let (bytes, couples) = (payload_bits / 8, payload_bits / 2);
        if !payload_bits.is_multiple_of(8)
            || !PAYLOAD_BYTES.contains(&bytes)
            || bytes.is_multiple_of(PERIOD)
        {
            let (least, most) = PAYLOAD_BYTES.into_inner();
            return Err(Unsupported(format!(
                "a turbo block holds {least} to {most} whole bytes, but no multiple of {PERIOD}; \
                 HomePlug AV's are 128, 1088 and 4160 bits"
            )));
        }
        let lengths = Self::lengths(payload_bits);
        if !lengths.contains(&length) {
            let (least, most) = lengths.into_inner();
            return Err(Unsupported(format!(
                "a turbo code for {payload_bits} bits is {least} to {most} bits long"
            )));
        }
        let parity_bits = length - payload_bits;
        let spread = |count: usize| (0..count).map(|i| (i * couples / count) as u32).collect();
        Ok(Self {
            sources: permutation::sources(couples).into(),
            sent: [spread(parity_bits.div_ceil(2)), spread(parity_bits / 2)],
            iterations,
            channel: vec![[0.0; 4]; couples],
            halves: [Half::new(couples), Half::new(couples)],
        })
    }

    fn load(&mut self, llrs: &[f32]) {
        let mut llrs = llrs.iter().map(|llr| llr.clamp(-MAX_LLR, MAX_LLR));
        let mut next = || llrs.next().unwrap_or(0.0);
        for couple in &mut self.channel {
            let (a, b) = (next(), next());
            *couple = [0.0, -b, -a, -a - b];
        }
        for (half, sent) in self.halves.iter_mut().zip(&self.sent) {
            half.ends = Default::default();
            half.parity_llrs.fill(0.0);
            sent.iter()
                .for_each(|&place| half.parity_llrs[place as usize] = next());
        }
        self.halves[0].known.copy_from_slice(&self.channel);
    }

    /// Runs both halves, and returns whether they agree on every couple.
    fn iterate(&mut self, payload: &mut [u8]) -> bool {
        let [first, second] = &mut self.halves;
        let informed = |channel: Couples, extrinsic: Couples| {
            from_fn(|c| channel[c] + EXTRINSIC_SCALE * extrinsic[c])
        };
        let places = self
            .sources
            .iter()
            .map(|&source| source as usize)
            .enumerate();
        first.run();
        for (place, source) in places.clone() {
            second.known[place] = swapped(
                place,
                informed(self.channel[source], first.extrinsic[source]),
            );
        }
        second.run();
        let mut agree = true;
        for (place, source) in places {
            let couple = swapped(place, [0, 1, 2, 3])[likeliest(second, place)];
            agree &= couple == likeliest(first, source);
            payload[2 * source..][..2].copy_from_slice(&[couple as u8 >> 1, couple as u8 & 1]);
            first.known[source] = informed(
                self.channel[source],
                swapped(place, second.extrinsic[place]),
            );
        }
        agree
    }
}

impl Code for Turbo {
    fn payload_bits(&self) -> usize {
        2 * self.sources.len()
    }

    fn length(&self) -> usize {
        self.payload_bits() + self.sent[0].len() + self.sent[1].len()
    }

    fn encode(&mut self, payload: &[u8], coded: &mut [u8]) {
        let couple = |source: usize| 2 * payload[2 * source] + payload[2 * source + 1];
        let permuted = self.sources.iter().enumerate().map(|(place, &source)| {
            swapped(place, [0, 1, 2, 3])[usize::from(couple(source as usize))]
        });
        let parities: [Vec<u8>; 2] = [
            trellis::parity((0..self.sources.len()).map(couple)).collect(),
            trellis::parity(permuted).collect(),
        ];
        let sent = std::iter::zip(&parities, &self.sent)
            .flat_map(|(parity, sent)| sent.iter().map(|&place| &parity[place as usize]));
        coded
            .iter_mut()
            .zip(payload.iter().chain(sent))
            .for_each(|(slot, &bit)| *slot = bit);
    }

    fn decode(&mut self, llrs: &[f32], payload: &mut [u8]) -> bool {
        self.load(llrs);
        (0..self.iterations).any(|_| self.iterate(payload))
    }
}
