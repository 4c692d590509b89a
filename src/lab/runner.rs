//! Runs frames on many threads, to the same result as on one.
//!
//! Each batch of frames draws from a generator seeded by its own number. Threads take batches as
//! they come free, but batches are added up in order, and the run ends at the first that brings
//! enough; whatever was started past it is thrown away.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rand::SeedableRng;

use super::{LabError, Rng, Shard, Tally};

/// Sends frames through some chain. A batch's result depends on `rng` alone.
pub(super) trait Trial {
    /// Forgets whatever earlier batches left behind.
    fn start_batch(&mut self, _rng: &mut Rng) {}

    fn frame(&mut self, rng: &mut Rng) -> Tally;
}

/// What a sweep runs on, and whom it reports to.
#[derive(Clone, Copy)]
pub struct Runner<'a> {
    /// Worker threads.
    pub threads: usize,
    /// Ends the sweep when raised.
    pub stop: &'a AtomicBool,
    /// Hears, after each batch, the share of the run that is done and its counts so far.
    pub progress: &'a (dyn Fn(f64, &Tally) + Sync),
}

/// Which frames to run, and when to stop.
#[derive(Debug, Clone, Copy)]
pub(super) struct Job {
    /// From [`stream`].
    pub stream: u64,
    pub shard: Shard,
    pub batch_frames: u64,
    /// Over all shards. The counts of errors are this shard's own.
    pub frames: u64,
    pub frame_errors: u64,
    pub bit_errors: u64,
}

/// A seed of its own for each purpose and point. Curves share it, so that two decoders of one
/// code meet the very same noise.
pub(super) fn stream(seed: u64, purpose: &str, point_db: f64) -> u64 {
    let hash = blake3::hash(format!("{seed} {purpose} {point_db:.6}").as_bytes());
    u64::from_le_bytes(hash.as_bytes().as_chunks().0[0])
}

impl Job {
    fn share_of_errors(&self, tally: &Tally) -> f64 {
        [
            (tally.frame_errors, self.frame_errors),
            (tally.bit_errors, self.bit_errors),
        ]
        .into_iter()
        .map(|(count, wanted)| (count as f64 / wanted as f64).min(1.0))
        .fold(0.0, f64::max)
    }
}

#[derive(Default)]
struct Ledger {
    total: Tally,
    batches_added: u64,
    /// Batches that were finished ahead of an earlier one.
    early: BTreeMap<u64, Tally>,
}

impl Runner<'_> {
    /// Runs `job`, with a trial from `new_trial` on each thread.
    pub(super) fn run<T: Trial>(
        &self,
        job: Job,
        new_trial: impl Fn() -> T + Sync,
    ) -> Result<Tally, LabError> {
        let batches = job.shard.share(job.frames.div_ceil(job.batch_frames));
        let (next_batch, enough) = (AtomicU64::new(0), AtomicBool::new(false));
        let ledger = Mutex::new(Ledger::default());
        let work = || {
            let mut trial = new_trial();
            loop {
                let batch = next_batch.fetch_add(1, Relaxed);
                if batch >= batches {
                    return;
                }
                let mut tally = Tally::default();
                let number = job.shard.batch(batch);
                let rng = &mut Rng::seed_from_u64(job.stream.wrapping_add(number));
                trial.start_batch(rng);
                for _ in 0..job.batch_frames.min(job.frames - number * job.batch_frames) {
                    if enough.load(Relaxed) || self.stop.load(Relaxed) {
                        return;
                    }
                    tally += trial.frame(rng);
                }
                let ledger = &mut *ledger.lock().unwrap_or_else(PoisonError::into_inner);
                ledger.early.insert(batch, tally);
                while !enough.load(Relaxed)
                    && let Some(tally) = ledger.early.remove(&ledger.batches_added)
                {
                    ledger.total += tally;
                    ledger.batches_added += 1;
                    let done = job
                        .share_of_errors(&ledger.total)
                        .max(ledger.batches_added as f64 / batches as f64);
                    enough.store(done >= 1.0, Relaxed);
                    (self.progress)(done, &ledger.total);
                }
            }
        };
        std::thread::scope(|scope| {
            for _ in 1..batches.min(self.threads as u64) {
                // If the system has no more threads to give, fewer reach the same result.
                if std::thread::Builder::new()
                    .spawn_scoped(scope, work)
                    .is_err()
                {
                    break;
                }
            }
            work();
        });
        if self.stop.load(Relaxed) {
            return Err(LabError::Interrupted);
        }
        let ledger = ledger.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok(ledger.total)
    }
}
