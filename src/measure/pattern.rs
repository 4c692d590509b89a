//! The data of a speed test: pseudo-random bytes that the receiver makes too, and compares.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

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
