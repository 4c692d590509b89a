//! A frame on its way along a route: what a relay reads, ahead of what it only carries.
//!
//! Each hop has its own mode, and so its own size of block. The two ends therefore cut their data
//! into small *cells*, which are the blocks of their session. A hop's payload is a row of numbered
//! cells, cut into blocks wherever its mode requires. A relay passes on the cells that arrived whole.

use super::{MAX_BLOCKS, put_number, take_number};
use crate::link::route::Route;

/// The top three bits of the first byte.
const KIND: u8 = 6;
// Flags in the first byte.
const BARE_ORIGIN: u8 = 0x01;
const BARE_TARGET: u8 = 0x02;
const MORE: u8 = 0x04;
const BULK: u8 = 0x08;
const CROWDED: u8 = 0x10;
// Flags in the second byte.
const HAS_CELLS: u8 = 0x01;
const HAS_ADVICE: u8 = 0x02;
/// A rate is sent as its logarithm, in so many steps to the octave: 7% each, up to 47 Mbit/s.
const RATE_STEPS: f64 = 10.0;
/// No block is longer, so no cell need be.
const MAX_CELL_BYTES: usize = 2048;
const NUMBER_BYTES: usize = 2;

/// What stays with a frame from one end of its route to the other.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::link) struct Label {
    pub route: Route,
    /// The origin, or the target, has no address of its own: in the session it is address 0.
    pub bare: [bool; 2],
    /// The origin will follow the answer with more data, so the target should open nothing.
    pub more: bool,
    /// The origin sends in long bursts, so the target should wait long enough for one.
    pub bulk: bool,
    /// A station on the way hears other exchanges.
    pub crowded: bool,
    /// The least robustness for each hop's head.
    pub robustness: u8,
    /// The rate of the slowest hop so far, in the other direction.
    pub return_bps: f64,
    /// How many cells the origin sent, and the bytes in each.
    pub cells: Option<(usize, usize)>,
}

/// What one station tells the next about the hop between them.
#[derive(Debug, Clone, Default, PartialEq)]
pub(in crate::link) struct HopReport {
    /// The robustness that the other's heads need.
    pub robustness: u8,
    /// The number, 1 to 15, of the other's advice that is being followed; 0 for none.
    pub followed: u8,
    /// New advice: its number, and a mode as the bit-loading wrote it.
    pub advice: Option<(u8, Vec<u8>)>,
}

#[derive(Debug, Clone, PartialEq)]
pub(in crate::link) struct Relayed {
    pub label: Label,
    /// The place on the route of the frame's sender.
    pub place: usize,
    pub report: HopReport,
    /// The control section of the two ends' session.
    pub inner: Vec<u8>,
}

