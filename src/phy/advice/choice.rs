//! The fastest mode that a measured line supports.
//!
//! Bit-loading proposes a tone map for each code rate of the table. The rate that a map really
//! supports is then predicted over all its carriers and over the line's quiet and disturbed
//! moments, and the map that carries most wins, in whichever symbol shape suits the noise.

use crate::dsp::{from_db, to_db};
use crate::loading::{CodeRate, Target, Thresholds, ToneMap, btc, dlc};
use crate::modulation::{Constellation, Scheme};
use crate::phy::mode::Mapping;
use crate::phy::waveform::boost;
use crate::phy::{FrameReport, Loading, LoadingOptions, Mode, Profile, SymbolShape};

/// Moments are sorted into classes this far apart in noise.
const CLASS_DB: f32 = 1.5;
const CLASSES: usize = 24;
/// The ratio of signal to the interference that the band filter causes between short symbols, on
/// the outermost carrier. It grows with the distance from the edge.
const SHORT_EDGE_DB: f32 = 19.0;

/// A line is steady if this share of its symbols are undisturbed.
const STEADY_SHARE: f32 = 0.97;
/// The part of a report's surprise that stays, once the first blocks have shown the truth.
const SURPRISE_SHARE: f32 = 0.7;

/// The part of what cancelling gained that is not counted on: a faster mode makes poorer decisions.
const CANCELLING_DOUBT: f32 = 0.7;

/// The share of symbols in a class of disturbance, and each carrier's SNR in them.
type Moment = (f32, Vec<f32>);

/// A line as one symbol shape would meet it.
#[derive(Debug, Clone)]
pub(super) struct Outlook {
    shape: SymbolShape,
    /// From the quietest up, with power spread evenly.
    moments: Vec<Moment>,
}

/// Each carrier's steady noise, and how much of a white disturbance it feels, over its signal.
fn exposures(report: &FrameReport, shape: SymbolShape) -> Vec<(f32, f32)> {
    let is_unmeasured =
        shape == SymbolShape::SHORT && report.measured_on == Some(SymbolShape::LONG);
    let active = report.level_db.iter().filter(|level| level.is_finite());
    let signal = active.clone().map(|&level| from_db(level)).sum::<f32>() / active.count() as f32;
    let exposure = |(k, (snr_db, level_db)): (usize, (&f32, &f32))| {
        let from_edges = 1.0 / (1 + k) as f32 + 1.0 / (report.snr_db.len() - k) as f32;
        let interference = if is_unmeasured {
            from_db(-SHORT_EDGE_DB) * from_edges.powf(1.5)
        } else {
            0.0
        };
        (from_db(-snr_db) + interference, signal * from_db(-level_db))
    };
    report
        .snr_db
        .iter()
        .zip(&report.level_db)
        .enumerate()
        .map(exposure)
        .collect()
}

fn moments(report: &FrameReport, shape: SymbolShape) -> Vec<Moment> {
    let (exposures, scale) = (
        exposures(report, shape),
        from_db(CANCELLING_DOUBT * report.cancelling_db) / shape.stretch() as f32,
    );
    let quietest = exposures
        .iter()
        .map(|(noise, exposure)| noise / exposure)
        .fold(f32::INFINITY, f32::min);
    let mut classes = [(0.0, 0.0); CLASSES];
    for slices in report.disturbance.chunks_exact(shape.stretch()) {
        let disturbance = slices.iter().sum::<f32>() * scale;
        let class = &mut classes
            [((to_db(1.0 + disturbance / quietest) / CLASS_DB) as usize).min(CLASSES - 1)];
        *class = (class.0 + 1.0, class.1 + disturbance);
    }
    if report.disturbance.len() < shape.stretch() {
        classes[0].0 = 1.0;
    }
    let symbols: f32 = classes.iter().map(|class| class.0).sum();
    let moment = |&(count, sum): &(f32, f32)| {
        let snr_db = |(noise, exposure): &(f32, f32)| {
            -to_db(noise + sum / count * exposure) - SURPRISE_SHARE * report.surprise_db
        };
        // A masked carrier comes out as not a number.
        (
            count / symbols,
            exposures
                .iter()
                .map(snr_db)
                .map(|db| db.max(f32::NEG_INFINITY))
                .collect(),
        )
    };
    classes
        .iter()
        .filter(|class| class.0 > 0.0)
        .map(moment)
        .collect()
}

impl Outlook {
    pub fn new(report: &FrameReport, shape: SymbolShape) -> Self {
        Self {
            shape,
            moments: moments(report, shape),
        }
    }

