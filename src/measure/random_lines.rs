//! A trial of link adaptation on lines that nobody chose: random mixtures of every fault that the
//! simulator has. On each, the adaptive link is held against fixed modes, and against itself at a
//! higher SNR.

use std::fmt::Write;
use std::ops::{ControlFlow, Range};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Serialize;
use tracing::subscriber::NoSubscriber;

use super::loopback::{Flood, Sink};
use crate::line::{Conditions, Line, Wire};
use crate::link::{ApplicationError, LinkConfig, Modem, ModemConfig};
use crate::loading::CodeRate;
use crate::modulation::Constellation::{self, *};
use crate::phy::{LoadingOptions, Mode, Profile, SymbolShape};
use crate::runtime::{Station, simulate};

/// Each fault as the text of a line file, in which `<a,b>` stands for a number drawn evenly from a
/// to b, and `<<a,b>>` for a whole one. Keys must come before sections.
const FAULTS: [(&str, &str); 25] = [
    ("clock", "clock_offset_ppm = <-2000,2000>"),
    ("carrier", "carrier_offset_hz = <-20,20>"),
    ("hum", "hum_db = <0,25>"),
    (
        "echoes",
        "[[echo]]\ndelay_us = 0\ngain = 1\n[[echo]]\ndelay_us = <5,60>\ngain = <-0.8,0.8>",
    ),
    (
        "colour",
        "[background]\npoints = [[30e3, <-8,8>], [95e3, <-8,8>]]",
    ),
    (
        "resonance",
        "[[resonance]]\nhz = <40e3,85e3>\nq = <10,50>\ndepth_db = <6,20>",
    ),
    (
        "reverberation",
        "[reverberation]\ndirect_db = <12,30>\ndecay_s = <0.01,0.05>",
    ),
    (
        "switched",
        "[[switched]]\ngain_db = <-6,3>\nwindow = { phase_deg = <0,180>, length_deg = <30,90>, edge_deg = <3,20> }",
    ),
    (
        "cyclic",
        "[[cyclic]]\nlevel_db = <6,20>\nover = 'background'\nwindow = { phase_deg = <0,180>, length_deg = <15,70>, edge_deg = <2,8> }",
    ),
    (
        "clicks",
        "[[click]]\nper_second = <50,1500>\nlevel_db = <25,38>\nover = 'background'",
    ),
    (
        "class-a",
        "[class_a]\nindex = <0.001,0.01>\ngamma = <0.01,0.3>",
    ),
    (
        "ringing",
        "[[ringing]]\nper_second = <20,250>\ndecay_us = <10,60>\nlevel_db = <8,22>",
    ),
    (
        "bursts",
        "[[burst]]\nper_cycle = 2\nlength_ms = <0.1,1>\nlevel_db = <0,12>",
    ),
    (
        "tones",
        "[[tone]]\nhz = <36e3,50e3>\nlevel_db = <-25,0>\ncount = <<1,12>>\nspacing_hz = <1500,3500>",
    ),
    (
        "sweep",
        "[[sweep]]\nhz = <40e3,85e3>\nlevel_db = <-18,-3>\nswing_hz = <200,3000>\ndrift_hz = 20",
    ),
    (
        "neighbour",
        "[[neighbour]]\nlevel_db = <-25,-6>\nframe_ms = <30,90>\ngap_ms = <30,300>\nfrom_s = <1,4>\nto_s = <4.5,6>\nevery_s = 10",
    ),
    (
        "spells",
        "[[spell]]\nfrom_s = <1,3>\nto_s = <3.5,5>\nevery_s = <6,9>",
    ),
    (
        "step",
        "[[step]]\nfrom_s = <2,5>\nto_s = <6,9>\nnoise_db = <3,12>",
    ),
    ("cut", "[[cut]]\nfrom_s = <3,3.4>\nto_s = <3.5,4>"),
    (
        "dropouts",
        "[[dropout]]\nat_s = <1,4>\nevery_s = <2,6>\nsamples = <<10,600>>",
    ),
    ("amplifier", "[amplifier]\nsaturation_db = <-9,-2>"),
    ("coupler", "[coupler]\nhz = <15e3,30e3>\norder = <<2,4>>"),
    ("agc", "[agc]\nattack_ms = <3,30>\nrelease_ms = <100,800>"),
    (
        "slips",
        "[[slip]]\nper_second = <0.3,4>\nsamples = <<-1,0>>",
    ),
    (
        "wander",
        "[wander]\nppm = <5,50>\nhold_s = <0.5,2>\n[sway]\ndelay_us = <0,3>\nperiod_s = <1,4>",
    ),
];
/// What every line has.
const COMMON: &str = "snr_db = <5,30>\nattenuation_db = <20,40>\ndelay_ms = <5,40>\nmains_hz = <49.6,50.4>\nmains_wander_hz = 0.03";
/// The chance of each fault, which gives a line four on average.
const FAULT_CHANCE: f64 = 0.16;

