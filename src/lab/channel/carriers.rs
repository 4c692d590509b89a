//! Trouble that strikes whole carriers, after Papilaya et al.: narrowband disturbers and deep fades.

use num_complex::Complex32;
use rand::RngExt;

use super::gaussian;
use crate::lab::error::within;
use crate::lab::options::Knowledge;
use crate::lab::{LabError, Options, Rng};

/// The (P, A, T) model: in each symbol a carrier is hit with chance P·A, by Gaussian noise of
/// power 1/(A·T) times a carrier's, whatever the background.
#[derive(Debug, Clone, Copy)]
struct Narrowband {
    chance: f64,
    power: f32,
}

#[derive(Debug, Clone)]
pub(super) struct CarrierFaults {
    narrowband: Option<Narrowband>,
    chosen_fades: Vec<usize>,
    random_fades: usize,
    informed: bool,
}

impl CarrierFaults {
    pub(super) fn new(options: &Options, carriers: usize) -> Result<Self, LabError> {
        let mut narrowband = None;
        if let Some(numbers) = &options.narrowband {
            let [p, a, t] = numbers.exactly("narrowband", "P,A,T, such as 1/16,1,0.01")?;
            narrowband = Some(Narrowband {
                chance: within("narrowband", p, 0.0..=1.0)? * within("narrowband", a, 1e-6..=1.0)?,
                power: (a * within("narrowband", t, 1e-6..=1e6)?).recip() as f32,
            });
        }
        let carrier = |&number: &f64| match number.fract() {
            0.0 => Ok(within("fade", number, 0.0..=(carriers - 1) as f64)? as usize),
            _ => Err(LabError::invalid("fade", "takes whole carrier numbers")),
        };
        let chosen = options.fade.iter().flat_map(|numbers| &numbers.0);
        Ok(Self {
            narrowband,
            chosen_fades: chosen.map(carrier).collect::<Result<_, _>>()?,
            random_fades: within(
                "random_fades",
                options.random_fades.unwrap_or(0),
                0..=carriers,
            )?,
            informed: options.receiver == Some(Knowledge::Informed),
        })
    }

    /// Draws a frame's fades. They empty the true gain, and the receiver's if it is informed.
    pub(super) fn fade(&self, gain: &mut [Complex32], known_gain: &mut [Complex32], rng: &mut Rng) {
        let drawn = rand::seq::index::sample(rng, gain.len(), self.random_fades);
        for carrier in self.chosen_fades.iter().copied().chain(drawn) {
            gain[carrier] = Complex32::ZERO;
            if self.informed {
                known_gain[carrier] = Complex32::ZERO;
            }
        }
    }

    /// Disturbs one received symbol. An informed receiver erases the carriers that were hit.
    pub(super) fn disturb(&self, symbol: &mut [Complex32], snr: &mut [f32], rng: &mut Rng) {
        let Some(Narrowband { chance, power }) = self.narrowband else {
            return;
        };
        for (point, snr) in symbol.iter_mut().zip(snr) {
            if rng.random::<f64>() < chance {
                *point += gaussian(rng) * (power / 2.0).sqrt();
                if self.informed {
                    *snr = 0.0;
                }
            }
        }
    }

    pub(super) fn describe(&self, parts: &mut Vec<String>) {
        let told = if self.informed { "known" } else { "unknown" };
        if let Some(Narrowband { chance, power }) = self.narrowband {
            parts.push(format!(
                "{told} disturbers of power {power} on {chance} of the carriers"
            ));
        }
        let fades = self.chosen_fades.len() + self.random_fades;
        if fades > 0 {
            parts.push(format!("{fades} {told} deep fades"));
        }
    }
}
