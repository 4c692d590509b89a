//! How long an answer takes. Nearly all of that is the two devices' latency, which can be anything
//! from nothing to most of a second, so it is learned: first from the modem's own echo, if the wire
//! returns one, and then from answers, smoothed as in RFC 6298.

/// Assumed until something is measured: 300 ms each way, with a little to spare.
const UNKNOWN_S: f64 = 0.65;
/// Anything longer is a stalled computer or a replayed frame, and must not slow all that follows.
const MAX_S: f64 = 2.0;
/// A single measurement counts towards the length of a burst only up to this.
const FIRST_TRUSTED_S: f64 = 0.1;
/// A peer's device may be slower than ours, which is all that an echo tells of.
const PEER_ALLOWANCE_S: f64 = 0.1;
/// Until an answer has been timed, it is awaited for this many times the own echo's delay: once for
/// each end, and a quarter to spare.
const ECHOES: f64 = 2.5;

#[derive(Default)]
pub(super) struct RoundTrip {
    echo_s: Option<f64>,
    smoothed_s: Option<f64>,
    deviation_s: f64,
    /// The latest measurements, newest first.
    latest_s: [Option<f64>; 3],
}

impl RoundTrip {
    /// Takes the time from starting a frame to hearing it start.
    pub fn observe_echo(&mut self, seconds: f64) {
        self.echo_s = Some(seconds.clamp(0.0, MAX_S / 2.0));
    }

    /// Takes the time from the end of a frame to the start of its answer.
    pub fn observe(&mut self, seconds: f64) {
        let seconds = seconds.clamp(0.0, MAX_S);
        self.latest_s = [Some(seconds), self.latest_s[0], self.latest_s[1]];
        let smoothed_s = self.smoothed_s.get_or_insert(seconds);
        self.deviation_s += ((seconds - *smoothed_s).abs() - self.deviation_s) / 4.0;
        *smoothed_s += (seconds - *smoothed_s) / 8.0;
    }

    /// The next peer may have another device.
    pub fn forget_peer(&mut self) {
        *self = Self {
            echo_s: self.echo_s,
            ..Self::default()
        };
    }

    pub fn has_echo(&self) -> bool {
        self.echo_s.is_some()
    }

    pub fn measured_s(&self) -> Option<f64> {
        self.smoothed_s
    }

    /// The best guess, if there is anything to go on.
    pub fn likely_s(&self) -> Option<f64> {
        self.smoothed_s.or(self.echo_s.map(|echo_s| 2.0 * echo_s))
    }

    /// What every turn is sure to cost. One late answer must not make the next burst a long one,
    /// least of all the first, which comes from a device that has only just started.
    pub fn least_s(&self) -> f64 {
        let doubt_s = self.latest_s[1].is_none().then_some(FIRST_TRUSTED_S);
        let bounds_s = self.latest_s.into_iter().flatten().chain(doubt_s);
        bounds_s.fold(MAX_S, f64::min)
    }

    /// The latest that an answer can be expected to start.
    pub fn longest_s(&self) -> f64 {
        match (self.smoothed_s, self.echo_s) {
            (Some(smoothed_s), _) => smoothed_s + (4.0 * self.deviation_s).max(smoothed_s / 2.0),
            (None, Some(echo_s)) => ECHOES * echo_s + PEER_ALLOWANCE_S,
            (None, None) => UNKNOWN_S,
        }
    }
}
