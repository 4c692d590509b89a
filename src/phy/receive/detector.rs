//! Finding preambles, at any level and any carrier offset that the symbol rate can tell apart.
//!
//! One filter matches a single preamble symbol. Its output is divided by the local energy, so
//! level does not matter and an impulse spoils one symbol at most. The outputs a symbol apart are
//! then added: in power, which is cheap and screens nearly everything out, and then in phase,
//! under each carrier frequency offset (CFO).
//!
//! With c[n] the normalised output in symbol n and p[n] the preamble's sign there, the two sums are
//! `Σ |c[n]|²` and the largest `|Σ p[n] c[n] exp(-i ω n)|²` over ω: a generalised likelihood-ratio test (GLRT)
//! for a signal of unknown gain, phase and offset.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::dsp::kernels::{add_scaled, median, peak, vectorised};
use crate::dsp::tape::Tape;
use crate::phy::SymbolShape;
use crate::phy::section::Section;
use crate::phy::waveform::{Waveform, preamble_point, preamble_sign};

/// The strength that noise reaches about once a minute in band A.
const THRESHOLD: f32 = 17.0;
/// Sound cards have no carrier offset, so that one trial is as likely as all the others together.
const NO_OFFSET_NATS: f32 = 3.5;
/// It is more likely by this much again while an answer from one is due.
const EXPECTED_NATS: f32 = 3.5;
/// A carrier with more than this many times the median's power is turned down to that.
const LOUD: f32 = 2.5;
/// Clocks that are far off stretch the preamble. It is also sought at this many steps of this size
/// either way, out to 1.25%, wherever one symbol matches by this share of the most that it can.
pub(super) const SKEW_STEP: f64 = 2.5e-3;
const SKEW_STEPS: i32 = 5;
const CLEAR_MATCH: f32 = 0.36;
/// A stretched preamble must match this much better than a true one.
const SKEW_ADVANTAGE: f32 = 1.01;
/// The screen adds powers, so noise lifts it by 1 for each symbol. A preamble at the threshold is
/// counted on for this much of that.
const SCREEN_NATS: f32 = 0.6;
/// The screen stands at least this many standard deviations over noise, so that little passes it.
const SCREEN_DEVIATIONS: f32 = 3.0;
/// A large clock offset is tried only for a peak of this many times the screen.
const SKEWED_SCREENS: f32 = 2.4;
/// The least energy that is divided by, so that rounding errors in digital silence are not blown up to
/// full size.
const FLOOR: f32 = 1e-4;

/// A place where a preamble may be.
#[derive(Debug, Clone, Copy)]
pub(super) struct Candidate {
    /// The baseband sample at which the first symbol's prefix ends.
    pub position: i64,
    pub carrier_offset_hz: f64,
    /// How much longer the sender's second seems than ours.
    pub drift: f64,
    /// The correlation's power, where noise has a mean of 1.
    pub strength: f32,
    pub shape: SymbolShape,
}

pub(super) struct Detector {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// The conjugate spectrum of one symbol.
    matched: Vec<Complex32>,
    /// The bins of each carrier that is not masked.
    carrier_bins: Vec<Vec<usize>>,
    symbol_length: usize,
    /// What is dropped at each end of a block, where turning carriers down wraps around.
    margin: usize,
    hop: usize,
    /// Where each symbol starts, after the first.
    offsets: Vec<i64>,
    /// Each carrier offset tried, with the weights that undo it and the signs.
    trials: Vec<(f64, Vec<Complex32>)>,
    matches: Tape<Complex32>,
    powers: Tape<f32>,
    block: Vec<Complex32>,
    levelled: Vec<Complex32>,
    scratch: Vec<Complex32>,
    sums: Vec<f32>,
    skewed_sums: Vec<f32>,
    carrier_powers: Vec<f32>,
    /// Within these baseband samples, a weak frame with no carrier offset is expected.
    pub expects: std::ops::Range<i64>,
}

