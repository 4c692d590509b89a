//! Filters, resampling, oscillators and vector kernels.

pub(crate) mod resample;
