//! Following an input that does not hold still: automatic gain, a wandering clock, a moving
//! microphone, and samples that are dropped or repeated.
//!
//! The clock's Kalman filter takes timing to be linear over a section, and gain to be constant.
//! Here the section is cut into steps, and each step's known cells are fitted with
//!
//! ```text
//! received = exp(g - i x l) · expected + noise
//! ```
//!
//! where l is the cell's relative frequency if x is a delay, and 1 if it is a carrier's phase. Each
//! step starts from the last, so x may grow to many turns. If the series x or g is more than noise,
//! Whittaker's smoother turns it into a [`Path`], along which the section is demodulated again.
//! A step that fits no smooth path is searched for a slip, sample by sample.

use std::f32::consts::PI;
use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::cells::Cells;
use super::estimates::Estimates;
use super::path::{Deviation, Path, Slip};
use super::transforms::Transforms;
use crate::dsp::interpolate::rotate;
use crate::dsp::kernels::median;
use crate::dsp::smooth::Smoother;

/// A step's known cells hold this much SNR together, which gives x to 0.16 radians.
const STEP_SNR: f32 = 20.0;
/// A step of a payload lasts this long at least, and its path holds nothing faster than this: a
/// load that follows the mains must not be taken for an unsteady input.
const PAYLOAD_STEP_S: f64 = 4e-3;
const PAYLOAD_CUTOFF_HZ: f64 = 15.0;
/// A series is followed if its smooth part explains this many nats. Chance gives under ten.
const SIGNIFICANT_NATS: f32 = 16.0;
/// And if it strays by more than this many radians or nepers, an error 50 dB under the signal.
const HARMLESS: f32 = 3e-3;
/// The share of the signal that a section's first demodulation may lose to an unsteady input,
/// with no slip in it.
const SMEAR: f32 = 3e-3;
/// A step is searched for a slip if its misfit is this many times the expected, or its x has
/// jumped by this many radians.
const SUSPECT_MISFIT: f32 = 5.0;
const SUSPECT_JUMP: f32 = 0.6;
/// The longest slip that is looked for, in samples, and the share of the misfit that it may leave.
const MAX_SLIP_SAMPLES: f32 = 4.5;
const SLIP_LEAVES: f32 = 0.3;
/// A step's misfit is taken to be at least this share of the expected noise, since few pilots may fit
/// by chance.
const LEAST_MISFIT: f32 = 0.03;
/// A gain under -30 dB is a loss of the signal, which the path does not follow.
const LEAST_GAIN: f32 = 0.03;
/// A slip makes a step seem weak. So the first step's gain is taken to be at least the first of these,
/// and a later one's the second times the gain before the slip.
const SLIP_GAINS: (f32, f32) = (0.7, 0.8);
/// A slip's size is sought at this many points to a radian.
const SLIP_POINTS: f32 = 16.0;
/// A slip within this many samples of a whole number is that number.
const WHOLE_SLIP: f32 = 0.2;
/// A jump of fewer samples than this is left to the smooth path.
const LEAST_SLIP: f32 = 0.4;
/// The median of a squared second difference, in variances: 6 times the 0.455 of a squared unit normal.
const MEDIAN_SECOND_DIFFERENCE: f32 = 2.7;

/// A known cell.
#[derive(Clone, Copy)]
struct Pilot {
    symbol: usize,
    subcarrier: usize,
    /// Its frequency over the clock's reference.
    lever: f32,
    /// Both in units of the noise.
    received: Complex32,
    expected: Complex32,
    /// One over the noise's standard deviation.
    scale: f32,
}

#[derive(Clone, Default)]
struct Step {
    pilots: Range<usize>,
    symbols: Range<usize>,
    snr: f32,
    /// The fit: x, exp(g), and the squared errors that it leaves.
    turn: f32,
    gain: f32,
    misfit: f32,
}

/// What a section's known cells showed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Unsteadiness {
    pub timing: bool,
    pub gain: bool,
}

#[derive(Default)]
pub(super) struct Tracker {
    pilots: Vec<Pilot>,
    steps: Vec<Step>,
    other_steps: Vec<Step>,
    is_delay: bool,
    is_heard: bool,
    smoothers: Vec<(usize, Smoother)>,
    series: Vec<f32>,
    sums: Vec<Complex32>,
    weights: Vec<f32>,
    curve: Vec<Complex32>,
    splitter: Splitter,
}