/// The fixed modes, about a third apart in rate. Code rates are in 240ths.
const FIXED: [(Constellation, u8); 9] = [
    (Qpsk, 60),
    (Qpsk, 100),
    (Qpsk, 140),
    (Qam16, 100),
    (Qam16, 140),
    (Qam64, 130),
    (Qam64, 170),
    (Qam256, 175),
    (Qam1024, 185),
];
/// How much higher the second SNR is.
const RISE_DB: f64 = 6.0;
/// The share of the best fixed mode's goodput that the adaptive link must reach.
const KEPT_SHARE: f64 = 0.8;
/// The share of its goodput that it must keep when the SNR rises.
const RAISED_SHARE: f64 = 0.9;

/// What one line gave.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Trial {
    /// The seed that draws the line, and its noise.
    pub seed: u64,
    /// The names of its faults.
    pub faults: Vec<&'static str>,
    /// The text of its line file, with which `loopback` replays it.
    pub line_file: String,
    /// Its SNR.
    pub snr_db: f64,
    /// The adaptive link's goodput.
    pub adaptive_bps: f64,
    /// The same with 6 dB more SNR.
    pub raised_bps: f64,
    /// The goodput of the best fixed mode, of those fast enough to beat the adaptive link. Zero if none is.
    pub fixed_bps: f64,
}

impl Trial {
    /// Long enough for a spell, a step or a cut, and for the link to have learnt the line. A group
    /// of blocks lasts up to 0.5 s and counts only when whole, so this resolves goodput to 5%.
    pub const SECONDS: f64 = 10.0;

    /// Whether the adaptive link has 80% of what the best fixed mode has.
    pub fn keeps_up(&self) -> bool {
        self.adaptive_bps >= KEPT_SHARE * self.fixed_bps
    }

    /// Whether more SNR leaves it 90% of its goodput at least.
    pub fn is_monotonic(&self) -> bool {
        self.raised_bps >= RAISED_SHARE * self.adaptive_bps
    }

    /// Runs each link for `seconds` of line time, in band A.
    pub fn run(seed: u64, seconds: f64) -> Result<Self, ApplicationError> {
        let (faults, text) = draw(seed);
        let (line, profile) = (Line::from_toml(&text)?, Profile::default());
        let goodput_bps = |snr_db: f64, loading: LoadingOptions| {
            let mut conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
            (conditions.snr_db, conditions.seed) = (Some(snr_db), seed);
            // Most of the fixed modes crawl, and would say so.
            let run = || goodput_bps(&line, &conditions, loading, seconds);
            tracing::subscriber::with_default(NoSubscriber::default(), run)
        };
        let adaptive_bps = goodput_bps(line.snr_db, LoadingOptions::default())?;
        let capacity_bps = line.capacity_bps(&Conditions::new(
            profile.default_rate_hz(),
            profile.band_hz(),
        ));
        let mut fixed_bps: f64 = 0.0;
        for (modulation, steps) in FIXED {
            for (rate, shape) in CodeRate::from_steps(steps)
                .into_iter()
                .flat_map(|rate| [(rate, SymbolShape::LONG), (rate, SymbolShape::SHORT)])
            {
                let rate_bps = Mode::uniform(&profile, modulation, rate)
                    .with_shape(shape)
                    .rate_bps(&profile);
                // Combined repeats halve a rate, so a mode beyond Shannon's limit may still work.
                if rate_bps > adaptive_bps.max(fixed_bps)
                    && rate_bps < capacity_bps.max(2.0 * adaptive_bps)
                {
                    let loading = LoadingOptions {
                        modulation: Some(modulation),
                        code_rate: Some(rate),
                        shape: Some(shape),
                        ..LoadingOptions::default()
                    };
                    fixed_bps = fixed_bps.max(goodput_bps(line.snr_db, loading)?);
                }
            }
        }
        Ok(Self {
            seed,
            faults,
            line_file: text,
            snr_db: line.snr_db,
            adaptive_bps,
            raised_bps: goodput_bps(line.snr_db + RISE_DB, LoadingOptions::default())?,
            fixed_bps,
        })
    }
}

