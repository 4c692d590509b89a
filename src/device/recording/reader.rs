//! Reads any recording as one stream of real samples, in bounded memory.

use std::path::{Path, PathBuf};

use super::channel::Chooser;
use super::source::{Layout, Source, Values};
use super::{Fault, RecordingError, RecordingOptions, check_rate, unusable};
use crate::dsp::baseband::Tuning;

/// A recording being read.
pub struct RecordingReader {
    path: PathBuf,
    rate_hz: f64,
    span_hz: Option<(f64, f64)>,
    total_samples: Option<u64>,
    /// `None` once the recording has ended.
    source: Option<Box<dyn Values>>,
    values: Vec<f32>,
    chooser: Chooser,
}

impl RecordingReader {
    /// Opens the recording at `path`; `-` is standard input.
    pub fn open(
        path: impl AsRef<Path>,
        options: &RecordingOptions,
    ) -> Result<Self, RecordingError> {
        let path = path.as_ref();
        Self::start(path, options).map_err(|fault| fault.reading(path))
    }

    fn start(path: &Path, options: &RecordingOptions) -> Result<Self, Fault> {
        let Source { mut layout, values } = Source::open(path, options)?;
        // One who asks for a channel of an I/Q file wants that channel.
        let is_pair = layout.channels == 2 && options.channel.is_none();
        if !layout.complex && (options.centre_hz.is_some() || (is_pair && layout.is_iq_pair)) {
            if layout.channels != 2 {
                return unusable("--centre is for complex samples, or two channels of I and Q");
            }
            (layout.complex, layout.channels) = (true, 1);
        }
        if let Some(channel) = options.channel
            && !(1..=layout.channels).contains(&channel)
        {
            let last = layout.channels;
            return unusable(format!("it has channels 1 to {last}, and no {channel}"));
        }
        let tuning = layout.complex.then(|| tune(&layout, options)).transpose()?;
        let rate_hz = tuning.map_or(layout.rate_hz, |tuning| tuning.real_rate_hz);
        let only = options.channel.map(|channel| channel - 1);
        let converted = |length: u64| (length as f64 * (rate_hz / layout.rate_hz)) as u64;
        Ok(Self {
            path: path.into(),
            rate_hz,
            span_hz: tuning.map(|tuning| tuning.band_hz),
            total_samples: layout.length.map(converted),
            source: Some(values),
            values: Vec::new(),
            chooser: Chooser::new(
                layout.channels,
                only,
                options.profile.clone(),
                rate_hz,
                tuning.as_ref(),
            ),
        })
    }

    /// The rate of the samples that [`read`](Self::read) gives.
    pub fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    /// The frequencies that the samples hold, if the recording is complex.
    pub fn span_hz(&self) -> Option<(f64, f64)> {
        self.span_hz
    }

    /// About how many samples there are in all; unknown on a pipe.
    pub fn total_samples(&self) -> Option<u64> {
        self.total_samples
    }

    /// The complex samples at full scale so far.
    pub(crate) fn clipped_samples(&self) -> u64 {
        self.chooser.clipped_samples()
    }

    /// Reads up to `samples.len()` finite samples and returns how many; 0 is the end.
    pub fn read(&mut self, samples: &mut [f32]) -> Result<usize, RecordingError> {
        loop {
            let count = self.chooser.pull(samples);
            let hungry = count == 0 && !samples.is_empty();
            let Some(source) = self.source.as_mut().filter(|_| hungry) else {
                return Ok(count);
            };
            self.values.clear();
            let more = source.read(&mut self.values);
            if more.map_err(|fault| fault.reading(&self.path))? {
                self.chooser.push(&self.values);
            } else {
                self.chooser.finish();
                self.source = None;
            }
        }
    }
}

/// How a complex recording becomes real: the profile's band at the profile's rate, or else all
/// that the recording holds above 0 Hz.
fn tune(layout: &Layout, options: &RecordingOptions) -> Result<Tuning, Fault> {
    let centre_hz = options.centre_hz.or(layout.centre_hz).unwrap_or(0.0);
    let span = |share: f64| {
        let half_hz = share * layout.rate_hz;
        (centre_hz - half_hz, centre_hz + half_hz)
    };
    // Each filter edge gets a twentieth of its stream's width.
    let (low_hz, high_hz) = span(0.45);
    let profile = options.profile.as_ref().filter(|_| !options.whole_span);
    let (band_hz, real_rate_hz) = match profile {
        Some(profile) => (profile.band_hz(), profile.default_rate_hz()),
        None => (
            (low_hz.max(0.05 * high_hz), high_hz),
            (2.2 * high_hz).round(),
        ),
    };
    let tuning = Tuning {
        complex_rate_hz: layout.rate_hz,
        centre_hz,
        real_rate_hz,
        band_hz,
    };
    if !tuning.fits() || check_rate(tuning.real_rate_hz).is_err() {
        let khz = |(low, high): (f64, f64)| format!("{:.1} to {:.1} kHz", low / 1e3, high / 1e3);
        return unusable(format!(
            "it holds {}, and the signal needs {}; if it is centred elsewhere, say where with --centre",
            khz(span(0.5)),
            khz(band_hz)
        ));
    }
    tracing::info!("the recording is I/Q, centred on {centre_hz} Hz");
    Ok(tuning)
}
