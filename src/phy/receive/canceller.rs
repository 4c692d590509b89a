//! Cancelling impulses by what the constellations and the decoded blocks say the signal was.
//!
//! An impulse, or the hole that blanking left, lies in a few samples of a symbol. The errors of
//! soft decisions spread evenly over all of them. So even poor decisions, taken back to the time
//! domain, measure the impulse better than it was known. This is one step of expectation
//! propagation: the decisions' own pull towards the impulse is divided out, and the impulse is
//! fitted by least squares on the samples where it is known or seen to be.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::cells::Cells;
use super::estimates::Estimates;
use crate::dsp::tape::Tape;
use crate::loading::ToneMap;
use crate::phy::layout::Mapper;
use crate::phy::mapping::Mapping;
use crate::phy::waveform::Grid;

/// A symbol is worth treating when its disturbance is this share of its steady noise.
const WORTHWHILE: f32 = 0.15;
/// With more of its samples spoilt, a symbol's decisions are too poor to help.
const MAX_SPOILT_SHARE: f32 = 0.35;
/// A sample's squared innovation, in variances, that makes it an impulse of its own. Chance gives it to one
/// sample in 20,000.
const IMPULSE_INNOVATION: f32 = 10.0;
/// Measured on simulated lines, about this much more is left than the fit's own account says.
const CAUTION: f32 = 1.6;
const SOLVER_STEPS: usize = 5;
/// If decisions follow all but this share of a push, dividing their pull out would only amplify noise.
const LEAST_FREEDOM: f32 = 0.03;
/// However much of a cell's error is put down to impulses, this share is taken to be noise.
const LEAST_NOISE_SHARE: f32 = 0.3;
/// A sample is fitted only if its impulse has this share of the noise's power: 0.1 dB.
const LEAST_IMPULSE: f32 = 0.02;
/// Conjugate gradients stop with this squared residual, in variances of the noise.
const SOLVED: f32 = 0.1;

pub(super) struct Canceller {
    planner: FftPlanner<f32>,
    scratch: Vec<Complex32>,
    bins: Vec<Complex32>,
    /// By subcarrier: what the decisions say of the impulse, and how precisely.
    observed: Vec<Complex32>,
    precisions: Vec<f32>,
    spectrum: Vec<Complex32>,
    /// The samples that may hold an impulse.
    unknowns: Vec<Unknown>,
}

/// One sample in the conjugate-gradient solution, scaled by its prior deviation.
#[derive(Clone, Copy, Default)]
struct Unknown {
    sample: usize,
    deviation: f32,
    value: Complex32,
    residual: Complex32,
    direction: Complex32,
}

impl Canceller {
    pub fn new() -> Self {
        let (scratch, bins, observed, spectrum) = Default::default();
        Self {
            planner: FftPlanner::new(),
            scratch,
            bins,
            observed,
            precisions: Vec::new(),
            spectrum,
            unknowns: Vec::new(),
        }
    }

    /// Treats the symbols that the front end marked, or `all` of them.
    pub fn cancel(
        &mut self,
        cells: &mut Cells,
        estimates: &Estimates,
        (mapping, choices, amplitude): (&Mapping, &[u8], f32),
        marks: &Tape<f32>,
        all: bool,
    ) {
        let (steady, repeats) = (estimates.noise.steady(), cells.grid.repeats);
        let ffts = [
            self.planner.plan_fft_forward(cells.grid.size),
            self.planner.plan_fft_inverse(cells.grid.size),
        ];
        self.bins.resize(cells.grid.size, Complex32::ZERO);
        self.scratch
            .resize(ffts[0].get_inplace_scratch_len(), Complex32::ZERO);
        self.spectrum.resize(cells.grid.width, Complex32::ZERO);
        for symbol in (0..cells.symbols()).filter(|_| repeats == 1) {
            if (all || cells.disturbances[symbol].located > WORTHWHILE * steady)
                && self.observe(
                    cells,
                    symbol,
                    estimates,
                    (mapping, mapping.map(choices[symbol])),
                    amplitude,
                )
            {
                self.fit(cells, symbol, marks, &ffts);
            }
        }
    }

