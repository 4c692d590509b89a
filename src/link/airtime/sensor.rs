//! Clear channel assessment by energy: finds other systems' frames in the raw input.
//!
//! The input is cut into slots, and each slot's power is measured in the whole band and in parts of
//! it, so that a narrowband meter is found too. Noise from appliances follows the mains, and leaves
//! some of each cycle quiet; a frame raises all of it. So a band is occupied when even the quietest
//! slots of the last cycle lie above what the middling ones usually hold. That usual level takes in
//! steady tones, and whatever lasts longer than any frame is learned as the new background.

use std::collections::VecDeque;
use std::f32::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use realfft::{RealFftPlanner, RealToComplex};

use crate::dsp::to_db;

/// Fifteen slots span one cycle of 50 Hz mains, and a little over one of 60 Hz.
const CYCLE_SLOTS: usize = 15;
const SLOT_S: f64 = 0.02 / CYCLE_SLOTS as f64;
/// A cycle's slots in order of power: the quietest and the middling. A rank lies between the two,
/// because slots do not keep step with the mains.
const QUIET_RANKS: Range<usize> = 0..4;
const MIDDLE_RANKS: Range<usize> = 5..8;
/// The band is split into at most this many parts, of at least this many FFT bins.
const MAX_PARTS: usize = 8;
const MIN_PART_BINS: usize = 8;
/// The margin over the usual level in dB, times the square root of a band's bins. It is about five
/// times the spread that Gaussian noise gives the comparison, less what the ranks add.
const MARGIN_DB: f32 = 8.0;
/// Samples beyond this many times a slot's median size are impulses: four standard deviations.
const IMPULSE_OVER_MEDIAN: f32 = 6.0;
/// Keeps the logarithm of digital silence finite.
const LEAST_POWER: f32 = 1e-12;
/// A band must be occupied for this many slots, so the shortest frame found lasts about 25 ms.
const CONFIRMING_SLOTS: u32 = 8;
/// A frame may be starting if this many slots in a row lie a margin further up still.
const WARNING_SLOTS: usize = 3;
/// What lasts longer is noise. It is some four times G3-PLC's longest frame.
const LONGEST_FRAME_S: f64 = 0.8;
/// The usual level moves by this share of each slot's difference, which counts as at most
/// `MAX_RISE_DB`. After a fall of more than `SUDDEN_FALL_DB` it follows at once.
const LEARNING_RATE: f32 = 0.01;
const MAX_RISE_DB: f32 = 2.0;
const SUDDEN_FALL_DB: f32 = 4.0;
/// It does not rise for this long after a frame, or the edges of a train of frames would lift it.
const SETTLING_S: f64 = 0.3;

/// What one slot shows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Assessment {
    Clear,
    /// Something is there, but it is too early to tell what.
    Unsure,
    /// A foreign frame, which began at about this time.
    Frame {
        since_s: f64,
    },
    /// What was taken for a frame since this time is a new background.
    Background {
        since_s: f64,
    },
}

struct Band {
    bins: Range<usize>,
    margin_db: f32,
    /// The latest slots' levels, oldest first.
    levels_db: VecDeque<f32>,
    usual_db: Option<f32>,
    /// Slots in a row for which it has been occupied.
    run: u32,
}

impl Band {
    fn new(bins: Range<usize>) -> Self {
        Self {
            margin_db: MARGIN_DB / (bins.len().max(1) as f32).sqrt(),
            bins,
            levels_db: VecDeque::with_capacity(CYCLE_SLOTS),
            usual_db: None,
            run: 0,
        }
    }

    fn observe(&mut self, spectrum: &[Complex32], may_rise: bool) {
        let power: f32 = spectrum[self.bins.clone()]
            .iter()
            .map(Complex32::norm_sqr)
            .sum();
        if self.levels_db.len() == CYCLE_SLOTS {
            self.levels_db.pop_front();
        }
        self.levels_db
            .push_back(to_db(power.clamp(LEAST_POWER, f32::MAX)));
        let Ok(mut ranked) = <[f32; CYCLE_SLOTS]>::try_from(&*self.levels_db.make_contiguous())
        else {
            return;
        };
        ranked.sort_unstable_by(f32::total_cmp);
        let mean =
            |ranks: Range<usize>| ranked[ranks.clone()].iter().sum::<f32>() / ranks.len() as f32;
        let (quiet_db, middle_db) = (mean(QUIET_RANKS), mean(MIDDLE_RANKS));
        let usual_db = self.usual_db.get_or_insert(middle_db);
        let is_occupied = quiet_db > *usual_db + self.margin_db;
        self.run = if is_occupied { self.run + 1 } else { 0 };
        let rise_db = middle_db - *usual_db;
        if rise_db < -SUDDEN_FALL_DB {
            *usual_db = middle_db;
        } else if rise_db < 0.0 || (may_rise && !is_occupied) {
            *usual_db += LEARNING_RATE * rise_db.min(MAX_RISE_DB);
        }
    }

