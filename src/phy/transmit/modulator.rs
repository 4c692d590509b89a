//! Cells in, device samples out: IFFT, prefix, window, peak limit and the band filter.

use std::f64::consts::{PI, TAU};

use num_complex::Complex32;
use rustfft::FftPlanner;

use crate::dsp::converter::Converter;
use crate::dsp::interpolate::{REACH, interpolate};
use crate::dsp::tape::Tape;
use crate::phy::waveform::{Grid, Waveform};

/// The envelope is held to this before the band filter, which leaves room for regrowth. At the
/// default level about three samples in a million reach it.
const MAX_ENVELOPE: f32 = 0.9;

pub(super) struct Modulator {
    pub waveform: Waveform,
    converter: Converter,
    planner: FftPlanner<f32>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// The symbol's period, continued both ways.
    extended: Vec<Complex32>,
    symbol: Vec<Complex32>,
    baseband: Tape<Complex32>,
    /// The first baseband sample that has not been turned into device samples.
    cursor: i64,
    /// When the next symbol starts, counted from the burst's first sample.
    next_symbol_s: f64,
}

impl Modulator {
    pub fn new(waveform: Waveform, converter: Converter) -> Self {
        Self {
            waveform,
            converter,
            planner: FftPlanner::new(),
            bins: Vec::new(),
            scratch: Vec::new(),
            extended: Vec::new(),
            symbol: Vec::new(),
            baseband: Tape::silent(0, 0),
            cursor: 0,
            next_symbol_s: 0.0,
        }
    }

    pub fn begin_burst(&mut self) {
        self.baseband = Tape::silent(self.converter.baseband_hop(), 0);
        self.cursor = 0;
        self.next_symbol_s = self.waveform.ringing_s;
    }

    /// Whether the next samples depend on a symbol that has not been added.
    pub fn wants_symbol(&self) -> bool {
        self.next_symbol_s * self.waveform.baseband_hz
            < (self.cursor as f64 + 1.5 * self.converter.baseband_hop() as f64)
    }

    pub fn add_symbol(&mut self, grid: &Grid, subcarriers: &[Complex32]) {
        let fft = self.planner.plan_fft_inverse(grid.size);
        self.bins.resize(grid.size, Complex32::ZERO);
        self.scratch
            .resize(fft.get_inplace_scratch_len(), Complex32::ZERO);
        grid.scatter(subcarriers, &mut self.bins);
        fft.process_with_scratch(&mut self.bins, &mut self.scratch);

        let (start_s, ramp_s, baseband_hz) = (
            self.next_symbol_s,
            self.waveform.ramp_s(),
            self.waveform.baseband_hz,
        );
        let before = (grid.prefix_s * grid.rate_hz) as usize + REACH;
        let length =
            before + grid.repeats * grid.size + (ramp_s * grid.rate_hz) as usize + REACH + 1;
        self.extended.clear();
        self.extended
            .extend_from_slice(&self.bins[grid.size - before % grid.size..]);
        while self.extended.len() < length {
            self.extended
                .extend_from_slice(&self.bins[..grid.size.min(length - self.extended.len())]);
        }

        self.next_symbol_s += grid.symbol_s;
        let samples = (start_s * baseband_hz).ceil() as i64
            ..((self.next_symbol_s + ramp_s) * baseband_hz).ceil() as i64;
        let first_s = samples.start as f64 / baseband_hz;
        let into_symbol_s = first_s - start_s - grid.prefix_s;
        let (centre_hz, mixer_hz) = (self.waveform.centre_hz(), self.waveform.mixer_hz);
        self.symbol
            .resize((samples.end - samples.start) as usize, Complex32::ZERO);
        interpolate(
            &self.extended,
            (
                before as f64 + into_symbol_s * grid.rate_hz,
                grid.rate_hz / baseband_hz,
            ),
            (
                TAU * (centre_hz * into_symbol_s - mixer_hz * first_s),
                TAU * (centre_hz - mixer_hz) / baseband_hz,
            ),
            &mut self.symbol,
        );

        let rise = |share: f64| (0.5 - 0.5 * (PI * share.clamp(0.0, 1.0)).cos()) as f32;
        let (count, ramp_samples) = (self.symbol.len(), (ramp_s * baseband_hz) as usize + 1);
        for n in (0..ramp_samples).chain(count - ramp_samples..count) {
            let at_s = first_s + n as f64 / baseband_hz;
            self.symbol[n] *=
                rise((at_s - start_s) / ramp_s) - rise((at_s - self.next_symbol_s) / ramp_s);
        }
        self.extend_to(samples.end);
        self.baseband[samples]
            .iter_mut()
            .zip(&self.symbol)
            .for_each(|(sum, value)| *sum += value);
    }

    fn extend_to(&mut self, end: i64) {
        self.baseband
            .grow((end - self.baseband.end()).max(0) as usize);
    }

    /// The next device samples. Once no symbol is left to add, they run out after the last one.
    pub fn next_samples(&mut self) -> &[f32] {
        let hop = self.converter.baseband_hop() as i64;
        let block = self.cursor - hop / 2..self.cursor + 3 * hop / 2;
        self.baseband.release_before(block.start);
        self.extend_to(block.end);
        let limit = MAX_ENVELOPE * MAX_ENVELOPE / 2.0;
        for value in &mut self.baseband[block.end - hop..block.end] {
            if value.norm_sqr() > limit {
                *value *= (limit / value.norm_sqr()).sqrt();
            }
        }
        let end_s = self.next_symbol_s + self.waveform.ramp_s() + self.waveform.ringing_s;
        let left = ((end_s - self.cursor as f64 / self.waveform.baseband_hz)
            * self.waveform.rate_hz) as usize;
        self.cursor += hop;
        let samples = self.converter.up(&self.baseband[block]);
        &samples[..left.min(samples.len())]
    }
}
