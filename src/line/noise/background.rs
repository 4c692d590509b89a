//! The steady background: white, shaped by a table, or played from a recording.
//!
//! Shaped noise is drawn as a spectrum, and the blocks are overlapped under a window whose squares
//! add up to one. That follows any shape with no filter to design.

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use num_complex::Complex32;
use rand_xoshiro::Xoshiro256PlusPlus;
use realfft::{ComplexToReal, RealFftPlanner};

use super::normal;
use super::recording::Playback;
use super::shape::Shape;
use crate::line::conditions::Levels;
use crate::line::{Conditions, Line};

pub(super) enum Steady {
    White { rms: f32, rng: Xoshiro256PlusPlus },
    Shaped(Box<Shaped>),
    Recorded(Playback),
}

impl Steady {
    pub fn new(
        line: &Line,
        conditions: &Conditions,
        levels: &Levels,
        rng: Xoshiro256PlusPlus,
    ) -> Self {
        let background = &line.background;
        let variance = levels.background * levels.whole_over_band;
        match &background.recorded {
            Some(recording) => Self::Recorded(Playback::new(recording, conditions, variance, rng)),
            None if background.points.is_empty() && line.coupler.is_none() => Self::White {
                rms: variance.sqrt() as f32,
                rng,
            },
            None => Self::Shaped(Box::new(Shaped::new(
                &Shape::new(line, conditions),
                variance,
                rng,
            ))),
        }
    }

    /// Overwrites a block of [`block_samples`].
    pub fn fill(&mut self, block: &mut [f32]) {
        match self {
            Self::White { rms, rng } => block.fill_with(|| *rms * normal(rng)),
            Self::Shaped(shaped) => shaped.fill(block),
            Self::Recorded(playback) => playback.fill(block),
        }
    }
}

pub(super) struct Shaped {
    rng: Xoshiro256PlusPlus,
    rms: Vec<f32>,
    /// The rising half of the window.
    rise: Vec<f32>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    newer: Vec<f32>,
    older: Vec<f32>,
}

impl Shaped {
    /// `variance` is that of white noise with the same power in the band.
    pub fn new(shape: &Shape, variance: f64, rng: Xoshiro256PlusPlus) -> Self {
        let half = shape.bins.len() - 1;
        let inverse = RealFftPlanner::new().plan_fft_inverse(2 * half);
        let rms = |density: &f64| (density * variance / (4 * half) as f64).sqrt() as f32;
        // The Vorbis window leaks far less than a plain sine, which matters for steep spectra.
        let rise = |i: usize| {
            (FRAC_PI_2 * (FRAC_PI_2 * (i as f64 + 0.5) / half as f64).sin().powi(2)).sin()
        };
        let mut shaped = Self {
            rng,
            rms: shape.bins.iter().map(rms).collect(),
            rise: (0..half).map(|i| rise(i) as f32).collect(),
            spectrum: inverse.make_input_vec(),
            scratch: inverse.make_scratch_vec(),
            newer: inverse.make_output_vec(),
            older: inverse.make_output_vec(),
            inverse,
        };
        shaped.draw();
        shaped
    }

    fn draw(&mut self) {
        std::mem::swap(&mut self.newer, &mut self.older);
        for (bin, rms) in self.spectrum.iter_mut().zip(&self.rms) {
            *bin = Complex32::new(normal(&mut self.rng), normal(&mut self.rng)) * rms;
        }
        self.spectrum[0].im = 0.0;
        self.spectrum[self.rise.len()].im = 0.0;
        self.inverse
            .process_with_scratch(&mut self.spectrum, &mut self.newer, &mut self.scratch)
            .expect("the plan made the buffers, and the end bins are real");
    }

    pub fn fill(&mut self, block: &mut [f32]) {
        self.draw();
        let fading_in = self.newer.iter().zip(&self.rise);
        let fading_out = self.older[self.rise.len()..]
            .iter()
            .zip(self.rise.iter().rev());
        for (sample, ((new, rise), (old, fall))) in block.iter_mut().zip(fading_in.zip(fading_out))
        {
            *sample = new * rise + old * fall;
        }
    }
}