    fn is_unsure(&self) -> bool {
        let latest_db = self.levels_db.iter().rev().take(WARNING_SLOTS);
        let least_db = latest_db.copied().fold(f32::MAX, f32::min);
        self.run > 0
            || self
                .usual_db
                .is_some_and(|usual_db| least_db > usual_db + 2.0 * self.margin_db)
    }
}

pub(super) struct Sensor {
    slot_s: f64,
    fft: Arc<dyn RealToComplex<f32>>,
    /// Hann's window, which keeps hum and tones out of the other bins.
    window: Vec<f32>,
    input: Vec<f32>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    bands: Vec<Band>,
    frame_end_s: f64,
    /// A device may give zeros while it starts, and those are not the line's background.
    has_started: bool,
}

impl Sensor {
    pub fn new(band_hz: (f64, f64), rate_hz: f64) -> Self {
        let length = 2 * (rate_hz * SLOT_S / 2.0).round().max(1.0) as usize;
        let fft = RealFftPlanner::new().plan_fft_forward(length);
        let bin = |hz: f64| ((hz / rate_hz * length as f64).round() as usize).min(length / 2);
        let (first, count) = (bin(band_hz.0), bin(band_hz.1) - bin(band_hz.0) + 1);
        let parts = (count / MIN_PART_BINS).min(MAX_PARTS);
        let edge = |part| first + part * count / parts;
        let ranges = (0..parts).map(|part| edge(part)..edge(part + 1));
        Self {
            slot_s: length as f64 / rate_hz,
            window: (0..length)
                .map(|n| (PI * n as f32 / length as f32).sin().powi(2))
                .collect(),
            input: fft.make_input_vec(),
            spectrum: fft.make_output_vec(),
            scratch: fft.make_scratch_vec(),
            fft,
            bands: ranges
                .chain(std::iter::once(first..first + count))
                .map(Band::new)
                .collect(),
            frame_end_s: f64::NEG_INFINITY,
            has_started: false,
        }
    }

    pub fn slot_samples(&self) -> usize {
        self.window.len()
    }

    pub fn slot_s(&self) -> f64 {
        self.slot_s
    }

    /// Passes over a slot that holds one of polarline's own frames.
    pub fn skip(&mut self) {
        for band in &mut self.bands {
            band.levels_db.clear();
            band.run = 0;
        }
    }

    /// Takes the slot that ends at `now_s`.
    pub fn assess(&mut self, slot: &[f32], now_s: f64) -> Assessment {
        self.has_started |= slot.iter().any(|&sample| sample != 0.0);
        if !self.has_started {
            return Assessment::Clear;
        }
        self.transform(slot);
        let may_rise = now_s > self.frame_end_s + SETTLING_S;
        self.bands
            .iter_mut()
            .for_each(|band| band.observe(&self.spectrum, may_rise));
        let run = self.bands.iter().map(|band| band.run).max().unwrap_or(0);
        let run_s = f64::from(run) * self.slot_s;
        // A band counts as occupied once a frame has filled all but a slot or two of the cycle.
        let since_s = now_s - run_s - (CYCLE_SLOTS - 2) as f64 * self.slot_s;
        if run_s > LONGEST_FRAME_S {
            for band in &mut self.bands {
                (band.usual_db, band.run) = (None, 0);
            }
            self.frame_end_s = f64::NEG_INFINITY;
            Assessment::Background { since_s }
        } else if run >= CONFIRMING_SLOTS {
            self.frame_end_s = now_s;
            Assessment::Frame { since_s }
        } else if self.bands.iter().any(Band::is_unsure) {
            Assessment::Unsure
        } else {
            Assessment::Clear
        }
    }

    /// The slot's spectrum, with impulses and whatever is not a number blanked.
    fn transform(&mut self, slot: &[f32]) {
        self.input
            .iter_mut()
            .zip(slot)
            .for_each(|(size, sample)| *size = sample.abs());
        let median = *self
            .input
            .select_nth_unstable_by(slot.len() / 2, f32::total_cmp)
            .1;
        let limit = (IMPULSE_OVER_MEDIAN * median).min(1.0 / LEAST_POWER);
        for ((input, &sample), weight) in self.input.iter_mut().zip(slot).zip(&self.window) {
            *input = if sample.abs() <= limit {
                sample * weight
            } else {
                0.0
            };
        }
        self.fft
            .process_with_scratch(&mut self.input, &mut self.spectrum, &mut self.scratch)
            .expect("the buffers were made for this transform");
    }
}
