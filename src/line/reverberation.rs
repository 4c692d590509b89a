//! A dense tail of late echoes: Gaussian taps under an exponential decay.
//!
//! The tail is thousands of taps long, so it is applied by uniformly partitioned overlap-save
//! convolution. It starts a whole partition after the direct signal, and so adds no delay.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::{Complex32, Complex64};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::{Conditions, Reverberation, amplitude, power};
use crate::dsp::kernels::vectorised;

/// The first late echo comes after about this long: a detour of 70 cm in air.
const ONSET_S: f64 = 0.002;
/// The tail ends when it has fallen by this much.
const TAIL_DB: f64 = 50.0;
/// The echoes belong to the room, so they are the same whatever the seed of the noise.
const ROOM_SEED: u64 = 0x726f_6f6d;

/// The impulse response: `direct` at once, and `taps` from `onset` samples later.
pub(super) struct Tail {
    direct: f32,
    onset: usize,
    taps: Vec<f32>,
    rate_hz: f64,
}

impl Tail {
    /// A response whose whole energy is 1.
    pub fn new(room: Reverberation, conditions: &Conditions) -> Self {
        let rate_hz = conditions.rate_hz;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(ROOM_SEED);
        let db_per_tap = 60.0 / (room.decay_s * rate_hz);
        let taps: Vec<f64> = (0..=(TAIL_DB / db_per_tap) as usize)
            .map(|n| rng.sample::<f64, _>(StandardNormal) * amplitude(-db_per_tap * n as f64))
            .collect();
        let late = 1.0 / (1.0 + power(room.direct_db));
        let scale = (late / taps.iter().map(|tap| tap * tap).sum::<f64>()).sqrt();
        Self {
            direct: (1.0 - late).sqrt() as f32,
            onset: ((ONSET_S * rate_hz / 32.0).round() as usize).max(1) * 32,
            taps: taps.iter().map(|tap| (tap * scale) as f32).collect(),
            rate_hz,
        }
    }

    /// What it does to a tone at `hz`.
    pub fn gain(&self, hz: f64) -> Complex32 {
        let turn = -TAU * hz / self.rate_hz;
        let step = Complex64::cis(turn);
        let taps = self.taps.iter().rev();
        let late = taps.fold(Complex64::ZERO, |sum, &tap| sum * step + f64::from(tap))
            * Complex64::cis(turn * self.onset as f64);
        Complex32::new(late.re as f32 + self.direct, late.im as f32)
    }
}

pub(super) struct Reverberator {
    direct: f32,
    /// The spectrum of each partition of the tail.
    partitions: Vec<Vec<Complex32>>,
    /// The spectra of as many past blocks of input, newest first; `None` for silence.
    past: std::collections::VecDeque<Option<Vec<Complex32>>>,
    /// The last block of input, then the one that is being filled.
    input: Vec<f32>,
    filled: usize,
    /// In its second half, the echoes that fall in the block that is being filled.
    echoes: Vec<f32>,
    sum: Vec<Complex32>,
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
}

impl Reverberator {
    pub fn new(tail: &Tail) -> Self {
        let size = 2 * tail.onset;
        let mut planner = RealFftPlanner::new();
        let forward = planner.plan_fft_forward(size);
        let spectrum = |taps: &[f32]| {
            let mut padded: Vec<f32> = taps.iter().map(|tap| tap / size as f32).collect();
            padded.resize(size, 0.0);
            let mut bins = forward.make_output_vec();
            forward
                .process(&mut padded, &mut bins)
                .expect("the sizes are the plan's");
            bins
        };
        let partitions: Vec<_> = tail.taps.chunks(tail.onset).map(spectrum).collect();
        Self {
            direct: tail.direct,
            past: vec![None; partitions.len()].into(),
            partitions,
            input: vec![0.0; size],
            filled: 0,
            echoes: vec![0.0; size],
            sum: forward.make_output_vec(),
            inverse: planner.plan_fft_inverse(size),
            forward,
        }
    }

    pub fn apply(&mut self, samples: &mut [f32]) {
        let block = self.input.len() / 2;
        for sample in samples {
            self.input[block + self.filled] = *sample;
            *sample = self.direct * *sample + self.echoes[block + self.filled];
            self.filled += 1;
            if self.filled == block {
                self.next_block();
            }
        }
    }

    fn next_block(&mut self) {
        let oldest = self.past.pop_back().flatten();
        let newest = self.input.iter().any(|&x| x != 0.0).then(|| {
            let mut bins = oldest.unwrap_or_else(|| self.forward.make_output_vec());
            self.echoes.copy_from_slice(&self.input);
            self.forward
                .process(&mut self.echoes, &mut bins)
                .expect("the sizes are the plan's");
            bins
        });
        self.past.push_front(newest);
        self.input.copy_within(self.filled.., 0);
        self.filled = 0;
        self.sum.fill(Complex32::ZERO);
        vectorised(
            #[inline(always)]
            || {
                for (block, partition) in self.past.iter().zip(&self.partitions) {
                    let Some(block) = block else { continue };
                    for ((sum, bin), gain) in self.sum.iter_mut().zip(block).zip(partition) {
                        *sum += bin * gain;
                    }
                }
            },
        );
        // The only complaint left is a rounding error in the two bins that have no phase.
        let _ = self.inverse.process(&mut self.sum, &mut self.echoes);
    }
}
