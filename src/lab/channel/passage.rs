//! Carries OFDM symbols through a medium, and equalises them by what the receiver knows.

use std::f32::consts::{FRAC_1_SQRT_2, PI};
use std::sync::Arc;

use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::medium::Echoes;
use super::{Medium, Operating, blanker};
use crate::lab::Rng;
use crate::line::{Conditions, Noise};

/// Symbols that the long-run noise is measured over, which gives each carrier's to about 3%.
const PROBE_SYMBOLS: usize = 1024;

/// One thread's way through a medium.
pub(in crate::lab) struct Passage<'a> {
    medium: &'a Medium,
    operating: &'a Operating,
    noise: Noise,
    /// The gain before any fades.
    unfaded: Vec<Complex32>,
    gain: Vec<Complex32>,
    known_gain: Vec<Complex32>,
    known_noise: Vec<f32>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    forward: Arc<dyn RealToComplex<f32>>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    samples: Vec<f32>,
}

impl<'a> Passage<'a> {
    pub(in crate::lab) fn new(medium: &'a Medium, operating: &'a Operating) -> Self {
        let (numerology, mut planner) = (&medium.numerology, RealFftPlanner::new());
        let inverse = planner.plan_fft_inverse(numerology.fft_size);
        let forward = planner.plan_fft_forward(numerology.fft_size);
        Self {
            medium,
            operating,
            noise: Noise::unchecked(&operating.noise, &operating.conditions),
            unfaded: Vec::new(),
            gain: Vec::new(),
            known_gain: Vec::new(),
            known_noise: Vec::new(),
            spectrum: inverse.make_input_vec(),
            scratch: vec![
                Complex32::ZERO;
                inverse.get_scratch_len().max(forward.get_scratch_len())
            ],
            samples: vec![0.0; numerology.prefix + numerology.fft_size],
            inverse,
            forward,
        }
    }

    /// Starts the noise afresh, at a random point of the mains cycle.
    pub(in crate::lab) fn restart(&mut self, rng: &mut Rng) {
        let (line, seed) = (&self.operating.noise, rng.random());
        let conditions = Conditions {
            seed,
            ..self.operating.conditions
        };
        self.noise = Noise::unchecked(line, &conditions);
        let ringing = line.ringing.iter().map(|ringing| ringing.per_cycle);
        let mut per_cycle = ringing.chain(line.burst.iter().map(|burst| burst.per_cycle));
        if per_cycle.any(|count| count.is_some()) {
            let skipped = rng.random::<f64>() * conditions.rate_hz / line.mains_hz;
            for _ in 0..skipped as usize / self.samples.len() {
                self.noise.add_to(&mut self.samples);
            }
        }
    }

    /// Draws the line for a frame, and tells the receiver its gain and long-run noise.
    pub(in crate::lab) fn next_line(&mut self, rng: &mut Rng) {
        self.draw_echoes(rng);
        self.known_gain.clone_from(&self.gain);
        self.known_noise.clone_from(&self.operating.noise_power);
        self.medium
            .faults
            .fade(&mut self.gain, &mut self.known_gain, rng);
    }

    fn draw_echoes(&mut self, rng: &mut Rng) {
        match &self.medium.echoes {
            Echoes::Fixed(_) if !self.unfaded.is_empty() => {}
            Echoes::Fixed(gain) => self.unfaded = normalised(gain),
            Echoes::Opera(class) => {
                self.unfaded =
                    normalised(&class.response(&self.medium.numerology.carriers_hz(), rng));
            }
        }
        self.gain.clone_from(&self.unfaded);
    }

    /// Replaces what the receiver was told by least-squares estimates from `symbols` known ones.
    pub(in crate::lab) fn sound(&mut self, symbols: usize, rng: &mut Rng) {
        let carriers = self.gain.len();
        let (mut sum, mut squares) = (vec![Complex32::ZERO; carriers], vec![0.0; carriers]);
        self.probe(symbols, true, rng, |carrier, error| {
            sum[carrier] += error;
            squares[carrier] += error.norm_sqr();
        });
        // Sums of the errors give the same estimates as sums of the points, without cancellation.
        let count = symbols as f32;
        for carrier in 0..carriers {
            let mean = sum[carrier] / count;
            self.known_gain[carrier] = self.gain[carrier] + mean;
            self.known_noise[carrier] =
                (squares[carrier] - count * mean.norm_sqr()) / (count - 1.0);
        }
    }

