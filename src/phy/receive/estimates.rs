//! All that the receiver believes about the line during one frame, and the order of learning it.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::cells::Cells;
use super::channel::Channel;
use super::clock::Clock;
use super::noise::Noise;
use crate::dsp::kernels::energy;
use crate::dsp::to_db;
use crate::phy::{Mechanism, Profile, SymbolShape, Without};

/// Neighbouring gains differ by about this share of the power even with no noise, which bounds any
/// pair's weight.
const ROUGHNESS: f32 = 0.02;
/// A gain is fitted only to cells whose SNRs add up to this, which gives it to 4%.
const LEAST_WEIGHT: f32 = 300.0;
/// A gain within 3 dB of the expected one is no loss of the signal.
const PLAUSIBLE_GAINS: std::ops::Range<f32> = 0.7..1.4;
/// No pilot is trusted to more than 20 dB when a step in gain is sought.
const MODEL_ERROR: f32 = 0.01;
/// Fewer pilots than this tell too little of their own scatter.
const LEAST_PILOTS: f32 = 16.0;
/// The gain has moved if it is off by the first, plus so many standard deviations.
const MOVED: (f32, f32) = (0.01, 5.0);
/// The signal is still there if its gain is over the first, -30 dB, plus so many standard deviations.
const PRESENT: (f32, f32) = (0.03, 8.0);

pub(super) struct Estimates {
    pub clock: Clock,
    pub channel: Channel,
    pub noise: Noise,
    /// Whether gain and timing are fitted to each symbol apart.
    pub is_unsteady: bool,
    /// The SNR in the steadiest part of the preamble. A load that switches does not lower it.
    pub local_snr_db: f32,
    without: Without,
}

/// The SNR of the two neighbouring known symbols that agree best. Their coherence ρ is S / (S + N).
fn local_snr_db(cells: &Cells) -> f32 {
    // Each carrier counts alike, so that a tone on one of them cannot pass for the signal.
    let mut powers = vec![f32::MIN_POSITIVE; cells.grid.width];
    for (carrier, received, ..) in (0..cells.symbols()).flat_map(|symbol| cells.known(symbol)) {
        powers[carrier] += received.norm_sqr();
    }
    let gains =
        |symbol: usize| (cells.known_gains(symbol)).map(|(k, gain)| gain / powers[k].sqrt());
    let coherence = |symbol: usize| {
        let pairs = gains(symbol - 1).zip(gains(symbol));
        let (product, power) = pairs.fold((Complex32::ZERO, 1e-12), |(product, power), (a, b)| {
            (
                product + a * b.conj(),
                power + (a.norm_sqr() + b.norm_sqr()) / 2.0,
            )
        });
        product.norm() / power
    };
    let best = (1..cells.symbols()).map(coherence).fold(0.0, f32::max);
    to_db(best / (1.0 - best).max(1e-6) / cells.grid.repeats as f32)
}

impl Estimates {
    pub fn new(profile: &Profile, clock: Clock, without: Without) -> Self {
        let channel = Channel::new(profile.carriers(), without.keeps(Mechanism::Smoothing));
        Self {
            clock,
            channel,
            noise: Noise::default(),
            is_unsteady: false,
            local_snr_db: f32::NEG_INFINITY,
            without,
        }
    }

    /// A first look at the preamble, which finds the carrier offset and puts the centre of the
    /// line's echoes in the middle of the prefix. The cells must then be demodulated again.
    pub fn acquire(&mut self, cells: &mut Cells, power: f32) {
        self.local_snr_db = local_snr_db(cells);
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
            .map(|(h, n)| h[1] * h[0].conj() / (n[0] + n[1] + ROUGHNESS * power))
            .sum();
        if turn.is_finite() {
            self.clock
                .delay_by(f64::from(-turn.arg() / TAU) / cells.grid.spacing_hz);
        }
    }

    /// Forgets the channel and the noise, and takes a first look at them in a section in which every cell is known.
    pub fn start_afresh(&mut self, cells: &Cells) {
        let (power, stretch) = (
            energy(&cells.received) / cells.received.len() as f32,
            cells.grid.stretch,
        );
        self.noise = Noise::guess(
            std::iter::repeat_n(power, cells.grid.width / stretch),
            stretch,
        );
        self.channel.forget();
        self.channel.learn(cells, &self.noise.variances);
        self.noise.learn(cells, &self.channel.gains);
    }

    /// Takes up the channel that an earlier frame showed, if it fits this training at some delay.
    /// The mean of a line that `varies` need not fit as well as the head's estimate does.
    pub fn adopt(&mut self, mut channel: Channel, cells: &Cells, varies: bool) -> bool {
        // What is not explained may be noise, so the bar is set against the head's own estimate.
        const LEAST_SHARE: f32 = 0.8;
        // With less SNR than this in all, the training is a poorer guide to the delay than the head was.
        const LEAST_ENERGY: f32 = 100.0;
        channel.advance(0.0, cells.grid.stretch);
        let (noise, cells_count) = (&self.noise.variances, cells.sent.len() as f32);
        let (old, own) = (
            channel.align(cells, noise),
            self.channel.clone().align(cells, noise),
        );
        let is_adopted = (varies || old > LEAST_SHARE * own) && old * cells_count > LEAST_ENERGY;
        if is_adopted {
            self.channel = channel;
        }
        is_adopted
    }

    /// Aligns the adopted channel again, now that the training is equalised, and weighs it.
    pub fn check_adopted(&mut self, cells: &Cells) {
        self.channel.align(cells, &self.noise.variances);
        // What was done about an impulse would pass for a change of the line.
        if !cells.is_all_disturbed(&self.noise.variances) {
            self.channel.doubt(cells);
        }
    }

