//! How timing and gain stray from a steady clock during one section.

/// What is added to the clock's own account at one moment.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Deviation {
    pub delay_s: f64,
    pub radians: f64,
    pub nepers: f64,
}

/// Samples that were dropped or repeated: a step in the delay.
#[derive(Debug, Clone, Copy)]
pub(super) struct Slip {
    /// When, in the frame's time.
    pub at_s: f64,
    pub delay_s: f64,
    /// What it adds to the carrier's phase. Only a radio's samples do.
    pub radians: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Path {
    /// The smooth part, at rising times of the frame. It is linear between and beyond them.
    pub knots: Vec<(f64, Deviation)>,
    pub slips: Vec<Slip>,
    /// Whether its last slope is a guide to what follows. Through a head it is mostly noise.
    pub keeps_slope: bool,
}

impl Path {
    pub fn clear(&mut self) {
        self.knots.clear();
        self.slips.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.knots.is_empty() && self.slips.is_empty()
    }

    /// The smooth part at a time of the frame.
    pub fn at(&self, frame_s: f64) -> Deviation {
        if self.knots.len() < 2 {
            return self
                .knots
                .first()
                .map_or_else(Deviation::default, |knot| knot.1);
        }
        let next = self
            .knots
            .partition_point(|knot| knot.0 < frame_s)
            .clamp(1, self.knots.len() - 1);
        let ((from_s, from), (to_s, to)) = (self.knots[next - 1], self.knots[next]);
        let along = |a: f64, b: f64| a + (b - a) * (frame_s - from_s) / (to_s - from_s);
        Deviation {
            delay_s: along(from.delay_s, to.delay_s),
            radians: along(from.radians, to.radians),
            nepers: along(from.nepers, to.nepers),
        }
    }

    /// What slips have added up to by a time of the frame.
    pub fn slipped(&self, frame_s: f64) -> Deviation {
        let slips = || self.slips.iter().filter(|slip| slip.at_s <= frame_s);
        Deviation {
            delay_s: slips().map(|slip| slip.delay_s).sum(),
            radians: slips().map(|slip| slip.radians).sum(),
            nepers: 0.0,
        }
    }
}
