//! The papers whose results are not error-rate curves of our chains. Each is a few tables.

mod cnn;
mod gao;
mod gomes;
mod lai;
mod table;
mod zhu;

use std::sync::atomic::Ordering::Relaxed;

use rand::SeedableRng;

pub use table::Table;

use super::runner::{Job, Trial, stream};
use super::{LabError, Rng, Runner, Shard, Tally};
use crate::settings::SettingsError;

const STUDIES: [&Study; 5] = [
    &zhu::STUDY,
    &cnn::STUDY,
    &gomes::STUDY,
    &lai::STUDY,
    &gao::STUDY,
];

/// How many times more frames and errors `--full` counts.
const FULL_FACTOR: u64 = 10;

/// Makes one table.
type Part = fn(&Setup) -> Result<Table, LabError>;

/// A built-in experiment with code of its own.
pub struct Study {
    /// What `reproduce` calls it.
    pub name: &'static str,
    /// What it shows.
    pub title: &'static str,
    /// The paper.
    pub source: &'static str,
    /// What the paper says, to hold the results against.
    pub claims: &'static [&'static str],
    parts: &'static [Part],
}

impl Study {
    /// Every study.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        STUDIES.into_iter()
    }

    /// The study of this name, in any letter case.
    pub fn find(name: &str) -> Option<&'static Self> {
        let name = name.replace('_', "-");
        Self::all().find(|study| study.name.eq_ignore_ascii_case(&name))
    }

    /// The tables, each made when it is asked for. They depend on `seed`, and not on the threads.
    pub fn run(
        &self,
        runner: Runner,
        seed: u64,
        full: bool,
    ) -> impl Iterator<Item = Result<Table, LabError>> {
        let depth = if full { FULL_FACTOR } else { 1 };
        let setup = Setup {
            runner,
            seed,
            depth,
        };
        self.parts.iter().map(move |part| part(&setup))
    }

    /// Says so if a name that is no experiment's is a study's, or nearly.
    pub(super) fn explain(name: &str, error: SettingsError) -> LabError {
        let is_near = |study: &&Self| {
            strsim::damerau_levenshtein(study.name, &name.to_ascii_lowercase()) <= 1
        };
        match (Self::all().find(is_near), &error) {
            (Some(study), SettingsError::UnknownName { name, .. }) => LabError::Failed(format!(
                "no sweep is called `{name}`; try `polarline reproduce {}`",
                study.name
            )),
            _ => error.into(),
        }
    }
}

/// What every part of a study runs with.
struct Setup<'a> {
    runner: Runner<'a>,
    seed: u64,
    /// Multiplies the work of the quick setting.
    depth: u64,
}

/// When a measurement stops in the quick setting: at so many frames or errors.
#[derive(Clone, Copy)]
struct Effort {
    frames: u64,
    errors: u64,
    batch_frames: u64,
}

/// A trial that sends one frame and says whether it arrived.
struct Arrives<F>(F);

impl<F: FnMut(&mut Rng) -> bool> Trial for Arrives<F> {
    fn frame(&mut self, rng: &mut Rng) -> Tally {
        Tally {
            frames: 1,
            frame_errors: u64::from(!self.0(rng)),
            ..Tally::default()
        }
    }
}

impl Setup<'_> {
    fn rng(&self, purpose: &str) -> Rng {
        Rng::seed_from_u64(stream(self.seed, purpose, 0.0))
    }

    /// For work that does not go through the runner: shows life, and heeds Ctrl-C.
    fn check_stop(&self) -> Result<(), LabError> {
        (self.runner.progress)(0.0, &Tally::default());
        match self.runner.stop.load(Relaxed) {
            true => Err(LabError::Interrupted),
            false => Ok(()),
        }
    }

    /// The share of frames that do not arrive. Trials at one `point_db` meet the same noise.
    fn error_rate(
        &self,
        effort: Effort,
        point_db: f64,
        arrives: impl FnMut(&mut Rng) -> bool + Clone + Sync,
    ) -> Result<f64, LabError> {
        let job = Job {
            stream: stream(self.seed, "study", point_db),
            shard: Shard::WHOLE,
            batch_frames: effort.batch_frames,
            frames: effort.frames * self.depth,
            frame_errors: effort.errors * self.depth,
            bit_errors: u64::MAX,
        };
        let tally = self.runner.run(job, || Arrives(arrives.clone()))?;
        Ok(tally.frame_errors as f64 / tally.frames as f64)
    }

    #[cfg(test)]
    fn quick() -> Setup<'static> {
        static STOP: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);
        let runner = Runner {
            threads: 1,
            stop: &STOP,
            progress: &|_, _| {},
        };
        Setup {
            runner,
            seed: 1,
            depth: 1,
        }
    }
}
