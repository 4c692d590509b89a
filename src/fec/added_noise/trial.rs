//! One failed block, and the retries made on it.

use crate::fec::{PolarCode, PolarDecoder};

pub(super) struct Trial<'a> {
    decoder: &'a mut PolarDecoder,
    code: &'a PolarCode,
    list: usize,
    received: &'a [f32],
    /// The LLR of a clean symbol, taken as the median magnitude: noise moves that very little.
    amplitude: f32,
    perturbed: Vec<f32>,
    first: Vec<u8>,
    latest: Vec<u8>,
    retries: usize,
}

impl<'a> Trial<'a> {
    /// `first` is the wrong payload that `received` decoded to.
    pub fn new(
        decoder: &'a mut PolarDecoder,
        code: &'a PolarCode,
        list: usize,
        received: &'a [f32],
        first: &[u8],
    ) -> Self {
        let mut magnitudes: Vec<f32> = received.iter().map(|llr| llr.abs()).collect();
        magnitudes.retain(|magnitude| magnitude.is_normal());
        let middle = magnitudes.len() / 2;
        let amplitude = match magnitudes.len() {
            0 => 0.0,
            _ => *magnitudes.select_nth_unstable_by(middle, f32::total_cmp).1,
        };
        Self {
            decoder,
            code,
            list,
            received,
            amplitude,
            perturbed: magnitudes,
            first: first.to_vec(),
            latest: first.to_vec(),
            retries: 0,
        }
    }

    /// Decodes the block with `noise` added. The error is the bits in which the CRC is wrong.
    pub fn retry(&mut self, noise: &[f32]) -> Result<(), u32> {
        let amplitude = self.amplitude;
        let sums = self
            .received
            .iter()
            .zip(noise)
            .map(|(llr, noise)| llr + amplitude * noise);
        self.perturbed.clear();
        self.perturbed.extend(sums);
        self.retries += 1;
        self.decoder.load(self.code, &self.perturbed);
        self.decoder
            .attempt(self.code, self.list, &mut |_| true, &mut self.latest)
    }

    /// The number of values in a noise pattern.
    pub fn length(&self) -> usize {
        self.received.len()
    }

    pub fn retries(&self) -> usize {
        self.retries
    }

    /// The payload of the latest retry.
    pub fn latest(&self) -> &[u8] {
        &self.latest
    }

    /// The number of payload bits in which the latest retry differs from the first decoding.
    pub fn changed_bits(&self) -> u32 {
        self.first
            .iter()
            .zip(&self.latest)
            .map(|(a, b)| (a ^ b).count_ones())
            .sum()
    }
}
