//! The work that a decoder may still spend. It is counted, not timed, so a result never depends
//! on the computer's speed.

/// An allowance of decoding work. One unit is one coded bit through one path of the list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Budget {
    left: u64,
}

impl Budget {
    /// An allowance of `units`.
    pub fn new(units: u64) -> Self {
        Self { left: units }
    }

    /// Allows `units` more.
    pub fn add(&mut self, units: u64) {
        self.left = self.left.saturating_add(units);
    }

    /// The units not yet spent.
    pub fn left(&self) -> u64 {
        self.left
    }

    /// Takes `units` if there are that many.
    pub(super) fn try_spend(&mut self, units: u64) -> bool {
        let affordable = units <= self.left;
        if affordable {
            self.left -= units;
        }
        affordable
    }

    /// Takes `units`, or all that is left.
    pub(super) fn spend(&mut self, units: u64) {
        self.left = self.left.saturating_sub(units);
    }
}
