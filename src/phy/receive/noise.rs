//! The steady noise on each subcarrier, and the extra noise on each symbol.
//!
//! Both come from what is left of the known cells once the signal is taken away. Neighbours in
//! frequency and in time are pooled while they agree, and parted as soon as a likelihood-ratio
//! test says that they differ. So the estimate is quiet on a plain line, yet shows one bad
//! subcarrier, and follows a step within a section.
//!
//! The model of a cell's error is a complex Gaussian, whose variance is the sum of its subcarrier's
//! and its symbol's.

use num_complex::Complex32;

use super::cells::Cells;
use crate::dsp::kernels::median;

/// Evidence fades with this time constant, in the profile's own symbols: 0.4 s in band A.
const MEMORY_SYMBOLS: f64 = 560.0;
/// No noise is taken as less than this share of the signal: 60 dB is all that the arithmetic holds.
const FLOOR: f32 = 1e-6;
/// Log-likelihood ratios that decide. Chance exceeds 3 once in 70, 6 in 2,000 and 9 in 45,000.
const NEIGHBOUR_DIFFERS: f32 = 3.0;
const PART_DIFFERS: f32 = 6.0;
const LEVEL_CHANGED: f32 = 9.0;
/// Fewer errors than this never make a subcarrier quieter than its carrier, nor a carrier much
/// quieter than it was. One in a thousand is 30 dB too small by chance, and its pilots would then
/// outweigh all the others.
const LEAST_QUIET_ERRORS: f32 = 4.0;

/// A section of fewer symbols cannot show which of them are disturbed.
const LEAST_SYMBOLS: usize = 3;
/// With fewer than this, their median is too easily an impulse's.
const FEW_SYMBOLS: usize = 12;
/// The quietest of so few lies within this many standard deviations of their mean, 49 times in 50.
const QUIETEST_DEVIATIONS: f32 = 3.0;
/// Symbols within 3 dB of the quietest part of a beat stand for the steady noise, if one symbol in so
/// many is among them.
const QUIET_SCALE: f32 = 2.0;
const QUIET_PARTS: usize = 5;
/// A change within 1 dB is followed by the running means, and is no step.
const SAME_LEVEL: std::ops::Range<f32> = 0.8..1.25;
/// A tally that has faded to less than this many errors says nothing.
const LEAST_COUNT: f32 = 0.01;

/// Squared errors added up, and how many.
#[derive(Debug, Clone, Copy, Default)]
struct Tally {
    sum: f32,
    count: f32,
}

impl Tally {
    fn plus(self, other: Self) -> Self {
        Self {
            sum: self.sum + other.sum,
            count: self.count + other.count,
        }
    }

    fn total(parts: &[Self]) -> Self {
        parts.iter().fold(Self::default(), |a, b| a.plus(*b))
    }

    fn mean(self) -> f32 {
        self.sum / self.count
    }

    /// The evidence that these errors do not have this `variance`.
    fn against(self, variance: f32) -> f32 {
        let ratio = (self.mean() / variance).max(1e-12);
        if self.count > 0.0 {
            self.count * (ratio - 1.0 - ratio.ln())
        } else {
            0.0
        }
    }

