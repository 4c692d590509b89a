//! What each frame of a one-way file says about itself, in its control section.

/// Marks the frame as part of a one-way file, and gives the label's version.
const MAGIC: [u8; 4] = *b"\xFFPL1";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Label {
    /// Where the frame's bytes start in the file, and how many they are.
    pub offset: u64,
    pub bytes: u32,
    /// The whole file's BLAKE3 hash, in its last frame only.
    pub hash: Option<[u8; 32]>,
}

impl Label {
    pub fn to_bytes(self) -> Vec<u8> {
        let hash = self.hash.as_ref().map_or(&[][..], |hash| hash);
        [
            &MAGIC,
            &self.offset.to_be_bytes()[2..],
            &self.bytes.to_be_bytes(),
            hash,
        ]
        .concat()
    }

    /// The version of a label that this release cannot read, if `bytes` are one.
    pub fn later_version(bytes: &[u8]) -> Option<u8> {
        let [mark @ .., own] = MAGIC;
        let &digit = bytes.strip_prefix(&mark)?.first()?;
        (digit > own).then(|| digit - b'0')
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (offset, rest) = bytes.strip_prefix(&MAGIC)?.split_first_chunk::<6>()?;
        let (count, hash) = rest.split_first_chunk()?;
        Some(Self {
            offset: offset
                .iter()
                .fold(0, |offset, &byte| offset << 8 | u64::from(byte)),
            bytes: u32::from_be_bytes(*count),
            hash: if hash.is_empty() {
                None
            } else {
                Some(hash.try_into().ok()?)
            },
        })
    }

    /// Where the frame's bytes end in the file.
    pub fn end(self) -> u64 {
        self.offset + u64::from(self.bytes)
    }
}
