//! Taking out mains hum and an input's offset.
//!
//! Hum lies far below the band, but it can be 80 dB over the noise, and the later stages look
//! through short windows that let it leak everywhere. So while the lowest frequencies hold far more
//! power than those just above them, the input x becomes `x - h * x`, where h is a low-pass filter
//! designed by Kaiser's window method. The filter has zero phase, so nothing moves in time and the band
//! is left as it was: it can be switched in under a frame. Without hum it adds no delay.

use std::f32::consts::FRAC_PI_2;
use std::ops::Range;

use crate::dsp::design::{band_pass, kaiser_length_and_beta};
use crate::dsp::kernels::{correlate, dot};
use crate::dsp::tape::Tape;
use crate::dsp::to_db;
use crate::phy::waveform::{SKIRT, Waveform};

/// Hum is taken out up to the 19th harmonic of 50 Hz, or to this share of the band's lower edge.
const HIGHEST_HUM: (f64, f64) = (1000.0, 1.0 / 3.0);
/// The filter's slope, in cycles a sample, if the band leaves room for it. It makes 323 taps.
const SLOPE: f64 = 0.02;
/// Hum that fills a 16-bit input ends under its rounding.
const STOP_DB: f64 = 100.0;
/// A band that would need a longer filter lies too near the hum to be parted from it.
const MAX_TAPS: f64 = 2048.0;
/// The two filters' outputs are looked at so many times in a hop.
const POINTS: usize = 4;
/// There is hum if the lowest frequencies stand this far over the next, in the mean over so many hops.
/// In white noise that mean has a standard deviation of 0.9 dB, and of 2.4 dB if a hop's points are all alike.
const HUM_DB: f32 = 12.0;
const MEAN_HOPS: f32 = 16.0;
/// One hop counts for no more than this, so it takes four to switch the filter in, and no impulse does.
const MOST_DB: f32 = 60.0;
/// Hum is remembered for this long, since impulses and the skirts of a frame can hide it.
const MEMORY_S: f64 = 30.0;
/// The hum's power is a running mean over this time: five cycles of the mains.
const LEVEL_S: f64 = 0.1;

pub(super) struct HumFilter {
    /// The low-pass filter h. It is empty if nothing is to be taken out.
    taps: Vec<f32>,
    /// A band-pass as wide, just above it.
    next_taps: Vec<f32>,
    /// Where the low-pass filter's slope ends, in cycles a sample.
    edge: f64,
    rate_hz: f64,
    /// The running mean of the first filter's output over the second's.
    excess_db: f32,
    /// The input sample up to which hum is taken out.
    until: i64,
    was_on: bool,
    /// The power that is being taken out.
    power: f32,
}

impl HumFilter {
    pub fn new(waveform: &Waveform, removes: bool) -> Self {
        let (profile, rate_hz) = (&waveform.profile, waveform.rate_hz);
        let room = (profile.band_hz().0 - SKIRT * profile.spacing_hz()) / rate_hz;
        let highest = (HIGHEST_HUM.0 / rate_hz).min(HIGHEST_HUM.1 * room);
        let slope = SLOPE.min(room - highest);
        let fits = slope > 0.0 && kaiser_length_and_beta(slope, STOP_DB).0 < MAX_TAPS;
        let cutoff = highest + slope / 2.0;
        let [taps, next_taps] = [0.0, cutoff].map(|from| match removes && fits {
            true => band_pass(&[(from, from + cutoff)], slope, STOP_DB),
            false => Vec::new(),
        });
        Self {
            taps,
            next_taps,
            edge: highest + slope,
            rate_hz,
            excess_db: 0.0,
            until: 0,
            was_on: false,
            power: 0.0,
        }
    }

    /// How far before a hop the input is read, and at the most how far after it.
    pub fn reach(&self) -> usize {
        self.taps.len()
    }

    /// How much input must follow the hop that starts at `first`.
    pub fn look_ahead(&self, first: i64) -> i64 {
        i64::from(self.was_on || first < self.until) * (self.taps.len() / 2) as i64
    }

    /// The frequency below which the last hop was emptied, in cycles a sample.
    pub fn emptied(&self) -> f64 {
        if self.was_on { self.edge } else { 0.0 }
    }

    /// The power of the hum that is being taken out.
    pub fn power(&self) -> f32 {
        if self.was_on { self.power } else { 0.0 }
    }

