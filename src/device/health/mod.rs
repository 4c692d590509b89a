//! Watches the input for faults that no driver reports, and names each once with its remedy:
//! pure zeros, clipping, and a sound system that resamples without saying so.

mod images;

use std::f32::consts::PI;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::dsp::from_db;
use crate::dsp::kernels::median;
use crate::phy::Profile;
use images::Images;

/// The input is judged once in this time.
const ROUND_S: f64 = 2.0;
/// The largest 16-bit sample is 0.99997.
const FULL_SCALE: std::ops::RangeInclusive<f32> = 0.9999..=1.0;
/// Clipping one sample in a thousand limits the SNR to about 35 dB.
const CLIPPED_SHARE: f64 = 1e-3;
/// Samples in one look at the spectrum, and in the stretch that each look is taken from.
const FFT_SIZE: usize = 256;
const LOOK_EVERY: usize = 8 * FFT_SIZE;
/// The rates that sound servers run at, at the top of each family.
const SYSTEM_RATES_HZ: [f64; 3] = [48e3, 96e3, 192e3];
/// A resampler leaves a cliff of 60 dB or more at half its rate. No line's noise falls so steeply.
const CLIFF_DB: f32 = 45.0;
/// A resampler's filter passes between the first two of these shares of its rate, and stops above the
/// third.
const CLIFF: (f64, f64, f64) = (0.3, 0.4, 0.6);

/// What is wrong with the input.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum Symptom {
    #[error(
        "the input is all zeros; unless the cable is digital and idle, unmute it, allow access \
         to the microphone, or choose another with --device or --input-channel"
    )]
    Zeros,
    #[error("the input is clipping; lower the input gain, or the sender's --level")]
    Clipping,
    #[error(
        "the input holds nothing above {} kHz, so the system seems to resample from {rate} Hz or \
         less; raise the sound server's rate, open the card directly (audio:alsa:hw:...), or use \
         --profile sound-48k", .0 / 2e3, rate = .0
    )]
    Resampled(f64),
    #[error(
        "the input above {} kHz mirrors what is below, so the system seems to resample crudely \
         from {rate} Hz; open the card directly (audio:alsa:hw:...), or use --profile sound-48k",
        .0 / 2e3, rate = .0
    )]
    Mirrored(f64),
}

pub(super) struct Health {
    rate_hz: f64,
    /// The top of the band, if the device is one that a system might resample.
    top_hz: Option<f64>,
    fft: Arc<dyn Fft<f32>>,
    look: Vec<Complex32>,
    scratch: Vec<Complex32>,
    ever_sounded: bool,
    clipped: u64,
    clipped_elsewhere: u64,
    named: Vec<Symptom>,
    round: Round,
    images: Images,
}

struct Round {
    samples: usize,
    clipped: usize,
    spectrum: [f32; FFT_SIZE / 2],
}

const NEW_ROUND: Round = Round {
    samples: 0,
    clipped: 0,
    spectrum: [0.0; _],
};

impl Health {
    pub(super) fn new(profile: &Profile, rate_hz: f64, is_sound_card: bool) -> Self {
        let fft = FftPlanner::new().plan_fft_forward(FFT_SIZE);
        Self {
            rate_hz,
            top_hz: is_sound_card.then_some(profile.band_hz().1),
            look: Vec::with_capacity(FFT_SIZE),
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            ever_sounded: false,
            clipped: 0,
            clipped_elsewhere: 0,
            named: Vec::new(),
            round: NEW_ROUND,
            images: Images::new(rate_hz, profile.band_hz().1),
        }
    }

    pub(super) fn clipped_samples(&self) -> u64 {
        self.clipped
    }

    /// Takes the count so far of complex samples that clipped before they were made real.
    pub(super) fn add_clipped_elsewhere(&mut self, total: u64) {
        let new = total - std::mem::replace(&mut self.clipped_elsewhere, total);
        self.clipped += new;
        self.round.clipped += new as usize;
    }

    /// Returns a symptom the first time that it shows.
    pub(super) fn observe(&mut self, samples: &[f32]) -> Option<Symptom> {
        self.ever_sounded = self.ever_sounded || samples.iter().any(|&x| x != 0.0);
        let clipped = samples.iter().filter(|x| FULL_SCALE.contains(&x.abs()));
        let clipped = clipped.count();
        self.clipped += clipped as u64;
        self.round.clipped += clipped;
        if self.top_hz.is_some() {
            self.add_to_spectrum(samples);
        }
        self.round.samples += samples.len();
        if (self.round.samples as f64) < ROUND_S * self.rate_hz {
            return None;
        }
        let symptom = self.diagnose().filter(|new| !self.named.contains(new));
        self.named.extend(symptom);
        self.round = NEW_ROUND;
        self.images.clear();
        symptom
    }

