//! Which cell of a run of symbols bears what.
//!
//! A cell is one subcarrier of one symbol, numbered symbol by symbol. Among the loaded cells
//! every so-manieth is a pilot. The rest are dealt out to the blocks in turn, so that each block
//! spans all the run's time and frequencies, while a cell belongs to one block: a block that
//! decodes then makes its cells known, for the good of the others.

use std::collections::VecDeque;
use std::ops::{Deref, Range};

use num_complex::Complex32;

use super::Profile;
use super::mapping::Mapping;
use super::slots::SLOTS;
use crate::modulation::{Constellation, Scheme, shaping};

/// Loaded cells to each pilot in the header and control section, where the carrier offset is not
/// yet well known.
pub(crate) const HEAD_PILOT_STRIDE: usize = 7;

/// What turns bits into the points of one or more cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mapper {
    Points(Constellation),
    /// The same points, scaled up to a mean power of 1 when their inner rings are favoured.
    Shaped(Constellation),
    Groups(Scheme),
}

impl Mapper {
    pub fn of(constellation: Constellation, mapping: &Mapping) -> Self {
        match mapping.scheme {
            Some(scheme) => Self::Groups(scheme),
            None if mapping.is_shaped() && shaping::ring_bits(constellation) > 0 => {
                Self::Shaped(constellation)
            }
            None => Self::Points(constellation),
        }
    }

    /// How much larger the points are sent than the constellation has them.
    pub fn scale(self) -> f32 {
        match self {
            Self::Shaped(constellation) => shaping::power(constellation).sqrt().recip(),
            _ => 1.0,
        }
    }

    /// The cells that are mapped together, and their bits.
    pub fn unit(self) -> (usize, usize) {
        match self {
            Self::Points(constellation) | Self::Shaped(constellation) => (1, constellation.bits()),
            Self::Groups(scheme) => (Scheme::CARRIERS, scheme.bits()),
        }
    }

    pub fn map(self, bits: &[u8], points: &mut [Complex32]) {
        match self {
            Self::Points(constellation) => constellation.map_all(bits, points),
            Self::Shaped(constellation) => {
                constellation.map_all(bits, points);
                let scale = self.scale();
                points.iter_mut().for_each(|point| *point *= scale);
            }
            Self::Groups(scheme) => {
                for (bits, group) in bits.chunks(scheme.bits()).zip(points.as_chunks_mut().0) {
                    scheme.map(bits, group);
                }
            }
        }
    }

