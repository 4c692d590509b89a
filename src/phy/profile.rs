//! A band and its OFDM numerology, built in or read from a user's file.

use std::path::Path;

use serde::Deserialize;

use crate::settings::{self, Parsed, SettingsError};

const BUILT_IN: [(&str, &str); 5] = [
    (
        "cenelec-a",
        include_str!("../../configs/profiles/cenelec-a.toml"),
    ),
    (
        "cenelec-b",
        include_str!("../../configs/profiles/cenelec-b.toml"),
    ),
    ("fcc", include_str!("../../configs/profiles/fcc.toml")),
    ("arib", include_str!("../../configs/profiles/arib.toml")),
    (
        "sound-48k",
        include_str!("../../configs/profiles/sound-48k.toml"),
    ),
];

/// With fewer carriers the header has no frequency diversity left.
const MIN_CARRIERS: usize = 8;
/// A tone map for more would not fit a control section.
const MAX_CARRIERS: usize = 256;
/// Room for the band filter's slope beyond each edge, in carrier spacings.
const EDGE_ROOM: f64 = 2.5;
/// A carrier closer than this to a mask, in carrier spacings, would leak into it.
const MASK_ROOM: f64 = 1.6;
/// Device samples in one symbol. The band filter grows with this number.
const MAX_SYMBOL_SAMPLES: f64 = 16_384.0;

#[derive(Deserialize)]
struct ProfileFile {
    sample_rate_hz: f64,
    fft_size: usize,
    prefix: usize,
    first_carrier: usize,
    last_carrier: usize,
    device_rate_hz: Option<f64>,
    #[serde(default)]
    mask: Vec<Mask>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
struct Mask {
    from_hz: f64,
    to_hz: f64,
}

/// Where the carriers lie and how long a symbol lasts. Both ends must use the same one.
#[derive(Debug, Clone, PartialEq)]
pub struct Profile {
    name: String,
    spacing_hz: f64,
    prefix_seconds: f64,
    first_carrier: usize,
    active: Vec<bool>,
    masks: Vec<Mask>,
    device_rate_hz: f64,
}

fn remedy(least_hz: f64) -> &'static str {
    if least_hz > 44_100.0 {
        "use a faster device, or --profile sound-48k, which any sound card carries"
    } else {
        "use a faster device or a profile with a lower band"
    }
}

/// A device rate that cannot carry a profile.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum RateError {
    /// The band does not fit below half the rate.
    #[error(
        "{rate_hz} Hz is too low a sample rate for profile {profile}, which needs {least_hz:.0} Hz; {}", remedy(*least_hz)
    )]
    #[non_exhaustive]
    TooLow {
        /// The profile's name.
        profile: String,
        /// The rate asked for.
        rate_hz: f64,
        /// The lowest that works.
        least_hz: f64,
    },
    /// The band is too small a part of the rate.
    #[error(
        "{rate_hz} Hz is too high a sample rate for profile {profile}; use {most_hz:.0} Hz or less"
    )]
    #[non_exhaustive]
    TooHigh {
        /// The profile's name.
        profile: String,
        /// The rate asked for.
        rate_hz: f64,
        /// The highest that works.
        most_hz: f64,
    },
}

impl Profile {
    /// A built-in profile by its name, or else a TOML file by its path.
    pub fn load(name_or_path: &str) -> Result<Self, SettingsError> {
        Self::from_file(&settings::load("profile", name_or_path, &BUILT_IN)?)
    }

    /// A profile from the text of a profile file. `name` stands for it in messages.
    pub fn from_toml(text: &str, name: &str) -> Result<Self, SettingsError> {
        Self::from_file(&settings::parse(text, name)?)
    }

    /// The profiles that are built into the program, the default first.
    pub fn built_in() -> Vec<Self> {
        BUILT_IN
            .iter()
            .filter_map(|(name, text)| Self::from_toml(text, name).ok())
            .collect()
    }

