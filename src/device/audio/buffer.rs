//! The length of a card's buffer over time. It starts short, so that answers come soon, and is
//! doubled when samples are lost. After a calm spell it is halved again, so that one busy minute
//! does not slow a link for days; each halving that fails makes the next spell longer.

use std::time::Duration;

/// A computer that is not busy keeps up with this, even behind a sound server.
const SHORTEST_S: f64 = 0.005;
/// Twice what loses nothing on a loaded computer behind a sound server.
pub(super) const LONGEST_S: f64 = 0.08;
/// The first calm spell. A halving that fails costs one burst, under 2% of this.
const FIRST_CALM: Duration = Duration::from_secs(60);
/// A length that keeps failing is still tried about once an hour.
const LONGEST_CALM: Duration = Duration::from_secs(3840);

pub(super) struct Buffer {
    pub(super) seconds: f64,
    is_fixed: bool,
    /// The least that the card has been seen to grant.
    shortest_s: f64,
    calm: Duration,
    was_halved: bool,
}

impl Buffer {
    pub(super) fn new(fixed_s: Option<f64>) -> Self {
        Self {
            seconds: fixed_s.unwrap_or(SHORTEST_S),
            is_fixed: fixed_s.is_some(),
            shortest_s: SHORTEST_S,
            calm: FIRST_CALM,
            was_halved: false,
        }
    }

    /// Takes the length that the card gave for [`seconds`](Self::seconds).
    pub(super) fn note_granted(&mut self, granted_s: f64) {
        if granted_s > self.seconds {
            (self.seconds, self.shortest_s) = (granted_s, granted_s);
        }
    }

    pub(super) fn may_lengthen(&self) -> bool {
        !self.is_fixed && self.seconds < LONGEST_S
    }

    /// Answers a loss, and says whether the length has changed.
    pub(super) fn lengthen(&mut self) -> bool {
        let may = self.may_lengthen();
        if may {
            self.seconds = (2.0 * self.seconds).min(LONGEST_S);
            if std::mem::take(&mut self.was_halved) {
                self.calm = (4 * self.calm).min(LONGEST_CALM);
            }
        }
        may
    }

    /// Answers a time with no loss, and says whether the length has changed.
    pub(super) fn shorten(&mut self, calm: Duration) -> bool {
        // A card's rounding must not be taken for room to halve.
        let may = !self.is_fixed && calm >= self.calm && self.seconds > 1.5 * self.shortest_s;
        if may {
            (self.seconds, self.was_halved) = (self.seconds / 2.0, true);
        }
        may
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_grows_with_losses_and_returns_ever_more_warily() {
        let mut buffer = Buffer::new(None);
        assert!(!buffer.shorten(Duration::MAX));
        assert_eq!((0..9).filter(|_| buffer.lengthen()).count(), 4);
        assert!(!buffer.shorten(FIRST_CALM / 2) && buffer.shorten(FIRST_CALM));
        assert!(buffer.lengthen() && !buffer.shorten(3 * FIRST_CALM));
        while buffer.shorten(4 * FIRST_CALM) {}
        assert_eq!(buffer.seconds, SHORTEST_S);
    }

    #[test]
    fn a_length_that_the_user_or_the_card_has_fixed_stays() {
        let (mut users, mut mixers) = (Buffer::new(Some(0.02)), Buffer::new(None));
        assert!(!users.lengthen() && !users.shorten(Duration::MAX));
        mixers.note_granted(0.0213);
        assert!(!mixers.shorten(Duration::MAX));
    }
}
