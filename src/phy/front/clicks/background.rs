//! The model of everything that is not a click.
//!
//! Outside the band it follows the measured spectrum, slowly, but for a rise that lasts, as when hum
//! sets in. Inside, where a frame may start at any moment, it takes the level that the blanker sees
//! around the present hop.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use realfft::{RealFftPlanner, RealToComplex};

use crate::dsp::design::kaiser;
use crate::dsp::kernels::dot;
use crate::dsp::predict::inverse_covariance;
use crate::phy::waveform::{SKIRT, Waveform};

/// The autoregressive model's order.
pub(super) const ORDER: usize = 48;
/// Samples in one look at the spectrum.
pub(super) const SIZE: usize = 256;
pub(super) const BINS: usize = SIZE / 2 + 1;
/// Hops between looks, and between renewals of the model while the level holds.
const LOOK_EVERY: u64 = 4;
const RENEW_EVERY: u64 = 32;
/// The looks that count alike, before a running mean takes over.
const FIRST_LOOKS: u64 = 12;
/// The model has nothing further than 50 dB below the band: smaller clicks do no harm.
const DEPTH: f32 = 1e-5;
/// A bin below the band is taken to lie in a coupler's stop band once its noise is under this
/// share of that at the band's edge.
const STOP_BAND: f32 = 0.4;
/// Kaiser's window with this β has sidelobes 80 dB down, so the band does not leak into the rest.
const WINDOW_BETA: f64 = 1.75 * TAU;
/// The weight of a look in the running mean: about one over [`FIRST_LOOKS`].
const LOOK_WEIGHT: f32 = 0.08;
/// A look counts as this many times a bin's estimate at most, which noise exceeds once in e⁴ = 55; and
/// as the second under a loud signal.
const MOST_PULL: (f32, f32) = (4.0, 1.2);
/// The model is made again once the band's power leaves this range of what it was made for.
const SAME_LEVEL: Range<f32> = 0.5..1.6;
/// And once a bin outside the band has had this many times the model's density, in so many looks in a row.
/// The model's mean over three bins explains a factor of 3. The looks span 16 ms in band A, which is
/// longer than any burst that follows the mains.
const OUTGROWN: f32 = 8.0;
const LASTING_LOOKS: usize = 4;

pub(super) struct Background {
    kernel: [f32; 2 * ORDER + 1],
    /// Each bin's density, in units where white noise has its variance.
    density: [f32; SIZE / 2 + 1],
    /// The same as the model has it, and as each of the latest looks saw it.
    modelled: [f32; BINS],
    latest: [[f32; LASTING_LOOKS]; BINS],
    band: Range<usize>,
    /// The count of the lowest bins that a filter has emptied.
    emptied: usize,
    band_share: f32,
    /// The band's power when the model was made.
    power: f32,
    hops: u64,
    window: [f32; SIZE],
    forward: Arc<dyn RealToComplex<f32>>,
    /// For each bin, its part in the autocorrelation at each lag.
    cosines: Vec<[f64; ORDER + 1]>,
}

impl Background {
    pub fn new(waveform: &Waveform, band_share: f32) -> Self {
        let ((low, high), skirt) = (
            waveform.profile.band_hz(),
            SKIRT * waveform.profile.spacing_hz(),
        );
        let bin = |hz: f64| hz / waveform.rate_hz * SIZE as f64;
        let window: [f32; SIZE] = std::array::from_fn(|n| {
            kaiser(2.0 * n as f64 / (SIZE - 1) as f64 - 1.0, WINDOW_BETA) as f32
        });
        let norm = dot(&window, &window).sqrt();
        Self {
            kernel: [0.0; 2 * ORDER + 1],
            density: [0.0; SIZE / 2 + 1],
            modelled: [0.0; BINS],
            latest: [[0.0; LASTING_LOOKS]; BINS],
            band: (bin(low - skirt) - 1.0) as usize..(bin(high + skirt) + 3.0) as usize,
            emptied: 0,
            band_share,
            power: 0.0,
            hops: 0,
            window: window.map(|weight| weight / norm),
            forward: RealFftPlanner::new().plan_fft_forward(SIZE),
            cosines: (0..=SIZE / 2).map(cosines).collect(),
        }
    }

    /// One row of the model's inverse covariance, centred on entry [`ORDER`].
    pub fn kernel(&self) -> &[f32] {
        &self.kernel
    }

    /// The density that the model has in a bin.
    pub fn modelled(&self, bin: usize) -> f32 {
        self.modelled[bin]
    }

    pub fn is_in_band(&self, bin: usize) -> bool {
        self.band.contains(&bin)
    }

    /// Takes the noise below this `frequency`, in cycles a sample, to be no less than just above it.
    /// A filter has left next to nothing there, and clicks would be sought where there are none.
    /// Returns whether that is a change.
    pub fn ignore_below(&mut self, frequency: f64) -> bool {
        let emptied = ((frequency * SIZE as f64) as usize).min(self.band.start);
        std::mem::replace(&mut self.emptied, emptied) != emptied
    }

    /// Forgets the spectrum, and learns it again as quickly as at the start.
    pub fn restart(&mut self) {
        (self.hops, self.latest) = (0, [[0.0; LASTING_LOOKS]; BINS]);
    }

    /// Whether the spectrum has been looked at yet. Until then, hum would pass for a burst.
    pub fn is_measured(&self) -> bool {
        self.hops > LOOK_EVERY
    }

