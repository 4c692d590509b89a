//! Finding the preamble of a frame in spread symbols, down to 22 dB under the noise in band A.
//!
//! A spread symbol repeats one period, so the input is cut into periods, and a symbol's worth of
//! them is summed before one small FFT. That is done four times to a symbol. The preamble's cells
//! are then added in phase under each clock offset, and an inverse FFT across the carriers tries
//! every delay within a period. There is no search for a carrier offset: at these lengths it must
//! be within a few hertz.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use num_complex::Complex32;

use super::detector::Candidate;
use super::transforms::Transforms;
use crate::dsp::interpolate::{REACH, interpolate};
use crate::dsp::kernels::{add_turned, energy, peak, vectorised};
use crate::dsp::tape::Tape;
use crate::phy::SymbolShape;
use crate::phy::section::Section;
use crate::phy::waveform::{Grid, Waveform, preamble_cell};

/// Looks to a symbol. A symbol's edge is then missed by an eighth of it at most.
const LOOKS: usize = 4;
/// The strength that noise reaches about once an hour in band A.
const THRESHOLD: f32 = 21.0;
/// The clock offsets searched: a little more than the 200 ppm that is promised.
const MAX_DRIFT: f64 = 230e-6;
/// The step between them turns the band's centre by this share of a turn over the preamble.
const DRIFT_STEP_TURNS: f64 = 0.42;
const MAX_DRIFT_STEPS: f64 = 16.0;
/// Each carrier's usual power is averaged over this many looks: 0.3 s in band A.
const MEMORY_LOOKS: f32 = 120.0;

/// Values that are worked on side by side: one AVX-512 register.
const LANES: usize = 16;
/// The least share of the mean power that a carrier is taken to have, so that a silent one is not blown
/// up.
const LEAST_USUAL: f32 = 1e-4;
/// The real and the imaginary parts of some carriers, kept apart for the vector units.
type Lanes = [[f32; LANES]; 2];

fn lanes(cells: &[Complex32]) -> Lanes {
    let cell = |n: usize| cells.get(n).copied().unwrap_or_default();
    [
        std::array::from_fn(|n| cell(n).re),
        std::array::from_fn(|n| cell(n).im),
    ]
}

#[inline(always)]
fn product([a_re, a_im]: &Lanes, [b_re, b_im]: &Lanes) -> Lanes {
    [
        std::array::from_fn(|n| a_re[n] * b_re[n] - a_im[n] * b_im[n]),
        std::array::from_fn(|n| a_re[n] * b_im[n] + a_im[n] * b_re[n]),
    ]
}

/// The sums of `cells` times the conjugates of `turns`, and times `turns`. They share their products.
fn turned_sums(cells: &[Lanes], turns: &[Lanes]) -> [[Complex32; LANES]; 2] {
    let [[even_re, even_im], [odd_re, odd_im]] = vectorised(
        #[inline(always)]
        || {
            let ([mut even_re, mut even_im], [mut odd_re, mut odd_im]): (Lanes, Lanes) =
                Default::default();
            for ([re, im], [cosines, sines]) in cells.iter().zip(turns) {
                for n in 0..LANES {
                    even_re[n] += re[n] * cosines[n];
                    even_im[n] += im[n] * cosines[n];
                    odd_re[n] += re[n] * sines[n];
                    odd_im[n] += im[n] * sines[n];
                }
            }
            [[even_re, even_im], [odd_re, odd_im]]
        },
    );
    [-1.0f32, 1.0].map(|sign| {
        std::array::from_fn(|n| {
            Complex32::new(even_re[n] - sign * odd_im[n], even_im[n] + sign * odd_re[n])
        })
    })
}

pub(super) struct SpreadDetector {
    waveform: Waveform,
    grid: Grid,
    /// The looks so far, which tells the time.
    looks: i64,
    /// The look at which each of the preamble's symbols is seen, counted from the first.
    offsets: Vec<usize>,
    /// The weights that undo the preamble, and the latest cells times those. Each run of carriers
    /// has all of its symbols together.
    weights: Vec<Lanes>,
    matched: Vec<Lanes>,
    /// Each clock offset that is tried, either way, with the turns that undo it.
    trials: Vec<(f64, Vec<Lanes>)>,
    /// The periods of the latest looks summed, and the levelled carriers of the latest windows.
    sums: VecDeque<Vec<Complex32>>,
    cells: VecDeque<Vec<Lanes>>,
    usual: Vec<f32>,
    samples: Vec<Complex32>,
    carriers: [Vec<Complex32>; 2],
    transforms: Transforms,
    /// Windows since the search last rested.
    filled: usize,
}

