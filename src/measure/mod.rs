//! What a line carries, and why: surveys of its noise and tests of its throughput.

#[doc(hidden)]
pub mod calibrate;
mod history;
mod limits;
#[doc(hidden)]
pub mod loopback;
mod meter;
mod pattern;
#[doc(hidden)]
pub mod perf;
mod reception;
#[doc(hidden)]
pub mod replay;
#[doc(hidden)]
pub mod stats;
mod summary;
pub mod survey;
#[doc(hidden)]
pub mod words;

pub use words::{Finding, Severity};
#[doc(hidden)]
pub use {
    history::History,
    meter::Side,
    reception::{Carrier, Reception},
    summary::{Blocks, Interval, Summary},
};
