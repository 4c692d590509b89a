//! Wang, Lin and Zhang: M-PSK demodulated by a tiny convolutional network, against a correlator.

mod network;

use std::f64::consts::{PI, TAU};

use rand::RngExt;
use rand_distr::{Poisson, StandardNormal};

use super::table::{Cell, Plot};
use super::{Effort, Setup, Study, Table};
use crate::dsp::decibels;
use crate::lab::report::chart::Scale;
use crate::lab::{LabError, Rng};
use network::{Network, dot};

pub(super) const STUDY: Study = Study {
    name: "cnn-mpsk",
    title: "A tiny convolutional network against coherent detection of M-PSK",
    source: "Wang, Lin and Zhang, A CNN-MPSK Demodulation Architecture with Ultra-Light Weight and Low-Complexity for Communications",
    claims: &[
        "networks of 15, 48, 92 and 180 parameters almost equal coherent detection",
        "symbol errors at -5, 0 and 10 dB: BPSK 0.214, 0.08, 0.001; 4PSK 0.491, 0.292, 0.002",
        "and 8PSK 0.76, 0.591, 0.01; 16PSK 0.88, 0.782, 0.384",
        "no carrier synchronisation is needed",
    ],
    parts: &[white_noise, class_a_noise, phase_error],
};

/// One cycle of 300 kHz, sampled at 6 MHz.
const SAMPLES: usize = 20;
type Symbol = [f32; SAMPLES];

/// Each M, and the Es/N0 in dB that it is trained at: where about one symbol in 10 to 4 is wrong.
const ORDERS: [(usize, f64); 4] = [(2, 1.0), (4, 4.0), (8, 8.0), (16, 12.0)];
const TRAINING_BATCHES: u64 = 1500;
/// Middleton's A and Γ, as in the lab's other class A experiments. Es/N0 counts the background.
const CLASS_A_INDEX: f64 = 0.1;
const CLASS_A_GAMMA: f64 = 0.1;
/// The clipping correlator limits samples to the signal's peak plus this many background RMS.
const CLIP_SIGMAS: f32 = 1.0;
const EFFORT: Effort = Effort {
    frames: 50_000,
    errors: 5_000,
    batch_frames: 5_000,
};

/// Sends random symbols of unit amplitude through noise.
struct Channel {
    waves: Vec<Symbol>,
    sigma: f32,
    impulses: Option<Poisson<f32>>,
}

fn waves(order: usize, offset: f64) -> Vec<Symbol> {
    let wave = |phase: usize| {
        let start = TAU * phase as f64 / order as f64 + offset;
        std::array::from_fn(|n| (TAU * n as f64 / SAMPLES as f64 + start).sin() as f32)
    };
    (0..order).map(wave).collect()
}

impl Channel {
    fn new(order: usize, esn0_db: f64, is_impulsive: bool) -> Self {
        // Es is half the number of samples, and N0 twice a sample's variance.
        let variance = SAMPLES as f64 / 4.0 / decibels::power(esn0_db);
        Self {
            waves: waves(order, 0.0),
            sigma: variance.sqrt() as f32,
            impulses: Poisson::new(CLASS_A_INDEX as f32)
                .ok()
                .filter(|_| is_impulsive),
        }
    }

    fn send(&self, rng: &mut Rng) -> (usize, Symbol) {
        let phase = rng.random_range(0..self.waves.len());
        let noisy = |sample| {
            let impulses = self.impulses.map_or(0.0, |count| rng.sample(count));
            let power = 1.0 + impulses / (CLASS_A_INDEX * CLASS_A_GAMMA) as f32;
            sample + self.sigma * power.sqrt() * rng.sample::<f32, _>(StandardNormal)
        };
        (phase, self.waves[phase].map(noisy))
    }

    fn errors(
        &self,
        setup: &Setup,
        detect: impl Fn(&Symbol) -> usize + Sync,
    ) -> Result<f64, LabError> {
        setup.error_rate(EFFORT, self.sigma.into(), |rng| {
            let (phase, symbol) = self.send(rng);
            detect(&symbol) == phase
        })
    }

    /// The symbol error rate of coherent detection, with samples limited to `limit`.
    fn correlator_errors(&self, setup: &Setup, limit: f32) -> Result<f64, LabError> {
        let order = self.waves.len();
        let axes = waves(4, 0.0);
        self.errors(setup, |symbol| {
            let clipped = symbol.map(|sample| sample.clamp(-limit, limit));
            let angle = dot(&clipped, &axes[1]).atan2(dot(&clipped, &axes[0]));
            ((f64::from(angle) / TAU + 1.0) * order as f64).round() as usize % order
        })
    }
}

fn trained(
    setup: &Setup,
    order: usize,
    esn0_db: f64,
    is_impulsive: bool,
) -> Result<Network, LabError> {
    setup.check_stop()?;
    let channel = Channel::new(order, esn0_db, is_impulsive);
    let batches = (TRAINING_BATCHES * setup.depth) as usize;
    Ok(Network::train(
        order,
        batches,
        &mut setup.rng("training"),
        |rng| channel.send(rng),
    ))
}

/// The exact symbol error rate in white noise: the integral over 0 < θ < π - π/M of
/// exp(-Es/N0 sin²(π/M) / sin²θ) / π.
fn theory(order: usize, esn0: f64) -> f64 {
    const STEPS: u32 = 400;
    let half_sector = PI / order as f64;
    let step = (PI - half_sector) / f64::from(STEPS);
    let term =
        |n| (-esn0 * (half_sector.sin() / ((f64::from(n) + 0.5) * step).sin()).powi(2)).exp();
    (0..STEPS).map(term).sum::<f64>() * step / PI
}

