//! Filters, resampling, oscillators and vector kernels.

pub(crate) mod resample;

pub(crate) mod converter;
mod decibels;
pub(crate) mod design;
pub(crate) mod interpolate;
pub(crate) mod kernels;
pub(crate) mod predict;
pub(crate) mod smooth;
pub(crate) mod tape;

pub(crate) use decibels::{from_db, to_db};

/// A burst's usual RMS relative to a sample value of 1.0, which leaves room for OFDM's peaks.
pub(crate) const DEFAULT_LEVEL_DB: f64 = -15.0;
