//! A recording as a device: it is heard as fast as the modem can listen, and answers go nowhere.

use super::{Counters, Device, DeviceError, Fill, Input, RecordingReader};

pub(super) struct Replay {
    reader: RecordingReader,
    /// One sample for each that was read, so that the modem's own bursts take their usual time.
    unsent: Vec<f32>,
}

impl Replay {
    pub(super) fn new(reader: RecordingReader) -> Self {
        let unsent = Vec::new();
        Self { reader, unsent }
    }
}

impl Device for Replay {
    fn rate_hz(&self) -> f64 {
        self.reader.rate_hz()
    }

    fn read(&mut self, samples: &mut [f32]) -> Result<Input, DeviceError> {
        let count = self.reader.read(samples)?;
        self.unsent.resize(count, 0.0);
        Ok(match count {
            0 => Input::End,
            _ => Input::Samples(count),
        })
    }

    fn transmit(&mut self, fill: &mut Fill) -> Result<(), DeviceError> {
        fill(&mut self.unsent);
        Ok(())
    }

    fn counters(&self) -> Counters {
        Counters {
            clipped_samples: self.reader.clipped_samples(),
            ..Counters::default()
        }
    }

    fn span_hz(&self) -> Option<(f64, f64)> {
        self.reader.span_hz()
    }

    fn total_samples(&self) -> Option<u64> {
        self.reader.total_samples()
    }
}
