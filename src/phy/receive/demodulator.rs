//! Baseband in, cells out: each symbol is resampled to the sender's clock and transformed.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rustfft::FftPlanner;

use super::cells::TERMS;
use super::cells::{Cells, Disturbance, Window};
use super::clock::Clock;
use super::leakage::term_offset;
use super::path::Path;
use crate::dsp::interpolate::{REACH, interpolate, rotate};
use crate::dsp::kernels::{add_turned, dot, median};
use crate::phy::front::Baseband;
use crate::phy::section::{Content, Section};
use crate::phy::waveform::{Grid, Waveform, turn};
use crate::phy::{Mechanism, SymbolShape, Without};

/// Samples that are taken on each side of a window, for its differences.
const MARGIN: usize = TERMS / 2;
/// The most that a change of gain is followed, either way: 70 dB.
const MAX_NEPERS: f64 = 8.0;
/// The most that a path may add to the clock offset within a symbol: 1%, the receiver's whole range.
const MAX_STRAY: f64 = 0.01;
/// The mean of n squared Gaussians exceeds `1 + a / √n + b / n` about once in a billion, for these a
/// and b.
const RARE_POWER: (f32, f32) = (6.0, 12.0);

/// Where a frame is: in baseband, and in its own course.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    /// The baseband sample that the clock's times count from.
    pub origin: i64,
    /// When the next section starts, counted from the start of the frame as it was sent.
    pub at_s: f64,
    /// The next section's number in the frame.
    pub number: usize,
    /// The signal's usual power, and the number of carriers that it seems to be spread over.
    pub usual_power: f32,
    pub spread: f32,
    /// How far the input's gain has risen since the preamble.
    pub nepers: f64,
    /// Whether a rise in power may be the line's own gain, and so is no sign of a burst of noise.
    pub may_switch: bool,
}

impl Place {
    /// Allows for a load that switches. A head will have taken that for a change of the input's gain.
    pub fn expect_switching(&mut self) {
        (self.may_switch, self.nepers) = (true, 0.0);
    }
}

pub(super) struct Demodulator {
    pub waveform: Waveform,
    without: Without,
    planner: FftPlanner<f32>,
    /// A window's samples with [`MARGIN`] more on each side, and the same at another timing.
    samples: Vec<Complex32>,
    other: Vec<Complex32>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// The scale and the phase slope that are the same for every symbol of a section.
    common: Vec<Complex32>,
    powers: Vec<f32>,
    sorted: Vec<f32>,
}

impl Demodulator {
    pub fn new(waveform: Waveform, without: Without) -> Self {
        let (bins, scratch, common) = Default::default();
        Self {
            waveform,
            without,
            planner: FftPlanner::new(),
            samples: Vec::new(),
            other: Vec::new(),
            bins,
            scratch,
            common,
            powers: Vec::new(),
            sorted: Vec::new(),
        }
    }

    /// The window starts this long before the prefix ends: in the middle of the prefix's flat
    /// part, since filters ring both ways.
    fn early_s(&self, grid: &Grid) -> f64 {
        (grid.prefix_s - self.waveform.ramp_s()) / 2.0
    }

    /// How many baseband samples past a section's end are read.
    pub fn margin(&self) -> i64 {
        let ratio = self.waveform.baseband_hz / self.waveform.grid(SymbolShape::SHORT).rate_hz;
        (MARGIN as f64 * ratio) as i64 + 2 * REACH as i64
    }

    /// The baseband sample at which a time of the frame is heard.
    pub fn position(&self, place: &Place, clock: &Clock, frame_s: f64) -> i64 {
        place.origin + (clock.heard_s(frame_s) * self.waveform.baseband_hz) as i64
    }

    pub fn demodulate(
        &mut self,
        baseband: &Baseband,
        section: &Section,
        place: &mut Place,
        timing: (&Clock, &Path),
        cells: &mut Cells,
    ) {
        let grid = self.waveform.grid(section.shape);
        let fft = self.planner.plan_fft_forward(grid.size);
        self.bins.resize(grid.size, Complex32::ZERO);
        self.scratch
            .resize(fft.get_inplace_scratch_len(), Complex32::ZERO);
        self.reset(cells, grid, section, place);
        for symbol in 0..section.symbols {
            let window = self.resample(
                baseband,
                &grid,
                place,
                timing,
                place.at_s + symbol as f64 * grid.symbol_s,
            );
            self.fold(&grid, cells);
            self.measure_slices(baseband, &grid, window, cells);
            fft.process_with_scratch(&mut self.bins, &mut self.scratch);
            let range = cells.range(symbol);
            grid.gather(&self.bins, &mut cells.received[range]);
        }
        cells
            .received
            .iter_mut()
            .zip(&cells.factors)
            .for_each(|(cell, factor)| *cell *= factor);
        cells.holes.clone_from(&cells.slices);
        self.find_bursts(place, cells);
        cells.marks.clone_from(&cells.slices);
    }

