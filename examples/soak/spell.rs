//! A spell of up to three minutes on one line, which may start with a cut.

use std::fmt;
use std::ops::{ControlFlow, Range};

use polarline::line::{Conditions, Line, Wire};
use polarline::phy::Profile;
use polarline::runtime::{Station, simulate};
use rand::RngExt;
use rand::seq::IteratorRandom;

use crate::{Result, Rng};

const POOR_SHARE: f64 = 0.1;
const POOR_SNR_DB: Range<f64> = -3.0..15.0;
const GOOD_SNR_DB: Range<f64> = 25.0..50.0;
const CUT_SHARE: f64 = 0.25;
const CUT_S: Range<f64> = 0.1..12.0;
/// In a network each flow has a turn only every few seconds, and takes several to learn a line.
const LENGTH_S: Range<f64> = 5.0..180.0;
/// The time from one loss of samples to the next, and the samples lost; fewer than none are inserted.
const DROP_INTERVAL_S: Range<f64> = 0.0..30.0;
const DROPPED_SAMPLES: Range<i64> = -4000..4000;
/// It is meant for the band of `sound-48k`.
const ROOM: &str = "room";
/// The share of spells after which a station is killed.
pub const KILL_SHARE: f64 = 0.15;

pub struct Spell {
    name: &'static str,
    snr_db: f64,
    pub cut_s: f64,
}

/// A wire for `stations` in the default band.
pub fn wire(stations: usize, rng: &mut Rng) -> Result<Wire> {
    let profile = Profile::default();
    let mut conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
    conditions.seed = rng.random();
    Ok(Wire::new(&Line::load("household")?, &conditions, stations)?)
}

impl Spell {
    /// Draws one of the built-in lines, and changes `wire` to it.
    pub fn begin(wire: &mut Wire, rng: &mut Rng) -> Result<Self> {
        let name = Line::presets().filter(|name| *name != ROOM).choose(rng);
        let name = name.ok_or("no built-in lines")?;
        let snr_db = match rng.random_bool(POOR_SHARE) {
            true => rng.random_range(POOR_SNR_DB),
            false => rng.random_range(GOOD_SNR_DB),
        };
        wire.change(&Line::load(name)?, Some(snr_db))?;
        let cut_s = match rng.random_bool(CUT_SHARE) {
            true => rng.random_range(CUT_S),
            false => 0.0,
        };
        Ok(Self {
            name,
            snr_db,
            cut_s,
        })
    }

    /// Runs to its end, or until the first station is done. `tick` is told the time at each step.
    pub fn run(
        &self,
        wire: &mut Wire,
        stations: &mut [Station],
        rng: &mut Rng,
        mut tick: impl FnMut(f64),
    ) -> Result<()> {
        let mended_s = wire.seconds() + self.cut_s;
        let end_s = mended_s + rng.random_range(LENGTH_S);
        let mut next_drop_s = wire.seconds() + rng.random_range(DROP_INTERVAL_S);
        simulate(wire, stations, |wire, stations| {
            tick(wire.seconds());
            wire.set_cut(wire.seconds() < mended_s);
            if wire.seconds() > next_drop_s {
                let station = rng.random_range(0..stations.len());
                wire.drop_samples(station, rng.random_range(DROPPED_SAMPLES));
                next_drop_s += rng.random_range(DROP_INTERVAL_S);
            }
            match stations[0].done || wire.seconds() > end_s {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        })
    }
}

impl fmt::Display for Spell {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:<14} {:4.0} dB", self.name, self.snr_db)
    }
}