    /// The code rate that `mapping` supports with `margin_db` to spare.
    pub fn supported_rate(&self, profile: &Profile, mapping: &Mapping, margin_db: f32) -> f32 {
        let (table, bits) = (Thresholds::measured(), mapping.tone_map.total_bits());
        let gain_db = to_db(boost(profile, mapping))
            - margin_db
            - mapping.scheme.map_or(0.0, scheme_penalty_db);
        let carried = |snr_db: &[f32]| -> f32 {
            let loaded = mapping
                .tone_map
                .carriers()
                .iter()
                .zip(snr_db)
                .filter_map(|(c, snr_db)| Some(((*c)?, snr_db + gain_db)));
            loaded
                .map(|(c, snr_db)| c.bits() as f32 * table.supported_rate(c, snr_db))
                .sum()
        };
        self.moments
            .iter()
            .map(|(share, snr_db)| share * carried(snr_db))
            .sum::<f32>()
            / bits.max(1) as f32
    }

    /// A mode for `mapping`, and what it is expected to deliver, in bits a second.
    pub fn rate_mapping(
        &self,
        profile: &Profile,
        mapping: Mapping,
        options: &LoadingOptions,
        margin_db: f32,
    ) -> (Mode, f64) {
        let supported = self.supported_rate(profile, &mapping, margin_db);
        let code_rate = options.code_rate.unwrap_or(CodeRate::at_most(supported));
        let mode = Mode {
            mapping,
            code_rate,
            code_length: options.code_length,
            is_deep: self.moments[0].0 < STEADY_SHARE,
        };
        // A rate that cannot be lowered enough is worth next to nothing, but the nearest is best.
        let shortfall = f64::from(supported / code_rate.share()).min(1.0);
        let worth = if shortfall > 0.999 {
            mode.rate_bps(profile)
        } else {
            shortfall
        };
        (mode, worth)
    }

    /// The best mode in this shape, and what it is expected to deliver.
    pub fn best(&self, profile: &Profile, options: &LoadingOptions, margin_db: f32) -> (Mode, f64) {
        let uniform = |constellation| Mapping {
            scheme: options.scheme,
            ..Mapping::uniform(profile, self.shape, constellation)
        };
        let mut mappings = vec![uniform(
            options
                .modulation
                .filter(|_| options.scheme.is_none())
                .unwrap_or(Constellation::Qpsk),
        )];
        if options.modulation.is_none() && options.scheme.is_none() {
            let table_rates = Thresholds::RATES
                .into_iter()
                .filter_map(CodeRate::from_steps);
            let rates: Vec<_> = options
                .code_rate
                .map_or_else(|| table_rates.collect(), |rate| vec![rate]);
            let proposals = |loading| {
                rates
                    .iter()
                    .flat_map(move |&rate| self.proposals(profile, loading, rate, margin_db))
            };
            match options.loading {
                Loading::Off => mappings.extend(
                    Thresholds::measured()
                        .ladder(rates[0])
                        .map(|rung| uniform(rung.constellation)),
                ),
                Loading::Btc => mappings.extend(proposals(Loading::Btc)),
                // DLC starts from BTC's map, and its lifts do not always pay.
                Loading::Dlc => {
                    mappings.extend([Loading::Btc, Loading::Dlc].into_iter().flat_map(proposals))
                }
            }
        }
        let rated = mappings
            .into_iter()
            .map(|mapping| self.rate_mapping(profile, mapping, options, margin_db));
        rated
            .reduce(|best, next| if next.1 > best.1 { next } else { best })
            .expect("there is always the uniform mapping")
    }

    /// The tone maps for `rate`: as the SNRs are, and with the power that the first leaves unused.
    fn proposals(
        &self,
        profile: &Profile,
        loading: Loading,
        rate: CodeRate,
        margin_db: f32,
    ) -> impl Iterator<Item = Mapping> + use<> {
        let ladder = Thresholds::measured().ladder(rate);
        let load = |gain_db: f32| {
            let snr_db: Vec<f32> = self.moments[0]
                .1
                .iter()
                .map(|snr_db| snr_db + gain_db - margin_db)
                .collect();
            let tone_map: ToneMap = if loading == Loading::Btc {
                btc(&snr_db, &ladder)
            } else {
                dlc(&snr_db, &ladder, Target::Variable)
            };
            Mapping {
                shape: self.shape,
                tone_map,
                scheme: None,
            }
        };
        let plain = load(0.0);
        let gain_db = to_db(boost(profile, &plain));
        let boosted = (gain_db > 0.2).then(|| load(gain_db));
        std::iter::once(plain)
            .chain(boosted)
            .filter(|mapping| mapping.tone_map.loaded() > 0)
    }
}

/// What a scheme needs beyond QPSK at the same code rate, at most.
fn scheme_penalty_db(scheme: Scheme) -> f32 {
    match scheme {
        Scheme::A => 0.0,
        _ => 1.5,
    }
}
