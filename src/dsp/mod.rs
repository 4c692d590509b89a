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
