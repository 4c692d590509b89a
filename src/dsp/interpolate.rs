//! A complex signal's values between its samples.
//!
//! The kernel is short because the signal is oversampled: errors stay 60 dB down for content
//! within ±0.31 of the sample rate.

use std::sync::LazyLock;

use num_complex::Complex32;

use super::design::interpolating_tap;
use super::kernels::vectorised;

const TAPS: usize = 12;
/// The nearest of these is used, which errs by 64 dB less than the signal.
const PHASES: usize = 512;
/// Samples needed on each side of a position.
pub(crate) const REACH: usize = TAPS / 2 + 1;

/// Each tap stands twice, for the real and the imaginary part.
static KERNELS: LazyLock<Vec<[f32; 2 * TAPS]>> = LazyLock::new(|| {
    let kernel = |phase: usize| {
        let taps: [f32; TAPS] = std::array::from_fn(|tap| {
            let x = tap as f64 - (TAPS / 2 - 1) as f64 - phase as f64 / PHASES as f64;
            interpolating_tap(x, TAPS / 2)
        });
        std::array::from_fn(|lane| taps[lane / 2])
    };
    (0..PHASES).map(kernel).collect()
});

/// Fills `output` with `input` at positions `first`, `first + step` and so on, each turned by a
/// phase that starts at `radians` and grows by `radians_step`.
pub(crate) fn interpolate(
    input: &[Complex32],
    (first, step): (f64, f64),
    (radians, radians_step): (f64, f64),
    output: &mut [Complex32],
) {
    // Positions are fixed-point numbers, in units of 2^-32 of a phase.
    let fixed = |samples: f64| (samples * PHASES as f64 * 2f64.powi(32)) as u64;
    let (mut position, step) = (
        fixed(first - (TAPS / 2 - 1) as f64) + (1 << 31),
        fixed(step),
    );
    let (kernels, input): (&[_], &[f32]) = (&KERNELS, bytemuck::cast_slice(input));
    vectorised(
        #[inline(always)]
        || {
            for value in output.iter_mut() {
                let phases = (position >> 32) as usize;
                let (window, kernel) = (
                    &input[phases / PHASES * 2..][..2 * TAPS],
                    &kernels[phases % PHASES],
                );
                // Plain loops, since `array::from_fn` is not always inlined, and is then not vectorised.
                let (mut sums, mut halves) = ([0.0; 8], [0.0; 4]);
                for i in 0..8 {
                    sums[i] = window[i] * kernel[i]
                        + window[i + 8] * kernel[i + 8]
                        + window[i + 16] * kernel[i + 16];
                }
                for i in 0..4 {
                    halves[i] = sums[i] + sums[i + 4];
                }
                *value = Complex32::new(halves[0] + halves[2], halves[1] + halves[3]);
                position += step;
            }
        },
    );
    rotate(output, radians, radians_step);
}

/// Turns `values` by a phase that starts at `radians` and grows by `radians_step`.
pub(crate) fn rotate(values: &mut [Complex32], radians: f64, radians_step: f64) {
    // Several phasors leapfrog, so that no product waits for the one before.
    const WAYS: usize = 4;
    let phasor = |radians: f64| Complex32::cis((radians % std::f64::consts::TAU) as f32);
    let (step, leap) = (phasor(radians_step), phasor(radians_step * WAYS as f64));
    let mut phasors = [phasor(radians); WAYS];
    for way in 1..WAYS {
        phasors[way] = phasors[way - 1] * step;
    }
    let (blocks, rest) = values.as_chunks_mut::<WAYS>();
    for block in blocks {
        for way in 0..WAYS {
            block[way] *= phasors[way];
            phasors[way] *= leap;
        }
    }
    rest.iter_mut()
        .zip(phasors)
        .for_each(|(value, phasor)| *value *= phasor);
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    #[test]
    fn tones_across_the_band_come_out_55_db_clean() {
        for frequency in [0.0, 0.11, -0.23, 0.31] {
            let tone =
                |at: f64, extra: f64| Complex32::cis(((TAU * frequency * at + extra) % TAU) as f32);
            let input: Vec<_> = (0..600).map(|n| tone(f64::from(n), 0.0)).collect();
            let mut output = [Complex32::ZERO; 513];
            interpolate(&input, (7.3, 0.9601), (1.0, 0.02), &mut output);
            let error = |(n, value): (usize, &Complex32)| {
                (value - tone(7.3 + 0.9601 * n as f64, 1.0 + 0.02 * n as f64)).norm_sqr()
            };
            let mean = output.iter().enumerate().map(error).sum::<f32>() / 513.0;
            assert!(mean < 3.2e-6, "{frequency}: {mean}");
        }
    }
}
