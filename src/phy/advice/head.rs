//! Advice on heads: how strongly they must be protected, and the time that they then take.

use super::Advisor;
use super::prediction::Prediction;
use crate::dsp::to_db;
use crate::phy::event::COLOURED_DB;
use crate::phy::section::head_mapping;
use crate::phy::{Format, Frame, FrameReport, MAX_CONTROL_BYTES, Robustness, SymbolShape};

/// A lost head loses a whole frame, so it gets this much SNR to spare.
const HEAD_MARGIN_DB: f32 = 5.0;
/// And this much more where the line varies, since a head that measures well may be a lucky one.
const UNDONE_MARGIN_DB: f32 = 3.0;
/// Or this much where the noise follows the mains, since a header is shorter than a beat.
const CYCLIC_MARGIN_DB: f32 = 1.5;
/// Spread heads are so long that they get less.
const SPREAD_HEAD_MARGIN_DB: f32 = 1.5;
/// Short ones are kept down to this, since their preamble is weaker than their code. In white
/// noise they are kept until they have none.
const LAST_SHORT_HEAD_MARGIN_DB: f32 = 2.5;
/// What a turn is reckoned from: the control bytes of a head with no tone map, and the latency of
/// two quick devices.
const BARE_HEAD_BYTES: usize = 16;
const USUAL_LATENCY_S: f64 = 0.025;

impl Advisor {
    /// The weakest head that gets through.
    pub(super) fn robustness(&self, line: &FrameReport) -> Robustness {
        // A head is read before anything that follows the mains can be undone, and a part of it
        // may lie wholly in the noisy part of a beat.
        let mut line = line.clone();
        let varies = line.cycle.as_ref().is_some_and(|cycle| cycle.has_loads) || line.is_unsteady;
        let is_cyclic = line.cyclic_noise().is_some();
        let snr_db = |k: usize| {
            let db = line.snr_db[k] - to_db(line.mean_noise_scale(k));
            match line.head_snr_db.get(k) {
                Some(&head_db) if line.has_spread_head => head_db,
                Some(head_db) if varies => db.min(head_db - UNDONE_MARGIN_DB),
                _ if is_cyclic => db - CYCLIC_MARGIN_DB,
                _ => db,
            }
        };
        let is_plain = line.cycle.is_none() && line.noise_spread_db() < COLOURED_DB;
        (line.snr_db, line.cycle) = ((0..line.snr_db.len()).map(snr_db).collect(), None);
        let redundancy = |shape: SymbolShape, margin_db: f32| {
            let prediction = Prediction::new(&line, &self.profile, shape);
            0.5 / prediction.supported_rate(&self.profile, &head_mapping(&self.profile), margin_db)
        };
        let needs_spreading = self.format > Format::V1
            && redundancy(
                SymbolShape::SHORT,
                if is_plain {
                    0.0
                } else {
                    LAST_SHORT_HEAD_MARGIN_DB
                },
            ) > Robustness::MAX.redundancy() as f32;
        let (least, margin_db) = match needs_spreading {
            true => (Robustness::LEAST_SPREAD, SPREAD_HEAD_MARGIN_DB),
            false => (Robustness::MIN, HEAD_MARGIN_DB),
        };
        let needed = redundancy(least.shape(), margin_db);
        let mut levels = (0..=Robustness::MAX.level()).map(|steps| least.stronger(steps));
        levels
            .find(|level| level.redundancy() as f32 >= needed)
            .unwrap_or(least.stronger(u8::MAX))
    }

    /// How long a turn takes with no tone map in its two heads, and how much each byte of one adds.
    pub(super) fn turn_s(&self) -> (f64, f64) {
        let head_s = |bytes: usize| {
            let head = Frame {
                robustness: self.advice_robustness,
                control: vec![0; bytes],
                ..Frame::default()
            };
            head.seconds(&self.profile)
        };
        let (bare_s, longest_s) = (head_s(BARE_HEAD_BYTES), head_s(MAX_CONTROL_BYTES));
        let byte_s = (longest_s - bare_s) / (MAX_CONTROL_BYTES - BARE_HEAD_BYTES) as f64;
        (2.0 * bare_s + USUAL_LATENCY_S, byte_s)
    }
}
