//! From a candidate preamble to a verified head.
//!
//! The header does not say how strongly it is protected: each level is tried as soon as enough
//! of the frame has arrived, and its CRC tells which one it was.
//!
//! A load that switches during the preamble looks like a carrier offset. So a head that fails
//! is read again with the offset taken to be none, or with it left free if that was tried first.

use num_complex::Complex32;

use super::Workspace;
use super::clock::{Clock, MISLED_OFFSET_HZ};
use super::decoder::Effort;
use super::demodulator::Place;
use super::detector::{Candidate, SKEW_STEP};
use super::estimates::Estimates;
use super::reception::Reception;
use crate::phy::frame::{MAX_SECTION_BYTES, Outline, read_header};
use crate::phy::front::Baseband;
use crate::phy::section::{Coding, Content, Section, head_mapping};
use crate::phy::waveform::preamble_cell;
use crate::phy::{Format, Mechanism, Profile, Robustness};

/// With its 24-bit CRC, one false header in 400,000 passes; with the control section's 32, one
/// in 500 million.
const LIST: usize = 8;

/// A preamble this strong has the SNR, about -3 dB in band A, for a few pilots to give a gain.
const CLEAR_STRENGTH: f32 = 100.0;
/// A head's clock offset is tried at this many points to each step of the detector's.
const FINE_SKEWS: f64 = 6.0;

/// The ways to equalise a coded section, in the order that they are tried.
#[derive(Clone, Copy, PartialEq)]
enum Reading {
    /// By the preamble's response, with a steady clock.
    Steady,
    /// The same, with the gain and the timing that the pilots show from symbol to symbol.
    AlongPath,
    /// By the pilots alone, with no offsets, since a load that switches bends those.
    ByNearbyPilots,
}

/// What a step on a head came to.
pub(super) enum Progress {
    Reading,
    Unreadable,
    UnknownVersion(u8),
    Read(Robustness, Outline),
}

pub(super) struct HeadReader {
    pub candidate: Candidate,
    pub reception: Reception,
    /// What is to be read next.
    pub section: Section,
    robustness: Robustness,
    format: Format,
    /// Whether the carrier offset is taken to be none, and whether the other way is still to be tried.
    assumes_no_offset: bool,
    has_second_try: bool,
}

impl HeadReader {
    pub fn new(candidate: Candidate, workspace: &Workspace) -> Self {
        let may_have_none = candidate.carrier_offset_hz.abs() < MISLED_OFFSET_HZ
            && candidate.shape.repeats() == 1
            && candidate.drift == 0.0;
        let has_none = may_have_none && workspace.expects_no_offset;
        Self {
            has_second_try: may_have_none,
            ..Self::attempt(candidate, has_none, workspace)
        }
    }

    fn attempt(candidate: Candidate, assumes_no_offset: bool, workspace: &Workspace) -> Self {
        let waveform = &workspace.demodulator.waveform;
        let profile = &waveform.profile;
        let mut clock = Clock::new(waveform.centre_hz(), -profile.prefix_seconds(), &candidate);
        if assumes_no_offset {
            clock.assume_no_carrier_offset();
        }
        let spread = profile.active_carriers() as f32;
        let place = Place {
            origin: candidate.position,
            at_s: 0.0,
            number: 0,
            usual_power: 0.0,
            spread,
            nepers: 0.0,
            may_switch: false,
        };
        let reception = Reception {
            place,
            estimates: Estimates::new(profile, clock, workspace.without),
        };
        Self {
            candidate,
            reception,
            section: Section::preamble(profile, candidate.shape),
            robustness: if candidate.shape.repeats() > 1 {
                Robustness::LEAST_SPREAD
            } else {
                Robustness::MIN
            },
            format: Format::V1,
            assumes_no_offset,
            has_second_try: false,
        }
    }

