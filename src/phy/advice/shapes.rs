//! Choosing among the shapes of symbol, each with the margin that it calls for.

use super::choice::{Ceiling, Terms};
use super::prediction::Prediction;
use super::shortfall::Shortfall;
use super::{Advisor, SHAPES, WORTH_A_NEW_LENGTH, backoff, doubt, fading, proven};
use crate::dsp::to_db;
use crate::phy::mapping::{Extras, MAX_TRAINING, Pilots, SEARCH_TRAINING_S};
use crate::phy::{Format, FrameReport, Mechanism, Mode, SymbolShape};

/// A new mode must promise this much more than the one in use, since each change costs control
/// bytes and the chance to combine repeats.
const WORTH_A_CHANGE: f64 = 1.008;
/// And this much more for each step of redundancy in the head that brings the advice.
const ADVICE_COST: f64 = 5e-4;
/// What is kept back among impulses, until payloads have shown what they cost.
const IMPULSIVE_MARGIN_DB: f32 = 1.0;
/// Among impulses, another length of symbol is expected to gain no more than this until it is measured.
const NEW_LENGTH_HOPE_DB: f32 = 0.7;
/// With a shortfall under this, pilots have no impulses to find, and few are needed.
const FORESEEN_DB: f32 = 1.2;
/// What a mode is held back by while only a sounding has been seen.
const SOUNDING_MARGIN_DB: f32 = 0.05;
/// What a mode is held back by while something seems to vary that has not been learnt.
const UNLEARNT_MARGIN_DB: f32 = 2.0;
/// Under this SNR, a frame's first look at its timing and channel is too poor for any symbols but
/// spread ones.
const LEAST_UNSPREAD_SNR_DB: f32 = -17.0;
/// Over this one they only waste time, even where nothing else would bear a mode that the user fixed.
const MOST_SPREAD_SNR_DB: f32 = -12.0;
/// The most doubt that a sounding's mode is held back by.
const SOUNDING_DOUBT_DB: f32 = 0.6;

/// What symbols of this `shape` lose at the edges of noise that follows the mains, beyond what the
/// prediction has. The noise is mapped no finer than a short symbol, which is thus often weighted wrong.
fn edge_loss_db(line: &FrameReport, shape: SymbolShape) -> f32 {
    /// Measured against medium symbols, under noise with four sharp edges to a beat.
    const SHORT_LOSS_DB: f32 = 0.7;
    if line.cyclic_noise().is_some() && shape == SymbolShape::SHORT {
        SHORT_LOSS_DB
    } else {
        0.0
    }
}

/// What is kept back under noise that follows the mains, until payloads have shown what it costs.
/// Its edges catch some symbols that a young map calls quiet, and each loses up to all its SNR.
fn unmapped_loss_db(line: &FrameReport) -> f32 {
    /// The share of the symbols that are so caught: 0.03 on `dimmer`, 0.06 on `cyclic`, and up to 0.13
    /// under loud bursts at 35 dB.
    const CAUGHT_SHARE: f32 = 0.09;
    let scales = line
        .cyclic_noise()
        .into_iter()
        .flat_map(|x| x.noise_scales.iter().flatten());
    let contrast = scales.copied().fold(1.0, f32::max);
    CAUGHT_SHARE * to_db(contrast).min(line.mean_snr_db().max(0.0))
}

/// What symbols of this `shape` lose until they have learnt an equaliser of their own, or again.
fn relearning_db(line: &FrameReport, shape: SymbolShape) -> f32 {
    /// An equaliser learns only from blocks that decode. Behind tones that drift, it loses about this
    /// share of its gain during a burst that is lost.
    const STALE_SHARE: f32 = 0.4;
    match line.measured_on {
        _ if line.blocks > 0 && line.failed_blocks == line.blocks => {
            STALE_SHARE * line.equaliser_db
        }
        Some(measured) if measured != shape => line.equaliser_db,
        _ => 0.0,
    }
}

