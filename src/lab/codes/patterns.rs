//! The trained noise patterns of the `pdne` and `sne` decoders, and their file.

use std::fmt;
use std::path::Path;

use rand::SeedableRng;
use serde::Deserialize;

use super::polar_options::{noise_settings, polar_code};
use crate::dsp::from_db;
use crate::fec::{NoiseTraining, PolarCode, PolarDecoder};
use crate::lab::channel::normal;
use crate::lab::error::within;
use crate::lab::{LabError, Options, Rng};
use crate::settings;

/// The most values in all the patterns together, and room for that many in a file.
const MAX_VALUES: usize = 1 << 20;
const MAX_FILE_BYTES: u64 = 20 * MAX_VALUES as u64;

/// Noise patterns for one polar code. They print as the text of their file.
#[derive(Debug, Clone, Deserialize)]
pub struct Patterns {
    length: usize,
    payload: usize,
    crc: usize,
    #[serde(default)]
    ebn0_db: f64,
    patterns: Vec<Vec<f32>>,
}

impl Patterns {
    /// Kong et al.'s number of patterns.
    pub const USUAL_COUNT: usize = 10;

    /// Trains `count` patterns for the code, list and seed in `options`. Without an `ebn0_db`, it
    /// trains where one block in twenty fails.
    pub fn train(options: &Options, ebn0_db: Option<f64>, count: usize) -> Result<Self, LabError> {
        let code = polar_code(options)?;
        let settings = noise_settings(options, &code)?;
        let ebn0_db = ebn0_db.unwrap_or_else(|| waterfall_db(&code, settings.list));
        let mut training = NoiseTraining::new(
            within("ebn0", ebn0_db, -20.0..=40.0)?,
            options.seed.unwrap_or(1),
        );
        training.patterns = within("count", count, 1..=(MAX_VALUES / code.length()).min(1000))?;
        let patterns = training.run(&code, &settings);
        Ok(Self {
            length: code.length(),
            payload: code.payload_bits(),
            crc: code.crc().bits(),
            ebn0_db,
            patterns: patterns.map_err(|why| LabError::Failed(why.to_string()))?,
        })
    }

    /// The Eb/N0 that they were trained at.
    pub fn ebn0_db(&self) -> f64 {
        self.ebn0_db
    }

    pub(super) fn into_values(self) -> Vec<Vec<f32>> {
        self.patterns
    }

    /// The patterns in a file, which must have been trained for `code`.
    pub(super) fn read(path: &Path, code: &PolarCode) -> Result<Vec<Vec<f32>>, LabError> {
        let text = settings::read_text(path, MAX_FILE_BYTES)?;
        let parsed = settings::parse::<Self>(&text, &path.to_string_lossy())?;
        let file = &parsed.value;
        for (key, trained, in_use) in [
            ("length", file.length, code.length()),
            ("payload", file.payload, code.payload_bits()),
            ("crc", file.crc, code.crc().bits()),
        ] {
            if trained != in_use {
                let why =
                    format!("is {trained}, but the sweep's is {in_use}; run `train` for this code");
                return Err(parsed.invalid(key, why).into());
            }
        }
        if file.patterns.is_empty()
            || file
                .patterns
                .iter()
                .any(|pattern| pattern.len() != file.length)
        {
            let why = format!("must be one or more lists of {} numbers", file.length);
            return Err(parsed.invalid("patterns", why).into());
        }
        Ok(parsed.value.patterns)
    }
}

impl fmt::Display for Patterns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            length,
            payload,
            crc,
            ebn0_db,
            patterns,
        } = self;
        writeln!(
            f,
            "# Noise patterns from `polarline train`, for `sim --patterns`."
        )?;
        writeln!(f, "version = {}", settings::VERSION)?;
        writeln!(
            f,
            "length = {length}\npayload = {payload}\ncrc = {crc}\nebn0_db = {ebn0_db:?}"
        )?;
        writeln!(f, "patterns = [")?;
        for pattern in patterns {
            writeln!(f, "  {pattern:?},")?;
        }
        writeln!(f, "]")
    }
}

/// The lowest Eb/N0, in quarters of a decibel, at which under one block in twenty fails. Failures
/// there are common enough to find, and most are near enough to rescue.
fn waterfall_db(code: &PolarCode, list: usize) -> f64 {
    const BLOCKS: usize = 200;
    const HIGHEST_QUARTER: u8 = 80;
    let (mut payload, mut coded) = (vec![0; code.payload_bytes()], vec![0; code.length()]);
    code.encode(&payload, &mut coded);
    let (rng, mut decoder) = (&mut Rng::seed_from_u64(0), PolarDecoder::new());
    let rate = code.payload_bits() as f32 / code.length() as f32;
    let is_high_enough = |&quarter: &u8| {
        let mean = 4.0 * rate * from_db(f32::from(quarter) / 4.0);
        let fails = |_: &usize| {
            let llr =
                |&bit| if bit == 0 { mean } else { -mean } + (2.0 * mean).sqrt() * normal(rng);
            let llrs: Vec<f32> = coded.iter().map(llr).collect();
            !decoder.decode(code, &llrs, list, &mut payload)
        };
        (0..BLOCKS).filter(fails).nth(BLOCKS / 20).is_none()
    };
    f64::from(
        (0..HIGHEST_QUARTER)
            .find(is_high_enough)
            .unwrap_or(HIGHEST_QUARTER),
    ) / 4.0
}
