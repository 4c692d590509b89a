//! Tones that sweep. Each is a chain of short linear chirps, with a phase that never jumps.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::line::conditions::Levels;
use crate::line::mains::{Mains, along};
use crate::line::{Conditions, Line, Sweep, SweepShape};

/// Samples in a chirp. It divides every size of block.
const CHIRP: usize = 16;
/// The drift is the sum of two sines with these periods, so that it takes minutes to repeat.
const DRIFT_PERIODS_S: [f64; 2] = [6.1, 15.7];

struct Source {
    sweep: Sweep,
    /// The peak and the starting phase of each harmonic.
    harmonics: Vec<Complex64>,
    drift_turns: [f64; 2],
    /// The phase of the fundamental.
    turns: f64,
}

impl Source {
    fn hz(&self, mains: &Mains, sample: f64) -> f64 {
        let (sweep, t) = (&self.sweep, mains.time.seconds(sample));
        let beats = match sweep.per_second {
            Some(per_second) => per_second * t,
            None => (mains.cycles(sample) - sweep.phase_deg / 360.0) * sweep.beats(),
        };
        let share = beats - beats.floor();
        let height = match sweep.shape {
            SweepShape::Rectified => (PI * share).sin(),
            SweepShape::Sine => 0.5 - 0.5 * (TAU * share).cos(),
            SweepShape::Triangle => 1.0 - (2.0 * share - 1.0).abs(),
            SweepShape::Sawtooth => share,
        };
        let offset_hz = match sweep.course_hz.as_slice() {
            [] => sweep.swing_hz * (height - 0.5),
            course => along(course, share),
        };
        let drift: f64 = std::iter::zip(DRIFT_PERIODS_S, self.drift_turns)
            .map(|(period_s, turns)| (TAU * (t / period_s + turns)).sin() / 2.0)
            .sum();
        sweep.hz + offset_hz + sweep.drift_hz * drift
    }
}

pub(super) struct Sweeps {
    sources: Vec<Source>,
    mains: Mains,
    rate_hz: f64,
}

impl Sweeps {
    pub fn new(
        line: &Line,
        conditions: &Conditions,
        levels: &Levels,
        mains: Mains,
        mut rng: Xoshiro256PlusPlus,
    ) -> Self {
        let sources = line.sweep.iter().map(|sweep| Source {
            sweep: sweep.clone(),
            drift_turns: rng.random(),
            harmonics: (0..sweep.count.unwrap_or(1))
                .map(|k| levels.power(sweep.level_db - f64::from(k) * sweep.fall_db, sweep.over))
                .map(|power| Complex64::from_polar((2.0 * power).sqrt(), TAU * rng.random::<f64>()))
                .collect(),
            turns: 0.0,
        });
        Self {
            sources: sources.collect(),
            mains,
            rate_hz: conditions.rate_hz,
        }
    }

    /// Adds to a block that starts at sample `first`.
    pub fn add_to(&mut self, first: u64, block: &mut [f32]) {
        for source in &mut self.sources {
            let mut sample = first as f64;
            let mut from = source.hz(&self.mains, sample) / self.rate_hz;
            for chirp in block.as_chunks_mut::<CHIRP>().0 {
                sample += CHIRP as f64;
                let to = source.hz(&self.mains, sample) / self.rate_hz;
                let slope = (to - from) / CHIRP as f64;
                // A converter's filter keeps out what is above half the sample rate.
                let heard = (1..).map(f64::from).take_while(|k| k * from < 0.5);
                for (start, k) in source.harmonics.iter().zip(heard) {
                    let turn = |turns: f64| Complex64::cis(TAU * k * turns);
                    let mut value = start * turn(source.turns);
                    let (mut step, bend) = (turn(from + slope / 2.0), turn(slope));
                    for sum in chirp.iter_mut() {
                        *sum += value.re as f32;
                        value *= step;
                        step *= bend;
                    }
                }
                source.turns = (source.turns + (from + to) / 2.0 * CHIRP as f64).fract();
                from = to;
            }
        }
    }
}
