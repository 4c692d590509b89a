//! The impulses that options add to a line, and how their strength follows the SNR.

use super::gilbert_elliott::GilbertElliott;
use crate::dsp::decibels;
use crate::lab::MAX_DB;
use crate::lab::error::within;
use crate::lab::{LabError, Options};
use crate::line::{ClassA, Conditions, Line, Over, Ringing};

/// Wang et al.'s Γ.
const USUAL_GAMMA: f64 = 0.1;

/// Limits on a damped sinusoid's width, and on how many ring at once. They bound the work.
const MAX_WIDTH_SAMPLES: f64 = 10_000.0;
const MAX_OVERLAP: f64 = 100.0;

/// Wang et al.'s damped sinusoids. Their frequencies, which lie in megahertz, are drawn evenly
/// from the band instead.
#[derive(Debug, Clone, Copy)]
struct Damped {
    per_sample: f64,
    /// The squared peak over the power of a sample of the background.
    power_ratio: f64,
    /// Five time constants.
    width_us: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Impulses {
    class_a: Option<ClassA>,
    damped: Option<Damped>,
    pub gilbert_elliott: Option<GilbertElliott>,
    impulse_snr_db: Option<f64>,
    background_snr_db: Option<f64>,
}

impl Impulses {
    pub(super) fn new(options: &Options, rate_hz: f64) -> Result<Self, LabError> {
        let decibels =
            |key, db: Option<f64>| db.map(|db| within(key, db, -MAX_DB..=MAX_DB)).transpose();
        let gilbert_elliott = options.gilbert_elliott.as_ref().map(GilbertElliott::new);
        let mut impulses = Self {
            class_a: None,
            damped: None,
            gilbert_elliott: gilbert_elliott.transpose()?,
            impulse_snr_db: decibels("impulse_snr", options.impulse_snr)?,
            background_snr_db: decibels("background_snr", options.background_snr)?,
        };
        if let Some(numbers) = &options.class_a {
            let [index, gamma] = match numbers.0[..] {
                [index] => [index, USUAL_GAMMA],
                _ if options.background_snr.is_some() => {
                    let why = "takes only A when the sweep sets the impulses' power";
                    return Err(LabError::invalid("class_a", why));
                }
                _ => numbers.exactly("class_a", "A or A,GAMMA, such as 0.01,0.1")?,
            };
            impulses.class_a = Some(ClassA {
                index: within("class_a", index, 1e-6..=100.0)?,
                gamma: within("class_a", gamma, 1e-6..=1e6)?,
            });
        }
        if let Some(numbers) = &options.damped {
            let [chance, ratio, width_us] =
                numbers.exactly("damped", "M,MU,WIDTH, such as 0.005,10,100")?;
            let per_sample = within("damped", chance, 1e-9..=1.0)?;
            let widest_us = (MAX_OVERLAP / per_sample).min(MAX_WIDTH_SAMPLES) * 1e6 / rate_hz;
            impulses.damped = Some(Damped {
                per_sample,
                power_ratio: within("damped", ratio, 1e-6..=1e9)?,
                width_us: within("damped", width_us, 1e-3..=widest_us.ceil())?,
            });
        }
        if options.impulse_snr.is_some() && options.background_snr.is_some() {
            return Err(LabError::invalid(
                "impulse_snr",
                "cannot go with --background-snr; give one",
            ));
        }
        for &snr_db in options.snr.iter().flat_map(|points| &points.0) {
            impulses.background_snr_db(snr_db)?;
        }
        Ok(impulses)
    }

    /// The SNR over the background alone, at a point of the sweep.
    pub(super) fn background_snr_db(&self, snr_db: f64) -> Result<f64, LabError> {
        match self.background_snr_db {
            Some(held_db) if held_db <= snr_db => {
                let why =
                    format!("must be above every point of the sweep, and one is at {snr_db} dB");
                Err(LabError::invalid("background_snr", why))
            }
            held_db => Ok(held_db.unwrap_or(snr_db)),
        }
    }

    /// How much stronger the impulses are at `snr_db` than their models say of the background.
    pub(super) fn boost(&self, snr_db: f64) -> f64 {
        self.impulse_snr_db
            .map_or(1.0, |held_db| decibels::power(snr_db - held_db))
    }

    /// Puts on `line` those impulses that the line simulator draws.
    pub(super) fn add_to(&self, line: &mut Line, conditions: &Conditions, snr_db: f64) {
        let boost = self.boost(snr_db);
        if let Some(ClassA { index, gamma }) = self.class_a {
            let gamma = match self.background_snr_db {
                Some(held_db) => (decibels::power(held_db - snr_db) - 1.0).recip(),
                None => gamma / boost,
            };
            line.class_a = Some(ClassA { index, gamma });
        }
        if let Some(damped) = self.damped {
            let whole_over_band =
                conditions.rate_hz / 2.0 / (conditions.band_hz.1 - conditions.band_hz.0);
            line.ringing.push(Ringing {
                per_second: Some(damped.per_sample * conditions.rate_hz),
                decay_us: damped.width_us / 5.0,
                level_db: 10.0 * (damped.power_ratio * boost * whole_over_band).log10(),
                over: Over::Background,
                ..Ringing::default()
            });
        }
    }

    pub(super) fn describe(&self, parts: &mut Vec<String>) {
        match (self.class_a, self.background_snr_db) {
            (Some(ClassA { index, .. }), Some(db)) => parts.push(format!(
                "class A impulses (A {index}) counted in the SNR, over a background held at {db} dB"
            )),
            (Some(ClassA { index, gamma }), None) => {
                parts.push(format!("class A impulses (A {index}, Γ {gamma})"))
            }
            (None, _) => {}
        }
        if let Some(Damped {
            per_sample,
            power_ratio,
            width_us,
        }) = self.damped
        {
            parts.push(format!(
                "damped sinusoids (m {per_sample}, μ {power_ratio}, {width_us} µs)"
            ));
        }
        if self.gilbert_elliott.is_some() {
            parts.push("Gilbert-Elliott impulses".into());
        }
        if let Some(db) = self.impulse_snr_db {
            parts.push(format!("impulses held as at {db} dB"));
        }
    }
}
