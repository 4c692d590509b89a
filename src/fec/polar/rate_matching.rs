//! Fits a mother code, whose length is a power of two, to any number of sent bits.
//!
//! What is sent is always one unbroken stretch of the mother codeword, begun again if it is too
//! short. The construction knows which bits are missing or repeated, so nothing is gained by
//! scattering them, and both ends get by with plain copies.

use std::ops::Range;

/// The longest mother code: of the usual codes, and of those that are built to be long.
pub(super) const USUAL_MOTHER: usize = 16384;
pub(super) const MAX_MOTHER: usize = 32768;
/// The shortest mother code: the shortest length that can be sent.
pub(super) const MIN_MOTHER: usize = 32;

/// Which bits of the mother codeword are sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct RateMatching {
    /// The mother code's length.
    pub mother: usize,
    /// The positions that are sent. Those before are punctured (unknown to the receiver), and
    /// those after are shortened (always zero).
    pub sent: Range<usize>,
    /// The number of bits on the line; more than `sent` holds when they are repeated.
    pub length: usize,
}

impl RateMatching {
    /// Chooses how to carry `message_bits` (payload and CRC) in `length` bits, with a mother
    /// code of `longest` bits at most.
    pub fn new(length: usize, message_bits: usize, longest: usize) -> Self {
        // Below about rate 1/16, repeating is within 0.1 dB of a longer code, and far cheaper.
        let mother = length
            .next_power_of_two()
            .min((16 * message_bits).next_power_of_two())
            .clamp(MIN_MOTHER, longest);
        let sent = if length >= mother {
            0..mother
        } else if 5 * message_bits <= 3 * length {
            // Puncturing measures better up to rate 3/5, and shortening above.
            mother - length..mother
        } else {
            0..length
        };
        Self {
            mother,
            sent,
            length,
        }
    }

    /// How many times the bit at `position` is sent.
    pub fn copies(&self, position: usize) -> usize {
        if self.sent.contains(&position) {
            (self.length - (position - self.sent.start)).div_ceil(self.sent.len())
        } else {
            0
        }
    }
}