    /// Returns whether the decisions tell anything.
    fn observe(
        &mut self,
        cells: &Cells,
        symbol: usize,
        estimates: &Estimates,
        (mapping, tone_map): (&Mapping, &ToneMap),
        amplitude: f32,
    ) -> bool {
        let (range, disturbance) = (cells.range(symbol), cells.disturbances[symbol]);
        let (mut freedom, mut errors, mut count) = (0.0, 0.0, 0.0);
        let mut scaled = (None, 1.0);
        self.observed.clear();
        self.precisions.clear();
        for (subcarrier, cell) in range.clone().enumerate() {
            let (gain, variance) = (
                estimates.channel.gains[subcarrier],
                estimates.noise.variances[subcarrier] * cells.noise_scales[cell]
                    + disturbance.total,
            );
            let constellation = tone_map.carriers()[subcarrier / cells.grid.stretch]
                .filter(|_| mapping.scheme.is_none());
            if subcarrier.is_multiple_of(cells.grid.stretch) && constellation != scaled.0 {
                scaled = (
                    constellation,
                    constellation.map_or(1.0, |c| Mapper::of(c, mapping).scale()),
                );
            }
            let amplitude = amplitude * scaled.1;
            let snr = gain.norm_sqr() * amplitude * amplitude / variance;
            let belief = match cells.sent[cell] {
                Some(sent) => Some((sent, 0.0)),
                None if snr > 1e-3 => constellation
                    .and_then(|c| c.soft_point(cells.received[cell] / (gain * amplitude), snr))
                    .map(|(p, v)| (p * amplitude, v)),
                None => None,
            };
            if let Some((point, doubt)) = belief {
                errors += (cells.received[cell] - gain * point).norm_sqr() / variance;
                freedom += 1.0 - doubt * snr;
                count += 1.0;
            }
            self.observed
                .push(belief.map_or(Complex32::ZERO, |(point, _)| {
                    cells.received[cell] - gain * point
                }));
            self.precisions.push(belief.map_or(0.0, |_| variance));
        }
        // The share of a small push on a cell that shows in its error, rather than in its decision.
        // While the noise is as believed, that equals the errors' relative power. Each estimate can
        // come out too low, which would blow the errors up, so the higher is taken.
        let errors = errors / count;
        let freedom = (freedom / count).max(errors).min(1.0);
        if count == 0.0 || freedom < LEAST_FREEDOM {
            return false;
        }
        for ((observed, precision), cell) in self
            .observed
            .iter_mut()
            .zip(&mut self.precisions)
            .zip(range)
        {
            *observed = (cells.removed[cell] + *observed / freedom) * cells.factors[cell].conj()
                / cells.factors[cell].norm();
            *precision = if *precision > 0.0 {
                (*precision * errors.max(freedom) / (freedom * freedom) - disturbance.located)
                    .max(LEAST_NOISE_SHARE * *precision)
                    .recip()
            } else {
                0.0
            };
        }
        true
    }

