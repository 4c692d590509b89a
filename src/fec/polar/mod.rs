//! CRC-aided systematic polar codes of any length, and their decoders.

mod bits;
mod budget;
mod code;
mod construction;
mod decoder;
mod lanes;
mod list;
mod quantise;
mod rate_matching;
#[cfg(test)]
mod reference;
mod schedule;
mod single;
#[cfg(test)]
mod tests;

pub use budget::Budget;
pub use code::{CodeError, PolarCode};
pub use decoder::PolarDecoder;
