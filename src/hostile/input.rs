//! Reads a trial's choices out of arbitrary bytes.
//!
//! Random bytes seldom get past a file's first field, so most trials start from a sound example
//! and take the bytes as edits to it. No corpus need be kept.

/// Numbers at the edges of types and limits, as a text file would spell them.
const NUMBERS: [&str; 20] = [
    "0",
    "1",
    "-1",
    "2",
    "7",
    "0.5",
    "1e-9",
    "1e-320",
    "-300",
    "300",
    "4096",
    "65536",
    "1e6",
    "99e6",
    "4294967296",
    "9223372036854775807",
    "1e38",
    "1e308",
    "-inf",
    "nan",
];

/// The choices not yet made. Once they run out, every choice is the first.
pub(super) struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    /// A number below `count`, which is from 1 to 65,536.
    pub fn below(&mut self, count: usize) -> usize {
        let high = if count > 256 { self.byte() } else { 0 };
        usize::from(u16::from_be_bytes([high, self.byte()])) % count
    }

    pub fn pick<'b, T>(&mut self, choices: &'b [T]) -> &'b T {
        &choices[self.below(choices.len())]
    }

    /// Fewer than `limit` bytes, as they stand.
    pub fn some(&mut self, limit: usize) -> &'a [u8] {
        let count = self.below(limit).min(self.0.len());
        self.0.split_off(..count).unwrap_or_default()
    }

    /// Makes a few edits to `bytes`.
    pub fn damage(&mut self, bytes: &mut Vec<u8>) {
        for _ in 0..=self.below(4) {
            // Headers come first, so half of the edits fall near the start.
            let reach = *self.pick(&[64, usize::from(u16::MAX)]);
            let at = self.below(bytes.len().min(reach) + 1);
            let rest = bytes.len() - at;
            let (removed, added) = match self.below(8) {
                0 => (rest, Vec::new()),
                1 => (self.below(16), Vec::new()),
                2 => (0, self.some(64).to_vec()),
                3 => (0, bytes[at..][..self.below(64).min(rest)].to_vec()),
                4 => {
                    let count = 1 << self.below(4);
                    (count, vec![*self.pick(&[0, 0x7F, 0x80, 0xFF]); count])
                }
                5 => (1, vec![bytes.get(at).unwrap_or(&0) ^ 1 << self.below(8)]),
                _ => (1, vec![self.byte()]),
            };
            bytes.splice(at..at + removed.min(rest), added);
        }
    }

    /// `text` with a few numbers made extreme, or damaged, or both.
    pub fn damage_text(&mut self, text: &str) -> Vec<u8> {
        let mut bytes = text.as_bytes().to_vec();
        let numbers = self.below(4);
        for _ in 0..numbers {
            let starts: Vec<usize> = (1..bytes.len())
                .filter(|&at| bytes[at].is_ascii_digit() && b" \t\n[,;:-".contains(&bytes[at - 1]))
                .collect();
            if !starts.is_empty() {
                let start = *self.pick(&starts);
                let digits = bytes[start..]
                    .iter()
                    .take_while(|byte| b"0123456789._e".contains(byte));
                bytes.splice(start..start + digits.count(), self.pick(&NUMBERS).bytes());
            }
        }
        if numbers == 0 || self.below(4) == 3 {
            self.damage(&mut bytes);
        }
        bytes
    }
}
