//! Filters, resampling, frequency shifts and vector kernels.

pub(crate) mod baseband;
pub(crate) mod converter;
pub(crate) mod decibels;
pub(crate) mod design;
pub(crate) mod interpolate;
pub(crate) mod kernels;
pub(crate) mod linear;
pub(crate) mod predict;
pub(crate) mod resample;
pub(crate) mod smooth;
pub(crate) mod tape;
pub(crate) mod walk;

pub(crate) use decibels::{from_db, to_db};

/// A burst's usual RMS relative to a sample value of 1.0, which leaves room for OFDM's peaks.
pub(crate) const DEFAULT_LEVEL_DB: f64 = -15.0;

/// The greatest common divisor.
pub(crate) fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
