//! OFDM with ideal timing, as the papers simulate it. A frame is one codeword on a line of its own.

use std::borrow::Cow;

use num_complex::Complex32;

use super::calibration::Search;
use super::coding::Coding;
use super::loader::Loader;
use super::mapper::Mapper;
use super::{Bench, Outcome};
use crate::lab::channel::{Medium, Operating, Passage};
use crate::lab::codes::Recipe;
use crate::lab::error::within;
use crate::lab::runner::{Job, Runner, Trial};
use crate::lab::{LabError, Options, Rng, Tally};
use crate::loading::Rung;

/// Bit errors allowed in a try for a margin. Each frame there needs a sounding, so it is few.
const MARGIN_ERRORS: f64 = 300.0;

/// The most points in a frame, which bounds its memory. Only a nearly empty tone map needs more.
const MAX_POINTS: usize = 1 << 22;

pub(super) struct OfdmBench {
    recipe: Recipe,
    /// Unused under loading.
    mapper: Mapper,
    loader: Option<Loader>,
    medium: Medium,
    sounding_symbols: Option<usize>,
}

impl OfdmBench {
    pub(super) fn new(options: &Options) -> Result<Self, LabError> {
        let mapper = Mapper::new(options)?;
        let medium = Medium::new(options, mapper.group())?;
        let loader = |algorithm| Loader::new(algorithm, options, &medium.numerology);
        let symbols = |symbols| within("sounding", symbols, 2..=10_000);
        Ok(Self {
            recipe: Recipe::new(options)?,
            mapper,
            loader: options.loading.map(loader).transpose()?,
            sounding_symbols: options.sounding.map(symbols).transpose()?,
            medium,
        })
    }

    fn trial<'a>(
        &'a self,
        operating: &'a Operating,
        ladder: &'a [Rung],
        margin_db: f64,
    ) -> OfdmTrial<'a> {
        OfdmTrial {
            bench: self,
            ladder,
            margin_db,
            coding: Coding::new(&self.recipe),
            passage: Passage::new(&self.medium, operating),
            points: Vec::new(),
            snr: Vec::new(),
        }
    }
}

impl Bench for OfdmBench {
    fn name(&self) -> String {
        match &self.loader {
            Some(loader) => format!("{}, {} loading", self.recipe.name, loader.algorithm),
            None => format!("{}, {}", self.recipe.name, self.mapper),
        }
    }

    fn description(&self) -> String {
        let knowledge = match self.sounding_symbols {
            Some(symbols) => format!("a channel estimated from {symbols} symbols"),
            None => "a known channel".into(),
        };
        let target = self
            .loader
            .as_ref()
            .map(|loader| format!(" for BER {:e}", loader.target_ber));
        let (name, target, medium) = (
            self.name(),
            target.unwrap_or_default(),
            self.medium.description(),
        );
        format!("OFDM with ideal timing and {knowledge}: {name}{target}; {medium}.")
    }

    fn payload_per_carrier(&self) -> Option<f64> {
        self.loader
            .is_none()
            .then(|| self.recipe.rate() * self.mapper.bits_per_carrier())
    }

    fn usual_frames(&self) -> u64 {
        if self.loader.is_some() { 1000 } else { 100_000 }
    }

    fn batch_frames(&self) -> u64 {
        // Longer than the codec's, as each batch sets up its noise anew.
        4 * self.recipe.batch_frames()
    }

    fn measure(&self, snr_db: f64, job: Job, runner: &Runner) -> Result<Outcome, LabError> {
        let operating = self.medium.at(snr_db)?;
        let Some(loader) = &self.loader else {
            return runner
                .run(job, || self.trial(&operating, &[], 0.0))
                .map(Outcome::from);
        };
        let ladder = loader.ladder(&self.recipe, *runner)?;
        let run = |margin_db, job, runner: &Runner| {
            runner.run(job, || self.trial(&operating, &ladder, margin_db))
        };
        // The first margin to pass has often been lucky, so the search aims at half the target.
        let search = Search {
            runner: *runner,
            recipe: &self.recipe,
            target_ber: loader.target_ber / 2.0,
            allowed_errors: MARGIN_ERRORS,
        };
        let margin_db = loader
            .margin_db
            .map_or_else(|| search.lowest_db(0.0, 1, run), Ok)?;
        Ok(Outcome {
            tally: run(margin_db, job, runner)?,
            margin_db: Some(margin_db),
        })
    }
}

struct OfdmTrial<'a> {
    bench: &'a OfdmBench,
    ladder: &'a [Rung],
    margin_db: f64,
    coding: Coding,
    passage: Passage<'a>,
    points: Vec<Complex32>,
    snr: Vec<f32>,
}

impl Trial for OfdmTrial<'_> {
    fn start_batch(&mut self, rng: &mut Rng) {
        self.passage.restart(rng);
    }

    fn frame(&mut self, rng: &mut Rng) -> Tally {
        let bench = self.bench;
        self.passage.next_line(rng);
        if let Some(symbols) = bench.sounding_symbols {
            self.passage.sound(symbols, rng);
        }
        let mapper = match &bench.loader {
            Some(loader) => {
                Cow::Owned(loader.load(self.passage.known_snr(), self.margin_db, self.ladder))
            }
            None => Cow::Borrowed(&bench.mapper),
        };
        let carriers = bench.medium.carriers();
        let symbol_bits = mapper.symbol_bits(carriers);
        if symbol_bits * (MAX_POINTS / carriers) < bench.recipe.length {
            // A line that bears next to nothing counts towards the mean rate, and makes no errors.
            return Tally {
                frames: 1,
                ..Tally::default()
            };
        }
        self.coding.send(&mapper, carriers, rng, &mut self.points);
        self.passage.carry(&mut self.points, &mut self.snr, rng);
        let tally = self
            .coding
            .receive(&mapper, carriers, &mut self.points, &mut self.snr);
        tally.at_rate(
            symbol_bits as f64 * bench.recipe.rate() * bench.medium.numerology.symbols_per_second(),
        )
    }
}
