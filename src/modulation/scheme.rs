//! The selected-subcarrier schemes of Papilaya, Shongwe, Vinck and Ferreira, on groups of four
//! carriers: some bits choose which carriers are used, or which one stands out.
//!
//! The paper decides hard. Here each bit gets its max-log LLR, with an SNR for each carrier, so a
//! scheme can sit under a soft decoder and discount a carrier that a tone has hit.

use std::{f32::consts::FRAC_1_SQRT_2, fmt, str::FromStr};

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use super::{Constellation, UnknownName, find_by_name, label_of, least, sanitise, sign_of};

/// A way to put bits on a group of four carriers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum Scheme {
    /// Plain QPSK on all four: 8 bits.
    A,
    /// QPSK on one of the four: 4 bits.
    B,
    /// QPSK on two of the four: 6 bits.
    B1,
    /// QPSK on three of the four: 8 bits.
    B2,
    /// On each axis one carrier is positive and three are negative: 4 bits. Any one carrier can
    /// be lost. The mean is not zero, so turn the carriers by known phases to keep peaks down.
    C,
}

/// The carrier that two bits select, in the paper's Gray order.
const CARRIER_OF_LABEL: [usize; 4] = [0, 1, 3, 2];

/// For each value of a group's first two bits, the carriers that bear its QPSK points.
type Patterns<const ACTIVE: usize> = [[usize; ACTIVE]; 4];

// The paper leaves the patterns of B1 and B2 open. These keep a point on the same carrier
// wherever they can, so that mistaking the pattern spoils few other bits.
const B: Patterns<1> = [[0], [1], [3], [2]];
const B1: Patterns<2> = [[0, 1], [0, 3], [2, 1], [2, 3]];
const B2: Patterns<3> = [[3, 1, 2], [0, 3, 2], [0, 1, 2], [0, 1, 3]];

impl Scheme {
    /// Every scheme.
    pub(crate) const ALL: [Self; 5] = [Self::A, Self::B, Self::B1, Self::B2, Self::C];

    /// Carriers in a group.
    pub const CARRIERS: usize = 4;

    /// Bits per group.
    pub const fn bits(self) -> usize {
        match self {
            Self::B | Self::C => 4,
            Self::B1 => 6,
            Self::A | Self::B2 => 8,
        }
    }

    /// How many carriers of a group are not silent.
    pub const fn active_carriers(self) -> usize {
        match self {
            Self::B => 1,
            Self::B1 => 2,
            Self::B2 => 3,
            Self::A | Self::C => 4,
        }
    }

    /// Maps [`bits`](Self::bits) unpacked bits to a group, at unit mean power per carrier with the
    /// silent ones counted.
    ///
    /// # Panics
    /// If the number of bits is wrong.
    pub fn map(self, bits: &[u8], group: &mut [Complex32; 4]) {
        assert_eq!(bits.len(), self.bits());
        match self {
            Self::A => Constellation::Qpsk.map_all(bits, group),
            Self::B => map_selected(&B, bits, group),
            Self::B1 => map_selected(&B1, bits, group),
            Self::B2 => map_selected(&B2, bits, group),
            Self::C => {
                *group = [Complex32::new(-FRAC_1_SQRT_2, -FRAC_1_SQRT_2); 4];
                group[CARRIER_OF_LABEL[label_of(&bits[..2])]].re = FRAC_1_SQRT_2;
                group[CARRIER_OF_LABEL[label_of(&bits[2..])]].im = FRAC_1_SQRT_2;
            }
        }
    }

    /// Writes [`bits`](Self::bits) max-log LLRs for an equalised group. `snr` is as for
    /// [`Constellation::demap_all`].
    ///
    /// # Panics
    /// If the number of LLRs is wrong.
    pub fn demap(self, group: &[Complex32; 4], snr: &[f32; 4], llrs: &mut [f32]) {
        assert_eq!(llrs.len(), self.bits());
        let carriers = std::array::from_fn(|i| {
            let (re, snr) = sanitise(group[i].re, snr[i]);
            let (im, snr) = sanitise(group[i].im, snr);
            Carrier {
                matched: [re * snr, im * snr],
                snr,
            }
        });
        match self {
            Self::A => Constellation::Qpsk.demap_all(group, snr, llrs),
            Self::B => demap_selected(&B, &carriers, llrs),
            Self::B1 => demap_selected(&B1, &carriers, llrs),
            Self::B2 => demap_selected(&B2, &carriers, llrs),
            Self::C => {
                for (axis, llrs) in llrs.chunks_exact_mut(2).enumerate() {
                    let cost =
                        |carrier: usize| -4.0 * FRAC_1_SQRT_2 * carriers[carrier].matched[axis];
                    llrs.copy_from_slice(&label_llrs(CARRIER_OF_LABEL.map(cost)));
                }
            }
        }
    }
}

/// One received carrier: its two coordinates weighted by its SNR.
struct Carrier {
    matched: [f32; 2],
    snr: f32,
}

/// The size of each coordinate when `active` carriers share the power of four.
fn amplitude(active: usize) -> f32 {
    (2.0 / active as f32).sqrt()
}

fn map_selected<const N: usize>(patterns: &Patterns<N>, bits: &[u8], group: &mut [Complex32; 4]) {
    *group = [Complex32::ZERO; 4];
    let (label, signs) = bits.split_at(2);
    for (&carrier, signs) in patterns[label_of(label)].iter().zip(signs.chunks_exact(2)) {
        group[carrier] = Complex32::new(sign_of(signs[0]), sign_of(signs[1])) * amplitude(N);
    }
}

fn demap_selected<const N: usize>(patterns: &Patterns<N>, group: &[Carrier; 4], llrs: &mut [f32]) {
    let size = amplitude(N);
    // The best point's weighted squared distance, less that of silence.
    let active_cost = group
        .each_ref()
        .map(|c| 2.0 * size * (size * c.snr - c.matched[0].abs() - c.matched[1].abs()));
    let costs = patterns.map(|pattern| pattern.iter().map(|&i| active_cost[i]).sum::<f32>());
    let (label, signs) = llrs.split_at_mut(2);
    label.copy_from_slice(&label_llrs(costs));
    for (index, llr) in signs.iter_mut().enumerate() {
        let (mut zero, mut one) = (f32::MAX, f32::MAX);
        for (pattern, cost) in patterns.iter().zip(costs) {
            let margin = 4.0 * size * group[pattern[index / 2]].matched[index % 2];
            zero = least(zero, cost - least(margin, 0.0));
            one = least(one, cost - least(-margin, 0.0));
        }
        *llr = one - zero;
    }
}

/// The LLRs of two bits, from the cost of each of their four values.
fn label_llrs(cost: [f32; 4]) -> [f32; 2] {
    [
        least(cost[2], cost[3]) - least(cost[0], cost[1]),
        least(cost[1], cost[3]) - least(cost[0], cost[2]),
    ]
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::A => "a",
            Self::B => "b",
            Self::B1 => "b1",
            Self::B2 => "b2",
            Self::C => "c",
        })
    }
}

impl FromStr for Scheme {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        find_by_name("scheme", &Self::ALL, name)
    }
}

impl TryFrom<String> for Scheme {
    type Error = UnknownName;

    fn try_from(name: String) -> Result<Self, UnknownName> {
        name.parse()
    }
}

impl From<Scheme> for String {
    fn from(scheme: Scheme) -> Self {
        scheme.to_string()
    }
}
