//! What a measured line would do to symbols of one shape, and the code rate that a mapping then supports.
//!
//! The line is taken as a mixture: each slot of the mains' beat has its own noise, and within each
//! slot the symbols fall into classes by how much impulses disturb them. A carrier's supported
//! rate is read off the measured thresholds and averaged over that mixture, weighted by its bits.
//! That is the mutual-information model of link adaptation, with our own code as its curve.

use std::cell::RefCell;

use crate::dsp::{from_db, to_db};
use crate::loading::Thresholds;
use crate::modulation::{Constellation, Scheme};
use crate::phy::event::BAND_CARRIERS;
use crate::phy::mapping::Mapping;
use crate::phy::slots::SLOTS;
use crate::phy::{FrameReport, Profile, SymbolShape};

/// Symbols are sorted into classes this far apart in noise; further apart where there are slots too.
const CLASS_DB: f32 = 1.5;
const CYCLIC_CLASS_DB: f32 = 4.5;
const CLASSES: usize = 24;
/// The ratio of signal to the interference that the band filter causes between short symbols, on
/// the outermost carrier. It grows with the distance from the edge.
const SHORT_EDGE_DB: f32 = 19.0;
/// What cancelling leakage takes from that, once it has been learnt.
const EDGE_CANCELLED_DB: f32 = 5.0;
/// However much of the measured noise is put down to interference, this share of it is kept.
const LEAST_OWN_NOISE: f32 = 0.5;
/// A line is steady if this share of its symbols are undisturbed.
const STEADY_SHARE: f32 = 0.97;
/// The part of the cost of unseen impulses that stays, once the first blocks have shown the truth.
const UNSEEN_SHARE: f32 = 0.7;
/// The part of what cancelling gained that is not counted on: a faster mode makes poorer decisions.
const CANCELLING_DOUBT: f32 = 0.7;
/// Supported rates are kept for gains rounded to this; where the noise follows the mains, for fewer,
/// between which they are interpolated.
const GAIN_STEP_DB: f32 = 0.05;
const CYCLIC_GAIN_STEP_DB: f32 = 0.2;

/// The margins that are searched, and the halvings that leave 0.8 dB of that to interpolate over.
const MARGINS_DB: (f32, f32) = (-19.2, 32.0);
const BISECTIONS: usize = 6;
/// The interference of the band filter falls as this power of the distance from the edge, in carriers.
const EDGE_FALL: f32 = 1.5;
/// The share of the profile's prefix that the window's slopes take: 8 of G3-PLC's 30 samples.
const WINDOWED_SHARE: f32 = 8.0 / 30.0;
/// The most that a selected-subcarrier scheme needs beyond QPSK at the same code rate.
const SCHEME_PENALTY_DB: f32 = 1.5;

/// A gain in steps, and whether points are shaped.
type RatesKey = (i32, bool);

#[derive(Debug, Clone)]
pub(super) struct Prediction {
    pub shape: SymbolShape,
    carriers: usize,
    /// 1, or [`SLOTS`] if the noise follows the mains.
    pub phases: usize,
    /// The share of symbols in each class of disturbance, from the quietest up.
    shares: Vec<f32>,
    /// By phase, carrier and class, with power spread evenly.
    snr_db: Vec<f32>,
    /// For each gain and kind of points met so far: rates by phase, carrier and constellation.
    rates: RefCell<Vec<(RatesKey, Vec<f32>)>>,
}

/// The interference between symbols of this `shape` on carrier `k`, over the signal.
fn interference(report: &FrameReport, profile: &Profile, shape: SymbolShape, k: usize) -> f32 {
    let from_edges = 1.0 / (1 + k) as f32 + 1.0 / (profile.carriers() - k) as f32;
    let (prefix_s, symbol_s) = (
        shape.prefix_seconds(profile) as f32,
        shape.seconds(profile) as f32,
    );
    let (own_prefix_s, own_symbol_s) = (
        profile.prefix_seconds() as f32,
        profile.symbol_seconds() as f32,
    );
    let edge = from_db(-SHORT_EDGE_DB - EDGE_CANCELLED_DB)
        * from_edges.powf(EDGE_FALL)
        * (own_symbol_s / symbol_s)
        * (own_prefix_s / prefix_s).powi(2);
    // An echo takes from a symbol, and adds to the next, as much as it outlasts half the flat prefix.
    let guard_s = (prefix_s - own_prefix_s * WINDOWED_SHARE) / 2.0;
    let late = report
        .echoes
        .iter()
        .map(|(delay_s, share)| share * (delay_s - guard_s).max(0.0));
    edge + 2.0 * late.sum::<f32>() / symbol_s
}

