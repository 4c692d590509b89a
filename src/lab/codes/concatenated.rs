//! Reed-Solomon around an inner code: G3-PLC's convolutional code, or a permutation code.
//!
//! An informed receiver gives LLRs of 0 for the carriers that were hit. An uninformed one gives
//! huge wrong LLRs there, which outvote all the rest. So that it gets a fair chance, a block that
//! fails is tried again with the implausible LLRs set aside.

use super::Inner;
use super::convolutional::Convolutional;
use super::permutation::Permutation;
use super::{Code, ReedSolomon, Unsupported};

/// The log-odds against a disturbance at a point that lies right on the signal: for one carrier in
/// 30, with 100 times the signal's power, about ln(30 × 100).
const DISTURBED_COST: f32 = 8.0;

/// A Reed-Solomon code around the inner code `I`.
#[derive(Debug, Clone)]
pub struct Concatenated<I> {
    outer: ReedSolomon,
    inner: I,
    between: Vec<u8>,
}

/// G3-PLC's coding: Reed-Solomon around the K = 7 convolutional code.
pub type RsConvolutional = Concatenated<Convolutional>;
/// Reed-Solomon around a permutation code, for QPSK with two consecutive bits on each point.
pub type RsPermutation = Concatenated<Permutation>;

impl RsConvolutional {
    /// The code whose Reed-Solomon block of `n_bytes` carries `k_bytes`.
    pub fn new(n_bytes: usize, k_bytes: usize) -> Result<Self, Unsupported> {
        Self::around(Convolutional::default(), n_bytes, k_bytes)
    }
}

impl RsPermutation {
    /// The code whose words differ on `min_distance` carriers or more, which is 2 or 3.
    pub fn new(n_bytes: usize, k_bytes: usize, min_distance: usize) -> Result<Self, Unsupported> {
        Self::around(Permutation::new(min_distance)?, n_bytes, k_bytes)
    }
}

impl<I: Inner> Concatenated<I> {
    fn around(inner: I, n_bytes: usize, k_bytes: usize) -> Result<Self, Unsupported> {
        let outer = ReedSolomon::new(n_bytes, k_bytes)?;
        let between = vec![0; outer.length()];
        Ok(Self {
            outer,
            inner,
            between,
        })
    }

    fn attempt(&mut self, llrs: &[f32], payload: &mut [u8]) -> bool {
        self.inner.decode(llrs, &mut self.between);
        self.outer.decode_bits(&self.between, payload)
    }
}

/// The LLRs under a model in which any bit may be disturbed. A true LLR is Gaussian around ±m with
/// a variance of 2m, so one that is far from both says nothing.
fn without_outliers(llrs: &[f32]) -> Vec<f32> {
    let mut sizes: Vec<f32> = llrs.iter().map(|llr| llr.abs()).collect();
    let m = sizes
        .select_nth_unstable_by(llrs.len() / 2, f32::total_cmp)
        .1
        .max(1e-6);
    let cost = |off: f32| (off * off / (4.0 * m)).min(DISTURBED_COST);
    llrs.iter()
        .map(|llr| cost(llr + m) - cost(llr - m))
        .collect()
}

impl<I: Inner> Code for Concatenated<I> {
    fn payload_bits(&self) -> usize {
        self.outer.payload_bits()
    }

    fn length(&self) -> usize {
        self.inner.length(self.outer.length())
    }

    fn encode(&mut self, payload: &[u8], coded: &mut [u8]) {
        self.outer.encode(payload, &mut self.between);
        self.inner.encode(&self.between, coded);
    }

    fn decode(&mut self, llrs: &[f32], payload: &mut [u8]) -> bool {
        if self.attempt(llrs, payload) {
            return true;
        }
        let mut second = vec![0; payload.len()];
        let holds = self.attempt(&without_outliers(llrs), &mut second);
        if holds {
            payload.copy_from_slice(&second);
        }
        holds
    }
}
