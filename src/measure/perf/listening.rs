//! A survey of the empty line between a test and its results. It starts again whenever either
//! modem speaks, so no frame is ever taken for noise.

use crate::link::Modem;
use crate::measure::survey::{Survey, Surveyor};

/// Long enough for a hundred mains cycles, and for impulses that come a few times a second.
const SURVEY_S: f64 = 2.5;
/// The wait for the last frame's echo to pass, beyond the round trip.
pub(super) const SETTLING_S: f64 = 0.1;
/// A line that is not empty for long enough within this gets a shorter survey, or none.
pub(super) const PATIENCE_S: f64 = 10.0;

pub(super) struct Listening {
    surveyor: Option<Surveyor>,
    frames: u64,
    from_s: f64,
    give_up_s: f64,
}

impl Listening {
    pub(super) fn new(now_s: f64) -> Self {
        Self {
            surveyor: None,
            frames: 0,
            from_s: now_s,
            give_up_s: now_s + PATIENCE_S,
        }
    }

    /// Takes what the modem has just `heard`, and says whether that was enough.
    pub(super) fn is_done(&mut self, modem: &Modem, heard: &[f32]) -> bool {
        let (link, now_s) = (modem.link(), modem.seconds());
        let frames = link.stats().frames_heard + link.stats().frames_sent;
        if !link.is_quiet() || frames != self.frames {
            self.from_s = now_s + SETTLING_S + link.stats().round_trip_s.unwrap_or(0.0);
            (self.surveyor, self.frames) = (None, frames);
        } else if now_s >= self.from_s {
            let surveyor = self
                .surveyor
                .get_or_insert_with(|| Surveyor::new(modem.rate_hz()));
            surveyor.push(heard);
        }
        now_s >= self.give_up_s
            || self
                .surveyor
                .as_ref()
                .is_some_and(|s| s.seconds() >= SURVEY_S)
    }

    pub(super) fn take_survey(&mut self) -> Option<Survey> {
        let surveyor = self.surveyor.take()?;
        (surveyor.seconds() >= SURVEY_S / 4.0).then(|| surveyor.finish())
    }
}
