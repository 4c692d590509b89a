//! The mains frequency that the noise follows, and the noise across one cycle.
//!
//! The noise's envelope has spectral lines at multiples of the mains frequency, whether it comes in
//! bursts once a cycle or twice or merely swells. The mains drifts, so each two seconds are folded
//! by themselves, and turned to match those before.

use std::sync::Arc;

use realfft::{RealFftPlanner, RealToComplex};

use super::Cycle;
use crate::measure::analysis::harmonic_weights;
use crate::measure::stats::{hann, mean, median, power_quantile, to_db};

/// The envelope has one cell for about this long.
const CELL_SECONDS: f64 = 125e-6;
/// Two seconds of cells.
const SEGMENT: usize = 16_384;
/// Padding the transform puts enough bins on a line to find its top.
const PADDED: usize = 4 * SEGMENT;
/// With fewer cycles than about four, 50 Hz cannot be told from 60 Hz.
const SHORTEST_SECONDS: f64 = 0.075;
const NOMINAL_HZ: [f64; 2] = [50.0, 60.0];
/// Wide enough for a generator, in steps of a hundredth of a hertz.
const SEARCH_STEPS: i32 = 300;
/// Lines are sought up to the twelfth harmonic of 60 Hz, and above slow changes of level.
const LINES_HZ: (f64, f64) = (20.0, 760.0);
/// Noise passes this in one of a hundred thousand surveys, over all bins.
const SIGMAS: f64 = 5.8;
/// The mains must explain this share of the lines' power; another rhythm shares half at most.
const EXPLAINED: f32 = 0.6;
const STEPS: usize = 40;
/// A cycle flatter than this, with no impulse in step, is an artefact.
const LEAST_DEPTH_DB: f64 = 0.7;
/// The step of the search for the mains frequency.
const COMB_STEP_HZ: f64 = 0.01;
/// A line is set against the median this far on each side, which is short of the next harmonic.
const AROUND_HZ: f64 = 40.0;
/// However long the survey, a line has this many times that median.
const LEAST_LINE: f32 = 2.5;
/// A phase is crowded with impulses from this many of Poisson's standard deviations over the median.
const CROWDED_DEVIATIONS: f32 = 3.0;

#[derive(Clone, Copy, Default)]
struct Cell {
    power: f32,
    impulses: u32,
}

/// One step of the cycle: sums over the cells that fell in it.
#[derive(Clone, Copy, Default)]
struct Step {
    cells: f64,
    power: f64,
    compressed: f64,
    impulses: f64,
}

pub(super) struct MainsFinder {
    cell_length: usize,
    cell_rate_hz: f64,
    open: Cell,
    open_samples: usize,
    cells: Vec<Cell>,
    fft: Arc<dyn RealToComplex<f32>>,
    /// The sum of the segments' envelope spectra.
    lines: Vec<f32>,
    segments: u32,
    /// Half the width of a line, in bins.
    lobe: usize,
    steps: [Step; STEPS],
}

impl MainsFinder {
    pub(super) fn new(rate_hz: f64) -> Self {
        let cell_length = ((rate_hz * CELL_SECONDS).round() as usize).max(1);
        Self {
            cell_length,
            cell_rate_hz: rate_hz / cell_length as f64,
            open: Cell::default(),
            open_samples: 0,
            cells: Vec::new(),
            fft: RealFftPlanner::new().plan_fft_forward(PADDED),
            lines: vec![0.0; PADDED / 2 + 1],
            segments: 0,
            lobe: 0,
            steps: [Step::default(); STEPS],
        }
    }

    /// Takes the next samples' `power`, and the places in it at which impulses start.
    pub(super) fn add(&mut self, power: &[f32], starts: &[usize]) {
        let mut starts = starts.iter().peekable();
        for (index, power) in power.iter().enumerate() {
            self.open.power += power / self.cell_length as f32;
            self.open.impulses += u32::from(starts.next_if_eq(&&index).is_some());
            self.open_samples += 1;
            if self.open_samples == self.cell_length {
                self.open_samples = 0;
                self.cells.push(std::mem::take(&mut self.open));
                if self.cells.len() == SEGMENT {
                    self.flush();
                }
            }
        }
    }

    /// Takes in the cells gathered so far, unless they are too few to add anything.
    pub(super) fn flush(&mut self) {
        let enough = match self.segments {
            0 => (SHORTEST_SECONDS * self.cell_rate_hz) as usize + 1,
            _ => SEGMENT * 3 / 4,
        };
        if self.cells.len() >= enough {
            let spectrum = self.envelope_spectrum();
            for (sum, power) in self.lines.iter_mut().zip(&spectrum) {
                *sum += power;
            }
            self.segments += 1;
            self.lobe = self.lobe.max(2 * PADDED / self.cells.len());
            if let Some(mains_hz) = self.frequency() {
                self.fold(self.best_comb(&spectrum, mains_hz, SEARCH_STEPS / 15).0);
            }
        }
        self.cells.clear();
    }

    /// The envelope is compressed, or a few huge stray impulses would drown the steady rhythm.
    fn envelope_spectrum(&self) -> Vec<f32> {
        let compressed = self.cells.iter().map(|cell| cell.power.ln_1p());
        let level = mean(compressed.clone().map(f64::from)) as f32;
        let mut envelope = self.fft.make_input_vec();
        for (index, value) in compressed.enumerate() {
            envelope[index] = (value - level) * hann(index, self.cells.len());
        }
        let mut spectrum = self.fft.make_output_vec();
        self.fft
            .process(&mut envelope, &mut spectrum)
            .expect("the buffers were made for this transform");
        spectrum.iter().map(|bin| bin.norm_sqr()).collect()
    }

