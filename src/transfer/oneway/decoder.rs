//! Samples in, a verified file out, or the reason why not.

use std::io::{self, Write};

use super::label::Label;
use crate::dsp::kernels::peak;
use crate::phy::{
    Event, FrameHead, FrameReport, Plan, Profile, RateCheck, RateError, Receiver, ReceiverOptions,
};

/// A recording counts as clipped when this share of its samples is at full scale.
const CLIPPED_SHARE: f64 = 1e-3;
/// A sample within 0.1 dB of full scale counts as clipped.
const CLIPPED: f32 = 0.99;

/// Why a recording gave no file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// Every sample is zero, or there are none.
    #[error("the recording is silent; check which input was recorded, and that it was not muted")]
    Silent,
    /// No preamble was found.
    #[error(
        "no frame of profile {0} was found; give the --profile that it was encoded with, and check that the recording keeps that band and its speed"
    )]
    NoSignal(String),
    /// Preambles were found, but no head could be read.
    #[error(
        "frames were found but could not be read; record with less noise or distortion, and decode with the profile and masks that it was encoded with"
    )]
    Unreadable,
    /// The frames are those of a live link.
    #[error(
        "the frames are from a live link, not from encode; replay them with receive --device file:PATH"
    )]
    NotOneWay,
    /// The frames are of a later format.
    #[error(
        "the frames use format version {0} or a mode that this release does not know; upgrade polarline"
    )]
    UnknownVersion(u8),
    /// A whole frame is missing.
    #[error(
        "the frame with byte {0} of the file is missing; if the recording starts late or has a gap, record it again, and if it is noisy, encode with a lower --modulation or --code-rate"
    )]
    Missing(u64),
    /// The recording stops before the file does.
    #[error("the recording ends before the file does, after {0} bytes; record it again to its end")]
    CutShort(u64),
    /// The timing was lost in the middle of a frame.
    #[error(
        "the signal breaks off or jumps near {0:.2} s, as when samples are dropped or inserted; record it again, with a larger buffer"
    )]
    Slipped(f64),
    /// Blocks failed, and the recording is clipped.
    #[error(
        "the recording is clipped, and data is lost near {0:.2} s; lower the level or the input gain"
    )]
    Clipped(f64),
    /// Blocks failed.
    #[error(
        "data is lost near {at_s:.2} s, where the SNR is {snr_db:.1} dB against noise and echoes; encode with a lower --modulation or --code-rate"
    )]
    #[non_exhaustive]
    Damaged {
        /// When the first block failed.
        at_s: f64,
        /// The SNR of that frame.
        snr_db: f32,
    },
    /// Every block passed its check, but they are not of one file.
    #[error(
        "the file's hash does not hold, so the recording mixes parts of different files; record one file alone"
    )]
    Mixed,
    /// The output could not be written.
    #[error("cannot write the file: {0}")]
    Write(#[from] io::Error),
    /// The frames can be read only at another sample rate than the recording claims.
    #[error(
        "the recording seems to have been made at {0} Hz, and not at the rate that it claims; put its rate right, as with sox -r {0} IN OUT, or give raw samples --rate {0}"
    )]
    WrongRate(f64),
}

/// What a decoded recording held, and how it was heard.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Decoded {
    /// The file's size.
    pub bytes: u64,
    /// The frames that were read.
    pub frames: u64,
    /// The last frame with a payload, or else the only one.
    pub report: FrameReport,
    /// Impulses blanked or cancelled.
    pub impulses: u64,
}

/// Takes a recording's samples and writes the file in them, in constant memory.
///
/// Only bytes that passed their checks are written, but the file is whole only once
/// [`finish`](Self::finish) says so.
pub struct Decoder<W> {
    sink: W,
    profile: Profile,
    receiver: Receiver,
    rate_check: RateCheck,
    hasher: blake3::Hasher,
    /// The frame being read, and when the block that it should have given next failed.
    frame: Option<(FrameHead, Label)>,
    failed_at_s: Option<f64>,
    /// The likeliest reason so far why the next byte has not come.
    trouble: DecodeError,
    decoded: Decoded,
    is_whole: bool,
    samples: u64,
    clipped: u64,
    is_silent: bool,
}

impl<W: Write> Decoder<W> {
    /// A decoder for samples at `rate_hz`.
    pub fn new(
        sink: W,
        profile: &Profile,
        rate_hz: f64,
        options: ReceiverOptions,
    ) -> Result<Self, RateError> {
        Ok(Self {
            sink,
            profile: profile.clone(),
            rate_check: RateCheck::new(profile, rate_hz),
            receiver: Receiver::new(profile, rate_hz, options)?,
            hasher: blake3::Hasher::new(),
            frame: None,
            failed_at_s: None,
            trouble: DecodeError::NoSignal(profile.name().to_owned()),
            decoded: Decoded::default(),
            is_whole: false,
            samples: 0,
            clipped: 0,
            is_silent: true,
        })
    }

