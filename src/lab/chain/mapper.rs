//! Coded bits to a grid of points, symbol by symbol, and received points back to LLRs.

use std::fmt;

use num_complex::Complex32;

use crate::lab::LabError;
use crate::lab::options::{CodeKind, Detection, Energy, Options};
use crate::modulation::{Constellation, Scheme};

/// How the carriers bear bits.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Mapper {
    Coherent(Constellation),
    /// Each point turns its carrier on from the symbol before; the first symbol is the reference.
    Differential(Constellation),
    Scheme(Scheme, Energy),
    /// A constellation, or none, for each carrier.
    Loaded(Vec<Option<Constellation>>),
}

impl Mapper {
    pub(super) fn new(options: &Options) -> Result<Self, LabError> {
        use Constellation::{Bpsk, Psk8, Psk16, Qpsk};
        if let Some(scheme) = options.scheme {
            return Ok(Self::Scheme(scheme, options.energy.unwrap_or(Energy::Sent)));
        }
        let permutes_qpsk = matches!(options.code(), CodeKind::RsPerm2 | CodeKind::RsPerm3);
        let constellation = options
            .modulation
            .unwrap_or(if permutes_qpsk { Qpsk } else { Bpsk });
        match (options.detection, constellation) {
            (None | Some(Detection::Coherent), _) => Ok(Self::Coherent(constellation)),
            (_, Bpsk | Qpsk | Psk8 | Psk16) => Ok(Self::Differential(constellation)),
            _ => {
                let why = "can be differential only with bpsk, qpsk, 8psk or 16psk";
                Err(LabError::invalid("detection", why))
            }
        }
    }

    /// The fewest carriers that make a symbol.
    pub(super) fn group(&self) -> usize {
        match self {
            Self::Coherent(_) | Self::Differential(_) => 1,
            Self::Scheme(..) => Scheme::CARRIERS,
            Self::Loaded(map) => map.len(),
        }
    }

    /// Coded bits in a symbol of `carriers`, which is a whole number of groups.
    pub(super) fn symbol_bits(&self, carriers: usize) -> usize {
        match self {
            Self::Coherent(constellation) | Self::Differential(constellation) => {
                constellation.bits() * carriers
            }
            Self::Scheme(scheme, _) => scheme.bits() * carriers / Scheme::CARRIERS,
            Self::Loaded(map) => map.iter().flatten().map(|c| c.bits()).sum(),
        }
    }

    pub(super) fn bits_per_carrier(&self) -> f64 {
        self.symbol_bits(self.group()) as f64 / self.group() as f64
    }

    /// Fills `points` with the symbols that carry `bits`, a whole number of symbols' worth.
    pub(super) fn map(&self, carriers: usize, bits: &[u8], points: &mut Vec<Complex32>) {
        let count = bits.len() / self.symbol_bits(carriers) * carriers;
        points.clear();
        points.resize(count, Complex32::ZERO);
        match self {
            Self::Coherent(constellation) => constellation.map_all(bits, points),
            Self::Differential(constellation) => {
                constellation.map_all(bits, points);
                points.splice(..0, std::iter::repeat_n(Complex32::ONE, carriers));
                for index in carriers..points.len() {
                    let turned = points[index] * points[index - carriers];
                    points[index] = turned / turned.norm_sqr().sqrt();
                }
            }
            Self::Scheme(scheme, energy) => {
                let groups = points.as_chunks_mut().0.iter_mut();
                for (group, bits) in groups.zip(bits.chunks_exact(scheme.bits())) {
                    scheme.map(bits, group);
                    *group = group.map(|point| point * amplitude(*scheme, *energy));
                }
            }
            Self::Loaded(map) => {
                let mut rest = bits;
                for (point, constellation) in points.iter_mut().zip(map.iter().cycle()) {
                    if let Some(constellation) = constellation {
                        *point = constellation.map(rest);
                        rest = &rest[constellation.bits()..];
                    }
                }
            }
        }
    }

    /// The reverse of [`map`](Self::map), from equalised points and their SNRs, which it spoils.
    pub(super) fn demap(
        &self,
        carriers: usize,
        points: &mut [Complex32],
        snr: &mut [f32],
        llrs: &mut [f32],
    ) {
        match self {
            Self::Coherent(constellation) => constellation.demap_all(points, snr, llrs),
            Self::Differential(constellation) => {
                // The channel's phase cancels in the product, and the noise of both symbols adds.
                let count = points.len() - carriers;
                for index in 0..count {
                    points[index] = points[index + carriers] * points[index].conj();
                    snr[index] = (snr[index].recip() + snr[index + carriers].recip()).recip();
                }
                constellation.demap_all(&points[..count], &snr[..count], llrs);
            }
            Self::Scheme(scheme, energy) => {
                let size = amplitude(*scheme, *energy);
                let groups = points.as_chunks().0.iter().zip(snr.as_chunks().0);
                for ((group, snr), llrs) in groups.zip(llrs.chunks_exact_mut(scheme.bits())) {
                    scheme.demap(
                        &group.map(|y| y / size),
                        &snr.map(|snr| snr * size * size),
                        llrs,
                    );
                }
            }
            Self::Loaded(map) => {
                let mut start = 0;
                for ((&point, &snr), constellation) in
                    points.iter().zip(&*snr).zip(map.iter().cycle())
                {
                    if let Some(constellation) = constellation {
                        let end = start + constellation.bits();
                        constellation.demap_all(&[point], &[snr], &mut llrs[start..end]);
                        start = end;
                    }
                }
            }
        }
    }
}

/// What a scheme's points are scaled by. Counted nominally, each active carrier has unit power and
/// the share of the silent ones is lost.
fn amplitude(scheme: Scheme, energy: Energy) -> f32 {
    match energy {
        Energy::Sent => 1.0,
        Energy::Nominal => (scheme.active_carriers() as f32 / Scheme::CARRIERS as f32).sqrt(),
    }
}

impl fmt::Display for Mapper {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Coherent(constellation) => write!(f, "{constellation}"),
            Self::Differential(constellation) => write!(f, "differential {constellation}"),
            Self::Scheme(scheme, energy) => write!(f, "scheme {scheme} by {energy} energy"),
            Self::Loaded(_) => f.write_str("a tone map"),
        }
    }
}