/// The pilots' correlation with what is expected, once turned back by `turn` times their levers.
fn correlation(pilots: &[Pilot], turn: f32, is_delay: bool) -> Complex32 {
    let term = |pilot: &Pilot| pilot.received * pilot.expected.conj();
    if is_delay && turn != 0.0 {
        pilots
            .iter()
            .map(|pilot| term(pilot) * Complex32::cis(turn * pilot.lever))
            .sum()
    } else {
        pilots.iter().map(term).sum::<Complex32>() * Complex32::cis(turn)
    }
}

fn misfit(pilots: &[Pilot], turn: f32, gain: f32) -> f32 {
    let error =
        |pilot: &Pilot| pilot.received * Complex32::cis(turn * pilot.lever) - pilot.expected * gain;
    pilots.iter().map(|pilot| error(pilot).norm_sqr()).sum()
}

/// Finds the sample at which a slip falls within a symbol's window.
#[derive(Default)]
struct Splitter {
    transforms: Transforms,
    values: Vec<Complex32>,
    /// The window as it would be with the turn before the slip, and with the one after.
    windows: [Vec<Complex32>; 2],
    changes: Vec<Complex32>,
    misfits: Vec<f32>,
}

impl Splitter {
    /// The least misfit of a symbol's pilots when its window has one of `turns` up to some sample
    /// and the other after it; and that sample, as a share of the window.
    fn split(
        &mut self,
        cells: &Cells,
        symbol: usize,
        pilots: &[Pilot],
        turns: [f32; 2],
        gain: f32,
    ) -> (f32, f64) {
        let Self {
            transforms,
            values,
            windows,
            changes,
            misfits,
        } = self;
        let grid = &cells.grid;
        let Some(first) = pilots.first() else {
            return (0.0, 0.5);
        };
        let spacing = grid.spacing_hz * f64::from(first.lever)
            / (grid.lowest_hz + grid.spacing_hz * first.subcarrier as f64);
        for (turn, samples) in turns.into_iter().zip(windows.iter_mut()) {
            cells.received[cells.range(symbol)].clone_into(values);
            let step = f64::from(turn) * spacing;
            rotate(values, step * grid.lowest_hz / grid.spacing_hz, step);
            cells.back_to_bins(symbol, values);
            transforms.synthesise(grid, values, samples);
        }
        let units = values;
        units.fill(Complex32::ONE);
        cells.onto_cells(symbol, units);
        misfits.clear();
        misfits.resize(grid.size + 1, 0.0);
        for pilot in pilots {
            changes.clear();
            changes.extend(windows[0].iter().zip(&windows[1]).map(|(a, b)| a - b));
            rotate(
                changes,
                0.0,
                -TAU * grid.bin(pilot.subcarrier) / grid.size as f64,
            );
            let unit = units[pilot.subcarrier] * pilot.scale / (grid.size as f32).sqrt();
            let mut error =
                pilot.received * Complex32::cis(turns[1] * pilot.lever) - pilot.expected * gain;
            for (misfit, change) in misfits
                .iter_mut()
                .zip([Complex32::ZERO].iter().chain(&*changes))
            {
                error += change * unit;
                *misfit += error.norm_sqr();
            }
        }
        let best = (0..=grid.size)
            .min_by(|&a, &b| misfits[a].total_cmp(&misfits[b]))
            .unwrap_or(0);
        (misfits[best], (best as f64 - 0.5) / grid.size as f64)
    }
}

impl Tracker {
    /// Fits each step of a section. Returns false if there is too little signal to follow.
    pub fn fit(&mut self, cells: &Cells, estimates: &Estimates, is_head: bool) -> bool {
        self.cut(cells, estimates, if is_head { 0.0 } else { PAYLOAD_STEP_S });
        self.other_steps.clone_from(&self.steps);
        let as_phase = Self::follow(&self.pilots, &mut self.other_steps, false);
        let as_delay = Self::follow(&self.pilots, &mut self.steps, true);
        // Sound cards, which have no carrier, are the commoner.
        self.is_delay = as_delay < as_phase + SIGNIFICANT_NATS / 2.0;
        if !self.is_delay {
            std::mem::swap(&mut self.steps, &mut self.other_steps);
        }
        let is_heard = |step: &&Step| {
            let noise = (step.misfit / step.pilots.len() as f32).max(LEAST_MISFIT);
            step.gain * step.gain * step.snr > 4.0 * noise
        };
        self.is_heard = !self.steps.is_empty()
            && 4 * self.steps.iter().filter(is_heard).count() >= 3 * self.steps.len();
        self.is_heard
    }

