//! Little-endian floats on files or pipes: one sample is written for each that is read.
//!
//! Input is taken in fixed blocks, so that how a pipe happens to cut it does not move the modem's
//! timing. When input pauses, the unfinished block is answered too, so a partner that waits for
//! its samples is never left waiting. A thread does the reading, as a pipe's read has no timeout.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::recording::{is_standard_stream, named};
use super::{Device, DeviceError, Fill, Input, OutputFile, SampleFormat, fill_or_silence};

/// Half of the 1,024 samples that the contract lets a modem hold back.
const BLOCK: usize = 512;
const SAMPLE_BYTES: usize = size_of::<f32>();
/// Input that stops for this long has paused.
const PAUSE: Duration = Duration::from_millis(20);
/// Five seconds of pauses before the first sample suggest two modems each waiting for the other.
const PAUSES_TO_WARN: u32 = 250;

/// What one read gave. It crosses the channel by value, so nothing is allocated.
struct Chunk {
    bytes: [u8; 2 * BLOCK * SAMPLE_BYTES],
    length: usize,
}

pub(super) struct Raw {
    rate_hz: f64,
    names: [String; 2],
    chunks: Receiver<io::Result<Chunk>>,
    output: Option<OutputFile>,
    unread: Vec<u8>,
    samples_read: u64,
    pauses: u32,
    /// As long as the count of samples read and not yet answered.
    owed: Vec<f32>,
    values: Vec<f32>,
    bytes: Vec<u8>,
}

impl Raw {
    pub(super) fn open(input: &Path, output: &Path, rate_hz: f64) -> Result<Self, DeviceError> {
        let names = [(input, "standard input"), (output, "standard output")]
            .map(|(path, stream)| named(path, stream).display().to_string());
        let path = (!is_standard_stream(input)).then(|| input.to_owned());
        // An input that cannot be read is refused before the output replaces anything.
        path.as_deref()
            .map(check_readable)
            .transpose()
            .map_err(failed("read", &names[0]))?;
        // Opening a FIFO waits for its other end. The thread opens the input while the output is
        // opened here, so the partner may open them in either order.
        let (sender, chunks) = crossbeam_channel::bounded(2);
        std::thread::spawn(move || {
            let ended = match path {
                Some(path) => File::open(path).and_then(|file| forward(file, &sender)),
                None => forward(io::stdin(), &sender),
            };
            ended.or_else(|error| sender.send(Err(error)).map_err(drop))
        });
        let output = OutputFile::create(output).map_err(failed("write", &names[1]))?;
        Ok(Self {
            rate_hz,
            names,
            chunks,
            output: Some(output),
            unread: Vec::new(),
            samples_read: 0,
            pauses: 0,
            owed: Vec::new(),
            values: Vec::new(),
            bytes: Vec::new(),
        })
    }

    /// Waits for `wanted` samples, or for a pause. Returns whether more may come.
    fn gather(&mut self, wanted: usize) -> Result<bool, DeviceError> {
        while self.unread.len() < wanted * SAMPLE_BYTES {
            match self.chunks.recv_timeout(PAUSE) {
                Ok(chunk) => {
                    let chunk = chunk.map_err(failed("read", &self.names[0]))?;
                    self.unread.extend(&chunk.bytes[..chunk.length]);
                }
                Err(RecvTimeoutError::Timeout) => {
                    self.pauses = self.pauses.saturating_add(1);
                    if self.pauses == PAUSES_TO_WARN && self.samples_read == 0 {
                        let input = &self.names[0];
                        tracing::warn!(
                            "no samples yet on {input}; a raw modem writes only as it reads, so \
                             something else must start the stream"
                        );
                    }
                    break;
                }
                Err(RecvTimeoutError::Disconnected) => return Ok(false),
            }
        }
        Ok(true)
    }
}

/// Only a file or a folder is tried: opening a FIFO would wait, and reading it would take samples.
fn check_readable(path: &Path) -> io::Result<()> {
    let about = fs::metadata(path)?;
    if about.is_file() || about.is_dir() {
        File::open(path)?.take(1).read_to_end(&mut Vec::new())?;
    }
    Ok(())
}

/// Passes input on until it ends or the device is dropped.
fn forward(mut input: impl Read, sender: &Sender<io::Result<Chunk>>) -> io::Result<()> {
    loop {
        let mut bytes = [0; _];
        match input.read(&mut bytes) {
            Ok(0) => return Ok(()),
            Ok(length) if sender.send(Ok(Chunk { bytes, length })).is_err() => return Ok(()),
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
    }
}

fn failed(action: &'static str, stream: &str) -> impl FnOnce(io::Error) -> DeviceError {
    move |source| DeviceError::Stream {
        action,
        stream: stream.to_owned(),
        source,
    }
}

impl Device for Raw {
    fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn read(&mut self, samples: &mut [f32]) -> Result<Input, DeviceError> {
        // An owner that only listens still owes silence.
        self.transmit(&mut |_| 0)?;
        let wanted = samples
            .len()
            .min(BLOCK - (self.samples_read % BLOCK as u64) as usize);
        let open = self.gather(wanted)?;
        let count = wanted.min(self.unread.len() / SAMPLE_BYTES);
        if count == 0 && !open {
            return Ok(Input::End);
        }
        self.values.clear();
        SampleFormat::F32.decode(&self.unread[..count * SAMPLE_BYTES], &mut self.values);
        self.unread.drain(..count * SAMPLE_BYTES);
        samples[..count].copy_from_slice(&self.values);
        self.samples_read += count as u64;
        self.owed.resize(count, 0.0);
        Ok(Input::Samples(count))
    }

    fn transmit(&mut self, fill: &mut Fill) -> Result<(), DeviceError> {
        let Some(output) = self.output.as_mut().filter(|_| !self.owed.is_empty()) else {
            return Ok(());
        };
        fill_or_silence(fill, &mut self.owed);
        self.bytes.clear();
        SampleFormat::F32.encode(&self.owed, &mut self.bytes);
        self.owed.clear();
        let written = output.write_all(&self.bytes).and_then(|()| output.flush());
        written.map_err(failed("write", &self.names[1]))
    }

    fn finish(&mut self) -> Result<(), DeviceError> {
        self.transmit(&mut |_| 0)?;
        let committed = self.output.take().map_or(Ok(()), OutputFile::commit);
        committed.map_err(failed("write", &self.names[1]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_sample_is_written_for_each_that_is_read() {
        let folder = tempfile::tempdir().unwrap();
        let (input, output) = (folder.path().join("in"), folder.path().join("out"));
        let mut bytes = [0.25f32.to_le_bytes(); 1300].concat();
        bytes.extend([1, 2]);
        fs::write(&input, bytes).unwrap();

        let mut device = Raw::open(&input, &output, 192e3).unwrap();
        let (mut heard, mut block, mut burst) = (Vec::<f32>::new(), [0.0; 4096], 600);
        while let Input::Samples(count) = device.read(&mut block).unwrap() {
            assert!(count <= 1024);
            heard.extend(&block[..count]);
            let mut fill = |out: &mut [f32]| {
                let count = out.len().min(burst);
                out.fill(1.0);
                burst -= count;
                count
            };
            device.transmit(&mut fill).unwrap();
        }
        device.finish().unwrap();

        assert_eq!(heard, [0.25f32; 1300]);
        let expected = [[1f32.to_le_bytes(); 600].concat(), vec![0; 700 * 4]].concat();
        assert_eq!(fs::read(output).unwrap(), expected);
    }
}
