//! Following one steady tone and subtracting it.
//!
//! A Kalman filter tracks the tone's complex amplitude and that amplitude's rate of change, one
//! block at a time. It trusts a block less while a signal covers the tone, and it loosens only
//! while the tone is seen to wander. So a steady tone gets a notch of about a hertz, which takes
//! next to nothing from the carrier that it sits on.
//!
//! The model is a local linear trend: from block to block `a += s` and `s += w`, where w is the wander,
//! and a block's correlation with the tone measures `a + noise`.

use std::f64::consts::TAU;

use num_complex::Complex32;

use crate::dsp::kernels::{add_scaled, dot};

/// The least and the most wander assumed, relative to the noise of a block with no signal in it. They give loop gains of
/// about 0.002 and 0.25.
const WANDER: (f32, f32) = (4e-12, 1e-3);
/// The errors are averaged over this many blocks to see whether the filter lags.
const LAG_BLOCKS: f32 = 16.0;
/// The memory of the quietest noise rises by this factor in a block: 10 dB in 3 s in band A.
const QUIET_RISE: f32 = 1.001;
/// A tone is not judged before it has had this many blocks to settle.
const SETTLING_BLOCKS: u32 = 100;
/// A tone shows if its squared amplitude is this many times the variance of that.
const SHOWS: f32 = 5.0;
/// One that has not shown for this many blocks is judged in any case: 4 s in band A.
const PATIENT_BLOCKS: u32 = 3000;
/// The tables are made again when they are off by this phase over a block: 60 dB of depth.
const TABLE_TOLERANCE: f64 = 3e-3;
/// The noise that a block is taken to have at first, over the tone's power.
const FIRST_NOISE: f32 = 0.1;
/// The most that one block corrects the frequency by, in radians a block. Further, the slope is no
/// rotation.
const MAX_TURN: f32 = 0.1;
/// The filter lags if its mean error has this many times its variance, which by chance it has once in
/// e⁹ = 8,000 blocks.
const LAGGING_VARIANCES: f32 = 9.0;
/// The share of that error's power that is then added to the amplitude's variance.
const LAG_DOUBT: f32 = 0.02;
/// The factors on the process noise for a block that lags, and for one that does not. They balance
/// where one block in twenty lags.
const WANDER_STEPS: (f32, f32) = (1.5, 0.98);

pub(super) struct ToneTracker {
    /// Radians a sample.
    frequency: f64,
    /// At the middle of the block.
    amplitude: Complex32,
    /// The amplitude's change in one block, beyond what the frequency explains.
    slope: Complex32,
    /// The variances of amplitude and slope, with their covariance between them.
    covariance: [f32; 3],
    wander: f32,
    /// The noise in the last block's error, and the least that it has lately been.
    noise: f32,
    quiet_noise: f32,
    /// That noise over the block's whole power, which tells it at once when a frame starts or ends.
    noise_share: f32,
    last_power: f32,
    last_error: Complex32,
    mean_error: Complex32,
    /// The variance of `mean_error` if the filter does not lag.
    mean_error_noise: f32,
    age: u32,
    /// The blocks since it last showed.
    unseen: u32,
    found_power: f32,
    table_frequency: f64,
    cos: Vec<f32>,
    sin: Vec<f32>,
}

impl ToneTracker {
    /// A tracker for a tone of about this `power`, at `frequency` give or take `uncertainty`,
    /// both in radians a sample.
    pub fn new(frequency: f64, uncertainty: f64, power: f32, block: usize) -> Self {
        Self {
            frequency,
            amplitude: Complex32::ZERO,
            slope: Complex32::ZERO,
            covariance: [
                2.0 * power,
                0.0,
                2.0 * power * (uncertainty * block as f64).powi(2) as f32,
            ],
            wander: WANDER.0,
            noise: FIRST_NOISE * power,
            quiet_noise: f32::INFINITY,
            noise_share: 8.0 / block as f32,
            last_power: f32::INFINITY,
            last_error: Complex32::ZERO,
            mean_error: Complex32::ZERO,
            mean_error_noise: 0.0,
            age: 0,
            unseen: 0,
            found_power: power,
            table_frequency: f64::INFINITY,
            cos: vec![0.0; block],
            sin: vec![0.0; block],
        }
    }

    /// Radians a sample.
    pub fn frequency(&self) -> f64 {
        self.frequency
    }

    pub fn power(&self) -> f32 {
        self.amplitude.norm_sqr() / 2.0
    }

    /// The blocks since it was found.
    pub fn age(&self) -> u32 {
        self.age
    }