impl SpreadDetector {
    pub fn new(waveform: &Waveform) -> Self {
        let (profile, grid) = (&waveform.profile, waveform.grid(SymbolShape::SPREAD));
        let symbols = Section::preamble(profile, SymbolShape::SPREAD).symbols;
        let look_s = (grid.repeats / LOOKS) as f64 / grid.spacing_hz;
        let offsets: Vec<usize> = (0..symbols)
            .map(|n| (n as f64 * grid.symbol_s / look_s).round() as usize)
            .collect();
        let step = DRIFT_STEP_TURNS / (waveform.centre_hz() * symbols as f64 * grid.symbol_s);
        let steps = (MAX_DRIFT / step).round().clamp(1.0, MAX_DRIFT_STEPS);
        let table = |entry: &dyn Fn(usize, usize) -> Complex32| -> Vec<Lanes> {
            let run = |index: usize| {
                let (first, n) = (index / symbols * LANES, index % symbols);
                let carriers = first..grid.width.min(first + LANES);
                lanes(&carriers.map(|k| entry(n, k)).collect::<Vec<_>>())
            };
            (0..symbols * grid.width.div_ceil(LANES)).map(run).collect()
        };
        let turn = |n: usize, k: usize, scale: f64| {
            let turns = profile.carrier_hz(k) * n as f64 * grid.symbol_s * scale;
            Complex32::cis((TAU * turns.fract()) as f32)
        };
        let trial = |index: i32| {
            let drift = MAX_DRIFT * f64::from(index) / (steps + 0.5);
            (drift, table(&|n, k| turn(n, k, drift)))
        };
        let weights = table(&|n, k| {
            preamble_cell(n, k, profile).conj()
                * turn(n, k, 1.0)
                * f32::from(u8::from(profile.is_active(k)))
        });
        Self {
            waveform: waveform.clone(),
            looks: 0,
            matched: weights.clone(),
            weights,
            trials: (0..=steps as i32).map(trial).collect(),
            sums: vec![vec![Complex32::ZERO; grid.size]; LOOKS].into(),
            cells: vec![
                vec![Lanes::default(); grid.width.div_ceil(LANES)];
                offsets[symbols - 1] + 1
            ]
            .into(),
            usual: vec![1.0; grid.width],
            samples: Vec::new(),
            carriers: Default::default(),
            transforms: Transforms::default(),
            filled: 0,
            offsets,
            grid,
        }
    }

    /// When look number `look` starts.
    fn seconds(&self, look: i64) -> f64 {
        (look * (self.grid.repeats / LOOKS) as i64) as f64 / self.grid.spacing_hz
    }

    fn position(&self, look: i64) -> i64 {
        (self.seconds(look) * self.waveform.baseband_hz) as i64
    }

    /// The preamble's length in baseband samples.
    pub fn span(&self) -> i64 {
        self.position((self.cells.len() + LOOKS) as i64)
    }

    /// No later candidate, and nothing that reading it needs, lies before this.
    pub fn oldest(&self) -> i64 {
        self.position(self.looks - (self.cells.len() + 2 * LOOKS) as i64)
    }

    pub fn can_step(&self, baseband: &Tape<Complex32>) -> bool {
        baseband.end() > self.position(self.looks + 1) + REACH as i64 + 1
    }

    /// Passes over one look, while another frame is known to be on the line.
    pub fn rest(&mut self) {
        self.looks += 1;
        self.filled = 0;
    }