    /// The evidence that two tallies do not have the same variance.
    fn differs(self, other: Self) -> f32 {
        let pooled = self.plus(other).mean();
        self.against(pooled) + other.against(pooled)
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Noise {
    /// The variance on each subcarrier. Always positive.
    pub variances: Vec<f32>,
    stretch: usize,
    /// For each subcarrier: earlier sections' evidence, and that with the present one's.
    settled: Vec<Tally>,
    latest: Vec<Tally>,
    carriers: Vec<Tally>,
    /// For each symbol, its errors over their expected size; and the sum of one over that size.
    symbols: Vec<(Tally, f32)>,
    sorted: Vec<f32>,
}

impl Noise {
    /// A guess for each carrier that gives way to the first evidence.
    pub fn guess(carriers: impl ExactSizeIterator<Item = f32>, stretch: usize) -> Self {
        let mut variances = Vec::with_capacity(carriers.len() * stretch);
        variances.extend(
            carriers.flat_map(|variance| std::iter::repeat_n(variance.max(1e-24), stretch)),
        );
        let settled = vec![Tally::default(); variances.len()];
        Self {
            variances,
            stretch,
            latest: settled.clone(),
            settled,
            ..Self::default()
        }
    }

    pub fn stretch(&self) -> usize {
        self.stretch
    }

    /// The harmonic mean of the variances: the noise that a white disturbance is felt against.
    pub fn steady(&self) -> f32 {
        self.variances.len() as f32
            / self
                .variances
                .iter()
                .map(|variance| variance.recip())
                .sum::<f32>()
    }

    /// Keeps what the last section showed, `symbols` of the profile's own long.
    pub fn advance(&mut self, symbols: f64) {
        let fade = (-symbols / MEMORY_SYMBOLS).exp() as f32;
        self.latest.iter_mut().for_each(|tally| {
            *tally = Tally {
                sum: tally.sum * fade,
                count: tally.count * fade,
            }
        });
        self.settled.copy_from_slice(&self.latest);
    }

    /// Whether earlier sections have shown more than one symbol could.
    fn is_remembered(&self) -> bool {
        Tally::total(&self.settled).count > self.settled.len() as f32
    }

    /// Corrects the disturbance of each symbol whose errors stand apart from the other symbols'.
    pub fn weigh_symbols(&mut self, cells: &mut Cells, gains: &[Complex32]) {
        self.symbols.clear();
        self.symbols.reserve(cells.symbols());
        for (symbol, disturbance) in cells.disturbances.iter().enumerate() {
            self.symbols.push(cells.known(symbol).fold(
                (Tally::default(), 0.0),
                |(tally, slope), (subcarrier, received, sent, noise_scale)| {
                    let precision =
                        (self.variances[subcarrier] * noise_scale + disturbance.total).recip();
                    (
                        tally.plus(Tally {
                            sum: (received - gains[subcarrier] * sent).norm_sqr() * precision,
                            count: 1.0,
                        }),
                        slope + precision,
                    )
                },
            ));
        }
        self.sorted.clear();
        self.sorted.reserve(cells.symbols());
        // The median of a mean of n squared errors lies a third of 1/n below their expectation.
        let unbiased = |tally: &Tally| tally.sum / (tally.count - 1.0 / 3.0);
        // Cancelling may leave the noisy part of a beat far cleaner than its map says. Against that
        // the quiet symbols would all seem disturbed, and the steady noise much too low.
        let scales = (0..cells.symbols()).map(|symbol| cells.noise_scale(symbol));
        let quiet = QUIET_SCALE * scales.clone().fold(f32::INFINITY, f32::min);
        for most in [quiet, f32::INFINITY] {
            let symbols = self.symbols.iter().zip(scales.clone());
            let telling = symbols.filter(|((tally, _), scale)| tally.count > 0.0 && *scale <= most);
            self.sorted.clear();
            self.sorted
                .extend(telling.map(|((tally, _), _)| unbiased(tally)));
            if self.sorted.len() >= LEAST_SYMBOLS.max(cells.symbols() / QUIET_PARTS) {
                break;
            }
        }
        // A training of a symbol or two cannot tell an impulse from a step in the noise. If it were
        // taken for a step, the payload's impulses would hide in the noise and go uncancelled.
        let usual = match self.sorted.len() {
            // Impulses may well hit most of so few, but the noise has not risen above the quietest.
            LEAST_SYMBOLS..FEW_SYMBOLS if self.is_remembered() => {
                let cells =
                    self.symbols.iter().map(|x| x.0.count).sum::<f32>() / cells.symbols() as f32;
                let quietest = self.sorted.iter().copied().fold(f32::INFINITY, f32::min);
                let most = quietest * (1.0 + QUIETEST_DEVIATIONS / cells.sqrt());
                median(&mut self.sorted).clamp(1e-6, most.max(1.0))
            }
            LEAST_SYMBOLS.. => median(&mut self.sorted).max(1e-6),
            _ if self.is_remembered() => 1.0,
            _ => return,
        };
        for ((tally, slope), disturbance) in self.symbols.iter().zip(&mut cells.disturbances) {
            if tally.against(usual) > PART_DIFFERS {
                disturbance.total = (disturbance.total
                    + (tally.mean() / usual - 1.0) * tally.count / slope)
                    .max(0.0);
                disturbance.located = disturbance.located.min(disturbance.total);
            }
        }
    }

    /// Estimates again with this section's known cells, in place of any earlier try at it.
    pub fn learn(&mut self, cells: &Cells, gains: &[Complex32]) {
        let is_disturbed = cells.disturbances.iter().any(|x| x.total > 0.0);
        if is_disturbed && cells.symbols() < LEAST_SYMBOLS && self.is_remembered() {
            return self.latest.copy_from_slice(&self.settled);
        }
        self.latest.fill(Tally::default());
        // If every symbol is disturbed, marks that are too high would leave no steady noise at all.
        const LEAST_SHARE: f32 = 0.25;
        let quietest = cells
            .disturbances
            .iter()
            .map(|d| d.total)
            .fold(f32::INFINITY, f32::min);
        let least = if quietest > self.steady() {
            LEAST_SHARE
        } else {
            0.0
        };
        for (symbol, disturbance) in cells.disturbances.iter().enumerate() {
            for (subcarrier, received, sent, noise_scale) in cells.known(symbol) {
                // A disturbed symbol tells less, and only its steady share counts.
                let variance = self.variances[subcarrier] * noise_scale;
                let steady = variance / (variance + disturbance.total);
                let error = (received - gains[subcarrier] * sent).norm_sqr() / noise_scale;
                // A high noise scale is a rough one, and wrong by far if the mains' phase is a little off.
                let trust = noise_scale.recip().min(1.0);
                self.latest[subcarrier] = self.latest[subcarrier].plus(Tally {
                    sum: error * steady * steady.max(least) * trust,
                    count: steady * trust,
                });
            }
        }
        self.add_history();
        let signal = gains.iter().map(Complex32::norm_sqr).sum::<f32>() / gains.len() as f32;
        self.pool((FLOOR * signal).max(1e-24));
    }

    /// Adds the settled evidence to the latest, except where the noise has changed since.
    fn add_history(&mut self) {
        let stretch = self.stretch;
        // The latest errors, each over the variance that its carrier had.
        let relative = |(new, old): (&[Tally], &[Tally])| {
            let (new, old) = (Tally::total(new), Tally::total(old));
            if old.sum > 0.0 {
                Tally {
                    sum: new.sum / old.mean(),
                    count: new.count,
                }
            } else {
                Tally::default()
            }
        };
        let carriers = self
            .latest
            .chunks(stretch)
            .zip(self.settled.chunks(stretch));
        let overall = carriers.map(relative).fold(Tally::default(), Tally::plus);
        let has_stepped =
            overall.against(1.0) > LEVEL_CHANGED && !SAME_LEVEL.contains(&overall.mean());
        let step = if has_stepped { overall.mean() } else { 1.0 };
        for (new, old) in self
            .latest
            .chunks_mut(stretch)
            .zip(self.settled.chunks(stretch))
        {
            let before = Tally::total(old);
            let has_changed = Tally::total(new).differs(Tally {
                sum: before.sum * step,
                ..before
            }) > LEVEL_CHANGED;
            // After a step the old shape is still a fair guess, worth a couple of errors.
            let keep = if has_changed {
                0.0
            } else if has_stepped {
                (2.0 / before.count).min(1.0)
            } else {
                1.0
            };
            for (new, old) in new.iter_mut().zip(old) {
                *new = new.plus(Tally {
                    sum: old.sum * keep * step,
                    count: old.count * keep,
                });
            }
        }
    }

    fn pool(&mut self, floor: f32) {
        self.carriers.clear();
        self.carriers
            .extend(self.latest.chunks(self.stretch).map(Tally::total));
        let parts = self
            .variances
            .chunks_mut(self.stretch)
            .zip(self.latest.chunks(self.stretch));
        for (carrier, (variances, tallies)) in parts.enumerate() {
            let own = self.carriers[carrier];
            // A carrier with few errors of its own needs its neighbours' more.
            let reach = if own.count < 100.0 { 2 } else { 1 };
            let around =
                carrier.saturating_sub(reach)..(carrier + reach + 1).min(self.carriers.len());
            let pooled = self.carriers[around]
                .iter()
                .filter(|other| own.differs(**other) < NEIGHBOUR_DIFFERS)
                .fold(own, |a, b| a.plus(*b));
            if pooled.count > LEAST_COUNT {
                let least = match pooled.count < LEAST_QUIET_ERRORS {
                    true => variances.iter().copied().fold(f32::INFINITY, f32::min) / 2.0,
                    false => 0.0,
                };
                let shared = pooled.mean().max(floor).max(least);
                for (variance, tally) in variances.iter_mut().zip(tallies) {
                    let is_telling = tally.count >= LEAST_QUIET_ERRORS || tally.mean() > shared;
                    *variance = if is_telling && tally.against(shared) > PART_DIFFERS {
                        tally.mean().max(floor)
                    } else {
                        shared
                    };
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phy::receive::cells::{Disturbance, Window};

    const WIDTH: usize = 72;

    /// Known symbols whose errors have these `powers`.
    fn training(powers: &[f32]) -> Cells {
        let window = Window {
            first: 0.0,
            step: 1.0,
            radians: (0.0, 0.0),
            start_s: 0.0,
            frame_s: 0.0,
            seconds: 0.0,
            power_scale: 1.0,
        };
        let mut cells = Cells {
            received: (powers.iter().flat_map(|power| [power.sqrt().into(); WIDTH])).collect(),
            sent: vec![Some(Complex32::ZERO); WIDTH * powers.len()],
            noise_scales: vec![1.0; WIDTH * powers.len()],
            windows: vec![window; powers.len()],
            disturbances: vec![Disturbance::default(); powers.len()],
            ..Cells::default()
        };
        (cells.grid.width, cells.grid.stretch) = (WIDTH, 1);
        cells
    }

    #[test]
    fn the_noise_has_risen_only_if_no_symbol_of_a_training_is_quiet() {
        for (powers, expected) in [([30.0, 1.0, 20.0], 1.0), ([20.0; 3], 20.0)] {
            let gains = [Complex32::ONE; WIDTH];
            let mut noise = Noise::guess([1.0; WIDTH].into_iter(), 1);
            noise.learn(&training(&[1.0; 40]), &gains);
            noise.advance(0.0);
            let mut cells = training(&powers);
            noise.weigh_symbols(&mut cells, &gains);
            noise.learn(&cells, &gains);
            let ratio = noise.steady() / expected;
            assert!((ratio - 1.0).abs() < 0.1, "{powers:?}: {ratio}");
        }
    }
}
