//! Saves what a device hears, from a thread of its own behind a bounded queue.

use std::mem::take;
use std::thread::JoinHandle;

use crossbeam_channel::{Sender, TrySendError, bounded};

use super::{RecordingError, RecordingWriter};

/// Samples are handed over in pieces this long, which is all that a killed process loses.
const PIECE_S: f64 = 0.05;
/// The disk may stall for this long and lose nothing, if that takes no more than 128 MB.
const QUEUE_S: f64 = 60.0;
const MAX_QUEUED_SAMPLES: usize = 32 << 20;

/// Samples, after a gap of so many that there was no room for.
type Piece = (u64, Vec<f32>);

pub(super) struct Recorder {
    pieces: Sender<Piece>,
    /// `None` once its failure has been told.
    thread: Option<JoinHandle<Result<(), RecordingError>>>,
    piece: Piece,
    piece_samples: usize,
    /// Whether the samples keep coming, so that a full queue cannot be waited for.
    is_clocked: bool,
}

impl Recorder {
    pub(super) fn start(mut writer: RecordingWriter, rate_hz: f64, is_clocked: bool) -> Self {
        let piece_samples = (PIECE_S * rate_hz).ceil() as usize;
        let room = ((QUEUE_S / PIECE_S) as usize).min(MAX_QUEUED_SAMPLES / piece_samples);
        let (pieces, queued) = bounded::<Piece>(room);
        let write = move || {
            for (mut gap, samples) in queued {
                // Silence keeps all that follows at its true time.
                while let count @ 1.. = gap.min(4096) {
                    writer.write(&[0.0; 4096][..count as usize])?;
                    gap -= count;
                }
                writer.write(&samples)?;
            }
            writer.finish()
        };
        Self {
            pieces,
            thread: Some(std::thread::spawn(write)),
            piece: Piece::default(),
            piece_samples,
            is_clocked,
        }
    }

    pub(super) fn write(&mut self, samples: &[f32]) -> Result<(), RecordingError> {
        self.piece.1.extend(samples);
        if self.piece.1.len() < self.piece_samples {
            return Ok(());
        }
        let piece = take(&mut self.piece);
        let sent = match self.is_clocked {
            true => self.pieces.try_send(piece),
            false => self.pieces.send(piece).map_err(TrySendError::from),
        };
        match sent {
            Ok(()) => {}
            Err(TrySendError::Full((gap, samples))) => {
                if gap == 0 {
                    tracing::warn!("the disk cannot keep up, so the recording has a silent gap");
                }
                self.piece.0 = gap + samples.len() as u64;
            }
            Err(TrySendError::Disconnected(_)) => return self.thread.take().map_or(Ok(()), join),
        }
        Ok(())
    }

    /// Waits until the recording is complete.
    pub(super) fn finish(self) -> Result<(), RecordingError> {
        let _ = self.pieces.send(self.piece);
        drop(self.pieces);
        self.thread.map_or(Ok(()), join)
    }
}

fn join(thread: JoinHandle<Result<(), RecordingError>>) -> Result<(), RecordingError> {
    let joined = thread.join();
    joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
