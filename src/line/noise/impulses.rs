//! Class A impulses, clicks, damped sinusoids and bursts.
//!
//! Each source jumps from one impulse to the next, so a quiet stretch costs nothing.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::RngExt;
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::click::Waveform;
use super::{Streams, normal};
use crate::line::conditions::Levels;
use crate::line::coupler::HighPass;
use crate::line::mains::Mains;
use crate::line::schedule::Spells;
use crate::line::{Conditions, Line, amplitude};

/// A damped sinusoid is drawn for this many time constants, by when it is 87 dB down.
const DECAYS: f64 = 10.0;

/// The time between two impulses of a source, in samples.
enum Spacing {
    Fixed(f64),
    /// In step with a shared mains. A source starts `lead` samples before its `cycles`.
    Mains {
        mains: Mains,
        cycles: f64,
        step: f64,
        lead: f64,
    },
    Poisson {
        mean: f64,
    },
    /// Whole samples, each of which is hit with the probability `1 - exp(-index)`.
    Geometric {
        index: f64,
    },
}

enum Form {
    ClassA {
        index: f64,
        rms_of_one: f64,
    },
    Click {
        height: f64,
        spread_db: Option<f64>,
        waveform: Waveform,
    },
    Ringing {
        peak: f64,
        spread_db: f64,
        decay_samples: f64,
        turns: [f64; 2],
    },
    Burst {
        rms: f32,
        samples: usize,
    },
}

struct Source {
    spacing: Spacing,
    form: Form,
    /// The sample number of the next impulse.
    next: f64,
    rng: Xoshiro256PlusPlus,
}

impl Source {
    fn advance(&mut self) {
        self.next += match self.spacing {
            Spacing::Fixed(samples) => samples,
            Spacing::Mains {
                mains,
                ref mut cycles,
                step,
                lead,
            } => {
                *cycles += step;
                mains.sample(*cycles) - lead - self.next
            }
            Spacing::Poisson { mean } => mean * self.rng.sample::<f64, _>(Exp1),
            Spacing::Geometric { index } => 1.0 + (self.rng.sample::<f64, _>(Exp1) / index).floor(),
        };
    }

    /// Adds one impulse at `at`, and grows `out` if it reaches past the end.
    fn draw(&mut self, at: f64, out: &mut Vec<f32>) {
        let rng = &mut self.rng;
        match self.form {
            Form::ClassA { index, rms_of_one } => {
                let rms = rms_of_one * f64::from(poisson_above_zero(index, rng)).sqrt();
                stretch(out, at, 1)[0] += rms as f32 * normal(rng);
            }
            Form::Click {
                height,
                spread_db,
                ref waveform,
            } => {
                let gaussian = normal(rng);
                let share = spread_db.map_or(gaussian, |spread_db| {
                    let db = spread_db * (2.0 * rng.random::<f64>() - 1.0);
                    (amplitude(db) as f32).copysign(gaussian)
                });
                let out = stretch(out, at.ceil(), waveform.samples());
                waveform.add(height as f32 * share, at.ceil() - at, out);
            }
            Form::Burst { rms, samples } => {
                stretch(out, at, samples)
                    .iter_mut()
                    .for_each(|sample| *sample += rms * normal(rng));
            }
            Form::Ringing {
                peak,
                spread_db,
                decay_samples,
                turns: [low, high],
            } => {
                let peak = peak * amplitude(spread_db * (2.0 * rng.random::<f64>() - 1.0));
                let turns = low + (high - low) * rng.random::<f64>();
                let step = Complex64::from_polar((-1.0 / decay_samples).exp(), TAU * turns);
                let mut value = Complex64::from_polar(peak, TAU * rng.random::<f64>());
                for sample in stretch(out, at, (DECAYS * decay_samples) as usize + 1) {
                    *sample += value.im as f32;
                    value *= step;
                }
            }
        }
    }
}

fn stretch(out: &mut Vec<f32>, at: f64, length: usize) -> &mut [f32] {
    let end = at as usize + length;
    out.resize(out.len().max(end), 0.0);
    &mut out[at as usize..end]
}

/// A Poisson number with the mean `index`, given that it is not zero.
fn poisson_above_zero(index: f64, rng: &mut Xoshiro256PlusPlus) -> u32 {
    let (mut count, mut chance) = (1, index / index.exp_m1());
    let mut left = rng.random::<f64>() - chance;
    while left > 0.0 && chance > 0.0 {
        count += 1;
        chance *= index / f64::from(count);
        left -= chance;
    }
    count
}

pub(super) struct Impulses {
    sources: Vec<Source>,
    /// What has been drawn from the start of the next block on.
    drawn: Vec<f32>,
    spells: Spells,
    coupler: Option<HighPass>,
}

