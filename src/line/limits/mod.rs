//! The values that a line may have. The limits keep time and memory bounded and the arithmetic
//! finite; each is well beyond what a real line does.

mod faults;
mod periodic;
mod simulation;

use std::ops::RangeInclusive;

use super::{Conditions, Echo, Line, Response};
use crate::settings::SettingsError;

/// The ranges that many keys share.
pub(super) const HZ: RangeInclusive<f64> = 0.0..=1e9;
const LEVEL_DB: RangeInclusive<f64> = -120.0..=120.0;
pub(super) const POINT_DB: RangeInclusive<f64> = -300.0..=300.0;
const SECONDS: RangeInclusive<f64> = 0.0..=1e7;
/// Sections of one kind, tones in all, and points in a table.
const MAX_SECTIONS: usize = 256;
const MAX_TONES: f64 = 1024.0;
const MAX_POINTS: usize = 200_000;
/// How many impulses of one source may be under way at once, on average.
const MAX_OVERLAP: f64 = 4.0;

/// An impossible value: its key, and the rest of the sentence.
pub(super) struct Fault(pub String, pub String);

type Checked = Result<(), Fault>;

/// The table that is being checked, as the start of its keys.
struct Table(String);

impl Table {
    fn inner(&self, name: &str) -> Self {
        Self(format!("{}{name}.", self.0))
    }

    fn require(&self, key: &str, holds: bool, why: &str) -> Checked {
        match holds {
            true => Ok(()),
            false => Err(Fault(format!("{}{key}", self.0), why.to_owned())),
        }
    }

    fn range(
        &self,
        key: &str,
        value: impl Into<Option<f64>>,
        range: RangeInclusive<f64>,
    ) -> Checked {
        let Some(value) = value.into().filter(|value| !range.contains(value)) else {
            return Ok(());
        };
        let (least, most) = range.into_inner();
        self.require(
            key,
            false,
            &format!("is {value:?}, and must be from {least} to {most}"),
        )
    }

    fn band(&self, key: &str, band: Option<[f64; 2]>, least_ratio: f64) -> Checked {
        let Some([low, high]) = band else {
            return Ok(());
        };
        self.range(key, low, 1.0..=*HZ.end())?;
        self.range(key, high, HZ)?;
        self.require(
            key,
            high >= low * least_ratio,
            "must be a lower frequency, then a higher one",
        )
    }

    fn points(&self, points: &[[f64; 2]]) -> Checked {
        self.curve("points", points, POINT_DB)
    }

    fn response(&self, response: &Response) -> Checked {
        self.points(&response.points)?;
        self.curve("phase", &response.phase, -1e6..=1e6)
    }

    fn echoes(&self, echoes: &[Echo]) -> Checked {
        each(&format!("{}echo", self.0), echoes, |table, echo| {
            table.range("delay_us", echo.delay_us, 0.0..=20_000.0)?;
            table.range("gain", echo.gain, -1000.0..=1000.0)
        })
    }

    fn curve(&self, name: &str, points: &[[f64; 2]], values: RangeInclusive<f64>) -> Checked {
        let why = format!("has more than {MAX_POINTS} points");
        self.require(name, points.len() <= MAX_POINTS, &why)?;
        for (i, &[hz, value]) in points.iter().enumerate() {
            let key = format!("{name}[{i}]");
            self.range(&key, hz, HZ)?;
            self.range(&key, value, values.clone())?;
            let rises = i == 0 || hz > points[i - 1][0];
            self.require(
                &key,
                rises,
                "must be at a higher frequency than the point before",
            )?;
        }
        Ok(())
    }

