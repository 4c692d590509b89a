//! Cyclostationary noise: its power by frequency and by the phase of the mains.
//!
//! The noise in carrier k at phase θ is modelled as `variance[k] · scale[band(k)][θ]`, where the
//! noise scale is 1 in the quiet part of a beat. Scales are measured on slices as long as a short symbol,
//! so one table serves every shape: a long symbol's noise scale is the mean of its slices'.
//!
//! The front end marks bursts of noise as it meets them, and takes them to be white. Marks that come
//! at the same phase in every beat are learnt too, and discounted, since the table knows better.

use super::operator::Span;
use super::pll::{Pll, between};
use crate::phy::event::BAND_CARRIERS;
use crate::phy::receive::cells::{Cells, Disturbance};

/// Evidence fades with this time constant.
const MEMORY_S: f32 = 1.5;
/// Each bin starts with this many errors of the size that it expects.
const PRIOR_COUNT: f32 = 1.0;
/// No slice counts for more than this many times what its bin expects: it has met an impulse.
const MAX_EXCESS: f32 = 20.0;
/// The share of a beat that is taken to be quiet, and the least noise scale, as chance alone gives less.
const QUIET_SHARE: f32 = 0.3;
const LEAST_NOISE_SCALE: f32 = 0.85;
/// A mark is usual up to this many times the mean at its phase.
const USUAL_MARK: f32 = 3.0;
/// The table is used while it predicts new errors by this many nats each better than no table.
const WORTHWHILE_NATS: f32 = 0.01;
/// That gain is averaged over this time.
const GAIN_MEMORY_S: f32 = 0.2;

/// So many bins to a slice draw an edge as sharply as slices can show it.
pub(super) const BINS_PER_SLICE: usize = 3;
/// The phase that the table gives is off by about this many bins, as edges move through the slices.
const LEAST_SPREAD: f64 = 0.25;
/// A bin with less than this share of the mean evidence is made up from its neighbours.
const STARVED_SHARE: f32 = 0.4;
/// A table that predicts each cell worse than steady noise, by this much, is out of date.
const STALE_NATS: f32 = -0.1;
/// It then keeps this share of its weight.
const STALE_KEPT: f32 = 0.3;
/// Noise 70 dB over the quiet part's erases a cell as well as any louder.
const MOST_NOISE_SCALE: f32 = 1e7;

/// One slice of a known symbol.
#[derive(Debug, Clone, Copy)]
pub(super) struct Slice {
    /// Its middle, counted from the start of the symbol's window.
    pub offset_s: f32,
    /// The power that the front end marked in it, over the steady noise; and the share of that
    /// which cancelling left.
    pub mark: f32,
    pub left: f32,
    /// Whether enough of it was blanked to look like a dip in the line's gain.
    pub is_blanked: bool,
}

/// Errors summed, and how many.
type Tally = (f32, f32);

#[derive(Default)]
pub(super) struct CyclicNoise {
    bins: usize,
    /// By band, then by bin: the noise scales; and the evidence, old and new.
    noise_scales: Vec<f32>,
    tallies: Vec<Tally>,
    latest: Vec<Tally>,
    /// For each band, the errors' size where the noise scale is 1.
    levels: Vec<f32>,
    /// By bin: the marks, as a sum of their roots so that rare large ones count little; and what is usual.
    marks: Vec<Tally>,
    usual_marks: Vec<f32>,
    logs: Vec<(f32, f32)>,
    blurred: Vec<f32>,
    sorted: Vec<f32>,
    gain_nats: f32,
    seconds: f32,
}

/// The value that a quiet part of a beat has.
fn quiet(values: &[f32], sorted: &mut Vec<f32>) -> f32 {
    values.clone_into(sorted);
    *sorted
        .select_nth_unstable_by((QUIET_SHARE * values.len() as f32) as usize, f32::total_cmp)
        .1
}

/// The mean logarithm of the noise scales within `reach` of a bin, weighted by nearness and by evidence.
fn blurred_log(noise_scales: &[f32], tallies: &[Tally], bin: usize, reach: usize) -> f32 {
    let (mut sum, mut total) = (0.0, 0.0);
    for offset in 0..=2 * reach {
        let other = (bin + noise_scales.len() + offset - reach) % noise_scales.len();
        let weight = (reach + 1 - offset.abs_diff(reach)) as f32 * (tallies[other].1 + 1e-3);
        (sum, total) = (sum + weight * noise_scales[other].ln(), total + weight);
    }
    sum / total
}

impl CyclicNoise {
    pub fn reset(&mut self, bands: usize, bins: usize) {
        *self = Self {
            bins,
            noise_scales: vec![1.0; bands * bins],
            tallies: vec![(0.0, 0.0); bands * bins],
            latest: vec![(0.0, 0.0); bands * bins],
            levels: vec![1.0; bands],
            marks: vec![(0.0, 0.0); bins],
            usual_marks: vec![0.0; bins],
            ..Self::default()
        };
    }

