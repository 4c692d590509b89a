//! Finding a slip of a few samples, and the sample at which it falls.
//!
//! A step that fits no smooth path is suspect. The step after it gives the slip's size. Its place
//! is the change point that leaves the pilots the least squared error.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::{Pilot, Tracker, correlation};
use crate::dsp::interpolate::rotate;
use crate::dsp::kernels::median;
use crate::phy::receive::cells::Cells;
use crate::phy::receive::path::Slip;
use crate::phy::receive::transforms::Transforms;

/// The share of the signal that a section's first demodulation may lose to an unsteady input,
/// with no slip in it.
const SMEAR: f32 = 3e-3;
/// A step is searched for a slip if its misfit is this many times the expected, or its x has
/// jumped by this many radians.
const SUSPECT_MISFIT: f32 = 5.0;
const SUSPECT_JUMP: f32 = 0.6;
/// The longest slip that is looked for, in samples, and the share of the misfit that it may leave.
pub(in crate::phy::receive) const MAX_SLIP_SAMPLES: f32 = 4.5;
const SLIP_LEAVES: f32 = 0.3;
/// A slip makes a step seem weak. So the first step's gain is taken to be at least the first of these,
/// and a later one's the second times the gain before the slip.
const SLIP_GAINS: (f32, f32) = (0.7, 0.8);
/// A slip's size is sought at this many points to a radian.
const SLIP_POINTS: f32 = 16.0;
/// A slip within this many samples of a whole number is that number.
const WHOLE_SLIP: f32 = 0.2;
/// A jump of fewer samples than this is left to the smooth path.
const LEAST_SLIP: f32 = 0.4;

fn misfit(pilots: &[Pilot], turn: f32, gain: f32) -> f32 {
    let error =
        |pilot: &Pilot| pilot.received * Complex32::cis(turn * pilot.lever) - pilot.expected * gain;
    pilots.iter().map(|pilot| error(pilot).norm_sqr()).sum()
}

/// Finds the sample at which a slip falls within a symbol's window.
#[derive(Default)]
pub(super) struct Splitter {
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
                    return Some(Slip {
                        at_s,
                        delay_s,
                        radians: 0.0,
                    });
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
}
