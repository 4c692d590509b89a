//! The waveform of a click: an impulse at any instant, through the converter's anti-alias filter.
//!
//! The filter is half open at half the sample rate, as in a sigma-delta converter. So a click
//! between two samples rings on both sides, and its shape depends on where it falls.

use num_complex::Complex64;
use rustfft::FftDirection;

use crate::line::curve::db_at;
use crate::line::response::{negligible, table_spectrum, transform};
use crate::line::{Conditions, Response, power};

/// The waveform is kept at this many points a sample. Straight lines between them err by -70 dB.
const PHASES: usize = 64;
/// The longest waveform, in samples.
const SPAN: usize = 1024;
/// The filter's edge is `erfc(f / width) / 2`, with this width as a share of the sample rate: flat
/// to 0.476 and shut from 0.524.
const EDGE_WIDTH: f64 = 0.011;
/// The share of the energy that is cut off each end.
const TRIMMED_ENERGY: f64 = 1e-8;

pub(super) struct Waveform {
    values: Vec<f32>,
    /// The samples from its start to the instant of the click.
    pub lead: f64,
}

impl Waveform {
    /// A click with the spectrum of `points`, and as much energy in the band as a sample of 1.
    pub fn new(points: &[[f64; 2]], conditions: &Conditions) -> Self {
        let size = PHASES * SPAN;
        let response = Response {
            points: points.to_vec(),
            ..Response::default()
        };
        let in_band = conditions.band_mean(|hz| power(db_at(points, hz)));
        let mut values = table_spectrum(&response, size, conditions.rate_hz / SPAN as f64);
        for (bin, value) in values.iter_mut().enumerate() {
            let turns = bin.min(size - bin) as f64 / SPAN as f64;
            let passed = libm::erfc((turns - 0.5) / EDGE_WIDTH) / 2.0;
            *value *= passed / (SPAN as f64 * in_band.sqrt());
        }
        transform(&mut values, FftDirection::Inverse);
        let zero = size / 8;
        values.rotate_right(zero);
        let allowed = TRIMMED_ENERGY * values.iter().map(Complex64::norm_sqr).sum::<f64>();
        let first = negligible(values[..zero].iter(), allowed);
        let end = size - negligible(values[zero + PHASES..].iter().rev(), allowed);
        Self {
            values: values[first..end].iter().map(|x| x.re as f32).collect(),
            lead: (zero - first) as f64 / PHASES as f64,
        }
    }

    /// The most samples that a click covers.
    pub fn samples(&self) -> usize {
        self.values.len().div_ceil(PHASES)
    }

    /// Adds a click of `height` that started `late` of a sample before `out` does.
    pub fn add(&self, height: f32, late: f64, out: &mut [f32]) {
        let position = late * PHASES as f64;
        let blend = position.fract() as f32;
        let pairs = self.values[position as usize..].windows(2).step_by(PHASES);
        for (sample, pair) in out.iter_mut().zip(pairs) {
            *sample += height * (pair[0] + blend * (pair[1] - pair[0]));
        }
    }
}
