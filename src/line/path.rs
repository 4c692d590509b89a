//! The way from one station's output to another's input: response, carrier offset and clock.
//!
//! A path keeps no signal. It reads what it needs from the sender's [`History`], at whatever
//! position the listener's clock and the delay ask for, so a line can be swapped while it runs.

use std::f64::consts::TAU;
use std::sync::{Arc, LazyLock};

use num_complex::{Complex32, Complex64};
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::response::Taps;
use super::window;
use crate::dsp::design::sinc;

/// Interpolator taps. At twice the sample rate, 16 keep the error 90 dB down.
const KERNEL: usize = 16;
/// Kernels between two samples. Blending the two nearest adds an error 94 dB down.
const PHASE_BITS: u32 = 7;

/// An unsteady delay is given at knots this many samples apart, and is linear between them.
pub(super) const KNOT_SAMPLES: usize = 32;

/// For each phase, its kernel and the difference to the next.
static KERNELS: LazyLock<Vec<[[f32; KERNEL]; 2]>> = LazyLock::new(|| {
    let tap = |phase: usize, i: usize| {
        let half = (KERNEL / 2) as f64;
        let t = i as f64 + 1.0 - half - phase as f64 / f64::from(1 << PHASE_BITS);
        (window(t / half) * sinc(t)) as f32
    };
    (0..1 << PHASE_BITS)
        .map(|phase| {
            let change = std::array::from_fn(|i| tap(phase + 1, i) - tap(phase, i));
            [std::array::from_fn(|i| tap(phase, i)), change]
        })
        .collect()
});

/// The recent output of one station, by sample number. All before and after it is silence.
#[derive(Debug, Default)]
pub(super) struct History {
    samples: Vec<f32>,
    first: i64,
}

impl History {
    /// No samples yet, and the next has the number `first`.
    pub fn starting_at(first: i64) -> Self {
        Self {
            samples: Vec::new(),
            first,
        }
    }

    /// The number of the oldest sample that is kept.
    pub fn start(&self) -> i64 {
        self.first
    }

    /// Adds samples as a converter would play them: clipped at full scale, and NaN as silence.
    pub fn extend(&mut self, samples: &[f32]) {
        let playable = |&x: &f32| if x.is_nan() { 0.0 } else { x.clamp(-1.0, 1.0) };
        self.samples.extend(samples.iter().map(playable));
    }

    /// The number of the next sample.
    pub fn end(&self) -> i64 {
        self.first + self.samples.len() as i64
    }

    /// Pads with silence or cuts off, so that the next sample has the number `end`.
    pub fn set_end(&mut self, end: i64) {
        self.samples.resize((end - self.first).max(0) as usize, 0.0);
    }

    /// Frees the samples before `needed`, once that is worth moving the rest.
    pub fn forget_before(&mut self, needed: i64) {
        let count = (needed - self.first).clamp(0, self.samples.len() as i64) as usize;
        if count > self.samples.len() / 2 {
            self.samples.drain(..count);
            self.first += count as i64;
        }
    }

    /// Fills `out` with the samples from number `from` on.
    pub fn read(&self, from: i64, out: &mut [f32]) {
        out.fill(0.0);
        let (start, end) = (
            from.max(self.first),
            (from + out.len() as i64).min(self.end()),
        );
        if start < end {
            let kept = &self.samples[(start - self.first) as usize..(end - self.first) as usize];
            out[(start - from) as usize..][..kept.len()].copy_from_slice(kept);
        }
    }
}

/// Filters by overlap-save into twice the sample rate, and interpolates from there.
pub(super) struct Path {
    /// The sender's samples that are needed before and after a position.
    reach: (i64, i64),
    /// The in-phase filter's spectrum, then the quadrature filter's if there is a carrier offset.
    filters: Vec<Vec<Complex32>>,
    /// The carrier offset, in turns for each sample of the doubled rate.
    shift_turns: f64,
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    input: Vec<f32>,
    spectrum: Vec<Complex32>,
    product: Vec<Complex32>,
    filtered: Vec<Vec<f32>>,
    scratch: Vec<Complex32>,
}

impl Path {
    /// A path that renders up to `span` of the sender's samples at a time, and moves every
    /// frequency up by `shift` times the sample rate.
    pub fn new(taps: &Taps, span: usize, shift: f64) -> Self {
        let guard = KERNEL / 4 + 1;
        let late = (taps.values.len() - taps.early).div_ceil(2);
        let (before, after) = (late + guard, taps.early / 2 + guard);
        let size = (before + span + after + 1).next_power_of_two();
        let mut planner = RealFftPlanner::new();
        let (forward, inverse) = (
            planner.plan_fft_forward(size),
            planner.plan_fft_inverse(2 * size),
        );
        let doubled = planner.plan_fft_forward(2 * size);
        let parts: [fn(&Complex64) -> f64; 2] = [|tap| tap.re, |tap| tap.im];
        let filters: Vec<_> = parts[..if shift == 0.0 { 1 } else { 2 }]
            .iter()
            .map(|part| {
                let mut padded = doubled.make_input_vec();
                for (slot, tap) in padded.iter_mut().zip(&taps.values) {
                    *slot = (part(tap) / (2 * size) as f64) as f32;
                }
                padded.rotate_left(taps.early);
                let mut filter = doubled.make_output_vec();
                doubled
                    .process(&mut padded, &mut filter)
                    .expect("the plan made the buffers");
                filter
            })
            .collect();
        Self {
            reach: (before as i64, after as i64),
            shift_turns: shift / 2.0,
            input: forward.make_input_vec(),
            spectrum: forward.make_output_vec(),
            product: inverse.make_input_vec(),
            filtered: vec![inverse.make_output_vec(); filters.len()],
            scratch: vec![
                Complex32::ZERO;
                forward.get_scratch_len().max(inverse.get_scratch_len())
            ],
            filters,
            forward,
            inverse,
        }
    }

