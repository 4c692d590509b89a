//! One end of a calibration: it sends messages in any of several profiles and listens in all.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};

use super::CalibrateError;
use super::message::{Leads, Message};
use super::reading::Reading;
use crate::device::{Device, Input, Padding};
use crate::measure::diagnosis::{self, Capture, Impairment, Probe};
use crate::measure::stats::from_db;
use crate::phy::{Event, FrameHead, Profile, Receiver, ReceiverOptions, Transmitter};

/// Time is known only to a block, so a block is short: a third of a millisecond at 192 kHz.
const BLOCK: usize = 64;

/// The silence after a burst of full length. Only its level matters here.
const SILENCE_S: f64 = 0.8;
/// A recording allows for a sender that takes this many times as long: twice the range of clocks.
const SLOWEST_CLOCK: f64 = 1.02;

/// A message that has arrived.
pub(super) struct Heard {
    /// Which of the profiles it came in.
    pub(super) band: usize,
    pub(super) message: Message,
    pub(super) start_s: f64,
    pub(super) reading: Reading,
    pub(super) carrier_offset_hz: f64,
}

/// The line time that the analysis of a burst is given.
pub(super) const ANALYSIS_S: f64 = 1.0;

/// How long a burst of full length is recorded for.
pub(super) fn recording_s(probe: &Probe, leads: Leads) -> f64 {
    SLOWEST_CLOCK * probe.seconds()
        + f64::from(leads.out_ms) / 1e3
        + diagnosis::SETTLING_S
        + SILENCE_S
}

pub(super) struct Terminal<'a> {
    device: &'a mut dyn Device,
    stop: &'a AtomicBool,
    pub(super) profiles: &'a [Profile],
    /// For each profile, its receiver and the head of the frame under way.
    receivers: Vec<(Receiver, FrameHead)>,
    sending: Option<(Transmitter, Padding)>,
    /// A burst that follows the frame without a gap.
    burst: VecDeque<f32>,
    /// While a burst is being recorded, the receivers are left out.
    recording: Option<Vec<f32>>,
    samples_heard: u64,
    /// The largest sample heard.
    pub(super) peak: f32,
}

impl<'a> Terminal<'a> {
    pub(super) fn new(
        device: &'a mut dyn Device,
        profiles: &'a [Profile],
        stop: &'a AtomicBool,
    ) -> Result<Self, CalibrateError> {
        let mut receivers = Vec::new();
        for profile in profiles {
            let receiver = Receiver::new(profile, device.rate_hz(), ReceiverOptions::default())?;
            receivers.push((receiver, FrameHead::default()));
        }
        Ok(Self {
            device,
            stop,
            profiles,
            receivers,
            sending: None,
            burst: VecDeque::new(),
            recording: None,
            samples_heard: 0,
            peak: 0.0,
        })
    }

    pub(super) fn seconds(&self) -> f64 {
        self.samples_heard as f64 / self.device.rate_hz()
    }

    /// Starts to send, and returns the time by which all will have been given to the device.
    pub(super) fn send(
        &mut self,
        band: usize,
        message: &Message,
        level_db: f64,
        leads: Leads,
    ) -> Result<f64, CalibrateError> {
        let (profile, rate_hz) = (&self.profiles[band], self.device.rate_hz());
        let [in_s, out_s] = [leads.in_ms, leads.out_ms].map(|ms| f64::from(ms) / 1e3);
        let frame = message.to_frame(profile);
        if matches!(message, Message::Burst { .. }) {
            let (rms, probe) = (
                from_db(level_db).sqrt() as f32,
                Probe::new(profile).samples(rate_hz),
            );
            self.burst = probe.iter().map(|x| (rms * x).clamp(-1.0, 1.0)).collect();
        }
        let burst_s = self.burst.len() as f64 / rate_hz;
        let end_s = self.seconds() + in_s + frame.seconds(profile) + burst_s + out_s;
        let mut transmitter = Transmitter::new(profile, rate_hz, level_db)?;
        transmitter.send(frame)?;
        self.sending = Some((transmitter, Padding::new(in_s, out_s, profile, rate_hz)));
        Ok(end_s)
    }

