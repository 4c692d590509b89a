//! One end of a calibration: it sends messages in any of several profiles and listens in all.

use std::sync::atomic::{AtomicBool, Ordering};

use super::CalibrateError;
use super::message::{Leads, Message};
use super::reading::Reading;
use crate::device::{Device, Input, Padding};
use crate::phy::{Event, FrameHead, Profile, Receiver, ReceiverOptions, Transmitter};

/// Time is known only to a block, so a block is short: a third of a millisecond at 192 kHz.
const BLOCK: usize = 64;

/// A message that has arrived.
pub(super) struct Heard {
    /// Which of the profiles it came in.
    pub(super) band: usize,
    pub(super) message: Message,
    pub(super) start_s: f64,
    pub(super) reading: Reading,
}

pub(super) struct Terminal<'a> {
    device: &'a mut dyn Device,
    stop: &'a AtomicBool,
    pub(super) profiles: &'a [Profile],
    /// For each profile, its receiver and the head of the frame under way.
    receivers: Vec<(Receiver, FrameHead)>,
    sending: Option<(Transmitter, Padding)>,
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
        message: Message,
        level_db: f64,
        leads: Leads,
    ) -> Result<f64, CalibrateError> {
        let (profile, rate_hz) = (&self.profiles[band], self.device.rate_hz());
        let [in_s, out_s] = [leads.in_ms, leads.out_ms].map(|ms| f64::from(ms) / 1e3);
        let frame = message.to_frame(profile);
        let end_s = self.seconds() + in_s + frame.seconds(profile) + out_s;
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
            for (receiver, _) in &mut self.receivers {
                receiver.push(&block[..count]);
            }
            self.device
                .transmit(&mut |samples| match &mut self.sending {
                    Some((transmitter, padding)) => {
                        padding.fill(&mut |out| transmitter.fill(out), samples)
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