    pub fn is_active(&self) -> bool {
        self.gain_nats > WORTHWHILE_NATS
    }

    /// Each band's noise scales through the beat.
    pub fn bands(&self) -> impl Iterator<Item = &[f32]> {
        self.noise_scales.chunks(self.bins.max(1))
    }

    /// Each band's noise scale at a phase.
    fn at(&self, phase: f32) -> impl Iterator<Item = f32> {
        let (first, second, share) = between(phase, self.bins);
        self.bands()
            .map(move |band| band[first] + (band[second] - band[first]) * share)
    }

    /// The most that the front end usually marks at a phase, over the steady noise.
    fn usual_mark(&self, phase: f32) -> f32 {
        let (first, second, _) = between(phase, self.bins);
        self.usual_marks[first].max(self.usual_marks[second])
    }

    /// Gives the cells of a symbol in this `span` their noise scales, and discounts its usual marks.
    /// The steady noise has the variance `noise`.
    pub fn weigh(&self, cells: &mut Cells, symbol: usize, span: Span, noise: f32) {
        let (grid, range) = (cells.grid, cells.range(symbol));
        let (noise_scales, width, mut discounted) = (
            &mut cells.noise_scales[range],
            BAND_CARRIERS * grid.stretch,
            0.0,
        );
        noise_scales.fill(0.0);
        for slice in 0..grid.stretch {
            let phase = span.0 + span.1 * (slice as f32 + 0.5) * (grid.size / grid.stretch) as f32;
            let mark = &mut cells.slices[symbol * grid.stretch + slice];
            let usual = (self.usual_mark(phase) * noise).min(*mark);
            *mark -= usual;
            discounted += usual / grid.stretch as f32;
            for (band, noise_scale) in noise_scales.chunks_mut(width).zip(self.at(phase)) {
                band[0] += noise_scale / grid.stretch as f32;
            }
        }
        noise_scales
            .chunks_mut(width)
            .for_each(|band| band.fill(band[0]));
        let Disturbance {
            total,
            located,
            trusted,
        } = &mut cells.disturbances[symbol];
        *total = (*total - discounted).max(0.0);
        (*located, *trusted) = (located.min(*total), *total);
    }

    /// Gathers a slice at `phase`, whose bands have these `powers` over the steady noise.
    pub fn gather(&mut self, phase: f32, slice: Slice, powers: &[f32]) {
        let (first, second, share) = between(phase, self.bins);
        let (parts, disturbance) = (
            [(first, 1.0 - share), (second, share)],
            (slice.mark - self.usual_mark(phase)).max(0.0) * slice.left,
        );
        for (bin, share) in parts.into_iter().filter(|_| slice.mark.is_finite()) {
            self.marks[bin] = (
                self.marks[bin].0 + slice.mark.sqrt() * share,
                self.marks[bin].1 + share,
            );
        }
        let bands = self
            .latest
            .chunks_mut(self.bins)
            .zip(self.noise_scales.chunks(self.bins));
        for (((tallies, noise_scales), power), level) in bands.zip(powers).zip(&self.levels) {
            // Of a disturbed slice only the steady share counts, and it tells less.
            let expected = noise_scales[first].max(noise_scales[second]) * level;
            let steady = expected / (expected + disturbance);
            let (power, count) = (
                (power * steady).min(MAX_EXCESS * expected),
                steady * BAND_CARRIERS as f32,
            );
            for (bin, share) in parts {
                tallies[bin] = (
                    tallies[bin].0 + power * count * share,
                    tallies[bin].1 + count * share,
                );
            }
        }
    }

    /// The log-likelihood of what was gathered.
    fn likelihood(&self) -> f32 {
        let bands = self
            .latest
            .chunks(self.bins)
            .zip(self.logs.chunks(self.bins));
        let cost = |(tallies, logs): (&[Tally], &[(f32, f32)])| {
            let terms = tallies.iter().zip(logs);
            let (sum, logs, count) = terms.fold(
                (1e-12, 0.0, 1e-6),
                |(a, b, c), ((sum, count), (inverse, log))| {
                    (a + sum * inverse, b + count * log, c + count)
                },
            );
            // Each band's level is whatever fits best.
            count * (sum / count).ln() + logs
        };
        -bands.map(cost).sum::<f32>()
    }

    fn take_logs(&mut self) {
        self.logs.clear();
        self.logs.extend(
            self.noise_scales
                .iter()
                .map(|noise_scale| (noise_scale.recip(), noise_scale.ln())),
        );
    }

