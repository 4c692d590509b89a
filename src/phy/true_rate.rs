//! Naming the true rate of samples that claim another, as from a 44.1 kHz card run as 48 kHz.
//!
//! The receiver follows clocks that are 1% off. Mistaken rates differ by far more, and only by a
//! few ratios, so the samples are simply heard again at each of those.

use super::{Event, Profile, Receiver, ReceiverOptions};

/// Between the two families of rates, and within each.
const RATIOS: [f64; 4] = [44.1 / 48.0, 48.0 / 44.1, 0.5, 2.0];

/// The rate at which `samples` hold the head of a frame, if that is a usual mistake for `claimed_hz`.
fn true_rate_hz(profile: &Profile, claimed_hz: f64, samples: &[f32]) -> Option<f64> {
    let has_frame = |ratio: &f64| {
        let options = ReceiverOptions::default();
        let receiver = Receiver::new(profile, claimed_hz * ratio, options);
        let Ok(mut receiver) = receiver else {
            return false;
        };
        receiver.push(samples);
        receiver.flush();
        std::iter::from_fn(|| receiver.next_event()).any(|event| matches!(event, Event::Head(_)))
    };
    let ratio = RATIOS.into_iter().find(has_frame)?;
    Some((claimed_hz * ratio).round())
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// The samples may begin with a frame, with no silence before it.
    Start,
    Quiet,
    Burst,
}

/// Keeps the start of a burst that gave no frame, now and then, and tries it at other rates.
pub(crate) struct RateCheck {
    profile: Profile,
    rate_hz: f64,
    /// The latest samples: one stretch while all is quiet, and then the burst that follows it.
    kept: Vec<f32>,
    /// The power of the stretch before.
    last_power: f32,
    state: State,
    /// The samples to pass over before looking again, and the next such rest.
    resting: usize,
    rest_s: f64,
    found_hz: Option<f64>,
}

impl RateCheck {
    /// Power is compared between stretches of this many of the profile's symbols. A burst doubles it.
    const STRETCH_SYMBOLS: f64 = 16.0;
    const RISE: f32 = 2.0;
    /// So many stretches hold the longest hello in short symbols.
    const STRETCHES: usize = 14;
    /// The rest after a try doubles from the first to the second, which keeps the cost of a noisy
    /// line's false starts under a fifth of that of listening.
    const REST_S: (f64, f64) = (0.25, 8.0);

    pub fn new(profile: &Profile, rate_hz: f64) -> Self {
        Self {
            profile: profile.clone(),
            rate_hz,
            kept: Vec::new(),
            last_power: f32::INFINITY,
            state: State::Start,
            resting: 0,
            rest_s: Self::REST_S.0,
            found_hz: None,
        }
    }

    /// The true rate, once it has been found.
    pub fn found_hz(&self) -> Option<f64> {
        self.found_hz
    }

    /// The same at the end of a recording, whose last burst may be shorter than is waited for.
    pub fn finish(self) -> Option<f64> {
        (self.found_hz).or_else(|| true_rate_hz(&self.profile, self.rate_hz, &self.kept))
    }

    /// Takes samples in which no frame has been found.
    pub fn push(&mut self, mut samples: &[f32]) {
        let stretch =
            (Self::STRETCH_SYMBOLS * self.profile.symbol_seconds() * self.rate_hz) as usize + 1;
        while !samples.is_empty() && self.found_hz.is_none() {
            let skipped = self.resting.min(samples.len());
            let count = (stretch - self.kept.len() % stretch).min(samples.len() - skipped);
            self.kept.extend(&samples[skipped..][..count]);
            (self.resting, samples) = (self.resting - skipped, &samples[skipped + count..]);
            if count > 0 && self.kept.len().is_multiple_of(stretch) {
                self.end_stretch(stretch);
            }
        }
    }

    fn end_stretch(&mut self, stretch: usize) {
        let latest = &self.kept[self.kept.len() - stretch..];
        let power = crate::dsp::kernels::dot(latest, latest);
        let has_risen = power > Self::RISE * self.last_power;
        self.last_power = power;
        if has_risen && self.state != State::Burst {
            self.state = State::Burst;
            self.kept
                .drain(..self.kept.len().saturating_sub(2 * stretch));
        }
        if self.state == State::Quiet {
            self.kept.drain(..self.kept.len() - stretch);
        } else if self.kept.len() >= Self::STRETCHES * stretch {
            self.found_hz = true_rate_hz(&self.profile, self.rate_hz, &self.kept);
            self.kept.clear();
            let was_burst = std::mem::replace(&mut self.state, State::Quiet) == State::Burst;
            if was_burst {
                self.last_power = f32::INFINITY;
                self.resting = (self.rest_s * self.rate_hz) as usize;
                self.rest_s = (2.0 * self.rest_s).min(Self::REST_S.1);
            }
        }
    }
}