    /// The bins on either side of the band.
    fn outside(&self) -> impl Iterator<Item = f32> + Clone {
        let bins = self.density.iter().enumerate();
        bins.filter(|(bin, _)| !self.band.contains(bin))
            .map(|(_, density)| *density)
    }

    /// Whether the band is so much louder than the line's noise, as a modem's own echo is, that
    /// what lies outside it now says nothing of the line.
    pub fn is_drowned(&self) -> bool {
        DEPTH * self.power / self.band_share > self.outside().fold(0.0, f32::max)
    }

    /// A first guess at the gain with which impulses arrive: a coupler that takes the noise down
    /// below the band does the same to them.
    pub fn coupler(&self) -> [Complex32; BINS] {
        /// Bins on each side of a mean.
        const AROUND: usize = 4;
        let below = &self.density[..self.band.start.min(BINS)];
        let mean = |bin: usize| {
            let around = &below[bin.saturating_sub(AROUND)..(bin + AROUND + 1).min(below.len())];
            around.iter().sum::<f32>() / around.len() as f32
        };
        let is_settled = self.hops > FIRST_LOOKS * LOOK_EVERY;
        std::array::from_fn(|bin| match bin < below.len() && is_settled {
            true => (mean(bin) / (STOP_BAND * mean(below.len() - 1) + 1e-30))
                .min(1.0)
                .sqrt()
                .into(),
            false => Complex32::ONE,
        })
    }

    /// Moves on by one hop. `cleaned` is the latest input with its clicks gone. Returns whether
    /// the model has changed.
    pub fn update(&mut self, cleaned: &[f32], power: f32) -> bool {
        let in_band = power / self.band_share;
        let mut is_due =
            self.hops.is_multiple_of(RENEW_EVERY) || !SAME_LEVEL.contains(&(power / self.power));
        if is_due {
            self.power = power;
        }
        if self.hops == 0 {
            self.density.fill(in_band);
        } else if self.hops.is_multiple_of(LOOK_EVERY) {
            self.look(cleaned, in_band);
            is_due |= self.take_up_rises();
        }
        if is_due {
            self.renew(in_band);
        }
        self.hops += 1;
        is_due
    }

    fn look(&mut self, cleaned: &[f32], in_band: f32) {
        let mut samples: [f32; SIZE] = std::array::from_fn(|n| cleaned[n] * self.window[n]);
        let (mut spectrum, mut scratch) =
            ([Complex32::ZERO; SIZE / 2 + 1], [Complex32::ZERO; SIZE]);
        self.forward
            .process_with_scratch(&mut samples, &mut spectrum, &mut scratch)
            .expect("the buffers were sized for this plan");
        // Quick at first. Later a bin can pull its estimate up only so far, so bursts count little;
        // and under a loud signal, whose splatter it may be, by next to nothing.
        let looks = self.hops / LOOK_EVERY;
        let (step, most) = match self.is_drowned() {
            true => (LOOK_WEIGHT, MOST_PULL.1),
            false if looks < FIRST_LOOKS => (1.0 / looks as f32, f32::INFINITY),
            false => (LOOK_WEIGHT, MOST_PULL.0),
        };
        let lowest = spectrum[(self.emptied + 1).min(BINS - 1)].norm_sqr();
        for (bin, density) in self.density.iter_mut().enumerate() {
            let least = if bin < self.emptied { lowest } else { 0.0 };
            let power = spectrum[bin].norm_sqr().max(least);
            self.latest[bin][looks as usize % LASTING_LOOKS] = power;
            // From digital silence, no factor would lift it.
            *density = density.max(DEPTH * DEPTH * in_band);
            *density += step * (power.min(most * *density) - *density);
        }
    }

    /// Raises each bin outside the band that has outgrown the model. Returns whether any has.
    fn take_up_rises(&mut self) -> bool {
        let mut has_risen = false;
        for bin in (0..BINS).filter(|bin| !self.band.contains(bin)) {
            let lasting = self.latest[bin].into_iter().fold(f32::INFINITY, f32::min);
            if lasting > OUTGROWN * self.modelled[bin] {
                (self.density[bin], has_risen) = (lasting.max(self.density[bin]), true);
            }
        }
        has_risen
    }

    fn renew(&mut self, in_band: f32) {
        let mut autocorrelation = [0.0; ORDER + 1];
        for (bin, cosines) in self.cosines.iter().enumerate() {
            let around = &self.density[bin.saturating_sub(1)..(bin + 2).min(self.density.len())];
            let outside = (around.iter().sum::<f32>() / around.len() as f32).max(DEPTH * in_band);
            self.modelled[bin] = if self.band.contains(&bin) {
                in_band
            } else {
                outside
            };
            let density = f64::from(self.modelled[bin]);
            autocorrelation
                .iter_mut()
                .zip(cosines)
                .for_each(|(sum, cosine)| *sum += density * cosine);
        }
        inverse_covariance(&autocorrelation, &mut self.kernel);
    }
}

fn cosines(bin: usize) -> [f64; ORDER + 1] {
    // All but the two outer bins stand for a negative frequency too.
    let weight = if bin.is_multiple_of(SIZE / 2) {
        1.0
    } else {
        2.0
    } / SIZE as f64;
    std::array::from_fn(|lag| weight * (TAU * (bin * lag) as f64 / SIZE as f64).cos())
}
