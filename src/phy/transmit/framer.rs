//! A frame in, its symbols' cells out, one section at a time.

use num_complex::Complex32;

use super::FrameError;
use crate::dsp::from_db;
use crate::phy::blocks::{CodeCache, seal};
use crate::phy::frame::write_header;
use crate::phy::layout::Layouts;
use crate::phy::mapping::Mapping;
use crate::phy::section::{Coding, Content, Section, head_mapping};
use crate::phy::slots::Stamp;
use crate::phy::waveform::{Grid, Waveform, preamble_cell, scrambling, turn};
use crate::phy::{Format, Frame, MAX_CONTROL_BYTES, Payload, Profile};

#[derive(Default)]
pub(super) struct Framer {
    rms: f32,
    sections: Vec<Section>,
    format: Format,
    control: Vec<u8>,
    payload: Option<Payload>,
    next_section: usize,
    next_block: usize,
    /// The first group's stamp, and how long after it the next group starts.
    next_group: (Stamp, f64),
    /// The current section's cells, of which `taken` have been handed out.
    cells: Vec<Complex32>,
    taken: usize,
    grid: Grid,
    codes: CodeCache,
    layout: Layouts,
    block: Vec<u8>,
    message: Vec<u8>,
    bits: Vec<u8>,
    flips: Vec<u8>,
    points: Vec<Complex32>,
}

impl Framer {
    pub fn new(rms: f32) -> Self {
        Self {
            rms,
            ..Self::default()
        }
    }

    /// Begins a frame whose first symbol is sent at `start_s` on the transmitter's clock.
    pub fn begin(
        &mut self,
        profile: &Profile,
        frame: Frame,
        start_s: f64,
    ) -> Result<(), FrameError> {
        if frame.control.len() > MAX_CONTROL_BYTES {
            return Err(FrameError::ControlTooLong(frame.control.len()));
        }
        let mut outline = frame.outline();
        if let (Some(plan), Some(payload)) = (&outline.plan, &frame.payload)
            && (!plan.is_within_limits(profile)
                || payload
                    .blocks
                    .iter()
                    .any(|block| block.len() > plan.block_bytes))
        {
            return Err(FrameError::BadPayload);
        }
        self.sections = Section::all(
            profile,
            frame.robustness,
            outline.to_bytes().len(),
            &outline,
        )
        .collect();
        let before = self
            .sections
            .iter()
            .take_while(|section| !matches!(section.content, Content::Payload(_)));
        let stamp =
            Stamp::at(start_s + before.map(|section| section.seconds(profile)).sum::<f64>());
        outline.plan.iter_mut().for_each(|plan| plan.stamp = stamp);
        (self.format, self.control) = (outline.format(), outline.to_bytes());
        self.next_group = (stamp, 0.0);
        self.payload = frame.payload;
        (self.next_section, self.next_block) = (0, 0);
        Ok(())
    }

    /// The next symbol's subcarriers, or `None` after the frame's last.
    pub fn next_symbol(&mut self, waveform: &Waveform) -> Option<(Grid, &[Complex32])> {
        if self.taken == self.cells.len() {
            let section = *self.sections.get(self.next_section)?;
            self.grid = waveform.grid(section.shape);
            self.fill_section(&waveform.profile, &section);
            self.next_section += 1;
            self.taken = 0;
        }
        self.taken += self.grid.width;
        Some((
            self.grid,
            &self.cells[self.taken - self.grid.width..self.taken],
        ))
    }

    fn fill_section(&mut self, profile: &Profile, section: &Section) {
        let (grid, mut amplitude) = (self.grid, self.rms * self.grid.amplitude);
        self.cells.clear();
        self.cells
            .resize(section.symbols * grid.width, Complex32::ZERO);
        match section.content {
            Content::Preamble | Content::Sounding | Content::Training => {
                if let (Content::Training, Some(payload)) = (section.content, &self.payload) {
                    amplitude *= from_db(-payload.plan.mapping.backoff_db()).sqrt();
                }
                for (symbol, cells) in self.cells.chunks_mut(grid.width).enumerate() {
                    for (carrier, cells) in cells
                        .chunks_mut(grid.stretch)
                        .enumerate()
                        .filter(|(k, _)| profile.is_active(*k))
                    {
                        cells.fill(match section.content {
                            Content::Preamble => preamble_cell(symbol, carrier, profile),
                            _ => Complex32::ONE,
                        });
                    }
                }
            }
            Content::Header(coding) | Content::Control(coding) => {
                self.fill_coded(profile, section, &coding, &head_mapping(profile), &[])
            }
            Content::Payload(coding) => {
                if let Some(payload) = self.payload.take() {
                    let mapping = &payload.plan.mapping;
                    amplitude *= mapping.cell_power(profile).sqrt();
                    self.fill_coded(profile, section, &coding, mapping, &payload.blocks);
                    self.next_group.1 += section.seconds(profile);
                    self.payload = Some(payload);
                }
            }
        }
        if section.content == Content::Preamble {
            self.cells.iter_mut().for_each(|cell| *cell *= amplitude);
        } else {
            turn(self.next_section, &mut self.cells, Complex32::I, amplitude);
        }
    }

    fn fill_coded(
        &mut self,
        profile: &Profile,
        section: &Section,
        coding: &Coding,
        mapping: &Mapping,
        blocks: &[Vec<u8>],
    ) {
        let choices = mapping.choices(profile, self.next_group, section.symbols);
        self.layout
            .arrange(mapping, coding.pilot_stride, choices, coding.blocks);
        self.bits.clear();
        self.bits
            .resize(self.layout.bits().max(coding.blocks * coding.coded_bits), 0);
        for block in 0..coding.blocks {
            self.load_block(section, coding, blocks);
            let code = self
                .codes
                .get(coding)
                .expect("a frame within the limits has a code for each section");
            match &mut code.shaper {
                Some(shaper) => shaper.shape(&self.block, &mut self.message),
                None => self.message.clone_from(&self.block),
            }
            code.encode(&self.message, &self.layout, block, &mut self.bits);
        }
        // Padding takes the innermost ring, so that it never raises the level.
        let used = coding.blocks * coding.coded_bits;
        for ring in self.layout.ring_bits().skip_while(|ring| ring.start < used) {
            self.bits[ring.start] = 1;
        }
        scrambling(
            self.next_section,
            &self.layout,
            self.bits.len(),
            &mut self.flips,
        );
        self.bits
            .iter_mut()
            .zip(&self.flips)
            .for_each(|(bit, flip)| *bit ^= flip);
        self.points.resize(self.layout.cells.len(), Complex32::ZERO);
        for run in &self.layout.runs {
            run.mapper.map(
                &self.bits[run.bits.clone()],
                &mut self.points[run.cells.clone()],
            );
        }
        for (&cell, &point) in self.layout.cells.iter().zip(&self.points) {
            self.cells[cell as usize] = point;
        }
        for &cell in &self.layout.pilots {
            self.cells[cell as usize] = Complex32::ONE;
        }
    }

    fn load_block(&mut self, section: &Section, coding: &Coding, blocks: &[Vec<u8>]) {
        self.block.clear();
        match section.content {
            Content::Payload(_) => {
                self.block.extend(&blocks[self.next_block]);
                self.block.resize(coding.payload_bytes, 0);
                seal(&mut self.block);
                self.next_block += 1;
            }
            Content::Header(_) => self
                .block
                .extend(write_header(self.format, self.control.len())),
            _ => self.block.extend(&self.control),
        }
    }
}
