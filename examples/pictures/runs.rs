//! The runs that the pictures show.

use std::f32::consts::PI;
use std::ops::{ControlFlow, Range};

use num_complex::Complex32;
use polarline::line::{Channel, Conditions, Line, Wire};
use polarline::link::{LinkConfig, Modem, ModemConfig, Snapshot};
use polarline::loading::ToneMap;
use polarline::measure::loopback::{Flood, Sink};
use polarline::modulation::Constellation;
use polarline::phy::{Blanking, Mode, Profile, ReceiverOptions, stages};
use polarline::runtime::{Station, simulate};
use polarline::transfer::Encoder;

use crate::Result;
use crate::draw::Points;

/// Samples in one column of the spectrogram.
const WINDOW: usize = 192;
/// Samples that are shown on each side of the frame.
const MARGIN: usize = 5 * WINDOW;
/// The baseband samples that are shown, and that each point is a mean of.
const SHOWN: usize = 400;
const SMOOTHED: usize = 3;
/// About so many points of a constellation are drawn.
const POINTS: usize = 3500;

fn conditions(snr_db: f64) -> Conditions {
    let profile = Profile::default();
    let mut conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
    conditions.snr_db = Some(snr_db);
    conditions
}

/// A frame of so many `bytes`, as it arrives over `line`.
fn arriving(bytes: usize, line: &Line, snr_db: f64) -> Result<Vec<f32>> {
    let (profile, conditions) = (Profile::default(), conditions(snr_db));
    let mode = Mode::uniform(&profile, Constellation::Qam64, "3/4".parse()?);
    let data: Vec<u8> = (0..bytes).map(|n| n as u8).collect();
    let (rate_hz, level_db) = (conditions.rate_hz, conditions.level_db);
    let mut encoder = Encoder::new(&data[..], &profile, mode, rate_hz, level_db)?;
    let mut channel = Channel::new(line, &conditions)?;
    let (mut sent, mut heard) = ([0.0; 1024], Vec::new());
    while let count @ 1.. = encoder.read(&mut sent)? {
        channel.process(&sent[..count], &mut heard);
    }
    channel.finish(&mut heard);
    Ok(heard)
}

fn decibels(power: f32) -> f64 {
    10.0 * f64::from(power).log10()
}

/// A spectrogram in decibels under its peak, the milliseconds of a column, and its top in kilohertz.
pub fn frame() -> Result<(Vec<Vec<f64>>, f64, f64)> {
    let samples = arriving(1500, &Line::load("resonant")?, 50.0)?;
    let loudest = samples.iter().fold(0.0, |most: f32, x| most.max(x.abs()));
    let is_loud = |x: &f32| x.abs() > loudest / 10.0;
    let first = samples.iter().position(is_loud).ok_or("nothing arrived")?;
    let last = samples.iter().rposition(is_loud).unwrap_or(first);
    let samples = &samples[first - MARGIN..last + MARGIN];
    let fft = rustfft::FftPlanner::new().plan_fft_forward(WINDOW);
    let spectrum = |window: &[f32]| -> Vec<f32> {
        let hann = |n: usize| (PI * n as f32 / WINDOW as f32).sin().powi(2);
        let mut bins: Vec<Complex32> = (0..WINDOW).map(|n| (window[n] * hann(n)).into()).collect();
        fft.process(&mut bins);
        let pairs = bins[..WINDOW / 2].chunks(2);
        pairs.map(|x| x[0].norm_sqr() + x[1].norm_sqr()).collect()
    };
    let powers: Vec<Vec<f32>> = samples.chunks_exact(WINDOW).map(spectrum).collect();
    let peak = powers.iter().flatten().copied().fold(0.0, f32::max);
    let column = |powers: &Vec<f32>| powers.iter().map(|x| decibels(x / peak)).collect();
    let rate_khz = Profile::default().default_rate_hz() / 1e3;
    let columns = powers.iter().map(column).collect();
    Ok((columns, WINDOW as f64 / rate_khz, rate_khz / 2.0))
}

