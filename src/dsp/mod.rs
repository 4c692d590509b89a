//! Filters, resampling, oscillators and vector kernels.
