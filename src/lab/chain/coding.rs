//! The two ends of the codec and ofdm chains: a random payload becomes points, and received
//! points are decoded and judged against it.

use std::time::Instant;

use num_complex::Complex32;
use rand::Rng as _;

use super::mapper::Mapper;
use crate::fec::Interleaver;
use crate::lab::codes::{Code, Recipe};
use crate::lab::{Rng, Tally};

/// One thread's code and buffers.
pub(super) struct Coding {
    code: Box<dyn Code>,
    interleaves: bool,
    hard_decisions: bool,
    /// Where among the symbols' bits each coded bit goes.
    places: Vec<u32>,
    payload: Vec<u8>,
    decoded: Vec<u8>,
    coded: Vec<u8>,
    coded_llrs: Vec<f32>,
    symbol_bits: Vec<u8>,
    symbol_llrs: Vec<f32>,
}

fn fill_with_bits(rng: &mut Rng, bits: &mut [u8]) {
    rng.fill_bytes(bits);
    bits.iter_mut().for_each(|bit| *bit &= 1);
}

impl Coding {
    pub(super) fn new(recipe: &Recipe) -> Self {
        Self {
            code: recipe.build(),
            interleaves: recipe.interleaves,
            hard_decisions: recipe.hard_decisions,
            places: Vec::new(),
            payload: vec![0; recipe.payload_bits],
            decoded: vec![0; recipe.payload_bits],
            coded: vec![0; recipe.length],
            coded_llrs: vec![0.0; recipe.length],
            symbol_bits: Vec::new(),
            symbol_llrs: Vec::new(),
        }
    }

    /// Makes the points of a new frame: one codeword, and random bits to fill its last symbol.
    pub(super) fn send(
        &mut self,
        mapper: &Mapper,
        carriers: usize,
        rng: &mut Rng,
        points: &mut Vec<Complex32>,
    ) {
        let room = self
            .coded
            .len()
            .next_multiple_of(mapper.symbol_bits(carriers));
        if room != self.places.len() {
            self.places = match self.interleaves {
                true => Interleaver::new(room).positions().to_vec(),
                false => (0..room as u32).collect(),
            };
            self.symbol_bits.resize(room, 0);
            self.symbol_llrs.resize(room, 0.0);
        }
        fill_with_bits(rng, &mut self.payload);
        fill_with_bits(rng, &mut self.symbol_bits);
        self.code.encode(&self.payload, &mut self.coded);
        for (&place, &bit) in self.places.iter().zip(&self.coded) {
            self.symbol_bits[place as usize] = bit;
        }
        mapper.map(carriers, &self.symbol_bits, points);
    }

    /// Decodes the frame last sent, and counts what went wrong.
    pub(super) fn receive(
        &mut self,
        mapper: &Mapper,
        carriers: usize,
        points: &mut [Complex32],
        snr: &mut [f32],
    ) -> Tally {
        mapper.demap(carriers, points, snr, &mut self.symbol_llrs);
        for (&place, llr) in self.places.iter().zip(&mut self.coded_llrs) {
            *llr = self.symbol_llrs[place as usize];
        }
        if self.hard_decisions {
            harden(&mut self.coded_llrs);
        }
        let start = Instant::now();
        let accepted = self.code.decode(&self.coded_llrs, &mut self.decoded);
        let decode_ns = start.elapsed().as_nanos() as u64;
        let pairs = self.payload.iter().zip(&self.decoded);
        let bit_errors = u64::from(pairs.map(|(a, b)| u32::from(a != b)).sum::<u32>());
        Tally {
            frames: 1,
            frame_errors: u64::from(bit_errors > 0),
            undetected_errors: u64::from(bit_errors > 0 && accepted),
            bits: self.payload.len() as u64,
            bit_errors,
            squared_bit_errors: bit_errors * bit_errors,
            attempts: self.code.attempts(),
            decode_ns,
            ..Tally::default()
        }
    }
}

/// Keeps only signs and erasures. The size is that of a channel that flips one bit in twenty,
/// near where these codes give out; only belief propagation cares.
fn harden(llrs: &mut [f32]) {
    const SIZE: f32 = 3.0;
    for llr in llrs.iter_mut().filter(|llr| **llr != 0.0) {
        *llr = SIZE.copysign(*llr);
    }
}
