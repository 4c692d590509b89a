//! A saturating amplifier, by Bussgang's theorem: its output is a scaled copy of a Gaussian input,
//! plus distortion that is uncorrelated with it. That distortion is a known function of the probe,
//! so correlating with it finds it far under the noise.

use num_complex::Complex32;

use super::Probe;
use super::response::Fit;
use crate::measure::stats::{from_db, to_db};

/// The limit that is tried first, over the probe's RMS.
const FIRST_HEADROOM_DB: f64 = 7.0;
const HEADROOM_DB: (f64, f64) = (-10.0, 20.0);
const ROUNDS: usize = 2;
/// Distortion counts from this share of the signal's power, and this many standard errors.
const LEAST_DB: f64 = -42.0;
const LEAST_ERRORS: f64 = 6.0;
/// A first fit reads low, so the search goes on from half of the least that is reported.
const SLACK_DB: f64 = 3.0;

pub(super) struct Distortion {
    /// Its power within the band over the signal's.
    pub share: f64,
    /// The limit of Rapp's amplifier that gives as much, over the probe's RMS.
    pub headroom_db: f64,
}

/// What Rapp's amplifier with a knee of 2 adds to `x`.
fn rapp_error(x: f32, limit: f32) -> f32 {
    let square = (x / limit) * (x / limit);
    x / (1.0 + square * square).sqrt().sqrt() - x
}

/// For a Gaussian input of unit power: the power of the undistorted output, and of the distortion.
fn bussgang(headroom_db: f64) -> (f64, f64) {
    let limit = from_db(headroom_db).sqrt() as f32;
    let (mut weight, mut gain, mut power) = (0.0, 0.0, 0.0);
    for x in (0..600).map(|i| (f64::from(i) + 0.5) / 100.0) {
        let (chance, error) = ((-x * x / 2.0).exp(), f64::from(rapp_error(x as f32, limit)));
        weight += chance * x * x;
        gain += chance * x * error;
        power += chance * error * error;
    }
    let gain = gain / weight;
    ((1.0 + gain).powi(2), power / weight - gain * gain)
}

fn distortion_share(headroom_db: f64) -> f64 {
    let (signal, distortion) = bussgang(headroom_db);
    distortion / signal
}

impl Distortion {
    /// Looks for distortion in `heard`, and also gives what it adds to the probe as sent.
    pub fn find(
        probe: &Probe,
        fit: &mut Fit,
        heard: &[Complex32],
    ) -> Option<(Self, Vec<Complex32>)> {
        // The first part has one level throughout, so a gain that follows the level cannot mislead.
        let loud = ..(probe.quiet_s().start * probe.grid.rate_hz) as usize;
        let dot = |a: &[Complex32], b: &[Complex32]| -> f64 {
            let terms = a[loud]
                .iter()
                .zip(b)
                .zip(heard)
                .filter(|term| *term.1 != Complex32::ZERO);
            terms.map(|((a, b), _)| f64::from((a * b.conj()).re)).sum()
        };
        let residual = fit.residual(heard);
        let (mut headroom_db, mut found) = (FIRST_HEADROOM_DB, None);
        for _ in 0..ROUNDS {
            let limit = from_db(headroom_db).sqrt() as f32;
            let mut error = probe.baseband_error(|x| rapp_error(x, limit));
            let mut arriving = fit.filtered(error.clone());
            let signal = dot(&fit.expected, &fit.expected);
            let linear = dot(&arriving, &fit.expected) / signal;
            for (value, expected) in arriving.iter_mut().zip(&fit.expected) {
                *value -= expected * linear as f32;
            }
            let power = dot(&arriving, &arriving);
            let amount = dot(&residual, &arriving) / power;
            let cells = probe.quiet_s().start * probe.active_width_hz();
            let standard_error = (dot(&residual, &residual) / (2.0 * cells * power)).sqrt();
            let share = amount * amount * power / signal;
            if !(amount > LEAST_ERRORS * standard_error && to_db(share) > LEAST_DB - SLACK_DB) {
                break;
            }
            // The fit's response includes the amplifier's own gain, so undo that.
            let scale = amount / (1.0 - amount * linear).max(0.1);
            error.iter_mut().for_each(|value| *value *= scale as f32);
            let wanted = amount * amount * bussgang(headroom_db).1;
            let (mut low, mut high) = HEADROOM_DB;
            for _ in 0..16 {
                headroom_db = (low + high) / 2.0;
                *if distortion_share(headroom_db) > wanted {
                    &mut low
                } else {
                    &mut high
                } = headroom_db;
            }
            found = Some((Self { share, headroom_db }, error));
        }
        found.filter(|(distortion, _)| to_db(distortion.share) > LEAST_DB)
    }

    /// How far the probe arrives under what a linear amplifier would have made of it.
    pub fn compression_db(&self) -> f64 {
        -to_db(bussgang(self.headroom_db).0 * (1.0 + self.share))
    }

    /// How far to lower the level for the best ratio of signal to noise and distortion, given the
    /// `snr` as it is now.
    pub fn best_backoff_db(&self, snr: f64) -> f64 {
        let trouble = |db: f64| {
            let headroom_db = self.headroom_db + db;
            let noise = from_db(db) / snr * bussgang(self.headroom_db).0 / bussgang(headroom_db).0;
            noise + self.share * distortion_share(headroom_db) / distortion_share(self.headroom_db)
        };
        let steps = (0..=24).map(f64::from);
        steps
            .min_by(|&a, &b| trouble(a).total_cmp(&trouble(b)))
            .unwrap_or(0.0)
    }
}
