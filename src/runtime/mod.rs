//! Joins a modem and its application to a device, or several modems to a simulated wire.
//!
//! The modem and the application share one thread and take turns on each block of samples, so
//! nothing between them needs a lock. A device's own threads meet that thread only in lock-free
//! rings, and screens get only copies of its state.

mod live;
mod simulate;

pub use live::{Ending, RunError, Update, run};
pub use simulate::{Station, simulate};
