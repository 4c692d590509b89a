//! Steady tones and mains hum.
//!
//! A tone is a short table of sines and cosines, turned to its exact phase for each stretch. That
//! vectorises, and no error builds up however long it runs.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::line::conditions::Levels;
use crate::line::mains::Mains;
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
    /// For hum that follows a shared mains, the number of the harmonic.
    harmonic: Option<f64>,
}

pub(super) struct Tones {
    oscillators: Vec<Oscillator>,
    mains: Mains,
}

impl Tones {
    pub fn new(
        line: &Line,
        conditions: &Conditions,
        levels: &Levels,
        mains: Mains,
        mut rng: Xoshiro256PlusPlus,
    ) -> Self {
        let tones = line.tone.iter().flat_map(|tone| {
            (0..tone.count.unwrap_or(1)).map(f64::from).map(|k| {
                let hz = tone.hz + k * tone.spacing_hz.unwrap_or(tone.hz);
                (
                    hz,
                    levels.power(tone.level_db - k * tone.fall_db, tone.over),
                    None,
                )
            })
        });
        let hum = line.hum_db.iter().flat_map(|hum_db| {
            HUM_HARMONICS.map(|(k, db)| {
                let power = levels.power(hum_db + db, Over::Signal);
                (k * line.mains_hz, power, line.shares_mains().then_some(k))
            })
        });
        // A converter's filter keeps out what is above half the sample rate.
        let heard = tones
            .chain(hum)
            .filter(|(hz, ..)| *hz < conditions.rate_hz / 2.0);
        let oscillators = heard.map(|(hz, power, harmonic)| {
            let angle = |sample: usize| TAU * hz / conditions.rate_hz * sample as f64;
            Oscillator {
                cos: std::array::from_fn(|i| angle(i).cos() as f32),
                sin: std::array::from_fn(|i| angle(i).sin() as f32),
                phasor: Complex64::from_polar((2.0 * power).sqrt(), TAU * rng.random::<f64>()),
                turn: Complex64::cis(angle(STRETCH)),
                harmonic,
            }
        });
        Self {
            oscillators: oscillators.collect(),
            mains,
        }
    }

    /// Adds to a block that starts at sample `first`.
    pub fn add_to(&mut self, first: u64, block: &mut [f32]) {
        for tone in &mut self.oscillators {
            let starts = (first..).step_by(STRETCH);
            for (stretch, start) in block.as_chunks_mut::<STRETCH>().0.iter_mut().zip(starts) {
                if let Some(k) = tone.harmonic {
                    add_hum(&self.mains, k, tone.phasor.norm(), start, stretch);
                    continue;
                }
                let (re, im) = (tone.phasor.re as f32, tone.phasor.im as f32);
                for ((sample, cos), sin) in stretch.iter_mut().zip(&tone.cos).zip(&tone.sin) {
                    *sample += re * cos - im * sin;
                }
                tone.phasor *= tone.turn;
            }
        }
    }
}

/// Adds harmonic `k` of the mains. A table at a fixed frequency would leave a step at the end of
/// each stretch when the mains wanders, and loud hum would then click in the band.
fn add_hum(mains: &Mains, k: f64, peak: f64, first: u64, stretch: &mut [f32; STRETCH]) {
    let [from, to] = [0, STRETCH as u64].map(|ahead| k * mains.cycles((first + ahead) as f64));
    let step = Complex64::cis(TAU * (to - from) / STRETCH as f64);
    let mut value = Complex64::from_polar(peak, TAU * from.fract());
    for sample in stretch {
        *sample += value.im as f32;
        value *= step;
    }
}