    /// Corrects the loop by what was gathered, and then forgets that.
    ///
    /// A beat may last a whole number of slices, which then keep falling on the same few bins. A
    /// sharp table would lock to those, and not to the mains. So the logarithms of the powers are
    /// matched by least squares to a table that is blurred over a slice.
    pub fn track(&mut self, pll: &mut Pll) {
        let (bins, reach) = (self.bins, BINS_PER_SLICE);
        self.blurred.clear();
        for (noise_scales, tallies) in self
            .noise_scales
            .chunks(bins)
            .zip(self.tallies.chunks(bins))
        {
            self.blurred
                .extend((0..bins).map(|bin| blurred_log(noise_scales, tallies, bin, reach)));
        }
        for tally in self.latest.iter_mut().filter(|tally| tally.1 > 0.0) {
            tally.0 = (tally.0 / tally.1 + 1e-6).ln();
        }
        let misfit = |shift: usize| {
            let bands = self.latest.chunks(bins).zip(self.blurred.chunks(bins));
            let band_misfit = |(tallies, logs): (&[Tally], &[f32])| {
                let (mut sum, mut squares, mut total) = (0.0, 0.0, 1e-6);
                for ((log, count), table) in tallies.iter().zip(logs[shift..].iter().chain(logs)) {
                    let error = log - table;
                    (sum, squares, total) = (
                        sum + count * error,
                        squares + count * error * error,
                        total + count,
                    );
                }
                // Each band's level is whatever fits best.
                squares - sum * sum / total
            };
            bands.map(band_misfit).sum::<f32>().max(1e-6)
        };
        // Each slice is shared between two bins. The errors' variance is whatever fits best too.
        let points = self.latest.iter().filter(|tally| tally.1 > 0.0).count() as f32 / 2.0;
        pll.correct_by(bins, LEAST_SPREAD, |shift| {
            -0.5 * points * misfit(shift).ln()
        });
        self.latest.fill((0.0, 0.0));
    }

    /// Learns from what was gathered over `seconds`.
    pub fn learn(&mut self, seconds: f32) {
        self.take_logs();
        let total = |tallies: &[Tally]| {
            tallies
                .iter()
                .fold((1e-12, 1e-6), |a, b| (a.0 + b.0, a.1 + b.1))
        };
        let even: f32 = self
            .latest
            .chunks(self.bins)
            .map(total)
            .map(|(sum, count)| count * (sum / count).ln())
            .sum();
        let gain = ((self.likelihood() + even) / total(&self.latest).1).clamp(-1.0, 1.0);
        self.seconds += seconds;
        if !gain.is_finite() {
            return self.latest.fill((0.0, 0.0));
        }
        self.gain_nats +=
            (gain - self.gain_nats) * (seconds / GAIN_MEMORY_S.min(self.seconds)).min(1.0);
        // A table that has stopped predicting is about a load that has gone. A young one was learnt
        // from clipped errors, at a rough phase.
        let keep = if gain < STALE_NATS {
            STALE_KEPT
        } else {
            (-seconds / MEMORY_S.min(self.seconds / 2.0)).exp()
        };
        let bands = self
            .tallies
            .chunks_mut(self.bins)
            .zip(self.latest.chunks(self.bins));
        for (((tallies, latest), noise_scales), level) in bands
            .zip(self.noise_scales.chunks_mut(self.bins))
            .zip(&mut self.levels)
        {
            let relative = latest
                .iter()
                .zip(&*noise_scales)
                .map(|(tally, noise_scale)| tally.0 / noise_scale)
                .sum::<f32>();
            let own_level = (relative + *level) / (total(latest).1 + 1.0);
            for ((old, new), noise_scale) in tallies.iter_mut().zip(latest).zip(&mut *noise_scales)
            {
                *old = (old.0 * keep + new.0 / own_level, old.1 * keep + new.1);
                *noise_scale = (old.0 + PRIOR_COUNT * *noise_scale) / (old.1 + PRIOR_COUNT);
            }
            let enough = STARVED_SHARE * total(tallies).1 / self.bins as f32;
            noise_scales.clone_into(&mut self.blurred);
            for (bin, noise_scale) in noise_scales.iter_mut().enumerate() {
                let own = tallies[bin].1 / enough;
                if own < 1.0 {
                    let around = blurred_log(&self.blurred, tallies, bin, BINS_PER_SLICE);
                    *noise_scale = (own * noise_scale.ln() + (1.0 - own) * around).exp();
                }
            }
            let unit = quiet(noise_scales, &mut self.sorted).max(1e-6);
            noise_scales.iter_mut().for_each(|noise_scale| {
                *noise_scale = (*noise_scale / unit).clamp(LEAST_NOISE_SCALE, MOST_NOISE_SCALE)
            });
            tallies.iter_mut().for_each(|tally| tally.0 /= unit);
            *level = (own_level * unit).clamp(1e-6, 1e6);
        }
        for (tally, usual) in self.marks.iter_mut().zip(&mut self.usual_marks) {
            *usual = (tally.0 / (tally.1 + 0.5)).powi(2);
            *tally = (tally.0 * keep, tally.1 * keep);
        }
        // Marks that come at every phase are random impulses.
        let everywhere = USUAL_MARK * quiet(&self.usual_marks, &mut self.sorted);
        self.usual_marks
            .iter_mut()
            .for_each(|usual| *usual = USUAL_MARK * (*usual - everywhere).max(0.0));
        self.latest.fill((0.0, 0.0));
    }
}
