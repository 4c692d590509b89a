//! Telling a click from the start of an impulse that rings on inside the band.
//!
//! From outside the band both look alike. Inside it, a click is gone once it is subtracted, while
//! ringing leaves a tail that dies away. The evidence for a range of sizes and decay times is
//! weighed against that for a click, with odds learnt from the line's earlier impulses. Where
//! ringing wins, the same weights give the noise to expect on each sample of its tail, even if it
//! is too weak for the blanker to see.

use crate::dsp::kernels::{add_scaled, dot};

/// The tails tried: their first power over the signal's, and their power's time constant in units
/// of one over the bandwidth.
const SIZES: [f32; 5] = [1.5, 5.0, 16.0, 60.0, 300.0];
const DECAYS: [f32; 4] = [0.25, 0.55, 1.2, 2.6];
/// The length looked at, in the same units.
const LENGTH: f32 = 14.0;
/// An impulse starts up to this many samples before the peak of the matched filter, or one after.
const EARLIEST: usize = 4;
const ONSETS: usize = EARLIEST + 2;
/// The share of impulses taken to ring: at first, and at the least and the most.
const FIRST_SHARES: [f32; 3] = [0.1, 0.3, 0.5];
const SHARES: (f32, f32) = (1e-3, 0.98);

/// A cluster of clicks can be bent to fit part of any ringing, so each one in it costs this many nats.
const NEIGHBOUR_COST: f32 = 3.0;
/// A tail whose evidence is this far under the best has less than a thousandth of its weight.
const NEGLIGIBLE_NATS: f32 = 7.0;
/// The share of impulses that ring is a running mean over this many.
const MEMORY_IMPULSES: f32 = 50.0;
/// Ringing under this share of a sample's power costs less than 0.1 dB, and is not passed on.
const LEAST_SHARE: f32 = 0.02;

/// What speaks for an impulse being clicks.
pub(super) struct Clicks {
    /// The energy that subtracting them would take from the band.
    pub energy: f32,
    /// How many of them closely follow another.
    pub neighbours: usize,
}

struct Tail {
    /// For each sample, the ringing's share of the power.
    shares: Vec<f32>,
    /// The log of the volume that the tail adds, which its fit must pay for.
    cost: f32,
}

pub(super) struct Ringing {
    tails: Vec<Tail>,
    /// Independent values in each sample of the band.
    freedom: f32,
    /// The share of impulses that rang, among those fitted by lone clicks, pairs and clusters.
    ringing_shares: [f32; 3],
    powers: Vec<f32>,
    evidence: Vec<f32>,
    expected: Vec<f32>,
}

impl Ringing {
    /// Samples before the peak that [`weigh`](Self::weigh) looks at.
    pub const BEFORE: i64 = EARLIEST as i64;

    pub fn new(samples_per_point: f32, freedom: f32) -> Self {
        let length = ((LENGTH * samples_per_point) as usize).min(256);
        let tail = |size: f32, decay: f32| {
            let powers =
                (0..length).map(|n| size * (-(n as f32) / (decay * samples_per_point)).exp());
            Tail {
                shares: powers.clone().map(|power| power / (1.0 + power)).collect(),
                cost: powers.map(f32::ln_1p).sum(),
            }
        };
        // One tail is empty, for an impulse that lies outside the band altogether.
        let tails = SIZES
            .iter()
            .flat_map(|&size| DECAYS.map(|decay| tail(size, decay)))
            .chain([tail(0.0, 1.0)])
            .collect();
        let expected = vec![0.0; length + ONSETS - 1];
        Self {
            tails,
            freedom,
            ringing_shares: FIRST_SHARES,
            powers: Vec::new(),
            evidence: Vec::new(),
            expected,
        }
    }

    /// The samples that [`weigh`](Self::weigh) takes.
    pub fn span(&self) -> i64 {
        self.expected.len() as i64
    }

    /// Judges the impulse at the start of `banded`, where the signal has `power`, against the
    /// `clicks` that could explain it. For ringing, gives each sample's noise power. If it
    /// `learns`, the verdict moves the odds for later impulses.
    pub fn weigh(
        &mut self,
        banded: &[f32],
        power: f32,
        clicks: Option<Clicks>,
        learns: bool,
    ) -> Option<&[f32]> {
        self.powers.clear();
        self.powers
            .extend(banded.iter().map(|sample| sample * sample / power));
        self.evidence.clear();
        for tail in &self.tails {
            let evidence =
                |powers: &[f32]| self.freedom / 2.0 * (dot(powers, &tail.shares) - tail.cost);
            self.evidence
                .extend(self.powers.windows(tail.shares.len()).map(evidence));
        }
        let best = self.evidence.iter().fold(f32::MIN, |a, &b| a.max(b));
        self.evidence.iter_mut().for_each(|evidence| {
            *evidence = if *evidence > best - NEGLIGIBLE_NATS {
                (*evidence - best).exp()
            } else {
                0.0
            }
        });
        let total: f32 = self.evidence.iter().sum();
        if let Some(Clicks { energy, neighbours }) = clicks {
            let for_clicks =
                self.freedom / 2.0 * energy / power - NEIGHBOUR_COST * neighbours as f32;
            let log_ratio = best + (total / self.evidence.len() as f32).ln() - for_clicks;
            let share = &mut self.ringing_shares[neighbours.min(2)];
            let chance = 1.0 / (1.0 + (1.0 / *share - 1.0) * (-log_ratio).exp());
            if learns {
                *share = (*share + (chance - *share) / MEMORY_IMPULSES).clamp(SHARES.0, SHARES.1);
            }
            if chance < 0.5 {
                return None;
            }
        }
        self.expected.fill(0.0);
        for (index, weight) in self
            .evidence
            .iter()
            .enumerate()
            .filter(|(_, weight)| **weight > 0.0)
        {
            add_scaled(
                &mut self.expected[index % ONSETS..],
                &self.tails[index / ONSETS].shares,
                weight / total,
            );
        }
        self.expected.iter_mut().for_each(|share| {
            *share = if *share > LEAST_SHARE {
                power * *share / (1.0 - *share).max(1e-3)
            } else {
                0.0
            }
        });
        Some(&self.expected)
    }
}
