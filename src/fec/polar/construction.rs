//! Chooses the positions that carry the message, by the Gaussian approximation.
//!
//! Every LLR in the decoding tree is taken to be Gaussian with a variance of twice its mean, so
//! one number describes it. Both ends must choose the same positions, so the arithmetic is
//! `libm`'s, which is the same on every platform.

use libm::{cbrt, exp, log, log1p, log2, pow, sqrt};

use super::rate_matching::RateMatching;

/// The mean LLR of a shortened bit: far above any other, yet finite when all are summed.
const KNOWN: f64 = 1e12;

/// The mean LLR of a sent bit on the channel that a code is designed for.
pub(super) fn design_mean(length: usize, message_bits: usize) -> f64 {
    let rate = message_bits as f64 / (length + 1) as f64;
    // The inverse of binary-input AWGN capacity, in Brännström's closed form.
    let at_capacity = 0.5 * pow(-log2(1.0 - pow(rate, 1.0 / 1.1064)) / 0.3073, 1.0 / 0.8935);
    // Fitted to the best margins measured for list decoding, on BPSK and on Gray-mapped QAM.
    let margin_db = ((22.0 - 16.0 * rate) / cbrt(message_bits as f64)).min(2.0);
    at_capacity * pow(10.0, margin_db / 10.0)
}

/// For each position of the mother code, whether it is one of the `message_bits` most reliable.
pub(super) fn information_set(
    matching: &RateMatching,
    message_bits: usize,
    mean: f64,
) -> Vec<bool> {
    let mut means: Vec<f64> = (0..matching.mother)
        .map(|position| matching.copies(position) as f64 * mean)
        .collect();
    means[matching.sent.end..].fill(KNOWN);
    polarise(&mut means);
    enforce_order(&mut means);

    let mut ranked: Vec<usize> = matching.sent.clone().collect();
    ranked.select_nth_unstable_by(message_bits - 1, |&a, &b| {
        means[b].total_cmp(&means[a]).then(b.cmp(&a))
    });
    let mut chosen = vec![false; matching.mother];
    for &position in &ranked[..message_bits] {
        chosen[position] = true;
    }
    chosen
}

/// Turns the mean LLRs of the coded bits into those of the transform's inputs.
fn polarise(means: &mut [f64]) {
    for step in (0..means.len().ilog2()).rev() {
        // Neighbours are nearly always equal, which saves most of the transcendental calls.
        let (mut inputs, mut output) = ((0.0, 0.0), 0.0);
        for_each_pair(means, 1 << step, |a, b| {
            if inputs != (*a, *b) {
                (inputs, output) = ((*a, *b), check_node(*a, *b));
            }
            (*a, *b) = (output, *a + *b);
        });
    }
}

/// Setting a binary digit of a position never makes it less reliable. Systematic encoding
/// depends on that, so rounding is not allowed to break it.
fn enforce_order(means: &mut [f64]) {
    for step in 0..means.len().ilog2() {
        for_each_pair(means, 1 << step, |a, b| *b = b.max(*a));
    }
}

fn for_each_pair(means: &mut [f64], half: usize, mut visit: impl FnMut(&mut f64, &mut f64)) {
    for block in means.chunks_exact_mut(2 * half) {
        let (first, second) = block.split_at_mut(half);
        first.iter_mut().zip(second).for_each(|(a, b)| visit(a, b));
    }
}

/// The mean LLR of the sum of two bits: `1 - φ(out) = (1 - φ(a)) (1 - φ(b))`, in logarithms.
fn check_node(a: f64, b: f64) -> f64 {
    let weak = ln_phi(a.min(b));
    let strong = if a == b { weak } else { ln_phi(a.max(b)) };
    inverse_ln_phi((weak + log1p(exp(strong - weak) - exp(strong))).min(0.0))
}

/// Where the two pieces of [`ln_phi`] meet.
const KNEE: f64 = 0.867861;

/// The logarithm of `φ = 1 - E[tanh(LLR / 2)]`: Chung's fit, with Ha's piece for small means,
/// without which long low-rate codes come out wrong.
fn ln_phi(mean: f64) -> f64 {
    if mean < KNEE {
        (0.0564 * mean - 0.485) * mean
    } else {
        0.0218 - 0.4527 * exp(0.86 * log(mean))
    }
}

fn inverse_ln_phi(value: f64) -> f64 {
    if value > (0.0564 * KNEE - 0.485) * KNEE {
        -2.0 * value / (0.485 + sqrt(0.485 * 0.485 + 4.0 * 0.0564 * value))
    } else {
        exp(log((0.0218 - value) / 0.4527) / 0.86)
    }
}