/// What impulses add to the band, before and after the front end: milliseconds, and decibels over
/// the signal. The same frame with no noise at all is the reference.
pub fn impulse() -> Result<[Points; 2]> {
    let (profile, mut line) = (Profile::default(), Line::load("coupled-clicks")?);
    let noisy = arriving(40_000, &line, 35.0)?;
    line.click.clear();
    let clean = arriving(40_000, &line, 90.0)?;
    let baseband = |samples: &[f32], blanking: Blanking| {
        let mut options = ReceiverOptions::default();
        options.blanking = blanking;
        stages::front_end(&profile, samples, &options)
    };
    let error = |blanking: Blanking| -> Result<Points> {
        let ((clean, rate_hz), (noisy, _)) =
            (baseband(&clean, blanking)?, baseband(&noisy, blanking)?);
        // By then the shape of the impulses has been learnt.
        let shown = clean.len() * 3 / 4..clean.len() * 3 / 4 + SHOWN;
        let signal: f32 = clean[shown.clone()].iter().map(Complex32::norm_sqr).sum();
        let errors: Vec<f32> = shown.map(|n| (noisy[n] - clean[n]).norm_sqr()).collect();
        let point = |(n, part): (usize, &[f32])| {
            let share = part.iter().sum::<f32>() / SMOOTHED as f32 / (signal / SHOWN as f32);
            (1e3 * n as f64 / rate_hz, decibels(share))
        };
        Ok(errors.windows(SMOOTHED).enumerate().map(point).collect())
    };
    Ok([error(Blanking::Off)?, error(Blanking::Adaptive)?])
}

/// Runs a link for `seconds`, and lets `look` see the receiving end after each step.
fn link(line: &str, snr_db: f64, seconds: f64, mut look: impl FnMut(Snapshot)) -> Result<()> {
    let modem = |link: LinkConfig| Modem::new(ModemConfig::new(Profile::default(), link));
    let (mut flood, mut sink) = (Flood::new(seconds), Sink::default());
    let mut stations = [
        Station::new(modem(LinkConfig::caller().with_seed(1))?, &mut flood),
        Station::new(modem(LinkConfig::listener().with_seed(2))?, &mut sink),
    ];
    let mut wire = Wire::new(&Line::load(line)?, &conditions(snr_db), 2)?;
    simulate(&mut wire, &mut stations, |wire, stations| {
        look(stations[1].modem.snapshot());
        match wire.seconds() < seconds {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        }
    })
}

/// The bits of each carrier in each slot, the milliseconds of all the slots, and the band in kilohertz.
pub fn tone_maps() -> Result<(Vec<Vec<f64>>, f64, Range<f64>)> {
    let mut mode = None;
    link("cyclic", 30.0, 6.0, |now| mode = now.receive_mode)?;
    let by_slot = mode.as_ref().and_then(Mode::tone_maps_by_slot);
    let (beat_s, maps) = by_slot.ok_or("the loading does not follow the mains")?;
    let bits = |map: &ToneMap| {
        let carriers = map.carriers().iter();
        carriers.map(|x| x.map_or(0, |x| x.bits()) as f64).collect()
    };
    let (low_hz, high_hz) = Profile::default().band_hz();
    let slots = maps.into_iter().map(bits).collect();
    Ok((slots, 1e3 * beat_s, low_hz / 1e3..high_hz / 1e3))
}

/// Points of several payloads, on a line where 64-QAM is the choice.
pub fn constellation() -> Result<Points> {
    let (mut points, mut last) = (Vec::new(), Vec::new());
    link("flat", 16.0, 2.0, |now| {
        if now.seconds > 1.5 && points.len() < POINTS && now.monitor.constellation != last {
            last = now.monitor.constellation;
            points.extend(last.iter().map(|x| (x.re.into(), x.im.into())));
        }
    })?;
    Ok(points)
}
