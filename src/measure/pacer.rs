//! How much a speed test's sender writes, so that the last byte arrives about when the time is up.

use crate::link::Link;

/// About the share of the PHY rate that is left after heads, acknowledgements and repeats.
const EFFICIENCY: f64 = 0.9;

/// Written before the rate is known: enough for the link to sound the line, and brief on any.
const FIRST_BYTES: usize = 64;

/// With more time left than this, a full queue does not end the test: the rate may yet rise.
const LAST_S: f64 = 3.0;

pub(super) struct Pacer {
    end_s: f64,
    has_begun: bool,
    /// The link's count of confirmed bytes when all that was written has arrived.
    target: u64,
    /// That count as last seen, and when it moved.
    confirmed: (u64, f64),
}

impl Pacer {
    pub(super) fn new(link: &Link, seconds: f64) -> Self {
        let confirmed = link.stats().bytes_confirmed;
        Self {
            end_s: link.seconds() + seconds,
            has_begun: false,
            target: confirmed,
            confirmed: (confirmed, link.seconds()),
        }
    }

    /// How many bytes to write now, or `None` once there are enough.
    pub(super) fn wanted(&mut self, link: &Link) -> Option<usize> {
        let confirmed = link.stats().bytes_confirmed;
        if confirmed != self.confirmed.0 {
            self.confirmed = (confirmed, link.seconds());
        }
        let bytes_per_s = link.transmit_rate_bps() / 8.0 * EFFICIENCY;
        let waiting = self.target.saturating_sub(confirmed) as f64;
        let fits = (self.end_s - self.confirmed.1) * bytes_per_s - waiting;
        let is_late = link.seconds() >= self.end_s;
        match link.write_room() {
            _ if !self.has_begun => Some(FIRST_BYTES),
            _ if is_late => None,
            // A queue that a fall in rate has left overfull says nothing yet about the end.
            room if room == 0 || bytes_per_s == 0.0 => Some(0),
            _ if fits < 1.0 && self.end_s - link.seconds() > LAST_S => Some(0),
            room => (fits >= 1.0).then_some(room.min(fits as usize)),
        }
    }

    pub(super) fn wrote(&mut self, bytes: usize) {
        self.has_begun = true;
        self.target += bytes as u64;
    }
}
