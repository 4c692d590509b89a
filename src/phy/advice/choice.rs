//! The fastest mode that a prediction supports.
//!
//! Bit-loading proposes tone maps, the prediction says what code rate each supports, and the one that
//! carries most wins. BTC and DLC propose a map for each code rate of the table. Version 2 adds
//! water-filling: each carrier takes the constellation that carries most on it, or stays silent if
//! its power would carry more elsewhere; on a line that follows the mains, for each part of a beat.

use super::prediction::Prediction;
use crate::dsp::to_db;
use crate::loading::{CodeRate, Target, Thresholds, ToneMap, btc, dlc};
use crate::modulation::{Constellation, shaping};
use crate::phy::event::BAND_CARRIERS;
use crate::phy::mapping::{Extras, Mapping};
use crate::phy::plan::CHECK_BITS;
use crate::phy::slots::{SLOTS, Slots, Stamp};
use crate::phy::{FULL_BLOCK_BITS, Format, Loading, LoadingOptions, Mode, Profile};

/// The water levels tried: the bits that a cell must carry to be worth its power.
const WATER_LEVELS: [f32; 5] = [0.0, 0.1, 0.25, 0.5, 0.9];
/// Of two constellations that carry nearly the same, the sparser is taken, since the code does
/// best on bits that are alike. Each coded bit is charged this much.
const BIT_PRICE: f32 = 0.012;
/// Among impulses the denser is taken, whose lower rate leaves more room for those that go unseen.
const IMPULSIVE_BIT_PRICE: f32 = -0.025;
/// For the same reason a code rate above the first is marked down there, by the second for each unit.
const SAFE_RATE: f64 = 0.8;
const FRAGILITY: f64 = 0.5;
/// Long blocks bear this many times the code rate of those that the thresholds were measured on.
const LONG_CODE_GAIN: f32 = 1.04;
/// Under this code rate QPSK carries no more than BPSK, and a map that mixes the two only seems
/// better, by picking lucky estimates. It is marked down by the second figure.
const MIXING: (f32, f64) = (0.13, 0.05);
/// The burst that turns are weighed against.
const USUAL_BURST_S: f64 = 3.0;
/// A shaped block's message must have this many times the bits that spell its rings.
const RING_ROOM: f64 = 1.04;
/// A tone map is drawn again if its silent carriers leave the others this much more power.
const WORTH_A_BOOST_DB: f32 = 0.2;
/// A beat must hold this many symbols for a slot to say what each of them meets.
const LEAST_BEAT_SYMBOLS: f64 = 3.0;
/// Where a beat is parted into two regions, or three, as shares of the way from its best slot's
/// capacity to its worst's.
const REGION_CUTS: [&[f32]; 2] = [&[0.4], &[0.25, 0.75]];

/// What no mode may outdo among impulses: the steady line, less the shortfall that was measured.
pub(super) struct Ceiling {
    pub prediction: Prediction,
    pub shortfall_db: f32,
    /// The part of the shortfall that the margin already holds.
    pub counted_db: f32,
    /// The bits of a symbol, in the mapping that was measured.
    pub bits: f64,
}

impl Ceiling {
    /// Impulses erase cells as well as adding noise. An erased cell costs the same share of any
    /// constellation, which is fewer decibels on a denser one: by this share for each bit of a
    /// cell, up to so many bits. Measured under clicks and ringing, where it was 0.1 to 0.2.
    const RELIEF: (f32, f32) = (0.1, 2.0);

    fn supported_rate(&self, profile: &Profile, mapping: &Mapping, margin_db: f32) -> f32 {
        let (share, most) = Self::RELIEF;
        let more_bits = (mapping.bits() - self.bits) as f32 / profile.active_carriers() as f32;
        let shortfall_db = self.shortfall_db * (1.0 - share * more_bits.clamp(0.0, most));
        (self.prediction).supported_rate(
            profile,
            mapping,
            margin_db + shortfall_db - self.counted_db,
        )
    }
}

