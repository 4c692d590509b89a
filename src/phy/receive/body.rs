//! Reading what follows a frame's head: soundings, training and groups of blocks.

use std::collections::VecDeque;

use num_complex::Complex32;

use super::Workshop;
use super::cells::Cells;
use super::noise::Noise;
use super::payload::{Group, Outcome};
use super::reception::Reception;
use crate::dsp::to_db;
use crate::phy::frame::Outline;
use crate::phy::front::Baseband;
use crate::phy::section::{Coding, Content, Section};
use crate::phy::waveform::boost;
use crate::phy::{Event, FrameReport, Profile};

/// A report has the disturbance of this many of the profile's own symbols: 0.6 s in band A.
const REPORTED_SLICES: usize = 896;

pub(super) struct BodyReader {
    pub reception: Reception,
    pub sections: VecDeque<Section>,
    report: FrameReport,
    /// The frame's `repeats`, until its payload is begun.
    repeats: Option<usize>,
    next_block: usize,
    /// The SNRs from before the latest section, in case that turns out to have been cut.
    earlier_snr_db: Vec<f32>,
}

impl BodyReader {
    pub fn new(reception: Reception, outline: &Outline, profile: &Profile) -> Self {
        let snr_db = reception.estimates.snr_db(profile);
        let blocks = outline.plan.as_ref().map_or(0, |plan| plan.blocks);
        Self {
            reception,
            sections: Section::body(outline).collect(),
            earlier_snr_db: snr_db.clone(),
            report: FrameReport {
                snr_db,
                blocks,
                plan: outline.plan.clone(),
                ..FrameReport::default()
            },
            repeats: Some(outline.repeats.into()),
            next_block: 0,
        }
    }

    /// The time that the sections still to come will take.
    pub fn seconds_left(&self, profile: &Profile) -> f64 {
        self.sections
            .iter()
            .map(|section| section.seconds(profile))
            .sum()
    }

    /// Reads the next section, which must have arrived.
    pub fn step(
        &mut self,
        baseband: &Baseband,
        profile: &Profile,
        shop: &mut Workshop,
        events: &mut VecDeque<Event>,
    ) {
        let Some(section) = self.sections.pop_front() else {
            return;
        };
        if self.report.measured_on != Some(section.shape) {
            self.change_shape(&section, shop);
        }
        self.reception.demodulate(baseband, &section, shop);
        let is_there = match section.content {
            Content::Payload(coding) => self.read_group(baseband, &coding, profile, shop, events),
            _ => self.read_training(profile, shop),
        };
        if is_there {
            let snr_db = self.reception.estimates.snr_db(profile);
            self.earlier_snr_db = std::mem::replace(&mut self.report.snr_db, snr_db);
            self.note_disturbance(&shop.cells);
        } else if section.content != Content::Training || self.report.plan.is_none() {
            // A burst of noise can swallow the training, which the groups then do without.
            self.report.slipped = true;
            self.report.snr_db.clone_from(&self.earlier_snr_db);
        }
        self.reception.finish(&section, profile);
    }

    fn note_disturbance(&mut self, cells: &Cells) {
        let FrameReport {
            disturbance,
            surprise_db,
            cancelling_db,
            ..
        } = &mut self.report;
        let share = cells.slices.len() as f32 / (cells.slices.len() + disturbance.len()) as f32;
        *surprise_db +=
            share * (cells.surprise_db(self.reception.estimates.noise.steady()) - *surprise_db);
        let [before, after] = cells.cancelling();
        *cancelling_db += share * (to_db((before + 1e-30) / (after + 1e-30)) - *cancelling_db);
        disturbance.extend(cells.final_slices());
        disturbance.drain(..disturbance.len().saturating_sub(REPORTED_SLICES));
    }

