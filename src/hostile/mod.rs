//! Hostile input for every parser and for the receiver: nothing may panic, hang or grow without
//! bound.
//!
//! Each target turns any bytes into one trial. The tests below feed them seeded bytes, and the
//! `fuzz` folder feeds them libFuzzer's. They live in the library, for those two builds only,
//! because the frame and link parsers stand behind checks that random bytes would never pass.

mod files;
mod identity;
mod input;
#[cfg(feature = "cli")]
mod lab;
mod link;
mod network;
mod samples;

pub use files::{recording, settings, spectrum, trace};
pub use identity::{identity, introduce};
#[cfg(feature = "cli")]
pub use lab::lab;
pub use link::{link, stream};
pub use network::network;
pub use samples::{frame, receiver};

#[cfg(test)]
mod tests {
    use std::panic::catch_unwind;

    use crate::link::testbed::noise;

    /// Runs `target` on inputs of many lengths. Most bytes are made small, as counts and tags are.
    fn survives(target: fn(&[u8]), cases: u64) {
        for seed in 0..cases {
            let mut bytes = noise(seed, 4 << (seed % 6));
            for byte in bytes.iter_mut().skip(1).filter(|_| seed % 4 == 0) {
                *byte >>= *byte % 8;
            }
            assert!(catch_unwind(|| target(&bytes)).is_ok(), "input {bytes:?}");
        }
    }

    #[test]
    fn forged_frame_heads() {
        survives(super::frame, 150);
    }

    #[test]
    fn wild_samples() {
        survives(super::receiver, 40);
    }

    #[test]
    fn forged_link_frames() {
        survives(super::link, 150);
    }

    #[test]
    fn forged_messages_in_the_stream() {
        survives(super::stream, 300);
    }

    #[test]
    fn forged_network_frames_and_files() {
        survives(super::network, 160);
    }

    #[test]
    fn damaged_recordings() {
        survives(super::recording, 600);
    }

    #[test]
    fn damaged_settings() {
        survives(super::settings, 600);
    }

    #[test]
    #[cfg(feature = "cli")]
    fn damaged_experiments_and_results() {
        survives(super::lab, 300);
    }

    #[test]
    fn damaged_identities_and_peers() {
        survives(super::identity, 300);
    }

    #[test]
    fn damaged_traces() {
        survives(super::trace, 300);
    }

    #[test]
    fn damaged_spectra() {
        survives(super::spectrum, 300);
    }
}
