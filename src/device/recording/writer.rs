//! Writes a recording, in the kind of file that its name asks for.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::format::Number;
use super::{Fault, RecordingError, SampleFormat, check_rate, extension, unusable};
use super::{flac, gzip, sigmf, wav};
use crate::device::OutputFile;
use crate::dsp::baseband::{ToComplex, Tuning};
use crate::phy::Profile;

/// Kinds of audio file that are never written, so that no WAV goes by one of their names.
const REFUSED_ENDINGS: [&str; 9] = [
    "mp3", "ogg", "opus", "m4a", "aac", "wma", "aif", "aiff", "caf",
];

/// How to store a recording's samples. The kind of file follows from its name: `.flac`, `.sigmf`,
/// `.sigmf-meta` or `.sigmf-data`; raw for `.raw`, `.pcm`, `.iq` or a format's name, as in
/// `.cf32`; otherwise WAV.
#[derive(Clone, Copy, Debug, Default)]
pub struct RecordingFormat {
    sample: Option<SampleFormat>,
    band_hz: Option<(f64, f64)>,
}

impl RecordingFormat {
    /// With no `sample` format, 32-bit floats, or 24-bit integers in FLAC. A complex recording
    /// keeps only the band of `profile`.
    pub fn new(sample: Option<SampleFormat>, profile: &Profile) -> Self {
        let band_hz = Some(profile.band_hz());
        Self { sample, band_hz }
    }
}

enum Container {
    Raw,
    Wav,
    Flac(flac::Encoder),
    SigmfPair,
    SigmfArchive,
}

/// A recording being written. It gets its name only at [`finish`](Self::finish).
pub struct RecordingWriter {
    path: PathBuf,
    file: OutputFile,
    container: Container,
    format: SampleFormat,
    rate_hz: f64,
    centre_hz: f64,
    to_complex: Option<ToComplex>,
    complex: Vec<num_complex::Complex32>,
    bytes: Vec<u8>,
    data_bytes: u64,
}

impl RecordingWriter {
    /// Starts a recording at `path`; `-` is standard output.
    pub fn create(
        path: impl AsRef<Path>,
        rate_hz: f64,
        format: RecordingFormat,
    ) -> Result<Self, RecordingError> {
        let path = path.as_ref();
        Self::start(path, rate_hz, format).map_err(|fault| fault.writing(path))
    }

    fn start(path: &Path, rate_hz: f64, asked: RecordingFormat) -> Result<Self, Fault> {
        check_rate(rate_hz)?;
        let (container, format) = choose(path, rate_hz, asked.sample)?;
        let tuning = format
            .complex
            .then(|| tune(&container, rate_hz, asked.band_hz))
            .transpose()?;
        let file = match container {
            Container::SigmfPair => OutputFile::create(path.with_extension(sigmf::DATA))?,
            _ => OutputFile::create(path)?,
        };
        if matches!(container, Container::SigmfArchive) && !file.is_seekable() {
            return unusable("a SigMF archive cannot be written to a pipe");
        }
        let mut writer = Self {
            path: path.into(),
            file,
            container,
            format,
            rate_hz,
            centre_hz: tuning.map_or(0.0, |tuning| tuning.centre_hz),
            to_complex: tuning.as_ref().map(ToComplex::new),
            complex: Vec::new(),
            bytes: Vec::new(),
            data_bytes: 0,
        };
        let header = writer.header(None)?;
        writer.file.write_all(&header)?;
        Ok(writer)
    }

    fn header(&self, data_bytes: Option<u64>) -> Result<Vec<u8>, Fault> {
        Ok(match &self.container {
            Container::Raw | Container::SigmfPair => Vec::new(),
            Container::Wav => wav::header(self.format, self.rate_hz.round() as u32, data_bytes),
            Container::Flac(encoder) => encoder.header(),
            Container::SigmfArchive => {
                sigmf::member_header(&self.path, sigmf::DATA, data_bytes.unwrap_or(0))?
            }
        })
    }

    /// Gives the recording its name now. Cut short, it is then still readable, unless it is a
    /// SigMF archive.
    pub(crate) fn put_in_place(&mut self) -> Result<(), RecordingError> {
        let placed = self
            .write_metadata()
            .and_then(|()| self.file.put_in_place());
        placed.map_err(|error| Fault::from(error).writing(&self.path))
    }

    fn metadata(&self) -> Vec<u8> {
        sigmf::metadata(self.format, self.rate_hz, self.centre_hz)
    }

    /// Writes the other file of a SigMF pair.
    fn write_metadata(&self) -> std::io::Result<()> {
        if let Container::SigmfPair = self.container {
            let mut file = OutputFile::create(self.path.with_extension(sigmf::META))?;
            file.write_all(&self.metadata())?;
            file.commit()?;
        }
        Ok(())
    }

