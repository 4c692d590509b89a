//! A file to samples and back, one way, with nobody to ask for a repeat.
//!
//! Each frame says which bytes of the file it holds, and the last one gives the file's hash. So
//! the decoder needs no settings but the profile, and if a recording holds the file more than
//! once, a later copy mends what an earlier one lost.

mod decoder;
mod encoder;
mod label;
mod sounding;

pub use decoder::{DecodeError, Decoded, Decoder};
pub use encoder::Encoder;
pub use sounding::{FitError, mode_for_line};

#[cfg(test)]
mod tests;
