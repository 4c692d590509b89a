//! What a measurement needs of a link besides its stream: a known signal, and an agreed pause.

use super::Link;

impl Link {
    /// Has the modem play `samples`, whose RMS is 1, at its level. They go before any further frame.
    #[doc(hidden)]
    pub fn play(&mut self, samples: Vec<f32>) {
        self.test_signal = samples.into();
    }

    /// Like [`stay_silent`](Self::stay_silent), for a pause that both ends have agreed on, so the
    /// peer's silence does not count towards the timeout.
    #[doc(hidden)]
    pub fn pause(&mut self, seconds: f64) {
        self.stay_silent(seconds);
        self.heard_s = self.seconds();
    }

    /// Writes the next of those samples at `rms`, and says how many.
    pub(in crate::link) fn take_test_signal(&mut self, out: &mut [f32], rms: f32) -> usize {
        let count = out.len().min(self.test_signal.len());
        for (out, sample) in out.iter_mut().zip(self.test_signal.drain(..count)) {
            *out = (rms * sample).clamp(-1.0, 1.0);
        }
        count
    }
}
