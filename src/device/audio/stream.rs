//! One direction of a card, kept running. It opens with the first settings that work, and opens
//! again whenever its buffer is to change.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::buffer::{self, Buffer};
use super::convert::Frames;
use super::hush;
use super::system::{Refusal, Running, Setup, System, Way};
use crate::device::clocked::{Capture, Count, Playback, Status, Stream};

/// A sound server stumbles as a stream starts, whatever the buffer.
const SETTLING_TIME: Duration = Duration::from_millis(300);
/// A burst has left the card this long after it has left the card's buffers.
const CONVERTER_S: f64 = 0.03;
/// Added to the delay that a card reports, for its converters and its sound server.
const UNREPORTED_DELAY: Duration = Duration::from_millis(100);
/// A reported delay beyond this is nonsense.
const MAX_DELAY: Duration = Duration::from_secs(2);
/// A stopped stream drops its callback well within this.
const RETURN_TIME: Duration = Duration::from_secs(1);

/// The card's end of one of the modem's rings.
pub(super) enum End {
    Input(Capture),
    Output(Playback),
}

/// What a stream's thread tells its keeper.
pub(super) struct Watch {
    way: Way,
    status: Arc<Status>,
    losses: Count,
    /// Whether some of a burst may still be in the card's buffers.
    is_sounding: AtomicBool,
}

impl Watch {
    /// Notes that the card ran out of room or of samples. Lost silence is no underrun.
    pub(super) fn lose(&self) {
        self.losses.add(1);
        match self.way {
            Way::Input => self.status.overruns.add(1),
            Way::Output => (self.status.underruns).add(self.is_sounding.load(Relaxed).into()),
        }
    }
}

/// What a stream's thread works with. It has the ring's end on loan, and returns it when dropped.
pub(super) struct Pump {
    end: Option<End>,
    home: Sender<End>,
    pub(super) watch: Arc<Watch>,
    setup: Setup,
    /// The silence played since the last burst.
    silent_s: f64,
}

impl Pump {
    /// Takes whole frames from the card.
    pub(super) fn capture(&mut self, bytes: &[u8]) {
        if let Some(End::Input(capture)) = &mut self.end {
            self.setup.frames.capture(bytes, capture);
        }
    }

    /// Fills whole frames for the card, which holds `queued` before them.
    pub(super) fn play(&mut self, bytes: &mut [u8], queued: Duration) {
        let Some(End::Output(playback)) = &mut self.end else {
            return;
        };
        let Setup {
            frames, rate_hz, ..
        } = self.setup;
        let length_s = (bytes.len() / frames.bytes()) as f64 / f64::from(rate_hz);
        self.silent_s = match frames.play(bytes, playback) {
            0 => self.silent_s + length_s,
            _ => 0.0,
        };
        let delay = queued.min(MAX_DELAY) + Duration::from_secs_f64(2.0 * length_s);
        let is_sounding = self.silent_s < delay.as_secs_f64() + CONVERTER_S;
        self.watch.is_sounding.store(is_sounding, Relaxed);
        let delay_us = (delay + UNREPORTED_DELAY).as_micros() as u64;
        playback.status.output_delay_us.store(delay_us, Relaxed);
    }
}

impl Drop for Pump {
    fn drop(&mut self) {
        self.end.take().map(|end| self.home.try_send(end));
    }
}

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
        let pump = Pump {
            end: Some(end.map_err(|_| Refusal::of_system("its last stream has not stopped"))?),
            home: self.home.0.clone(),
            watch: self.watch.clone(),
            setup,
            silent_s: f64::INFINITY,
        };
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
