//! Square QAM, as two independent Gray-coded amplitudes: the in-phase bits, then the quadrature.
//!
//! The levels are the odd integers. An axis's first bit is its sign; folding the axis about zero
//! leaves the same problem with half the levels. That gives the exact max-log LLR of every bit in
//! a handful of operations, with no search.

use crate::dsp::kernels::ROUNDER;
use num_complex::Complex32;

use super::{LANES, label_of, least, sanitise};

/// A point this much less likely than the nearest has a ten-thousandth of its weight.
const NEGLIGIBLE_NATS: f32 = 9.0;

/// The factor that brings a grid of odd integers, `axis_bits` each way, to unit mean power.
#[inline(always)]
fn unit_scale(axis_bits: usize) -> f32 {
    (1.5 / ((1u32 << (2 * axis_bits)) - 1) as f32).sqrt()
}

/// The level of each Gray label, counting down from the highest.
const fn levels(axis_bits: usize) -> [f32; 128] {
    let count = 1 << axis_bits;
    let mut table = [0.0; 128];
    let mut rank = 0;
    while rank < count {
        table[rank ^ (rank >> 1)] = (count - 1) as f32 - 2.0 * rank as f32;
        rank += 1;
    }
    table
}

pub(super) fn map<const AXIS_BITS: usize>(bits: &[u8], points: &mut [Complex32]) {
    let table = const { &levels(AXIS_BITS) };
    let scale = unit_scale(AXIS_BITS);
    for (point, bits) in points.iter_mut().zip(bits.chunks_exact(2 * AXIS_BITS)) {
        let (re, im) = bits.split_at(AXIS_BITS);
        *point = Complex32::new(table[label_of(re)], table[label_of(im)]) * scale;
    }
}

/// `floor(x)` for x in 0..2²², except that a whole number may come out one lower. Adding
/// 1.5 × 2²³ rounds the fraction away; `f32::floor` is a library call on baseline x86-64.
#[inline(always)]
fn segment(x: f32) -> f32 {
    (x - 0.5 + ROUNDER) - ROUNDER
}

pub(super) fn demap<const AXIS_BITS: usize>(points: &[Complex32], snr: &[f32], llrs: &mut [f32]) {
    let scale = unit_scale(AXIS_BITS);
    let blocks = points.chunks(LANES / 2).zip(snr.chunks(LANES / 2));
    for ((points, snr), llrs) in blocks.zip(llrs.chunks_mut(LANES * AXIS_BITS)) {
        let (mut folded, mut weight) = ([0.0; LANES], [0.0; LANES]);
        for (i, (point, &snr)) in points.iter().zip(snr).enumerate() {
            (folded[2 * i], folded[2 * i + 1]) = (point.re, point.im);
            (weight[2 * i], weight[2 * i + 1]) = (snr, snr);
        }
        for (x, weight) in folded.iter_mut().zip(&mut weight) {
            let (coordinate, snr) = sanitise(*x, *weight);
            (*x, *weight) = (coordinate * scale.recip(), snr * (4.0 * scale * scale));
        }
        let mut planes = [[0.0; LANES]; AXIS_BITS];
        for (bit, plane) in planes.iter_mut().enumerate() {
            let half = (1 << (AXIS_BITS - 1 - bit)) as f32;
            for ((llr, x), weight) in plane.iter_mut().zip(&mut folded).zip(weight) {
                // The nearest level is 2k + 1, and the nearest of the other sign is -1.
                let size = x.abs();
                let k = segment(least(0.5 * size, half - 0.5));
                *llr = (weight * (k + 1.0) * (size - k)).copysign(*x);
                *x = size - half;
            }
        }
        for (lane, llrs) in (0..LANES).zip(llrs.chunks_exact_mut(AXIS_BITS)) {
            for (llr, plane) in llrs.iter_mut().zip(&planes) {
                *llr = plane[lane];
            }
        }
    }
}

/// The mean and the variance of the point that was sent, given the one `heard`.
pub(super) fn soft_point(axis_bits: usize, heard: Complex32, snr: f32) -> Option<(Complex32, f32)> {
    let (levels, step) = ((1u32 << axis_bits) as f32, 2.0 * unit_scale(axis_bits));
    let axis = |value: f32| {
        // In steps from the lowest level. Only the nearest five levels count.
        let at = value / step + (levels - 1.0) / 2.0;
        let nearest = at.round().clamp(0.0, levels - 1.0);
        let (mut total, mut mean, mut square) = (0.0, 0.0, 0.0);
        for offset in [-2.0, -1.0, 0.0, 1.0, 2.0] {
            let exponent = snr * step * step * offset * (offset - 2.0 * (at - nearest));
            if (0.0..levels).contains(&(nearest + offset)) && exponent < NEGLIGIBLE_NATS {
                let weight = (-exponent).exp();
                (total, mean, square) = (
                    total + weight,
                    mean + weight * offset,
                    square + weight * offset * offset,
                );
            }
        }
        let mean = mean / total;
        (
            (nearest + mean - (levels - 1.0) / 2.0) * step,
            (square / total - mean * mean) * step * step,
        )
    };
    let (re, im) = (axis(heard.re), axis(heard.im));
    Some((Complex32::new(re.0, im.0), re.1 + im.1)).filter(|(point, _)| point.is_finite())
}