impl Impulses {
    pub fn new(
        line: &Line,
        conditions: &Conditions,
        levels: &Levels,
        mains: Mains,
        position: u64,
        streams: &mut Streams,
    ) -> Self {
        let (rate_hz, now) = (conditions.rate_hz, position as f64);
        // The spacing, and the time of an impulse before now from which to count.
        let timing = |per_second: Option<f64>,
                      per_cycle: Option<u32>,
                      phase_deg: f64,
                      lead: f64| match per_cycle {
            Some(per_cycle) if line.shares_mains() => {
                let (step, start) = (f64::from(per_cycle).recip(), mains.cycles(now + lead));
                let cycles = start + (phase_deg / 360.0 - start).rem_euclid(step) - step;
                (
                    Spacing::Mains {
                        mains,
                        cycles,
                        step,
                        lead,
                    },
                    now,
                )
            }
            Some(per_cycle) => {
                let cycle = rate_hz / line.mains_hz;
                let spacing = cycle / f64::from(per_cycle);
                let ahead = (cycle * phase_deg / 360.0 - now).rem_euclid(spacing);
                (Spacing::Fixed(spacing), now + ahead - spacing)
            }
            None => (
                Spacing::Poisson {
                    mean: rate_hz / per_second.unwrap_or(0.0),
                },
                now,
            ),
        };
        let mut sources = Vec::new();
        let mut add = |(spacing, next), form, streams: &mut Streams| {
            let mut source = Source {
                spacing,
                form,
                next,
                rng: streams.next(),
            };
            source.advance();
            sources.push(source);
        };
        let [
            mut for_class_a,
            mut for_ringing,
            mut for_bursts,
            mut for_clicks,
        ] = [(); 4].map(|()| Streams(streams.next()));

        if let Some(class_a) = line.class_a {
            let index = class_a.index;
            let variance = levels.background * levels.whole_over_band / (index * class_a.gamma);
            let form = Form::ClassA {
                index,
                rms_of_one: variance.sqrt(),
            };
            add(
                (Spacing::Geometric { index }, now - 1.0),
                form,
                &mut for_class_a,
            );
        }
        for ringing in &line.ringing {
            let form = Form::Ringing {
                peak: levels.power(ringing.level_db, ringing.over).sqrt(),
                spread_db: ringing.spread_db,
                decay_samples: ringing.decay_us * 1e-6 * rate_hz,
                turns: ringing
                    .hz
                    .unwrap_or(conditions.band_hz.into())
                    .map(|hz| (hz / rate_hz).min(0.5)),
            };
            add(
                timing(
                    ringing.per_second,
                    ringing.per_cycle,
                    ringing.phase_deg,
                    0.0,
                ),
                form,
                &mut for_ringing,
            );
        }
        for burst in &line.burst {
            let form = Form::Burst {
                rms: (levels.power(burst.level_db, burst.over) * levels.whole_over_band).sqrt()
                    as f32,
                samples: ((burst.length_ms * 1e-3 * rate_hz).round() as usize).max(1),
            };
            add(
                timing(burst.per_second, burst.per_cycle, burst.phase_deg, 0.0),
                form,
                &mut for_bursts,
            );
        }
        for click in &line.click {
            let waveform = Waveform::new(&click.points, conditions);
            let timing = timing(
                click.per_second,
                click.per_cycle,
                click.phase_deg,
                waveform.lead,
            );
            let form = Form::Click {
                height: (levels.power(click.level_db, click.over) * levels.whole_over_band).sqrt(),
                spread_db: click.spread_db,
                waveform,
            };
            add(timing, form, &mut for_clicks);
        }
        let coupler = line.coupler.filter(|_| !sources.is_empty());
        Self {
            spells: Spells::new(line, rate_hz),
            coupler: coupler.map(|coupler| HighPass::new(coupler, rate_hz)),
            sources,
            drawn: Vec::new(),
        }
    }

    /// Adds to a block that starts at sample `first`.
    pub fn add_to(&mut self, first: u64, block: &mut [f32]) {
        for source in &mut self.sources {
            while source.next < (first + block.len() as u64) as f64 {
                if self.spells.allow(source.next as u64) {
                    source.draw(source.next - first as f64, &mut self.drawn);
                }
                source.advance();
            }
        }
        if let Some(coupler) = &mut self.coupler {
            coupler.apply(stretch(&mut self.drawn, 0.0, block.len()));
        }
        let ready = self.drawn.drain(..block.len().min(self.drawn.len()));
        block
            .iter_mut()
            .zip(ready)
            .for_each(|(sample, impulse)| *sample += impulse);
    }
}
