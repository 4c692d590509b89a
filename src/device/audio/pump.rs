//! What a card's own thread does: it moves samples between the card and one of the modem's rings.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_channel::Sender;

use super::system::{Setup, Way};
use crate::device::clocked::{Capture, Count, Playback, Status};

/// A burst has left the card this long after it has left the card's buffers.
const CONVERTER_S: f64 = 0.03;

/// Added to the delay that a card reports, for its converters and its sound server.
const UNREPORTED_DELAY: Duration = Duration::from_millis(100);

/// A reported delay beyond this is nonsense.
const MAX_DELAY: Duration = Duration::from_secs(2);

/// The card's end of one of the modem's rings.
pub(super) enum End {
    Input(Capture),
    Output(Playback),
}

/// What a stream's thread tells its keeper.
pub(super) struct Watch {
    pub(super) way: Way,
    pub(super) status: Arc<Status>,
    pub(super) losses: Count,
    /// Whether some of a burst may still be in the card's buffers.
    pub(super) is_sounding: AtomicBool,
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
    pub(super) fn new(end: End, home: Sender<End>, watch: Arc<Watch>, setup: Setup) -> Self {
        Self {
            end: Some(end),
            home,
            watch,
            setup,
            silent_s: f64::INFINITY,
        }
    }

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
