//! The transmitter: a frame in, samples out as they are asked for.

mod framer;
mod modulator;

use framer::Framer;
use modulator::Modulator;

use super::waveform::Waveform;
use super::{Frame, MAX_CONTROL_BYTES, Profile, RateError};

/// A frame that cannot be sent.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The frame before it has samples left.
    #[error("the previous frame is still being sent; call fill until the transmitter is idle")]
    Busy,
    /// Its control bytes are too many.
    #[error("{0} control bytes are more than the {MAX_CONTROL_BYTES} that a frame holds")]
    ControlTooLong(usize),
    /// Its blocks are too many or too long, or its plan was made for another profile.
    #[error("the payload does not fit its plan; make the plan with Mode::plan for this profile")]
    BadPayload,
}

/// Turns frames into samples, one frame at a time and in constant memory.
pub struct Transmitter {
    framer: Framer,
    modulator: Modulator,
    /// Samples that are made but not yet handed out, of which `taken` have been.
    ready: Vec<f32>,
    taken: usize,
}

impl Transmitter {
    /// A transmitter for a device at `rate_hz`. A burst's RMS is `level_db` relative to a sample
    /// value of 1.0; above -15 dB its peaks begin to be limited.
    pub fn new(profile: &Profile, rate_hz: f64, level_db: f32) -> Result<Self, RateError> {
        let (waveform, converter) = Waveform::new(profile, rate_hz)?;
        let rms = crate::dsp::from_db(level_db.min(0.0)).sqrt();
        Ok(Self {
            framer: Framer::new(rms),
            modulator: Modulator::new(waveform, converter),
            ready: Vec::new(),
            taken: 0,
        })
    }

    /// Begins to send `frame`.
    pub fn send(&mut self, frame: Frame) -> Result<(), FrameError> {
        if !self.is_idle() {
            return Err(FrameError::Busy);
        }
        self.framer.begin(&self.modulator.waveform.profile, frame)?;
        self.modulator.begin_burst();
        self.make_samples();
        Ok(())
    }

    /// Whether the last frame's samples have all been handed out.
    pub fn is_idle(&self) -> bool {
        self.ready.is_empty()
    }

    /// Writes the frame's next samples, and returns how many. Fewer than asked means that it ended.
    pub fn fill(&mut self, samples: &mut [f32]) -> usize {
        let mut filled = 0;
        while filled < samples.len() && !self.is_idle() {
            let count = (samples.len() - filled).min(self.ready.len() - self.taken);
            samples[filled..][..count].copy_from_slice(&self.ready[self.taken..][..count]);
            filled += count;
            self.taken += count;
            if self.taken == self.ready.len() {
                self.make_samples();
            }
        }
        filled
    }

    fn make_samples(&mut self) {
        while self.modulator.wants_symbol()
            && let Some((grid, subcarriers)) = self.framer.next_symbol(&self.modulator.waveform)
        {
            self.modulator.add_symbol(&grid, subcarriers);
        }
        self.ready.clear();
        self.ready.extend(
            self.modulator
                .next_samples()
                .iter()
                .map(|sample| sample.clamp(-1.0, 1.0)),
        );
        self.taken = 0;
    }
}