    fn add_to_spectrum(&mut self, samples: &[f32]) {
        for (n, &sample) in (self.round.samples..).zip(samples) {
            if self.look.is_empty() && n % LOOK_EVERY != 0 {
                continue;
            }
            // This window's leakage falls by 30 dB an octave, and so cannot hide a cliff.
            let window = (PI * self.look.len() as f32 / FFT_SIZE as f32)
                .sin()
                .powi(4);
            self.look.push((sample * window).into());
            if self.look.len() == FFT_SIZE {
                self.fft
                    .process_with_scratch(&mut self.look, &mut self.scratch);
                self.images.observe(&self.look);
                for (sum, bin) in self.round.spectrum.iter_mut().zip(self.look.drain(..)) {
                    *sum += bin.norm_sqr();
                }
            }
        }
    }

    fn diagnose(&self) -> Option<Symptom> {
        if !self.ever_sounded {
            return Some(Symptom::Zeros);
        }
        if self.round.clipped as f64 > CLIPPED_SHARE * self.round.samples as f64 {
            return Some(Symptom::Clipping);
        }
        let top_hz = self.top_hz?;
        let has_cliff = |system_hz: &f64| {
            let below = self.median_power(CLIFF.0 * system_hz, CLIFF.1 * system_hz);
            let above = self.median_power(CLIFF.2 * system_hz, self.rate_hz / 2.0);
            above
                .zip(below)
                .is_some_and(|(above, below)| below > above * from_db(CLIFF_DB))
        };
        let too_low = SYSTEM_RATES_HZ.into_iter().filter(|hz| hz / 2.0 < top_hz);
        let cliff = too_low.rev().find(has_cliff).map(Symptom::Resampled);
        cliff.or(self.images.source_rate_hz().map(Symptom::Mirrored))
    }

    fn median_power(&self, from_hz: f64, to_hz: f64) -> Option<f32> {
        let bin = |hz: f64| (hz / self.rate_hz * FFT_SIZE as f64) as usize;
        let mut spectrum = self.round.spectrum;
        let bins = spectrum.get_mut(bin(from_hz)..bin(to_hz))?;
        (!bins.is_empty()).then(|| median(bins))
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::dsp::resample::Resampler;

    fn symptoms(samples: &[f32]) -> Vec<Symptom> {
        let mut health = Health::new(&Profile::default(), 192e3, true);
        let observed = samples.chunks(1000).map(|block| health.observe(block));
        observed.flatten().collect()
    }

    fn noise(peak: f32, count: usize) -> Vec<f32> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let sample = |_| rng.random_range(-peak..peak).clamp(-1.0, 1.0);
        (0..count).map(sample).collect()
    }

    #[test]
    fn linear_interpolation_and_held_samples_are_named_by_their_images() {
        let source = noise(0.01, 410_000);
        // Holding samples at other ratios folds further images over these, and is not found.
        let linear = [44.1e3, 48e3, 88.2e3, 96e3];
        for (slope, rates_hz) in [(1.0, &linear[..]), (0.0, &[48e3, 96e3])] {
            for &system_hz in rates_hz {
                let at = |n| {
                    let place = f64::from(n) * system_hz / 192e3;
                    let (left, right) = (source[place as usize], source[place as usize + 1]);
                    left + slope * place.fract() as f32 * (right - left)
                };
                let resampled: Vec<f32> = (0..800_000).map(at).collect();
                assert_eq!(symptoms(&resampled), [Symptom::Mirrored(system_hz)]);
            }
        }
    }

    #[test]
    fn clicks_and_bursts_are_not_taken_for_images() {
        let (mut clicks, mut bursts) = (noise(1e-4, 800_000), noise(0.5, 800_000));
        clicks.iter_mut().step_by(300).for_each(|x| *x = 0.5);
        let pauses = bursts.chunks_mut(30_000).step_by(2);
        pauses.for_each(|pause| pause.fill(0.0));
        assert_eq!([symptoms(&clicks), symptoms(&bursts)], [[]; 2]);
    }

    #[test]
    fn each_fault_is_named_once() {
        assert_eq!(symptoms(&noise(0.9, 800_000)), []);
        assert_eq!(symptoms(&vec![0.0; 800_000]), [Symptom::Zeros]);
        assert_eq!(symptoms(&noise(1.1, 800_000)), [Symptom::Clipping]);
        for system_hz in [48e3, 96e3] {
            let mut resampled = Vec::new();
            Resampler::new(system_hz, 192e3, 0.45 * system_hz, 0.55 * system_hz)
                .process(&noise(1e-4, 210_000), &mut resampled);
            assert_eq!(symptoms(&resampled), [Symptom::Resampled(system_hz)]);
        }
    }
}
