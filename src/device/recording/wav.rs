//! The WAV header, both ways. It is parsed here because `hound` refuses what pipes and crashed
//! recorders leave behind (no length, or a wrong one) and cannot write to a pipe.

use std::io::{self, ErrorKind, Read};

use super::format::Number;
use super::source::{Bytes, Source};
use super::{Fault, SampleFormat, iq, unusable};

/// WAV's format tags.
const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xfffe;
/// Writers that cannot seek put 0 or a number from about here up in place of the length: sox
/// 0x7fff_f000, arecord 0x8000_0000, ffmpeg and RF64 0xffff_ffff.
const UNKNOWN_LENGTH_FROM: u32 = 0x7fff_0000;
/// Room for cover art and tags before the samples; past it the header is taken as broken.
const MAX_HEADER_BYTES: u64 = 64 << 20;

pub(super) fn is_wav(start: &[u8]) -> bool {
    let form = start.get(..4).unwrap_or_default();
    matches!(form, b"RIFF" | b"RIFX" | b"RF64" | b"BW64") && start.get(8..12) == Some(b"WAVE")
}

/// Reads the header and leaves the samples. `size` is the whole file's, if it has one.
pub(super) fn open(mut bytes: Bytes, size: Option<u64>) -> Result<Source, Fault> {
    let header = match Header::read(&mut bytes) {
        Err(Fault::Io(error)) if error.kind() == ErrorKind::UnexpectedEof => {
            return unusable("the WAV file ends inside its header, before any samples");
        }
        other => other?,
    };
    let present = size.map(|size| size.saturating_sub(header.length));
    if let (Some(present), Some(stated)) = (present, header.data_bytes)
        && present < stated
    {
        let percent = 100 * present / stated;
        tracing::warn!("the recording is cut short: it holds {percent}% of its samples");
    }
    let data_bytes = [present, header.data_bytes].into_iter().flatten().min();
    let samples = Box::new(bytes.take(header.data_bytes.unwrap_or(u64::MAX)));
    let (format, rate_hz, channels) = header.samples;
    let mut source = Source::packed(samples, data_bytes, format, rate_hz, channels)?;
    source.layout.centre_hz = header.centre_hz;
    source.layout.is_iq_pair = header.centre_hz.is_some();
    Ok(source)
}

struct Header {
    /// Format, rate and number of channels.
    samples: (SampleFormat, f64, usize),
    data_bytes: Option<u64>,
    /// What an SDR program was tuned to.
    centre_hz: Option<f64>,
    /// Bytes before the first sample.
    length: u64,
}

impl Header {
    fn read(bytes: &mut Bytes) -> Result<Self, Fault> {
        let mut form = [0; 12];
        bytes.read_exact(&mut form)?;
        let big_endian = form.starts_with(b"RIFX");
        let mut length = form.len() as u64;
        let (mut samples, mut centre_hz) = (None, None);
        loop {
            let mut chunk = [0; 8];
            bytes.read_exact(&mut chunk)?;
            length += chunk.len() as u64;
            let size = number(&chunk[4..], big_endian);
            if chunk.starts_with(b"data") {
                let Some(samples) = samples else {
                    return unusable("the WAV file has no format chunk before its samples");
                };
                let known = (1..UNKNOWN_LENGTH_FROM).contains(&size);
                return Ok(Self {
                    samples,
                    data_bytes: known.then_some(size.into()),
                    centre_hz,
                    length,
                });
            }
            let padded = u64::from(size).next_multiple_of(2);
            length += padded;
            if length > MAX_HEADER_BYTES {
                let limit = MAX_HEADER_BYTES >> 20;
                return unusable(format!(
                    "the WAV header is damaged, or over the limit of {limit} MiB"
                ));
            }
            let mut body = bytes.by_ref().take(padded);
            if chunk.starts_with(b"fmt ") {
                let mut fields = [0; 26];
                body.read_exact(&mut fields[..padded.min(26) as usize])?;
                samples = Some(parse_format(&fields, big_endian)?);
            } else if chunk.starts_with(b"auxi") {
                let mut fields = Vec::new();
                body.by_ref()
                    .take(iq::MAX_AUXI_BYTES)
                    .read_to_end(&mut fields)?;
                centre_hz = iq::auxi_centre_hz(&fields);
            }
            io::copy(&mut body, &mut io::sink())?;
        }
    }
}

