//! Finding weak tones in the gaps between frames.
//!
//! Dozens of tones, each too weak to show under a frame, can together cost a third of the rate.
//! In a gap they stand tens of decibels above the noise, but a gap lasts only as long as a
//! turnaround. So this search uses a short window, and only while the line is at its quietest.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;
use realfft::{RealFftPlanner, RealToComplex};

use crate::dsp::kernels::median;
use crate::phy::waveform::Waveform;

/// Bins to a carrier, at least. In band A the window then lasts 5.3 ms.
const RESOLUTION: f64 = 8.0;
/// A block is quiet within this factor of the least recent power, which rises by the second in a block.
const QUIET: (f32, f32) = (3.0, 1.001);
/// The floor is the median of this many bins around a peak.
const FLOOR_BINS: usize = 31;
/// How far above that median a tone stands. Noise does so less than once a day.
const STRONG: f32 = 50.0;
/// A lone tone is this far down, three bins away. A carrier of some signal is not.
const SKIRT: f32 = 0.05;
/// A long quiet stretch is searched only in its first windows, and then left to the finer search.
const WINDOWS_PER_GAP: usize = 3;
/// The limits of a peak's error in frequency. Between them it goes as the noise over the peak.
const SPREAD_BINS: (f64, f64) = (0.03, 0.2);

/// A tone as a spectrum shows it. Frequencies are in radians a sample.
#[derive(Debug, Clone, Copy)]
pub(super) struct Peak {
    pub frequency: f64,
    pub radians_per_bin: f64,
    /// The standard deviation of `frequency`.
    pub spread: f64,
    pub power: f32,
}

impl Peak {
    /// The tone that peaks at `bin` of an FFT of this `size`, over noise whose median is `floor`.
    pub fn at(powers: &[f32], bin: usize, size: usize, floor: f32) -> Self {
        let [below, at, above] = [bin - 1, bin, bin + 1].map(|bin| f64::from(powers[bin]).sqrt());
        let radians_per_bin = TAU / size as f64;
        Self {
            // Exact for a lone tone under Hann's window.
            frequency: (bin as f64 + 2.0 * (above - below) / (below + 2.0 * at + above))
                * radians_per_bin,
            radians_per_bin,
            spread: (f64::from(floor).sqrt() / at).clamp(SPREAD_BINS.0, SPREAD_BINS.1)
                * radians_per_bin,
            power: powers[bin - 1..=bin + 1].iter().sum(),
        }
    }
}

/// Hann's window, scaled so that the bins' powers add up to the input's.
pub(super) fn hann_window(size: usize) -> Vec<f32> {
    let scale = (16.0 / 3.0f64).sqrt() / size as f64;
    (0..size)
        .map(|n| (scale * (0.5 - 0.5 * (TAU * n as f64 / size as f64).cos())) as f32)
        .collect()
}

pub(super) struct GapSearch {
    /// Tones for the taker.
    pub found: Vec<Peak>,
    band: std::ops::Range<usize>,
    fft: Arc<dyn RealToComplex<f32>>,
    window: Vec<f32>,
    samples: Vec<f32>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    powers: Vec<f32>,
    least_power: f32,
    /// The quiet samples in a row.
    quiet: usize,
}

impl GapSearch {
    pub fn new(waveform: &Waveform, block: usize) -> Self {
        let size = ((RESOLUTION * waveform.rate_hz / waveform.profile.spacing_hz()) as usize)
            .next_power_of_two()
            .max(block);
        let (fft, (low, high)) = (
            RealFftPlanner::new().plan_fft_forward(size),
            waveform.profile.band_hz(),
        );
        let bin = |hz: f64| {
            ((hz / waveform.rate_hz * size as f64) as usize)
                .clamp(FLOOR_BINS / 2, size / 2 - FLOOR_BINS / 2)
        };
        Self {
            found: Vec::with_capacity(size / 4),
            band: bin(low)..bin(high),
            window: hann_window(size),
            samples: vec![0.0; size],
            spectrum: fft.make_output_vec(),
            scratch: fft.make_scratch_vec(),
            powers: vec![0.0; size / 2 + 1],
            least_power: f32::INFINITY,
            quiet: 0,
            fft,
        }
    }

    /// Takes one block, from which the known tones have been subtracted, and which has this `power`.
    pub fn process(&mut self, block: &[f32], power: f32) {
        self.least_power = (self.least_power * QUIET.1).min(power).max(1e-24);
        let (size, at) = (self.samples.len(), self.quiet % self.samples.len());
        self.quiet = if power < QUIET.0 * self.least_power {
            self.quiet.saturating_add(block.len())
        } else {
            0
        };
        if !(1..=WINDOWS_PER_GAP * size).contains(&self.quiet) {
            return;
        }
        for ((windowed, sample), weight) in self.samples[at..]
            .iter_mut()
            .zip(block)
            .zip(&self.window[at..])
        {
            *windowed = sample * weight;
        }
        if self.quiet.is_multiple_of(size) {
            self.look();
        }
    }

    fn look(&mut self) {
        (self
            .fft
            .process_with_scratch(&mut self.samples, &mut self.spectrum, &mut self.scratch))
        .expect("the buffers were sized for this plan");
        (self.powers.iter_mut().zip(&self.spectrum))
            .for_each(|(power, bin)| *power = bin.norm_sqr());
        for bin in self.band.clone() {
            let (power, near) = (self.powers[bin], &self.powers[bin - 3..=bin + 3]);
            if near.iter().any(|&other| other > power) || near[0].max(near[6]) >= SKIRT * power {
                continue;
            }
            let mut around: [f32; FLOOR_BINS] =
                std::array::from_fn(|n| self.powers[bin + n - FLOOR_BINS / 2]);
            // Counting tells whether it is strong against the median, for far less than finding that.
            if around
                .iter()
                .filter(|&&other| power > STRONG * other)
                .count()
                > FLOOR_BINS / 2
            {
                let floor = median(&mut around);
                self.found
                    .push(Peak::at(&self.powers, bin, self.samples.len(), floor));
            }
        }
    }
}