impl Detector {
    pub fn new(waveform: &Waveform) -> Self {
        let (profile, rate) = (&waveform.profile, waveform.baseband_hz);
        let symbol_length = (rate / profile.spacing_hz()).round() as usize;
        let size = (6 * symbol_length).next_power_of_two();
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (
            planner.plan_fft_forward(size),
            planner.plan_fft_inverse(size),
        );
        let carriers = || (0..profile.carriers()).filter(|&k| profile.is_active(k));
        let baseband_hz = |carrier: usize| profile.carrier_hz(carrier) - waveform.mixer_hz;

        let mut matched = vec![Complex32::ZERO; size];
        for (n, value) in matched[..symbol_length].iter_mut().enumerate() {
            let tone = |k| {
                preamble_point(k, profile.carriers())
                    * Complex32::cis((TAU * (baseband_hz(k) * n as f64 / rate).fract()) as f32)
            };
            *value = carriers().map(tone).sum();
        }
        let energy: f32 = matched.iter().map(Complex32::norm_sqr).sum();
        forward.process(&mut matched);
        let scale = (profile.active_carriers() as f32 / energy).sqrt();
        let edge = |k: usize, side: f64| {
            ((baseband_hz(k) + side * profile.spacing_hz()) / rate * size as f64).round() as i64
        };
        let bins = |k| {
            (edge(k, -0.5)..edge(k, 0.5))
                .map(|bin| bin.rem_euclid(size as i64) as usize)
                .collect()
        };

        let (symbols, symbol_s) = (
            Section::preamble(profile, SymbolShape::SHORT).symbols,
            profile.symbol_seconds(),
        );
        let offsets: Vec<i64> = (0..symbols)
            .map(|n| (n as f64 * symbol_s * rate).round() as i64)
            .collect();
        let trial = |step: usize| {
            let hz = (step as f64 - (3 * symbols / 2) as f64) / (3 * symbols) as f64 / symbol_s;
            let weight = |n| {
                preamble_sign(n)
                    * Complex32::cis(
                        (TAU * ((waveform.mixer_hz - hz) * n as f64 * symbol_s).fract()) as f32,
                    )
            };
            (hz, (0..symbols).map(weight).collect())
        };
        let (margin, history) = (size / 20, 2 * offsets[symbols - 1] as usize);
        Self {
            matched: matched.iter().map(|bin| bin.conj() * scale).collect(),
            carrier_bins: carriers().map(bins).collect(),
            symbol_length,
            margin,
            hop: size - symbol_length - 2 * margin,
            trials: (0..3 * symbols).map(trial).collect(),
            offsets,
            matches: Tape::silent(history, 0),
            powers: Tape::silent(history, 0),
            block: vec![Complex32::ZERO; size],
            levelled: vec![Complex32::ZERO; size],
            scratch: vec![Complex32::ZERO; forward.get_inplace_scratch_len()],
            sums: Vec::new(),
            skewed_sums: Vec::with_capacity(size),
            carrier_powers: Vec::new(),
            expects: 0..0,
            forward,
            inverse,
        }
    }

    /// The preamble's length in baseband samples.
    pub fn span(&self) -> i64 {
        self.offsets[self.offsets.len() - 1] + self.symbol_length as i64
    }

    /// No later candidate, and nothing that the detector still reads, lies before this.
    pub fn oldest(&self) -> i64 {
        self.matches.end() - self.span() - self.margin as i64 - self.most_skew()
    }

    pub fn can_step(&self, baseband: &Tape<Complex32>) -> bool {
        baseband.end() >= self.matches.end() + (self.block.len() - self.margin) as i64
    }

    /// Searches one more block, and gives its strongest candidate, and the strongest stretched one.
    pub fn step(&mut self, baseband: &Tape<Complex32>) -> [Option<Candidate>; 2] {
        let first = self.matches.end() - self.offsets[self.offsets.len() - 1];
        self.matches.release_before(first - self.most_skew());
        self.powers.release_before(first - self.most_skew());
        vectorised(
            #[inline(always)]
            || self.correlate(baseband),
        );

        self.sums.clear();
        self.sums.resize(self.hop, 0.0);
        for offset in &self.offsets {
            add_scaled(
                &mut self.sums,
                &self.powers[first + offset..first + offset + self.hop as i64],
                1.0,
            );
        }
        let symbols = self.offsets.len() as f32;
        let boost = if self.expects.contains(&first) {
            EXPECTED_NATS
        } else {
            0.0
        };
        let prior = NO_OFFSET_NATS + boost;
        let screen = (THRESHOLD - NO_OFFSET_NATS + SCREEN_NATS * symbols)
            .max(symbols + SCREEN_DEVIATIONS * symbols.sqrt())
            - boost;
        let straight = peak(&self.sums);
        let skewed = self.skewed(
            first,
            SKEW_ADVANTAGE * straight.max(SKEWED_SCREENS * screen),
        );
        if straight < screen {
            return [None, skewed];
        }
        let mut best: Option<Candidate> = None;
        for (position, &sum) in (first..).zip(&self.sums) {
            // The sum in power is a bound on the sum in phase.
            let to_beat = best.map_or(THRESHOLD, |best| best.strength);
            if sum > screen.max(to_beat - prior) {
                best = Some(self.in_phase(position, prior))
                    .filter(|candidate| candidate.strength > to_beat)
                    .or(best);
            }
        }
        [best, skewed]
    }

    /// The most that a clock's offset moves a preamble's first symbol against its last.
    fn most_skew(&self) -> i64 {
        (self.span() as f64 * SKEW_STEP * f64::from(SKEW_STEPS)) as i64 + 1
    }