    fn fit(
        &mut self,
        cells: &mut Cells,
        symbol: usize,
        marks: &Tape<f32>,
        ffts: &[Arc<dyn Fft<f32>>; 2],
    ) {
        let (grid, window) = (cells.grid, cells.windows[symbol]);
        let total_precision: f32 = self.precisions.iter().sum();
        let sample_precision = total_precision / grid.size as f32;
        self.spectrum.copy_from_slice(&self.observed);
        self.weigh_into_time(&grid, ffts);
        self.unknowns.clear();
        let (mut marked, mut found) = (0.0, 0.0);
        for (sample, &pull) in self.bins.iter().enumerate() {
            let position = (window.first + sample as f64 * window.step).round() as i64;
            let mark = if (marks.start()..marks.end()).contains(&position) {
                marks[position] * window.power_scale
            } else {
                0.0
            };
            let innovation = pull.norm_sqr() / sample_precision;
            let variance = if innovation > IMPULSE_INNOVATION {
                mark.max(0.5 * innovation / sample_precision)
            } else {
                mark
            };
            if variance * sample_precision > LEAST_IMPULSE {
                let deviation = variance.sqrt();
                self.unknowns.push(Unknown {
                    sample,
                    deviation,
                    residual: pull * deviation,
                    direction: pull * deviation,
                    ..Unknown::default()
                });
            }
            let left = |variance: f32| {
                variance / (1.0 + variance * total_precision / grid.width as f32) / grid.size as f32
            };
            marked += (CAUTION * left(variance)).min(variance / grid.size as f32);
            found += (variance - mark) / grid.size as f32;
        }
        if self.unknowns.is_empty()
            || self.unknowns.len() as f32 > MAX_SPOILT_SHARE * grid.size as f32
        {
            return;
        }
        self.solve(&grid, ffts);
        self.onto_subcarriers(&grid, ffts, |unknown| unknown.value);
        for (impulse, cell) in self.spectrum.iter().zip(cells.range(symbol)) {
            let impulse = impulse * cells.factors[cell] / cells.factors[cell].norm();
            cells.received[cell] += std::mem::replace(&mut cells.removed[cell], impulse) - impulse;
        }
        let disturbance = &mut cells.disturbances[symbol];
        disturbance.total = (disturbance.total - disturbance.located - found).max(0.0) + marked;
        disturbance.located = marked;
    }

    fn solve(&mut self, grid: &Grid, ffts: &[Arc<dyn Fft<f32>>; 2]) {
        let size = |unknowns: &[Unknown]| {
            unknowns
                .iter()
                .map(|unknown| unknown.residual.norm_sqr())
                .sum::<f32>()
        };
        let mut left = size(&self.unknowns);
        for _ in 0..SOLVER_STEPS {
            if left < SOLVED {
                break;
            }
            self.onto_subcarriers(grid, ffts, |unknown| unknown.direction);
            self.weigh_into_time(grid, ffts);
            let image = |unknown: &Unknown| {
                unknown.direction + self.bins[unknown.sample] * unknown.deviation
            };
            let step = left
                / self
                    .unknowns
                    .iter()
                    .map(|unknown| (image(unknown) * unknown.direction.conj()).re)
                    .sum::<f32>();
            for unknown in &mut self.unknowns {
                unknown.value += unknown.direction * step;
                unknown.residual -= image(unknown) * step;
            }
            let before = std::mem::replace(&mut left, size(&self.unknowns));
            self.unknowns.iter_mut().for_each(|unknown| {
                unknown.direction = unknown.residual + unknown.direction * (left / before)
            });
        }
    }

    /// From the unknowns to `spectrum`, by the unitary transform.
    fn onto_subcarriers(
        &mut self,
        grid: &Grid,
        ffts: &[Arc<dyn Fft<f32>>; 2],
        pick: impl Fn(&Unknown) -> Complex32,
    ) {
        let scale = (grid.size as f32).sqrt().recip();
        self.bins.fill(Complex32::ZERO);
        self.unknowns.iter().for_each(|unknown| {
            self.bins[unknown.sample] = pick(unknown) * (unknown.deviation * scale)
        });
        ffts[0].process_with_scratch(&mut self.bins, &mut self.scratch);
        grid.gather(&self.bins, &mut self.spectrum);
    }

    /// From `spectrum`, weighted by the precisions, to `bins`.
    fn weigh_into_time(&mut self, grid: &Grid, ffts: &[Arc<dyn Fft<f32>>; 2]) {
        let scale = (grid.size as f32).sqrt().recip();
        self.spectrum
            .iter_mut()
            .zip(&self.precisions)
            .for_each(|(value, precision)| *value *= precision * scale);
        grid.scatter(&self.spectrum, &mut self.bins);
        ffts[1].process_with_scratch(&mut self.bins, &mut self.scratch);
    }
}
