//! The data of a speed test: pseudo-random bytes that the receiver makes too, and compares.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::link::Link;

/// About the share of the PHY rate that is left after heads, acknowledgements and repeats.
const EFFICIENCY: f64 = 0.9;

/// Written before the rate is known: enough for the link to sound the line, and brief on any.
const FIRST_BYTES: usize = 64;

/// A byte arrived that was not sent. The link's checks exist to make this impossible.
#[derive(Debug, thiserror::Error)]
#[error("byte {0} of the test arrived wrong; please report this as a bug")]
pub(super) struct WrongByte(u64);

/// The same endless bytes, however they are cut up.
pub(super) struct Pattern {
    rng: Xoshiro256PlusPlus,
    word: [u8; 8],
    position: u64,
}

impl Pattern {
    pub(super) fn new() -> Self {
        Self {
            rng: Xoshiro256PlusPlus::seed_from_u64(0),
            word: [0; 8],
            position: 0,
        }
    }

    fn next_byte(&mut self) -> u8 {
        let place = (self.position % 8) as usize;
        if place == 0 {
            self.word = self.rng.next_u64().to_le_bytes();
        }
        self.position += 1;
        self.word[place]
    }

    pub(super) fn take(&mut self, count: usize) -> Vec<u8> {
        (0..count).map(|_| self.next_byte()).collect()
    }

    pub(super) fn check(&mut self, bytes: &[u8]) -> Result<(), WrongByte> {
        match bytes.iter().all(|&byte| byte == self.next_byte()) {
            true => Ok(()),
            false => Err(WrongByte(self.position)),
        }
    }
}

/// Decides how much a sender writes, so that the last byte arrives about when the time is up.
pub(super) struct Pace {
    end_s: f64,
    has_begun: bool,
    /// The link's count of confirmed bytes when all that was written has arrived.
    target: u64,
    /// That count as last seen, and when it moved.
    confirmed: (u64, f64),
}

impl Pace {
    pub(super) fn new(link: &Link, seconds: f64) -> Self {
        let confirmed = link.stats().bytes_confirmed;
        Self {
            end_s: link.seconds() + seconds,
            has_begun: false,
            target: confirmed,
            confirmed: (confirmed, link.seconds()),
        }
    }

    /// How many bytes to write now, or `None` once there are enough.
    pub(super) fn wanted(&mut self, link: &Link) -> Option<usize> {
        let confirmed = link.stats().bytes_confirmed;
        if confirmed != self.confirmed.0 {
            self.confirmed = (confirmed, link.seconds());
        }
        let bytes_per_s = link.transmit_rate_bps() / 8.0 * EFFICIENCY;
        let waiting = self.target.saturating_sub(confirmed) as f64;
        let fits = (self.end_s - self.confirmed.1) * bytes_per_s - waiting;
        let is_late = link.seconds() >= self.end_s;
        match link.write_room() {
            _ if !self.has_begun => Some(FIRST_BYTES),
            _ if is_late => None,
            // A queue that a fall in rate has left overfull says nothing yet about the end.
            room if room == 0 || bytes_per_s == 0.0 => Some(0),
            room => (fits >= 1.0).then_some(room.min(fits as usize)),
        }
    }

    pub(super) fn wrote(&mut self, bytes: usize) {
        self.has_begun = true;
        self.target += bytes as u64;
    }
}
