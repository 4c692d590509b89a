//! What the receiver keeps about each sender from one frame to the next.

use super::channel::Channel;
use super::clock::Clock;
use super::distortion::Distortion;
use super::leakage::Leakage;
use super::mains::Mains;
use super::noise::Noise;
use crate::phy::SymbolShape;
use crate::phy::slots::Stamp;

/// Senders that are remembered, at up to 2 MB each in band A. The least recently heard gives way.
const MAX_SENDERS: usize = 16;
/// Symbol shapes that are remembered for each.
const MAX_SHAPES: usize = 3;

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
    /// Its last stamp, and when in line time that was heard.
    pub stamp: Option<(Stamp, f64)>,
    /// Until this line time its clock or gain counts as unsteady.
    pub unsteady_until_s: f64,
}

impl Sender {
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
