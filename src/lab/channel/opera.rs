//! The OPERA project's four classes of indoor line, by the figures in Table I of Guerrini et al.
//!
//! A class is a recipe for random echoes. The table gives their number, span and extreme
//! amplitudes; here the first and last are pinned to the ends of the span, the rest fall evenly at
//! random, and amplitudes decay exponentially with random signs. The table's delay spreads, which
//! this reading does not use, confirm it.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rand::RngExt;

use crate::lab::Rng;

#[derive(Debug, Clone, Copy)]
pub(in crate::lab) struct Opera {
    pub name: &'static str,
    paths: usize,
    span_s: f64,
    first_delay_s: f64,
    weakest: f64,
    strongest: f64,
}

const CLASSES: [Opera; 4] = [
    Opera::class("opera-good", 5, (0.5e-6, 0.2e-6), (0.005, 0.05)),
    Opera::class("opera-fair", 10, (1.0e-6, 0.2e-6), (0.002, 0.01)),
    Opera::class("opera-poor", 15, (1.5e-6, 0.5e-6), (0.0003, 0.003)),
    Opera::class("opera-bad", 20, (2.0e-6, 0.5e-6), (0.0001, 0.0005)),
];

impl Opera {
    const fn class(
        name: &'static str,
        paths: usize,
        (span_s, first_delay_s): (f64, f64),
        (weakest, strongest): (f64, f64),
    ) -> Self {
        Self {
            name,
            paths,
            span_s,
            first_delay_s,
            weakest,
            strongest,
        }
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        CLASSES
            .into_iter()
            .find(|class| class.name.eq_ignore_ascii_case(name))
    }

    /// The background's density, in dB(V²/Hz). The paper prints the 38 dB with a minus sign, which
    /// would make the noise rise with frequency, against its own text.
    pub(super) fn background_db(hz: f64) -> f64 {
        -136.0 + 38.0 * (-hz / 0.7e6).exp()
    }

    /// Draws a line's echoes, each as its delay in seconds and its gain.
    fn echoes(&self, rng: &mut Rng) -> Vec<(f64, f64)> {
        let echo = |path| {
            let place = if path < 2 { path as f64 } else { rng.random() };
            let size = self.strongest * (self.weakest / self.strongest).powf(place);
            let gain = if rng.random() { size } else { -size };
            (self.first_delay_s + place * self.span_s, gain)
        };
        (0..self.paths).map(echo).collect()
    }

    /// Draws a line, and gives its gain at each frequency.
    pub(super) fn response(&self, frequencies_hz: &[f64], rng: &mut Rng) -> Vec<Complex32> {
        let echoes = self.echoes(rng);
        let gain_at = |hz: &f64| {
            let path = |&(delay_s, gain): &(f64, f64)| {
                Complex32::from_polar(gain as f32, (-TAU * (hz * delay_s).fract()) as f32)
            };
            echoes.iter().map(path).sum::<Complex32>()
        };
        frequencies_hz.iter().map(gain_at).collect()
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// The mean power gain, and the RMS delay spread of the mean power profile.
    fn statistics(class: Opera) -> (f64, f64) {
        let mut rng = Rng::seed_from_u64(1);
        let echoes: Vec<_> = (0..4000).flat_map(|_| class.echoes(&mut rng)).collect();
        let moment = |n| {
            echoes
                .iter()
                .map(|(delay, gain)| gain * gain * delay.powi(n))
                .sum::<f64>()
        };
        let variance = moment(2) / moment(0) - (moment(1) / moment(0)).powi(2);
        (moment(0) / 4000.0, variance.sqrt())
    }

    #[test]
    fn delay_spreads_are_the_published_ones() {
        for (class, published_us) in CLASSES.into_iter().zip([0.096, 0.243, 0.294, 0.474]) {
            let spread_us = statistics(class).1 * 1e6;
            assert!((spread_us / published_us - 1.0).abs() < 0.12, "{spread_us}");
        }
    }

    #[test]
    fn the_scenarios_background_snr_follows_from_the_transmit_density() {
        let carriers = super::super::Numerology::load("homeplug-av")
            .unwrap()
            .carriers_hz();
        assert_eq!(carriers.len(), 917);
        let noise = carriers
            .into_iter()
            .map(|hz| 10f64.powf(Opera::background_db(hz) / 10.0))
            .sum::<f64>()
            / 917.0;
        for (class, stated_db) in [(CLASSES[0], 32.1), (CLASSES[2], 11.3)] {
            let snr_db = -80.0 + 10.0 * (statistics(class).0 / noise).log10();
            assert!((snr_db - stated_db).abs() < 0.1, "{snr_db}");
        }
    }
}
