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
//! A step that fits no smooth path is searched for a [`slip`], sample by sample, and a run of steps
//! that fit nothing for a [`dropout`].

mod dropout;
mod slip;
mod smooth;

use std::ops::Range;

use num_complex::Complex32;

use super::cells::Cells;
use super::estimates::Estimates;
use crate::dsp::smooth::Smoother;
pub(super) use dropout::MAX_DROPOUT_S;
pub(super) use slip::MAX_SLIP_SAMPLES;
use slip::Splitter;

/// A step's known cells hold this much SNR together, which gives x to 0.16 radians.
const STEP_SNR: f32 = 20.0;
/// A step of a payload lasts this long at least, and its path holds nothing faster than this: a
/// load that follows the mains must not be taken for an unsteady input.
const PAYLOAD_STEP_S: f64 = 4e-3;
const PAYLOAD_CUTOFF_HZ: f64 = 15.0;
/// A series is followed if its smooth part explains this many nats. Chance gives under ten.
const SIGNIFICANT_NATS: f32 = 16.0;
/// A step's misfit is taken to be at least this share of the expected noise, since few pilots may fit
/// by chance.
const LEAST_MISFIT: f32 = 0.03;

/// A path's last slope rests on about a third of its steps.
const END_PARTS: usize = 3;
/// A step is clear if its misfit is under this many times the expected noise, which chance exceeds in
/// one step of three pilots in 800, and if its gain has fallen by less than 6 dB.
const CLEAR_MISFIT: f32 = 3.0;
const CLEAR_GAIN: f32 = 0.5;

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

impl Tracker {
    /// Fits each step of a section.
    pub fn fit(&mut self, cells: &Cells, estimates: &Estimates, is_head: bool) {
        self.cut(cells, estimates, if is_head { 0.0 } else { PAYLOAD_STEP_S });
        self.other_steps.clone_from(&self.steps);
        let as_phase = Self::follow(&self.pilots, &mut self.other_steps, false);
        let as_delay = Self::follow(&self.pilots, &mut self.steps, true);
        // Sound cards, which have no carrier, are the commoner. A phase that is wrongly given to
        // one stays in the clock, and spoils the rest of the frame.
        self.is_delay = as_delay < as_phase + SIGNIFICANT_NATS / 2.0
            || (!is_head && estimates.clock.has_no_carrier_offset());
        if !self.is_delay {
            std::mem::swap(&mut self.steps, &mut self.other_steps);
        }
        let is_heard = |step: &&Step| {
            let noise = (step.misfit / step.pilots.len() as f32).max(LEAST_MISFIT);
            step.gain * step.gain * step.snr > 4.0 * noise
        };
        self.is_heard = !self.steps.is_empty()
            && 4 * self.steps.iter().filter(is_heard).count() >= 3 * self.steps.len();
    }

    /// Whether the section just fitted has enough signal to follow.
    pub fn is_heard(&self) -> bool {
        self.is_heard
    }

    /// Whether the last steps of the section just fitted are no noisier than expected.
    pub fn ends_clearly(&self) -> bool {
        let last = &self.steps[self.steps.len() - self.steps.len().div_ceil(END_PARTS)..];
        let is_clear = |step: &Step| {
            step.misfit < CLEAR_MISFIT * step.pilots.len() as f32 && step.gain > CLEAR_GAIN
        };
        self.is_heard && last.iter().all(is_clear)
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
}
