//! What the receiver keeps about each sender from one frame to the next.

use super::cells::Cells;
use super::channel::Channel;
use super::clock::Clock;
use super::distortion::Distortion;
use super::estimates::Estimates;
use super::leakage::Leakage;
use super::mains::Mains;
use super::noise::Noise;
use crate::phy::SymbolShape;
use crate::phy::section::{Content, Section};
use crate::phy::slots::Stamp;

/// Senders that are remembered, at up to 2 MB each in band A. The least recently heard gives way.
const MAX_SENDERS: usize = 16;
/// After so many lost payloads in a row, the line is learnt afresh.
const MAX_LOST_PAYLOADS: u32 = 3;
/// Symbol shapes that are remembered for each.
const MAX_SHAPES: usize = 3;

/// A sender's stamps keep time if they agree with their arrival to this, and to this share of
/// the time between them.
const STAMP_TOLERANCE: (f64, f64) = (100e-6, 50e-6);
/// The sender's time is told for this long after a stamp, by when its clock may be 30 µs off.
const STAMP_HOLDS_S: f64 = 10.0;

/// The sender's clock, as its stamps show it. A second of it lasts `stretch` seconds of line time.
#[derive(Default)]
pub(super) struct Stamps {
    /// The latest, and when in line time it was heard.
    last: Option<(Stamp, f64)>,
    keep_time: bool,
}

impl Stamps {
    pub fn hear(&mut self, stamp: Stamp, heard_s: f64, stretch: f64) {
        self.keep_time = self
            .last
            .replace((stamp, heard_s))
            .is_some_and(|(earlier, earlier_s)| {
                let between_s = heard_s - earlier_s;
                (stamp.since(earlier) * stretch - between_s).abs()
                    < STAMP_TOLERANCE.0 + STAMP_TOLERANCE.1 * between_s
            });
    }

    /// The stamp that would be heard at `seconds` of line time, if that can be told.
    pub fn at(&self, seconds: f64, stretch: f64) -> Option<Stamp> {
        let (stamp, heard_s) = self
            .last
            .filter(|last| self.keep_time && seconds - last.1 < STAMP_HOLDS_S)?;
        Some(stamp.later((seconds - heard_s) / stretch))
    }
}

/// What depends on the length of a symbol.
pub(super) struct ShapeMemory {
    pub shape: SymbolShape,
    pub noise: Option<Noise>,
    pub leakage: Leakage,
}

#[derive(Default)]
pub(super) struct Sender {
    address: u8,
    /// When its last whole frame ended, and the clock and the channel then.
    pub last: Option<(f64, Clock, Channel)>,
    pub mains: Mains,
    pub distortion: Distortion,
    /// The latest first.
    shapes: Vec<ShapeMemory>,
    /// The LLRs of its last payload's failed blocks, for Chase combining.
    pub failures: Vec<Vec<f32>>,
    pub stamps: Stamps,
    /// Its groups in a row whose LLRs left no doubt.
    pub flawless_groups: u32,
    /// Its payloads in a row of which nothing decoded.
    lost_payloads: u32,
    /// Until this line time its clock or gain counts as unsteady.
    pub unsteady_until_s: f64,
    /// Until when that is known from more than one group.
    pub recurring_until_s: f64,
}

impl Sender {
    /// Takes in whether any of a payload decoded. What keeps failing may have been learnt wrong,
    /// and with nothing decoded it would never be put right.
    pub fn note_payload(&mut self, has_decoded: bool) {
        self.lost_payloads = if has_decoded {
            0
        } else {
            self.lost_payloads + 1
        };
        if self.lost_payloads == MAX_LOST_PAYLOADS {
            self.forget();
        }
    }

    /// Takes in that slips or a dropout make all that follows arrive `delay_s` later in line time.
    pub fn shift_line_time(&mut self, delay_s: f64) {
        (self.stamps.last.iter_mut()).for_each(|last| last.1 += delay_s);
        // Only our own input can lose time. What is inserted may be the sender's underrun, through
        // which the mains runs on, and the next training then shows which it was.
        self.mains.shift(delay_s.min(0.0));
    }

    /// Undoes the loads and then the leakage in a section's freshly demodulated `cells`.
    pub fn equalise(&mut self, section: &Section, cells: &mut Cells, estimates: &Estimates) {
        if section.shape.repeats() > 1 {
            return;
        }
        self.mains.equalise(cells, estimates.noise.steady());
        let leakage = &mut self.shape(section.shape, cells.grid.width).leakage;
        match section.content {
            Content::Payload(_) => leakage.cancel(cells),
            _ => leakage.cancel_or_forget(cells, |cells| estimates.misfit(cells)),
        }
    }

    /// Forgets all that was learnt of the line.
    pub fn forget(&mut self) {
        (self.last, self.mains, self.distortion) = Default::default();
        self.shapes.clear();
        self.lost_payloads = 0;
    }

    /// The memory of symbols of this `shape`, which have `width` subcarriers.
    pub fn shape(&mut self, shape: SymbolShape, width: usize) -> &mut ShapeMemory {
        let new = || ShapeMemory {
            shape,
            noise: None,
            leakage: Leakage::new(width),
        };
        most_recent(&mut self.shapes, MAX_SHAPES, |x| x.shape == shape, new)
    }
}

#[derive(Default)]
pub(super) struct Senders(Vec<Sender>);

impl Senders {
    pub fn get(&mut self, address: u8) -> &mut Sender {
        let new = || Sender {
            address,
            ..Sender::default()
        };
        most_recent(&mut self.0, MAX_SENDERS, |x| x.address == address, new)
    }
}

/// Moves the item that `is_wanted`, or a `new` one, to the front of a list of at most `limit`.
fn most_recent<T>(
    items: &mut Vec<T>,
    limit: usize,
    is_wanted: impl Fn(&T) -> bool,
    new: impl FnOnce() -> T,
) -> &mut T {
    match items.iter().position(is_wanted) {
        Some(index) => items[..=index].rotate_right(1),
        None => {
            items.truncate(limit - 1);
            items.insert(0, new());
        }
    }
    &mut items[0]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sender_that_keeps_speaking_is_remembered_while_all_others_pass_by() {
        let mut senders = Senders::default();
        senders.get(0).flawless_groups = 7;
        for address in 1..=u8::MAX {
            senders.get(address).flawless_groups = 1;
            assert_eq!(senders.get(0).flawless_groups, 7);
        }
        assert_eq!(senders.0.len(), MAX_SENDERS);
        assert_eq!(senders.get(1).flawless_groups, 0);
    }
}
