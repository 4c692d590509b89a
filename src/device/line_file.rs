//! Loads a simulated line together with the recording of noise that its file may name. The line
//! itself reads no audio, so this is where the two meet.

use std::error::Error;
use std::path::Path;

use super::{RecordingOptions, RecordingReader};
use crate::line::{Conditions, Line, Recording};
use crate::settings::SettingsError;

/// A built-in line or a line file, ready to be simulated under `conditions`.
pub fn load_line(name_or_path: &str, conditions: &Conditions) -> Result<Line, SettingsError> {
    let line = Line::load_with(name_or_path, |path| read_noise(path, conditions))?;
    line.check_for(conditions)?;
    Ok(line)
}

fn read_noise(path: &Path, conditions: &Conditions) -> Result<Recording, Box<dyn Error>> {
    // A leading folder keeps a file called `-` from standing for standard input.
    let mut reader =
        RecordingReader::open(Path::new(".").join(path), &RecordingOptions::default())?;
    let (mut samples, mut block) = (Vec::new(), [0.0; 4096]);
    while samples.len() < Recording::MAX_SAMPLES {
        match reader.read(&mut block)? {
            0 => break,
            count => samples.extend_from_slice(&block[..count]),
        }
    }
    Ok(Recording::new(samples, reader.rate_hz(), conditions)?)
}