    fn from_file(parsed: &Parsed<ProfileFile>) -> Result<Self, SettingsError> {
        let file = &parsed.value;
        let require = |holds: bool, key: &str, why: &str| {
            if holds {
                Ok(())
            } else {
                Err(parsed.invalid(key, why))
            }
        };
        require(
            (1e3..=1e7).contains(&file.sample_rate_hz),
            "sample_rate_hz",
            "must be from 1000 to 10000000",
        )?;
        require(
            (32..=8192).contains(&file.fft_size),
            "fft_size",
            "must be from 32 to 8192",
        )?;
        let spacing_hz = file.sample_rate_hz / file.fft_size as f64;
        require(
            spacing_hz >= 20.0,
            "fft_size",
            "must leave the carriers 20 Hz apart or more",
        )?;
        require(
            (4..=file.fft_size / 2).contains(&file.prefix),
            "prefix",
            "must be from 4 to half of fft_size",
        )?;
        require(
            file.first_carrier >= 4,
            "first_carrier",
            "must be 4 or more, to leave room for the band filter",
        )?;
        require(
            file.last_carrier < file.fft_size / 2,
            "last_carrier",
            "must be below half of fft_size",
        )?;
        let carriers = (file.last_carrier + 1).saturating_sub(file.first_carrier);
        require(
            (MIN_CARRIERS..=MAX_CARRIERS).contains(&carriers),
            "last_carrier",
            &format!(
                "must give {MIN_CARRIERS} to {MAX_CARRIERS} carriers, counting from first_carrier"
            ),
        )?;
        require(
            file.mask.len() <= 64,
            "mask",
            "may be given 64 times at most",
        )?;
        for (i, mask) in file.mask.iter().enumerate() {
            require(
                mask.from_hz >= 0.0,
                &format!("mask[{i}].from_hz"),
                "must not be negative",
            )?;
            require(
                mask.to_hz > mask.from_hz,
                &format!("mask[{i}].to_hz"),
                "must be above from_hz",
            )?;
        }
        let room_hz = MASK_ROOM * spacing_hz;
        let is_clear = |hz: f64| {
            file.mask
                .iter()
                .all(|m| hz <= m.from_hz - room_hz || hz >= m.to_hz + room_hz)
        };
        let stem = Path::new(parsed.origin()).file_stem().unwrap_or_default();
        let mut profile = Self {
            name: settings::printable(&stem.to_string_lossy()),
            spacing_hz,
            prefix_seconds: file.prefix as f64 / file.sample_rate_hz,
            first_carrier: file.first_carrier,
            active: (file.first_carrier..=file.last_carrier)
                .map(|k| is_clear(k as f64 * spacing_hz))
                .collect(),
            masks: file.mask.clone(),
            device_rate_hz: 0.0,
        };
        let left = profile.active_carriers();
        require(
            left >= MIN_CARRIERS,
            "mask",
            &format!("leaves {left} carriers, and the modem needs {MIN_CARRIERS}"),
        )?;
        let least_hz = profile.min_rate_hz().ceil();
        profile.device_rate_hz = file
            .device_rate_hz
            .unwrap_or(file.sample_rate_hz.max(least_hz));
        require(
            profile.check_rate(profile.device_rate_hz).is_ok(),
            "device_rate_hz",
            &format!(
                "must be from {least_hz} to {:.0} for this band",
                spacing_hz * MAX_SYMBOL_SAMPLES
            ),
        )?;
        Ok(profile)
    }

    /// The built-in name, or the file's name without its ending.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The number of carriers, masked ones included.
    pub fn carriers(&self) -> usize {
        self.active.len()
    }

    /// Whether carrier `index`, counted from 0 at the lowest, is clear of every mask.
    pub fn is_active(&self, index: usize) -> bool {
        self.active.get(index) == Some(&true)
    }

