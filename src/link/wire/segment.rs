//! Pieces of the byte stream inside a block. Each names its own place in the stream, so that lost
//! bytes can be cut up anew when the mode, and with it the size of a block, has changed.

use super::{expand, low_bits, put_number, take_number};

/// The header of a segment that fills its block.
pub(in crate::link) const BLOCK_OVERHEAD_BYTES: usize = 3;
/// The header of a segment that does not.
pub(in crate::link) const SEGMENT_OVERHEAD_BYTES: usize = BLOCK_OVERHEAD_BYTES + LENGTH_BYTES;
/// The most that is sent beyond the first byte not yet acknowledged: under half of what a long
/// offset can tell apart.
pub(in crate::link) const WINDOW_BYTES: usize = 2_000_000;

/// The size of a segment's length field.
const LENGTH_BYTES: usize = 2;
// The top two bits of a header. With both clear and no length, zeros read as padding.
const LONG_OFFSET: u8 = 0x80;
const FILLS_BLOCK: u8 = 0x40;

fn offset_bits(header_bytes: usize) -> u32 {
    8 * header_bytes as u32 - 2
}

/// Appends a header for as many of `wanted` bytes at `offset` as fit a block of `size`, and says
/// how many that is. The caller appends them. The reader has all that is before `acknowledged`.
pub(in crate::link) fn put_segment(
    block: &mut Vec<u8>,
    size: usize,
    offset: u64,
    wanted: usize,
    acknowledged: u64,
) -> Option<usize> {
    let long = offset - acknowledged >= 1 << (offset_bits(2) - 1);
    let header_bytes = 2 + usize::from(long);
    let room = size.checked_sub(block.len() + header_bytes)?;
    let fills = wanted >= room;
    let count = if fills {
        room
    } else {
        wanted.min(room.saturating_sub(LENGTH_BYTES))
    };
    if count == 0 {
        return None;
    }
    let first = block.len();
    put_number(
        block,
        low_bits(offset, offset_bits(header_bytes)),
        header_bytes,
    );
    block[first] |= (u8::from(long) * LONG_OFFSET) | (u8::from(fills) * FILLS_BLOCK);
    if !fills {
        put_number(block, count as u64, LENGTH_BYTES);
    }
    Some(count)
}

/// The segments of a block with their offsets, for a reader that has all before `expected`.
pub(in crate::link) fn segments(
    mut block: &[u8],
    expected: u64,
) -> impl Iterator<Item = (u64, &[u8])> {
    std::iter::from_fn(move || {
        let first = *block.first()?;
        let header_bytes = 2 + usize::from(first & LONG_OFFSET != 0);
        let low = take_number(&mut block, header_bytes)?;
        let count = match first & FILLS_BLOCK {
            0 => take_number(&mut block, LENGTH_BYTES)? as usize,
            _ => block.len(),
        };
        let data = block.split_off(..count).filter(|data| !data.is_empty())?;
        Some((expand(low, offset_bits(header_bytes), expected)?, data))
    })
}
