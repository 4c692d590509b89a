//! The checks that pick the right path out of a decoder's list.
//!
//! Each starts from a non-zero register, so the all-zero word that a decoder makes of silence
//! does not pass.

use crc::Table;

static CRC16: crc::Crc<u16, Table<16>> = crc::Crc::<u16, Table<16>>::new(&crc::CRC_16_IBM_3740);
static CRC24: crc::Crc<u32, Table<16>> = crc::Crc::<u32, Table<16>>::new(&crc::CRC_24_OPENPGP);
// Neither of the two common 32-bit polynomials, so a caller's own CRC-32 stays independent of it.
static CRC32: crc::Crc<u32, Table<16>> = crc::Crc::<u32, Table<16>>::new(&crc::CRC_32_AUTOSAR);

/// The check that a polar code appends to its payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Crc {
    /// No check: every decoded word passes.
    None,
    /// CRC-16/IBM-3740, the CCITT polynomial 0x1021.
    Crc16,
    /// CRC-24/OPENPGP, polynomial 0x864CFB.
    Crc24,
    /// CRC-32/AUTOSAR, polynomial 0xF4ACFB13.
    Crc32,
}

impl Crc {
    /// The check of this width, if there is one; 0 is [`Crc::None`].
    pub fn from_bits(bits: usize) -> Option<Self> {
        [Self::None, Self::Crc16, Self::Crc24, Self::Crc32]
            .into_iter()
            .find(|crc| crc.bits() == bits)
    }

    /// The width of the check.
    pub const fn bits(self) -> usize {
        match self {
            Self::None => 0,
            Self::Crc16 => 16,
            Self::Crc24 => 24,
            Self::Crc32 => 32,
        }
    }

    /// The check of `bytes`, in the low [`bits`](Self::bits) bits.
    pub fn checksum(self, bytes: &[u8]) -> u32 {
        match self {
            Self::None => 0,
            Self::Crc16 => CRC16.checksum(bytes).into(),
            Self::Crc24 => CRC24.checksum(bytes),
            Self::Crc32 => CRC32.checksum(bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checksums_are_the_catalogued_ones() {
        assert_eq!(Crc::Crc16.checksum(b"123456789"), 0x29B1);
        assert_eq!(Crc::Crc24.checksum(b"123456789"), 0x21_CF02);
        assert_eq!(Crc::Crc32.checksum(b"123456789"), 0x1697_D06A);
    }

    #[test]
    fn widths_name_the_checks() {
        assert_eq!(Crc::from_bits(0), Some(Crc::None));
        assert_eq!(Crc::from_bits(24), Some(Crc::Crc24));
        assert_eq!(Crc::from_bits(8), None);
    }
}
