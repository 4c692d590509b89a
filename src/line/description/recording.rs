//! Recorded noise, as a line holds it.

use std::sync::Arc;

/// Noise that was recorded on a line, made into a seamless loop.
#[derive(Clone, PartialEq)]
pub struct Recording {
    pub(in crate::line) samples: Arc<Vec<f32>>,
    pub(in crate::line) rate_hz: f64,
}

impl std::fmt::Debug for Recording {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} samples at {} Hz", self.samples.len(), self.rate_hz)
    }
}