impl Relayed {
    /// The route leaves out the frame's own `source` and `destination`.
    pub fn parse(mut bytes: &[u8], source: u8, destination: u8) -> Option<Self> {
        let bytes = &mut bytes;
        let &[first, second, third, fourth, rate] = bytes.split_off(..5)? else {
            return None;
        };
        let (relays, place) = (usize::from(second >> 6), usize::from(second >> 4 & 3));
        if first >> 5 != KIND || relays == 0 || place > relays {
            return None;
        }
        let (before, after) = bytes.split_off(..relays)?.split_at(place);
        let route = Route::new([before, &[source, destination], after].concat())?;
        let cells = match second & HAS_CELLS {
            0 => None,
            _ => {
                let word = take_number(bytes, 3)? as usize;
                let (count, size) = (word >> 12, word & 0xfff);
                let fits =
                    (1..=MAX_BLOCKS).contains(&count) && (1..=MAX_CELL_BYTES).contains(&size);
                Some(fits.then_some((count, size))?)
            }
        };
        let advice = match second & HAS_ADVICE {
            0 => None,
            _ => {
                let length = usize::from(*bytes.split_off_first()?);
                Some((fourth & 0x0f, bytes.split_off(..length)?.to_vec()))
            }
        };
        Some(Self {
            label: Label {
                route,
                bare: [BARE_ORIGIN, BARE_TARGET].map(|flag| first & flag != 0),
                more: first & MORE != 0,
                bulk: first & BULK != 0,
                crowded: first & CROWDED != 0,
                robustness: third >> 4 & 7,
                return_bps: (f64::from(rate) / RATE_STEPS).exp2(),
                cells,
            },
            place,
            report: HopReport {
                robustness: third & 7,
                followed: fourth >> 4,
                advice,
            },
            inner: bytes.to_vec(),
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let Self { label, report, .. } = self;
        let flags = |set: &[(bool, u8)]| set.iter().filter(|x| x.0).map(|x| x.1).sum::<u8>();
        let mut bytes = vec![
            KIND << 5
                | flags(&[
                    (label.bare[0], BARE_ORIGIN),
                    (label.bare[1], BARE_TARGET),
                    (label.more, MORE),
                    (label.bulk, BULK),
                    (label.crowded, CROWDED),
                ]),
            (label.route.relays().len() << 6 | self.place << 4) as u8
                | flags(&[
                    (label.cells.is_some(), HAS_CELLS),
                    (report.advice.is_some(), HAS_ADVICE),
                ]),
            label.robustness << 4 | report.robustness,
            report.followed << 4 | report.advice.as_ref().map_or(0, |advice| advice.0),
            (label.return_bps.log2() * RATE_STEPS).round() as u8,
        ];
        let stations = label.route.stations();
        bytes.extend(
            stations[..self.place]
                .iter()
                .chain(&stations[self.place + 2..]),
        );
        if let Some((count, size)) = label.cells {
            put_number(&mut bytes, (count << 12 | size) as u64, 3);
        }
        if let Some((_, mode)) = &report.advice {
            bytes.push(mode.len() as u8);
            bytes.extend(mode);
        }
        bytes.extend(&self.inner);
        bytes
    }
}

/// A cell with its place among those that the origin sent.
pub(in crate::link) type Cell = (usize, Vec<u8>);

/// The cells in a row, each behind its number from 1. Zeros at the end are left to the padding.
pub(in crate::link) fn join_cells(cells: &[Cell]) -> Vec<u8> {
    let mut row = Vec::new();
    for (index, cell) in cells {
        put_number(&mut row, *index as u64 + 1, NUMBER_BYTES);
        row.extend(cell);
    }
    row.truncate(row.iter().rposition(|&x| x != 0).map_or(0, |last| last + 1));
    row
}

/// Shortens a row of cells of `size` to at most `room` bytes. A cell is never cut, since its
/// missing end would be read as zeros.
pub(in crate::link) fn fit_cells(row: &mut Vec<u8>, size: usize, room: usize) {
    if row.len() > room {
        row.truncate(room - room % (NUMBER_BYTES + size));
    }
}

/// The cells that lie wholly in those of a payload's `blocks`, each of `block_bytes`, that arrived.
pub(in crate::link) fn split_cells(
    blocks: &[Option<Vec<u8>>],
    block_bytes: usize,
    (count, size): (usize, usize),
) -> Vec<Cell> {
    let (stride, length) = (NUMBER_BYTES + size, blocks.len() * block_bytes);
    let mut cells: Vec<Cell> = Vec::new();
    for start in (0..length).step_by(stride).take(count) {
        let byte = |at: usize| match blocks.get(at / block_bytes) {
            Some(block) => block.as_ref()?.get(at % block_bytes).copied(),
            None => Some(0),
        };
        let Some(bytes) = (start..start + stride)
            .map(byte)
            .collect::<Option<Vec<u8>>>()
        else {
            continue;
        };
        let number = usize::from(u16::from_be_bytes([bytes[0], bytes[1]]));
        if (cells.last().map_or(0, |last| last.0 + 1) + 1..=count).contains(&number) {
            cells.push((number - 1, bytes[NUMBER_BYTES..].to_vec()));
        }
    }
    cells
}
