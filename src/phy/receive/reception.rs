//! A frame in the course of being received: how far it has got, and what it has shown.

use super::Workshop;
use super::demodulator::{Demodulator, Place};
use super::estimates::Estimates;
use crate::dsp::interpolate::REACH;
use crate::phy::Profile;
use crate::phy::front::Baseband;
use crate::phy::section::Section;

pub(super) struct Reception {
    pub place: Place,
    pub estimates: Estimates,
}

impl Reception {
    /// The baseband sample at which the frame is heard, `ahead_s` after the next section's start.
    pub fn position(&self, demodulator: &Demodulator, ahead_s: f64) -> i64 {
        demodulator.position(
            &self.place,
            &self.estimates.clock,
            self.place.at_s + ahead_s,
        )
    }

    /// Whether all of the next section has arrived.
    pub fn has_arrived(
        &self,
        baseband: &Baseband,
        section: &Section,
        demodulator: &Demodulator,
    ) -> bool {
        let profile = &demodulator.waveform.profile;
        // The preamble is read twice, and its timing may move by half a symbol in between.
        let slack_s = if self.place.number == 0 {
            profile.symbol_seconds()
        } else {
            0.0
        };
        baseband.samples.end()
            > self.position(demodulator, section.seconds(profile) + slack_s) + 2 * REACH as i64
    }

    /// Demodulates the next section into the workshop's cells.
    pub fn demodulate(&mut self, baseband: &Baseband, section: &Section, shop: &mut Workshop) {
        self.estimates
            .clock
            .advance(self.place.at_s + section.seconds(&shop.demodulator.waveform.profile) / 2.0);
        shop.demodulator.demodulate(
            baseband,
            section,
            &mut self.place,
            &self.estimates.clock,
            &mut shop.cells,
        );
    }

    /// Keeps what the section showed, and moves past it.
    pub fn finish(&mut self, section: &Section, profile: &Profile) {
        let symbols = section.seconds(profile) / profile.symbol_seconds();
        self.estimates
            .channel
            .advance(symbols, section.shape.stretch());
        self.estimates.noise.advance(symbols);
        self.place.at_s += section.seconds(profile);
        self.place.number += 1;
    }
}
