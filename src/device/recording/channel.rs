//! Finds the channel that holds the signal. All channels are held back a little while they are
//! compared, so the choice needs no second pass and works on a pipe.

use std::collections::VecDeque;

use num_complex::Complex32;

use crate::device::baseband::{ToReal, Tuning};

/// Longer than the slowest preamble and header, so a frame is whole when its channel is chosen.
const LOOKAHEAD_SECONDS: f64 = 2.0;
/// At most 16 MB are held back, however many channels there are.
const MAX_HELD_SAMPLES: usize = 4 << 20;

/// One channel that may hold the signal.
struct Candidate {
    index: usize,
    to_real: Option<ToReal>,
    held: VecDeque<f32>,
    /// Energy of the steps between samples, which DC and hum add little to.
    energy: f64,
}

/// Takes interleaved values and gives one channel's real samples.
pub(super) struct Chooser {
    candidates: Vec<Candidate>,
    channels: usize,
    lookahead: usize,
    fresh: Vec<f32>,
}

impl Chooser {
    /// `only` settles the choice at once. Complex channels come with their `tuning`.
    pub(super) fn new(
        channels: usize,
        only: Option<usize>,
        rate_hz: f64,
        tuning: Option<&Tuning>,
    ) -> Self {
        let candidates = (0..channels)
            .filter(|&index| only.is_none_or(|only| only == index))
            .map(|index| Candidate {
                index,
                to_real: tuning.map(ToReal::new),
                held: VecDeque::new(),
                energy: 0.0,
            });
        Self {
            candidates: candidates.collect(),
            channels,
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
                to_real.process(own.map(|&[i, q]| Complex32::new(i, q)), &mut self.fresh);
            } else if self.channels == 1 {
                self.fresh.extend(values);
            } else {
                let own = values.iter().skip(candidate.index).step_by(self.channels);
                self.fresh.extend(own);
            }
            candidate.held.extend(&self.fresh);
            if undecided {
                let steps = self.fresh.windows(2).map(|pair| pair[1] - pair[0]);
                candidate.energy += steps.map(|step| f64::from(step * step)).sum::<f64>();
            }
        }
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

    /// Gives as many samples as are ready, from the strongest channel so far.
    pub(super) fn pull(&mut self, samples: &mut [f32]) -> usize {
        let held_back = match self.candidates.len() {
            1 => 0,
            _ => self.lookahead,
        };
        let strongest = (self.candidates.iter().rev())
            .max_by(|a, b| a.energy.total_cmp(&b.energy))
            .expect("a recording has a channel");
        let ready = strongest.held.len().saturating_sub(held_back);
        let front = strongest.held.as_slices().0;
        let count = ready.min(front.len()).min(samples.len());
        samples[..count].copy_from_slice(&front[..count]);
        for candidate in &mut self.candidates {
            candidate.held.drain(..count);
        }
        count
    }
}
