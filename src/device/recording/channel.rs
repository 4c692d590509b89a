//! Finds the channel that holds the signal: the first in which a frame is heard, and until then the
//! strongest. All channels are held back a little while they are searched, so the choice needs no
//! second pass and works on a pipe.

use std::collections::VecDeque;

use num_complex::Complex32;

use crate::device::rails::Rails;
use crate::dsp::baseband::{ToReal, Tuning};
use crate::phy::{Event, Profile, Receiver, ReceiverOptions};

/// Longer than the slowest preamble and header, so a frame is whole when its channel is chosen.
const LOOKAHEAD_SECONDS: f64 = 2.0;
/// At most 16 MB are held back, however many channels there are.
const MAX_HELD_SAMPLES: usize = 4 << 20;
/// Once a frame is heard, the other channels get this long to show that theirs is the stronger:
/// far longer than any skew between channels.
const GRACE_SECONDS: f64 = 0.1;
/// Until then another channel takes over only with this many times the energy, as each change is a click.
const CLEARLY_STRONGER: f64 = 4.0;

/// One channel that may hold the signal.
struct Candidate {
    index: usize,
    to_real: Option<ToReal>,
    rails: Rails,
    clipped: u64,
    held: VecDeque<f32>,
    /// Energy of the steps between samples, which DC and hum add little to.
    energy: f64,
    /// Made when the channel first holds anything but zeros.
    receiver: Option<Receiver>,
    /// The level of the first frame heard. Crosstalk puts a weaker copy in other channels.
    frame_db: f32,
}

impl Candidate {
    fn search(&mut self, samples: &[f32], profile: Option<&Profile>, rate_hz: f64) {
        let steps = samples.windows(2).map(|pair| pair[1] - pair[0]);
        self.energy += steps.map(|step| f64::from(step * step)).sum::<f64>();
        if let Some(profile) = profile.filter(|_| self.receiver.is_none() && self.energy > 0.0) {
            self.receiver = Receiver::new(profile, rate_hz, ReceiverOptions::default()).ok();
        }
        let Some(receiver) = &mut self.receiver else {
            return;
        };
        receiver.push(samples);
        while let Some(event) = receiver.next_event() {
            if let Event::Head(head) = event {
                self.frame_db = self.frame_db.max(head.level_db);
                receiver.skip_payload();
            }
        }
    }
}

/// Takes interleaved values and gives one channel's real samples.
pub(super) struct Chooser {
    candidates: Vec<Candidate>,
    channels: usize,
    profile: Option<Profile>,
    rate_hz: f64,
    lookahead: usize,
    /// Samples since a frame was first heard.
    since_frame: usize,
    /// The channel that samples have been given from.
    in_use: Option<usize>,
    clipped: u64,
    fresh: Vec<f32>,
}

impl Chooser {
    /// `only` settles the choice at once. Complex channels come with their `tuning`.
    pub(super) fn new(
        channels: usize,
        only: Option<usize>,
        profile: Option<Profile>,
        rate_hz: f64,
        tuning: Option<&Tuning>,
    ) -> Self {
        let to_real = tuning.map(ToReal::new);
        let candidates = (0..channels)
            .filter(|&index| only.is_none_or(|only| only == index))
            .map(|index| Candidate {
                index,
                to_real: to_real.clone(),
                rails: Rails::default(),
                clipped: 0,
                held: VecDeque::new(),
                energy: 0.0,
                receiver: None,
                frame_db: f32::NEG_INFINITY,
            });
        Self {
            candidates: candidates.collect(),
            channels,
            profile,
            rate_hz,
            since_frame: 0,
            in_use: None,
            clipped: 0,
            lookahead: ((LOOKAHEAD_SECONDS * rate_hz) as usize).min(MAX_HELD_SAMPLES / channels),
            fresh: Vec::new(),
        }
    }

    pub(super) fn push(&mut self, values: &[f32]) {
        let undecided = self.candidates.len() > 1;
        for candidate in &mut self.candidates {
            self.fresh.clear();
            if let Some(to_real) = &mut candidate.to_real {
                let pairs = values.as_chunks().0.iter();
                let own = pairs.skip(candidate.index).step_by(self.channels);
                let own = own.map(|&[i, q]| Complex32::new(i, q));
                candidate.clipped += candidate.rails.count(own.clone()) as u64;
                to_real.process(own, &mut self.fresh);
            } else if self.channels == 1 {
                candidate.held.extend(values);
            } else {
                let own = values.iter().skip(candidate.index).step_by(self.channels);
                self.fresh.extend(own);
            }
            candidate.held.extend(&self.fresh);
            if undecided {
                candidate.search(&self.fresh, self.profile.as_ref(), self.rate_hz);
            }
        }
        if undecided && self.best().frame_db.is_finite() {
            self.since_frame += self.fresh.len();
            if self.since_frame as f64 > GRACE_SECONDS * self.rate_hz {
                let index = self.best().index;
                tracing::info!("the signal is on channel {}", index + 1);
                self.candidates.retain(|candidate| candidate.index == index);
                self.candidates[0].receiver = None;
            }
        }
    }

    fn best(&self) -> &Candidate {
        let worth = |x: &Candidate| {
            if self.in_use == Some(x.index) {
                CLEARLY_STRONGER * x.energy
            } else {
                x.energy
            }
        };
        let better = |a: &&Candidate, b: &&Candidate| {
            (a.frame_db.total_cmp(&b.frame_db)).then(worth(a).total_cmp(&worth(b)))
        };
        // In reverse, so that the first of equals wins.
        let best = self.candidates.iter().rev().max_by(better);
        best.expect("a recording has a channel")
    }

    /// The recording has ended: nothing is held back any longer.
    pub(super) fn finish(&mut self) {
        self.lookahead = 0;
        for candidate in &mut self.candidates {
            if let Some(to_real) = &mut candidate.to_real {
                self.fresh.clear();
                to_real.flush(&mut self.fresh);
                candidate.held.extend(&self.fresh);
            }
        }
    }

    /// The complex samples at full scale so far.
    pub(super) fn clipped_samples(&self) -> u64 {
        self.clipped
    }

    /// Gives as many samples as are ready, from the best channel so far.
    pub(super) fn pull(&mut self, samples: &mut [f32]) -> usize {
        let held_back = match self.candidates.len() {
            1 => 0,
            _ => self.lookahead,
        };
        let Candidate {
            index,
            clipped,
            ref held,
            ..
        } = *self.best();
        let ready = held.len().saturating_sub(held_back);
        let front = held.as_slices().0;
        let count = ready.min(front.len()).min(samples.len());
        samples[..count].copy_from_slice(&front[..count]);
        if count > 0 {
            (self.in_use, self.clipped) = (Some(index), clipped.max(self.clipped));
        }
        for candidate in &mut self.candidates {
            candidate.held.drain(..count);
        }
        count
    }
}