/// The names of the faults that `seed` draws, and the line file that has them.
pub fn draw(seed: u64) -> (Vec<&'static str>, String) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let drawn = FAULTS.into_iter().filter(|_| rng.random_bool(FAULT_CHANCE));
    let (names, sections): (Vec<_>, Vec<_>) = drawn.unzip();
    let template = [COMMON, &sections.join("\n")].join("\n");
    let mut text = String::new();
    for piece in template.split_inclusive('>').filter(|piece| *piece != ">") {
        let (before, range) = piece.split_once('<').unwrap_or((piece, ""));
        text += before;
        let bounds = range.trim_matches(['<', '>']).split_once(',');
        if let Some(Range { start, end }) =
            bounds.and_then(|(a, b)| Some(a.parse::<f64>().ok()?..b.parse().ok()?))
        {
            let _ = match range.starts_with('<') {
                // Zero is no count, so it stands for one.
                true => write!(
                    text,
                    "{}",
                    Some(rng.random_range(start as i64..=end as i64))
                        .filter(|&n| n != 0)
                        .unwrap_or(1)
                ),
                false => write!(text, "{:.4}", rng.random_range(start..end)),
            };
        }
    }
    (names, text + "\n")
}

/// The verified bits a second that arrive within `seconds`, the call included.
fn goodput_bps(
    line: &Line,
    conditions: &Conditions,
    loading: LoadingOptions,
    seconds: f64,
) -> Result<f64, ApplicationError> {
    let modem = |link: LinkConfig, station: u64| {
        let link = link.with_seed(conditions.seed.wrapping_mul(2) + station);
        Modem::new(ModemConfig {
            loading,
            ..ModemConfig::new(Profile::default(), link)
        })
    };
    let (mut flood, mut sink) = (Flood::new(2.0 * seconds), Sink::default());
    let mut stations = [
        Station::new(modem(LinkConfig::caller(), 0)?, &mut flood),
        Station::new(modem(LinkConfig::listener(), 1)?, &mut sink),
    ];
    let mut wire = Wire::new(line, conditions, stations.len())?;
    let outcome = simulate(&mut wire, &mut stations, |_, stations| {
        match stations[1].modem.seconds() < seconds {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        }
    });
    // A link that gives up has its goodput so far. A wrong byte is an error.
    outcome.or_else(|cause| {
        if cause.is::<crate::link::LinkError>() {
            Ok(())
        } else {
            Err(cause)
        }
    })?;
    Ok((8.0 * stations[1].modem.link().stats().bytes_verified as f64 / seconds).round())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_seed_draws_a_valid_line_and_every_fault_is_drawn() {
        let mut seen = std::collections::BTreeSet::new();
        for (faults, text) in (0..200).map(draw) {
            assert!(
                Line::from_toml(&text).is_ok(),
                "{:?}\n{text}",
                Line::from_toml(&text)
            );
            seen.extend(faults);
        }
        assert_eq!(seen.len(), FAULTS.len());
    }

    #[test]
    fn on_random_lines_the_link_keeps_up_with_any_fixed_mode_and_gains_by_snr() {
        for trial in (1..=3).map(|seed| Trial::run(seed, Trial::SECONDS).unwrap()) {
            assert!(
                trial.adaptive_bps > 0.0 && trial.keeps_up() && trial.is_monotonic(),
                "{trial:?}"
            );
        }
    }
}