    /// Whether the whole file has been written, so that no more samples are needed.
    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// Takes the next samples.
    pub fn push(&mut self, samples: &[f32]) -> Result<(), DecodeError> {
        for part in samples.chunks(1 << 14) {
            if self.is_whole {
                break;
            }
            let highest = peak(part);
            self.is_silent &= highest == 0.0;
            self.samples += part.len() as u64;
            if highest > CLIPPED {
                self.clipped += part
                    .iter()
                    .filter(|sample| (CLIPPED..=1.0).contains(&sample.abs()))
                    .count() as u64;
            }
            self.receiver.push(part);
            self.handle_events()?;
            if self.decoded.frames == 0 && matches!(self.trouble, DecodeError::NoSignal(_)) {
                self.rate_check.push(part);
            }
        }
        Ok(())
    }

    /// Ends the recording. Gives back the sink if the file in it is whole and its hash holds.
    pub fn finish(mut self) -> Result<(W, Decoded), DecodeError> {
        self.receiver.flush();
        self.handle_events()?;
        let monitor = self.receiver.monitor();
        if self.is_whole {
            self.sink.flush()?;
            return Ok((
                self.sink,
                Decoded {
                    bytes: self.hasher.count(),
                    impulses: monitor.impulses,
                    ..self.decoded
                },
            ));
        }
        Err(match self.trouble {
            DecodeError::NoSignal(_) if self.is_silent => DecodeError::Silent,
            DecodeError::NoSignal(_) if let Some(rate_hz) = self.rate_check.finish() => {
                DecodeError::WrongRate(rate_hz)
            }
            DecodeError::NoSignal(_) if monitor.unread_frames > 0 => DecodeError::Unreadable,
            DecodeError::Damaged { at_s, .. }
                if self.clipped as f64 > CLIPPED_SHARE * self.samples as f64 =>
            {
                DecodeError::Clipped(at_s)
            }
            trouble => trouble,
        })
    }

    fn handle_events(&mut self) -> Result<(), DecodeError> {
        while !self.is_whole
            && let Some(event) = self.receiver.next_event()
        {
            match event {
                Event::Head(head) => self.begin_frame(head),
                Event::Block { index, bytes } => self.take_block(index, bytes)?,
                Event::End(report) => self.end_frame(report)?,
                Event::UnknownVersion(version) => {
                    self.suspect(DecodeError::UnknownVersion(version))
                }
            }
        }
        Ok(())
    }

    /// Notes a reason, unless a better one is known.
    fn suspect(&mut self, trouble: DecodeError) {
        if matches!(
            self.trouble,
            DecodeError::NoSignal(_) | DecodeError::NotOneWay | DecodeError::CutShort(_)
        ) {
            self.trouble = trouble;
        }
    }

    fn begin_frame(&mut self, head: FrameHead) {
        let next = self.hasher.count();
        match Label::from_bytes(&head.control) {
            Some(label) if (label.offset..=label.end()).contains(&next) => {
                self.suspect(DecodeError::CutShort(next));
                (self.frame, self.failed_at_s) = (Some((head, label)), None);
                return;
            }
            Some(label) if label.offset > next => self.suspect(DecodeError::Missing(next)),
            None if let Some(version) = Label::later_version(&head.control) => {
                self.suspect(DecodeError::UnknownVersion(version))
            }
            None if next == 0 => self.suspect(DecodeError::NotOneWay),
            _ => {}
        }
        self.receiver.skip_payload();
    }

    fn take_block(&mut self, index: usize, bytes: Option<Vec<u8>>) -> io::Result<()> {
        let Some((
            FrameHead {
                plan: Some(plan),
                start_s,
                end_s,
                ..
            },
            label,
        )) = &self.frame
        else {
            return Ok(());
        };
        let (start, next) = (
            label.offset + (index * plan.block_bytes) as u64,
            self.hasher.count(),
        );
        let end = label.end().min(start + plan.block_bytes as u64);
        match bytes {
            _ if !(start..end).contains(&next) => {}
            None => {
                self.failed_at_s =
                    Some(start_s + (end_s - start_s) * (index as f64 + 0.5) / plan.blocks as f64)
            }
            Some(bytes) => {
                let new = &bytes[(next - start) as usize..(end - start) as usize];
                self.sink.write_all(new)?;
                self.hasher.update(new);
                self.trouble = DecodeError::CutShort(end);
            }
        }
        Ok(())
    }

    fn end_frame(&mut self, report: FrameReport) -> Result<(), DecodeError> {
        let Some((_, label)) = self.frame.take() else {
            return Ok(());
        };
        if let Some(at_s) = self.failed_at_s {
            // Pilots are also lost among echoes, but then the head shows a line too poor for the mode.
            let is_borne = |plan: &Plan| {
                report.head_capacity_bps(&self.profile) > plan.rate_bps(&self.profile)
            };
            self.suspect(
                if report.slipped && report.plan.as_ref().is_some_and(is_borne) {
                    DecodeError::Slipped(at_s)
                } else {
                    DecodeError::Damaged {
                        at_s,
                        snr_db: report.band_snr_db(),
                    }
                },
            );
        }
        self.decoded.frames += 1;
        if report.plan.is_some() || self.decoded.frames == 1 {
            self.decoded.report = report;
        }
        match label.hash.filter(|_| self.hasher.count() == label.end()) {
            Some(hash) if self.hasher.finalize() == hash => self.is_whole = true,
            Some(_) => return Err(DecodeError::Mixed),
            None => {}
        }
        Ok(())
    }
}