    /// Takes up the noise that the last frame of this shape showed, which has far more evidence
    /// behind it than this frame's head.
    fn change_shape(&mut self, section: &Section, shop: &mut Workshop) {
        let (estimates, stretch) = (&mut self.reception.estimates, section.shape.stretch());
        estimates.channel.advance(0.0, stretch);
        let guess = || {
            Noise::guess(
                estimates
                    .noise
                    .variances
                    .iter()
                    .step_by(estimates.noise.stretch())
                    .copied(),
                stretch,
            )
        };
        estimates.noise = shop
            .noises
            .iter()
            .find(|noise| noise.stretch() == stretch)
            .cloned()
            .unwrap_or_else(guess);
        self.report.measured_on = Some(section.shape);
    }

    fn read_training(&mut self, profile: &Profile, shop: &mut Workshop) -> bool {
        let (cells, estimates) = (&mut shop.cells, &mut self.reception.estimates);
        for (carrier, cells) in (0..profile.carriers())
            .cycle()
            .zip(cells.sent.chunks_mut(cells.grid.stretch))
        {
            cells.fill(profile.is_active(carrier).then_some(Complex32::ONE));
        }
        let is_there = estimates.follow(cells);
        if is_there {
            estimates.train(cells);
        }
        is_there
    }

    fn read_group(
        &mut self,
        baseband: &Baseband,
        coding: &Coding,
        profile: &Profile,
        shop: &mut Workshop,
        events: &mut VecDeque<Event>,
    ) -> bool {
        let Some(plan) = &self.report.plan else {
            return false;
        };
        if let Some(repeats) = self.repeats.take() {
            shop.payload.begin_frame(repeats);
        }
        let (Reception { place, estimates }, mapping) = (&mut self.reception, &plan.mapping);
        let amplitude = boost(profile, mapping).sqrt();
        shop.decoder.begin(
            &mut shop.cells,
            (mapping, amplitude),
            coding,
            place.number,
            |k| profile.is_active(k),
        );
        let is_there = estimates.follow(&mut shop.cells);
        if is_there {
            let (cells, decoder, marks) =
                (&mut shop.cells, &mut shop.decoder, &baseband.disturbance);
            shop.payload.decode(&mut Group {
                cells,
                estimates,
                decoder,
                marks,
                mapping,
                amplitude,
                coding: *coding,
                first_block: self.next_block,
            });
        } else {
            shop.payload.fail(coding.blocks);
        }
        for outcome in shop.payload.outcomes.drain(..) {
            self.report.failed_blocks += usize::from(outcome == Outcome::Failed);
            self.report.combined_blocks += usize::from(matches!(outcome, Outcome::Combined(_)));
            let bytes = match outcome {
                Outcome::Failed => None,
                Outcome::Decoded(bytes) | Outcome::Combined(bytes) => Some(bytes),
            };
            events.push_back(Event::Block {
                index: self.next_block,
                bytes,
            });
            self.next_block += 1;
        }
        is_there
    }

    /// Ends the frame at `end_s`, failing any block that has not been read.
    pub fn end(
        self,
        end_s: f64,
        profile: &Profile,
        shop: &mut Workshop,
        events: &mut VecDeque<Event>,
    ) {
        let (mut report, estimates) = (self.report, self.reception.estimates);
        events.extend(
            (self.next_block..report.blocks).map(|index| Event::Block { index, bytes: None }),
        );
        report.failed_blocks += report.blocks - self.next_block;
        report.slipped |= !self.sections.is_empty();
        report.end_s = end_s;
        let level_db = |(k, power): (usize, f32)| {
            if profile.is_active(k) {
                to_db(power + 1e-24)
            } else {
                f32::NEG_INFINITY
            }
        };
        report.level_db = estimates
            .channel
            .carrier_powers()
            .enumerate()
            .map(level_db)
            .collect();
        report.clock_offset_ppm = (-1e6 * estimates.clock.drift()) as f32;
        report.carrier_offset_hz = estimates.clock.carrier_offset_hz() as f32;
        let signal = estimates.signal_power(profile);
        report
            .disturbance
            .iter_mut()
            .for_each(|slice| *slice /= signal);
        if report.measured_on.is_some() {
            shop.noises
                .retain(|noise| noise.stretch() != estimates.noise.stretch());
            shop.noises
                .extend((!report.slipped).then_some(estimates.noise));
        }
        events.push_back(Event::End(report));
    }
}