    fn cut(&mut self, cells: &Cells, estimates: &Estimates, least_s: f64) {
        // More cells than these in a symbol add little but work.
        const MOST_CELLS: usize = 64;
        let (grid, reference_hz) = (&cells.grid, estimates.clock.reference_hz());
        self.pilots.clear();
        self.steps.clear();
        for (symbol, disturbance) in cells.disturbances.iter().enumerate() {
            let known = || cells.known(symbol).filter(|cell| cell.2 != Complex32::ZERO);
            for (subcarrier, received, sent, noise_scale) in
                known().step_by(known().count() / MOST_CELLS + 1)
            {
                let scale = (estimates.noise.variances[subcarrier] * noise_scale
                    + disturbance.total)
                    .sqrt()
                    .recip();
                let expected = estimates.channel.gains[subcarrier] * sent * scale;
                self.pilots.push(Pilot {
                    symbol,
                    subcarrier,
                    lever: ((grid.lowest_hz + grid.spacing_hz * subcarrier as f64) / reference_hz)
                        as f32,
                    received: received * scale,
                    expected,
                    scale,
                });
            }
        }
        // The channel's estimate errs alike on neighbouring subcarriers. Pilots that creep across
        // the band would show that as a change in time, so a step must span a part of the band.
        let span = |pilots: &[Pilot]| {
            let subcarriers = pilots.iter().map(|pilot| pilot.subcarrier);
            subcarriers.clone().max().unwrap_or(0) - subcarriers.min().unwrap_or(0)
        };
        let (least_span, mut step) = (span(&self.pilots) / 2, Step::default());
        for symbol in 0..cells.disturbances.len() {
            let later = self.pilots[step.pilots.end..].iter();
            for pilot in later.take_while(|pilot| pilot.symbol == symbol) {
                step.snr += pilot.expected.norm_sqr();
                step.pilots.end += 1;
            }
            step.symbols.end = symbol + 1;
            if step.snr >= STEP_SNR
                && step.pilots.len() >= 3
                && step.symbols.len() as f64 * grid.symbol_s >= least_s
                && span(&self.pilots[step.pilots.clone()]) >= least_span
            {
                let next = Step {
                    pilots: step.pilots.end..step.pilots.end,
                    symbols: symbol + 1..symbol + 1,
                    ..Step::default()
                };
                self.steps.push(std::mem::replace(&mut step, next));
            }
        }
    }

    /// Fits each step in turn, and gives the misfit that is left.
    fn follow(pilots: &[Pilot], steps: &mut [Step], is_delay: bool) -> f32 {
        let mut turn = 0.0;
        for step in steps.iter_mut() {
            let pilots = &pilots[step.pilots.clone()];
            let lever = if is_delay {
                pilots
                    .iter()
                    .map(|x| x.expected.norm_sqr() * x.lever)
                    .sum::<f32>()
                    / step.snr
            } else {
                1.0
            };
            turn -= correlation(pilots, turn, is_delay).arg() / lever;
            let sum = correlation(pilots, turn, is_delay);
            turn -= sum.arg() / lever;
            let energy: f32 = pilots.iter().map(|x| x.received.norm_sqr()).sum();
            (step.turn, step.gain) = (turn, sum.norm() / step.snr);
            step.misfit = (energy - sum.norm_sqr() / step.snr).max(0.0);
        }
        steps.iter().map(|step| step.misfit).sum()
    }

