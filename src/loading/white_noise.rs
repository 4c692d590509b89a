//! Bits through a constellation in white noise, as thresholds and targets are measured.

use num_complex::Complex32;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::dsp::from_db;
use crate::modulation::Constellation;

/// The LLRs of `bits`, which must fill whole points.
pub(super) fn llrs(
    constellation: Constellation,
    bits: &[u8],
    snr_db: f32,
    rng: &mut impl Rng,
) -> Vec<f32> {
    let mut points = vec![Complex32::ZERO; bits.len() / constellation.bits()];
    constellation.map_all(bits, &mut points);
    let snr = from_db(snr_db);
    for point in &mut points {
        *point += Complex32::new(rng.sample(StandardNormal), rng.sample(StandardNormal))
            * (0.5 / snr).sqrt();
    }
    let mut llrs = vec![0.0; bits.len()];
    constellation.demap_all(&points, &vec![snr; points.len()], &mut llrs);
    llrs
}
