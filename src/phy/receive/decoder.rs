//! Cells in, blocks out: equalising, soft demapping and decoding of one section.

use num_complex::Complex32;

use super::cells::Cells;
use super::estimates::Estimates;
use crate::fec::{Budget, PolarDecoder};
use crate::phy::blocks::{Codes, is_sealed};
use crate::phy::layout::Layouts;
use crate::phy::mode::Mapping;
use crate::phy::section::Coding;
use crate::phy::waveform::{descramble, scramble};

/// The points kept for a constellation diagram.
const SHOWN_POINTS: usize = 1024;

/// No bit is surer than the chance that its symbol met an impulse that went unseen, about one in
/// a few thousand. Without this limit a few such bits outvote a whole block.
const MAX_LLR: f32 = 8.0;

/// How hard to try on a block.
pub(super) enum Effort<'a> {
    /// One pass with this list, trusting the code's own CRC.
    Head(usize),
    /// One pass with this list, and the block's CRC-32.
    List(usize),
    /// As hard as the budget allows, with the block's CRC-32.
    Escalating(&'a mut Budget),
}

#[derive(Default)]
pub(super) struct SectionDecoder {
    /// The bytes of the block tried last.
    pub bytes: Vec<u8>,
    /// A block's LLRs, in the code's order.
    pub llrs: Vec<f32>,
    layout: Layouts,
    number: usize,
    /// The size of a point of 1.
    amplitude: f32,
    codes: Codes,
    polar: PolarDecoder,
    /// For each cell, the equalised point and its SNR; and the same in the layout's order.
    equalised: Vec<(Complex32, f32)>,
    inverses: Vec<(Complex32, f32, f32)>,
    points: Vec<Complex32>,
    snr: Vec<f32>,
    /// The section's bit stream, soft, and hard for the blocks that have decoded.
    soft: Vec<f32>,
    hard: Vec<u8>,
    scrambled: Vec<u8>,
    decoded: Vec<bool>,
}

impl SectionDecoder {
    /// Begins section `number` of a frame, and marks its pilots and silent cells as known.
    pub fn begin(
        &mut self,
        cells: &mut Cells,
        (mapping, amplitude): (&Mapping, f32),
        coding: &Coding,
        number: usize,
        is_active: impl Fn(usize) -> bool,
    ) {
        self.layout
            .arrange(mapping, coding.pilot_stride, cells.symbols(), coding.blocks);
        (self.number, self.amplitude) = (number, amplitude);
        self.hard.clear();
        self.hard.resize(self.layout.bits(), 0);
        self.decoded.clear();
        self.decoded.resize(coding.blocks, false);
        self.llrs.resize(coding.coded_bits, 0.0);
        self.bytes.resize(coding.payload_bytes, 0);
        for &pilot in &self.layout.pilots {
            cells.sent[pilot as usize] = Some(amplitude.into());
        }
        let stretch = cells.grid.stretch;
        for (carrier, _) in mapping
            .tone_map
            .bits()
            .enumerate()
            .filter(|&(k, bits)| bits == 0 && is_active(k))
        {
            cells.sent.chunks_mut(cells.grid.width).for_each(|symbol| {
                symbol[carrier * stretch..][..stretch].fill(Some(Complex32::ZERO))
            });
        }
    }

    pub fn demap(&mut self, cells: &Cells, estimates: &Estimates) {
        self.inverses.clear();
        self.inverses.extend(
            estimates
                .channel
                .gains
                .iter()
                .zip(&estimates.noise.variances)
                .map(|(gain, &variance)| {
                    let gain = gain * self.amplitude;
                    (
                        gain.conj() / (gain.norm_sqr() + 1e-30),
                        gain.norm_sqr(),
                        variance,
                    )
                }),
        );
        self.equalised.clear();
        for (symbol, disturbance) in cells
            .received
            .chunks(cells.grid.width)
            .zip(&cells.disturbances)
        {
            let equalise =
                |(cell, (inverse, power, variance)): (&Complex32, &(Complex32, f32, f32))| {
                    (cell * inverse, power / (variance + disturbance.total))
                };
            self.equalised
                .extend(symbol.iter().zip(&self.inverses).map(equalise));
        }
        self.points.resize(self.layout.cells.len(), Complex32::ZERO);
        self.snr.resize(self.layout.cells.len(), 0.0);
        for ((point, snr), &cell) in self
            .points
            .iter_mut()
            .zip(&mut self.snr)
            .zip(&self.layout.cells)
        {
            (*point, *snr) = self.equalised[cell as usize];
        }
        self.soft.resize(self.layout.bits(), 0.0);
        for run in &self.layout.runs {
            run.mapper.demap(
                &self.points[run.cells.clone()],
                &self.snr[run.cells.clone()],
                &mut self.soft[run.bits.clone()],
            );
        }
        descramble(self.number, &mut self.soft);
        for llr in &mut self.soft {
            *llr = llr.clamp(-MAX_LLR, MAX_LLR);
        }
    }