/// The correlator's rate in class A noise: a Poisson mixture over the impulses in a symbol. It is
/// approximate, as it spreads each impulse's power evenly over the symbol.
fn class_a_theory(order: usize, esn0: f64) -> f64 {
    const MAX_IMPULSES: u32 = 20;
    let mean = CLASS_A_INDEX * SAMPLES as f64;
    let (mut chance, mut sum) = ((-mean).exp(), 0.0);
    for count in (0..MAX_IMPULSES).map(f64::from) {
        sum += chance * theory(order, esn0 / (1.0 + count / (mean * CLASS_A_GAMMA)));
        chance *= mean / (count + 1.0);
    }
    sum
}

fn curves(columns: &'static [&'static str]) -> Plot {
    Plot {
        panels: &["modulation", "noise"],
        lines: None,
        x: ("esn0_db", "Es/N0 (dB)"),
        y: (columns, "symbol error rate"),
        scale: Scale::ErrorRate,
    }
}

fn white_noise(setup: &Setup) -> Result<Table, LabError> {
    const COLUMNS: &[&str] = &[
        "modulation",
        "noise",
        "parameters",
        "esn0_db",
        "theory",
        "coherent",
        "network",
    ];
    let mut table = Table::new("white", "Symbol error rates in white noise", COLUMNS);
    for (order, training_db) in ORDERS {
        let network = trained(setup, order, training_db, false)?;
        for esn0_db in (-2..=8)
            .map(|step| 2.5 * f64::from(step))
            .filter(|&db| db <= (training_db + 8.0).max(10.0))
        {
            let channel = Channel::new(order, esn0_db, false);
            table.add([
                format!("{order}-PSK").into(),
                "white".into(),
                network.parameter_count().into(),
                Cell::Number(esn0_db, 1),
                Cell::ErrorRate(theory(order, decibels::power(esn0_db))),
                Cell::ErrorRate(channel.correlator_errors(setup, f32::MAX)?),
                Cell::ErrorRate(channel.errors(setup, |x| network.detect(x))?),
            ]);
        }
    }
    Ok(table.plotted(curves(&COLUMNS[4..])))
}

fn class_a_noise(setup: &Setup) -> Result<Table, LabError> {
    const COLUMNS: &[&str] = &[
        "modulation",
        "noise",
        "esn0_db",
        "theory",
        "coherent",
        "network",
        "retrained",
        "clipping",
    ];
    let title = format!(
        "Symbol error rates in class A noise (A {CLASS_A_INDEX}, Γ {CLASS_A_GAMMA}): the same networks, \
         networks trained in it, and a correlator that clips"
    );
    let mut table = Table::new("class-a", title, COLUMNS);
    let impulses_db = 10.0 * (1.0 + 1.0 / CLASS_A_GAMMA).log10();
    for (order, training_db) in ORDERS {
        let network = trained(setup, order, training_db, false)?;
        let retrained = trained(setup, order, training_db + impulses_db, true)?;
        for esn0_db in (0..5).map(|step| training_db + 4.0 * f64::from(step)) {
            let channel = Channel::new(order, esn0_db, true);
            let rates = [
                class_a_theory(order, decibels::power(esn0_db)),
                channel.correlator_errors(setup, f32::MAX)?,
                channel.errors(setup, |x| network.detect(x))?,
                channel.errors(setup, |x| retrained.detect(x))?,
                channel.correlator_errors(setup, 1.0 + CLIP_SIGMAS * channel.sigma)?,
            ];
            let subject = [
                format!("{order}-PSK").into(),
                "class A".into(),
                Cell::Number(esn0_db, 1),
            ];
            table.add(subject.into_iter().chain(rates.map(Cell::ErrorRate)));
        }
    }
    Ok(table.plotted(curves(&COLUMNS[3..])))
}

fn phase_error(setup: &Setup) -> Result<Table, LabError> {
    const ESN0_DB: f64 = 10.0;
    let title = format!("4-PSK at {ESN0_DB} dB, when the carrier's phase is off");
    let mut table = Table::new("phase", title, &["degrees", "coherent", "network"]);
    let (order, training_db) = ORDERS[1];
    let network = trained(setup, order, training_db, false)?;
    for degrees in [0.0, 15.0, 30.0, 45.0, 60.0] {
        let mut channel = Channel::new(order, ESN0_DB, false);
        channel.waves = waves(order, f64::to_radians(degrees));
        table.add([
            Cell::Number(degrees, 0),
            Cell::ErrorRate(channel.correlator_errors(setup, f32::MAX)?),
            Cell::ErrorRate(channel.errors(setup, |x| network.detect(x))?),
        ]);
    }
    Ok(table.plotted(Plot {
        panels: &[],
        x: ("degrees", "4-PSK's phase error (degrees)"),
        ..curves(&["coherent", "network"])
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_correlator_meets_theory_and_the_network_comes_within_half_a_decibel() {
        assert!((theory(2, 1.0) - 0.5 * libm::erfc(1.0)).abs() < 1e-5);
        let setup = Setup::quick();
        let channel = Channel::new(8, 8.0, false);
        let [best, worse] = [8.0, 7.5].map(|db| theory(8, decibels::power(db)));
        let coherent = channel.correlator_errors(&setup, f32::MAX).unwrap();
        assert!((coherent / best - 1.0).abs() < 0.04, "{coherent} {best}");
        let network = trained(&setup, 8, 8.0, false).unwrap();
        let rate = channel.errors(&setup, |x| network.detect(x)).unwrap();
        assert!((best..worse).contains(&rate), "{rate} {worse}");
    }
}