    fn reset(&mut self, cells: &mut Cells, grid: Grid, section: &Section, place: &Place) {
        let count = section.symbols * grid.width;
        (cells.grid, cells.start_s) = (grid, place.at_s);
        cells.received.resize(count, Complex32::ZERO);
        cells.sent.clear();
        cells.sent.resize(count, None);
        cells.removed.clear();
        cells.removed.resize(count, Complex32::ZERO);
        cells.noise_scales.clear();
        cells.noise_scales.resize(count, 1.0);
        cells.corrections.clear();
        cells.corrections.resize(section.symbols, (1.0, 0.0, 0.0));
        cells.differences.clear();
        cells.windows.clear();
        cells.slices.clear();
        self.powers.clear();

        self.common.clear();
        self.common.resize(
            grid.width,
            Complex32::ONE / (grid.amplitude * grid.size as f32),
        );
        let radians_per_hz = TAU * self.early_s(&grid);
        rotate(
            &mut self.common,
            radians_per_hz * (grid.lowest_hz - self.waveform.centre_hz()),
            radians_per_hz * grid.spacing_hz,
        );
        cells.factors.clear();
        (0..section.symbols).for_each(|_| cells.factors.extend(&self.common));
        if section.content != Content::Preamble {
            turn(place.number, &mut cells.factors, -Complex32::I, 1.0);
        }
    }

    /// Fills `samples` with the window of the symbol that starts at `symbol_s`, centred on 0 Hz.
    fn resample(
        &mut self,
        baseband: &Baseband,
        grid: &Grid,
        place: &Place,
        (clock, path): (&Clock, &Path),
        symbol_s: f64,
    ) -> Window {
        let (waveform, early_s) = (&self.waveform, self.early_s(grid));
        let (count, step_s) = (grid.size * grid.repeats, 1.0 / grid.rate_hz);
        let (start_s, seconds) = (symbol_s + grid.prefix_s - early_s, count as f64 * step_s);
        let (middle, middle_s) = ((MARGIN + count / 2) as f64, start_s + seconds / 2.0);
        let [from, deviation, to] =
            [start_s, middle_s, start_s + seconds].map(|at_s| path.at(at_s));
        let (drift, radians_per_s) = if self.without.keeps(Mechanism::Resampling) {
            (
                clock.drift()
                    + ((to.delay_s - from.delay_s) / seconds).clamp(-MAX_STRAY, MAX_STRAY),
                TAU * clock.carrier_offset_hz() + (to.radians - from.radians) / seconds,
            )
        } else {
            (0.0, 0.0)
        };
        let (heard_step_s, offset_step) = (step_s * (1.0 + drift), radians_per_s * step_s);
        let offset = clock.carrier_phase(middle_s) + deviation.radians - middle * offset_step;
        let radians_step =
            TAU * (waveform.mixer_hz * heard_step_s - waveform.centre_hz() * step_s) - offset_step;
        let (first_s, step) = (
            start_s - MARGIN as f64 * step_s,
            heard_step_s * waveform.baseband_hz,
        );
        let smooth_s = clock.heard_s(middle_s) + deviation.delay_s - middle * heard_step_s;

        // Fills `samples` with the timing that holds at `at_s`, and gives the first one's position and turn.
        let take = |at_s: f64, samples: &mut Vec<Complex32>| {
            let slipped = path.slipped(at_s);
            let heard_s = smooth_s + slipped.delay_s;
            let radians = TAU
                * (waveform.mixer_hz * heard_s
                    + waveform.centre_hz() * (early_s + MARGIN as f64 * step_s))
                - offset
                - slipped.radians;
            let first = heard_s * waveform.baseband_hz;
            let from = (place.origin.saturating_add(first as i64)).saturating_sub(REACH as i64 + 1);
            samples.resize(count + 2 * MARGIN, Complex32::ZERO);
            let to =
                from.saturating_add((step * samples.len() as f64) as i64 + 2 * REACH as i64 + 2);
            if from >= baseband.samples.start() && to <= baseband.samples.end() && first.is_finite()
            {
                let positions = (first - (from - place.origin) as f64, step);
                interpolate(
                    &baseband.samples[from..to],
                    positions,
                    (radians, radians_step),
                    samples,
                );
            } else {
                // Only a clock that has lost the signal points outside what is kept.
                samples.fill(Complex32::ZERO);
            }
            (place.origin as f64 + first, radians)
        };
        let (first, radians) = take(first_s, &mut self.samples);
        let first = first + MARGIN as f64 * step;
        let mut sample = 0;
        while let Some(next) = (path.slips.iter())
            .map(|slip| ((slip.at_s - first_s) / step_s).ceil() as usize)
            .filter(|next| (sample + 1..self.samples.len()).contains(next))
            .min()
        {
            sample = next;
            take(first_s + (sample as f64 + 1e-3) * step_s, &mut self.other);
            self.samples[sample..].copy_from_slice(&self.other[sample..]);
        }

        let nepers = (place.nepers + deviation.nepers).clamp(-MAX_NEPERS, MAX_NEPERS);
        if nepers != 0.0 {
            let slope = (to.nepers - from.nepers).clamp(-1.0, 1.0) / count as f64;
            let (mut gain, ratio) = ((middle * slope - nepers).exp(), (-slope).exp());
            for sample in &mut self.samples {
                *sample *= gain as f32;
                gain *= ratio;
            }
        }
        Window {
            first,
            step,
            radians: (radians + MARGIN as f64 * radians_step, radians_step),
            start_s: first / waveform.baseband_hz - path.slipped(start_s).delay_s.min(0.0),
            frame_s: start_s,
            seconds: (count as f64 * heard_step_s) as f32,
            power_scale: (-2.0 * nepers).exp() as f32,
        }
    }