    /// Reads the next section, which must have arrived.
    pub fn step(
        &mut self,
        baseband: &Baseband,
        profile: &Profile,
        workspace: &mut Workspace,
    ) -> Progress {
        let content = self.section.content;
        match content {
            Content::Header(coding) if self.read_coded(baseband, &coding, profile, workspace) => {
                let (version, bytes) =
                    read_header([workspace.decoder.bytes[0], workspace.decoder.bytes[1]]);
                let known = Format::from_number(version);
                let Some(format) = known.filter(|_| (1..=MAX_SECTION_BYTES).contains(&bytes))
                else {
                    return Progress::UnknownVersion(version);
                };
                self.format = format;
                self.section = Section::control(profile, self.robustness, bytes);
            }
            Content::Header(_) if self.robustness < self.robustness.stronger(1) => {
                self.robustness = self.robustness.stronger(1);
                self.section = workspace.header(self.robustness);
            }
            Content::Control(coding) if self.read_coded(baseband, &coding, profile, workspace) => {
                let outline = Outline::from_bytes(&workspace.decoder.bytes, self.format, profile);
                return outline.map_or(Progress::UnknownVersion(self.format as u8), |outline| {
                    Progress::Read(self.robustness, outline)
                });
            }
            Content::Preamble => {
                self.read_preamble(baseband, profile, workspace);
                self.section = workspace.header(self.robustness);
            }
            _ if self.has_second_try => {
                *self = Self::attempt(self.candidate, !self.assumes_no_offset, workspace)
            }
            _ => return Progress::Unreadable,
        }
        Progress::Reading
    }

    fn demodulate_preamble(
        &mut self,
        baseband: &Baseband,
        profile: &Profile,
        workspace: &mut Workspace,
    ) {
        self.reception
            .demodulate(baseband, &self.section, workspace);
        for (symbol, cells) in workspace
            .cells
            .sent
            .chunks_mut(profile.carriers())
            .enumerate()
        {
            for (carrier, cell) in cells
                .iter_mut()
                .enumerate()
                .filter(|(k, _)| profile.is_active(*k))
            {
                *cell = Some(preamble_cell(symbol, carrier, profile));
            }
        }
    }

    /// Settles what the detector leaves open: by which period a spread symbol starts, and where
    /// within a step a far-off clock lies. The trial whose symbols add up best in phase wins.
    fn narrow_down(&mut self, baseband: &Baseband, profile: &Profile, workspace: &mut Workspace) {
        /// Trials to each side. They are a period apart, or a sixth of the detector's step.
        const TRIALS: i32 = 4;
        let (found, reference_hz) = (
            self.candidate,
            self.reception.estimates.clock.reference_hz(),
        );
        let trial = |index: i32| {
            let (periods, drift) = match found.shape.repeats() {
                1 => (0.0, found.drift + f64::from(index) * SKEW_STEP / FINE_SKEWS),
                _ => (f64::from(index), found.drift),
            };
            let delay_s = periods / profile.spacing_hz() - profile.prefix_seconds();
            Clock::new(reference_hz, delay_s, &Candidate { drift, ..found })
        };
        let mut best = (0.0, 0);
        for index in -TRIALS..=TRIALS {
            self.reception.estimates.clock = trial(index);
            self.demodulate_preamble(baseband, profile, workspace);
            let (cells, mut score) = (&workspace.cells, 0.0);
            for carrier in 0..profile.carriers() {
                let column = cells
                    .received
                    .iter()
                    .zip(&cells.sent)
                    .skip(carrier)
                    .step_by(profile.carriers());
                let sum: Complex32 = column
                    .clone()
                    .map(|(cell, sent)| cell * sent.unwrap_or_default().conj())
                    .sum();
                score +=
                    sum.norm_sqr() / (column.map(|(cell, _)| cell.norm_sqr()).sum::<f32>() + 1e-30);
            }
            if score > best.0 {
                best = (score, index);
            }
        }
        self.reception.estimates.clock = trial(best.1);
    }

    fn read_preamble(&mut self, baseband: &Baseband, profile: &Profile, workspace: &mut Workspace) {
        workspace.path.clear();
        if self.candidate.shape.repeats() > 1 || self.candidate.drift != 0.0 {
            self.narrow_down(baseband, profile, workspace);
        }
        self.reception.begin(&self.section, workspace);
        self.demodulate_preamble(baseband, profile, workspace);
        let Reception { place, estimates } = &mut self.reception;
        estimates.acquire(&mut workspace.cells, place.usual_power);
        self.demodulate_preamble(baseband, profile, workspace);
        let Reception { place, estimates } = &mut self.reception;
        estimates.train(&mut workspace.cells);
        place.spread = estimates.spread(profile);
        self.reception
            .finish(&self.section, profile, &mut workspace.path);
    }