    /// The best match in power of a stretched preamble that ends in the latest block, if it is above `least`.
    fn skewed(&mut self, first: i64, least: f32) -> Option<Candidate> {
        let (last, hop) = (self.offsets[self.offsets.len() - 1], self.hop as i64);
        if peak(&self.powers[first..first + last + hop])
            < CLEAR_MATCH * self.carrier_bins.len() as f32
        {
            return None;
        }
        let mut best: Option<Candidate> = None;
        for drift in (-SKEW_STEPS..=SKEW_STEPS)
            .filter(|step| *step != 0)
            .map(|step| f64::from(step) * SKEW_STEP)
        {
            let place = |offset: i64| {
                first + last - ((last - offset) as f64 * (1.0 + drift)).round() as i64
            };
            self.skewed_sums.clear();
            self.skewed_sums.resize(self.hop, 0.0);
            for start in self.offsets.iter().map(|&offset| place(offset)) {
                add_scaled(&mut self.skewed_sums, &self.powers[start..start + hop], 1.0);
            }
            let strength = peak(&self.skewed_sums);
            if strength > best.map_or(least, |best| best.strength) {
                let index = self.skewed_sums.iter().position(|sum| *sum == strength)?;
                best = Some(Candidate {
                    position: place(0) + index as i64,
                    carrier_offset_hz: 0.0,
                    drift,
                    strength,
                    shape: SymbolShape::SHORT,
                });
            }
        }
        best
    }

    #[inline(always)]
    fn correlate(&mut self, baseband: &Tape<Complex32>) {
        let (start, size) = (self.matches.end() - self.margin as i64, self.block.len());
        self.block
            .copy_from_slice(&baseband[start..start + size as i64]);
        self.forward
            .process_with_scratch(&mut self.block, &mut self.scratch);

        let power = |bins: &Vec<usize>| {
            bins.iter()
                .map(|&bin| self.block[bin].norm_sqr())
                .sum::<f32>()
                / bins.len() as f32
        };
        self.carrier_powers.clear();
        self.carrier_powers
            .extend(self.carrier_bins.iter().map(power));
        self.sums.clone_from(&self.carrier_powers);
        let loud = LOUD * median(&mut self.sums) + 1e-30;
        self.levelled.fill(Complex32::ZERO);
        for (bins, power) in self.carrier_bins.iter().zip(&self.carrier_powers) {
            let gain = power.max(loud).sqrt().recip();
            bins.iter()
                .for_each(|&bin| self.levelled[bin] = self.block[bin] * gain);
        }
        for ((bin, levelled), matched) in
            self.block.iter_mut().zip(&self.levelled).zip(&self.matched)
        {
            *bin = levelled * matched;
        }
        self.inverse
            .process_with_scratch(&mut self.block, &mut self.scratch);
        self.inverse
            .process_with_scratch(&mut self.levelled, &mut self.scratch);

        let floor = FLOOR * (size * self.symbol_length) as f32;
        let levelled = &self.levelled[self.margin..];
        let mut energy: f32 = levelled[..self.symbol_length]
            .iter()
            .map(Complex32::norm_sqr)
            .sum();
        self.sums.resize(self.hop, 0.0);
        let ends = levelled.iter().zip(&levelled[self.symbol_length..]);
        for (change, (leaving, entering)) in self.sums.iter_mut().zip(ends) {
            *change = entering.norm_sqr() - leaving.norm_sqr();
        }
        for sum in &mut self.sums {
            energy += std::mem::replace(sum, energy);
        }
        let matches = self.matches.grow(self.hop);
        for ((entry, value), energy) in matches
            .iter_mut()
            .zip(&self.block[self.margin..])
            .zip(&self.sums)
        {
            *entry = value * (energy.abs() + floor).sqrt().recip();
        }
        for (power, value) in self.powers.grow(self.hop).iter_mut().zip(matches) {
            *power = value.norm_sqr();
        }
    }

    fn in_phase(&self, position: i64, no_offset_nats: f32) -> Candidate {
        let mut best = Candidate {
            position,
            carrier_offset_hz: 0.0,
            drift: 0.0,
            strength: 0.0,
            shape: SymbolShape::SHORT,
        };
        for (hz, weights) in &self.trials {
            let sum: Complex32 = self
                .offsets
                .iter()
                .zip(weights)
                .map(|(offset, weight)| self.matches[position + offset] * weight)
                .sum();
            let prior = if *hz == 0.0 { no_offset_nats } else { 0.0 };
            let strength = sum.norm_sqr() / weights.len() as f32 + prior;
            if strength > best.strength {
                best = Candidate {
                    carrier_offset_hz: *hz,
                    strength,
                    ..best
                };
            }
        }
        best
    }
}