    /// Runs the device until a message arrives or the time is `until_s`.
    pub(super) fn listen(&mut self, until_s: f64) -> Result<Option<Heard>, CalibrateError> {
        let mut block = [0.0; BLOCK];
        while self.seconds() < until_s {
            if self.stop.load(Ordering::Relaxed) {
                return Err(CalibrateError::Stopped);
            }
            if let Some(heard) = self.next_message()? {
                return Ok(Some(heard));
            }
            let Input::Samples(count) = self.device.read(&mut block)? else {
                return Err(CalibrateError::InputEnded);
            };
            self.samples_heard += count as u64;
            self.peak = block[..count]
                .iter()
                .fold(self.peak, |peak, x| peak.max(x.abs()));
            match &mut self.recording {
                Some(recording) => recording.extend(&block[..count]),
                None => (self.receivers.iter_mut())
                    .for_each(|(receiver, _)| receiver.push(&block[..count])),
            }
            self.device
                .transmit(&mut |samples| match &mut self.sending {
                    Some((transmitter, padding)) => {
                        let mut source = |out: &mut [f32]| {
                            let framed = transmitter.fill(out);
                            let more = self.burst.len().min(out.len() - framed);
                            for (out, sample) in
                                out[framed..].iter_mut().zip(self.burst.drain(..more))
                            {
                                *out = sample;
                            }
                            framed + more
                        };
                        padding.fill(&mut source, samples)
                    }
                    None => 0,
                })?;
        }
        Ok(None)
    }

    /// Runs the device until `until_s`, heeding nothing.
    pub(super) fn wait(&mut self, until_s: f64) -> Result<(), CalibrateError> {
        while self.listen(until_s)?.is_some() {}
        Ok(())
    }

    /// Records the burst that follows the message just `heard`, and says what it shows.
    pub(super) fn diagnose(
        &mut self,
        heard: &Heard,
        leads: Leads,
    ) -> Result<Vec<Impairment>, CalibrateError> {
        let probe = Probe::new(&self.profiles[heard.band]);
        self.recording = Some(Vec::new());
        self.wait(self.seconds() + recording_s(&probe, leads))?;
        let capture = Capture {
            samples: self.recording.take().unwrap_or_default(),
            rate_hz: self.device.rate_hz(),
            silence_s: SILENCE_S,
            clock_offset_ppm: heard.reading.clock_offset_ppm,
            carrier_offset_hz: heard.carrier_offset_hz,
        };
        // The device runs on meanwhile, for a fixed line time, so that a simulation is repeatable.
        let diagnosis = std::thread::scope(|scope| {
            let analysis = scope.spawn(|| capture.diagnose(&probe).1);
            self.wait(self.seconds() + ANALYSIS_S)
                .map(|()| analysis.join().ok().flatten())
        })?;
        Ok(diagnosis
            .map(|diagnosis| diagnosis.impairments)
            .unwrap_or_default())
    }

    fn next_message(&mut self) -> Result<Option<Heard>, CalibrateError> {
        for (band, (receiver, head)) in self.receivers.iter_mut().enumerate() {
            while let Some(event) = receiver.next_event() {
                match event {
                    Event::Head(new) if let Some(version) = Message::other_version(&new) => {
                        return Err(CalibrateError::Version(version));
                    }
                    Event::Head(new) => *head = new,
                    Event::End(report) if let Some(message) = Message::from_head(head) => {
                        return Ok(Some(Heard {
                            band,
                            message,
                            start_s: head.start_s,
                            carrier_offset_hz: report.carrier_offset_hz.into(),
                            reading: Reading::new(head, &report, &self.profiles[band]),
                        }));
                    }
                    _ => {}
                }
            }
        }
        Ok(None)
    }
}
