//! Monte Carlo sweeps, and the codes and lines that the modem is compared with.

pub mod codes;
