//! Whole-product tests: the real binary, driven as a user drives it. One module a topic, in one
//! test program, so that it is linked only once.

mod accuracy;
#[cfg(feature = "audio")]
mod audio;
#[cfg(feature = "audio")]
mod cable;
#[cfg(all(feature = "audio", target_os = "linux"))]
mod cards;
mod coupler;
#[cfg(all(feature = "audio", target_os = "linux"))]
mod disks;
mod faults;
mod formats;
mod goodput;
mod impair;
mod iq;
mod keys;
mod lab;
mod left_out;
mod loopback;
#[cfg(any(feature = "sdr", all(feature = "audio", target_os = "linux")))]
mod mocks;
mod network;
mod oneway;
mod patch;
mod perf;
mod released;
#[cfg(feature = "sdr")]
mod sdr;
mod support;
mod survey;
#[cfg(feature = "audio")]
mod transfer;
#[cfg(all(feature = "audio", target_os = "linux"))]
mod tun;
mod usage;
