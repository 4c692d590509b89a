//! How a sample is stored: its number type, its byte order, and whether it is real or complex.

use std::fmt;
use std::str::FromStr;

/// Larger than any scale that samples come in, small enough that sums of squares stay finite.
const MAX_SAMPLE: f32 = 1e10;

/// What kind of number a stored value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
    Signed,
    /// Offset binary: silence is half of the range.
    Unsigned,
    Float,
}

/// The layout of one sample. It parses from SigMF's names (`rf32_le`, `ci16_le`, `cu8`) and from
/// short ones (`f32`, `s16`, `s24be`, `cs16`); little-endian is the default.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleFormat {
    pub(super) number: Number,
    /// Bytes in a real sample, or in each part of a complex one.
    pub(super) width: usize,
    pub(super) complex: bool,
    pub(super) big_endian: bool,
}

impl SampleFormat {
    /// Real 32-bit floats, which hold the modem's samples exactly.
    pub const F32: Self = Self {
        number: Number::Float,
        width: 4,
        complex: false,
        big_endian: false,
    };

    /// A real format, if there is such a number type.
    pub(super) fn real(number: Number, width: usize, big_endian: bool) -> Option<Self> {
        let exists = match number {
            Number::Float => matches!(width, 4 | 8),
            Number::Signed | Number::Unsigned => (1..=4).contains(&width),
        };
        exists.then_some(Self {
            number,
            width,
            complex: false,
            big_endian: big_endian && width > 1,
        })
    }

    /// Values in one sample.
    pub(super) fn parts(self) -> usize {
        1 + usize::from(self.complex)
    }

    /// Appends the values in `bytes`, with full scale at 1.0. NaN and infinity become 0.
    pub(crate) fn decode(self, bytes: &[u8], values: &mut Vec<f32>) {
        match (self.number, self.width) {
            (Number::Float, 4) => self.each(bytes, values, |b| finite(f32::from_le_bytes(b))),
            (Number::Float, _) => {
                self.each(bytes, values, |b| finite(f64::from_le_bytes(b) as f32));
            }
            (_, 1) => self.each(bytes, values, |[a]| self.integer([0, 0, 0, a])),
            (_, 2) => self.each(bytes, values, |[a, b]| self.integer([0, 0, a, b])),
            (_, 3) => self.each(bytes, values, |[a, b, c]| self.integer([0, a, b, c])),
            _ => self.each(bytes, values, |b| self.integer(b)),
        }
    }

    fn each<const WIDTH: usize>(
        self,
        bytes: &[u8],
        values: &mut Vec<f32>,
        from_little_endian: impl Fn([u8; WIDTH]) -> f32,
    ) {
        values.extend(bytes.as_chunks().0.iter().map(|&(mut stored)| {
            if self.big_endian {
                stored.reverse();
            }
            from_little_endian(stored)
        }));
    }

    fn integer(self, widened: [u8; 4]) -> f32 {
        (i32::from_le_bytes(widened) ^ self.sign_flip()) as f32 / -(i32::MIN as f32)
    }

    fn sign_flip(self) -> i32 {
        match self.number {
            Number::Unsigned => i32::MIN,
            _ => 0,
        }
    }

    /// Appends the stored form of `values`. Integers are rounded, and clipped at full scale.
    pub(crate) fn encode(self, values: &[f32], bytes: &mut Vec<u8>) {
        let start = bytes.len();
        match (self.number, self.width) {
            (Number::Float, 4) => bytes.extend(values.iter().flat_map(|v| v.to_le_bytes())),
            (Number::Float, _) => {
                bytes.extend(values.iter().flat_map(|&v| f64::from(v).to_le_bytes()));
            }
            (_, width) => {
                for &value in values {
                    let widened = quantise(value, 8 * width as u32) << (32 - 8 * width);
                    bytes.extend(&(widened ^ self.sign_flip()).to_le_bytes()[4 - width..]);
                }
            }
        }
        if self.big_endian {
            let stored = bytes[start..].chunks_exact_mut(self.width);
            stored.for_each(<[u8]>::reverse);
        }
    }
}

