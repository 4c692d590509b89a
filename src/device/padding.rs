//! A tone before and after each burst, for hardware that swallows a burst's ends: outputs that
//! mute themselves on silence, noise gates, amplifiers keyed by the signal. To the link it is
//! only more latency.

use std::collections::VecDeque;
use std::f64::consts::{PI, TAU};

use super::Fill;
use crate::phy::Profile;

/// The tone fades in and out over this time, which keeps it within a few kHz of its carrier.
const RAMP_S: f64 = 0.5e-3;
/// Samples fetched to learn whether a burst has begun, and how loud it is.
const PEEK: usize = 1024;

pub(crate) struct Padding {
    /// The two tones, with an RMS of 1.
    lead_in: Vec<f32>,
    lead_out: Vec<f32>,
    /// The RMS of the burst under way, if there is one.
    burst_rms: Option<f32>,
    queued: VecDeque<f32>,
}

impl Padding {
    /// The tone is the profile's lowest carrier.
    pub(crate) fn new(lead_in_s: f64, lead_out_s: f64, profile: &Profile, rate_hz: f64) -> Self {
        let lowest = (0..profile.carriers()).find(|&carrier| profile.is_active(carrier));
        let tone_hz = profile.carrier_hz(lowest.unwrap_or(0));
        let tone = |seconds: f64| {
            let times = (0..(seconds * rate_hz) as usize).map(|n| n as f64 / rate_hz);
            let at = |t: f64| {
                let ramp = (PI / 2.0 * (t.min(seconds - t) / RAMP_S).min(1.0)).sin();
                (2f64.sqrt() * ramp * ramp * (TAU * tone_hz * t).sin()) as f32
            };
            times.map(at).collect()
        };
        Self {
            lead_in: tone(lead_in_s),
            lead_out: tone(lead_out_s),
            burst_rms: None,
            queued: VecDeque::new(),
        }
    }

    pub(super) fn is_sending(&self) -> bool {
        self.burst_rms.is_some() || !self.queued.is_empty()
    }

    /// Does what `source` does, with the tones added.
    pub(crate) fn fill(&mut self, source: &mut Fill, samples: &mut [f32]) -> usize {
        while self.queued.len() < samples.len() && self.fetch(source) {}
        let count = self.queued.len().min(samples.len());
        for (sample, queued) in samples.iter_mut().zip(self.queued.drain(..count)) {
            *sample = queued;
        }
        count
    }

    /// Queues the next piece of a burst; `false` if there is none.
    fn fetch(&mut self, source: &mut Fill) -> bool {
        let mut piece = [0.0; PEEK];
        let count = source(&mut piece);
        let rms = match self.burst_rms {
            Some(rms) => rms,
            None if count == 0 => return false,
            None => {
                let energy: f32 = piece[..count].iter().map(|x| x * x).sum();
                let rms = (energy / count as f32).sqrt();
                self.queued.extend(self.lead_in.iter().map(|x| x * rms));
                rms
            }
        };
        self.queued.extend(&piece[..count]);
        self.burst_rms = (count == PEEK).then_some(rms);
        if self.burst_rms.is_none() {
            self.queued.extend(self.lead_out.iter().map(|x| x * rms));
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_comes_whole_between_tones_of_its_own_level() {
        let mut padding = Padding::new(0.02, 0.01, &Profile::default(), 192e3);
        let mut left = 2 * PEEK;
        let mut source = |out: &mut [f32]| {
            let count = out.len().min(left);
            out[..count].fill(0.1);
            left -= count;
            count
        };
        let (mut sent, mut block) = (Vec::<f32>::new(), [0.0; 500]);
        while let count @ 1.. = padding.fill(&mut source, &mut block) {
            sent.extend(&block[..count]);
        }
        assert_eq!(sent.len(), 3840 + 2 * PEEK + 1920);
        assert_eq!(sent[3840..][..2 * PEEK], [0.1; 2 * PEEK]);
        let power = sent[960..2880].iter().map(|x| x * x).sum::<f32>() / 1920.0;
        assert!((power.sqrt() - 0.1).abs() < 1e-3);
    }
}
