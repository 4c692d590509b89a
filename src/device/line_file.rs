//! Loads a simulated line together with the recording of noise that its file may name. The line
//! itself reads no audio, so this is where the two meet.

use std::error::Error;
use std::path::Path;

use super::{RecordingOptions, RecordingReader};
use crate::dsp::resample::Resampler;
use crate::line::{Conditions, Line, Recording, Trace};
use crate::settings::SettingsError;

/// A recording this many times faster than the simulation is slowed down as it is read, by at
/// most the second figure in each stage, which keeps the filters short.
const FAST: f64 = 8.0;
const STAGE: f64 = 32.0;

/// A built-in line or a line file, ready to be simulated under `conditions`.
pub fn load_line(name_or_path: &str, conditions: &Conditions) -> Result<Line, SettingsError> {
    let line = Line::load_with(name_or_path, |path| read_noise(path, conditions))?;
    line.check_for(conditions)?;
    Ok(line)
}

fn read_noise(path: &Path, conditions: &Conditions) -> Result<Recording, Box<dyn Error>> {
    if Trace::is_named(path) {
        let trace = Trace::read(path)?;
        let mut noise = Slowed::new(trace.rate_hz, conditions.rate_hz);
        trace.samples.chunks(4096).for_each(|part| noise.push(part));
        return Ok(Recording::new(noise.samples, noise.rate_hz, conditions)?);
    }
    // A leading folder keeps a file called `-` from standing for standard input.
    let mut reader =
        RecordingReader::open(Path::new(".").join(path), &RecordingOptions::default())?;
    let (mut noise, mut block) = (
        Slowed::new(reader.rate_hz(), conditions.rate_hz),
        [0.0; 4096],
    );
    while noise.samples.len() < Recording::MAX_SAMPLES {
        match reader.read(&mut block)? {
            0 => break,
            count => noise.push(&block[..count]),
        }
    }
    Ok(Recording::new(noise.samples, noise.rate_hz, conditions)?)
}

/// Samples at a rate that is not needlessly far above the simulation's.
struct Slowed {
    stages: Vec<Resampler>,
    rate_hz: f64,
    samples: Vec<f32>,
}

impl Slowed {
    fn new(mut rate_hz: f64, simulated_hz: f64) -> Self {
        let mut stages = Vec::new();
        while rate_hz > FAST * simulated_hz {
            let factor = (rate_hz / (2.0 * simulated_hz)).floor().min(STAGE);
            let (pass_hz, slower_hz) = (simulated_hz / 2.0, rate_hz / factor);
            // Only the ratio matters, and a whole one needs a single kernel.
            let in_output = |hz: f64| hz / slower_hz;
            stages.push(Resampler::new(
                factor,
                1.0,
                in_output(pass_hz),
                in_output(slower_hz - pass_hz),
            ));
            rate_hz = slower_hz;
        }
        Self {
            stages,
            rate_hz,
            samples: Vec::new(),
        }
    }

    fn push(&mut self, samples: &[f32]) {
        let mut part = samples.to_vec();
        for stage in &mut self.stages {
            stage.process(&std::mem::take(&mut part), &mut part);
        }
        self.samples.extend(part);
    }
}
