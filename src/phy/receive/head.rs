//! From a candidate preamble to a verified head.
//!
//! The header does not say how strongly it is protected: each level is tried as soon as enough
//! of the frame has arrived, and its CRC tells which one it was.

use super::Workshop;
use super::clock::Clock;
use super::decoder::Effort;
use super::demodulator::Place;
use super::detector::Candidate;
use super::estimates::Estimates;
use super::reception::Reception;
use crate::phy::frame::{MAX_SECTION_BYTES, Outline, VERSION, read_header};
use crate::phy::front::Baseband;
use crate::phy::section::{Coding, Content, Section, head_mapping};
use crate::phy::waveform::preamble_cell;
use crate::phy::{Profile, Robustness};

/// With its 24-bit CRC, one false header in 400,000 passes; with the control section's 32, one
/// in 500 million.
const LIST: usize = 8;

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
}

impl HeadReader {
    pub fn new(candidate: Candidate, shop: &Workshop) -> Self {
        let waveform = &shop.demodulator.waveform;
        let profile = &waveform.profile;
        let clock = Clock::new(
            waveform.centre_hz(),
            -profile.prefix_seconds(),
            candidate.carrier_offset_hz,
        );
        let spread = profile.active_carriers() as f32;
        let place = Place {
            origin: candidate.position,
            at_s: 0.0,
            number: 0,
            usual_power: 0.0,
            spread,
        };
        let reception = Reception {
            place,
            estimates: Estimates::new(profile, clock, shop.without),
        };
        Self {
            candidate,
            reception,
            section: Section::preamble(profile),
            robustness: Robustness::MIN,
        }
    }

    /// Reads the next section, which must have arrived.
    pub fn step(
        &mut self,
        baseband: &Baseband,
        profile: &Profile,
        shop: &mut Workshop,
    ) -> Progress {
        let content = self.section.content;
        match content {
            Content::Header(coding) if self.read_coded(baseband, &coding, profile, shop) => {
                let (version, bytes) = read_header([shop.decoder.bytes[0], shop.decoder.bytes[1]]);
                if version != VERSION || !(1..=MAX_SECTION_BYTES).contains(&bytes) {
                    return Progress::UnknownVersion(version);
                }
                self.section = Section::control(profile, self.robustness, bytes);
            }
            Content::Header(_) if self.robustness < Robustness::MAX => {
                self.robustness = Robustness::new(self.robustness.level() + 1);
                self.section = Section::header(profile, self.robustness);
            }
            Content::Control(coding) if self.read_coded(baseband, &coding, profile, shop) => {
                let outline = Outline::from_bytes(&shop.decoder.bytes, profile);
                return outline.map_or(Progress::UnknownVersion(VERSION), |outline| {
                    Progress::Read(self.robustness, outline)
                });
            }
            Content::Preamble => {
                self.read_preamble(baseband, profile, shop);
                self.section = Section::header(profile, self.robustness);
            }
            _ => return Progress::Unreadable,
        }
        Progress::Reading
    }

    fn read_preamble(&mut self, baseband: &Baseband, profile: &Profile, shop: &mut Workshop) {
        let Reception { place, estimates } = &mut self.reception;
        estimates.clock.advance(self.section.seconds(profile) / 2.0);
        for is_first_look in [true, false] {
            shop.demodulator.demodulate(
                baseband,
                &self.section,
                place,
                &estimates.clock,
                &mut shop.cells,
            );
            for (symbol, cells) in shop.cells.sent.chunks_mut(profile.carriers()).enumerate() {
                for (carrier, cell) in cells
                    .iter_mut()
                    .enumerate()
                    .filter(|(k, _)| profile.is_active(*k))
                {
                    *cell = Some(preamble_cell(symbol, carrier, profile));
                }
            }
            if is_first_look {
                estimates.acquire(&mut shop.cells, place.usual_power);
            }
        }
        estimates.train(&mut shop.cells);
        place.spread = estimates.spread(profile);
        self.reception.finish(&self.section, profile);
    }

    /// Tries the section as a coded one. If it fails, the frame is left as it was.
    fn read_coded(
        &mut self,
        baseband: &Baseband,
        coding: &Coding,
        profile: &Profile,
        shop: &mut Workshop,
    ) -> bool {
        let before = (self.reception.place, self.reception.estimates.clock);
        self.reception.demodulate(baseband, &self.section, shop);
        let Reception { place, estimates } = &mut self.reception;
        shop.decoder.begin(
            &mut shop.cells,
            (&head_mapping(profile), 1.0),
            coding,
            place.number,
            |_| false,
        );
        estimates.clock.fit_outwards(
            &mut shop.cells,
            &estimates.channel.gains,
            &estimates.noise.variances,
        );
        estimates.weigh_symbols(&mut shop.cells);
        shop.decoder.demap(&shop.cells, estimates);
        shop.decoder.load(coding, 0);
        if !shop.decoder.decode(coding, 0, Effort::Head(LIST)) {
            (*place, estimates.clock) = before;
            return false;
        }
        shop.decoder.reveal(&mut shop.cells, coding);
        estimates.refine(&mut shop.cells);
        self.reception.finish(&self.section, profile);
        true
    }
}
