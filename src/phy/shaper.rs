//! Probabilistic amplitude shaping of one block, with a systematic polar code.
//!
//! The block's first bits go through the distribution matchers. The labels of the rings then
//! take their place in the code's message, and since the code is systematic they stand unchanged
//! in the codeword, from which they go to the bits that spell rings. Parity, which is uniform,
//! goes with the rest of the data to signs and to the fine bits.
//!
//! The block is whitened first. From a run of zeros a matcher draws all its inner rings and then all
//! its outer ones, so a burst would start 8 dB under its level and end as far above it.

use super::layout::{Layout, Mapper};
use super::waveform::whiten;
use crate::fec::{Interleaver, PolarCode};
use crate::modulation::shaping::{Matcher, prior_llr, ring_bits};

/// The rings in a block: those spelt by one bit, and by two.
pub(crate) type Rings = [usize; 2];

fn matchers(rings: Rings) -> [Matcher; 2] {
    [0, 1].map(|kind| Matcher::new(kind + 1, rings[kind]))
}

/// How much longer shaping makes a block.
pub(crate) fn added_bytes(rings: Rings) -> usize {
    if rings == [0; 2] {
        return 0;
    }
    let added = matchers(rings).map(|matcher| matcher.label_bits() - matcher.data_bits());
    (added[0] + added[1]).div_ceil(8)
}

/// The bits of a block that spell rings.
pub(crate) fn label_bits(rings: Rings) -> usize {
    rings[0] + 2 * rings[1]
}

pub(crate) struct Shaper {
    matchers: [Matcher; 2],
    /// The message's bits in the interleaver's order. Labels take the first, and data the rest.
    places: Vec<u32>,
    /// The codeword's positions in the interleaver's order, but with the labels' first.
    positions: Vec<u32>,
    order: Vec<u32>,
    /// A block's bits, the same once shaped, and the matchers' workspace.
    plain: Vec<u8>,
    shaped: Vec<u8>,
    digits: Vec<u64>,
}

impl Shaper {
    /// The labels must fit the code's payload.
    pub fn new(rings: Rings, code: &PolarCode, interleaver: &Interleaver) -> Self {
        let mut place_of = vec![u32::MAX; code.length()];
        for (place, position) in (0..).zip(code.payload_positions()) {
            place_of[position] = place;
        }
        let (mut places, mut positions, mut others) = (Vec::new(), Vec::new(), Vec::new());
        for &position in interleaver.positions() {
            let place = place_of[position as usize];
            places.extend((place != u32::MAX).then_some(place));
            if place != u32::MAX && positions.len() < label_bits(rings) {
                positions.push(position);
            } else {
                others.push(position);
            }
        }
        positions.extend(others);
        Self {
            matchers: matchers(rings),
            shaped: vec![0; places.len()],
            places,
            positions,
            order: Vec::new(),
            plain: Vec::new(),
            digits: Vec::new(),
        }
    }

    /// Makes the code's `message` from a `block`.
    pub fn shape(&mut self, block: &[u8], message: &mut Vec<u8>) {
        self.plain.clear();
        self.plain.extend(
            block
                .iter()
                .flat_map(|byte| [7, 6, 5, 4, 3, 2, 1, 0].map(|n| byte >> n & 1)),
        );
        whiten(&mut self.plain);
        self.plain.resize(self.shaped.len(), 0);
        let (mut data, mut labels) = (&self.plain[..], &mut self.shaped[..]);
        for matcher in &self.matchers {
            let (own, rest) = labels.split_at_mut(matcher.label_bits());
            matcher.shape(&data[..matcher.data_bits()], own);
            (data, labels) = (&data[matcher.data_bits()..], rest);
        }
        labels.copy_from_slice(&data[..labels.len()]);
        message.clear();
        message.resize(self.places.len() / 8, 0);
        for (&place, bit) in self.places.iter().zip(&self.shaped) {
            message[place as usize / 8] |= bit << (7 - place % 8);
        }
    }

    /// Undoes [`shape`](Self::shape). Returns false if no block gives this message.
    pub fn unshape(&mut self, message: &[u8], block: &mut [u8]) -> bool {
        for (&place, bit) in self.places.iter().zip(&mut self.shaped) {
            *bit = message[place as usize / 8] >> (7 - place % 8) & 1;
        }
        self.plain.clear();
        let mut labels = &self.shaped[..];
        for matcher in &self.matchers {
            let ((own, rest), start) = (labels.split_at(matcher.label_bits()), self.plain.len());
            self.plain.resize(start + matcher.data_bits(), 0);
            if !matcher.unshape(own, &mut self.plain[start..], &mut self.digits) {
                return false;
            }
            labels = rest;
        }
        self.plain.extend(labels);
        whiten(&mut self.plain);
        for (byte, bits) in block.iter_mut().zip(self.plain.as_chunks::<8>().0) {
            *byte = bits.iter().fold(0, |byte, bit| byte << 1 | bit);
        }
        true
    }

    /// Adds what the rings' distribution says to `llrs`, which are in the code's order.
    pub fn add_priors(&self, llrs: &mut [f32]) {
        let (mut labels, prior) = (&self.positions[..], prior_llr());
        for matcher in &self.matchers {
            let (own, rest) = labels.split_at(matcher.label_bits());
            for &position in own.iter().step_by(matcher.ring_bits()) {
                llrs[position as usize] += prior;
            }
            labels = rest;
        }
    }

    /// For each bit of block number `block` in the layout's stream, its position in the codeword.
    /// A block may have a few axes more than it has labels, or fewer: those go unshaped, and
    /// spare labels go where data does.
    pub fn order(&mut self, layout: &Layout, block: usize) -> &[u32] {
        let length = self.positions.len();
        let (start, end) = (block * length, (block + 1) * length);
        self.order.clear();
        self.order.resize(length, u32::MAX);
        let (singles, rest) = self.positions.split_at(self.matchers[0].label_bits());
        let (pairs, others) = rest.split_at(self.matchers[1].label_bits());
        let mut labels = [singles, pairs];
        for run in &layout.runs {
            let Mapper::Shaped(constellation) = run.mapper else {
                continue;
            };
            let (count, axis_bits) = (ring_bits(constellation), constellation.bits() / 2);
            let skipped = start
                .saturating_sub(run.bits.start)
                .next_multiple_of(axis_bits);
            for axis in (run.bits.start + skipped..run.bits.end.min(end - count)).step_by(axis_bits)
            {
                let Some(label) = labels[count - 1].split_off(..count) else {
                    break;
                };
                self.order[axis + 1 - start] = label[0];
                self.order[axis + count - start] = label[count - 1];
            }
        }
        let mut spare = others.iter().chain(labels[0]).chain(labels[1]);
        for entry in self.order.iter_mut().filter(|entry| **entry == u32::MAX) {
            *entry = spare.next().copied().unwrap_or(0);
        }
        &self.order
    }
}
