//! The constellations that a carrier can bear, by name.

use std::{f32::consts::SQRT_2, fmt, str::FromStr};

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use super::quadrant::{APSK16, PSK8, PSK16, QAM8};
use super::{UnknownName, find_by_name, sanitise, sign_of, square};

/// A Gray-labelled constellation of unit mean power. They are ordered by bits per point.
///
/// ```
/// use polarline::modulation::Constellation;
///
/// let qam: Constellation = "16qam".parse()?;
/// let point = qam.map(&[0, 1, 1, 0]);
/// let mut llrs = [0.0; 4];
/// qam.demap_all(&[point], &[100.0], &mut llrs);
/// assert_eq!(llrs.map(|llr| u8::from(llr < 0.0)), [0, 1, 1, 0]);
/// # Ok::<(), polarline::modulation::UnknownName>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum Constellation {
    /// ±1 on the real axis.
    Bpsk,
    /// Four phases.
    Qpsk,
    /// Eight phases.
    Psk8,
    /// A 4 × 2 grid.
    Qam8,
    /// A 4 × 4 grid.
    Qam16,
    /// Rings of 4 and 12.
    Apsk16,
    /// Sixteen phases.
    Psk16,
    /// An 8 × 8 grid.
    Qam64,
    /// A 16 × 16 grid.
    Qam256,
    /// A 32 × 32 grid.
    Qam1024,
    /// A 64 × 64 grid.
    Qam4096,
    /// A 128 × 128 grid. It needs version 2 of the frame format.
    Qam16384,
}

impl Constellation {
    /// Every constellation, in order.
    pub fn all() -> impl ExactSizeIterator<Item = Self> {
        Self::ALL.into_iter()
    }

    pub(crate) const ALL: [Self; 12] = [
        Self::Bpsk,
        Self::Qpsk,
        Self::Psk8,
        Self::Qam8,
        Self::Qam16,
        Self::Apsk16,
        Self::Psk16,
        Self::Qam64,
        Self::Qam256,
        Self::Qam1024,
        Self::Qam4096,
        Self::Qam16384,
    ];

    /// Bits per point.
    pub const fn bits(self) -> usize {
        match self {
            Self::Bpsk => 1,
            Self::Qpsk => 2,
            Self::Psk8 | Self::Qam8 => 3,
            Self::Qam16 | Self::Apsk16 | Self::Psk16 => 4,
            Self::Qam64 => 6,
            Self::Qam256 => 8,
            Self::Qam1024 => 10,
            Self::Qam4096 => 12,
            Self::Qam16384 => 14,
        }
    }

    /// The point that the first [`bits`](Self::bits) of these unpacked bits select.
    ///
    /// # Panics
    /// If there are fewer bits than that.
    pub fn map(self, bits: &[u8]) -> Complex32 {
        let mut point = [Complex32::ZERO];
        self.map_all(&bits[..self.bits()], &mut point);
        point[0]
    }

    /// Maps [`bits`](Self::bits) consecutive unpacked bits to each point.
    ///
    /// # Panics
    /// If the lengths do not agree.
    pub fn map_all(self, bits: &[u8], points: &mut [Complex32]) {
        assert_eq!(bits.len(), points.len() * self.bits());
        match self {
            Self::Bpsk => {
                for (point, &bit) in points.iter_mut().zip(bits) {
                    *point = sign_of(bit).into();
                }
            }
            Self::Psk8 => PSK8.map(bits, points),
            Self::Qam8 => QAM8.map(bits, points),
            Self::Apsk16 => APSK16.map(bits, points),
            Self::Psk16 => PSK16.map(bits, points),
            Self::Qpsk => square::map::<1>(bits, points),
            Self::Qam16 => square::map::<2>(bits, points),
            Self::Qam64 => square::map::<3>(bits, points),
            Self::Qam256 => square::map::<4>(bits, points),
            Self::Qam1024 => square::map::<5>(bits, points),
            Self::Qam4096 => square::map::<6>(bits, points),
            Self::Qam16384 => square::map::<7>(bits, points),
        }
    }

    /// Writes [`bits`](Self::bits) max-log LLRs for each equalised point. `snr` is each point's
    /// signal power over its complex noise power, as a ratio; 0 erases the point. The LLRs are
    /// finite whatever the input.
    ///
    /// # Panics
    /// If the lengths do not agree.
    pub fn demap_all(self, points: &[Complex32], snr: &[f32], llrs: &mut [f32]) {
        assert_eq!(snr.len(), points.len());
        assert_eq!(llrs.len(), points.len() * self.bits());
        match self {
            Self::Bpsk => {
                for ((llr, point), &snr) in llrs.iter_mut().zip(points).zip(snr) {
                    let (re, snr) = sanitise(point.re, snr);
                    *llr = 4.0 * snr * re;
                }
            }
            Self::Psk8 => PSK8.demap(points, snr, llrs),
            Self::Qam8 => QAM8.demap(points, snr, llrs),
            Self::Apsk16 => APSK16.demap(points, snr, llrs),
            Self::Psk16 => PSK16.demap(points, snr, llrs),
            Self::Qpsk => {
                for ((llrs, point), &snr) in llrs.as_chunks_mut().0.iter_mut().zip(points).zip(snr)
                {
                    *llrs = [point.re, point.im].map(|coordinate| {
                        let (coordinate, snr) = sanitise(coordinate, snr);
                        2.0 * SQRT_2 * snr * coordinate
                    });
                }
            }
            Self::Qam16 => square::demap::<2>(points, snr, llrs),
            Self::Qam64 => square::demap::<3>(points, snr, llrs),
            Self::Qam256 => square::demap::<4>(points, snr, llrs),
            Self::Qam1024 => square::demap::<5>(points, snr, llrs),
            Self::Qam4096 => square::demap::<6>(points, snr, llrs),
            Self::Qam16384 => square::demap::<7>(points, snr, llrs),
        }
    }

    /// The mean and the variance of the point that was sent, for the square constellations.
    pub(crate) fn soft_point(self, heard: Complex32, snr: f32) -> Option<(Complex32, f32)> {
        match self {
            Self::Qpsk
            | Self::Qam16
            | Self::Qam64
            | Self::Qam256
            | Self::Qam1024
            | Self::Qam4096
            | Self::Qam16384 => square::soft_point(self.bits() / 2, heard, snr),
            _ => None,
        }
    }
}

impl fmt::Display for Constellation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Bpsk => "bpsk",
            Self::Qpsk => "qpsk",
            Self::Psk8 => "8psk",
            Self::Qam8 => "8qam",
            Self::Qam16 => "16qam",
            Self::Apsk16 => "16apsk",
            Self::Psk16 => "16psk",
            Self::Qam64 => "64qam",
            Self::Qam256 => "256qam",
            Self::Qam1024 => "1024qam",
            Self::Qam4096 => "4096qam",
            Self::Qam16384 => "16384qam",
        })
    }
}

impl FromStr for Constellation {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        find_by_name("modulation", &Self::ALL, name)
    }
}

impl TryFrom<String> for Constellation {
    type Error = UnknownName;

    fn try_from(name: String) -> Result<Self, UnknownName> {
        name.parse()
    }
}

impl From<Constellation> for String {
    fn from(constellation: Constellation) -> Self {
        constellation.to_string()
    }
}