    /// Whether the tone is lost in the estimate's own error, so that subtracting it adds noise.
    pub fn is_gone(&self) -> bool {
        // Under a frame a weak tone takes long to show, so it is not judged while it could not.
        let floor = SHOWS * self.covariance[0];
        let could_show = 2.0 * floor < self.found_power || self.unseen > PATIENT_BLOCKS;
        !(0.0..std::f64::consts::PI).contains(&self.frequency)
            || !self.amplitude.is_finite()
            || (self.age > SETTLING_BLOCKS && could_show && self.amplitude.norm_sqr() <= floor)
    }

    /// Subtracts the tone as predicted for the next block.
    pub fn subtract(&mut self, block: &mut [f32]) {
        let length = block.len() as f64;
        if (self.frequency - self.table_frequency).abs() * length > TABLE_TOLERANCE {
            self.table_frequency = self.frequency;
            let step = num_complex::Complex64::cis(self.frequency);
            let mut phasor = num_complex::Complex64::cis(-self.frequency * (length - 1.0) / 2.0);
            for (cos, sin) in self.cos.iter_mut().zip(&mut self.sin) {
                (*cos, *sin) = (phasor.re as f32, phasor.im as f32);
                phasor *= step;
            }
        }
        let advance = Complex32::cis((self.frequency * length % TAU) as f32);
        self.amplitude = (self.amplitude + self.slope) * advance;
        for phasor in [&mut self.slope, &mut self.last_error, &mut self.mean_error] {
            *phasor *= advance;
        }
        let [a, ab, b] = self.covariance;
        self.covariance = [
            a + 2.0 * ab + b,
            ab + b,
            b + self.wander * self.quiet_noise.min(self.noise),
        ];
        add_scaled(block, &self.cos, -self.amplitude.re);
        add_scaled(block, &self.sin, self.amplitude.im);
    }

    /// Learns from what is left of the block once all the tones are subtracted, which has this
    /// `power`. `overlap` is how many trackers answer to an error at this one's frequency.
    pub fn learn(&mut self, residual: &[f32], power: f32, overlap: f32) {
        let error = Complex32::new(dot(residual, &self.cos), -dot(residual, &self.sin))
            * (2.0 / residual.len() as f32);
        // The difference of two errors holds their noise but not what the filter lags by.
        let jump = (error - std::mem::replace(&mut self.last_error, error)).norm_sqr() / 2.0;
        let mean_power = (power + std::mem::replace(&mut self.last_power, power)) / 2.0 + 1e-30;
        if mean_power.is_finite() {
            self.noise_share += (jump / mean_power - self.noise_share) / 8.0;
        }
        self.noise = (self.noise_share * power)
            .max(if power > mean_power / 2.0 {
                jump / 4.0
            } else {
                0.0
            })
            .max(1e-8 * self.amplitude.norm_sqr())
            .max(1e-24);
        self.quiet_noise = (self.quiet_noise * QUIET_RISE).min(self.noise);
        self.watch_for_lag(error);

        let [a, ab, b] = self.covariance;
        // Neighbouring tones all answer to the same error, so their gains must add up to under 1.
        let spread = a + self.noise.max(a * overlap);
        self.amplitude += error * (a / spread);
        self.slope += error * (ab / spread);
        self.covariance = [
            a - a * (a / spread),
            ab - a * (ab / spread),
            (b - ab * (ab / spread)).max(0.0),
        ];

        // The part of the slope that is a rotation becomes frequency.
        let turn = ((self.slope * self.amplitude.conj()).im
            / (self.amplitude.norm_sqr() + 4.0 * a + 1e-30))
            .clamp(-MAX_TURN, MAX_TURN);
        self.frequency += f64::from(turn) / residual.len() as f64;
        self.slope -= self.amplitude * Complex32::new(0.0, turn);
        self.age = self.age.saturating_add(1);
        self.unseen = match self.amplitude.norm_sqr() > SHOWS * self.covariance[0] {
            true => 0,
            false => self.unseen.saturating_add(1),
        };
    }

    fn watch_for_lag(&mut self, error: Complex32) {
        let keep = 1.0 - 1.0 / LAG_BLOCKS;
        self.mean_error = self.mean_error * keep + error / LAG_BLOCKS;
        self.mean_error_noise =
            self.mean_error_noise * keep * keep + self.noise / (LAG_BLOCKS * LAG_BLOCKS);
        if self.mean_error.norm_sqr() > LAGGING_VARIANCES * self.mean_error_noise {
            self.covariance[0] += LAG_DOUBT * self.mean_error.norm_sqr();
            self.wander =
                (self.wander * WANDER_STEPS.0).min(WANDER.1 * self.noise / self.quiet_noise);
        } else {
            self.wander = (self.wander * WANDER_STEPS.1).max(WANDER.0);
        }
    }
}