    /// Fits a gain, a phase and a slope to each symbol that has enough known cells to pay for them.
    fn fit_symbols(&self, cells: &mut Cells) {
        const LEAST_CELLS: f32 = 48.0;
        for symbol in 0..cells.symbols() {
            let (mut sums, mut weights, mut count) = ([Complex32::ZERO; 2], [0.0; 3], 0.0);
            for (subcarrier, received, sent, noise_scale) in cells.known(symbol) {
                let precision = (self.noise.variances[subcarrier] * noise_scale
                    + cells.disturbances[symbol].total)
                    .recip();
                let (point, k) = (
                    self.channel.gains[subcarrier] * sent,
                    subcarrier as f32 - cells.grid.width as f32 / 2.0,
                );
                let (sum, weight) = (
                    received * point.conj() * precision,
                    point.norm_sqr() * precision,
                );
                sums = [sums[0] + sum, sums[1] + sum * k];
                weights = [
                    weights[0] + weight,
                    weights[1] + weight * k,
                    weights[2] + weight * k * k,
                ];
                count += f32::from(u8::from(weight > 0.0));
            }
            let (gain, centre) = (sums[0] / weights[0], weights[1] / weights[0]);
            let slope =
                ((sums[1] - sums[0] * centre) / gain).im / (weights[2] - centre * weights[1]);
            if count >= LEAST_CELLS
                && weights[0] > LEAST_WEIGHT
                && PLAUSIBLE_GAINS.contains(&gain.norm())
                && slope.is_finite()
            {
                let radians = slope * (centre + cells.grid.width as f32 / 2.0) - gain.arg();
                cells.turn(symbol, gain.norm().recip(), radians.into(), (-slope).into());
            }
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

    /// Follows the timing and the gain by the known cells. Returns whether they are there at all. If
    /// not, the clock stays as it was.
    pub fn follow(&mut self, cells: &mut Cells) -> bool {
        let before = self.clock;
        self.clock
            .fit_outwards(cells, &self.channel.gains, &self.noise.variances);
        let (mut seen, mut expected, mut error, mut count) = (0.0, 1e-12, 0.0, 0.0);
        for (symbol, disturbance) in cells.disturbances.iter().enumerate() {
            for (subcarrier, received, sent, noise_scale) in
                cells.known(symbol).filter(|cell| cell.2 != Complex32::ZERO)
            {
                let point = self.channel.gains[subcarrier] * sent;
                let precision = (self.noise.variances[subcarrier] * noise_scale
                    + disturbance.total
                    + MODEL_ERROR * point.norm_sqr())
                .recip();
                seen += (received * point.conj()).re * precision;
                expected += point.norm_sqr() * precision;
                error += received.norm_sqr() * precision;
                count += 1.0;
            }
        }
        let gain = seen / expected;
        let spread = (((error - gain * seen) / count).max(1e-3) / (2.0 * expected)).sqrt();
        let has_moved = count >= LEAST_PILOTS && (gain - 1.0).abs() > MOVED.0 + MOVED.1 * spread;
        // A step in gain leaves the pilots as clean as they were. Lost timing turns them to noise.
        let is_clean = (error - gain * seen) / count < 2.0 * gain.max(1.0).powi(2)
            && gain > PRESENT.0 + PRESENT.1 * spread;
        if has_moved && is_clean {
            self.channel.scale(gain);
        }
        let is_gone = has_moved && !is_clean && gain < PLAUSIBLE_GAINS.start;
        if is_gone {
            self.clock = before;
        }
        !is_gone
    }

    /// A copy of what is known of the line, in case a section should teach nonsense.
    pub fn line(&self) -> (Channel, Noise) {
        (self.channel.clone(), self.noise.clone())
    }

    pub fn restore(&mut self, line: (Channel, Noise)) {
        (self.channel, self.noise) = line;
    }

    /// Learns from the cells that are known so far.
    pub fn refine(&mut self, cells: &mut Cells) {
        if self.without.keeps(Mechanism::Refinement) {
            self.clock
                .fit(cells, &self.channel.gains, &self.noise.variances);
            if self.is_unsteady {
                self.fit_symbols(cells);
            }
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

    /// The known cells' squared errors over their noise: a geometric mean over the symbols, which one
    /// impulse hardly moves.
    pub fn misfit(&self, cells: &Cells) -> f32 {
        let log = |symbol: usize| {
            let errors = cells.known(symbol).map(|(k, received, sent, _)| {
                (received - self.channel.gains[k] * sent).norm_sqr() / self.noise.variances[k]
            });
            (errors.sum::<f32>() + f32::MIN_POSITIVE).ln()
        };
        ((0..cells.symbols()).map(log).sum::<f32>() / cells.symbols() as f32).exp()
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
    /// What spreading adds to cells of this `shape` is not counted.
    pub fn snr_db(&self, profile: &Profile, shape: SymbolShape) -> Vec<f32> {
        let stretch = self.noise.stretch();
        let carriers = self
            .channel
            .gains
            .chunks(stretch)
            .zip(self.noise.variances.chunks(stretch));
        let snr_db = |(gains, variances): (&[Complex32], &[f32])| {
            let nats = || {
                gains
                    .iter()
                    .zip(variances)
                    .map(|(gain, variance)| (gain.norm_sqr() / variance).ln_1p())
            };
            // They share a constellation, which cannot use much more than their mean.
            const USABLE_NATS: f32 = 0.4;
            let most = nats().sum::<f32>() / stretch as f32 + USABLE_NATS;
            let nats: f32 = nats().map(|nats| nats.min(most)).sum();
            to_db((nats / stretch as f32).exp_m1().max(1e-6) / shape.repeats() as f32)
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
