//! Line files: the presets, loading with all that a file refers to, and saving.

use std::path::Path;

use super::limits::Fault;
use super::{Background, Line, Recording, spectrum_csv};
use crate::settings::{self, SettingsError};

macro_rules! presets {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../configs/lines/", $name, ".toml")))),*]
    };
}

const PRESETS: &[(&str, &str)] = presets![
    "flat",
    "household",
    "house",
    "zimmermann",
    "codec",
    "coupler",
    "class-a",
    "dimmer",
    "ringing",
    "tones",
    "ev-charger",
    "step",
    "workshop",
    "sdr",
    "dropouts",
    "evening",
    "rectifier",
    "switching",
    "breathing",
    "cyclic",
    "supplies",
    "comb",
    "resonant",
    "driver",
    "clicks",
    "coupled-clicks",
    "spells",
    "meter",
    "agc",
    "slips",
    "wander",
    "sway",
    "room"
];

impl Line {
    /// The names of the built-in lines.
    pub fn presets() -> impl Iterator<Item = &'static str> {
        PRESETS.iter().map(|(name, _)| *name)
    }

    /// A built-in line by its name, or a line file by its path.
    ///
    /// A file that takes its noise from a recording needs [`load_with`](Self::load_with).
    pub fn load(name_or_path: &str) -> Result<Self, SettingsError> {
        Self::load_with(name_or_path, |_| {
            Err("this use of a line cannot play a recording")
        })
    }

    /// The line that the `text` of a line file describes. It may name no other file.
    pub fn from_toml(text: &str) -> Result<Self, SettingsError> {
        let parsed = settings::parse::<Self>(text, "the line")?;
        let line = &parsed.value;
        line.check()
            .map_err(|Fault(key, why)| parsed.invalid(&key, why))?;
        if line.background.csv.is_some() || line.background.recording.is_some() {
            return Err(parsed.invalid("background", "names a file, so the line must be one too"));
        }
        Ok(parsed.value)
    }

    /// Like [`load`](Self::load), and calls `read` for the recording that the file names, if any.
    pub fn load_with<E: std::fmt::Display>(
        name_or_path: &str,
        read: impl FnOnce(&Path) -> Result<Recording, E>,
    ) -> Result<Self, SettingsError> {
        let parsed = settings::load::<Self>("line", name_or_path, PRESETS)?;
        let invalid = |Fault(key, why)| parsed.invalid(&key, why);
        parsed.value.check().map_err(invalid)?;
        let mut line = parsed.value.clone();
        line.name = parsed.origin().to_owned();
        // Paths start from the line file, so that the two can be moved together.
        let folder = Path::new(name_or_path).parent().unwrap_or(Path::new(""));
        if let Some(csv) = &line.background.csv {
            line.background = Background {
                points: spectrum_csv::read(&folder.join(csv), &line.background)?,
                ..Background::default()
            };
            line.check().map_err(invalid)?;
        }
        if let Some(path) = &line.background.recording {
            let unusable =
                |why| parsed.invalid("background.recording", format!("cannot be used: {why}"));
            line.background.recorded = Some(read(&folder.join(path)).map_err(unusable)?);
        }
        Ok(line)
    }

    /// The text of a line file that loads as this line. A recording of noise is only named in it.
    pub fn to_toml(&self) -> Result<String, SettingsError> {
        self.check().map_err(|fault| fault.in_line(self))?;
        let body = toml::to_string(self)
            .map_err(|why| SettingsError::at(&self.name, None, why.to_string()))?;
        let mut text = format!("version = {}\n", settings::VERSION);
        for row in body.lines() {
            // One point to a row, so that a table can be read and edited.
            let table = row
                .split_once(" = [[")
                .filter(|(key, _)| ["points", "phase"].contains(key));
            match table.and_then(|(key, rest)| Some((key, rest.strip_suffix("]]")?))) {
                Some((key, points)) => {
                    text += &format!("{key} = [\n    [{}],\n]", points.replace("], ", "],\n    "))
                }
                None => text += row,
            }
            text.push('\n');
        }
        Ok(text)
    }
}
