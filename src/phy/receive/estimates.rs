//! All that the receiver believes about the line during one frame, and the order of learning it.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::cells::Cells;
use super::channel::Channel;
use super::clock::Clock;
use super::noise::Noise;
use crate::dsp::to_db;
use crate::phy::{Mechanism, Profile, Without};

pub(super) struct Estimates {
    pub clock: Clock,
    pub channel: Channel,
    pub noise: Noise,
    without: Without,
}

impl Estimates {
    pub fn new(profile: &Profile, clock: Clock, without: Without) -> Self {
        let channel = Channel::new(profile.carriers(), without.keeps(Mechanism::Smoothing));
        Self {
            clock,
            channel,
            noise: Noise::default(),
            without,
        }
    }

    /// A first look at the preamble, which finds the carrier offset and puts the centre of the
    /// line's echoes in the middle of the prefix. The cells must then be demodulated again.
    pub fn acquire(&mut self, cells: &mut Cells, power: f32) {
        self.noise = Noise::guess(std::iter::repeat_n(power, cells.grid.width), 1);
        for _ in 0..2 {
            self.channel.learn_roughly(cells, &self.noise.variances);
            self.noise.learn(cells, &self.channel.gains);
            self.weigh_symbols(cells);
            self.clock
                .fit(cells, &self.channel.gains, &self.noise.variances);
        }
        let (gains, variances) = (
            self.channel.gains.windows(2),
            self.noise.variances.windows(2),
        );
        let turn: Complex32 = gains
            .zip(variances)
            .map(|(h, n)| h[1] * h[0].conj() / (n[0] + n[1] + 0.02 * power))
            .sum();
        if turn.is_finite() {
            self.clock
                .delay_by(f64::from(-turn.arg() / TAU) / cells.grid.spacing_hz);
        }
    }

    /// Learns from a section in which every cell is known.
    pub fn train(&mut self, cells: &mut Cells) {
        // The gains need the noise for their weights, and the noise needs the gains.
        for _ in 0..2 {
            self.channel.learn(cells, &self.noise.variances);
            self.clock
                .fit(cells, &self.channel.gains, &self.noise.variances);
            self.weigh_symbols(cells);
            self.noise.learn(cells, &self.channel.gains);
        }
    }

    /// Follows the timing and the gain by the known cells. Returns whether they are there at all.
    pub fn follow(&mut self, cells: &mut Cells) -> bool {
        self.clock
            .fit_outwards(cells, &self.channel.gains, &self.noise.variances);
        let (mut seen, mut expected, mut error, mut count) = (0.0, 1e-12, 0.0, 0.0);
        for (symbol, disturbance) in cells.disturbances.iter().enumerate() {
            for (subcarrier, received, sent) in
                cells.known(symbol).filter(|cell| cell.2 != Complex32::ZERO)
            {
                let point = self.channel.gains[subcarrier] * sent;
                let precision = (self.noise.variances[subcarrier]
                    + disturbance.total
                    + 0.01 * point.norm_sqr())
                .recip();
                seen += (received * point.conj()).re * precision;
                expected += point.norm_sqr() * precision;
                error += received.norm_sqr() * precision;
                count += 1.0;
            }
        }
        let gain = seen / expected;
        let spread = (((error - gain * seen) / count).max(1e-3) / (2.0 * expected)).sqrt();
        let has_moved = count >= 16.0 && (gain - 1.0).abs() > 0.01 + 5.0 * spread;
        // A step in gain leaves the pilots as clean as they were. Lost timing turns them to noise.
        let is_clean = (error - gain * seen) / count < 2.0 * gain.max(1.0).powi(2)
            && gain > 0.03 + 8.0 * spread;
        if has_moved && is_clean {
            self.channel.scale(gain);
        }
        !(has_moved && !is_clean && gain < 0.7)
    }

    /// Learns from the cells that are known so far.
    pub fn refine(&mut self, cells: &mut Cells) {
        if self.without.keeps(Mechanism::Refinement) {
            self.clock
                .fit(cells, &self.channel.gains, &self.noise.variances);
            self.weigh_symbols(cells);
            self.channel.learn(cells, &self.noise.variances);
        }
        self.noise.learn(cells, &self.channel.gains);
    }

    pub fn weigh_symbols(&mut self, cells: &mut Cells) {
        if self.without.keeps(Mechanism::SymbolWeights) {
            self.noise.weigh_symbols(cells, &self.channel.gains);
        }
    }

    /// The mean received power of the carriers that are not masked.
    pub fn signal_power(&self, profile: &Profile) -> f32 {
        let active = self
            .channel
            .carrier_powers()
            .enumerate()
            .filter(|(k, _)| profile.is_active(*k));
        active.map(|(_, power)| power).sum::<f32>() / profile.active_carriers() as f32 + 1e-24
    }

    /// How many equal carriers would make an envelope as steady as that of what is received.
    pub fn spread(&self, profile: &Profile) -> f32 {
        let noise = self.noise.variances.iter().step_by(self.noise.stretch());
        let active = self
            .channel
            .carrier_powers()
            .zip(noise)
            .enumerate()
            .filter(|(k, _)| profile.is_active(*k));
        let powers = active.map(|(_, (signal, noise))| f64::from(signal + noise));
        let (sum, squares) = powers.fold((0.0, 0.0), |(sum, squares), power| {
            (sum + power, squares + power * power)
        });
        ((sum * sum / squares) as f32).max(1.0)
    }

    /// Each carrier's SNR: the one that would give it the capacity that its subcarriers have.
    pub fn snr_db(&self, profile: &Profile) -> Vec<f32> {
        let stretch = self.noise.stretch();
        let carriers = self
            .channel
            .gains
            .chunks(stretch)
            .zip(self.noise.variances.chunks(stretch));
        let snr_db = |(gains, variances): (&[Complex32], &[f32])| {
            let nats: f32 = gains
                .iter()
                .zip(variances)
                .map(|(gain, variance)| (gain.norm_sqr() / variance).ln_1p())
                .sum();
            to_db((nats / stretch as f32).exp_m1().max(1e-6))
        };
        carriers
            .enumerate()
            .map(|(k, carrier)| {
                if profile.is_active(k) {
                    snr_db(carrier)
                } else {
                    f32::NEG_INFINITY
                }
            })
            .collect()
    }
}
