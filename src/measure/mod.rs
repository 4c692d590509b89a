//! What a line carries, and why: surveys of its noise and tests of its throughput.

mod analysis;
pub mod calibrate;
mod cause;
mod cost;
mod cycle_map;
pub mod diagnosis;
mod history;
mod limits;
pub mod loopback;
mod meter;
mod noise_model;
mod pacer;
mod pattern;
pub mod perf;
#[doc(hidden)]
pub mod random_lines;
mod reception;
pub mod replay;
mod snr_findings;
pub mod stats;
mod summary;
pub mod survey;
pub mod words;

pub use cause::{Cause, Finding, Severity};
pub use cycle_map::CycleMap;
pub use history::History;
pub use limits::Loss;
pub use meter::Side;
pub use reception::{Carrier, Reception};
pub use summary::{Blocks, Interval, NoiseRecording, Summary};

/// Fewer impulses a second than this cost nothing that could be measured.
const MANY_IMPULSES: f64 = 5.0;
/// The receiver is made for levels from here up.
const FAINT_DBFS: f64 = -60.0;
