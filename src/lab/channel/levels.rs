//! The powers of a medium's noise at one SNR.

use super::{Medium, Operating, Passage};
use crate::dsp::decibels;
use crate::lab::LabError;
use crate::line::{Conditions, Line};

impl Medium {
    /// Sets the powers for `snr_db`, which counts the background on the carriers in use only.
    pub(in crate::lab) fn at(&self, snr_db: f64) -> Result<Operating, LabError> {
        let numerology = &self.numerology;
        let mut conditions = Conditions::new(numerology.rate_hz, numerology.band_hz());
        (conditions.level_db, conditions.snr_db) = (0.0, Some(0.0));
        let density = self
            .noise
            .background_density(&conditions, &numerology.carriers_hz());
        let mean_density = density.iter().sum::<f64>() / self.carriers() as f64;
        let share_on_carriers = mean_density * numerology.spacing_hz() * self.carriers() as f64;
        let background = decibels::power(-self.impulses.background_snr_db(snr_db)?);
        conditions.snr_db = Some(10.0 * (share_on_carriers / background).log10());
        let mut noise = self.noise.clone();
        self.impulses.add_to(&mut noise, &conditions, snr_db);
        let whole_over_carriers = numerology.fft_size as f64 / 2.0 / self.carriers() as f64;
        let mut operating = Operating {
            noise,
            conditions,
            impulse_reference: background * whole_over_carriers * self.impulses.boost(snr_db),
            noise_power: density
                .iter()
                .map(|d| (background * d / mean_density) as f32)
                .collect(),
        };
        if !self.is_steady(&operating.noise) {
            operating.noise_power = Passage::new(self, &operating).measure_noise();
        }
        Ok(operating)
    }

    /// Whether the background is all the noise there is, so that its power needs no measuring.
    fn is_steady(&self, noise: &Line) -> bool {
        self.blanking_level.is_none()
            && self.impulses.gilbert_elliott.is_none()
            && noise.class_a.is_none()
            && noise.background.recorded.is_none()
            && noise.ringing.len() + noise.burst.len() + noise.tone.len() + noise.step.len() == 0
    }
}
