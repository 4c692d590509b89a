//! How headings name the units of a spectrum.

use crate::line::{FrequencyUnit, LevelUnit};

/// The words of a heading in lower case. `^` and digits stay in, so that `V^2` is one word.
fn words(heading: &str) -> Vec<String> {
    let words = heading.split(|c: char| !c.is_alphanumeric() && c != '^');
    words.map(str::to_lowercase).collect()
}

pub(super) fn names_frequency(heading: &str) -> bool {
    let is_frequency = |word: &String| word.starts_with("freq") || word.starts_with("fréq");
    words(heading).iter().any(is_frequency)
        || (FrequencyUnit::named_in(heading).is_some() && LevelUnit::named_in(heading).is_none())
}

impl FrequencyUnit {
    pub(super) fn named_in(heading: &str) -> Option<Self> {
        words(heading).iter().find_map(|word| {
            let unit = ["frequency", "freq", "f"]
                .iter()
                .find_map(|name| word.strip_prefix(name));
            match unit.unwrap_or(word) {
                "hz" => Some(Self::Hz),
                "khz" => Some(Self::Khz),
                "mhz" => Some(Self::Mhz),
                _ => None,
            }
        })
    }

    pub(super) fn hertz(self) -> f64 {
        match self {
            Self::Hz => 1.0,
            Self::Khz => 1e3,
            Self::Mhz => 1e6,
        }
    }
}

impl LevelUnit {
    /// The unit that a heading names. A word such as "amplitude" names none: analysers put it over
    /// decibels too.
    pub(super) fn named_in(heading: &str) -> Option<Self> {
        let words = words(heading);
        let has = |units: &[&str]| {
            words.iter().any(|word| {
                let bare = word
                    .strip_prefix(['m', 'u', 'µ', 'μ', 'n', 'p'])
                    .unwrap_or(word);
                units.contains(&bare)
            })
        };
        if words
            .iter()
            .any(|word| word.starts_with("db") || word.ends_with("db") || word.ends_with("dbm"))
        {
            Some(Self::Db)
        } else if has(&["w", "watt", "watts", "v2", "v^2", "v²"]) {
            Some(Self::Power)
        } else if has(&["v", "vrms", "vpk", "vpp", "volt", "volts"]) {
            Some(Self::Amplitude)
        } else {
            None
        }
    }

    /// NaN for a negative amplitude or power. Zero becomes the lowest level that a table may hold.
    pub(super) fn decibels(self, level: f64) -> f64 {
        let floored = |db: f64| if db < -300.0 { -300.0 } else { db };
        match self {
            Self::Db => level,
            Self::Amplitude => floored(20.0 * level.log10()),
            Self::Power => floored(10.0 * level.log10()),
        }
    }
}