    /// The first slip in the section just fitted, if there is one. A sample turns the clock's
    /// reference frequency by `sample_turn` radians.
    pub fn find_slip(
        &mut self,
        cells: &Cells,
        reference_hz: f64,
        sample_turn: f32,
    ) -> Option<Slip> {
        // An impulse also makes a step suspect, so a few are searched, but not all.
        const MOST_SEARCHES: usize = 4;
        self.series.clear();
        self.series.extend(
            self.steps
                .iter()
                .map(|x| x.misfit / (x.pilots.len() as f32 + SMEAR * x.snr)),
        );
        let usual = median(&mut self.series).max(1.0);
        let mut searches = 0;
        for index in 0..self.steps.len() {
            let step = &self.steps[index];
            let before = |back: usize| index.checked_sub(back).map(|n| &self.steps[n]);
            // The step before may hold the slip's first few samples, so the one before it is the base.
            let base = before(2)
                .or(before(1))
                .map_or((0.0, step.gain.max(SLIP_GAINS.0)), |x| (x.turn, x.gain));
            let jump = (step.turn - before(1).map_or(0.0, |x| x.turn)).abs();
            let is_suspect = step.misfit
                > SUSPECT_MISFIT * usual * (step.pilots.len() as f32 + SMEAR * step.snr)
                || jump > SUSPECT_JUMP + 4.0 * (usual / step.snr).sqrt();
            if is_suspect && searches < MOST_SEARCHES {
                searches += 1;
                let rate = before(4)
                    .zip(before(2))
                    .map_or(0.0, |(a, b)| (b.turn - a.turn) / 2.0);
                if let Some((at_s, turn)) = self.locate(cells, index, base, rate, sample_turn) {
                    let delay_s = f64::from(turn) / (TAU * reference_hz);
                    return Some(Slip { at_s, delay_s });
                }
            }
        }
        None
    }

    /// The time and the turn of a slip in step `index` or the one before. Two steps earlier the
    /// fit was `base`, and x grew by `rate` in a step.
    fn locate(
        &mut self,
        cells: &Cells,
        index: usize,
        base: (f32, f32),
        rate: f32,
        sample_turn: f32,
    ) -> Option<(f64, f32)> {
        let around = index.saturating_sub(1)..(index + 2).min(self.steps.len());
        let turn_at = |n: usize| base.0 + rate * (n + 2 - index) as f32;
        // The step after lies wholly beyond the slip, and tells its size. The last has none after it.
        let sizes = match self.steps.get(index + 1) {
            Some(next) => {
                let (pilots, reach) = (
                    &self.pilots[next.pilots.clone()],
                    (MAX_SLIP_SAMPLES * sample_turn * SLIP_POINTS) as i32,
                );
                let fit = |size: &f32| correlation(pilots, turn_at(index + 1) + size, true).re;
                let best = (-reach..=reach)
                    .map(|n| n as f32 / SLIP_POINTS)
                    .max_by(|a, b| fit(a).total_cmp(&fit(b)))?;
                let whole = (best / sample_turn).round() * sample_turn;
                let is_whole = (best - whole).abs() < WHOLE_SLIP * sample_turn;
                [if is_whole { whole } else { best }, 0.0]
            }
            None => [sample_turn, -sample_turn],
        };
        let gain_of = |n: usize| {
            if n == index {
                self.steps
                    .get(n + 1)
                    .map_or(base.1, |x| (x.gain + base.1) / 2.0)
            } else {
                self.steps[n].gain.max(SLIP_GAINS.1 * base.1)
            }
        };
        let gains = [0, 1, 2].map(|n| gain_of((around.start + n).min(around.end - 1)));
        let smooth: f32 = around
            .clone()
            .map(|n| {
                misfit(
                    &self.pilots[self.steps[n].pilots.clone()],
                    turn_at(n),
                    gains[n - around.start],
                )
            })
            .sum();
        let mut best = (SLIP_LEAVES * smooth, None);
        for size in sizes
            .into_iter()
            .filter(|size| size.abs() > LEAST_SLIP * sample_turn)
        {
            // With the slip before them all; then moved on, a symbol at a time.
            let mut total: f32 = around
                .clone()
                .map(|n| {
                    misfit(
                        &self.pilots[self.steps[n].pilots.clone()],
                        turn_at(n) + size,
                        gains[n - around.start],
                    )
                })
                .sum();
            for n in around.start..=index {
                let (step, gain) = (self.steps[n].clone(), gains[n - around.start]);
                for symbol in step.symbols {
                    let pilots = &self.pilots[step.pilots.clone()];
                    let pilots = &pilots[pilots.partition_point(|x| x.symbol < symbol)
                        ..pilots.partition_point(|x| x.symbol <= symbol)];
                    total -= misfit(pilots, turn_at(n) + size, gain);
                    let turns = [turn_at(n), turn_at(n) + size];
                    let (error, share) = self.splitter.split(cells, symbol, pilots, turns, gain);
                    if total + error < best.0 {
                        let window = cells.windows[symbol];
                        best = (
                            total + error,
                            Some((window.frame_s + share * f64::from(window.seconds), size)),
                        );
                    }
                    total += misfit(pilots, turn_at(n), gain);
                }
            }
        }
        best.1
    }