    /// How many of the sender's samples are read before a position, and how many after it.
    pub fn reach(&self) -> (i64, i64) {
        self.reach
    }

    /// Adds to `out` what arrives from the sender's sample `position` on, `stride` samples apart,
    /// and later by the `lags` at each knot, if there are any.
    pub fn add(
        &mut self,
        sent: &History,
        position: f64,
        stride: f64,
        lags: &[f64],
        out: &mut [f32],
    ) {
        let lag = |knot: Option<&f64>| knot.copied().unwrap_or(0.0);
        let first = (position - lag(lags.first())).floor() as i64 - self.reach.0;
        let caught_up = (lag(lags.first()) - lag(lags.last())).max(0.0);
        let span = out.len() as f64 * stride + caught_up;
        let used = (self.reach.0 + self.reach.1) as usize + span as usize + 2;
        // Leaving out what is not needed keeps the rounding the same however much has been sent.
        let used = used.min(self.input.len());
        sent.read(first, &mut self.input[..used]);
        self.input[used..].fill(0.0);
        if self.input.iter().all(|&x| x == 0.0) {
            return;
        }
        self.filter();
        self.shift(2 * first);
        let interpolate = |position: f64, stride: f64, out: &mut [f32]| {
            pulp::Arch::new().dispatch(Interpolate {
                signal: &self.filtered[0],
                position: 2.0 * (position - first as f64),
                stride: 2.0 * stride,
                out,
            });
        };
        if lags.is_empty() {
            return interpolate(position, stride, out);
        }
        let parts = out.chunks_mut(KNOT_SAMPLES).zip(lags.array_windows());
        for (knot, (part, [from, to])) in parts.enumerate() {
            let start = position + (knot * KNOT_SAMPLES) as f64 * stride - from;
            interpolate(start, stride - (to - from) / KNOT_SAMPLES as f64, part);
        }
    }

    fn filter(&mut self) {
        self.forward
            .process_with_scratch(&mut self.input, &mut self.spectrum, &mut self.scratch)
            .expect("the plan made the buffers");
        let half = self.spectrum.len();
        for (filter, filtered) in self.filters.iter().zip(&mut self.filtered) {
            // Zeros between the samples repeat the spectrum, mirrored.
            let (lower, upper) = self.product.split_at_mut(half);
            for ((slot, bin), gain) in lower.iter_mut().zip(&self.spectrum).zip(filter) {
                *slot = bin * gain;
            }
            let mirrored = self.spectrum[..half - 1].iter().rev();
            for ((slot, bin), gain) in upper.iter_mut().zip(mirrored).zip(&filter[half..]) {
                *slot = bin.conj() * gain;
            }
            // The only complaint left is a rounding error in the two bins that have no phase.
            let _ =
                self.inverse
                    .process_with_scratch(&mut self.product, filtered, &mut self.scratch);
        }
    }

    /// Moves the filtered block, which starts at the doubled rate's sample `first`, in frequency.
    fn shift(&mut self, first: i64) {
        let [in_phase, quadrature] = self.filtered.as_mut_slice() else {
            return;
        };
        let step = Complex64::cis(TAU * self.shift_turns);
        let mut carrier = Complex64::cis(TAU * (self.shift_turns * first as f64).fract());
        for (i, q) in in_phase.iter_mut().zip(quadrature) {
            *i = *i * carrier.re as f32 - *q * carrier.im as f32;
            carrier *= step;
        }
    }
}

/// Adds to `out` the values of `signal` between its samples, from `position` on.
struct Interpolate<'a> {
    signal: &'a [f32],
    position: f64,
    stride: f64,
    out: &'a mut [f32],
}

impl pulp::WithSimd for Interpolate<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) {
        const ONE: f64 = (1u64 << 32) as f64;
        let kernels = KERNELS.as_slice();
        let (mut position, stride) = (
            (self.position * ONE) as u64,
            (self.stride * ONE).round() as u64,
        );
        for sample in self.out {
            let near = &self.signal[(position >> 32) as usize + 1 - KERNEL / 2..][..KERNEL];
            let [kernel, change] = &kernels[(position as u32 >> (32 - PHASE_BITS)) as usize];
            let blend = simd.splat_f32s(((position as u32) << PHASE_BITS) as f32 / ONE as f32);
            // Every vector width divides the kernel, so nothing is left over.
            let (near, kernel, change) = (
                S::as_simd_f32s(near).0,
                S::as_simd_f32s(kernel).0,
                S::as_simd_f32s(change).0,
            );
            let mut sum = simd.splat_f32s(0.0);
            for ((&near, &kernel), &change) in near.iter().zip(kernel).zip(change) {
                sum = simd.mul_add_e_f32s(near, simd.mul_add_e_f32s(blend, change, kernel), sum);
            }
            *sample += simd.reduce_sum_f32s(sum);
            position += stride;
        }
    }
}
