//! A file in, samples out.

use std::io::{self, Read};

use super::label::Label;
use crate::phy::{Frame, Mode, Payload, Profile, RateError, Robustness, Transmitter};

/// A frame's length in the profile's own symbols: a second in band A.
const FRAME_SYMBOLS: f64 = 1400.0;
/// Silence before and after, likewise. It lets the receiver find the line's tones first, and a
/// player cut a little off either end.
const SILENT_SYMBOLS: (f64, f64) = (280.0, 70.0);
/// A payload of this many bits to a cell needs an SNR at which the weakest head is safe. Each halving
/// calls for one more level.
const HEAD_BITS: f64 = 3.5;

/// Reads a file and gives the samples of a recording of it, in constant memory.
pub struct Encoder<R> {
    source: R,
    profile: Profile,
    mode: Mode,
    transmitter: Transmitter,
    samples_per_symbol: f64,
    hasher: blake3::Hasher,
    /// Silent samples still to give.
    silence: usize,
    stage: Stage,
}

#[derive(PartialEq)]
enum Stage {
    Reading,
    LastFrame,
    Ended,
}

impl<R: Read> Encoder<R> {
    /// An encoder for samples at `rate_hz`, with bursts at `level_db` relative to a value of 1.0.
    pub fn new(
        source: R,
        profile: &Profile,
        mode: Mode,
        rate_hz: f64,
        level_db: f64,
    ) -> Result<Self, RateError> {
        let samples_per_symbol = profile.symbol_seconds() * rate_hz;
        Ok(Self {
            source,
            profile: profile.clone(),
            mode,
            transmitter: Transmitter::new(profile, rate_hz, level_db)?,
            samples_per_symbol,
            hasher: blake3::Hasher::new(),
            silence: (SILENT_SYMBOLS.0 * samples_per_symbol) as usize,
            stage: Stage::Reading,
        })
    }

    /// The bytes read from the source so far.
    pub fn bytes(&self) -> u64 {
        self.hasher.count()
    }

    /// Writes the next samples and returns how many. 0 is the end.
    pub fn read(&mut self, samples: &mut [f32]) -> io::Result<usize> {
        if self.silence == 0 && self.transmitter.is_idle() {
            match self.stage {
                Stage::Reading => self.send_next_frame()?,
                Stage::LastFrame => {
                    (self.silence, self.stage) = (
                        (SILENT_SYMBOLS.1 * self.samples_per_symbol) as usize,
                        Stage::Ended,
                    )
                }
                Stage::Ended => {}
            }
        }
        let silent = self.silence.min(samples.len());
        samples[..silent].fill(0.0);
        self.silence -= silent;
        Ok(if silent > 0 {
            silent
        } else {
            self.transmitter.fill(samples)
        })
    }

    fn send_next_frame(&mut self) -> io::Result<()> {
        let plan = self.mode.plan(
            &self.profile,
            usize::MAX,
            0,
            FRAME_SYMBOLS * self.profile.symbol_seconds(),
        );
        let room = plan.blocks * plan.block_bytes;
        let mut bytes = Vec::with_capacity(room);
        self.source
            .by_ref()
            .take(room as u64)
            .read_to_end(&mut bytes)?;
        let offset = self.hasher.count();
        self.hasher.update(&bytes);
        let hash = (bytes.len() < room).then(|| self.hasher.finalize().into());
        if hash.is_some() {
            self.stage = Stage::LastFrame;
        }
        let frame = Frame {
            robustness: self.robustness(),
            control: Label {
                offset,
                bytes: bytes.len() as u32,
                hash,
            }
            .to_bytes(),
            payload: Some(Payload {
                blocks: bytes.chunks(plan.block_bytes).map(<[u8]>::to_vec).collect(),
                plan,
                repeats: 0,
            }),
            ..Frame::default()
        };
        self.transmitter.send(frame).map_err(io::Error::other)
    }

    /// A head at robustness 0 carries one bit in a cell. This gives it a quarter of the payload's
    /// bits or less, so that it is never the first to fail.
    fn robustness(&self) -> Robustness {
        let (low_hz, high_hz) = self.profile.band_hz();
        let bits_per_cell = self.mode.rate_bps(&self.profile) / (high_hz - low_hz);
        Robustness::new((HEAD_BITS / bits_per_cell).log2().ceil().max(1.0) as u8)
    }
}