    /// Takes one more look, and gives the strongest candidate whose preamble ends with it.
    pub fn step(&mut self, baseband: &Tape<Complex32>) -> Option<Candidate> {
        self.look(baseband)?;
        if self.filled < self.cells.len() - 2 * LOOKS {
            return None;
        }
        let (grid, profile) = (self.grid, &self.waveform.profile);
        let scale = grid.size as f32 / (self.offsets.len() * profile.active_carriers()) as f32;
        let mut best = (THRESHOLD, None);
        let symbols = self.offsets.len();
        vectorised(
            #[inline(always)]
            || {
                for (n, &offset) in self.offsets.iter().enumerate() {
                    for (run, cells) in self.cells[offset].iter().enumerate() {
                        let index = run * symbols + n;
                        self.matched[index] = product(cells, &self.weights[index]);
                    }
                }
            },
        );
        for (size, turns) in &self.trials {
            self.carriers.iter_mut().for_each(Vec::clear);
            for (cells, turns) in self.matched.chunks(symbols).zip(turns.chunks(symbols)) {
                (self.carriers.iter_mut().zip(turned_sums(cells, turns)))
                    .for_each(|(carriers, sums)| carriers.extend(sums));
            }
            let ways = [-size, *size].into_iter().zip(&self.carriers);
            for (drift, carriers) in ways.skip(usize::from(*size == 0.0)) {
                self.transforms
                    .synthesise(&grid, &carriers[..grid.width], &mut self.samples);
                // Nearly every trial ends here.
                if 2.0 * peak(bytemuck::cast_slice(&self.samples)).powi(2) * scale <= best.0 {
                    continue;
                }
                for (delay, sum) in self.samples.iter().enumerate() {
                    if sum.norm_sqr() * scale > best.0 {
                        best = (sum.norm_sqr() * scale, Some((drift, delay)));
                    }
                }
            }
        }
        let (drift, delay) = best.1?;
        let start_s = self.seconds(self.looks + 1 - (self.cells.len() + LOOKS) as i64);
        let within = (delay as f64 / grid.size as f64 + 0.5).fract() - 0.5;
        Some(Candidate {
            position: ((start_s + within / grid.spacing_hz) * self.waveform.baseband_hz).round()
                as i64,
            carrier_offset_hz: 0.0,
            drift,
            strength: best.0,
            shape: SymbolShape::SPREAD,
        })
    }

    fn look(&mut self, baseband: &Tape<Complex32>) -> Option<()> {
        let (grid, waveform, start_s) = (self.grid, &self.waveform, self.seconds(self.looks));
        let from = self.position(self.looks) - REACH as i64;
        let shift_hz = waveform.mixer_hz - waveform.centre_hz();
        self.samples
            .resize(grid.size * grid.repeats / LOOKS, Complex32::ZERO);
        interpolate(
            &baseband[from..baseband.end()],
            (
                start_s * waveform.baseband_hz - from as f64,
                waveform.baseband_hz / grid.rate_hz,
            ),
            (
                TAU * (shift_hz * start_s).fract(),
                TAU * shift_hz / grid.rate_hz,
            ),
            &mut self.samples,
        );
        if self.filled == 0 {
            self.sums
                .iter_mut()
                .for_each(|old| old.fill(Complex32::ZERO));
            self.cells
                .iter_mut()
                .for_each(|old| old.fill(Lanes::default()));
        }
        (self.looks, self.filled) = (self.looks + 1, self.filled + 1);
        self.sums.rotate_left(1);
        let sum = self.sums.back_mut()?;
        sum.fill(Complex32::ZERO);
        self.samples
            .chunks(grid.size)
            .for_each(|period| add_turned(sum, period, Complex32::ONE));
        self.samples.clear();
        self.samples.resize(grid.size, Complex32::ZERO);
        self.sums
            .iter()
            .for_each(|sum| add_turned(&mut self.samples, sum, Complex32::ONE));
        let cells = &mut self.carriers[0];
        cells.resize(grid.width, Complex32::ZERO);
        self.transforms.analyse(&grid, &mut self.samples, cells);

        // Each carrier is divided by its usual share of the power, and then all by their power
        // now. So neither a tone nor a burst of noise counts for more than its part.
        let level = grid.width as f32 / (energy(cells) + 1e-24);
        for (cell, usual) in cells.iter_mut().zip(&mut self.usual) {
            *usual += (cell.norm_sqr() * level + LEAST_USUAL - *usual) / MEMORY_LOOKS;
            *cell /= usual.sqrt();
        }
        let level = (grid.width as f32 / (energy(cells) + 1e-24)).sqrt();
        cells.iter_mut().for_each(|cell| *cell *= level);
        self.cells.rotate_left(1);
        for (part, cells) in self.cells.back_mut()?.iter_mut().zip(cells.chunks(LANES)) {
            *part = lanes(cells);
        }
        Some(())
    }
}
