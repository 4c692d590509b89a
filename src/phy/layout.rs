//! Which cell of a run of symbols bears what.
//!
//! A cell is one subcarrier of one symbol, numbered symbol by symbol. Among the loaded cells
//! every so-manieth is a pilot. The rest are dealt out to the blocks in turn, so that each block
//! spans all the run's time and frequencies, while a cell belongs to one block: a block that
//! decodes then makes its cells known, for the good of the others.

use std::collections::VecDeque;
use std::ops::{Deref, Range};

use num_complex::Complex32;

use super::mode::Mapping;
use crate::modulation::{Constellation, Scheme};

/// Loaded cells to each pilot in the header and control section, where the carrier offset is not
/// yet well known.
pub(crate) const HEAD_PILOT_STRIDE: usize = 7;

impl Mapping {
    /// Loaded cells to each pilot in a payload: a prime that does not divide the loaded carriers,
    /// so that pilots visit every subcarrier. On a single one they could not tell delay from phase.
    pub(crate) fn pilot_stride(&self) -> usize {
        if self.tone_map.loaded().is_multiple_of(47) {
            43
        } else {
            47
        }
    }
}

/// What turns bits into the points of one or more cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mapper {
    Points(Constellation),
    Groups(Scheme),
}

impl Mapper {
    /// The cells that are mapped together, and their bits.
    pub fn unit(self) -> (usize, usize) {
        match self {
            Self::Points(constellation) => (1, constellation.bits()),
            Self::Groups(scheme) => (Scheme::CARRIERS, scheme.bits()),
        }
    }

    pub fn map(self, bits: &[u8], points: &mut [Complex32]) {
        match self {
            Self::Points(constellation) => constellation.map_all(bits, points),
            Self::Groups(scheme) => {
                for (bits, group) in bits.chunks(scheme.bits()).zip(points.as_chunks_mut().0) {
                    scheme.map(bits, group);
                }
            }
        }
    }

    pub fn demap(self, points: &[Complex32], snr: &[f32], llrs: &mut [f32]) {
        match self {
            Self::Points(constellation) => constellation.demap_all(points, snr, llrs),
            Self::Groups(scheme) => {
                let groups = points.as_chunks().0.iter().zip(snr.as_chunks().0);
                for ((group, snr), llrs) in groups.zip(llrs.chunks_mut(scheme.bits())) {
                    scheme.demap(group, snr, llrs);
                }
            }
        }
    }
}

/// A stretch of the bit stream that goes through one mapper.
#[derive(Debug, Clone)]
pub(crate) struct Run {
    pub mapper: Mapper,
    /// Its part of [`Layout::cells`].
    pub cells: Range<usize>,
    pub bits: Range<usize>,
}

/// Counts the coded bits that fit a number of symbols.
pub(crate) struct Capacity {
    /// The bits of each loaded subcarrier.
    loaded: Vec<usize>,
    scheme: Option<Scheme>,
    pilot_stride: usize,
}

impl Capacity {
    pub fn new(mapping: &Mapping, pilot_stride: usize) -> Self {
        let carriers = mapping.tone_map.bits().filter(|&bits| bits > 0);
        let loaded = carriers
            .flat_map(|bits| std::iter::repeat_n(bits, mapping.shape.stretch()))
            .collect();
        Self {
            loaded,
            scheme: mapping.scheme,
            pilot_stride,
        }
    }

    pub fn bits(&self, symbols: usize) -> usize {
        let cells = symbols * self.loaded.len();
        let pilots = (0..cells).step_by(self.pilot_stride);
        match self.scheme {
            Some(scheme) => (cells - pilots.len()) / Scheme::CARRIERS * scheme.bits(),
            None => {
                let lost: usize = pilots
                    .map(|cell| self.loaded[cell % self.loaded.len()])
                    .sum();
                symbols * self.loaded.iter().sum::<usize>() - lost
            }
        }
    }

    /// The fewest symbols that hold `bits`.
    pub fn symbols_for(&self, bits: usize) -> usize {
        // After this many symbols the pilots' pattern repeats.
        let period = self.pilot_stride * Scheme::CARRIERS;
        let mut symbols = bits * period / self.bits(period).max(1);
        while symbols > 0 && self.bits(symbols - 1) >= bits {
            symbols -= 1;
        }
        while self.bits(symbols) < bits {
            symbols += 1;
        }
        symbols
    }
}

/// The cells of one group of blocks.
#[derive(Debug, Default)]
pub(crate) struct Layout {
    /// The cells with known points, lowest first.
    pub pilots: Vec<u32>,
    /// The other loaded cells, in the order that the bit stream fills them.
    pub cells: Vec<u32>,
    pub runs: Vec<Run>,
    /// The data cells in their natural order, each with its constellation.
    raster: Vec<(u32, Constellation)>,
    made_for: Option<(Mapping, [usize; 3])>,
}

/// The layouts used lately. It stands for the latest.
#[derive(Debug, Default)]
pub(crate) struct Layouts {
    current: Layout,
    others: VecDeque<Layout>,
}

impl Layouts {
    /// Enough for a frame's headers, its control section and both sizes of its groups.
    const KEPT: usize = 7;

