//! The loops that touch every sample, with vector code chosen at run time.
//!
//! Each keeps its sums in a fixed number of lanes, so the result is the same on any processor.

use num_complex::Complex32;

/// Adding 1.5 × 2²³ to a float leaves the rounded integer in its low bits. Unlike `round`, that vectorises everywhere.
pub(crate) const ROUNDER: f32 = 12_582_912.0;

/// The numbers in an AVX2 register, and the outputs of a filter that fill half of those registers.
const VECTOR: usize = 8;
const BLOCK: usize = 64;

/// Runs `work`, which must be an `#[inline(always)]` closure, compiled for the best vector
/// instructions at hand. The `FnOnce` bound matters: without it the closure is called through a
/// shim that is not inlined, and gets only the baseline instructions.
#[inline(always)]
pub(crate) fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// `output[n]` becomes the sum of `taps[k] * input[n + k]`.
pub(crate) fn correlate(input: &[f32], taps: &[f32], output: &mut [f32]) {
    vectorised(
        #[inline(always)]
        || {
            let (blocks, rest) = output.as_chunks_mut::<BLOCK>();
            for (index, block) in blocks.iter_mut().enumerate() {
                let (input, mut sums) = (&input[index * BLOCK..], [0.0; BLOCK]);
                let done = add_strided(input, taps, &mut sums);
                for (tap, window) in taps[done..]
                    .iter()
                    .zip(input[done..].array_windows::<BLOCK>())
                {
                    for lane in 0..BLOCK {
                        sums[lane] += tap * window[lane];
                    }
                }
                *block = sums;
            }
            let done = blocks.len() * BLOCK;
            for (index, sum) in rest.iter_mut().enumerate() {
                *sum = lane_dot::<8>(taps, &input[done + index..][..taps.len()]);
            }
        },
    );
}

/// Adds to a block's `sums` the products of as many runs of three vectors of taps as there are, and
/// gives their count of taps. Loading the input is what takes the time, and taps that lie a vector
/// apart meet the same vectors of it, so they share each load.
#[inline(always)]
fn add_strided(input: &[f32], taps: &[f32], sums: &mut [f32; BLOCK]) -> usize {
    const SHARED: usize = 3;
    let runs = taps.as_chunks::<VECTOR>().0.as_chunks::<SHARED>().0;
    for step in 0..runs.len() * VECTOR {
        let (run, offset) = (step / VECTOR, step % VECTOR);
        let window = &input[run * SHARED * VECTOR + offset..][..BLOCK + (SHARED - 1) * VECTOR];
        let taps: [f32; SHARED] = std::array::from_fn(|n| runs[run][n][offset]);
        for lane in 0..BLOCK {
            let mut sum = sums[lane];
            for n in 0..SHARED {
                sum += taps[n] * window[lane + n * VECTOR];
            }
            sums[lane] = sum;
        }
    }
    runs.len() * SHARED * VECTOR
}

/// The sum of products of two slices of one length.
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    vectorised(
        #[inline(always)]
        || lane_dot::<8>(a, b),
    )
}

/// [`dot`] with `N` partial sums, for use within [`vectorised`].
#[inline(always)]
pub(super) fn lane_dot<const N: usize>(a: &[f32], b: &[f32]) -> f32 {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<N>(), b.as_chunks::<N>());
    let mut sums = [0.0; N];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..N {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

/// Adds `scale` times `source` to `target`.
pub(crate) fn add_scaled(target: &mut [f32], source: &[f32], scale: f32) {
    vectorised(
        #[inline(always)]
        || {
            target
                .iter_mut()
                .zip(source)
                .for_each(|(target, source)| *target += scale * source)
        },
    );
}

/// `sum + a b`, spelt out because the operators of `Complex` are not sure to be inlined.
#[inline(always)]
fn multiply_add(sum: Complex32, a: Complex32, b: Complex32) -> Complex32 {
    Complex32 {
        re: sum.re + (a.re * b.re - a.im * b.im),
        im: sum.im + (a.re * b.im + a.im * b.re),
    }
}

/// Adds `factor` times `source` to `target`.
pub(crate) fn add_turned(target: &mut [Complex32], source: &[Complex32], factor: Complex32) {
    let count = target.len().min(source.len());
    let (target, source) = (&mut target[..count], &source[..count]);
    vectorised(
        #[inline(always)]
        || {
            for n in 0..count {
                target[n] = multiply_add(target[n], factor, source[n]);
            }
        },
    );
}

/// The sum of squared magnitudes.
pub(crate) fn energy(values: &[Complex32]) -> f32 {
    let parts = bytemuck::cast_slice(values);
    dot(parts, parts)
}

/// The largest magnitude in `values`, which must not hold NaN.
pub(crate) fn peak(values: &[f32]) -> f32 {
    // Magnitudes order as their bits do, and an integer maximum vectorises.
    vectorised(
        #[inline(always)]
        || {
            f32::from_bits(
                values
                    .iter()
                    .map(|value| value.abs().to_bits())
                    .fold(0, u32::max),
            )
        },
    )
}

/// The middle one of five values, by a selection network.
pub(crate) fn median_of_five([a, b, c, d, e]: [f32; 5]) -> f32 {
    let (low, high) = (a.min(b).max(c.min(d)), a.max(b).min(c.max(d)));
    e.max(low.min(high)).min(low.max(high))
}

/// The middle value, or the upper of the two, of values that are not negative. It may reorder
/// them, and is 0 if there are none.
pub(crate) fn median(values: &mut [f32]) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    *(values.select_nth_unstable_by_key(values.len() / 2, |value| value.to_bits())).1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_is_the_middle_of_the_sorted_values_at_any_length() {
        for length in 1..70 {
            let mut values: Vec<f32> = (0..length).map(|n| (n * n * 7 % 23) as f32).collect();
            let found = median(&mut values);
            values.sort_by(f32::total_cmp);
            assert_eq!(found, values[length / 2]);
        }
    }

    #[test]
    fn the_network_finds_the_median_of_any_five() {
        for digits in 0..5u32.pow(5) {
            let mut values = std::array::from_fn(|n| (digits / 5u32.pow(n as u32) % 5) as f32);
            let found = median_of_five(values);
            values.sort_by(f32::total_cmp);
            assert_eq!(found, values[2]);
        }
    }

    #[test]
    fn correlate_equals_the_plain_sum_at_any_length() {
        let input: Vec<f32> = (0..260).map(|n| ((n * n) % 17) as f32 - 8.0).collect();
        for (taps, outputs) in [(1, 0), (3, 31), (11, 32), (40, 81), (61, 190)] {
            let mut output = vec![0.0; outputs];
            correlate(
                &input[..taps + outputs - 1],
                &input[5..5 + taps],
                &mut output,
            );
            let plain: Vec<f32> = (0..outputs)
                .map(|n| (0..taps).map(|k| input[5 + k] * input[n + k]).sum())
                .collect();
            assert_eq!(output, plain);
        }
    }
}