    /// The latest equalised points of the constellation that most cells bear.
    pub fn show(&self, shown: &mut Vec<Complex32>) {
        let count = |mapper| {
            self.layout
                .runs
                .iter()
                .filter(|run| run.mapper == mapper)
                .map(|run| run.cells.len())
                .sum::<usize>()
        };
        let commonest = self
            .layout
            .runs
            .iter()
            .take(8)
            .map(|run| run.mapper)
            .max_by_key(|&mapper| count(mapper));
        let runs = self
            .layout
            .runs
            .iter()
            .filter(|run| Some(run.mapper) == commonest);
        shown.clear();
        shown.extend(
            runs.flat_map(|run| &self.points[run.cells.clone()])
                .take(SHOWN_POINTS),
        );
    }

    /// Puts a block's LLRs in `llrs`.
    pub fn load(&mut self, coding: &Coding, block: usize) {
        if let Some(code) = self.codes.get(coding) {
            code.deinterleave(
                &self.soft[block * coding.coded_bits..][..coding.coded_bits],
                &mut self.llrs,
            );
        }
    }

    /// Tries to decode `llrs` as this block, into `bytes`.
    pub fn decode(&mut self, coding: &Coding, block: usize, effort: Effort) -> bool {
        let Some(code) = self.codes.get(coding) else {
            return false;
        };
        let (polar, llrs, bytes) = (&code.polar, &self.llrs, &mut self.bytes);
        self.decoded[block] = match effort {
            Effort::Head(list) => {
                self.polar.decode(polar, llrs, 1, bytes)
                    || self.polar.decode(polar, llrs, list, bytes)
            }
            Effort::List(list) => self.polar.decode(polar, llrs, list, bytes) && is_sealed(bytes),
            Effort::Escalating(budget) => self
                .polar
                .decode_escalating(polar, llrs, budget, is_sealed, bytes),
        };
        if self.decoded[block] {
            code.encode(
                bytes,
                &mut self.hard[block * coding.coded_bits..][..coding.coded_bits],
            );
        }
        self.decoded[block]
    }

    /// Marks the cells of the blocks that have decoded as known.
    pub fn reveal(&mut self, cells: &mut Cells, coding: &Coding) {
        self.scrambled.clone_from(&self.hard);
        scramble(self.number, &mut self.scrambled);
        let mut start = 0;
        for stretch in self.decoded.chunk_by(PartialEq::eq) {
            let known = start..start + stretch.len() * coding.coded_bits;
            start = known.end;
            for run in self.layout.runs.iter().filter(|_| stretch[0]) {
                // Only whole units of mapping, since one may straddle two blocks.
                let (unit_cells, unit_bits) = run.mapper.unit();
                let first = known
                    .start
                    .saturating_sub(run.bits.start)
                    .div_ceil(unit_bits);
                let end = known.end.min(run.bits.end).saturating_sub(run.bits.start) / unit_bits;
                if first < end {
                    let range =
                        run.cells.start + first * unit_cells..run.cells.start + end * unit_cells;
                    run.mapper.map(
                        &self.scrambled[run.bits.start..][first * unit_bits..end * unit_bits],
                        &mut self.points[range.clone()],
                    );
                    for (&cell, point) in self.layout.cells[range.clone()]
                        .iter()
                        .zip(&self.points[range])
                    {
                        cells.sent[cell as usize] = Some(point * self.amplitude);
                    }
                }
            }
        }
    }
}
