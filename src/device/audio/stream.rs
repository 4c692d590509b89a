//! One direction of a card, kept running. It opens with the first settings that work, and opens
//! again whenever its buffer is to change.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::backend::System;
use super::buffer::{self, Buffer};
use super::convert::Frames;
use super::hush;
use super::pump::{End, Pump, Watch};
use super::system::{Refusal, Running, Setup, Way};
use crate::device::clocked::{Count, Stream};

/// A sound server stumbles as a stream starts, whatever the buffer.
const SETTLING_TIME: Duration = Duration::from_millis(300);
/// A stopped stream drops its callback well within this.
const RETURN_TIME: Duration = Duration::from_secs(1);

pub(super) struct Kept {
    system: &'static dyn System,
    id: String,
    rate_hz: u32,
    /// The layouts to try, best first.
    layouts: Vec<Frames>,
    buffer: Buffer,
    running: Option<Running>,
    started_at: Instant,
    /// When the stream was last opened or lost samples.
    calm_since: Instant,
    watch: Arc<Watch>,
    /// The losses that have been answered, or excused.
    losses: u64,
    /// Holds the ring's end while no stream has it.
    home: (Sender<End>, Receiver<End>),
}

impl Kept {
    /// `buffer_s` fixes the buffer, at the nearest length that the card has.
    pub(super) fn start(
        system: &'static dyn System,
        id: &str,
        rate_hz: u32,
        layouts: Vec<Frames>,
        buffer_s: Option<f64>,
        end: End,
    ) -> Result<Self, String> {
        let (way, status) = match &end {
            End::Input(capture) => (Way::Input, capture.status.clone()),
            End::Output(playback) => (Way::Output, playback.status.clone()),
        };
        let mut kept = Self {
            system,
            id: id.into(),
            rate_hz,
            layouts,
            buffer: Buffer::new(buffer_s),
            running: None,
            started_at: Instant::now(),
            calm_since: Instant::now(),
            watch: Arc::new(Watch {
                way,
                status,
                losses: Count::default(),
                is_sounding: AtomicBool::new(false),
            }),
            losses: 0,
            home: bounded(1),
        };
        let _ = kept.home.0.try_send(end);
        kept.open().map_err(Refusal::why)?;
        Ok(kept)
    }

    /// Tries each layout with the buffer wanted, then with longer ones, then with the system's own.
    fn open(&mut self) -> Result<(), Refusal> {
        let _hushed = hush();
        let doubled = |&seconds: &f64| (seconds < buffer::LONGEST_S).then_some(2.0 * seconds);
        let lengths_s = std::iter::successors(Some(self.buffer.seconds), doubled);
        let buffers_s = lengths_s.map(Some).chain([None]);
        let mut first_refusal = None;
        for frames in self.layouts.clone() {
            for buffer_s in buffers_s.clone() {
                match self.attempt(frames, buffer_s) {
                    Err(refusal @ Refusal::Settings(_)) => _ = first_refusal.get_or_insert(refusal),
                    outcome => return outcome,
                }
            }
        }
        Err(first_refusal.unwrap_or(Refusal::of_settings("it lists none")))
    }

    fn attempt(&mut self, frames: Frames, buffer_s: Option<f64>) -> Result<(), Refusal> {
        let (way, rate_hz) = (self.watch.way, self.rate_hz);
        let setup = Setup {
            way,
            rate_hz,
            frames,
            buffer_s,
        };
        let end = self.home.1.recv_timeout(RETURN_TIME);
        let end = end.map_err(|_| Refusal::of_system("its last stream has not stopped"))?;
        let pump = Pump::new(end, self.home.0.clone(), self.watch.clone(), setup);
        let running = self.system.open(&self.id, setup, pump)?;
        tracing::info!(
            "audio:{} {}: {rate_hz} Hz, {}, channel {} of {}, buffer {:.1} ms",
            self.id,
            way.name(),
            frames.coding.name(),
            frames.channel + 1,
            frames.channels,
            1e3 * running.buffer_s
        );
        self.buffer.note_granted(running.buffer_s);
        if way == Way::Output {
            (self.watch.status.output_may_lengthen).store(self.buffer.may_lengthen(), Relaxed);
        }
        (self.running, self.started_at) = (Some(running), Instant::now());
        self.layouts = vec![frames];
        Ok(())
    }
}

impl Stream for Kept {
    fn tend(&mut self) {
        let losses = self.watch.losses.get();
        if self.started_at.elapsed() < SETTLING_TIME {
            self.losses = losses;
        }
        // A change waits for the end of a burst, which it would break.
        if self.watch.is_sounding.load(Relaxed) {
            return;
        }
        let (id, way) = (&self.id, self.watch.way.name());
        if std::mem::replace(&mut self.losses, losses) < losses {
            self.calm_since = Instant::now();
            if !self.buffer.lengthen() {
                return;
            }
            tracing::info!("audio:{id} lost samples on its {way}; lengthening the buffer");
        } else if self.buffer.shorten(self.calm_since.elapsed()) {
            self.calm_since = Instant::now();
            tracing::info!("audio:{id} has kept up on its {way}; shortening the buffer");
        } else {
            return;
        }
        self.running = None;
        // If this fails, samples stop coming, and the whole device is opened again.
        let _ = self.open();
    }
}
