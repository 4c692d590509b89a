//! A recording of the line between a test and its results. It starts again whenever either modem
//! speaks, so it never holds a frame.

use crate::link::Modem;

/// The wait for the last frame's echo to pass, beyond the round trip.
pub(super) const SETTLING_S: f64 = 0.1;
/// A line that is not left alone for long enough within this much more time gets a shorter
/// recording, or none.
pub(super) const PATIENCE_S: f64 = 7.5;
/// Bounds a recording at 128 MB, whatever the sample rate.
const MOST_SAMPLES: usize = 1 << 25;

pub(super) struct Listening {
    /// The wait after the last frame, and the length that is wanted.
    wait_s: f64,
    length_s: f64,
    samples: Vec<f32>,
    frames: Option<u64>,
    from_s: f64,
    give_up_s: f64,
    is_done: bool,
}

impl Listening {
    pub(super) fn new(now_s: f64, wait_s: f64, length_s: f64) -> Self {
        Self {
            wait_s,
            length_s,
            samples: Vec::new(),
            frames: None,
            from_s: now_s,
            give_up_s: now_s + wait_s + length_s + PATIENCE_S,
            is_done: false,
        }
    }

    /// Takes what the modem has just `heard`, and says whether that was enough.
    pub(super) fn is_done(&mut self, modem: &Modem, heard: &[f32]) -> bool {
        if self.is_done {
            return true;
        }
        let (link, now_s) = (modem.link(), modem.seconds());
        let frames = Some(link.stats().frames_heard + link.stats().frames_sent);
        let wanted = ((self.length_s * modem.rate_hz()) as usize).min(MOST_SAMPLES);
        if !link.is_quiet() || frames != self.frames {
            (self.from_s, self.frames) = (now_s + self.wait_s, frames);
            self.samples.clear();
        } else if now_s >= self.from_s {
            self.samples
                .reserve_exact((wanted + heard.len()).saturating_sub(self.samples.len()));
            self.samples.extend(heard);
        }
        self.is_done = now_s >= self.give_up_s || self.samples.len() >= wanted;
        self.is_done
    }

    /// The recording, if it has its whole length.
    pub(super) fn take_whole(&mut self, rate_hz: f64) -> Option<Vec<f32>> {
        let samples = std::mem::take(&mut self.samples);
        (samples.len() >= (self.length_s * rate_hz) as usize).then_some(samples)
    }
}
