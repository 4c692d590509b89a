//! Stations that contend by carrier sense with binary exponential back-off (CSMA/CA).

use rand::RngExt;

use crate::lab::Rng;

/// A packet is dropped after this many attempts.
pub(super) const ATTEMPTS: u32 = 7;

/// The slots that a station draws its back-off from after `failures`: 16, doubling to 1,024.
pub(super) fn window(failures: u32) -> u32 {
    16 << failures
}

/// Each station's failures so far, and the slots that it has still to wait.
pub(super) struct Contention(Vec<(u32, u32)>);

impl Contention {
    pub fn new(stations: usize, rng: &mut Rng) -> Self {
        Self(
            (0..stations)
                .map(|_| (0, rng.random_range(0..window(0))))
                .collect(),
        )
    }

    /// The stations that send in the next slot, of those that have a packet.
    pub fn slot(&mut self, has_packet: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut senders = Vec::new();
        for (index, (_, slots)) in self.0.iter_mut().enumerate().filter(|x| has_packet(x.0)) {
            match slots {
                0 => senders.push(index),
                _ => *slots -= 1,
            }
        }
        senders
    }

    /// Tells a sender how it fared. Returns whether it is done with the packet, one way or the other.
    pub fn settle(&mut self, station: usize, arrived: bool, rng: &mut Rng) -> bool {
        let failures = if arrived {
            0
        } else {
            (self.0[station].0 + 1) % ATTEMPTS
        };
        self.0[station] = (failures, rng.random_range(0..window(failures)));
        failures == 0
    }
}