impl Advisor {
    /// Whether the line may follow the mains in a way that has not been learnt.
    fn is_puzzling(&self, line: &FrameReport) -> bool {
        match line.cycle {
            None => line.may_follow_mains || self.outer_loop.lost_frames() > 0,
            Some(_) => self.outer_loop.lost_frames() > 1,
        }
    }

    /// What version 2 adds to a mapping in this `shape`.
    fn extras(&self, line: &FrameReport, prediction: &Prediction, backoff: u8) -> Extras {
        let shape = prediction.shape;
        let symbol_s = shape.seconds(&self.profile);
        // Training lasts a long symbol, or a whole beat if the phase of the mains must be found in it.
        let beat_s = line.cycle.as_ref().map_or(0.0, |cycle| cycle.period_s);
        let training_s = if self.is_puzzling(line) {
            SEARCH_TRAINING_S
        } else {
            beat_s.max(4.0 * self.profile.symbol_seconds())
        };
        let is_steady = !line.is_unsteady
            && !prediction.is_impulsive()
            && line.cycle.is_none()
            && line.plan.is_some();
        let is_foreseen = !line.is_unsteady
            && line.plan.is_some()
            && (self.shortfall.expected_db(false)).is_some_and(|db| db < FORESEEN_DB);
        Extras {
            pilots: match shape.stretch() {
                _ if shape.repeats() > 1 => Pilots::Dense,
                8 if is_steady => Pilots::Sparse,
                2 if is_foreseen => Pilots::Sparse,
                _ => Pilots::Usual,
            },
            training: (training_s / symbol_s).ceil().min(f64::from(MAX_TRAINING)) as u8,
            backoff,
            is_shaped: self.options.without.keeps(Mechanism::Shaping)
                && self.options.code_length.is_none(),
            is_stamped: line.cycle.is_some() || line.may_follow_mains,
            slots: None,
        }
    }

    /// The mode for deep groups whose effective SNR is `held_db`.
    pub(super) fn hold(&self, line: &FrameReport, in_use: Option<&Mode>, held_db: f32) -> Mode {
        let unmeasured = Self {
            shortfall: Shortfall::default(),
            proven_rate: None,
            ..self.clone()
        };
        Mode {
            // Lost blocks hold up all that follows, and a deep group would deliver them late.
            is_deep: line.failed_blocks == 0,
            ..unmeasured.choose(&fading::even(line, held_db), in_use)
        }
    }

