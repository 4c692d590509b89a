//! The limits on a station's equipment, and on what else is on the wire.

use std::f64::consts::TAU;

use super::periodic::MAX_COSTLY_SECTIONS;
use super::{Checked, HZ, LEVEL_DB, Table, each, each_of};
use crate::line::Line;
use crate::line::route::MAX_WARP;

/// The most delay that wander or sway may build up. The simulator keeps that much of the signal.
const MAX_UNSTEADY_US: f64 = 100_000.0;

impl Line {
    pub(super) fn check_equipment(&self, top: &Table) -> Checked {
        if let Some(amplifier) = self.amplifier {
            let table = top.inner("amplifier");
            table.range("saturation_db", amplifier.saturation_db, -80.0..=40.0)?;
            table.range("knee", amplifier.knee, 0.5..=20.0)?;
        }
        if let Some(coupler) = self.coupler {
            let table = top.inner("coupler");
            table.range("hz", coupler.hz, 10.0..=*HZ.end())?;
            table.range("order", f64::from(coupler.order), 1.0..=8.0)?;
            table.range("floor_db", coupler.floor_db, -120.0..=0.0)?;
        }
        if let Some(agc) = self.agc {
            let table = top.inner("agc");
            table.range("attack_ms", agc.attack_ms, 0.01..=60_000.0)?;
            table.range("release_ms", agc.release_ms, 0.01..=60_000.0)?;
            table.range("target_db", agc.target_db, -80.0..=0.0)?;
            table.range("max_gain_db", agc.max_gain_db, 0.0..=100.0)?;
        }
        each_of("slip", &self.slip, MAX_COSTLY_SECTIONS, |table, slip| {
            table.range("per_second", slip.per_second, 0.001..=200.0)?;
            table.range("samples", f64::from(slip.samples), -16.0..=16.0)?;
            table.require("samples", slip.samples != 0, "must not be 0")
        })?;
        if let Some(wander) = self.wander {
            let table = top.inner("wander");
            table.range("ppm", wander.ppm, 0.0..=MAX_WARP * 1e6)?;
            let most_s = (MAX_UNSTEADY_US / wander.ppm).min(1000.0).floor();
            table.range("hold_s", wander.hold_s, 0.01..=most_s)?;
        }
        if let Some(sway) = self.sway {
            let table = top.inner("sway");
            table.range("period_s", sway.period_s, 0.05..=1000.0)?;
            let most_us = (MAX_WARP * 1e6 * sway.period_s / TAU).min(MAX_UNSTEADY_US / 2.0);
            table.range("delay_us", sway.delay_us, 0.0..=most_us.floor())?;
        }
        Ok(())
    }

    pub(super) fn check_surroundings(&self, top: &Table) -> Checked {
        each("resonance", &self.resonance, |table, resonance| {
            table.range("hz", resonance.hz, 1.0..=*HZ.end())?;
            table.range("q", resonance.q, 0.1..=1000.0)?;
            table.range("depth_db", resonance.depth_db, -40.0..=120.0)
        })?;
        if let Some(room) = self.reverberation {
            let table = top.inner("reverberation");
            table.range("direct_db", room.direct_db, -20.0..=100.0)?;
            table.range("decay_s", room.decay_s, 0.001..=3.0)?;
        }
        each_of("click", &self.click, MAX_COSTLY_SECTIONS, |table, click| {
            let timing = (click.per_second, click.per_cycle, click.phase_deg);
            table.timing(timing, self.mains_hz, 0.0)?;
            table.range("level_db", click.level_db, LEVEL_DB)?;
            table.range("spread_db", click.spread_db, 0.0..=60.0)?;
            table.points(&click.points)
        })?;
        each("spell", &self.spell, |table, spell| {
            table.span(spell.from_s, spell.to_s, spell.every_s)
        })?;
        each_of(
            "neighbour",
            &self.neighbour,
            MAX_COSTLY_SECTIONS,
            |table, other| {
                table.range("level_db", other.level_db, LEVEL_DB)?;
                table.band("hz", other.hz, 1.001)?;
                table.range("frame_ms", other.frame_ms, 0.1..=60_000.0)?;
                table.range("gap_ms", other.gap_ms, 0.0..=1e7)?;
                table.range("jitter_ms", other.jitter_ms, 0.0..=other.gap_ms)?;
                table.span(other.from_s, other.to_s, other.every_s)?;
                let slot_s = (other.frame_ms + other.gap_ms) * 1e-3;
                let fits = other.every_s.is_none_or(|every_s| every_s >= slot_s);
                table.require("every_s", fits, "must leave room for a frame and a gap")
            },
        )
    }
}
