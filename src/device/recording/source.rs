//! A recording of any kind as a stream of interleaved values.

use std::io::{ErrorKind, Read};

use super::{Fault, SampleFormat, unusable};

/// Each channel is searched for the signal, so their number bounds time and memory.
const MAX_CHANNELS: usize = 256;
/// Bytes read at a time.
const CHUNK_BYTES: usize = 32 * 1024;

pub(super) type Bytes = Box<dyn Read + Send>;

/// What a recording says of itself.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub(super) rate_hz: f64,
    pub(super) channels: usize,
    pub(super) complex: bool,
    /// Whether two real channels are said to be I and Q.
    pub(super) is_iq_pair: bool,
    pub(super) centre_hz: Option<f64>,
    /// Samples in each channel, if known.
    pub(super) length: Option<u64>,
}

/// The values of a recording, channel by channel within each instant.
pub(super) trait Values: Send {
    /// Appends one or more whole instants; `false` at the end.
    fn read(&mut self, values: &mut Vec<f32>) -> Result<bool, Fault>;
}

pub(super) struct Source {
    pub(super) layout: Layout,
    pub(super) values: Box<dyn Values>,
}

impl Source {
    /// Samples stored one after another, with `size` bytes of them if that is known.
    pub(super) fn packed(
        bytes: Bytes,
        size: Option<u64>,
        format: SampleFormat,
        rate_hz: f64,
        channels: usize,
    ) -> Result<Self, Fault> {
        if !(1..=MAX_CHANNELS).contains(&channels) {
            return unusable(format!(
                "it has {channels} channels; the limits are 1 to {MAX_CHANNELS}"
            ));
        }
        let instant_bytes = channels * format.parts() * format.width;
        Ok(Self {
            layout: Layout {
                rate_hz,
                channels,
                complex: format.complex,
                is_iq_pair: false,
                centre_hz: None,
                length: size.map(|size| size / instant_bytes as u64),
            },
            values: Box::new(Packed {
                bytes,
                format,
                instant_bytes,
                buffer: vec![0; CHUNK_BYTES],
                held: 0,
            }),
        })
    }
}

struct Packed {
    bytes: Bytes,
    format: SampleFormat,
    instant_bytes: usize,
    buffer: Vec<u8>,
    /// Bytes of an unfinished instant at the start of `buffer`.
    held: usize,
}

impl Values for Packed {
    fn read(&mut self, values: &mut Vec<f32>) -> Result<bool, Fault> {
        while self.held < self.instant_bytes {
            match self.bytes.read(&mut self.buffer[self.held..]) {
                Ok(0) => return Ok(false),
                Ok(count) => self.held += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        let whole = self.held - self.held % self.instant_bytes;
        self.format.decode(&self.buffer[..whole], values);
        self.buffer.copy_within(whole..self.held, 0);
        self.held -= whole;
        Ok(true)
    }
}
