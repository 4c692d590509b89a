//! FLAC. `claxon` reads it. Writing uses only the format's plainest coding, Rice codes with no
//! predictor: a modem's signal is as unpredictable as noise, and what compresses is its low level
//! and the silence between bursts.

use claxon::{FlacReader, FlacReaderOptions};
use crc::{CRC_8_SMBUS, CRC_16_UMTS, Crc};

use super::format::quantise;
use super::source::{Bytes, Layout, Source, Values};
use super::{Fault, unusable};

/// The stream header holds the rate in 20 bits.
pub(super) const MAX_RATE_HZ: u32 = (1 << 20) - 1;
/// Samples in a written frame: the reference encoder's default.
const BLOCK: usize = 4096;

pub(super) fn open(bytes: Bytes) -> Result<Source, Fault> {
    let options = FlacReaderOptions {
        metadata_only: false,
        read_vorbis_comment: false,
    };
    let reader = match FlacReader::new_ext(bytes, options) {
        Ok(reader) => reader,
        Err(error) => return unusable(format!("the FLAC header is damaged: {error}")),
    };
    let info = reader.streaminfo();
    Ok(Source {
        layout: Layout {
            rate_hz: info.sample_rate.into(),
            channels: info.channels as usize,
            complex: false,
            is_iq_pair: false,
            centre_hz: None,
            length: info.samples,
        },
        values: Box::new(Decoder {
            reader,
            buffer: Vec::new(),
            started: false,
        }),
    })
}

struct Decoder {
    reader: FlacReader<Bytes>,
    buffer: Vec<i32>,
    started: bool,
}

impl Values for Decoder {
    fn read(&mut self, values: &mut Vec<f32>) -> Result<bool, Fault> {
        let info = self.reader.streaminfo();
        let buffer = std::mem::take(&mut self.buffer);
        let block = match self.reader.blocks().read_next_or_eof(buffer) {
            Ok(Some(block)) if block.channels() == info.channels => block,
            Ok(Some(_)) => return unusable("the FLAC file changes its number of channels"),
            Ok(None) => return Ok(false),
            Err(error) if self.started => {
                tracing::warn!("the recording is cut short or damaged; reading stops: {error}");
                return Ok(false);
            }
            Err(error) => return unusable(format!("the FLAC file cannot be decoded: {error}")),
        };
        let scale = 0.5f32.powi(info.bits_per_sample as i32 - 1);
        for instant in 0..block.duration() {
            values.extend((0..info.channels).map(|c| block.sample(c, instant) as f32 * scale));
        }
        self.started = true;
        self.buffer = block.into_buffer();
        Ok(true)
    }
}

/// Turns one channel of samples into FLAC frames of 8, 16 or 24 bits.
pub(super) struct Encoder {
    rate_hz: u32,
    bits: u32,
    /// Samples of the unfinished frame, with the sign folded into the lowest bit.
    folded: Vec<u32>,
    frames: u32,
    samples: u64,
}

impl Encoder {
    pub(super) fn new(rate_hz: u32, bits: u32) -> Self {
        Self {
            rate_hz,
            bits,
            folded: Vec::with_capacity(BLOCK),
            frames: 0,
            samples: 0,
        }
    }

    /// The stream header for what has been encoded so far; a length of 0 means unknown.
    pub(super) fn header(&self) -> Vec<u8> {
        let mut header = b"fLaC\x80\0\0\x22".to_vec();
        header.extend([(BLOCK as u16).to_be_bytes(); 2].as_flattened());
        header.extend([0; 6]); // The frames' least and greatest sizes are not known.
        let fields = u64::from(self.rate_hz) << 44 | u64::from(self.bits - 1) << 36;
        header.extend((fields | (self.samples % (1 << 36))).to_be_bytes());
        header.extend([0; 16]); // No MD5 sum.
        header
    }

    pub(super) fn encode(&mut self, samples: &[f32], bytes: &mut Vec<u8>) {
        for &sample in samples {
            let value = quantise(sample, self.bits);
            self.folded.push((value << 1 ^ value >> 31) as u32);
            if self.folded.len() == BLOCK {
                self.end_frame(bytes);
            }
        }
    }

    pub(super) fn end_frame(&mut self, bytes: &mut Vec<u8>) {
        let count = self.folded.len();
        if count == 0 {
            return;
        }
        let start = bytes.len();
        // Sync code; a 16-bit block size follows; the rate is the stream's; mono at this depth.
        let depth_code = [1, 4, 6][self.bits as usize / 8 - 1];
        bytes.extend([0xff, 0xf8, 0x70, depth_code << 1]);
        push_frame_number(self.frames, bytes);
        bytes.extend((count as u16 - 1).to_be_bytes());
        bytes.push(Crc::<u8>::new(&CRC_8_SMBUS).checksum(&bytes[start..]));

        let mean = self.folded.iter().map(|&v| u64::from(v)).sum::<u64>() / count as u64;
        let rice_bits = mean.checked_ilog2().unwrap_or(0);
        let mut out = BitWriter { bytes, free: 0 };
        out.push(0b0001_0000, 8); // Fixed predictor of order 0.
        out.push(0b01_0000, 6); // Five-bit Rice parameter, one partition.
        out.push(rice_bits, 5);
        for value in self.folded.drain(..) {
            (0..value >> rice_bits).for_each(|_| out.push(0, 1));
            out.push(1, 1);
            out.push(value, rice_bits);
        }
        let check = Crc::<u16>::new(&CRC_16_UMTS).checksum(&bytes[start..]);
        bytes.extend(check.to_be_bytes());
        self.frames += 1;
        self.samples += count as u64;
    }
}

/// Frames are numbered in UTF-8's manner, carried on to 31 bits.
fn push_frame_number(number: u32, bytes: &mut Vec<u8>) {
    if number < 0x80 {
        return bytes.push(number as u8);
    }
    let following = (number.ilog2() - 1) / 5;
    bytes.push(0xff << (7 - following) | (number >> (6 * following)) as u8);
    bytes.extend(
        (0..following)
            .rev()
            .map(|i| 0x80 | (number >> (6 * i)) as u8 & 0x3f),
    );
}

struct BitWriter<'a> {
    bytes: &'a mut Vec<u8>,
    /// Unused bits in the last byte.
    free: u32,
}

impl BitWriter<'_> {
    /// Appends the lowest `count` bits of `value`.
    fn push(&mut self, value: u32, mut count: u32) {
        while count > 0 {
            if self.free == 0 {
                self.bytes.push(0);
                self.free = 8;
            }
            let taken = count.min(self.free);
            count -= taken;
            self.free -= taken;
            let last = self.bytes.len() - 1;
            self.bytes[last] |= ((value >> count & ((1 << taken) - 1)) << self.free) as u8;
        }
    }
}
