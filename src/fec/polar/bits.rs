//! Bits packed 64 to a word, position 0 lowest, and the polar transform on them.

/// Replaces `u` by `u F^⊗n`, where each half-and-half step maps `(a, b)` to `(a ^ b, b)`.
/// The transform is its own inverse. A block shorter than a word is padded with zeros.
pub(super) fn transform(words: &mut [u64]) {
    /// For steps of 1, 2, 4, ... bits, the positions that are in a first half.
    const FIRST_HALVES: [u64; 6] = [
        0x5555_5555_5555_5555,
        0x3333_3333_3333_3333,
        0x0F0F_0F0F_0F0F_0F0F,
        0x00FF_00FF_00FF_00FF,
        0x0000_FFFF_0000_FFFF,
        0x0000_0000_FFFF_FFFF,
    ];
    for word in words.iter_mut() {
        for (step, mask) in FIRST_HALVES.into_iter().enumerate() {
            *word ^= (*word >> (1 << step)) & mask;
        }
    }
    for step in 0..words.len().ilog2() {
        for block in words.chunks_exact_mut(2 << step) {
            let (first, second) = block.split_at_mut(1 << step);
            first.iter_mut().zip(second).for_each(|(a, b)| *a ^= *b);
        }
    }
}

/// The 64 bits from position `start` on. A spare word must follow the last one in use.
#[inline]
pub(super) fn read(words: &[u64], start: usize) -> u64 {
    let pair = u128::from(words[start / 64]) | u128::from(words[start / 64 + 1]) << 64;
    (pair >> (start % 64)) as u64
}

/// Sets the ones of `value` from position `start` on. A spare word must follow the last one in use.
#[inline]
pub(super) fn merge(words: &mut [u64], start: usize, value: u64) {
    let pair = u128::from(value) << (start % 64);
    words[start / 64] |= pair as u64;
    words[start / 64 + 1] |= (pair >> 64) as u64;
}

/// Writes the bits from position `start` on, one to a byte.
pub(super) fn unpack(words: &[u64], start: usize, bits: &mut [u8]) {
    let spread = |byte: u8| {
        let own_bit = (u64::from(byte) * 0x0101_0101_0101_0101) & 0x8040_2010_0804_0201;
        (((own_bit + 0x7F7F_7F7F_7F7F_7F7F) >> 7) & 0x0101_0101_0101_0101).to_le_bytes()
    };
    let unpacked = |index: usize| read(words, start + 64 * index).to_le_bytes().map(spread);
    let (whole, rest) = bits.as_chunks_mut::<64>();
    for (index, chunk) in whole.iter_mut().enumerate() {
        chunk.copy_from_slice(unpacked(index).as_flattened());
    }
    if !rest.is_empty() {
        rest.copy_from_slice(&unpacked(whole.len()).as_flattened()[..rest.len()]);
    }
}

/// Packs bytes, the high bit of each first.
pub(super) fn from_bytes(bytes: &[u8], words: &mut [u64]) {
    for (chunk, word) in bytes.chunks(8).zip(words) {
        let mut padded = [0; 8];
        padded[..chunk.len()].copy_from_slice(chunk);
        *word = u64::from_be_bytes(padded).reverse_bits();
    }
}

/// Fills `bytes` with the first `count` bits, high bit first, and zeros in the last byte's rest.
pub(super) fn to_bytes(words: &[u64], count: usize, bytes: &mut [u8]) {
    let (whole, rest) = bytes.as_chunks_mut::<8>();
    for (chunk, word) in whole.iter_mut().zip(words) {
        *chunk = word.reverse_bits().to_be_bytes();
    }
    let last = words[whole.len()].reverse_bits().to_be_bytes();
    rest.iter_mut().zip(last).for_each(|(to, from)| *to = from);
    clear_spare(bytes, count);
}

/// Clears what follows the first `count` bits in the last byte.
pub(super) fn clear_spare(bytes: &mut [u8], count: usize) {
    let spare = 8 * bytes.len() - count;
    if let Some(last) = bytes.last_mut() {
        *last &= 0xFF << spare;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_transform_is_the_kronecker_power() {
        // Row i of F^⊗n has a one in column j exactly when j's binary digits are among i's.
        for row in 0..256 {
            let mut words = [0; 5];
            merge(&mut words, row, 1);
            transform(&mut words[..4]);
            let mut bits = [0; 256];
            unpack(&words, 0, &mut bits);
            for (column, bit) in bits.into_iter().enumerate() {
                assert_eq!(bit == 1, column & row == column, "{row}, {column}");
            }
        }
    }

    #[test]
    fn bytes_go_in_high_bit_first() {
        let mut words = [0; 2];
        from_bytes(&[0x80, 0x7F], &mut words);
        assert_eq!(words[0], 0xFE01);
        let mut bytes = [0; 2];
        to_bytes(&words, 11, &mut bytes);
        assert_eq!(bytes, [0x80, 0x60]);
    }
}
