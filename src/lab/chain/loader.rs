//! Bit-loading for the ofdm chain: the modem's algorithms, on thresholds measured for the code.

use std::sync::{Mutex, PoisonError};

use super::calibration::{HOMEPLUG_LADDER, Search};
use super::mapper::Mapper;
use crate::dsp::to_db;
use crate::lab::channel::Numerology;
use crate::lab::codes::Recipe;
use crate::lab::error::within;
use crate::lab::options::Loading;
use crate::lab::{LabError, Options, Runner};
use crate::loading::{Rung, Target, btc, dlc};
use crate::modulation::Constellation;

/// Guerrini et al.'s target.
const USUAL_TARGET_BER: f64 = 1e-3;

/// Bit errors allowed in a try for a threshold: those of ten or so failed turbo blocks.
const THRESHOLD_ERRORS: f64 = 1000.0;

/// Thresholds take seconds to measure, and the curves of an experiment mostly share them.
static MEASURED: Mutex<Vec<(String, Rung)>> = Mutex::new(Vec::new());

pub(super) struct Loader {
    pub algorithm: Loading,
    pub target_ber: f64,
    /// `None` is found by trial at each point.
    pub margin_db: Option<f64>,
    constellations: Vec<Constellation>,
    patterns: Option<String>,
}

impl Loader {
    pub(super) fn new(
        algorithm: Loading,
        options: &Options,
        numerology: &Numerology,
    ) -> Result<Self, LabError> {
        let mut constellations = HOMEPLUG_LADDER.to_vec();
        if numerology.name != Numerology::HOMEPLUG_AV {
            constellations.push(Constellation::Qam4096);
        }
        Ok(Self {
            algorithm,
            target_ber: within(
                "target_ber",
                options.target_ber.unwrap_or(USUAL_TARGET_BER),
                1e-6..=0.05,
            )?,
            margin_db: options
                .margin
                .map(|db| within("margin", db, -40.0..=40.0))
                .transpose()?,
            constellations,
            patterns: options.patterns.clone(),
        })
    }

    pub(super) fn ladder(&self, recipe: &Recipe, runner: Runner) -> Result<Vec<Rung>, LabError> {
        let key = format!("{} {:?} at {}", recipe.name, self.patterns, self.target_ber);
        let search = Search {
            runner,
            recipe,
            target_ber: self.target_ber,
            allowed_errors: THRESHOLD_ERRORS,
        };
        let mut measured = MEASURED.lock().unwrap_or_else(PoisonError::into_inner);
        let rung = |&constellation: &Constellation| {
            let known = measured
                .iter()
                .find(|(of, rung)| *of == key && rung.constellation == constellation);
            if let Some(&(_, rung)) = known {
                return Ok(rung);
            }
            let rung = search.rung(constellation)?;
            measured.push((key.clone(), rung));
            Ok(rung)
        };
        self.constellations.iter().map(rung).collect()
    }

    /// The tone map for carriers of these SNRs, less `margin_db`.
    pub(super) fn load(
        &self,
        snr: impl Iterator<Item = f32>,
        margin_db: f64,
        ladder: &[Rung],
    ) -> Mapper {
        let snr_db: Vec<f32> = snr.map(|snr| to_db(snr) - margin_db as f32).collect();
        let map = match self.algorithm {
            Loading::Btc => btc(&snr_db, ladder),
            Loading::Dlc => dlc(&snr_db, ladder, Target::Variable),
            Loading::DlcT1 => dlc(&snr_db, ladder, Target::Fixed),
            Loading::DlcT2 => dlc(&snr_db, ladder, Target::FixedInUse),
        };
        Mapper::Loaded(map.carriers().to_vec())
    }
}
