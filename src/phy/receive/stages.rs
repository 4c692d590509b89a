//! Single stages of the receiver, for benchmarks and pictures. Each closure works through one second of line.

use num_complex::Complex32;

use super::detector::Detector;
use crate::dsp::interpolate::{REACH, interpolate};
use crate::dsp::tape::Tape;
use crate::phy::front::FrontEnd;
use crate::phy::waveform::Waveform;
use crate::phy::{Profile, RateError, ReceiverOptions};

/// From a second of device `samples` down to baseband, then onto a clock 100 ppm off.
pub fn resampler(
    profile: &Profile,
    samples: Vec<f32>,
) -> Result<impl FnMut() -> Complex32 + use<>, RateError> {
    let (_, mut converter) = Waveform::new(profile, samples.len() as f64)?;
    let (mut baseband, mut resampled) = (Vec::new(), [Complex32::ZERO; 512]);
    Ok(move || {
        baseband.clear();
        for block in samples
            .windows(2 * converter.hop())
            .step_by(converter.hop())
        {
            baseband.extend(converter.down(block));
        }
        for window in baseband
            .windows(resampled.len() + 3 * REACH)
            .step_by(resampled.len())
        {
            interpolate(window, (REACH as f64, 1.0001), (0.0, 1e-3), &mut resampled);
        }
        resampled[0]
    })
}

/// The search for preambles, in the baseband of a second of device `samples`.
pub fn detector(
    profile: &Profile,
    samples: &[f32],
) -> Result<impl FnMut() -> usize + use<>, RateError> {
    let (waveform, mut converter) = Waveform::new(profile, samples.len() as f64)?;
    let blocks = samples
        .windows(2 * converter.hop())
        .step_by(converter.hop());
    let second: Vec<Complex32> = blocks
        .flat_map(|block| converter.down(block).to_vec())
        .collect();
    let mut detector = Detector::new(&waveform);
    let mut baseband = Tape::silent(detector.span() as usize, 0);
    Ok(move || {
        baseband.release_before(detector.oldest());
        baseband.extend(second.iter().copied());
        std::iter::from_fn(|| {
            detector
                .can_step(&baseband)
                .then(|| detector.step(&baseband))
        })
        .flatten()
        .count()
    })
}

/// The baseband that the front end makes of device `samples`, and its rate.
pub fn front_end(
    profile: &Profile,
    samples: &[f32],
    options: &ReceiverOptions,
) -> Result<(Vec<Complex32>, f64), RateError> {
    let (waveform, converter) = Waveform::new(profile, profile.default_rate_hz())?;
    let rate_hz = waveform.rate_hz * converter.baseband_hop() as f64 / converter.hop() as f64;
    let mut front = FrontEnd::new(&waveform, converter, options, 0);
    front.push(samples);
    while front.step() {}
    let baseband = &front.baseband.samples;
    Ok((baseband[0..baseband.end()].to_vec(), rate_hz))
}
