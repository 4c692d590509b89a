//! Sample-rate conversion at any ratio, by a polyphase Kaiser-windowed sinc.
//!
//! The caller says which frequencies matter, so the filter is no longer than it must be, even for
//! carriers at 0.47 of the rate. A simple ratio gets one exact kernel for each phase; any other
//! interpolates between neighbouring kernels. Time is kept as an integer fraction and never drifts.

use std::sync::Arc;

use super::design::{kaiser, kaiser_length_and_beta, sinc};
use super::gcd;
use super::kernels::{lane_dot, vectorised};

/// Rejection of images and aliases: 50 dB more than 4096-QAM needs, for strong neighbours.
const STOPBAND_DB: f64 = 96.0;
/// Kernel values per cycle of the highest frequency; straight lines between them err by -106 dB.
const PHASES_PER_CYCLE: f64 = 1024.0;
/// A table of exact kernels may take 256 kB, to stay in the second-level cache.
const MAX_EXACT_TABLE: u64 = 65_536;
/// Partial sums of a dot product: two 256-bit vectors.
const LANES: usize = 16;

/// A streaming resampler. Output sample `n` is the input at time `n / output_hz`, with no delay.
#[derive(Clone)]
pub(crate) struct Resampler {
    taps: usize,
    phases: u64,
    /// `phases + 1` kernels of `taps` values each.
    kernels: Arc<[f32]>,
    /// Each output moves `step / period` input samples on.
    step: u64,
    period: u64,
    /// Where the next output's kernel starts in `history`, in units of `1 / period` samples.
    position: u64,
    history: Vec<f32>,
}

impl Resampler {
    /// Keeps all below `pass_hz` and rejects all above `stop_hz`, which must be higher.
    pub(crate) fn new(input_hz: f64, output_hz: f64, pass_hz: f64, stop_hz: f64) -> Self {
        let millihertz = |hz: f64| (hz * 1e3).round() as u64;
        let common = gcd(millihertz(input_hz), millihertz(output_hz));
        let (step, period) = (
            millihertz(input_hz) / common,
            millihertz(output_hz) / common,
        );

        let (length, beta) = kaiser_length_and_beta((stop_hz - pass_hz) / input_hz, STOPBAND_DB);
        let taps = (length.ceil() as usize + 1).next_multiple_of(LANES);
        let phases = if period * taps as u64 <= MAX_EXACT_TABLE {
            period
        } else {
            (PHASES_PER_CYCLE * stop_hz / input_hz).ceil() as u64
        };

        let bandwidth = (pass_hz + stop_hz) / input_hz;
        let half = (taps / 2) as f64;

        let kernels = (0..=phases)
            .flat_map(|phase| (0..taps).map(move |tap| (phase, tap)))
            .map(|(phase, tap)| {
                let t = tap as f64 - (half - 1.0) - phase as f64 / phases as f64;
                (bandwidth * sinc(bandwidth * t) * kaiser(t / half, beta)) as f32
            })
            .collect();
        Self {
            taps,
            phases,
            kernels,
            step,
            period,
            position: 0,
            history: vec![0.0; taps / 2 - 1],
        }
    }

    /// How many input samples on each side of an output sample bear on it.
    pub(crate) fn reach(&self) -> usize {
        self.taps / 2
    }

    /// Appends every output sample that `input` completes.
    pub(crate) fn process(&mut self, input: &[f32], output: &mut Vec<f32>) {
        self.history.extend_from_slice(input);
        vectorised(
            #[inline(always)]
            || self.filter(output),
        );
        let used = (self.position / self.period).min(self.history.len() as u64);
        self.history.drain(..used as usize);
        self.position -= used * self.period;
    }

    #[inline(always)]
    fn filter(&mut self, output: &mut Vec<f32>) {
        let Self {
            taps,
            phases,
            step,
            period,
            position,
            ..
        } = *self;
        let kernel = |phase: usize| &self.kernels[phase * taps..][..taps];
        let (whole_step, part_step) = ((step / period) as usize, step % period);
        let phases_per_part = phases as f64 / period as f64;
        let (mut start, mut part) = ((position / period) as usize, position % period);
        while let Some(window) = self.history.get(start..start + taps) {
            output.push(if phases == period {
                lane_dot::<LANES>(kernel(part as usize), window)
            } else {
                let place = part as f64 * phases_per_part;
                let before = lane_dot::<LANES>(kernel(place as usize), window);
                let after = lane_dot::<LANES>(kernel(place as usize + 1), window);
                before + (after - before) * place.fract() as f32
            });
            start += whole_step;
            part += part_step;
            if part >= period {
                part -= period;
                start += 1;
            }
        }
        self.position = start as u64 * period + part;
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    fn tone(hz: f64, rate_hz: f64, count: usize) -> Vec<f32> {
        let at = |n| (2.0 * PI * hz * n as f64 / rate_hz).sin() as f32;
        (0..count).map(at).collect()
    }

    fn resample(input: &[f32], input_hz: f64, output_hz: f64, chunk: usize) -> Vec<f32> {
        let lower_hz = input_hz.min(output_hz);
        let mut resampler = Resampler::new(input_hz, output_hz, 0.472 * lower_hz, 0.528 * lower_hz);
        let mut output = Vec::new();
        for piece in input.chunks(chunk) {
            resampler.process(piece, &mut output);
        }
        output
    }

    fn worst_db(errors: impl Iterator<Item = f32>) -> f32 {
        20.0 * errors.skip(400).map(f32::abs).fold(0.0, f32::max).log10()
    }

    #[test]
    fn holds_a_carrier_at_0_47_of_the_rate() {
        let rates = [192e3, 400e3, 250e3, 192_019.2, 2.4e6];
        for (input_hz, output_hz) in rates.iter().flat_map(|&hz| [(192e3, hz), (hz, 192e3)]) {
            let input = tone(90_625.0, input_hz, (input_hz / 50.0) as usize);
            let output = resample(&input, input_hz, output_hz, 1000);
            let ideal = tone(90_625.0, output_hz, output.len());
            let settled = output.iter().zip(ideal).skip(output.len() / 8);
            let error_db = worst_db(settled.map(|(got, ideal)| got - ideal));
            assert!(error_db < -85.0, "{input_hz} to {output_hz}: {error_db} dB");
        }
    }

    #[test]
    fn rejects_what_would_alias() {
        let output = resample(&tone(102e3, 400e3, 8000), 400e3, 192e3, 1000);
        assert!(worst_db(output.into_iter()) < -90.0);
    }

    #[test]
    fn chunk_size_changes_nothing() {
        let input = tone(50e3, 400e3, 3000);
        for output_hz in [192e3, 48_000.7, 1e6] {
            let whole = resample(&input, 400e3, output_hz, input.len());
            assert_eq!(resample(&input, 400e3, output_hz, 7), whole);
        }
    }
}
