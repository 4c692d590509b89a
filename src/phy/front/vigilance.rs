//! A detection threshold that follows how often there is something to detect.
//!
//! A false alarm cuts a hole in the signal. So on a quiet line the threshold stands where the
//! signal never reaches it, and it comes down only as far as keeps false alarms a small share of
//! the real impulses.

/// How long an impulse is remembered, in samples: about a second at 192 kHz.
const MEMORY: f32 = 200_000.0;

pub(super) struct Vigilance {
    lowest: f32,
    highest: f32,
    /// The threshold falls by this much for each e-fold in the rate of impulses.
    slope: f32,
    /// Recent impulses, fading.
    count: f32,
}

impl Vigilance {
    /// The threshold is at its `lowest` once this many impulses are remembered.
    const BUSY: f32 = 300.0;

    pub fn new(lowest: f32, highest: f32, slope: f32) -> Self {
        Self {
            lowest,
            highest,
            slope,
            count: 0.0,
        }
    }

    pub fn threshold(&self) -> f32 {
        (self.lowest + self.slope * (Self::BUSY / self.count).ln()).clamp(self.lowest, self.highest)
    }

    /// Notes a detection of this `strength`. Only one that cannot be a false alarm counts.
    pub fn detected(&mut self, strength: f32) {
        if strength > (self.lowest + 2.0 * self.highest) / 3.0 {
            self.count += 1.0;
        }
    }

    pub fn pass(&mut self, samples: usize) {
        self.count *= (-(samples as f32) / MEMORY).exp();
        if self.count < 1e-6 {
            self.count = 0.0;
        }
    }
}