/// The nearest signed integer of `bits` bits, with full scale at 1.0.
pub(crate) fn quantise(value: f32, bits: u32) -> i32 {
    let full_scale = f64::from(1u32 << (bits - 1));
    let rounded = (f64::from(value) * full_scale).round();
    rounded.clamp(-full_scale, full_scale - 1.0) as i32
}

/// A sample that is safe to compute with, whatever a file or a driver gave.
pub(crate) fn finite(sample: f32) -> f32 {
    if sample.abs() <= MAX_SAMPLE {
        sample
    } else {
        0.0
    }
}

/// A name that is not a sample format.
#[derive(Debug, thiserror::Error)]
#[error(
    "unknown sample format {0:?}; use u8, s8, s16, s24, s32, f32 or f64, \
     with c before it for complex and be after it for big-endian"
)]
pub struct ParseSampleFormatError(String);

impl FromStr for SampleFormat {
    type Err = ParseSampleFormatError;

    fn from_str(name: &str) -> Result<Self, ParseSampleFormatError> {
        let lower = name.trim().to_ascii_lowercase().replace(['_', '-'], "");
        let rest = lower.strip_prefix(['r', 'c']).unwrap_or(&lower);
        let big_endian = rest.ends_with("be");
        let rest = rest.trim_end_matches("le").trim_end_matches("be");
        let parse = || {
            let (letter, bits) = rest.split_at_checked(1)?;
            let number = match letter {
                "s" | "i" => Number::Signed,
                "u" => Number::Unsigned,
                "f" => Number::Float,
                _ => return None,
            };
            let bits = bits.parse::<usize>().ok().filter(|bits| bits % 8 == 0)?;
            Some(Self {
                complex: lower.starts_with('c'),
                ..Self::real(number, bits / 8, big_endian)?
            })
        };
        parse().ok_or_else(|| ParseSampleFormatError(name.to_owned()))
    }
}

/// SigMF's name for the format.
impl fmt::Display for SampleFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.complex { 'c' } else { 'r' };
        let letter = match self.number {
            Number::Signed => 'i',
            Number::Unsigned => 'u',
            Number::Float => 'f',
        };
        let order = match (self.width, self.big_endian) {
            (1, _) => "",
            (_, true) => "_be",
            (_, false) => "_le",
        };
        write!(f, "{kind}{letter}{}{order}", 8 * self.width)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn minus_a_half_has_its_known_bytes() {
        let cases: [(&str, &[u8]); 7] = [
            ("u8", &[0x40]),
            ("S8", &[0xc0]),
            ("ri16_le", &[0, 0xc0]),
            ("s24be", &[0xc0, 0, 0]),
            ("u32", &[0, 0, 0, 0x40]),
            ("f32", &[0, 0, 0, 0xbf]),
            ("cf64_be", &[0xbf, 0xe0, 0, 0, 0, 0, 0, 0]),
        ];
        for (name, stored) in cases {
            let format: SampleFormat = name.parse().unwrap();
            let (mut values, mut bytes) = (Vec::new(), Vec::new());
            format.decode(stored, &mut values);
            format.encode(&[-0.5], &mut bytes);
            assert_eq!((&values[..], &bytes[..]), (&[-0.5][..], stored), "{name}");
            assert_eq!(format.to_string().parse::<SampleFormat>().unwrap(), format);
        }
    }

    #[test]
    fn integers_clip_and_floats_are_made_finite() {
        assert_eq!([quantise(1.0, 16), quantise(-7.0, 16)], [32_767, -32_768]);
        let (mut values, mut bytes) = (Vec::new(), Vec::new());
        SampleFormat::F32.encode(&[f32::NAN, f32::INFINITY, f32::MIN], &mut bytes);
        SampleFormat::F32.decode(&bytes, &mut values);
        assert_eq!(values, [0.0; 3]);
    }

    #[test]
    fn other_names_are_refused() {
        for name in ["", "c", "f16", "s12", "s64", "é8", "mp3"] {
            assert!(name.parse::<SampleFormat>().is_err(), "{name}");
        }
    }
}
