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
///
/// ```
/// use polarline::modulation::Constellation;
/// use polarline::phy::{Event, Frame, Mode, Payload, Profile, Receiver, Transmitter};
///
/// let (profile, rate_hz) = (Profile::default(), 192_000.0);
/// let mode = Mode::uniform(&profile, Constellation::Qpsk, "1/2".parse()?);
/// let mut frame = Frame::default();
/// frame.payload = Some(Payload::new(mode.plan(&profile, 5, 0, 1.0), vec![b"hello".to_vec()]));
///
/// let mut transmitter = Transmitter::new(&profile, rate_hz, -15.0)?;
/// transmitter.send(frame)?;
/// let mut samples = vec![0.0; 20_000];
/// transmitter.fill(&mut samples);
///
/// let mut receiver = Receiver::new(&profile, rate_hz, Default::default())?;
/// receiver.push(&samples);
/// let block = std::iter::from_fn(|| receiver.next_event()).find_map(|event| match event {
///     Event::Block { bytes, .. } => bytes,
///     _ => None,
/// });
/// assert_eq!(block.as_deref(), Some(&b"hello"[..]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Transmitter {
    framer: Framer,
    modulator: Modulator,
    /// Samples that are made but not yet handed out, of which `taken` have been.
    ready: Vec<f32>,
    taken: usize,
    /// All the samples asked for so far, silent ones included.
    clock: u64,
}

impl Transmitter {
    /// A transmitter for a device at `rate_hz`. A burst's RMS is `level_db` relative to a sample
    /// value of 1.0; above -15 dB its peaks begin to be limited. A level above 0 dB is taken as
    /// 0 dB, and one that is not a number as silence.
    pub fn new(profile: &Profile, rate_hz: f64, level_db: f64) -> Result<Self, RateError> {
        let (waveform, converter) = Waveform::new(profile, rate_hz)?;
        let rms = if level_db.is_nan() {
            0.0
        } else {
            crate::dsp::from_db(level_db.min(0.0) as f32).sqrt()
        };
        Ok(Self {
            framer: Framer::new(rms),
            modulator: Modulator::new(waveform, converter),
            ready: Vec::new(),
            taken: 0,
            clock: 0,
        })
    }

    /// Begins to send `frame`.
    pub fn send(&mut self, frame: Frame) -> Result<(), FrameError> {
        if !self.is_idle() {
            return Err(FrameError::Busy);
        }
        let waveform = &self.modulator.waveform;
        let start_s = self.clock as f64 / waveform.rate_hz + waveform.ringing_s;
        self.framer.begin(&waveform.profile, frame, start_s)?;
        self.modulator.begin_burst();
        self.make_samples();
        Ok(())
    }

    /// Sets that clock, for a device that does not ask for its silence: the next frame's first
    /// sample will be number `index` of all that it plays. It has no effect during a frame.
    pub fn set_clock(&mut self, index: u64) {
        if self.is_idle() {
            self.clock = index;
        }
    }

    /// Whether the last frame's samples have all been handed out.
    pub fn is_idle(&self) -> bool {
        self.ready.is_empty()
    }

    /// Writes the frame's next samples, and returns how many. Fewer than asked means that it ended.
    ///
    /// The samples asked for are the transmitter's clock. Loading can follow the mains only if
    /// every sample that goes to the line is asked for, the silence between frames too.
    pub fn fill(&mut self, samples: &mut [f32]) -> usize {
        self.clock += samples.len() as u64;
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
