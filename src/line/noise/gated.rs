//! Gaussian noise that is switched on and off: by the mains, or as another system's frames.

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Streams;
use super::background::Shaped;
use super::shape::{Shape, block_samples};
use crate::line::conditions::Levels;
use crate::line::mains::Mains;
use crate::line::{Conditions, Line, Neighbour, Window};

enum Gate {
    Mains(Window),
    Frames(Neighbour),
}

pub(super) struct Gated {
    sources: Vec<(Gate, Shaped)>,
    mains: Mains,
    weights: Vec<f32>,
    noise: Vec<f32>,
}

impl Gated {
    pub fn new(
        line: &Line,
        conditions: &Conditions,
        levels: &Levels,
        mains: Mains,
        streams: &mut Streams,
    ) -> Self {
        let [mut for_cyclic, mut for_neighbours] = [(); 2].map(|()| Streams(streams.next()));
        let cyclic = line.cyclic.iter().map(|cyclic| {
            let shape = Shape::of_table(&cyclic.points, line.coupler, conditions);
            let variance = levels.power(cyclic.level_db, cyclic.over) * levels.whole_over_band;
            let noise = Shaped::new(&shape, variance, for_cyclic.next());
            (Gate::Mains(cyclic.window.clone()), noise)
        });
        let neighbours = line.neighbour.iter().map(|neighbour| {
            let band_hz = neighbour.hz.unwrap_or(conditions.band_hz.into());
            let shape = Shape::of_band(band_hz, conditions);
            let variance = levels.power(neighbour.level_db, neighbour.over);
            let noise = Shaped::new(&shape, variance, for_neighbours.next());
            (Gate::Frames(*neighbour), noise)
        });
        let sources: Vec<_> = cyclic.chain(neighbours).collect();
        let block = vec![0.0; block_samples(conditions) * sources.len().min(1)];
        Self {
            sources,
            mains,
            weights: block.clone(),
            noise: block,
        }
    }

    /// Adds to a block that starts at sample `first`.
    pub fn add_to(&mut self, first: u64, block: &mut [f32]) {
        let time = self.mains.time;
        let (start, count) = (first as f64, block.len() as f64);
        for (gate, source) in &mut self.sources {
            let open = match gate {
                Gate::Mains(window) => self.mains.weigh(window, first, &mut self.weights),
                Gate::Frames(neighbour) => {
                    let index = |s| (time.sample(s) - start).ceil().clamp(0.0, count) as usize;
                    self.weights.fill(0.0);
                    for frame in neighbour.frames(time.seconds(start)..time.seconds(start + count))
                    {
                        self.weights[index(frame.start)..index(frame.end)].fill(1.0);
                    }
                    self.weights.contains(&1.0)
                }
            };
            if open {
                source.fill(&mut self.noise);
                for ((sum, noise), weight) in block.iter_mut().zip(&self.noise).zip(&self.weights) {
                    *sum += weight * noise;
                }
            }
        }
    }
}

impl Neighbour {
    /// The start and the end of each frame that overlaps `during_s`, in seconds of line time.
    pub fn frames(&self, during_s: Range<f64>) -> impl Iterator<Item = Range<f64>> + use<> {
        let this = *self;
        let Range { start, end } = during_s;
        let (frame_s, slot_s) = (this.frame_ms * 1e-3, (this.frame_ms + this.gap_ms) * 1e-3);
        let train_s = this.to_s.map_or(f64::INFINITY, |to_s| to_s - this.from_s);
        let every_s = this.every_s.unwrap_or(0.0);
        // A frame ends within its slot, so nothing that starts a slot earlier can overlap.
        let trains = this.every_s.map_or(0..=0, |every_s| {
            let train = |s: f64| ((s - this.from_s) / every_s) as u64;
            train(start - slot_s)..=train(end)
        });
        let frames = trains.flat_map(move |train| {
            let from_s = this.from_s + train as f64 * every_s;
            (((start - from_s) / slot_s) as u64..)
                .take_while(move |&slot| slot as f64 * slot_s < train_s.min(end - from_s))
                .map(move |slot| {
                    let mut rng = Xoshiro256PlusPlus::seed_from_u64(train << 32 ^ slot);
                    let late_s = this.jitter_ms * 1e-3 * rng.random::<f64>();
                    let at_s = from_s + slot as f64 * slot_s + late_s;
                    at_s..at_s + frame_s
                })
        });
        frames.filter(move |frame| frame.end > start && frame.start < end)
    }
}
