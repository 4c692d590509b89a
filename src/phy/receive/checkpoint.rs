//! Going back to what was known before the signal vanished, as it does for a moment when a plug is moved.
//!
//! The trackers would otherwise follow the noise, lose the rest of the frame, and report a dead line.

use super::channel::Channel;
use super::clock::Clock;
use super::noise::Noise;
use super::reception::Reception;

/// A failed group this far under the last good one held no signal. Noise that rises by as much
/// also stops the next head, and is then measured by the sounding of a poll.
const CUT_DB: f32 = 20.0;

/// The estimates as they were before the present run of failed groups.
pub(super) struct Checkpoint {
    snr_db: f32,
    clock: Clock,
    nepers: f64,
    /// These are copied only once a group has failed. One in which a cut begins leaves them sound.
    line: Option<(Channel, Noise)>,
}

impl Checkpoint {
    pub fn new(reception: &Reception, snr_db: f32) -> Self {
        Self {
            snr_db,
            clock: reception.estimates.clock,
            nepers: reception.place.nepers,
            line: None,
        }
    }

    /// Takes the estimates after a failed group, which showed `snr_db`. If that was a cut, it puts
    /// the earlier ones back and returns true.
    pub fn undo_cut(&mut self, reception: &mut Reception, snr_db: f32) -> bool {
        let estimates = &mut reception.estimates;
        if snr_db > self.snr_db - CUT_DB {
            self.line.get_or_insert_with(|| estimates.line());
            return false;
        }
        (estimates.clock, reception.place.nepers) = (self.clock, self.nepers);
        if let Some(line) = &self.line {
            estimates.restore(line.clone());
        }
        true
    }
}
