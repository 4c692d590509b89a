//! The link's bytes on the line, as docs/link-protocol.md gives them.
//!
//! A control byte is sent far more robustly than a payload byte and costs some twenty times the
//! line time, so counters are cut to their low bits and all that is optional is left out.

mod body;
mod envelope;
mod hop;
mod segment;
mod signal;

pub(super) use body::{Body, END_BITS, MAX_BLOCKS, MAX_INLINE_BYTES};
pub(super) use envelope::{Envelope, Hello, NUMBER_BITS, Reason, Turn, VERSION};
pub(super) use hop::{Cell, HopReport, Label, Relayed, fit_cells, join_cells, split_cells};
pub(super) use segment::{
    BLOCK_OVERHEAD_BYTES, SEGMENT_OVERHEAD_BYTES, WINDOW_BYTES, put_segment, segments,
};
pub(super) use signal::{
    Duties, Found, MAX_MEMBERS, Member, Metric, Query, RtsCts, Signal, Target,
};

/// The number nearest to `near` whose low `bits` are `low`, or `None` if that is negative.
pub(super) fn expand(low: u64, bits: u32, near: u64) -> Option<u64> {
    let ahead = (low.wrapping_sub(near) << (64 - bits)).cast_signed() >> (64 - bits);
    near.checked_add_signed(ahead)
}

/// Takes a big-endian number of `count` bytes off the front.
fn take_number(bytes: &mut &[u8], count: usize) -> Option<u64> {
    let digits = bytes.split_off(..count)?;
    Some(digits.iter().fold(0, |sum, &x| sum << 8 | u64::from(x)))
}

/// Appends the low `count` bytes of `number`, big-endian.
fn put_number(bytes: &mut Vec<u8>, number: u64, count: usize) {
    bytes.extend(&number.to_be_bytes()[8 - count..]);
}

fn low_bits(number: u64, bits: u32) -> u64 {
    number & ((1 << bits) - 1)
}

#[cfg(test)]
mod tests;
