//! A profile's signal at one device rate: the facts that transmitter and receiver share.
//!
//! Symbols are defined in continuous time. Each end makes or reads them on a small complex FFT
//! and interpolates to or from baseband, so the device's rate need not be related to the
//! profile's, and the receiver can follow any clock.

use std::f32::consts::PI;
use std::sync::LazyLock;

use num_complex::Complex32;

use super::layout::Layout;
use super::{Profile, RateError, SymbolShape};
use crate::dsp::converter::Converter;
use crate::dsp::design::band_pass;

/// The share of the profile's prefix in which one symbol fades into the next: G3's 8 samples of 30.
const RAMP_SHARE: f64 = 8.0 / 30.0;
/// Baseband's rate over the band's width, at least. The interpolator needs this much.
const OVERSAMPLING: f64 = 1.6;
/// The width of the band filter's slopes, in carrier spacings.
const SLOPE: f64 = 1.9;
/// The furthest that a slope ends from the band, in carrier spacings: all the room that band A
/// has below 96 kHz.
pub(crate) const SKIRT: f64 = 2.9;
/// The most that a sample rate of 192 kHz gets out of a 512-point convolution.
const STOP_DB: f64 = 64.0;
/// The preamble's signs, first symbol in the top bit. The first eleven are Barker's.
const PREAMBLE_SIGNS: u32 = 0b0001_1101_1010_1111_0010_0010_0110 << 4;
const SEQUENCE_PERIOD: usize = 32_767;

/// One period of the sequence x^15 + x^14 + 1 that starts with fifteen ones.
static SEQUENCE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut bits = vec![1; 15];
    for n in 15..SEQUENCE_PERIOD {
        bits.push(bits[n - 15] ^ bits[n - 14]);
    }
    bits
});

/// The same sequence read two bits at a time, as a count of quarter turns.
static TURNS: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let bit = |n: usize| SEQUENCE[n % SEQUENCE_PERIOD];
    (0..SEQUENCE_PERIOD)
        .map(|n| bit(2 * n) << 1 | bit(2 * n + 1))
        .collect()
});

/// Hands `apply` each item with an entry of `period`, from `first` on and round again.
fn cycle<T>(mut items: &mut [T], period: &[u8], first: usize, apply: impl Fn(&mut T, u8)) {
    let mut entries = &period[first % period.len()..];
    while !items.is_empty() {
        let (now, later) = items.split_at_mut(entries.len().min(items.len()));
        now.iter_mut()
            .zip(entries)
            .for_each(|(item, &entry)| apply(item, entry));
        (items, entries) = (later, period);
    }
}

/// Fills `flips` with what is added to each of the first `count` bits of section `number`'s stream.
pub(crate) fn scrambling(number: usize, layout: &Layout, count: usize, flips: &mut Vec<u8>) {
    flips.resize(count, 0);
    cycle(flips, &SEQUENCE, number * 4099, |bit, flip| *bit = flip);
    for ring in layout.ring_bits() {
        (flips[ring.start], flips[ring.end - 1]) = (0, 0);
    }
}

/// Adds the sequence to `bits`, which makes any data look random. A second time undoes it.
pub(crate) fn whiten(bits: &mut [u8]) {
    cycle(bits, &SEQUENCE, 0, |bit, flip| *bit ^= flip);
}

/// Multiplies each cell of section `number` by `scale`, and by `quarter` up to three times. With
/// i that is how it is sent: it makes pilots and training look like data, and centres the one
/// scheme whose points have a mean. With -i it is undone.
pub(crate) fn turn(number: usize, cells: &mut [Complex32], quarter: Complex32, scale: f32) {
    let turns = [
        scale.into(),
        quarter * scale,
        (-scale).into(),
        -quarter * scale,
    ];
    // The turns start at bit 7919 · number. Halving, modulo the period, is multiplying by this.
    let half = SEQUENCE_PERIOD.div_ceil(2);
    cycle(
        cells,
        &TURNS,
        number * 7919 % SEQUENCE_PERIOD * half,
        |cell, count| *cell *= turns[usize::from(count & 3)],
    );
}

/// The preamble's point on a carrier. Together they make a chirp, whose envelope is nearly flat.
pub(crate) fn preamble_point(carrier: usize, carriers: usize) -> Complex32 {
    Complex32::cis(-PI * (carrier * carrier % (2 * carriers)) as f32 / carriers as f32)
}

/// What a carrier bears in one of the preamble's symbols.
pub(crate) fn preamble_cell(symbol: usize, carrier: usize, profile: &Profile) -> Complex32 {
    preamble_sign(symbol) * preamble_point(carrier, profile.carriers())
}

