//! The simulated power line: samples in, samples out.