    fn bin(&self, hz: f64) -> usize {
        ((hz / self.cell_rate_hz * PADDED as f64).round() as usize).min(PADDED / 2)
    }

    fn harmonics(&self, hz: f64) -> impl Iterator<Item = usize> {
        (1..=(LINES_HZ.1 / hz) as u32).map(move |order| self.bin(hz * f64::from(order)))
    }

    /// The frequency near `around_hz` whose harmonics hold most power, and that power. Even ones
    /// count a little more, since loads switch in both half cycles: 300 Hz is 6 × 50, not 5 × 60.
    fn best_comb(&self, spectrum: &[f32], around_hz: f64, steps: i32) -> (f64, f32) {
        let combs: Vec<(f64, f32)> = (-steps..=steps)
            .map(|step| {
                let hz = around_hz + f64::from(step) * COMB_STEP_HZ;
                let teeth = self.harmonics(hz).zip(harmonic_weights());
                (hz, teeth.map(|(bin, weight)| spectrum[bin] * weight).sum())
            })
            .collect();
        let best = combs.iter().map(|comb| comb.1).fold(0.0, f32::max);
        let tied = combs.iter().filter(|comb| comb.1 >= best);
        (mean(tied.map(|comb| comb.0)), best)
    }

    fn frequency(&self) -> Option<f64> {
        let [low, high] = NOMINAL_HZ.map(|hz| self.best_comb(&self.lines, hz, SEARCH_STEPS));
        let mains_hz = if low.1 >= high.1 { low.0 } else { high.0 };

        let freedom = 2.0 * f64::from(self.segments);
        let needed = (power_quantile(freedom, SIGMAS) / power_quantile(freedom, 0.0)) as f32;
        let (first, last) = (self.bin(LINES_HZ.0), self.bin(LINES_HZ.1));
        let reach = self.bin(AROUND_HZ);
        let (mut explained, mut all) = (0.0, 0.0);
        for bin in first.max(1)..last {
            let power = self.lines[bin];
            if power <= self.lines[bin - 1] || power < self.lines[bin + 1] {
                continue;
            }
            let around = &self.lines[bin.saturating_sub(reach)..(bin + reach).min(PADDED / 2)];
            if power > needed.max(LEAST_LINE) * median(around) {
                all += power;
                let tolerance = self.lobe / 2 + bin / 500;
                if self
                    .harmonics(mains_hz)
                    .any(|b| b.abs_diff(bin) <= tolerance)
                {
                    explained += power;
                }
            }
        }
        (explained > EXPLAINED * all).then_some(mains_hz)
    }

    fn fold(&mut self, mains_hz: f64) {
        let mut folded = [Step::default(); STEPS];
        for (index, cell) in self.cells.iter().enumerate() {
            let cycles = index as f64 * mains_hz / self.cell_rate_hz;
            let step = &mut folded[(cycles * STEPS as f64) as usize % STEPS];
            step.cells += 1.0;
            step.power += f64::from(cell.power);
            step.compressed += f64::from(cell.power.ln_1p());
            step.impulses += f64::from(cell.impulses);
        }
        let shape = |step: &Step| step.compressed / step.cells.max(1.0);
        let likeness = |turn: usize| -> f64 {
            let turned = folded.iter().cycle().skip(turn);
            let pairs = self.steps.iter().zip(turned);
            pairs.map(|(old, new)| shape(old) * shape(new)).sum()
        };
        let turn = (0..STEPS).max_by(|&a, &b| likeness(a).total_cmp(&likeness(b)));
        folded.rotate_left(turn.unwrap_or(0));
        for (sum, step) in self.steps.iter_mut().zip(folded) {
            sum.cells += step.cells;
            sum.power += step.power;
            sum.compressed += step.compressed;
            sum.impulses += step.impulses;
        }
    }

    pub(super) fn cycle(&self) -> Option<(f64, Cycle)> {
        let mains_hz = (self.segments > 0).then(|| self.frequency()).flatten()?;
        let mut noise_db: Vec<f64> = (self.steps.iter())
            .map(|step| to_db(step.power / step.cells).max(-60.0))
            .collect();
        let loudest = (0..STEPS).max_by(|&a, &b| noise_db[a].total_cmp(&noise_db[b]))?;
        let depth_db = noise_db[loudest] - noise_db.iter().copied().fold(f64::MAX, f64::min);
        noise_db.rotate_left((loudest + STEPS - STEPS / 4) % STEPS);

        // Stray impulses fall evenly; what a step has beyond their scatter keeps its place.
        let counts = self.steps.map(|step| step.impulses as f32);
        let stray = median(&counts);
        let crowded = counts
            .iter()
            .filter(|&&n| n > stray + CROWDED_DEVIATIONS * (stray + 1.0).sqrt());
        let in_step: f64 = crowded.map(|&n| f64::from(n - stray)).sum();
        let cells: f64 = self.steps.iter().map(|step| step.cells).sum();
        let cycle = Cycle {
            noise_db,
            depth_db,
            impulses_per_cycle: in_step / (cells / self.cell_rate_hz * mains_hz),
        };
        (depth_db >= LEAST_DEPTH_DB || in_step > 0.0).then_some((mains_hz, cycle))
    }
}
