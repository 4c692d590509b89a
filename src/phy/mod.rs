//! Frames to samples and back.
//!
//! The transmitter and the receiver are state machines. They own no thread and read no clock,
//! and the size of the chunks that pass through them never changes a result.

mod advice;
mod blocks;
mod calibration;
mod event;
mod format;
mod frame;
mod front;
mod layout;
mod mapping;
mod mode;
mod options;
mod plan;
mod profile;
mod receive;
mod section;
mod shape;
mod shaper;
mod slots;
mod transmit;
mod true_rate;
mod waveform;

pub use advice::{Advice, Advisor};
#[doc(hidden)]
pub use calibration::OperatingPoint;
pub use event::{Event, FrameHead, FrameReport, Monitor, Tone};
use format::FULL_BLOCK_BITS;
pub use format::Format;
#[cfg(any(test, fuzzing))]
pub(crate) use frame::Outline;
pub use frame::{Frame, MAX_CONTROL_BYTES, Payload, Robustness};
pub use mode::{CodeLength, Mode};
pub use options::{Blanking, Loading, LoadingOptions, Mechanism, ReceiverOptions, Without};
pub use plan::Plan;
pub use profile::{Profile, RateError};
pub use receive::Receiver;
#[doc(hidden)]
pub use receive::stages;
pub use shape::SymbolShape;
pub use transmit::{FrameError, Transmitter};
pub(crate) use true_rate::RateCheck;

#[cfg(test)]
mod tests;