    /// Fills the bins with the mean of the window's periods, and notes its differences.
    fn fold(&mut self, grid: &Grid, cells: &mut Cells) {
        let window = &self.samples[MARGIN..][..grid.size * grid.repeats];
        if grid.repeats == 1 {
            self.bins.copy_from_slice(window);
        } else {
            self.bins.fill(Complex32::ZERO);
            let share = (grid.repeats as f32).recip().into();
            window
                .chunks(grid.size)
                .for_each(|period| add_turned(&mut self.bins, period, share));
        }
        let scale = (grid.amplitude * (grid.size as f32).sqrt()).recip();
        cells.differences.push(std::array::from_fn(|term| {
            let n = (MARGIN as i64 + term_offset(term)) as usize;
            (self.samples[n + window.len()] - self.samples[n]) * scale
        }));
    }

    fn measure_slices(
        &mut self,
        baseband: &Baseband,
        grid: &Grid,
        window: Window,
        cells: &mut Cells,
    ) {
        let length = grid.size / grid.stretch;
        let scale = window.power_scale / grid.repeats as f32;
        let tape = &baseband.disturbance;
        let position = |n: usize| {
            ((window.first + (n * grid.repeats) as f64 * window.step).round() as i64)
                .clamp(tape.start(), tape.end())
        };
        for (slice, values) in self.bins.chunks(length).enumerate() {
            let values = bytemuck::cast_slice(values);
            self.powers.push(dot(values, values) / length as f32);
            let left = &tape[position(slice * length)..position((slice + 1) * length)];
            cells
                .slices
                .push(scale * left.iter().sum::<f32>() / left.len().max(1) as f32);
        }
        cells.windows.push(window);
    }

    /// Adds the bursts that were too long for the blanker, and totals each symbol's slices.
    fn find_bursts(&mut self, place: &mut Place, cells: &mut Cells) {
        if self.powers.len() >= 8 {
            self.sorted.clone_from(&self.powers);
            place.usual_power = median(&mut self.sorted);
        }
        // The signal alone gets this far above its usual power about once in a billion slices.
        let limit = place.usual_power
            * (1.0 + RARE_POWER.0 / place.spread.sqrt() + RARE_POWER.1 / place.spread);
        let weighs = self.without.keeps(Mechanism::SymbolWeights);
        cells.disturbances.clear();
        for (slices, powers) in cells
            .slices
            .chunks_mut(cells.grid.stretch)
            .zip(self.powers.chunks(cells.grid.stretch))
        {
            if !weighs {
                slices.fill(0.0);
            }
            let mean = |slices: &[f32]| slices.iter().sum::<f32>() / slices.len() as f32;
            let located = mean(slices);
            for (slice, power) in slices
                .iter_mut()
                .zip(powers)
                .filter(|(_, power)| weighs && !place.may_switch && **power > limit)
            {
                *slice = slice.max(power - place.usual_power);
            }
            cells.disturbances.push(Disturbance {
                total: mean(slices),
                located,
                trusted: mean(slices),
            });
        }
    }
}