    /// The number of carriers that no mask silences.
    pub fn active_carriers(&self) -> usize {
        self.active.iter().filter(|&&active| active).count()
    }

    /// The frequency of carrier `index`, counted from 0 at the lowest.
    pub fn carrier_hz(&self, index: usize) -> f64 {
        (self.first_carrier + index) as f64 * self.spacing_hz
    }

    /// The distance between carriers.
    pub fn spacing_hz(&self) -> f64 {
        self.spacing_hz
    }

    /// The band's edges, half a spacing beyond the outer carriers.
    pub fn band_hz(&self) -> (f64, f64) {
        let low = self.carrier_hz(0) - self.spacing_hz / 2.0;
        (low, low + self.carriers() as f64 * self.spacing_hz)
    }

    /// The masked ranges.
    pub fn masks_hz(&self) -> impl Iterator<Item = (f64, f64)> + '_ {
        self.masks.iter().map(|mask| (mask.from_hz, mask.to_hz))
    }

    /// The length of the profile's own symbol, prefix included.
    pub fn symbol_seconds(&self) -> f64 {
        1.0 / self.spacing_hz + self.prefix_seconds
    }

    /// The length of the cyclic prefix.
    pub fn prefix_seconds(&self) -> f64 {
        self.prefix_seconds
    }

    /// The device rate to use when the user gives none.
    pub fn default_rate_hz(&self) -> f64 {
        self.device_rate_hz
    }

    /// The lowest device rate that carries the band.
    pub fn min_rate_hz(&self) -> f64 {
        2.0 * (self.band_hz().1 + EDGE_ROOM * self.spacing_hz)
    }

    /// Whether a device at `rate_hz` can carry this profile.
    pub fn check_rate(&self, rate_hz: f64) -> Result<(), RateError> {
        let (least_hz, most_hz) = (self.min_rate_hz(), self.spacing_hz * MAX_SYMBOL_SAMPLES);
        let profile = self.name.clone();
        if rate_hz > most_hz {
            Err(RateError::TooHigh {
                profile,
                rate_hz,
                most_hz,
            })
        } else if rate_hz >= least_hz {
            Ok(())
        } else {
            Err(RateError::TooLow {
                profile,
                rate_hz,
                least_hz,
            })
        }
    }
}

impl Default for Profile {
    /// `cenelec-a`.
    fn default() -> Self {
        let (name, text) = BUILT_IN[0];
        Self::from_toml(text, name).expect("a test reads the built-in profiles")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_bands_are_those_of_g3() {
        let khz =
            |p: &Profile| [0, p.carriers() - 1].map(|k| (p.carrier_hz(k) / 100.0).round() / 10.0);
        let bands: Vec<_> = Profile::built_in().iter().map(khz).collect();
        assert_eq!(
            bands,
            [
                [35.9, 90.6],
                [98.4, 121.9],
                [154.7, 487.5],
                [154.7, 403.1],
                [3.0, 19.9]
            ]
        );
        assert!((Profile::default().symbol_seconds() - 715e-6).abs() < 1e-12);
    }

    #[test]
    fn a_rate_too_low_suggests_the_sound_card_profile() {
        let message = Profile::default()
            .check_rate(48_000.0)
            .unwrap_err()
            .to_string();
        assert!(message.contains("sound-48k"), "{message}");
        assert!(Profile::default().check_rate(f64::NAN).is_err());
        assert!(
            Profile::load("sound-48k")
                .unwrap()
                .check_rate(44_100.0)
                .is_ok()
        );
    }

    #[test]
    fn an_impossible_value_is_named_with_its_line() {
        let text = BUILT_IN[0]
            .1
            .replace("last_carrier = 58", "last_carrier = 20");
        let message = Profile::from_toml(&text, "mine.toml")
            .unwrap_err()
            .to_string();
        assert!(
            message.contains("line 7") && message.contains("last_carrier"),
            "{message}"
        );
    }
}
