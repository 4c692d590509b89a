//! What a line carries, and why: surveys of its noise and tests of its throughput.

#[doc(hidden)]
pub mod stats;
pub mod survey;
#[doc(hidden)]
pub mod words;

pub use words::{Finding, Severity};