    /// The mean power on each carrier of all that is not signal, the blanker's damage included.
    pub(super) fn measure_noise(mut self) -> Vec<f32> {
        let rng = &mut Rng::seed_from_u64(0);
        self.draw_echoes(rng);
        let mut power = vec![0.0; self.gain.len()];
        self.probe(PROBE_SYMBOLS, false, rng, |carrier, error| {
            power[carrier] += error.norm_sqr() / PROBE_SYMBOLS as f32;
        });
        power
    }

    /// Sends random QPSK, and reports how far each carrier's gain seems from the true one.
    fn probe(
        &mut self,
        symbols: usize,
        disturbed: bool,
        rng: &mut Rng,
        mut seen: impl FnMut(usize, Complex32),
    ) {
        let carriers = self.gain.len();
        let (mut sent, mut ignored) = (vec![Complex32::ZERO; carriers], vec![0.0; carriers]);
        let mut heard = sent.clone();
        for _ in 0..symbols {
            let mut axis = || {
                if rng.random() {
                    FRAC_1_SQRT_2
                } else {
                    -FRAC_1_SQRT_2
                }
            };
            sent.fill_with(|| Complex32::new(axis(), axis()));
            heard.copy_from_slice(&sent);
            self.pass(&mut heard, rng);
            if disturbed {
                self.medium.faults.disturb(&mut heard, &mut ignored, rng);
            }
            for carrier in 0..carriers {
                seen(
                    carrier,
                    heard[carrier] * sent[carrier].conj() - self.gain[carrier],
                );
            }
        }
    }

    /// Each carrier's SNR, as far as the receiver knows.
    pub(in crate::lab) fn known_snr(&self) -> impl Iterator<Item = f32> {
        let carriers = self.known_gain.iter().zip(&self.known_noise);
        carriers.map(|(gain, noise)| gain.norm_sqr() / noise)
    }

    /// Replaces whole symbols of points by what the receiver makes of them, and gives their SNRs.
    pub(in crate::lab) fn carry(
        &mut self,
        points: &mut [Complex32],
        snr: &mut Vec<f32>,
        rng: &mut Rng,
    ) {
        snr.clear();
        for symbol in points.chunks_exact_mut(self.gain.len()) {
            let start = snr.len();
            snr.extend(self.known_snr());
            self.pass(symbol, rng);
            self.medium.faults.disturb(symbol, &mut snr[start..], rng);
            // A carrier that is known to be gone becomes NaN, which the demapper erases.
            symbol
                .iter_mut()
                .zip(&self.known_gain)
                .for_each(|(point, gain)| *point /= gain);
        }
    }

    /// One symbol through the echoes, into samples, through noise and blanker, and back.
    fn pass(&mut self, symbol: &mut [Complex32], rng: &mut Rng) {
        const FITS: &str = "the plan made the buffers, and no carrier is on an end bin";
        let numerology = &self.medium.numerology;
        let amplitude = (2.0 * symbol.len() as f32).sqrt().recip();
        self.spectrum.fill(Complex32::ZERO);
        for ((&bin, point), gain) in numerology.bins.iter().zip(&*symbol).zip(&self.gain) {
            self.spectrum[bin] = point * gain * amplitude;
        }
        // The prefix is never looked at, but the noise runs on through it.
        let (prefix, body) = self.samples.split_at_mut(numerology.prefix);
        prefix.fill(0.0);
        self.noise.add_to(prefix);
        self.inverse
            .process_with_scratch(&mut self.spectrum, body, &mut self.scratch)
            .expect(FITS);
        self.noise.add_to(body);
        if let Some(model) = self.medium.impulses.gilbert_elliott {
            model.add_to(body, self.operating.impulse_reference, rng);
        }
        if let Some(level) = self.medium.blanking_level {
            blanker::blank(body, level);
        }
        self.forward
            .process_with_scratch(body, &mut self.spectrum, &mut self.scratch)
            .expect(FITS);
        let scale = (amplitude * numerology.fft_size as f32).recip();
        for (&bin, point) in numerology.bins.iter().zip(symbol) {
            *point = self.spectrum[bin] * scale;
        }
    }
}

/// Gains of unit mean power, turned by phases that sweep across the band. As on the air, that keeps
/// a symbol of like points from being one tall peak, which the blanker would take for an impulse.
fn normalised(gain: &[Complex32]) -> Vec<Complex32> {
    let count = gain.len();
    let scale = (count as f32 / gain.iter().map(Complex32::norm_sqr).sum::<f32>()).sqrt();
    let turn =
        |k: usize| Complex32::from_polar(scale, PI * (k * k % (2 * count)) as f32 / count as f32);
    gain.iter()
        .enumerate()
        .map(|(k, gain)| gain * turn(k))
        .collect()
}