    /// Fills `output` with a `hop` of the `input`, less any hum.
    pub fn process(&mut self, input: &Tape<f32>, hop: Range<i64>, output: &mut [f32]) {
        let (samples, is_on) = (&input[hop.clone()], hop.start < self.until);
        let was_on = std::mem::replace(&mut self.was_on, is_on);
        if is_on || was_on {
            let half = (self.taps.len() / 2) as i64;
            correlate(&input[hop.start - half..hop.end + half], &self.taps, output);
            if is_on != was_on {
                fade(output, is_on);
            }
            (output.iter_mut().zip(samples)).for_each(|(hum, sample)| *hum = sample - *hum);
        } else {
            output.copy_from_slice(samples);
        }
        self.listen(input, hop);
    }

    /// Looks for hum in the latest input that the filters span.
    fn listen(&mut self, input: &Tape<f32>, hop: Range<i64>) {
        let count = (hop.end - hop.start) as usize;
        let [low_power, next_power] = [&self.taps, &self.next_taps].map(|taps| {
            let ends = hop.clone().step_by(count / POINTS);
            let outputs = ends.map(|end| dot(&input[end - taps.len() as i64..end], taps));
            outputs.map(|output| output * output).sum::<f32>() / POINTS as f32 + 1e-30
        });
        let excess_db = to_db(low_power / next_power).clamp(-MOST_DB, MOST_DB);
        self.excess_db += (excess_db - self.excess_db) / MEAN_HOPS;
        if self.excess_db > HUM_DB {
            self.until = hop.end + (MEMORY_S * self.rate_hz) as i64;
        }
        let share = (count as f64 / (LEVEL_S * self.rate_hz)).min(1.0) as f32;
        self.power += share * (low_power - self.power);
    }
}

/// Fades `samples` in or out along a raised cosine, since hum that stopped at once would be a click.
fn fade(samples: &mut [f32], is_rising: bool) {
    let step = FRAC_PI_2 / samples.len() as f32;
    for (n, sample) in samples.iter_mut().enumerate() {
        let risen = (step * n as f32).sin().powi(2);
        *sample *= if is_rising { risen } else { 1.0 - risen };
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::phy::Profile;

    const RATE_HZ: f64 = 192e3;
    const HOP: usize = 256;

    fn filtered(samples: &[f32]) -> Vec<f32> {
        let waveform = Waveform::new(&Profile::default(), RATE_HZ).unwrap().0;
        let mut filter = HumFilter::new(&waveform, true);
        let mut input = Tape::silent(filter.reach(), 0);
        input.extend(samples.iter().copied());
        let mut output = vec![0.0; (samples.len() / HOP - 1) * HOP];
        for (first, block) in (0..).step_by(HOP).zip(output.chunks_mut(HOP)) {
            filter.process(&input, first..first + HOP as i64, block);
        }
        output
    }

    fn sine(hz: f64, peak: f64, n: usize) -> f32 {
        (peak * (TAU * hz * n as f64 / RATE_HZ).sin()) as f32
    }

    #[test]
    fn hum_and_an_offset_fall_by_90_db_and_the_band_keeps_its_phase() {
        let hum = |n| 0.1 + sine(50.0, 0.5, n) + sine(950.0, 0.02, n);
        let samples: Vec<f32> = (0..20_000).map(|n| hum(n) + sine(36e3, 0.1, n)).collect();
        for (n, sample) in filtered(&samples).iter().enumerate().skip(8 * HOP) {
            assert!((sample - sine(36e3, 0.1, n)).abs() < 2e-5, "{n}");
        }
    }

    #[test]
    fn noise_is_left_as_it_is_and_so_again_once_the_hum_has_gone() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let at = |seconds: f64| (seconds * RATE_HZ) as usize;
        let hum = |n| {
            sine(
                50.0,
                f64::from(u8::from((at(5.0)..at(6.0)).contains(&n))),
                n,
            )
        };
        let samples: Vec<f32> = (0..at(7.0 + MEMORY_S))
            .map(|n| hum(n) + rng.random_range(-1e-3..1e-3))
            .collect();
        let output = filtered(&samples);
        for range in [0..at(5.0), at(6.5 + MEMORY_S)..output.len()] {
            assert!(output[range.clone()] == samples[range]);
        }
        assert!(output[at(5.02)..at(5.98)].iter().all(|x| x.abs() < 2e-3));
    }
}
