//! Baseband in, cells out: each symbol is resampled to the sender's clock and transformed.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rustfft::FftPlanner;

use super::cells::{Cells, Disturbance, Window};
use super::clock::Clock;
use crate::dsp::interpolate::{REACH, interpolate, rotate};
use crate::dsp::kernels::{dot, median};
use crate::phy::front::Baseband;
use crate::phy::section::{Content, Section};
use crate::phy::waveform::{Grid, Waveform, turn};
use crate::phy::{Mechanism, Without};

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
}

pub(super) struct Demodulator {
    pub waveform: Waveform,
    without: Without,
    planner: FftPlanner<f32>,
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

    /// The baseband sample at which a time of the frame is heard.
    pub fn position(&self, place: &Place, clock: &Clock, frame_s: f64) -> i64 {
        place.origin + (clock.heard_s(frame_s) * self.waveform.baseband_hz) as i64
    }

    pub fn demodulate(
        &mut self,
        baseband: &Baseband,
        section: &Section,
        place: &mut Place,
        clock: &Clock,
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
                clock,
                place.at_s + symbol as f64 * grid.symbol_s,
            );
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
        self.find_bursts(place, cells);
    }

    fn reset(&mut self, cells: &mut Cells, grid: Grid, section: &Section, place: &Place) {
        let count = section.symbols * grid.width;
        (cells.grid, cells.start_s) = (grid, place.at_s);
        cells.received.resize(count, Complex32::ZERO);
        cells.sent.clear();
        cells.sent.resize(count, None);
        cells.removed.clear();
        cells.removed.resize(count, Complex32::ZERO);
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

    /// Fills the bins with the window of the symbol that starts at `symbol_s`, centred on 0 Hz.
    fn resample(
        &mut self,
        baseband: &Baseband,
        grid: &Grid,
        place: &Place,
        clock: &Clock,
        symbol_s: f64,
    ) -> Window {
        let (waveform, early_s) = (&self.waveform, self.early_s(grid));
        let (middle, start_s) = (grid.size as f64 / 2.0, symbol_s + grid.prefix_s - early_s);
        let (middle_s, step_s) = (start_s + middle / grid.rate_hz, 1.0 / grid.rate_hz);
        let follows = self.without.keeps(Mechanism::Resampling);
        let heard_step_s = step_s * if follows { 1.0 + clock.drift() } else { 1.0 };
        let heard_s = clock.heard_s(middle_s) - middle * heard_step_s;
        let offset_step = if follows {
            TAU * clock.carrier_offset_hz() * step_s
        } else {
            0.0
        };
        let offset = clock.carrier_phase(middle_s) - middle * offset_step;
        let radians = TAU * (waveform.mixer_hz * heard_s + waveform.centre_hz() * early_s) - offset;
        let radians_step =
            TAU * (waveform.mixer_hz * heard_step_s - waveform.centre_hz() * step_s) - offset_step;

        let (first, step) = (
            heard_s * waveform.baseband_hz,
            heard_step_s * waveform.baseband_hz,
        );
        let from = (place.origin.saturating_add(first as i64)).saturating_sub(REACH as i64 + 1);
        let to = from.saturating_add((step * grid.size as f64) as i64 + 2 * REACH as i64 + 2);
        if from >= baseband.samples.start() && to <= baseband.samples.end() && first.is_finite() {
            interpolate(
                &baseband.samples[from..to],
                (first - (from - place.origin) as f64, step),
                (radians, radians_step),
                &mut self.bins,
            );
        } else {
            // Only a clock that has lost the signal points outside what is kept.
            self.bins.fill(Complex32::ZERO);
        }
        Window {
            first: place.origin as f64 + first,
            step,
        }
    }

    fn measure_slices(
        &mut self,
        baseband: &Baseband,
        grid: &Grid,
        window: Window,
        cells: &mut Cells,
    ) {
        let length = grid.size / grid.stretch;
        let tape = &baseband.disturbance;
        let position = |n: usize| {
            ((window.first + n as f64 * window.step).round() as i64).clamp(tape.start(), tape.end())
        };
        for (slice, values) in self.bins.chunks(length).enumerate() {
            let values = bytemuck::cast_slice(values);
            self.powers.push(dot(values, values) / length as f32);
            let left = &tape[position(slice * length)..position((slice + 1) * length)];
            cells
                .slices
                .push(left.iter().sum::<f32>() / left.len().max(1) as f32);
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
        let limit = place.usual_power * (1.0 + 6.0 / place.spread.sqrt() + 12.0 / place.spread);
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
                .filter(|(_, power)| weighs && **power > limit)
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
