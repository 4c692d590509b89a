//! The codec alone: code and constellation in white Gaussian noise.

use num_complex::Complex32;

use super::coding::Coding;
use super::mapper::Mapper;
use super::{Bench, Outcome};
use crate::dsp::from_db;
use crate::lab::channel::{gaussian, normal};
use crate::lab::codes::Recipe;
use crate::lab::runner::{Job, Runner, Trial};
use crate::lab::{LabError, Options, Rng, Tally};
use crate::modulation::Constellation;

pub(super) struct CodecBench {
    pub recipe: Recipe,
    pub mapper: Mapper,
}

impl CodecBench {
    pub(super) fn new(options: &Options) -> Result<Self, LabError> {
        Ok(Self {
            recipe: Recipe::new(options)?,
            mapper: Mapper::new(options)?,
        })
    }
}

impl Bench for CodecBench {
    fn name(&self) -> String {
        format!("{}, {}", self.recipe.name, self.mapper)
    }

    fn description(&self) -> String {
        format!(
            "Codec alone, in white noise of known power: {}.",
            self.name()
        )
    }

    fn payload_per_carrier(&self) -> Option<f64> {
        Some(self.recipe.rate() * self.mapper.bits_per_carrier())
    }

    fn usual_frames(&self) -> u64 {
        10_000_000
    }

    fn batch_frames(&self) -> u64 {
        self.recipe.batch_frames()
    }

    fn measure(&self, snr_db: f64, job: Job, runner: &Runner) -> Result<Outcome, LabError> {
        let new_trial = || CodecTrial {
            coding: Coding::new(&self.recipe),
            mapper: &self.mapper,
            snr: from_db(snr_db as f32),
            points: Vec::new(),
            point_snr: Vec::new(),
        };
        runner.run(job, new_trial).map(Outcome::from)
    }
}

struct CodecTrial<'a> {
    coding: Coding,
    mapper: &'a Mapper,
    snr: f32,
    points: Vec<Complex32>,
    point_snr: Vec<f32>,
}

impl Trial for CodecTrial<'_> {
    fn frame(&mut self, rng: &mut Rng) -> Tally {
        let carriers = self.mapper.group();
        self.coding
            .send(self.mapper, carriers, rng, &mut self.points);
        let deviation = (0.5 / self.snr).sqrt();
        if *self.mapper == Mapper::Coherent(Constellation::Bpsk) {
            // Drawing noise is much of the work, and BPSK never looks at the other axis.
            self.points
                .iter_mut()
                .for_each(|point| point.re += deviation * normal(rng));
        } else {
            self.points
                .iter_mut()
                .for_each(|point| *point += deviation * gaussian(rng));
        }
        self.point_snr.clear();
        self.point_snr.resize(self.points.len(), self.snr);
        self.coding
            .receive(self.mapper, carriers, &mut self.points, &mut self.point_snr)
    }
}