/// All that a choice is made under.
#[derive(Clone)]
pub(super) struct Terms<'a> {
    pub profile: &'a Profile,
    pub options: &'a LoadingOptions,
    pub margin_db: f32,
    pub ceiling: Option<&'a Ceiling>,
    /// How far the SNR of a carrier may be off. The best few of them only seem as good as they do.
    pub doubt_db: f32,
    /// The loaded carriers of the mapping that was measured, whose shortfall has that doubt in it.
    pub measured_carriers: usize,
    /// Whether the gain or the timing strays, which long groups cannot follow.
    pub is_unsteady: bool,
    /// Whether short groups would differ much from each other, with or without impulses to show for it.
    pub is_uneven: bool,
    /// How long a turn takes, and how much longer for each byte of the mapping that a head bears.
    pub turn_s: (f64, f64),
    /// `None` for version 1. Its `is_shaped` allows shaping, and its `slots` are not used.
    pub extras: Option<Extras>,
    /// When a beat began and how long it lasts, on the sender's clock, if loading may follow it.
    pub anchor: Option<(Stamp, f64)>,
}

/// A mode, and what it is expected to deliver in bits a second.
pub(super) type Rated = (Mode, f64);

fn better(best: Rated, next: Rated) -> Rated {
    if next.1 > best.1 { next } else { best }
}