/// Each carrier's steady noise, and how much of a white disturbance it feels, over its signal.
fn exposures(report: &FrameReport, profile: &Profile, shape: SymbolShape) -> Vec<(f32, f32)> {
    let active = report.level_db.iter().filter(|level| level.is_finite());
    let signal = active.clone().map(|&level| from_db(level)).sum::<f32>() / active.count() as f32;
    let exposure = |(k, (snr_db, level_db)): (usize, (&f32, &f32))| {
        let noise = from_db(-snr_db);
        let change = report
            .measured_on
            .filter(|measured| *measured != shape)
            .map_or(0.0, |measured| {
                interference(report, profile, shape, k) - interference(report, profile, measured, k)
            });
        (
            (noise + change).max(LEAST_OWN_NOISE * noise),
            signal * from_db(-level_db),
        )
    };
    report
        .snr_db
        .iter()
        .zip(&report.level_db)
        .enumerate()
        .map(exposure)
        .collect()
}

/// A band's noise over its mean, for a symbol whose middle lies in slot `slot` of the beat.
fn noise_scale(noise_scales: &[f32], slot: usize, beats_per_symbol: f32, stretch: usize) -> f32 {
    let at = |slice: usize| {
        let from_middle = ((slice as f32 + 0.5) / stretch as f32 - 0.5) * beats_per_symbol;
        let place = ((slot as f32 + 0.5) / SLOTS as f32 + from_middle).rem_euclid(1.0)
            * noise_scales.len() as f32;
        let (first, second) = (
            noise_scales[place as usize % noise_scales.len()],
            noise_scales[(place as usize + 1) % noise_scales.len()],
        );
        first + (second - first) * place.fract()
    };
    (0..stretch).map(at).sum::<f32>() / stretch as f32
}

impl Prediction {
    pub fn new(report: &FrameReport, profile: &Profile, shape: SymbolShape) -> Self {
        let exposures = exposures(report, profile, shape);
        let cycle = report.cyclic_noise().filter(|_| shape.repeats() == 1);
        let (phases, class_db) = cycle.map_or((1, CLASS_DB), |_| (SLOTS, CYCLIC_CLASS_DB));
        let scale = from_db(CANCELLING_DOUBT * report.cancelling_db) / shape.stretch() as f32;
        let quietest = exposures
            .iter()
            .map(|(noise, exposure)| noise / exposure)
            .fold(f32::INFINITY, f32::min);
        let mut classes = [(0.0, 0.0); CLASSES];
        for slices in report.disturbance.chunks_exact(shape.stretch()) {
            let disturbance = slices.iter().sum::<f32>() * scale;
            let class = &mut classes
                [((to_db(1.0 + disturbance / quietest) / class_db) as usize).min(CLASSES - 1)];
            *class = (class.0 + 1.0, class.1 + disturbance);
        }
        if report.disturbance.len() < shape.stretch() {
            classes[0].0 = 1.0;
        }
        let classes: Vec<(f32, f32)> = classes.into_iter().filter(|class| class.0 > 0.0).collect();
        let symbols: f32 = classes.iter().map(|class| class.0).sum();
        let gain_db = to_db(shape.repeats() as f32) - UNSEEN_SHARE * report.unseen_db;
        let mut snr_db = Vec::new();
        for (phase, (k, (noise, exposure))) in
            (0..phases).flat_map(|phase| exposures.iter().enumerate().map(move |x| (phase, x)))
        {
            let noise_scale = cycle.map_or_else(
                || report.mean_noise_scale(k),
                |cycle| {
                    let beats = (shape.seconds(profile) / cycle.period_s) as f32;
                    noise_scale(
                        &cycle.noise_scales[k / BAND_CARRIERS],
                        phase,
                        beats,
                        shape.stretch(),
                    )
                },
            );
            // A masked carrier comes out as not a number.
            let class_snr_db = |(count, sum): &(f32, f32)| {
                (gain_db - to_db((noise + sum / count * exposure) * noise_scale))
                    .max(f32::NEG_INFINITY)
            };
            snr_db.extend(classes.iter().map(class_snr_db));
        }
        Self {
            shape,
            carriers: exposures.len(),
            phases,
            shares: classes.iter().map(|class| class.0 / symbols).collect(),
            snr_db,
            rates: RefCell::default(),
        }
    }

    /// The prediction with no impulses.
    pub fn steady(report: &FrameReport, profile: &Profile, shape: SymbolShape) -> Self {
        Self::new(&report.clone().without_impulses(), profile, shape)
    }

    /// The margin with which `mapping` supports `rate`, by bisection.
    pub fn margin_for(&self, profile: &Profile, mapping: &Mapping, rate: f32) -> f32 {
        let excess = |margin_db: f32| {
            (
                margin_db,
                self.supported_rate(profile, mapping, margin_db) - rate,
            )
        };
        // Every margin tried then gives a gain at which rates are kept, and needs no second one.
        let offset_db = gain_db(profile, mapping, 0.0).rem_euclid(self.gain_step_db());
        let (mut low, mut high) = (
            excess(MARGINS_DB.0 + offset_db),
            excess(MARGINS_DB.1 + offset_db),
        );
        for _ in 0..BISECTIONS {
            let middle = excess((low.0 + high.0) / 2.0);
            *(if middle.1 > 0.0 { &mut low } else { &mut high }) = middle;
        }
        low.0 + (high.0 - low.0) * (low.1 / (low.1 - high.1).max(1e-9)).clamp(0.0, 1.0)
    }

