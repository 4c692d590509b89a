//! What loading must learn by trial: the SNR that each constellation needs under the code in use,
//! and the margin that a line needs on top. Both use noise of their own, never the sweep's, so the
//! error rate that the sweep then measures is a real check.

use super::Bench;
use super::codec::CodecBench;
use super::mapper::Mapper;
use crate::lab::codes::Recipe;
use crate::lab::runner::{Job, Runner, stream};
use crate::lab::{LabError, Shard, Tally};
use crate::loading::Rung;
use crate::modulation::Constellation::{self, *};

/// HomePlug AV's constellations. The modem's own profiles add 4096-QAM.
pub(super) const HOMEPLUG_LADDER: [Constellation; 7] =
    [Bpsk, Qpsk, Qam8, Qam16, Qam64, Qam256, Qam1024];

/// How far up a search goes, in whole decibels, before it gives up.
const REACH_DB: u8 = 40;

/// A search for the least number of decibels at which a bit error rate is met.
pub(super) struct Search<'a> {
    pub runner: Runner<'a>,
    pub recipe: &'a Recipe,
    pub target_ber: f64,
    /// Bit errors that the target allows in one try. More make a surer answer.
    pub allowed_errors: f64,
}

impl Search<'_> {
    /// Steps up from `from_db` by whole decibels, then halves the last step `halvings` times.
    /// A try that fails ends as soon as it has too many errors, so climbing is cheap.
    pub(super) fn lowest_db(
        &self,
        from_db: f64,
        halvings: i32,
        run: impl Fn(f64, Job, &Runner) -> Result<Tally, LabError>,
    ) -> Result<f64, LabError> {
        let quiet = Runner {
            progress: &|_, _| (),
            ..self.runner
        };
        let frames = self.allowed_errors / self.target_ber / self.recipe.payload_bits as f64;
        let job = Job {
            stream: stream(0, "calibration", from_db),
            shard: Shard::WHOLE,
            batch_frames: self.recipe.batch_frames(),
            frames: frames.ceil() as u64,
            frame_errors: u64::MAX,
            bit_errors: self.allowed_errors as u64,
        };
        let passes = |db| Ok::<_, LabError>(run(db, job, &quiet)?.bit_errors < job.bit_errors);
        for step in 0..=REACH_DB {
            let mut db = from_db + f64::from(step);
            if !passes(db)? {
                continue;
            }
            for halving in (1..=halvings).filter(|_| step > 0) {
                let lower_db = db - 0.5f64.powi(halving);
                if passes(lower_db)? {
                    db = lower_db;
                }
            }
            return Ok(db);
        }
        Err(LabError::Failed(format!(
            "{REACH_DB} dB to spare does not bring the bit error rate to {}; give a margin, or a higher target",
            self.target_ber
        )))
    }

    /// The SNR at which `constellation` meets the target in white noise, to an eighth of a decibel.
    pub(super) fn rung(&self, constellation: Constellation) -> Result<Rung, LabError> {
        let bench = CodecBench {
            recipe: self.recipe.clone(),
            mapper: Mapper::Coherent(constellation),
        };
        let bits = self.recipe.rate() * constellation.bits() as f64;
        let shannon_db = 10.0 * (bits.exp2() - 1.0).log10();
        let run = |db, job, runner: &Runner| Ok(bench.measure(db, job, runner)?.tally);
        let threshold_db = self.lowest_db(shannon_db.floor() - 1.0, 3, run)? as f32;
        tracing::info!("{constellation} needs {threshold_db} dB");
        Ok(Rung {
            constellation,
            threshold_db,
        })
    }
}
