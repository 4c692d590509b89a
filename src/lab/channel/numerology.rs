//! The shape of an OFDM symbol: a modem profile's, or one that exists only in simulation.

use std::ops::RangeInclusive;

use crate::lab::LabError;
use crate::phy::Profile;

/// HomePlug AV's carriers under its North American mask, which spares the amateur bands.
const HOMEPLUG_CARRIERS: [RangeInclusive<usize>; 9] = [
    86..=139,
    168..=214,
    226..=282,
    303..=409,
    420..=569,
    592..=736,
    749..=856,
    883..=1015,
    1028..=1143,
];

/// Real samples at `rate_hz`, with carriers on some bins of an FFT.
#[derive(Debug, Clone)]
pub(in crate::lab) struct Numerology {
    pub name: String,
    pub rate_hz: f64,
    pub fft_size: usize,
    pub prefix: usize,
    /// In rising order.
    pub bins: Vec<usize>,
}

impl Numerology {
    pub(in crate::lab) const HOMEPLUG_AV: &str = "homeplug-av";

    pub(in crate::lab) fn load(name_or_path: &str) -> Result<Self, LabError> {
        let name = name_or_path.to_lowercase();
        let (rate_hz, fft_size, prefix, bins) = match name.as_str() {
            Self::HOMEPLUG_AV => (
                75e6,
                3072,
                576,
                HOMEPLUG_CARRIERS.into_iter().flatten().collect(),
            ),
            // Papilaya et al.'s 256 complex samples: 256 carriers that all but fill the band.
            "flat-256" => (520e3, 520, 0, (2..258).collect()),
            _ => return Ok(Self::of(&Profile::load(name_or_path)?)),
        };
        Ok(Self {
            name,
            rate_hz,
            fft_size,
            prefix,
            bins,
        })
    }

    /// A profile on G3-PLC's FFT of 256, or on a larger one if its band needs that.
    fn of(profile: &Profile) -> Self {
        let spacing_hz = profile.spacing_hz();
        let fft_size = ((profile.min_rate_hz() / spacing_hz).ceil() as usize)
            .next_power_of_two()
            .max(256);
        let rate_hz = spacing_hz * fft_size as f64;
        let active = (0..profile.carriers()).filter(|&carrier| profile.is_active(carrier));
        Self {
            name: profile.name().to_owned(),
            rate_hz,
            fft_size,
            prefix: (profile.prefix_seconds() * rate_hz).round() as usize,
            bins: active
                .map(|carrier| (profile.carrier_hz(carrier) / spacing_hz).round() as usize)
                .collect(),
        }
    }

    pub(super) fn spacing_hz(&self) -> f64 {
        self.rate_hz / self.fft_size as f64
    }

    /// From the first carrier's lower edge to the last one's upper edge.
    pub(super) fn band_hz(&self) -> (f64, f64) {
        let (first, last) = (self.bins[0] as f64, self.bins[self.bins.len() - 1] as f64);
        (
            (first - 0.5) * self.spacing_hz(),
            (last + 0.5) * self.spacing_hz(),
        )
    }

    pub(in crate::lab) fn carriers_hz(&self) -> Vec<f64> {
        self.bins
            .iter()
            .map(|&bin| bin as f64 * self.spacing_hz())
            .collect()
    }

    pub(in crate::lab) fn symbols_per_second(&self) -> f64 {
        self.rate_hz / (self.fft_size + self.prefix) as f64
    }
}