    /// Whether impulses disturb more than a few symbols.
    pub fn is_impulsive(&self) -> bool {
        self.shares[0] < STEADY_SHARE
    }

    /// A carrier's SNR in the least disturbed symbols of a phase.
    pub fn quiet_snr_db(&self, phase: usize, carrier: usize) -> f32 {
        self.snr_db[(phase * self.carriers + carrier) * self.shares.len()]
    }

    fn gain_step_db(&self) -> f32 {
        match self.phases {
            1 => GAIN_STEP_DB,
            _ => CYCLIC_GAIN_STEP_DB,
        }
    }

    /// Lends `work` the rate that a constellation supports in a phase and on a carrier, with `gain_db` more SNR.
    pub fn with_rates<T>(
        &self,
        gain_db: f32,
        is_shaped: bool,
        work: impl FnOnce(&mut dyn FnMut(usize, usize, Constellation) -> f32) -> T,
    ) -> T {
        let step_db = self.gain_step_db();
        let (key, mut kept) = (
            ((gain_db / step_db).round() as i32, is_shaped),
            self.rates.borrow_mut(),
        );
        let index = kept
            .iter()
            .position(|entry| entry.0 == key)
            .unwrap_or_else(|| {
                kept.push((
                    key,
                    vec![f32::NAN; self.phases * self.carriers * Constellation::ALL.len()],
                ));
                kept.len() - 1
            });
        let (rates, table) = (&mut kept[index].1, Thresholds::measured());
        let gains_db = Constellation::ALL.map(|c| {
            key.0 as f32 * step_db
                + if is_shaped {
                    table.shaping_gain_db(c)
                } else {
                    0.0
                }
        });
        work(&mut |phase, carrier, constellation| {
            let cell = phase * self.carriers + carrier;
            let rate = &mut rates[cell * Constellation::ALL.len() + constellation as usize];
            if rate.is_nan() {
                let classes = self
                    .shares
                    .iter()
                    .zip(&self.snr_db[cell * self.shares.len()..]);
                let gain_db = gains_db[constellation as usize];
                *rate = classes
                    .map(|(share, snr_db)| {
                        share * table.supported_rate(constellation, snr_db + gain_db)
                    })
                    .sum();
            }
            *rate
        })
    }

    /// The code rate that `mapping` supports with `margin_db` to spare.
    pub fn supported_rate(&self, profile: &Profile, mapping: &Mapping, margin_db: f32) -> f32 {
        let (gain_db, step_db) = (gain_db(profile, mapping, margin_db), self.gain_step_db());
        let nearest_db = (gain_db / step_db).round() * step_db;
        let (rate, rest_db) = (self.rate_at(mapping, nearest_db), gain_db - nearest_db);
        if rest_db.abs() <= GAIN_STEP_DB / 2.0 {
            return rate;
        }
        let next = self.rate_at(mapping, nearest_db + step_db.copysign(rest_db));
        rate + (next - rate) * rest_db.abs() / step_db
    }

    /// The same with `gain_db` more SNR, which is rounded to a step.
    fn rate_at(&self, mapping: &Mapping, gain_db: f32) -> f32 {
        let phases = mapping.slots().map_or(self.phases, |_| SLOTS);
        self.with_rates(gain_db, mapping.is_shaped(), |rate| {
            let (mut carried, mut bits) = (0.0, 0);
            for phase in 0..phases {
                let map = mapping.map(mapping.slots().map_or(0, |slots| slots.choices[phase]));
                for (k, c) in map
                    .carriers()
                    .iter()
                    .enumerate()
                    .filter_map(|(k, c)| Some((k, (*c)?)))
                {
                    carried += c.bits() as f32 * rate(phase % self.phases, k, c);
                    bits += c.bits();
                }
            }
            carried / bits.max(1) as f32
        })
    }
}

/// What the cells of `mapping` gain on the line as it was measured, with `margin_db` to spare.
fn gain_db(profile: &Profile, mapping: &Mapping, margin_db: f32) -> f32 {
    to_db(mapping.cell_power(profile)) - margin_db - mapping.scheme.map_or(0.0, scheme_penalty_db)
}

/// What a scheme needs beyond QPSK at the same code rate, at most.
fn scheme_penalty_db(scheme: Scheme) -> f32 {
    match scheme {
        Scheme::A => 0.0,
        _ => SCHEME_PENALTY_DB,
    }
}
