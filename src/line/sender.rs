//! One station's output, and the amplifier that puts it on the line.
//!
//! The amplifier is analogue, so its harmonics must not alias. Its error is worked out at a higher
//! rate, filtered as the far end's converter would, and added to the samples as they were.

use super::path::History;
use super::{Amplifier, amplitude};
use crate::dsp::design::{kaiser, sinc};
use crate::dsp::kernels::{correlate, vectorised};

/// At three times the rate, no product up to the fifth order folds back.
const OVERSAMPLING: usize = 3;
/// Samples on each side of the filters' middle. With `BETA`, they are flat to 0.476 of the sample
/// rate and 70 dB down from 0.524.
const HALF: usize = 48;
const BETA: f64 = 6.8;

#[derive(Default)]
pub(super) struct Sender {
    /// What the station wrote.
    pub written: History,
    stage: Option<Box<Stage>>,
}

impl Sender {
    /// Fits another amplifier, or a linear one.
    pub fn set_amplifier(&mut self, amplifier: Option<Amplifier>) {
        self.stage = amplifier.map(|model| Box::new(Stage::new(model, self.written.start())));
    }

    /// How many more samples must have been written than are driven.
    pub fn lookahead(&self) -> i64 {
        self.stage.as_ref().map_or(0, |_| 2 * HALF as i64)
    }

    /// Puts the samples before number `end` on the line.
    pub fn drive_to(&mut self, end: i64) {
        if let Some(stage) = &mut self.stage {
            stage.drive_to(&self.written, end);
        }
    }

    /// What is on the line.
    pub fn driven(&self) -> &History {
        self.stage
            .as_ref()
            .map_or(&self.written, |stage| &stage.driven)
    }

    pub fn forget_before(&mut self, needed: i64) {
        self.written.forget_before(needed - self.lookahead());
        if let Some(stage) = &mut self.stage {
            stage.driven.forget_before(needed);
        }
    }
}

struct Stage {
    limit: f32,
    knee: f32,
    /// For each phase of the higher rate, the taps that interpolate it, and the same reversed.
    phases: [[Vec<f32>; 2]; OVERSAMPLING],
    driven: History,
    input: Vec<f32>,
    error: Vec<f32>,
    filtered: Vec<f32>,
    output: Vec<f32>,
}

impl Stage {
    fn new(model: Amplifier, start: i64) -> Self {
        let phases = std::array::from_fn(|phase| {
            let times = (0..=2 * HALF)
                .map(|tap| tap as f64 - HALF as f64 - phase as f64 / OVERSAMPLING as f64);
            let taps: Vec<f32> = times
                .map(|t| (sinc(t) * kaiser(t / (HALF + 1) as f64, BETA)) as f32)
                .collect();
            let back = taps.iter().rev().map(|tap| tap / OVERSAMPLING as f32);
            let back = back.collect();
            [taps, back]
        });
        Self {
            limit: amplitude(model.saturation_db) as f32,
            knee: model.knee as f32,
            phases,
            driven: History::starting_at(start),
            input: Vec::new(),
            error: Vec::new(),
            filtered: Vec::new(),
            output: Vec::new(),
        }
    }

    fn drive_to(&mut self, written: &History, end: i64) {
        let first = self.driven.end();
        let Ok(count @ 1..) = usize::try_from(end - first) else {
            return;
        };
        self.input.resize(count + 4 * HALF, 0.0);
        written.read(first - 2 * HALF as i64, &mut self.input);
        if self.input.iter().all(|&x| x == 0.0) {
            return self.driven.set_end(end);
        }
        self.output.clear();
        self.output.extend(&self.input[2 * HALF..][..count]);
        self.error.resize(count + 2 * HALF, 0.0);
        self.filtered.resize(count, 0.0);
        for [up, down] in &self.phases {
            correlate(&self.input, up, &mut self.error);
            keep_error(&mut self.error, self.limit, self.knee);
            correlate(&self.error, down, &mut self.filtered);
            for (sum, error) in self.output.iter_mut().zip(&self.filtered) {
                *sum += error;
            }
        }
        self.driven.extend(&self.output);
    }
}

/// Replaces each value with what the amplifier adds to it.
fn keep_error(values: &mut [f32], limit: f32, knee: f32) {
    if knee == 2.0 {
        // The usual knee needs only square roots, which vectorise.
        return vectorised(
            #[inline(always)]
            || {
                for x in values {
                    let square = (*x / limit) * (*x / limit);
                    *x = *x / (1.0 + square * square).sqrt().sqrt() - *x;
                }
            },
        );
    }
    for x in values {
        let power = f64::from(*x / limit).abs().powf(f64::from(2.0 * knee));
        *x = *x / (1.0 + power).powf(f64::from(0.5 / knee)) as f32 - *x;
    }
}
