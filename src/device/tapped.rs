//! What every device gets: its input is watched for faults and can be recorded, and its bursts
//! can be padded.

use std::time::{Duration, Instant};

use super::health::Health;
use super::padding::Padding;
use super::recorder::Recorder;
use super::{Counters, Device, DeviceError, DeviceOptions, DeviceSpec, Fill, Input};
use super::{RecordingFormat, RecordingWriter};

/// At the end, a device that gives no sample for this long is not waited for.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Tapped {
    device: Box<dyn Device>,
    health: Health,
    padding: Option<Padding>,
    recording: Option<Recorder>,
}

impl Tapped {
    pub(super) fn new(
        device: Box<dyn Device>,
        spec: &DeviceSpec,
        options: &DeviceOptions,
    ) -> Result<Self, DeviceError> {
        let (profile, rate_hz) = (&options.profile, device.rate_hz());
        let format = RecordingFormat::new(None, profile);
        let record = |path| {
            let mut writer = RecordingWriter::create(path, rate_hz, format)?;
            writer
                .put_in_place()
                .map(|()| Recorder::start(writer, rate_hz, spec.is_clocked()))
        };
        let padding = (options.lead_in_s > 0.0 || options.lead_out_s > 0.0)
            .then(|| Padding::new(options.lead_in_s, options.lead_out_s, profile, rate_hz));
        Ok(Self {
            device,
            health: Health::new(profile, rate_hz, matches!(spec, DeviceSpec::Audio(_))),
            padding,
            recording: options.record.as_ref().map(record).transpose()?,
        })
    }

    /// The lead-in delays a burst, so its end may still be waiting when the modem is done.
    fn send_rest(&mut self) -> Result<(), DeviceError> {
        let mut heard_at = Instant::now();
        while self.padding.as_ref().is_some_and(Padding::is_sending)
            && heard_at.elapsed() < PATIENCE
        {
            match self.read(&mut [0.0; 512])? {
                Input::End => break,
                Input::Samples(0) => {}
                Input::Samples(_) => heard_at = Instant::now(),
            }
            self.transmit(&mut |_| 0)?;
        }
        Ok(())
    }
}

impl Device for Tapped {
    fn rate_hz(&self) -> f64 {
        self.device.rate_hz()
    }

    fn read(&mut self, samples: &mut [f32]) -> Result<Input, DeviceError> {
        let input = self.device.read(samples)?;
        if let Input::Samples(count) = input {
            self.health
                .add_clipped_elsewhere(self.device.counters().clipped_samples);
            if let Some(symptom) = self.health.observe(&samples[..count]) {
                tracing::warn!("{symptom}");
            }
            if let Some(recording) = &mut self.recording {
                recording.write(&samples[..count])?;
            }
        }
        Ok(input)
    }

    fn transmit(&mut self, fill: &mut Fill) -> Result<(), DeviceError> {
        match &mut self.padding {
            Some(padding) => self.device.transmit(&mut |out| padding.fill(fill, out)),
            None => self.device.transmit(fill),
        }
    }

    fn schedule_burst(&mut self) -> Option<u64> {
        let is_padding = self.padding.as_ref().is_some_and(Padding::is_sending);
        self.device.schedule_burst().filter(|_| !is_padding)
    }

    fn finish(&mut self) -> Result<(), DeviceError> {
        let finished = self.send_rest().and_then(|()| self.device.finish());
        self.recording.take().map_or(Ok(()), Recorder::finish)?;
        finished
    }

    fn counters(&self) -> Counters {
        Counters {
            clipped_samples: self.health.clipped_samples(),
            ..self.device.counters()
        }
    }

    fn span_hz(&self) -> Option<(f64, f64)> {
        self.device.span_hz()
    }

    fn total_samples(&self) -> Option<u64> {
        self.device.total_samples()
    }
}