    /// Makes this layout the current one.
    pub fn arrange(
        &mut self,
        mapping: &Mapping,
        pilot_stride: usize,
        symbols: usize,
        blocks: usize,
    ) {
        let fits = |layout: &Layout| {
            layout
                .made_for
                .as_ref()
                .is_some_and(|(m, sizes)| (m, *sizes) == (mapping, [pilot_stride, symbols, blocks]))
        };
        if fits(&self.current) {
            return;
        }
        let index = self.others.iter().position(fits).unwrap_or(Self::KEPT);
        let mut layout = self.others.remove(index).unwrap_or_default();
        if !fits(&layout) {
            layout.arrange(mapping, pilot_stride, symbols, blocks);
        }
        self.others
            .push_front(std::mem::replace(&mut self.current, layout));
    }
}

impl Deref for Layouts {
    type Target = Layout;

    fn deref(&self) -> &Layout {
        &self.current
    }
}

impl Layout {
    fn arrange(&mut self, mapping: &Mapping, pilot_stride: usize, symbols: usize, blocks: usize) {
        self.made_for = Some((mapping.clone(), [pilot_stride, symbols, blocks]));
        self.pilots.clear();
        self.cells.clear();
        self.runs.clear();
        self.raster.clear();
        let (carriers, stretch) = (mapping.tone_map.carriers(), mapping.shape.stretch());
        let (mut cell, mut until_pilot) = (0, 0);
        for constellation in std::iter::repeat_n(carriers, symbols).flatten() {
            for _ in 0..stretch {
                match constellation {
                    Some(_) if until_pilot == 0 => {
                        self.pilots.push(cell);
                        until_pilot = pilot_stride - 1;
                    }
                    Some(constellation) => {
                        self.raster.push((cell, *constellation));
                        until_pilot -= 1;
                    }
                    None => {}
                }
                cell += 1;
            }
        }
        match mapping.scheme {
            Some(scheme) => self.deal_groups(scheme, blocks),
            None => self.deal_cells(mapping, blocks),
        }
    }

    fn deal_cells(&mut self, mapping: &Mapping, blocks: usize) {
        for hand in 0..blocks {
            for constellation in Constellation::ALL {
                if mapping.tone_map.carriers().contains(&Some(constellation)) {
                    let dealt = self.raster.iter().skip(hand).step_by(blocks);
                    self.cells.extend(
                        dealt
                            .filter(|(_, c)| *c == constellation)
                            .map(|(cell, _)| cell),
                    );
                    self.close_run(Mapper::Points(constellation));
                }
            }
        }
    }

    fn deal_groups(&mut self, scheme: Scheme, blocks: usize) {
        let groups = self.raster.chunks_exact(Scheme::CARRIERS);
        self.pilots
            .extend(groups.remainder().iter().map(|(cell, _)| cell));
        self.pilots.sort_unstable();
        for hand in 0..blocks {
            self.cells.extend(
                groups
                    .clone()
                    .skip(hand)
                    .step_by(blocks)
                    .flatten()
                    .map(|(cell, _)| cell),
            );
        }
        self.close_run(Mapper::Groups(scheme));
    }

    fn close_run(&mut self, mapper: Mapper) {
        let (first_cell, first_bit) = self
            .runs
            .last()
            .map_or((0, 0), |run| (run.cells.end, run.bits.end));
        let (cells, bits) = mapper.unit();
        let last_bit = first_bit + (self.cells.len() - first_cell) / cells * bits;
        self.runs.push(Run {
            mapper,
            cells: first_cell..self.cells.len(),
            bits: first_bit..last_bit,
        });
    }

    /// The coded bits that the cells hold.
    pub fn bits(&self) -> usize {
        self.runs.last().map_or(0, |run| run.bits.end)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::phy::SymbolShape;

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn every_loaded_cell_is_used_once_and_the_count_agrees(
            codes in prop::collection::vec(0..14usize, 8..40),
            (long, scheme, symbols, blocks) in (any::<bool>(), 0..10usize, 1..30usize, 1..9usize),
        ) {
            let carriers = codes.iter().map(|&c| Constellation::ALL.get(c).copied());
            let mapping = Mapping {
                shape: if long { SymbolShape::LONG } else { SymbolShape::SHORT },
                tone_map: carriers.chain([Some(Constellation::Bpsk)]).collect(),
                scheme: Scheme::ALL.get(scheme).copied(),
            };
            let mut layout = Layout::default();
            layout.arrange(&mapping, mapping.pilot_stride(), symbols, blocks);
            let mut all = [layout.cells.clone(), layout.pilots.clone()].concat();
            let count = all.len();
            all.sort_unstable();
            all.dedup();
            prop_assert_eq!((all.len(), count), (count, symbols * mapping.tone_map.loaded() * mapping.shape.stretch()));
            let capacity = Capacity::new(&mapping, mapping.pilot_stride());
            prop_assert_eq!(capacity.bits(symbols), layout.bits());
            let fewest = capacity.symbols_for(layout.bits() + 1);
            prop_assert!(capacity.bits(fewest) > layout.bits() && capacity.bits(fewest - 1) <= layout.bits());
        }
    }
}
