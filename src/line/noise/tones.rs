//! Steady tones and mains hum.
//!
//! A tone is a short table of sines and cosines, turned to its exact phase for each stretch. That
//! vectorises, and no error builds up however long it runs.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::line::conditions::Levels;
use crate::line::{Conditions, Line, Over};

/// Samples in a table. It divides every size of block.
const STRETCH: usize = 256;
/// Harmonics of the mains and their levels: half of what EN 50160 allows (5%, 6% and 5%).
const HUM_HARMONICS: [(f64, f64); 4] = [(1.0, 0.0), (3.0, -32.0), (5.0, -30.5), (7.0, -32.0)];

struct Oscillator {
    cos: [f32; STRETCH],
    sin: [f32; STRETCH],
    phasor: Complex64,
    turn: Complex64,
}

pub(super) struct Tones(Vec<Oscillator>);

impl Tones {
    pub fn new(
        line: &Line,
        conditions: &Conditions,
        levels: &Levels,
        mut rng: Xoshiro256PlusPlus,
    ) -> Self {
        let tones = line.tone.iter().flat_map(|tone| {
            (0..tone.count.unwrap_or(1)).map(f64::from).map(|k| {
                let hz = tone.hz + k * tone.spacing_hz.unwrap_or(tone.hz);
                (
                    hz,
                    levels.power(tone.level_db - k * tone.fall_db, tone.over),
                )
            })
        });
        let hum = line.hum_db.iter().flat_map(|hum_db| {
            HUM_HARMONICS
                .map(|(k, db)| (k * line.mains_hz, levels.power(hum_db + db, Over::Signal)))
        });
        // A converter's filter keeps out what is above half the sample rate.
        let heard = tones
            .chain(hum)
            .filter(|(hz, _)| *hz < conditions.rate_hz / 2.0);
        let oscillators = heard.map(|(hz, power)| {
            let angle = |sample: usize| TAU * hz / conditions.rate_hz * sample as f64;
            Oscillator {
                cos: std::array::from_fn(|i| angle(i).cos() as f32),
                sin: std::array::from_fn(|i| angle(i).sin() as f32),
                phasor: Complex64::from_polar((2.0 * power).sqrt(), TAU * rng.random::<f64>()),
                turn: Complex64::cis(angle(STRETCH)),
            }
        });
        Self(oscillators.collect())
    }

    pub fn add_to(&mut self, block: &mut [f32]) {
        for tone in &mut self.0 {
            for stretch in block.as_chunks_mut::<STRETCH>().0 {
                let (re, im) = (tone.phasor.re as f32, tone.phasor.im as f32);
                for ((sample, cos), sin) in stretch.iter_mut().zip(&tone.cos).zip(&tone.sin) {
                    *sample += re * cos - im * sin;
                }
                tone.phasor *= tone.turn;
            }
        }
    }
}