    fn timing(
        &self,
        (per_second, per_cycle, phase_deg): (Option<f64>, Option<u32>, f64),
        mains_hz: f64,
        length_s: f64,
    ) -> Checked {
        let one = per_second.is_some() != per_cycle.is_some();
        self.require(
            "per_second",
            one,
            "or else `per_cycle` must be given, and not both",
        )?;
        self.range("phase_deg", phase_deg, -360.0..=360.0)?;
        self.require(
            "phase_deg",
            per_cycle.is_some() || phase_deg == 0.0,
            "applies only with `per_cycle`",
        )?;
        self.range("per_second", per_second, 0.0..=1e6)?;
        self.range("per_cycle", per_cycle.map(f64::from), 1.0..=1000.0)?;
        let (key, rate_hz) = match per_cycle {
            Some(per_cycle) => ("per_cycle", f64::from(per_cycle) * mains_hz),
            None => ("per_second", per_second.unwrap_or(0.0)),
        };
        let why = "is so high that the impulses merge; lower it, or lower `snr_db` instead";
        self.require(key, rate_hz * length_s <= MAX_OVERLAP, why)
    }

    fn span(&self, from_s: f64, to_s: Option<f64>, every_s: Option<f64>) -> Checked {
        self.range("from_s", from_s, SECONDS)?;
        self.range("every_s", every_s, 0.001..=*SECONDS.end())?;
        self.require(
            "every_s",
            every_s.is_none() || to_s.is_some(),
            "needs a `to_s`",
        )?;
        let length_s = to_s.unwrap_or(f64::INFINITY) - from_s;
        self.require("to_s", length_s > 0.0, "must be later than `from_s`")?;
        let apart = every_s.is_none_or(|every_s| every_s > length_s);
        self.require(
            "every_s",
            apart,
            "must be longer than from `from_s` to `to_s`",
        )
    }
}

fn each<T>(name: &str, sections: &[T], check: impl Fn(&Table, &T) -> Checked) -> Checked {
    each_of(name, sections, MAX_SECTIONS, check)
}

fn each_of<T>(
    name: &str,
    sections: &[T],
    most: usize,
    check: impl Fn(&Table, &T) -> Checked,
) -> Checked {
    let why = format!("is given more than {most} times");
    Table(String::new()).require(name, sections.len() <= most, &why)?;
    let mut sections = sections.iter().enumerate();
    sections.try_for_each(|(i, section)| check(&Table(format!("{name}[{i}].")), section))
}

impl Line {
    /// Finds the first impossible value.
    pub(super) fn check(&self) -> Checked {
        let top = Table(String::new());
        top.band("written_for_hz", self.written_for_hz, 1.01)?;
        top.range("snr_db", self.snr_db, Conditions::SNR_DB)?;
        top.range("attenuation_db", self.attenuation_db, -40.0..=120.0)?;
        top.range("delay_ms", self.delay_ms, 0.0..=2000.0)?;
        top.range(
            "clock_offset_ppm",
            self.clock_offset_ppm,
            -200_000.0..=200_000.0,
        )?;
        top.range(
            "carrier_offset_hz",
            self.carrier_offset_hz,
            -10_000.0..=10_000.0,
        )?;
        top.range("clip_db", self.clip_db, LEVEL_DB)?;
        top.range("mains_hz", self.mains_hz, 10.0..=1000.0)?;
        top.range("hum_db", self.hum_db, LEVEL_DB)?;
        self.check_response(&top)?;
        self.check_noise(&top)?;
        self.check_periodic(&top)?;
        self.check_surroundings(&top)?;
        self.check_equipment(&top)?;
        self.check_events()
    }

    fn check_response(&self, top: &Table) -> Checked {
        top.echoes(&self.echo)?;
        if let Some(cable) = &self.zimmermann {
            let table = Table("zimmermann.".into());
            let count = (1..=MAX_SECTIONS).contains(&cable.paths.len());
            table.require(
                "paths",
                count,
                &format!("must have 1 to {MAX_SECTIONS} paths"),
            )?;
            for (i, &[gain, metres]) in cable.paths.iter().enumerate() {
                table.range(&format!("paths[{i}]"), gain, -1000.0..=1000.0)?;
                table.range(&format!("paths[{i}]"), metres, 0.0..=100_000.0)?;
            }
            table.range("a0", cable.a0, 0.0..=1.0)?;
            table.range("a1", cable.a1, 0.0..=1.0)?;
            table.range("k", cable.k, 0.0..=2.0)?;
            table.range("speed_m_per_s", cable.speed_m_per_s, 1e7..=3e8)?;
        }
        let audible = self.echo.is_empty() || self.echo.iter().any(|echo| echo.gain != 0.0);
        top.require(
            "echo",
            audible,
            "needs a gain that is not 0; use [[cut]] for a dead line",
        )?;
        top.inner("response").response(&self.response)
    }