    /// Moves the clock by the whole periods that fit a decoded spread section best. The preamble
    /// may leave it one or two out, which spread symbols hardly feel, but all others do.
    fn find_period(&mut self, baseband: &Baseband, profile: &Profile, workspace: &mut Workspace) {
        let (sent, clock) = (workspace.cells.sent.clone(), self.reception.estimates.clock);
        let mut best = (f32::MIN, clock);
        for periods in [0.0, -1.0, 1.0, -2.0, 2.0] {
            self.reception.estimates.clock = clock;
            self.reception
                .estimates
                .clock
                .delay_by(periods / profile.spacing_hz());
            self.reception
                .demodulate(baseband, &self.section, workspace);
            workspace.cells.sent.clone_from(&sent);
            // The last symbol may not have arrived in full at a later timing.
            let (estimates, cells) = (
                &self.reception.estimates,
                (1..workspace.cells.symbols()).flat_map(|n| workspace.cells.known(n - 1)),
            );
            let score = cells
                .map(|(k, received, sent, _)| {
                    (received * (estimates.channel.gains[k] * sent).conj()).re
                        / estimates.noise.variances[k]
                })
                .sum();
            if score > best.0 {
                best = (score, estimates.clock);
            }
        }
        self.reception.estimates.clock = best.1;
    }

    /// Tries the section as a coded one, in each [`Reading`]. If it fails, the frame is left as it was.
    fn read_coded(
        &mut self,
        baseband: &Baseband,
        coding: &Coding,
        profile: &Profile,
        workspace: &mut Workspace,
    ) -> bool {
        let (before, mapping) = (
            (self.reception.place, self.reception.estimates.clock),
            head_mapping(profile),
        );
        let section = self.section;
        let look = |reception: &mut Reception, workspace: &mut Workspace| {
            reception.demodulate(baseband, &section, workspace);
            let choices = std::iter::repeat_n(0, section.symbols);
            workspace.decoder.begin(
                &mut workspace.cells,
                (&mapping, 1.0),
                choices,
                coding,
                reception.place.number,
                |_| false,
            );
        };
        for reading in [Reading::Steady, Reading::AlongPath, Reading::ByNearbyPilots] {
            (self.reception.place, self.reception.estimates.clock) = before;
            let may_help = match reading {
                Reading::Steady => true,
                Reading::AlongPath => workspace.without.keeps(Mechanism::Tracking),
                Reading::ByNearbyPilots => {
                    self.candidate.strength > CLEAR_STRENGTH
                        && !self.robustness.is_spread()
                        && workspace.without.keeps(Mechanism::Mains)
                }
            };
            if !may_help {
                continue;
            }
            if reading == Reading::ByNearbyPilots {
                self.reception.estimates.clock.forget_offsets();
            }
            self.reception.begin(&self.section, workspace);
            look(&mut self.reception, workspace);
            if reading == Reading::AlongPath {
                self.reception.find_path(workspace, true);
                if workspace.path.is_empty() {
                    continue;
                }
                look(&mut self.reception, workspace);
            }
            let estimates = &mut self.reception.estimates;
            if reading == Reading::ByNearbyPilots {
                super::nearby::equalise(&mut workspace.cells, estimates);
            } else {
                estimates.clock.fit_outwards(
                    &mut workspace.cells,
                    &estimates.channel.gains,
                    &estimates.noise.variances,
                );
                estimates.weigh_symbols(&mut workspace.cells);
            }
            workspace.decoder.demap(&workspace.cells, estimates);
            workspace.decoder.load(coding, 0);
            if workspace.decoder.decode(coding, 0, Effort::Head(LIST)) {
                if reading != Reading::ByNearbyPilots {
                    workspace.decoder.reveal(&mut workspace.cells, coding);
                    estimates.refine(&mut workspace.cells);
                }
                if self.robustness.is_spread() {
                    self.find_period(baseband, profile, workspace);
                }
                self.reception
                    .finish(&self.section, profile, &mut workspace.path);
                return true;
            }
        }
        (self.reception.place, self.reception.estimates.clock) = before;
        false
    }
}
