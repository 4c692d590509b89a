//! Monte Carlo sweeps and comparison codes.
