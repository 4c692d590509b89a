//! Between a symbol's subcarriers and the samples of its FFT window.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::phy::waveform::Grid;

/// Unitary transforms, so that noise has the same variance in a sample as in a subcarrier.
pub(super) struct Transforms {
    planner: FftPlanner<f32>,
    /// The forward and the inverse FFT of each size met so far.
    plans: Vec<[Arc<dyn Fft<f32>>; 2]>,
    scratch: Vec<Complex32>,
}

impl Default for Transforms {
    fn default() -> Self {
        Self {
            planner: FftPlanner::new(),
            plans: Vec::new(),
            scratch: Vec::new(),
        }
    }
}

impl Transforms {
    fn run(&mut self, values: &mut [Complex32], size: usize, is_inverse: bool) {
        let known = self.plans.iter().position(|plan| plan[0].len() == size);
        let index = known.unwrap_or_else(|| {
            let plan = [
                self.planner.plan_fft_forward(size),
                self.planner.plan_fft_inverse(size),
            ];
            let needed = plan[0].get_inplace_scratch_len().max(self.scratch.len());
            self.scratch.resize(needed, Complex32::ZERO);
            self.plans.push(plan);
            self.plans.len() - 1
        });
        self.plans[index][usize::from(is_inverse)].process_with_scratch(values, &mut self.scratch);
        let scale = (size as f32).sqrt().recip();
        values.iter_mut().for_each(|value| *value *= scale);
    }

    pub fn synthesise(
        &mut self,
        grid: &Grid,
        subcarriers: &[Complex32],
        samples: &mut Vec<Complex32>,
    ) {
        samples.resize(grid.size, Complex32::ZERO);
        grid.scatter(subcarriers, samples);
        self.run(samples, grid.size, true);
    }

    /// Spoils `samples`.
    pub fn analyse(
        &mut self,
        grid: &Grid,
        samples: &mut [Complex32],
        subcarriers: &mut Vec<Complex32>,
    ) {
        self.run(samples, grid.size, false);
        subcarriers.resize(grid.width, Complex32::ZERO);
        grid.gather(samples, subcarriers);
    }

    /// Replaces `signal` by its circular cross-correlation with `template`, up to a factor. The two
    /// have one length, and `template` is spoilt.
    pub fn correlate(&mut self, signal: &mut [Complex32], template: &mut [Complex32]) {
        self.run(signal, signal.len(), false);
        self.run(template, signal.len(), false);
        (signal.iter_mut().zip(template)).for_each(|(bin, other)| *bin *= other.conj());
        self.run(signal, signal.len(), true);
    }

    /// Cuts a symbol into `grid.stretch` slices, and gives what a short symbol would see in each:
    /// one value for each carrier, slice after slice. `samples` is workspace.
    pub fn slice(
        &mut self,
        grid: &Grid,
        subcarriers: &[Complex32],
        samples: &mut Vec<Complex32>,
        slices: &mut Vec<Complex32>,
    ) {
        slices.clear();
        slices.extend(subcarriers);
        if grid.stretch > 1 {
            let short = grid.shortened();
            self.synthesise(grid, subcarriers, samples);
            self.run(samples, short.size, false);
            for (bins, carriers) in samples
                .chunks(short.size)
                .zip(slices.chunks_mut(short.width))
            {
                short.gather(bins, carriers);
            }
        }
    }
}