    /// Appends real samples.
    pub fn write(&mut self, samples: &[f32]) -> Result<(), RecordingError> {
        match (&mut self.to_complex, &mut self.container) {
            (Some(to_complex), _) => to_complex.process(samples, &mut self.complex),
            (None, Container::Flac(encoder)) => encoder.encode(samples, &mut self.bytes),
            (None, _) => self.format.encode(samples, &mut self.bytes),
        }
        self.store().map_err(|fault| fault.writing(&self.path))
    }

    fn store(&mut self) -> Result<(), Fault> {
        for sample in self.complex.drain(..) {
            self.format.encode(&[sample.re, sample.im], &mut self.bytes);
        }
        self.file.write_all(&self.bytes)?;
        self.data_bytes += self.bytes.len() as u64;
        self.bytes.clear();
        Ok(())
    }

    /// Completes the header and gives the file its name.
    pub fn finish(self) -> Result<(), RecordingError> {
        let path = self.path.clone();
        self.close().map_err(|fault| fault.writing(&path))
    }

    fn close(mut self) -> Result<(), Fault> {
        if let Some(to_complex) = &mut self.to_complex {
            to_complex.flush(&mut self.complex);
        }
        if let Container::Flac(encoder) = &mut self.container {
            encoder.end_frame(&mut self.bytes);
        }
        self.store()?;
        self.write_metadata()?;
        match self.container {
            Container::Wav if self.data_bytes % 2 == 1 && self.file.is_seekable() => {
                self.file.write_all(&[0])?;
            }
            Container::SigmfArchive => {
                let end = sigmf::archive_end(&self.path, self.data_bytes, &self.metadata())?;
                self.file.write_all(&end)?;
            }
            _ => {}
        }
        let header = self.header(Some(self.data_bytes))?;
        self.file.rewrite_start(&header)?;
        Ok(self.file.commit()?)
    }
}

fn choose(
    path: &Path,
    rate_hz: f64,
    asked: Option<SampleFormat>,
) -> Result<(Container, SampleFormat), Fault> {
    let ending = extension(path);
    let named = ending.parse::<SampleFormat>().ok();
    let format = asked.or(named).unwrap_or(SampleFormat::F32);
    let container = match ending.as_str() {
        sigmf::DATA | sigmf::META | sigmf::ARCHIVE if format.width == 3 => {
            return unusable("SigMF has no 24-bit samples; use s16, s32 or f32");
        }
        sigmf::DATA | sigmf::META => Container::SigmfPair,
        sigmf::ARCHIVE => Container::SigmfArchive,
        "flac" => {
            if asked.is_some() && (format.number == Number::Float || format.width > 3) {
                return unusable("FLAC holds s8, s16 or s24 samples");
            }
            if rate_hz > flac::MAX_RATE_HZ.into() {
                return unusable("FLAC holds rates up to 1,048,575 Hz; use WAV or SigMF");
            }
            let bits = 8 * format.width.min(3) as u32;
            Container::Flac(flac::Encoder::new(rate_hz.round() as u32, bits))
        }
        _ if gzip::is_named(path) => {
            return unusable("a .sigmf.gz is only read; write a .sigmf, and compress it with gzip");
        }
        "raw" | "pcm" | "iq" => Container::Raw,
        _ if named.is_some() => Container::Raw,
        other if REFUSED_ENDINGS.contains(&other) => {
            return unusable(format!(
                "{} is not written; name the file .wav, .flac or .sigmf",
                other.to_uppercase()
            ));
        }
        _ => return Ok((Container::Wav, wav::stored_format(format))),
    };
    Ok((container, format))
}

/// SigMF notes its centre frequency, so the band sits in the middle. Other files cannot, so they
/// are centred on 0 Hz, which is what a reader assumes.
fn tune(container: &Container, rate_hz: f64, band_hz: Option<(f64, f64)>) -> Result<Tuning, Fault> {
    let band_hz = band_hz.unwrap_or((0.02 * rate_hz, 0.48 * rate_hz));
    let centre_hz = match container {
        Container::SigmfPair | Container::SigmfArchive => (band_hz.0 + band_hz.1) / 2.0,
        Container::Raw => 0.0,
        Container::Wav | Container::Flac(_) => {
            return unusable(
                "complex samples go in a SigMF or raw file, such as x.sigmf or x.cf32",
            );
        }
    };
    let tuning = Tuning {
        complex_rate_hz: rate_hz,
        centre_hz,
        real_rate_hz: rate_hz,
        band_hz,
    };
    if !tuning.fits() {
        return unusable("the band is too near 0 Hz or half the rate for a complex recording");
    }
    Ok(tuning)
}
