//! A real-time software modem for power lines.
//!
//! | to | start at |
//! |---|---|
//! | turn a file into samples and back | [`transfer::Encoder`], [`transfer::Decoder`] |
//! | send and receive single frames | [`phy::Transmitter`], [`phy::Receiver`] |
//! | simulate a line | [`line::Channel`], [`line::Wire`] |
//! | open a reliable link | [`link::Modem`], [`runtime`] |
//! | use the polar codec alone | [`fec::PolarCode`], [`fec::PolarDecoder`] |
//!
//! With `default-features = false` all of this is built without the program's dependencies.
//!
//! The modem does no I/O and reads no clock. Samples are real `f32` values with a full scale of
//! 1.0, and time is their count, so the same code serves hardware, recordings and simulation.
//!
//! ```
//! use polarline::modulation::Constellation;
//! use polarline::phy::{Mode, Profile, ReceiverOptions};
//! use polarline::transfer::{Decoder, Encoder};
//!
//! let profile = Profile::load("sound-48k")?;
//! let mode = Mode::uniform(&profile, Constellation::Qam16, "1/2".parse()?);
//! let mut encoder = Encoder::new(&b"hello"[..], &profile, mode, 48_000.0, -15.0)?;
//! let mut decoder = Decoder::new(Vec::new(), &profile, 48_000.0, ReceiverOptions::default())?;
//!
//! let mut samples = [0.0; 1024];
//! while let count @ 1.. = encoder.read(&mut samples)? {
//!     decoder.push(&samples[..count])?;
//! }
//! assert_eq!(decoder.finish()?.0, b"hello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[cfg(test)]
mod allocations;
pub mod device;
mod dsp;
pub mod fec;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod hostile;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod lab;
pub mod line;
pub mod link;
pub mod loading;
#[doc(hidden)]
pub mod measure;
pub mod modulation;
#[doc(hidden)]
pub mod network;
pub mod phy;
pub mod runtime;
pub mod settings;
#[cfg(test)]
mod testing;
pub mod transfer;

pub use num_complex::Complex32;