    fn check_noise(&self, top: &Table) -> Checked {
        let background = &self.background;
        Table("background.".into()).points(&background.points)?;
        let sources = [
            !background.points.is_empty(),
            background.csv.is_some(),
            background.recording.is_some(),
        ];
        let one = sources.iter().filter(|&&given| given).count() <= 1;
        top.require(
            "background",
            one,
            "takes only one of `points`, `csv` and `recording`",
        )?;
        for (key, is_given) in [
            ("background.column", background.column.is_some()),
            (
                "background.frequency_unit",
                background.frequency_unit.is_some(),
            ),
            ("background.level_unit", background.level_unit.is_some()),
        ] {
            top.require(
                key,
                !is_given || background.csv.is_some(),
                "applies only with `csv`",
            )?;
        }
        if let Some(class_a) = self.class_a {
            top.range("class_a.index", class_a.index, 1e-9..=100.0)?;
            top.range("class_a.gamma", class_a.gamma, 1e-9..=1e9)?;
        }
        self.check_ringing()?;
        each("burst", &self.burst, |table, burst| {
            table.range("length_ms", burst.length_ms, 0.0001..=1000.0)?;
            table.timing(
                (burst.per_second, burst.per_cycle, burst.phase_deg),
                self.mains_hz,
                burst.length_ms * 1e-3,
            )?;
            table.range("level_db", burst.level_db, LEVEL_DB)
        })?;
        each("tone", &self.tone, |table, tone| {
            table.range("hz", tone.hz, 1.0..=*HZ.end())?;
            table.range("level_db", tone.level_db, LEVEL_DB)?;
            table.range("count", tone.count.map(f64::from), 1.0..=MAX_TONES)?;
            table.range("spacing_hz", tone.spacing_hz, 1.0..=*HZ.end())?;
            table.range("fall_db", tone.fall_db, 0.0..=120.0)
        })?;
        let tones: f64 = self
            .tone
            .iter()
            .map(|tone| f64::from(tone.count.unwrap_or(1)))
            .sum();
        top.require(
            "tone",
            tones <= MAX_TONES,
            &format!("adds up to more than {MAX_TONES} tones"),
        )
    }

    fn check_ringing(&self) -> Checked {
        each("ringing", &self.ringing, |table, ringing| {
            table.range("decay_us", ringing.decay_us, 0.001..=10_000.0)?;
            table.timing(
                (ringing.per_second, ringing.per_cycle, ringing.phase_deg),
                self.mains_hz,
                ringing.decay_us * 1e-6,
            )?;
            table.range("level_db", ringing.level_db, LEVEL_DB)?;
            table.range("spread_db", ringing.spread_db, 0.0..=60.0)?;
            table.band("hz", ringing.hz, 1.0)
        })
    }

    fn check_events(&self) -> Checked {
        each("step", &self.step, |table, step| {
            table.span(step.from_s, step.to_s, step.every_s)?;
            table.range("noise_db", step.noise_db, LEVEL_DB)?;
            table.range("signal_db", step.signal_db, LEVEL_DB)
        })?;
        each("cut", &self.cut, |table, cut| {
            table.span(cut.from_s, cut.to_s, cut.every_s)
        })?;
        each("dropout", &self.dropout, |table, dropout| {
            table.range("at_s", dropout.at_s, SECONDS)?;
            table.range("every_s", dropout.every_s, 0.1..=*SECONDS.end())?;
            table.range("samples", f64::from(dropout.samples), -10_000.0..=1e7)
        })
    }
}

impl Fault {
    /// The error for a line whose file is no longer at hand.
    pub fn in_line(self, line: &Line) -> SettingsError {
        let origin = if line.name.is_empty() {
            "the line"
        } else {
            &line.name
        };
        SettingsError::at(origin, None, format!("`{}` {}", self.0, self.1))
    }
}
