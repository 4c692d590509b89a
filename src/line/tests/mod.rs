//! The simulated line against theory. This file has the measuring tools.

mod faults;
mod files;
mod noise;
mod periodic;
mod signal;
mod wire;

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::*;

const RATE: f64 = 192_000.0;
const BAND: (f64, f64) = (35_156.25, 91_406.25);
/// The received signal's power on a line with the default level and attenuation.
const SIGNAL_DB: f64 = -35.0;

fn conditions() -> Conditions {
    Conditions::new(RATE, BAND)
}

fn line(text: &str) -> Line {
    let line: Line = crate::settings::parse(text, "test").unwrap().value;
    line.check_for(&conditions()).unwrap();
    line
}

/// A line with no noise to speak of and no loss.
fn clean(text: &str) -> Line {
    line(&format!("snr_db = 200\nattenuation_db = 0\n{text}"))
}

fn through(line: &Line, input: &[f32]) -> Vec<f32> {
    let (mut channel, mut output) = (Channel::new(line, &conditions()).unwrap(), Vec::new());
    channel.process(input, &mut output);
    channel.finish(&mut output);
    output
}

fn noise(line: &Line, count: usize) -> Vec<f32> {
    let mut samples = vec![0.0; count];
    Noise::new(line, &conditions())
        .unwrap()
        .add_to(&mut samples);
    samples
}

fn sine(hz: f64, count: usize) -> Vec<f32> {
    (0..count)
        .map(|n| (0.25 * (TAU * hz * n as f64 / RATE).cos()) as f32)
        .collect()
}

fn db(power: f64) -> f64 {
    10.0 * power.log10()
}

fn mean_square(samples: &[f32]) -> f64 {
    samples.iter().map(|&x| f64::from(x).powi(2)).sum::<f64>() / samples.len() as f64
}

/// The amplitude and phase of the tone at `hz`, seen through a Hann window.
fn phasor(samples: &[f32], hz: f64) -> Complex64 {
    let count = samples.len() as f64;
    let terms = samples.iter().enumerate().map(|(n, &x)| {
        let hann = 1.0 - (TAU * n as f64 / count).cos();
        f64::from(x) * hann * Complex64::cis(-TAU * hz * n as f64 / RATE)
    });
    2.0 * terms.sum::<Complex64>() / count
}

/// The power between two frequencies, by Parseval's theorem.
fn band_power(samples: &[f32], (low, high): (f64, f64)) -> f64 {
    let count = samples.len() as f64;
    let mut bins: Vec<num_complex::Complex32> = samples.iter().map(|&x| x.into()).collect();
    rustfft::FftPlanner::new()
        .plan_fft_forward(bins.len())
        .process(&mut bins);
    let inside = &bins[(low / RATE * count) as usize..(high / RATE * count) as usize];
    2.0 * inside.iter().map(|x| f64::from(x.norm_sqr())).sum::<f64>() / (count * count)
}

#[track_caller]
fn assert_near(got: f64, expected: f64, tolerance: f64) {
    assert!(
        (got - expected).abs() <= tolerance,
        "{got} is not within {tolerance} of {expected}"
    );
}