    /// The fastest mode for `line`, in any shape.
    pub(super) fn choose(&self, line: &FrameReport, in_use: Option<&Mode>) -> Mode {
        let is_new = self.format > Format::V1;
        let measured = self.measured(line);
        let (backoff, line) = match is_new && self.options.without.keeps(Mechanism::Distortion) {
            true => backoff::back_off(line),
            false => (0, line.clone()),
        };
        let mean_snr = doubt::mean_snr(&line);
        let is_faint = is_new && to_db(mean_snr) < LEAST_UNSPREAD_SNR_DB;
        let doubt_db = doubt::doubt_db(&line);
        let first_margin_db = match line.plan {
            None if line.may_follow_mains && mean_snr > 1.0 => UNLEARNT_MARGIN_DB,
            None => SOUNDING_MARGIN_DB + doubt_db.min(SOUNDING_DOUBT_DB),
            Some(_) => 0.0,
        };
        // New advice takes as long to send as its robustness makes it.
        let redundancy =
            self.advice_robustness.redundancy() * self.advice_robustness.shape().repeats();
        let worth_a_change = WORTH_A_CHANGE + ADVICE_COST * redundancy as f64;
        let is_allowed = |(index, shape): &(usize, SymbolShape)| match self.options.shape {
            Some(wanted) => *shape == wanted,
            None if is_faint => shape.repeats() > 1,
            None if shape.repeats() > 1 => is_new && to_db(mean_snr) < MOST_SPREAD_SNR_DB,
            // Only long symbols can have a training that is long enough to find the mains in.
            None if is_new && self.is_puzzling(&line) && line.plan.is_none() => *index == 0,
            None => is_new || *index < 2,
        };
        let mut choices = Vec::new();
        for (_, shape) in SHAPES.into_iter().enumerate().filter(is_allowed) {
            let (prediction, trust) = (
                Prediction::new(&line, &self.profile, shape),
                self.outer_loop.trust(shape),
            );
            let correction_db = match measured {
                Some(measured) if measured.shape.stretch() == shape.stretch() => {
                    measured.correction_db
                }
                Some(measured) => measured.correction_db.max(0.0) + self.shortfall.change_db(shape),
                None if !is_new => 0.0,
                None if prediction.is_impulsive() => {
                    IMPULSIVE_MARGIN_DB.max(unmapped_loss_db(&line))
                }
                None => unmapped_loss_db(&line),
            };
            // The two predictions agree on the mode that was measured, and each errs on others.
            let ceiling = measured.filter(|_| prediction.is_impulsive()).map(|x| {
                let hope_db = if x.shape.stretch() == shape.stretch() {
                    0.0
                } else {
                    NEW_LENGTH_HOPE_DB.max(-self.shortfall.change_db(shape))
                };
                Ceiling {
                    prediction: Prediction::steady(&line, &self.profile, shape),
                    shortfall_db: x.shortfall_db - hope_db,
                    counted_db: correction_db,
                    bits: x.bits,
                }
            });
            let terms = Terms {
                ceiling: ceiling.as_ref(),
                profile: &self.profile,
                options: &self.options,
                margin_db: self.margin_db(shape, self.block_bits())
                    + first_margin_db
                    + edge_loss_db(&line, shape)
                    - line
                        .measured_on
                        .map_or(0.0, |measured| edge_loss_db(&line, measured))
                    + correction_db
                    + relearning_db(&line, shape),
                measured_carriers: measured.map_or(self.profile.active_carriers(), |x| x.carriers),
                is_unsteady: line.is_unsteady,
                is_uneven: is_new && self.shortfall.is_uneven(),
                turn_s: self.turn_s(),
                doubt_db: if is_new { doubt_db } else { 0.0 },
                extras: is_new.then(|| self.extras(&line, &prediction, backoff)),
                anchor: (line.cycle.as_ref().and_then(|cycle| cycle.anchor))
                    .filter(|_| self.options.without.keeps(Mechanism::SlotLoading)),
            };
            let (mode, worth) = terms.best(&prediction);
            let is_same_length = in_use.is_some_and(|old| old.shape().stretch() == shape.stretch());
            choices.push((
                mode,
                trust * worth
                    / if is_same_length {
                        worth_a_change
                    } else {
                        worth_a_change * WORTH_A_NEW_LENGTH
                    },
            ));
            let Some((in_use, mapping)) = in_use
                .filter(|old| old.shape() == shape)
                .and_then(|old| Some((old, terms.renewed(&old.mapping)?)))
            else {
                continue;
            };
            let (rerated, worth) = terms.rate(&prediction, mapping);
            if let Some(code_rate) = self
                .proven_rate
                .filter(|_| is_new && self.options.code_rate.is_none())
            {
                let floor = Mode {
                    code_rate,
                    ..rerated.clone()
                };
                let worth = floor.rate_bps(&self.profile) * terms.payload_share(&floor);
                choices.push((floor, trust * worth / proven::OVERRULING));
            }
            if rerated.code_rate >= in_use.code_rate {
                let kept = Mode {
                    code_rate: in_use.code_rate,
                    ..rerated.clone()
                };
                let share = kept.rate_bps(&self.profile) / rerated.rate_bps(&self.profile);
                choices.push((kept, trust * worth * share));
            }
            choices.push((
                rerated,
                trust * worth / (worth_a_change - (WORTH_A_CHANGE - 1.0) / 2.0),
            ));
        }
        let best = choices.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
        best.expect("one shape is always allowed").0
    }
}
