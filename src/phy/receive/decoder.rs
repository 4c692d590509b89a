//! Cells in, blocks out: equalising, soft demapping and decoding of one section.
//!
//! A cell y with the gain h and the noise N becomes the point `y / h` at an SNR of `|h|² / N`. The demapper
//! turns those into log-likelihood ratios (LLRs), as in bit-interleaved coded modulation (BICM).

use num_complex::Complex32;

use super::cells::Cells;
use super::estimates::Estimates;
use super::information::Information;
use crate::fec::{Budget, Crc, PolarDecoder};
use crate::modulation::shaping::prior_llr;
use crate::phy::blocks::{CodeCache, is_sealed};
use crate::phy::layout::Layouts;
use crate::phy::mapping::Mapping;
use crate::phy::section::Coding;
use crate::phy::waveform::scrambling;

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
    /// The size of a point of 1.
    amplitude: f32,
    codes: CodeCache,
    polar: PolarDecoder,
    /// For each cell, the equalised point and its SNR; and the same in the layout's order.
    equalised: Vec<(Complex32, f32)>,
    inverses: Vec<(Complex32, f32, f32)>,
    points: Vec<Complex32>,
    snr: Vec<f32>,
    /// The section's bit stream, soft, and hard for the blocks that have decoded.
    soft: Vec<f32>,
    hard: Vec<u8>,
    /// `soft` as the first block met it, with what shaping says of the rings.
    first_soft: Vec<f32>,
    scrambled: Vec<u8>,
    flips: Vec<u8>,
    /// What the polar decoder is given and gives, for a shaped block.
    with_priors: Vec<f32>,
    message: Vec<u8>,
    decoded: Vec<bool>,
}

impl SectionDecoder {
    /// Begins section `number` of a frame, and marks its pilots and silent cells as known.
    pub fn begin(
        &mut self,
        cells: &mut Cells,
        (mapping, amplitude): (&Mapping, f32),
        choices: impl Iterator<Item = u8>,
        coding: &Coding,
        number: usize,
        is_active: impl Fn(usize) -> bool,
    ) {
        self.layout
            .arrange(mapping, coding.pilot_stride, choices, coding.blocks);
        self.amplitude = amplitude;
        self.hard.clear();
        self.hard
            .resize(self.layout.bits().max(coding.blocks * coding.coded_bits), 0);
        scrambling(number, &self.layout, self.hard.len(), &mut self.flips);
        self.decoded.clear();
        self.decoded.resize(coding.blocks, false);
        self.llrs.resize(coding.coded_bits, 0.0);
        self.bytes.resize(coding.payload_bytes, 0);
        for &pilot in &self.layout.pilots {
            cells.sent[pilot as usize] = Some(amplitude.into());
        }
        for (symbol, &choice) in cells
            .sent
            .chunks_mut(cells.grid.width)
            .zip(&self.layout.choices)
        {
            let carriers = symbol
                .chunks_mut(cells.grid.stretch)
                .zip(mapping.map(choice).carriers());
            for (_, (cells, _)) in carriers
                .enumerate()
                .filter(|(k, (_, c))| c.is_none() && is_active(*k))
            {
                cells.fill(Some(Complex32::ZERO));
            }
        }
    }

    /// Which of the mapping's tone maps each symbol of the section uses.
    pub fn choices(&self) -> &[u8] {
        &self.layout.choices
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
        let (received, noise_scales) = (
            cells.received.chunks(cells.grid.width),
            cells.noise_scales.chunks(cells.grid.width),
        );
        for ((symbol, noise_scales), disturbance) in
            received.zip(noise_scales).zip(&cells.disturbances)
        {
            let cells = symbol.iter().zip(noise_scales).zip(&self.inverses);
            self.equalised.extend(cells.map(
                |((cell, noise_scale), (inverse, power, variance))| {
                    (
                        cell * inverse,
                        power / (variance * noise_scale + disturbance.total),
                    )
                },
            ));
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
        self.soft.resize(self.hard.len(), 0.0);
        self.soft[self.layout.bits()..].fill(0.0);
        for run in &self.layout.runs {
            run.mapper.demap(
                &mut self.points[run.cells.clone()],
                &mut self.snr[run.cells.clone()],
                &mut self.soft[run.bits.clone()],
            );
        }
        for (llr, &flip) in self.soft.iter_mut().zip(&self.flips) {
            *llr = f32::from_bits(llr.clamp(-MAX_LLR, MAX_LLR).to_bits() ^ u32::from(flip) << 31);
        }
    }

    /// Keeps the present LLRs for [`information`](Self::information).
    pub fn keep_first_llrs(&mut self) {
        self.first_soft.clone_from(&self.soft);
        let prior = prior_llr();
        (self.layout.ring_bits()).for_each(|ring| self.first_soft[ring.start] += prior);
    }

    /// The GMI of the LLRs that were kept, over the blocks that have decoded since, and their bits.
    pub fn information(&self, coding: &Coding) -> (Option<f32>, usize) {
        let mut information = Information::default();
        let blocks = (self.first_soft.chunks(coding.coded_bits))
            .zip(self.hard.chunks(coding.coded_bits))
            .zip(&self.decoded);
        for ((llrs, bits), _) in blocks.filter(|block| *block.1) {
            information.add(llrs, bits);
        }
        let decoded = self.decoded.iter().filter(|&&is_decoded| is_decoded);
        (information.share(), decoded.count() * coding.coded_bits)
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
            code.deinterleave(&self.soft, &self.layout, block, &mut self.llrs);
        }
    }

    /// Tries to decode `llrs` as this block, into `bytes`.
    pub fn decode(&mut self, coding: &Coding, block: usize, effort: Effort) -> bool {
        let Some(code) = self.codes.get(coding) else {
            return false;
        };
        let (polar, bytes, message) = (&code.polar, &mut self.bytes, &mut self.message);
        message.resize(polar.payload_bytes(), 0);
        let llrs = match &code.shaper {
            Some(shaper) => {
                self.with_priors.clone_from(&self.llrs);
                shaper.add_priors(&mut self.with_priors);
                &self.with_priors
            }
            None => &self.llrs,
        };
        let mut unpack = |message: &[u8]| match &mut code.shaper {
            Some(shaper) => shaper.unshape(message, bytes) && is_sealed(bytes),
            None => {
                bytes.copy_from_slice(message);
                coding.crc != Crc::Crc16 || is_sealed(bytes)
            }
        };
        self.decoded[block] = match effort {
            Effort::Head(list) => {
                (self.polar.decode(polar, llrs, 1, message)
                    || self.polar.decode(polar, llrs, list, message))
                    && unpack(message)
            }
            Effort::List(list) => self.polar.decode(polar, llrs, list, message) && unpack(message),
            Effort::Escalating(budget) => self
                .polar
                .decode_escalating(polar, llrs, budget, unpack, message),
        };
        if self.decoded[block] {
            code.encode(message, &self.layout, block, &mut self.hard);
        }
        self.decoded[block]
    }

    /// Marks the cells of the blocks that have decoded as known.
    pub fn reveal(&mut self, cells: &mut Cells, coding: &Coding) {
        self.scrambled.clear();
        self.scrambled.extend(
            self.hard
                .iter()
                .zip(&self.flips)
                .map(|(bit, flip)| bit ^ flip),
        );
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
