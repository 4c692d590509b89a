//! Bits to points and back: Gray constellations and selected-subcarrier schemes.
//!
//! Everything is sent at unit mean power per carrier. The soft outputs are max-log LLRs,
//! ln P(0)/P(1), in closed form and without branches, so that the compiler vectorises them on
//! any processor.

mod constellation;
mod quadrant;
mod scheme;
pub(crate) mod shaping;
mod square;
#[cfg(test)]
mod tests;

pub use constellation::Constellation;
pub use scheme::Scheme;

/// A name that is not that of a constellation or of a scheme.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("unknown {kind} {name:?}; choose from {choices}")]
pub struct UnknownName {
    kind: &'static str,
    name: String,
    choices: String,
}

/// The member of `all` that prints as `name`, in any letter case.
fn find_by_name<T: Copy + std::fmt::Display>(
    kind: &'static str,
    all: &[T],
    name: &str,
) -> Result<T, UnknownName> {
    let names: Vec<String> = all.iter().map(T::to_string).collect();
    names
        .iter()
        .position(|known| known.eq_ignore_ascii_case(name.trim()))
        .map(|index| all[index])
        .ok_or_else(|| UnknownName {
            kind,
            name: name.to_owned(),
            choices: names.join(", "),
        })
}

/// Values demapped side by side: two AVX2 vectors, or four of SSE2 or NEON.
const LANES: usize = 16;

/// A coordinate and its SNR, made safe to multiply. What is not a number, or lies absurdly far
/// out, becomes an erasure, so every LLR is finite.
#[inline(always)]
fn sanitise(coordinate: f32, snr: f32) -> (f32, f32) {
    // Both are 120 dB: beyond any converter, and their product is far from overflow.
    const MAX_COORDINATE: f32 = 1e6;
    const MAX_SNR: f32 = 1e12;
    let usable = (coordinate.abs() < MAX_COORDINATE) & (snr > 0.0);
    (
        if usable { coordinate } else { 0.0 },
        if usable { least(snr, MAX_SNR) } else { 0.0 },
    )
}

/// `f32::min` without its care for NaN, which costs three more vector instructions.
#[inline(always)]
fn least(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

/// The sign that a bit is sent with: +1 for 0, -1 for 1.
#[inline(always)]
fn sign_of(bit: u8) -> f32 {
    1.0 - 2.0 * f32::from(bit & 1)
}

/// The number that unpacked bits spell, first bit highest.
#[inline(always)]
fn label_of(bits: &[u8]) -> usize {
    bits.iter()
        .fold(0, |label, &bit| label << 1 | usize::from(bit & 1))
}
