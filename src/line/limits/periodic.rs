//! The limits on the sections that follow the mains.

use super::{Checked, HZ, LEVEL_DB, Table, each, each_of};
use crate::line::{Line, Window};

/// Each switched load is a filter of its own, and each cyclic noise a generator.
pub(super) const MAX_COSTLY_SECTIONS: usize = 16;
const MAX_SWEEPING_TONES: u32 = 64;
const MAX_BEATS: f64 = 48.0;
const MAX_COURSE: usize = 1024;

impl Table {
    fn course(&self, key: &str, course: &[f64], most: f64) -> Checked {
        let why = format!("has more than {MAX_COURSE} values");
        self.require(key, course.len() <= MAX_COURSE, &why)?;
        let mut values = course.iter().enumerate();
        values.try_for_each(|(i, &value)| self.range(&format!("{key}[{i}]"), value, -most..=most))
    }

    fn window(&self, window: &Window) -> Checked {
        let table = self.inner("window");
        table.range("per_cycle", f64::from(window.per_cycle), 1.0..=MAX_BEATS)?;
        table.range("phase_deg", window.phase_deg, -360.0..=360.0)?;
        table.course("course", &window.course, 1000.0)?;
        if !window.course.is_empty() {
            let plain = window.length_deg == 0.0 && window.edge_deg == 0.0;
            return table.require("course", plain, "cannot go with `length_deg` or `edge_deg`");
        }
        let (length_deg, beat_deg) = (window.length_deg, 360.0 / f64::from(window.per_cycle));
        table.require(
            "length_deg",
            length_deg != 0.0,
            "or else `course` must be given",
        )?;
        table.range("length_deg", length_deg, 0.0..=beat_deg)?;
        let room_deg = length_deg.min(beat_deg - length_deg);
        table.range("edge_deg", window.edge_deg, 0.0..=room_deg)
    }
}

impl Line {
    pub(super) fn check_periodic(&self, top: &Table) -> Checked {
        let most_hz = self.mains_hz / 10.0;
        top.range("mains_wander_hz", self.mains_wander_hz, 0.0..=most_hz)?;
        top.range("mains_wander_s", self.mains_wander_s, 1.0..=1e5)?;
        each_of(
            "switched",
            &self.switched,
            MAX_COSTLY_SECTIONS,
            |table, load| {
                table.window(&load.window)?;
                table.range("gain_db", load.gain_db, -120.0..=60.0)?;
                table.echoes(&load.echo)?;
                table.inner("response").response(&load.response)
            },
        )?;
        each_of(
            "cyclic",
            &self.cyclic,
            MAX_COSTLY_SECTIONS,
            |table, cyclic| {
                table.window(&cyclic.window)?;
                table.range("level_db", cyclic.level_db, LEVEL_DB)?;
                table.points(&cyclic.points)
            },
        )?;
        each("sweep", &self.sweep, |table, sweep| {
            table.range("hz", sweep.hz, 1.0..=*HZ.end())?;
            table.range("level_db", sweep.level_db, LEVEL_DB)?;
            table.range("swing_hz", sweep.swing_hz, -sweep.hz..=sweep.hz)?;
            table.course("course_hz", &sweep.course_hz, sweep.hz)?;
            let one_path = sweep.course_hz.is_empty() || sweep.swing_hz == 0.0;
            table.require("course_hz", one_path, "cannot go with `swing_hz`")?;
            table.range("per_cycle", sweep.beats(), 1.0..=MAX_BEATS)?;
            table.range("per_second", sweep.per_second, 0.0..=5000.0)?;
            let locked = sweep.per_cycle.is_some() || sweep.phase_deg != 0.0;
            table.require(
                "per_second",
                sweep.per_second.is_none() || !locked,
                "cannot go with `per_cycle` or `phase_deg`",
            )?;
            table.range("phase_deg", sweep.phase_deg, -360.0..=360.0)?;
            table.range("drift_hz", sweep.drift_hz, 0.0..=sweep.hz / 2.0)?;
            let most = f64::from(MAX_SWEEPING_TONES);
            table.range("count", sweep.count.map(f64::from), 1.0..=most)?;
            table.range("fall_db", sweep.fall_db, 0.0..=120.0)
        })?;
        let tones: u32 = self.sweep.iter().map(|s| s.count.unwrap_or(1)).sum();
        let why = format!("adds up to more than {MAX_SWEEPING_TONES} tones");
        top.require("sweep", tones <= MAX_SWEEPING_TONES, &why)
    }
}
