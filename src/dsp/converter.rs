//! Between real samples at a device's rate and complex baseband, through a sharp band filter.
//!
//! Mixing, filtering and the change of rate are one step of overlap-save convolution: a run of
//! bins moves between a long real FFT and a shorter complex one. Half of each FFT is overlap,
//! which keeps the delay short. The filter has zero phase, so a baseband sample and the device
//! sample at the same time stand for the same instant, and both sides have the same power.

use std::sync::Arc;

use num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

/// The sizes, the filter and the buffers of a converter in either direction.
pub(crate) struct Converter {
    /// The real FFT's bin that baseband's 0 Hz comes from. A multiple of 4, so that the mixer's
    /// phase is the same at the start of every block.
    centre: usize,
    /// For each bin of the complex FFT that has a partner: its index, the partner's, and the gain.
    pairs: Vec<(usize, usize, f32)>,
    real_forward: Arc<dyn RealToComplex<f32>>,
    real_inverse: Arc<dyn ComplexToReal<f32>>,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    real: Vec<f32>,
    spectrum: Vec<Complex32>,
    complex: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Converter {
    /// `taps` is a symmetric band filter. Baseband is centred near `centre` and at least `width`
    /// wide, both in cycles per device sample.
    pub fn new(taps: &[f32], centre: f64, width: f64) -> Self {
        let size = (2 * (taps.len() - 1)).next_power_of_two().max(512);
        let baseband_size = ((width * size as f64).ceil() as usize)
            .next_power_of_two()
            .min(size);
        let (mut real_planner, mut planner) = (RealFftPlanner::new(), FftPlanner::new());
        let (real_forward, real_inverse) = (
            real_planner.plan_fft_forward(size),
            real_planner.plan_fft_inverse(size),
        );
        let mut converter = Self {
            centre: (centre * size as f64 / 4.0).round() as usize * 4,
            pairs: Vec::new(),
            forward: planner.plan_fft_forward(baseband_size),
            inverse: planner.plan_fft_inverse(baseband_size),
            real: vec![0.0; size],
            spectrum: real_forward.make_output_vec(),
            complex: vec![Complex32::ZERO; baseband_size],
            scratch: vec![Complex32::ZERO; 2 * size],
            real_forward,
            real_inverse,
        };
        converter.real[..taps.len()].copy_from_slice(taps);
        converter.real.rotate_left(taps.len() / 2);
        converter.transform_real();
        let lowest = converter.centre.saturating_sub(baseband_size / 2).max(1);
        converter.pairs = (lowest..(converter.centre + baseband_size / 2).min(size / 2))
            .map(|bin| {
                (
                    (bin + baseband_size - converter.centre) % baseband_size,
                    bin,
                    converter.spectrum[bin].re,
                )
            })
            .collect();
        converter
    }

    fn transform_real(&mut self) {
        self.real_forward
            .process_with_scratch(&mut self.real, &mut self.spectrum, &mut self.scratch)
            .expect("the buffers were sized for this plan");
    }

    /// The device samples in one step. A step also reads half as many on each side.
    pub fn hop(&self) -> usize {
        self.real.len() / 2
    }

    /// The baseband samples in one step. A step also reads half as many on each side.
    pub fn baseband_hop(&self) -> usize {
        self.complex.len() / 2
    }

    /// The frequency that baseband's 0 Hz stands for, in cycles per device sample.
    pub fn centre(&self) -> f64 {
        self.centre as f64 / self.real.len() as f64
    }

    /// Turns two hops of device samples into baseband for the hop in their middle.
    pub fn down(&mut self, samples: &[f32]) -> &[Complex32] {
        self.real.copy_from_slice(samples);
        self.transform_real();
        let scale = 2f32.sqrt() / self.real.len() as f32;
        self.complex.fill(Complex32::ZERO);
        for &(index, bin, gain) in &self.pairs {
            self.complex[index] = self.spectrum[bin] * (gain * scale);
        }
        self.inverse
            .process_with_scratch(&mut self.complex, &mut self.scratch);
        &self.complex[self.baseband_hop() / 2..][..self.baseband_hop()]
    }

    /// Turns two hops of baseband into device samples for the hop in their middle.
    pub fn up(&mut self, baseband: &[Complex32]) -> &[f32] {
        self.complex.copy_from_slice(baseband);
        self.forward
            .process_with_scratch(&mut self.complex, &mut self.scratch);
        let scale = 0.5f32.sqrt() / self.complex.len() as f32;
        self.spectrum.fill(Complex32::ZERO);
        for &(index, bin, gain) in &self.pairs {
            self.spectrum[bin] = self.complex[index] * (gain * scale);
        }
        self.real_inverse
            .process_with_scratch(&mut self.spectrum, &mut self.real, &mut self.scratch)
            .expect("the buffers were sized for this plan, and the outer bins are zero");
        &self.real[self.hop() / 2..][..self.hop()]
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::dsp::design::band_pass;

    #[test]
    fn a_tone_keeps_its_power_and_phase_both_ways() {
        let mut converter = Converter::new(&band_pass(&[(0.17, 0.49)], 0.02, 70.0), 0.33, 0.45);
        let (hop, baseband_hop, centre) = (
            converter.hop() as i32,
            converter.baseband_hop() as i32,
            converter.centre(),
        );
        let phase = |frequency: f64, n: i32| (TAU * (frequency * f64::from(n)).fract()) as f32;
        let real = |n: i32| 2f32.sqrt() * phase(0.472, n).cos();
        let complex = |n: i32| Complex32::cis(phase(0.472 - centre, n * hop / baseband_hop));
        let samples: Vec<_> = (hop / 2..5 * hop / 2).map(real).collect();
        let baseband: Vec<_> = (baseband_hop / 2..5 * baseband_hop / 2)
            .map(complex)
            .collect();
        assert!(
            converter
                .down(&samples)
                .iter()
                .zip(baseband_hop..)
                .all(|(z, n)| (z - complex(n)).norm() < 2e-3)
        );
        assert!(
            converter
                .up(&baseband)
                .iter()
                .zip(hop..)
                .all(|(x, n)| (x - real(n)).abs() < 2e-3)
        );
    }
}