fn number(bytes: &[u8], big_endian: bool) -> u32 {
    let append = |number: u32, &byte: &u8| number << 8 | u32::from(byte);
    if big_endian {
        bytes.iter().fold(0, append)
    } else {
        bytes.iter().rev().fold(0, append)
    }
}

fn parse_format(fields: &[u8; 26], big_endian: bool) -> Result<(SampleFormat, f64, usize), Fault> {
    let short = |at: usize| number(&fields[at..at + 2], big_endian) as u16;
    let (channels, instant_bytes, bits) = (short(2), short(12), short(14));
    let rate_hz = f64::from(number(&fields[4..8], big_endian));
    // The container's width counts: 20 or 24 valid bits may lie at the top of a wider word.
    let width = usize::from(instant_bytes.checked_div(channels).unwrap_or(0));
    let coding = match short(0) {
        EXTENSIBLE => short(24),
        coding => coding,
    };
    let number = match coding {
        PCM if width == 1 => Number::Unsigned,
        PCM => Number::Signed,
        FLOAT => Number::Float,
        _ => {
            let name = match coding {
                2 | 0x11 => "ADPCM".into(),
                6 => "A-law".into(),
                7 => "mu-law".into(),
                0x31 => "GSM".into(),
                0x50 | 0x55 => "MP3".into(),
                other => format!("coding {other:#x}"),
            };
            return unusable(format!(
                "the WAV file is compressed with {name}; record as PCM or float"
            ));
        }
    };
    match SampleFormat::real(number, width, big_endian) {
        Some(format) => Ok((format, rate_hz, channels.into())),
        None => unusable(format!(
            "the WAV header is damaged: {channels} channels of {bits} bits in {instant_bytes} bytes"
        )),
    }
}

/// The format as WAV stores it: little-endian, and unsigned at 8 bits alone.
pub(super) fn stored_format(asked: SampleFormat) -> SampleFormat {
    let number = match (asked.number, asked.width) {
        (Number::Float, _) => Number::Float,
        (_, 1) => Number::Unsigned,
        _ => Number::Signed,
    };
    SampleFormat {
        number,
        big_endian: false,
        ..asked
    }
}

/// A header for one channel. A length that is unknown, or too great for
/// the format, is written as pipes write it.
pub(super) fn header(format: SampleFormat, rate_hz: u32, data_bytes: Option<u64>) -> Vec<u8> {
    let float = format.number == Number::Float;
    let instant_bytes = format.width as u32;
    let data_bytes = data_bytes
        .and_then(|bytes| u32::try_from(bytes).ok())
        .unwrap_or(u32::MAX);
    let mut fields = [
        &(if float { FLOAT } else { PCM }).to_le_bytes()[..],
        &1u16.to_le_bytes(),
        &rate_hz.to_le_bytes(),
        &(rate_hz * instant_bytes).to_le_bytes(),
        &(instant_bytes as u16).to_le_bytes(),
        &(8 * format.width as u16).to_le_bytes(),
    ]
    .concat();
    let mut fact = Vec::new();
    if float {
        // Every coding but PCM must have an extension size and a count of samples.
        fields.extend([0, 0]);
        fact.extend(b"fact\x04\0\0\0");
        fact.extend((data_bytes / instant_bytes).to_le_bytes());
    }
    let chunks = [
        b"WAVEfmt ",
        &(fields.len() as u32).to_le_bytes()[..],
        &fields,
        &fact,
        b"data",
        &data_bytes.to_le_bytes(),
    ]
    .concat();
    let riff_bytes = data_bytes.saturating_add(chunks.len() as u32 + data_bytes % 2);
    [b"RIFF", &riff_bytes.to_le_bytes()[..], &chunks].concat()
}