pub(crate) fn preamble_sign(symbol: usize) -> f32 {
    if PREAMBLE_SIGNS << symbol >> 31 == 0 {
        1.0
    } else {
        -1.0
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Waveform {
    pub profile: Profile,
    pub rate_hz: f64,
    pub baseband_hz: f64,
    /// The frequency that baseband's 0 Hz stands for.
    pub mixer_hz: f64,
    /// How long the band filter rings, before a burst and after.
    pub ringing_s: f64,
}

impl Waveform {
    pub fn new(profile: &Profile, rate_hz: f64) -> Result<(Self, Converter), RateError> {
        profile.check_rate(rate_hz)?;
        let ((low, high), spacing) = (profile.band_hz(), profile.spacing_hz());
        // Wide profiles end their slopes sooner, to be well down 10 kHz outside the band.
        let skirt = 10e3f64.clamp(2.0 * spacing, SKIRT * spacing);
        let half_slope = SLOPE * spacing / 2.0;
        let mut bands = vec![(
            low - skirt + half_slope,
            (high + skirt).min(rate_hz / 2.0) - half_slope,
        )];
        for (from, to) in profile.masks_hz() {
            // The slope reaches into the mask, where the carriers' sidelobes are already low.
            let (from, to) = (from - 0.55 * spacing, to + 0.55 * spacing);
            bands = bands
                .iter()
                .flat_map(|&(a, b)| [(a, b.min(from)), (a.max(to), b)])
                .filter(|(a, b)| a < b)
                .collect();
        }
        let bands: Vec<_> = bands
            .iter()
            .map(|(a, b)| (a / rate_hz, b / rate_hz))
            .collect();
        let taps = band_pass(&bands, 2.0 * half_slope / rate_hz, STOP_DB);
        let width = (OVERSAMPLING * (high - low)).max(high - low + 10.0 * spacing);
        let converter = Converter::new(&taps, (low + high) / 2.0 / rate_hz, width / rate_hz);
        let waveform = Self {
            profile: profile.clone(),
            rate_hz,
            baseband_hz: rate_hz * converter.baseband_hop() as f64 / converter.hop() as f64,
            mixer_hz: rate_hz * converter.centre(),
            ringing_s: (taps.len() / 2) as f64 / rate_hz,
        };
        Ok((waveform, converter))
    }

    /// The carrier that a symbol's FFT is centred on.
    pub fn centre_hz(&self) -> f64 {
        self.profile.carrier_hz(self.profile.carriers() / 2)
    }

    pub fn ramp_s(&self) -> f64 {
        RAMP_SHARE * self.profile.prefix_seconds()
    }

    pub fn grid(&self, shape: SymbolShape) -> Grid {
        let (carriers, stretch) = (self.profile.carriers(), shape.stretch());
        let size = ((OVERSAMPLING * carriers as f64) as usize)
            .max(carriers + 8)
            .next_power_of_two()
            * stretch;
        let spacing_hz = self.profile.spacing_hz() / stretch as f64;
        let below_centre = carriers / 2 * stretch + stretch / 2;
        Grid {
            stretch,
            repeats: shape.repeats(),
            width: carriers * stretch,
            size,
            below_centre,
            spacing_hz,
            lowest_hz: self.centre_hz() - below_centre as f64 * spacing_hz,
            rate_hz: size as f64 * spacing_hz,
            prefix_s: shape.prefix_seconds(&self.profile),
            symbol_s: shape.seconds(&self.profile),
            amplitude: ((self.profile.active_carriers() * stretch) as f32)
                .sqrt()
                .recip(),
        }
    }
}

/// The subcarriers of one symbol shape, and its FFT.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Grid {
    /// Subcarriers to a carrier.
    pub stretch: usize,
    /// How many times the FFT's period is sent in a symbol.
    pub repeats: usize,
    /// Subcarriers in all, masked ones included.
    pub width: usize,
    /// The FFT's size.
    pub size: usize,
    below_centre: usize,
    pub spacing_hz: f64,
    pub lowest_hz: f64,
    /// The FFT's sample rate.
    pub rate_hz: f64,
    pub prefix_s: f64,
    pub symbol_s: f64,
    /// A subcarrier's amplitude in a burst whose RMS is 1.
    pub amplitude: f32,
}

impl Grid {
    /// The subcarriers and the FFT of the profile's own symbol. Its times are not meaningful.
    pub fn shortened(&self) -> Self {
        Self {
            stretch: 1,
            width: self.width / self.stretch,
            size: self.size / self.stretch,
            below_centre: self.below_centre / self.stretch,
            ..*self
        }
    }

    /// The FFT bin of a subcarrier, which is negative below the centre.
    pub fn bin(&self, subcarrier: usize) -> f64 {
        subcarrier as f64 - self.below_centre as f64
    }

    /// Puts subcarriers into their bins, and zeroes the others.
    pub fn scatter(&self, subcarriers: &[Complex32], bins: &mut [Complex32]) {
        let (below, above) = subcarriers.split_at(self.below_centre);
        bins[..above.len()].copy_from_slice(above);
        bins[above.len()..self.size - below.len()].fill(Complex32::ZERO);
        bins[self.size - below.len()..self.size].copy_from_slice(below);
    }

    /// Takes subcarriers out of their bins.
    pub fn gather(&self, bins: &[Complex32], subcarriers: &mut [Complex32]) {
        let (below, above) = subcarriers.split_at_mut(self.below_centre);
        above.copy_from_slice(&bins[..above.len()]);
        below.copy_from_slice(&bins[self.size - below.len()..self.size]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sequence_is_of_maximal_length() {
        let windows: std::collections::HashSet<_> = SEQUENCE.windows(15).collect();
        assert_eq!(windows.len(), SEQUENCE_PERIOD - 14);
    }

    #[test]
    fn no_shift_of_the_preamble_looks_like_it_at_any_carrier_offset() {
        for symbols in 8..=28 {
            for (shift, step) in
                (1..symbols).flat_map(|shift| (0..64).map(move |step| (shift, step)))
            {
                let term = |n: usize| {
                    preamble_sign(n)
                        * preamble_sign(n - shift)
                        * Complex32::cis(PI * (step * n) as f32 / 32.0)
                };
                assert!(
                    (shift..symbols).map(term).sum::<Complex32>().norm() < 0.67 * symbols as f32,
                    "{symbols} {shift}"
                );
            }
        }
    }
}
