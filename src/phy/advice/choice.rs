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

/// A line as one symbol shape would meet it.
#[derive(Debug, Clone)]
pub(super) struct Outlook {
    shape: SymbolShape,
    /// Each carrier's SNR in quiet moments, with power spread evenly.
    snr_db: Vec<f32>,
    /// The share of symbols in each class of disturbance, and each carrier's SNR in them.
    moments: Vec<(f32, Vec<f32>)>,
}

impl Outlook {
    pub fn new(report: &FrameReport, shape: SymbolShape) -> Self {
        let carriers = report.snr_db.len();
        let is_unmeasured =
            shape == SymbolShape::SHORT && report.measured_on == Some(SymbolShape::LONG);
        let noise = |k: usize| {
            let from_edges = 1.0 / (1 + k) as f32 + 1.0 / (carriers - k) as f32;
            from_db(-report.snr_db[k])
                + if is_unmeasured {
                    from_db(-SHORT_EDGE_DB) * from_edges.powf(1.5)
                } else {
                    0.0
                }
        };
        let noises: Vec<f32> = (0..carriers).map(noise).collect();
        let active = report.level_db.iter().filter(|level| level.is_finite());
        let signal =
            active.clone().map(|&level| from_db(level)).sum::<f32>() / active.count() as f32;
        let exposures: Vec<f32> = report
            .level_db
            .iter()
            .map(|&level| signal * from_db(-level))
            .collect();
        let quietest = noises
            .iter()
            .zip(&exposures)
            .map(|(noise, exposure)| noise / exposure)
            .fold(f32::INFINITY, f32::min);

        let mut classes = [(0.0, 0.0); CLASSES];
        let symbols = report.disturbance.chunks_exact(shape.stretch());
        for slices in symbols.clone() {
            let disturbance = slices.iter().sum::<f32>() / slices.len() as f32;
            let class = &mut classes
                [((to_db(1.0 + disturbance / quietest) / CLASS_DB) as usize).min(CLASSES - 1)];
            *class = (class.0 + 1.0, class.1 + disturbance);
        }
        let snr_db = |disturbance: f32| -> Vec<f32> {
            let snr_db = |(noise, exposure): (&f32, &f32)| {
                if noise.is_finite() {
                    -to_db(noise + disturbance * exposure)
                } else {
                    f32::NEG_INFINITY
                }
            };
            noises.iter().zip(&exposures).map(snr_db).collect()
        };
        let seen = classes.iter().filter(|(count, _)| *count > 0.0);
        let mut moments: Vec<_> = seen
            .map(|(count, sum)| (count / symbols.len() as f32, snr_db(sum / count)))
            .collect();
        if moments.is_empty() {
            moments.push((1.0, snr_db(0.0)));
        }
        Self {
            shape,
            snr_db: moments[0].1.clone(),
            moments,
        }
    }

    /// The code rate that `mapping` supports with `margin_db` to spare.
    pub fn supported_rate(&self, profile: &Profile, mapping: &Mapping, margin_db: f32) -> f32 {
        let (table, gain_db) = (
            Thresholds::measured(),
            to_db(boost(profile, mapping)) - margin_db,
        );
        let carried = |snr_db: &[f32]| -> f32 {
            let loaded = mapping
                .tone_map
                .carriers()
                .iter()
                .zip(snr_db)
                .filter_map(|(c, snr_db)| Some(((*c)?, snr_db + gain_db)));
            loaded
                .map(|(c, snr_db)| {
                    c.bits() as f32
                        * table.supported_rate(
                            c,
                            snr_db - mapping.scheme.map_or(0.0, scheme_penalty_db),
                        )
                })
                .sum()
        };
        self.moments
            .iter()
            .map(|(share, snr_db)| share * carried(snr_db))
            .sum::<f32>()
            / mapping.tone_map.total_bits().max(1) as f32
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
            let rates = options
                .code_rate
                .map_or_else(|| table_rates.collect(), |rate| vec![rate]);
            match options.loading {
                Loading::Off => mappings.extend(
                    Thresholds::measured()
                        .ladder(rates[0])
                        .map(|rung| uniform(rung.constellation)),
                ),
                loading => mappings.extend(
                    rates
                        .iter()
                        .flat_map(|&rate| self.proposals(profile, loading, rate, margin_db)),
                ),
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
            let snr_db: Vec<f32> = self
                .snr_db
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