    /// Smooths the series of the section just fitted into `path`'s knots, if they are more than noise.
    pub fn smooth(
        &mut self,
        cells: &Cells,
        reference_hz: f64,
        is_head: bool,
        path: &mut Path,
    ) -> Unsteadiness {
        if !self.is_heard {
            return Unsteadiness::default();
        }
        let middle_s = |step: &Step| {
            (cells.middle_s(step.symbols.start) + cells.middle_s(step.symbols.end - 1)) / 2.0
        };
        path.keeps_slope = !is_head;
        path.knots.clear();
        path.knots.extend(
            self.steps
                .iter()
                .map(|step| (middle_s(step), Deviation::default())),
        );
        let step_s = cells.seconds() / self.steps.len() as f64;
        let fastest = if is_head {
            PI.into()
        } else {
            (TAU * PAYLOAD_CUTOFF_HZ * step_s).min(2.0)
        };
        let timing = self.smooth_series(|step| step.turn, fastest);
        for ((_, knot), turn) in path.knots.iter_mut().zip(&self.curve).filter(|_| timing) {
            match self.is_delay {
                true => knot.delay_s = f64::from(turn.re) / (TAU * reference_hz),
                false => knot.radians = -f64::from(turn.re),
            }
        }
        let gain = self.smooth_series(|step| step.gain.max(LEAST_GAIN).ln(), fastest);
        for ((_, knot), nepers) in path.knots.iter_mut().zip(&self.curve).filter(|_| gain) {
            knot.nepers = nepers.re.into();
        }
        if !(timing || gain) {
            path.knots.clear();
        }
        Unsteadiness { timing, gain }
    }

    /// Leaves the smoothed series in `curve`, and says whether it is more than noise.
    fn smooth_series(&mut self, value: impl Fn(&Step) -> f32, fastest: f64) -> bool {
        let count = self.steps.len();
        // The noise is what the steps' misfits say, or what second differences do if that is more.
        let precision = |step: &Step| {
            let noise =
                (step.misfit + 2.0 * step.gain * step.gain) / (step.pilots.len() + 1) as f32;
            2.0 * step.snr * step.gain * step.gain / noise.max(step.gain * step.gain).max(1e-12)
                + 1e-6
        };
        self.series.clear();
        self.series.extend(self.steps.windows(3).map(|x| {
            (value(&x[0]) - 2.0 * value(&x[1]) + value(&x[2])).powi(2) * precision(&x[1])
        }));
        let excess = if count > 6 && fastest < 3.0 {
            (median(&mut self.series) / MEDIAN_SECOND_DIFFERENCE).max(1.0)
        } else {
            1.0
        };
        self.weights.clear();
        self.weights
            .extend(self.steps.iter().map(|step| precision(step) / excess / 2.0));
        self.sums.clear();
        self.sums.extend(
            self.steps
                .iter()
                .zip(&self.weights)
                .map(|(step, weight)| Complex32::from(value(step) * weight)),
        );
        self.curve.clear();
        self.curve
            .extend(self.steps.iter().map(|step| Complex32::from(value(step))));
        let nats = |curve: &[Complex32]| -> f32 {
            let gains = curve.iter().zip(&self.sums).zip(&self.weights);
            gains
                .map(|((fit, sum), weight)| fit.re * (2.0 * sum.re - fit.re * weight))
                .sum()
        };
        if nats(&self.curve) < SIGNIFICANT_NATS + 0.5 * count as f32 {
            return false;
        }
        if count > 4 {
            if !self.smoothers.iter().any(|(points, _)| *points == count) {
                self.smoothers.truncate(7);
                self.smoothers.insert(0, (count, Smoother::new(count)));
            }
            let cutoffs = [8.0, 4.0, 2.0, 1.0]
                .into_iter()
                .map(|times| fastest / times);
            if let Some((_, smoother)) = self
                .smoothers
                .iter_mut()
                .find(|(points, _)| *points == count)
            {
                smoother.fit(&self.sums, &self.weights, cutoffs, &mut self.curve);
            }
        }
        nats(&self.curve) > SIGNIFICANT_NATS
            && self.curve.iter().all(|value| value.is_finite())
            && self.curve.iter().any(|value| value.re.abs() > HARMLESS)
    }
}
