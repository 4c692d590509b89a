//! A floor under link adaptation that rests on no model: the code rate that the last payload
//! was seen to support.
//!
//! Shortfalls are kept in decibels, which carry over badly between tone maps where impulses erase
//! cells rather than add noise. The prediction can then stay far under what plainly works.

use crate::loading::CodeRate;
use crate::phy::{FrameReport, Mode};

/// The share of its worst group's rate that is taken: with this many groups or more, and with fewer.
/// Among impulses, single groups differ by up to 15%.
const KEPT_SHARE: (usize, f32, f32) = (3, 0.93, 0.85);
/// Less payload than this is too small a sample of the line.
const LEAST_S: f64 = 0.2;
/// What each decibel of the outer loop's margin takes from the rate, as it does at about 20 dB.
const SHARE_PER_DB: f32 = 0.05;
/// The floor overrules the prediction only if it is this much faster.
pub(super) const OVERRULING: f64 = 1.08;

/// A code rate for the mode `in_use`, if the payload of `report` was in that mode and arrived whole,
/// and its groups supported these `rates`.
pub(super) fn rate(
    report: &FrameReport,
    rates: &[f32],
    in_use: &Mode,
    margin_db: f32,
) -> Option<CodeRate> {
    let sent = &report.plan.as_ref()?.mapping;
    let is_same = (
        sent.shape,
        &sent.tone_map,
        sent.is_shaped(),
        sent.slots().is_some(),
    ) == (
        in_use.shape(),
        in_use.tone_map(),
        in_use.mapping.is_shaped(),
        in_use.mapping.slots().is_some(),
    );
    let seconds: f64 = report.groups.iter().map(|group| group.seconds).sum();
    let (enough, of_many, of_few) = KEPT_SHARE;
    let share = if rates.len() >= enough {
        of_many
    } else {
        of_few
    };
    let worst = rates.iter().copied().reduce(f32::min)?;
    let rate = CodeRate::at_most(worst * (share - SHARE_PER_DB * margin_db.max(0.0)));
    let is_whole = report.failed_blocks + report.combined_blocks == 0;
    (is_same && is_whole && seconds >= LEAST_S && rate >= in_use.code_rate).then_some(rate)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::modulation::Constellation;
    use crate::phy::Profile;
    use crate::phy::event::GroupReport;

    #[test]
    fn only_a_whole_payload_in_the_advised_mode_sets_a_floor_and_its_worst_group_counts() {
        let profile = Profile::default();
        let mode = |constellation| Mode::uniform(&profile, constellation, "1/2".parse().unwrap());
        let group = GroupReport {
            seconds: 0.1,
            information: Some(0.9),
            known_bits: 1,
            snr_db: [20.0; 2],
        };
        let mut report = FrameReport {
            plan: Some(mode(Constellation::Qam64).plan(&profile, 10_000, 0, 0.3)),
            groups: vec![group; 3],
            ..FrameReport::default()
        };
        let floor = |report: &FrameReport, constellation, margin_db| {
            rate(report, &[0.9, 0.8, 0.95], &mode(constellation), margin_db).map(CodeRate::share)
        };
        assert!((0.7..0.8).contains(&floor(&report, Constellation::Qam64, 0.0).unwrap()));
        assert_eq!(floor(&report, Constellation::Qam64, 8.0), None);
        assert_eq!(floor(&report, Constellation::Qam16, 0.0), None);
        report.failed_blocks = 1;
        assert_eq!(floor(&report, Constellation::Qam64, 0.0), None);
    }
}
