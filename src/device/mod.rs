//! Sound cards, SDRs, recordings, raw streams and the simulated line, behind one trait.
//!
//! Whatever the hardware, the modem sees real passband samples. A clocked device (a sound card or
//! an SDR) runs in real time behind lock-free rings and can drop samples; the others wait for the
//! modem, so their results do not depend on the computer's speed.

mod attached;
#[cfg(feature = "audio")]
mod audio;
#[cfg(any(feature = "audio", feature = "sdr"))]
mod clocked;
mod error;
mod file;
mod health;
mod line_file;
mod open;
mod options;
mod output_file;
mod padding;
mod rails;
mod raw;
mod real_time;
mod recorder;
mod recording;
#[cfg(feature = "sdr")]
mod sdr;
mod simulated;
mod tapped;

pub use attached::Attached;
pub use error::DeviceError;
pub use line_file::load_line;
#[doc(hidden)]
pub use open::local_searches;
pub use open::{attached, open};
pub use options::{DeviceOptions, DeviceSpec, ParseDeviceError, PortOptions, Transmit};
#[doc(hidden)]
pub use output_file::OutputFile;
pub(crate) use padding::Padding;
pub(crate) use real_time::RealTime;
pub use recording::{
    ParseSampleFormatError, RecordingError, RecordingFormat, RecordingOptions, RecordingReader,
    RecordingWriter, SampleFormat,
};

/// Writes the next samples to send and returns how many. Fewer than asked ends the burst.
pub type Fill<'a> = dyn FnMut(&mut [f32]) -> usize + 'a;

/// The way onto a line. Its owner calls [`read`](Self::read) and [`transmit`](Self::transmit)
/// in turn, and [`finish`](Self::finish) at the end.
pub trait Device {
    /// The rate of the samples, both ways.
    fn rate_hz(&self) -> f64;

    /// Gives the next samples heard, all finite. It waits only briefly for them.
    fn read(&mut self, samples: &mut [f32]) -> Result<Input, DeviceError>;

    /// Takes what `fill` has to send: as much as there is room for on a clocked device, and on
    /// the others one sample for each that was read. Between bursts the device sends silence.
    fn transmit(&mut self, fill: &mut Fill) -> Result<(), DeviceError>;

    /// Fixes the start of a burst that begins in the next [`transmit`](Self::transmit), and gives
    /// its place among all the samples of the output, silent ones included. That delays it by a
    /// buffer. Only a sound card with no burst queued has an answer.
    fn schedule_burst(&mut self) -> Option<u64> {
        None
    }

    /// Waits until all that was taken has been sent, and completes any file.
    fn finish(&mut self) -> Result<(), DeviceError> {
        Ok(())
    }

    /// What has gone wrong so far.
    fn counters(&self) -> Counters {
        Counters::default()
    }

    /// The frequencies that the samples hold, if they were made from a complex recording. Outside
    /// those there is nothing, whatever was on the line.
    fn span_hz(&self) -> Option<(f64, f64)> {
        None
    }

    /// About how many samples a recording holds.
    fn total_samples(&self) -> Option<u64> {
        None
    }
}

/// What a read gave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input {
    /// This many samples; 0 if none has come yet.
    Samples(usize),
    /// The stream is over.
    End,
}

/// A device's mishaps since it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Times that input was lost because it was not fetched in time.
    pub overruns: u64,
    /// Times that a burst was broken because output was not ready in time.
    pub underruns: u64,
    /// Reads and writes that an SDR let time out.
    pub timeouts: u64,
    /// Writes that an SDR took only part of.
    pub short_writes: u64,
    /// Input samples at full scale.
    pub clipped_samples: u64,
    /// Times that the device vanished and was opened again.
    pub reopens: u64,
}

/// The counts that are not zero, as in `2 overruns, 1 reopen`.
impl std::fmt::Display for Counters {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let counts = [
            (self.overruns, "overrun"),
            (self.underruns, "underrun"),
            (self.timeouts, "timeout"),
            (self.short_writes, "short write"),
            (self.clipped_samples, "clipped sample"),
            (self.reopens, "reopen"),
        ];
        let named = counts.iter().filter_map(|(count, name)| match count {
            0 => None,
            1 => Some(format!("1 {name}")),
            _ => Some(format!("{count} {name}s")),
        });
        f.write_str(&named.collect::<Vec<_>>().join(", "))
    }
}

/// Fills all of `samples`: with the burst while it lasts, then with silence.
fn fill_or_silence(fill: &mut Fill, samples: &mut [f32]) {
    let count = fill(samples);
    samples[count..].fill(0.0);
}
