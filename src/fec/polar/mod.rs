//! CRC-aided systematic polar codes of any length, and their decoders.

mod bits;
mod budget;
mod code;
mod construction;
mod decoder;
mod rate_matching;
mod reference;
#[cfg(test)]
mod testing;

pub use budget::Budget;
pub use code::{CodeError, PolarCode};
pub use decoder::PolarDecoder;