impl Terms<'_> {
    fn mapping(&self, prediction: &Prediction, tone_map: ToneMap, is_shaped: bool) -> Mapping {
        let is_shaped = is_shaped
            && tone_map
                .carriers()
                .iter()
                .flatten()
                .any(|&c| shaping::ring_bits(c) > 0);
        Mapping {
            shape: prediction.shape,
            tone_map,
            scheme: None,
            extras: self.extras.clone().map(|extras| Extras {
                is_shaped,
                ..extras
            }),
        }
    }

    fn uniform(&self, prediction: &Prediction, constellation: Constellation) -> Mapping {
        let uniform = Mapping::uniform(self.profile, prediction.shape, constellation);
        let mapping = self.mapping(prediction, uniform.tone_map, false);
        Mapping {
            scheme: self.options.scheme,
            extras: mapping.extras.or(uniform.extras),
            ..mapping
        }
    }

    /// `earlier` with all that these terms decide brought up to date, if they allow it.
    pub fn renewed(&self, earlier: &Mapping) -> Option<Mapping> {
        let mut mapping = earlier.clone();
        if let (Some(old), Some(new)) = (&mut mapping.extras, &self.extras) {
            let slots = match old.slots.take() {
                Some(slots) => self.anchor.map(|(anchor, period_s)| {
                    Some(Slots::new(anchor, period_s, slots.choices, slots.maps))
                })?,
                None => None,
            };
            *old = Extras {
                is_shaped: old.is_shaped,
                slots,
                ..new.clone()
            };
        }
        (mapping.extras.is_some() || self.extras.is_none()).then_some(mapping)
    }

    /// The mode for `mapping`.
    pub fn rate(&self, prediction: &Prediction, mapping: Mapping) -> Rated {
        let silenced = self
            .measured_carriers
            .saturating_sub(mapping.tone_map.loaded());
        let silent_share = silenced as f32 / self.profile.active_carriers() as f32;
        let margin_db = self.margin_db + silent_share * self.doubt_db;
        let ceiling = self.ceiling.map_or(1.0, |ceiling| {
            ceiling.supported_rate(self.profile, &mapping, margin_db)
        });
        let supported = prediction
            .supported_rate(self.profile, &mapping, margin_db)
            .min(ceiling);
        let supported = match self.options.code_length {
            None if mapping.has_long_blocks(LONG_CODE_GAIN * supported) => {
                LONG_CODE_GAIN * supported
            }
            _ => supported,
        };
        let code_rate = self
            .options
            .code_rate
            .unwrap_or(CodeRate::at_most(supported));
        let ring_bits = |map: &ToneMap| {
            map.carriers()
                .iter()
                .flatten()
                .map(|&c| 2.0 * shaping::ring_bits(c) as f64)
                .sum()
        };
        let has_room = !mapping.is_shaped()
            || RING_ROOM * mapping.mean(ring_bits) < mapping.bits() * f64::from(code_rate.share());
        let mut mode = Mode {
            mapping,
            code_rate,
            code_length: self.options.code_length,
            is_deep: (prediction.is_impulsive() || self.is_uneven) && !self.is_unsteady,
            burst_steps: 0,
            unlocked_rate: None,
        };
        if mode.mapping.slots().is_some() {
            mode.unlocked_rate = Some(
                self.rate(prediction, mode.clone().unlocked().mapping)
                    .0
                    .code_rate,
            );
        }
        // A rate that cannot be lowered enough is worth next to nothing, but the nearest is best.
        let shortfall = f64::from(supported / code_rate.share()).min(1.0);
        let has = |c: Constellation| mode.tone_map().carriers().contains(&Some(c));
        let is_mixed = supported < MIXING.0 && has(Constellation::Bpsk) && has(Constellation::Qpsk);
        let fragility = match mode.format() {
            Format::V1 => 1.0,
            _ if is_mixed => 1.0 - MIXING.1,
            _ if prediction.is_impulsive() => {
                1.0 - FRAGILITY * (f64::from(code_rate.share()) - SAFE_RATE).max(0.0)
            }
            _ => 1.0,
        };
        let worth = match has_room {
            true if shortfall > 0.999 => {
                mode.rate_bps(self.profile) * fragility * self.payload_share(&mode)
            }
            true => shortfall,
            false => 0.0,
        };
        (mode, worth)
    }

    /// The share of the line's time that is left for data in this `mode`.
    pub fn payload_share(&self, mode: &Mode) -> f64 {
        if mode.format() == Format::V1 {
            return 1.0;
        }
        let mut bytes = Vec::new();
        mode.mapping.write(&mut bytes);
        let turn_s = self.turn_s.0 + self.turn_s.1 * bytes.len() as f64;
        let burst_s = mode.longest_burst_s(turn_s).min(USUAL_BURST_S);
        let checks =
            CHECK_BITS as f64 / (FULL_BLOCK_BITS as f64 * f64::from(mode.code_rate.share()));
        burst_s / (burst_s + turn_s) / (1.0 + checks)
    }

    /// The best mode for this prediction.
    pub fn best(&self, prediction: &Prediction) -> Rated {
        let options = self.options;
        let fixed = options.modulation.filter(|_| options.scheme.is_none());
        let mut best = self.rate(
            prediction,
            self.uniform(prediction, fixed.unwrap_or(Constellation::Qpsk)),
        );
        if options.modulation.is_some() || options.scheme.is_some() {
            return best;
        }
        let mut rates: Vec<CodeRate> = match options.code_rate {
            Some(rate) => vec![rate],
            None => Thresholds::RATES
                .into_iter()
                .filter_map(CodeRate::from_steps)
                .collect(),
        };
        let may_shape = self.extras.as_ref().is_some_and(|extras| extras.is_shaped);
        let shapings = || {
            [false, true]
                .into_iter()
                .filter(move |is_shaped| may_shape || !is_shaped)
        };
        let algorithms: &[Loading] = match options.loading {
            Loading::Off => {
                let uniforms = self
                    .constellations()
                    .map(|c| self.uniform(prediction, c).tone_map);
                let mappings = uniforms.flat_map(|map| {
                    shapings()
                        .map(move |is_shaped| self.mapping(prediction, map.clone(), is_shaped))
                });
                return mappings
                    .map(|mapping| self.rate(prediction, mapping))
                    .fold(best, better);
            }
            Loading::Btc => &[Loading::Btc],
            // DLC starts from BTC's map, and its lifts do not always pay.
            Loading::Dlc => &[Loading::Btc, Loading::Dlc],
        };
        let mut shapings: Vec<bool> = shapings().collect();
        if options.loading == Loading::Dlc && options.code_rate.is_none() && self.extras.is_some() {
            best = shapings
                .iter()
                .map(|&is_shaped| self.water_fill(prediction, is_shaped))
                .fold(best, better);
            // That has found the neighbourhood, so the others need search only there.
            rates.sort_by_key(|rate| rate.steps().abs_diff(best.0.code_rate.steps()));
            rates.truncate(if prediction.phases > 1 { 0 } else { 3 });
            shapings = vec![best.0.mapping.is_shaped()];
        }
        for (&algorithm, &rate) in algorithms
            .iter()
            .flat_map(|x| rates.iter().map(move |rate| (x, rate)))
        {
            for &is_shaped in &shapings {
                let proposals = self.proposals(prediction, algorithm, rate, is_shaped);
                best = proposals
                    .map(|mapping| self.rate(prediction, mapping))
                    .fold(best, better);
            }
        }
        best
    }

    /// What loading may choose from.
    fn constellations(&self) -> impl Iterator<Item = Constellation> {
        let densest = self
            .extras
            .as_ref()
            .map_or(Constellation::Qam4096, |_| Constellation::Qam16384);
        Thresholds::LADDER
            .into_iter()
            .filter(move |&c| c <= densest)
    }

    /// The gain of a mapping's cells, less the margin.
    fn gain_db(&self, mapping: &Mapping) -> f32 {
        to_db(mapping.cell_power(self.profile)) - self.margin_db
    }

    /// The tone maps for `rate`: as the SNRs are, and with the power that the first leaves unused.
    fn proposals(
        &self,
        prediction: &Prediction,
        loading: Loading,
        rate: CodeRate,
        is_shaped: bool,
    ) -> impl Iterator<Item = Mapping> + use<> {
        let table = Thresholds::measured();
        let mut ladder = table.ladder(rate)[..self.constellations().count()].to_vec();
        for rung in ladder.iter_mut().filter(|_| is_shaped) {
            rung.threshold_db -= table.shaping_gain_db(rung.constellation);
        }
        let load = |gain_db: f32| {
            let quietest = |k: usize| {
                (0..prediction.phases)
                    .map(|phase| prediction.quiet_snr_db(phase, k))
                    .fold(f32::NEG_INFINITY, f32::max)
            };
            let snr_db: Vec<f32> = (0..self.profile.carriers())
                .map(|k| quietest(k) + gain_db)
                .collect();
            let tone_map = if loading == Loading::Btc {
                btc(&snr_db, &ladder)
            } else {
                dlc(&snr_db, &ladder, Target::Variable)
            };
            self.mapping(prediction, tone_map, is_shaped)
        };
        let even_db = self.gain_db(&self.uniform(prediction, Constellation::Qpsk));
        let plain = load(even_db);
        let boosted = Some(self.gain_db(&plain))
            .filter(|gain_db| *gain_db > even_db + WORTH_A_BOOST_DB)
            .map(load);
        std::iter::once(plain)
            .chain(boosted)
            .filter(|mapping| mapping.tone_map.loaded() > 0)
    }

    /// The best of the water-filled mappings, with and without slots.
    fn water_fill(&self, prediction: &Prediction, is_shaped: bool) -> Rated {
        let mut best = self.fill_regions(prediction, is_shaped, [0; SLOTS]);
        let is_sharp = |(_, period_s): (Stamp, f64)| {
            LEAST_BEAT_SYMBOLS * prediction.shape.seconds(self.profile) < period_s
        };
        if prediction.phases > 1 && self.anchor.is_some_and(is_sharp) {
            for choices in regions(prediction, self.profile) {
                let (mode, worth) = self.fill_regions(prediction, is_shaped, choices);
                best = better(best, (mode, worth));
            }
        }
        best
    }

    /// The best water level's mode, where the slots with the same entry in `choices` share a tone map.
    fn fill_regions(
        &self,
        prediction: &Prediction,
        is_shaped: bool,
        choices: [u8; SLOTS],
    ) -> Rated {
        let mut best = self.rate(prediction, self.uniform(prediction, Constellation::Qpsk));
        let (mut gain_db, regions) = (
            self.gain_db(&best.0.mapping),
            choices.iter().max().map_or(1, |last| last + 1),
        );
        for level in WATER_LEVELS {
            // The tone maps of slots are drawn band by band, which keeps them short on the line.
            let width = if regions > 1 { BAND_CARRIERS } else { 1 };
            let mut maps = (0..regions).map(|region| {
                let phases: Vec<usize> = (0..prediction.phases)
                    .filter(|&phase| choices[phase] == region)
                    .collect();
                self.fill(prediction, (gain_db, is_shaped), &phases, width, level)
            });
            let Some(main) = maps.next().filter(|map| map.loaded() > 0) else {
                break;
            };
            let (mut mapping, others) = (
                self.mapping(prediction, main, is_shaped),
                maps.collect::<Vec<_>>(),
            );
            if let (Some(extras), Some((anchor, period_s)), false) =
                (&mut mapping.extras, self.anchor, others.is_empty())
            {
                extras.slots = Some(Slots::new(anchor, period_s, choices, others));
            }
            gain_db = self.gain_db(&mapping);
            best = better(best, self.rate(prediction, mapping));
        }
        best
    }

    /// The tone map that carries most in these `phases`, the same on each run of `width` carriers.
    fn fill(
        &self,
        prediction: &Prediction,
        (gain_db, is_shaped): (f32, bool),
        phases: &[usize],
        width: usize,
        level: f32,
    ) -> ToneMap {
        let carriers: Vec<usize> = (0..self.profile.carriers()).collect();
        let price = if prediction.is_impulsive() {
            IMPULSIVE_BIT_PRICE
        } else {
            BIT_PRICE
        };
        let redundancy = Constellation::ALL.map(|c| {
            if is_shaped {
                shaping::redundancy_bits(c) as f32
            } else {
                0.0
            }
        });
        prediction.with_rates(gain_db, is_shaped, |rate| {
            let mut map = Vec::new();
            for run in carriers.chunks(width) {
                let active = || run.iter().copied().filter(|&k| self.profile.is_active(k));
                let mut best = (level, None);
                for c in self.constellations() {
                    let sum: f32 = active()
                        .flat_map(|k| phases.iter().map(move |&phase| (phase, k)))
                        .map(|(phase, k)| rate(phase, k, c))
                        .sum();
                    let share = sum / (active().count() * phases.len()).max(1) as f32;
                    let carried = c.bits() as f32 * share * (1.0 - price / share.max(0.5))
                        - redundancy[c as usize];
                    // BPSK carries as much as QPSK only to within the table's error, in longer blocks.
                    if carried > best.0 && c != Constellation::Bpsk {
                        best = (carried, Some(c));
                    }
                }
                map.extend(
                    run.iter()
                        .map(|&k| best.1.filter(|_| self.profile.is_active(k))),
                );
            }
            map.into_iter().collect()
        })
    }
}

/// Ways to part a beat into two or three regions of like capacity, numbered from the best.
fn regions(prediction: &Prediction, profile: &Profile) -> Vec<[u8; SLOTS]> {
    let nats = |phase: usize| {
        (0..profile.carriers())
            .map(|k| crate::dsp::from_db(prediction.quiet_snr_db(phase, k)).ln_1p())
            .sum::<f32>()
    };
    let nats: [f32; SLOTS] = std::array::from_fn(nats);
    let (least, most) = nats
        .iter()
        .fold((f32::MAX, f32::MIN), |(a, b), &x| (a.min(x), b.max(x)));
    let parted = |cuts: &[f32]| {
        let region = |slot: usize| {
            cuts.iter()
                .filter(|&&cut| nats[slot] < most - cut * (most - least))
                .count() as u8
        };
        let choices: [u8; SLOTS] = std::array::from_fn(region);
        (0..=cuts.len() as u8)
            .all(|region| choices.contains(&region))
            .then_some(choices)
    };
    REGION_CUTS.into_iter().filter_map(parted).collect()
}