    /// Leaves `points` and `snr` on the scale of the constellation itself.
    pub fn demap(self, points: &mut [Complex32], snr: &mut [f32], llrs: &mut [f32]) {
        match self {
            Self::Shaped(constellation) => {
                let (shrink, gain) = (self.scale().recip(), self.scale().powi(2));
                points.iter_mut().for_each(|point| *point *= shrink);
                snr.iter_mut().for_each(|snr| *snr *= gain);
                constellation.demap_all(points, snr, llrs);
            }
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
    /// With slots: a symbol's mean bits, and the most by which any run of symbols falls short.
    cyclic: Option<(f64, f64)>,
}

/// The mean bits of a symbol under `mapping`'s slots, and the most by which the sum over a run of
/// symbols can fall short of that, whatever the phase at which it starts.
fn cyclic_bits(mapping: &Mapping, profile: &Profile) -> Option<(f64, f64)> {
    let (slots, stretch) = (mapping.slots()?, mapping.shape.stretch() as f64);
    let symbols_per_slot = slots.period_s() / SLOTS as f64 / mapping.shape.seconds(profile);
    let (mean, mut sum, mut lowest, mut highest, mut widest) =
        (mapping.bits(), 0.0, 0f64, 0f64, 0f64);
    for choice in slots.choices {
        let excess = mapping.map(choice).total_bits() as f64 - mean;
        sum += excess * symbols_per_slot;
        (lowest, highest, widest) = (lowest.min(sum), highest.max(sum), widest.max(excess.abs()));
    }
    Some((mean * stretch, (highest - lowest + 2.0 * widest) * stretch))
}

impl Capacity {
    pub fn new(profile: &Profile, mapping: &Mapping, pilot_stride: usize) -> Self {
        let carriers = mapping.tone_map.bits().filter(|&bits| bits > 0);
        let mut loaded = Vec::with_capacity(profile.carriers() * mapping.shape.stretch());
        loaded.extend(carriers.flat_map(|bits| std::iter::repeat_n(bits, mapping.shape.stretch())));
        Self {
            loaded,
            scheme: mapping.scheme,
            pilot_stride,
            cyclic: cyclic_bits(mapping, profile),
        }
    }

    pub fn bits(&self, symbols: usize) -> usize {
        if let Some((mean, shortfall)) = self.cyclic {
            let data_share = 1.0 - 1.0 / self.pilot_stride as f64;
            return (symbols as f64 * mean * data_share - shortfall) as usize;
        }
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
        if let Some((mean, shortfall)) = self.cyclic {
            let data_share = 1.0 - 1.0 / self.pilot_stride as f64;
            return ((bits as f64 + shortfall) / (mean * data_share)).ceil() as usize;
        }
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
    /// Which of the mapping's tone maps each symbol uses.
    pub choices: Vec<u8>,
    made_for: Option<(Mapping, [usize; 2])>,
}

/// The layouts used lately. It stands for the latest.
#[derive(Debug, Default)]
pub(crate) struct Layouts {
    current: Layout,
    others: VecDeque<Layout>,
    choices: Vec<u8>,
}

impl Layouts {
    /// Enough for a frame's headers, its control section and both sizes of its groups.
    const KEPT: usize = 7;

    /// Makes the layout for symbols with these `choices` of tone map the current one.
    pub fn arrange(
        &mut self,
        mapping: &Mapping,
        pilot_stride: usize,
        choices: impl Iterator<Item = u8>,
        blocks: usize,
    ) {
        self.choices.clear();
        self.choices.extend(choices);
        let fits = |layout: &Layout| {
            let made_for = layout.made_for.as_ref();
            layout.choices == self.choices
                && made_for
                    .is_some_and(|(m, sizes)| (m, *sizes) == (mapping, [pilot_stride, blocks]))
        };
        if fits(&self.current) {
            return;
        }
        let index = self.others.iter().position(fits).unwrap_or(Self::KEPT);
        let mut layout = self.others.remove(index).unwrap_or_default();
        if !fits(&layout) {
            layout.arrange(mapping, pilot_stride, &self.choices, blocks);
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
    fn arrange(&mut self, mapping: &Mapping, pilot_stride: usize, choices: &[u8], blocks: usize) {
        self.made_for = Some((mapping.clone(), [pilot_stride, blocks]));
        choices.clone_into(&mut self.choices);
        self.pilots.clear();
        self.cells.clear();
        self.runs.clear();
        self.raster.clear();
        let stretch = mapping.shape.stretch();
        let (mut cell, mut until_pilot) = (0, 0);
        for constellation in choices
            .iter()
            .flat_map(|&choice| mapping.map(choice).carriers())
        {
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
        let in_use = self
            .raster
            .iter()
            .fold(0u32, |set, (_, c)| set | 1 << *c as u32);
        for hand in 0..blocks {
            for constellation in Constellation::ALL {
                if in_use & 1 << constellation as u32 != 0 {
                    let dealt = self.raster.iter().skip(hand).step_by(blocks);
                    self.cells.extend(
                        dealt
                            .filter(|(_, c)| *c == constellation)
                            .map(|(cell, _)| cell),
                    );
                    self.close_run(Mapper::of(constellation, mapping));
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

    /// The bits of the stream that spell rings. Scrambling would undo their shaping.
    pub fn ring_bits(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        let shaped = self.runs.iter().filter_map(|run| match run.mapper {
            Mapper::Shaped(constellation) => Some((run.bits.clone(), constellation)),
            _ => None,
        });
        shaped.flat_map(|(bits, constellation)| {
            let count = shaping::ring_bits(constellation);
            let axes = bits.step_by(constellation.bits() / 2);
            axes.map(move |axis| axis + 1..axis + 1 + count)
        })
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
                extras: None,
            };
            let mut layout = Layout::default();
            layout.arrange(&mapping, mapping.pilot_stride(), &vec![0; symbols], blocks);
            let mut all = [layout.cells.clone(), layout.pilots.clone()].concat();
            let count = all.len();
            all.sort_unstable();
            all.dedup();
            prop_assert_eq!((all.len(), count), (count, symbols * mapping.tone_map.loaded() * mapping.shape.stretch()));
            let capacity = Capacity::new(&Profile::default(), &mapping, mapping.pilot_stride());
            prop_assert_eq!(capacity.bits(symbols), layout.bits());
            let fewest = capacity.symbols_for(layout.bits() + 1);
            prop_assert!(capacity.bits(fewest) > layout.bits() && capacity.bits(fewest - 1) <= layout.bits());
        }
    }
}
