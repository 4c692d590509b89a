//! Whether a line with possible values can be simulated at a given rate, band and SNR.

use super::{Checked, Fault, Table};
use crate::line::conditions::Levels;
use crate::line::curve::db_at;
use crate::line::noise::Shape;
use crate::line::response::{MAX_TAPS, longest_echo_s, longest_ring_s, shape};
use crate::line::{Conditions, Line, power};
use crate::settings::SettingsError;

/// How much stronger the response may be outside the band than within. Beyond this, trimming its
/// filter distorts the band.
const MAX_PEAK_DB: f64 = 60.0;
/// A background this much stronger outside the band than within may not overload the input by
/// itself. A flatter one may: that is only a line with a very low SNR.
const LOPSIDED_DB: f64 = 30.0;
/// The longest reverberation, in samples. It bounds the work for each of them.
const MAX_TAIL_TAPS: f64 = 500_000.0;

impl Line {
    /// Checks that the line can be simulated under `conditions`, and says why not.
    ///
    /// A loaded line has possible values already. This also catches a table in the wrong unit, a
    /// line built in code, and conditions that make no sense.
    pub(crate) fn check_for(&self, conditions: &Conditions) -> Result<(), SettingsError> {
        self.checked_fit(conditions).map(drop)
    }

    /// The line as [`fitted`](Self::fitted) to `conditions`, if it can be simulated under them.
    pub(in crate::line) fn checked_fit(
        &self,
        conditions: &Conditions,
    ) -> Result<Self, SettingsError> {
        let fitted = self.fitted(conditions);
        let checked = self.check().and_then(|()| fitted.check_fit(conditions));
        checked
            .map(|()| fitted)
            .map_err(|fault| fault.in_line(self))
    }

    fn check_fit(&self, conditions: &Conditions) -> Checked {
        let top = Table(String::new());
        let Conditions {
            rate_hz,
            band_hz: (low, high),
            ..
        } = *conditions;
        top.range("rate_hz", rate_hz, 1000.0..=1e8)?;
        let inside = 0.0 <= low && low < high && high <= rate_hz / 2.0;
        top.require("band_hz", inside, "must lie below half the sample rate")?;
        top.range("level_db", conditions.level_db, -200.0..=0.0)?;
        top.range("snr_db", conditions.snr_db, Conditions::SNR_DB)?;
        let most_s = MAX_TAPS as f64 / 4.0 / rate_hz;
        let why = format!(
            "is later than the {:.0} us that fit at this sample rate",
            most_s * 1e6
        );
        top.require("echo", longest_echo_s(self) <= most_s, &why)?;
        let why = "rings for too long at this sample rate; lower its `q`";
        top.require("resonance", longest_ring_s(self) <= most_s, why)?;
        self.check_equipment_fit(&top, conditions)?;
        let tables = [
            ("response", &self.response.points),
            ("response.phase", &self.response.phase),
            ("background", &self.background.points),
        ];
        let loads = self
            .switched
            .iter()
            .map(|load| ("switched", &load.response.points));
        let cyclic = self.cyclic.iter().map(|cyclic| ("cyclic", &cyclic.points));
        let clicks = self.click.iter().map(|click| ("click", &click.points));
        for (key, points) in loads.clone().chain(cyclic.clone()).chain(clicks.clone()) {
            let peak_db = points.iter().map(|point| point[1]).fold(f64::MIN, f64::max);
            let in_band = conditions.band_mean(|hz| power(db_at(points, hz)));
            let why =
                format!("is over {MAX_PEAK_DB} dB stronger at one point than across the band");
            top.require(key, power(peak_db - MAX_PEAK_DB) <= in_band, &why)?;
            let why = format!("raises the line's gain by over {MAX_PEAK_DB} dB");
            top.require(key, key != "switched" || peak_db <= MAX_PEAK_DB, &why)?;
        }
        for (key, points) in tables.into_iter().chain(loads).chain(cyclic).chain(clicks) {
            if let [[first, _], .., [last, _]] = points[..] {
                let why = format!(
                    "covers {first} to {last} Hz, outside the band of {low:.0} to {high:.0} Hz; \
                     check the unit of its frequencies, and the profile"
                );
                top.require(key, first < high && last > low, &why)?;
            }
        }
        // Stretching to another band lengthens the ringing.
        self.check_ringing().map_err(|Fault(key, why)| {
            Fault(
                key,
                format!("{why}, once `written_for_hz` has stretched it"),
            )
        })?;
        let in_band = conditions.band_mean(|hz| shape(self, hz));
        let everywhere = Conditions::new(rate_hz, (0.0, rate_hz / 2.0));
        let peak = everywhere
            .band_points()
            .chain([0.0])
            .map(|hz| shape(self, hz))
            .fold(0.0, f64::max);
        let key = match self.zimmermann {
            _ if !self.response.points.is_empty() => "response",
            Some(_) => "zimmermann",
            None => "echo",
        };
        let why = format!(
            "leaves nothing in the band, or over {MAX_PEAK_DB} dB less than outside it; it gives \
             only the shape, so put the loss in `attenuation_db`"
        );
        top.require(
            key,
            in_band > 0.0 && peak <= in_band * power(MAX_PEAK_DB),
            &why,
        )?;
        let recorded = self.background.recorded.as_ref();
        let same_rate = recorded.is_none_or(|recording| recording.rate_hz == rate_hz);
        top.require(
            "background.recording",
            same_rate,
            "was prepared for another sample rate",
        )?;
        self.check_overload(conditions)
    }

    fn check_equipment_fit(&self, top: &Table, conditions: &Conditions) -> Checked {
        let (rate_hz, top_hz) = (conditions.rate_hz, conditions.band_hz.1);
        let passes = self.coupler.is_none_or(|coupler| coupler.hz < top_hz);
        let why = format!("must be below the top of the band, at {top_hz:.0} Hz");
        top.require("coupler.hz", passes, &why)?;
        let taps = self
            .reverberation
            .map_or(0.0, |room| room.decay_s * rate_hz);
        let why = format!(
            "must be {:.3} or less at this sample rate",
            MAX_TAIL_TAPS / rate_hz
        );
        top.require("reverberation.decay_s", taps <= MAX_TAIL_TAPS, &why)?;
        let clicks: f64 = self.click.iter().filter_map(|click| click.per_second).sum();
        let why = "comes more often than the samples do; lower `snr_db` instead";
        top.require("click", clicks <= rate_hz, why)?;
        let slipped = self
            .slip
            .iter()
            .map(|slip| slip.per_second * f64::from(slip.samples.abs()));
        let why = "drops or repeats over a tenth of the samples; use `clock_offset_ppm` instead";
        top.require("slip", slipped.sum::<f64>() <= rate_hz / 10.0, why)
    }

    /// The SNR scales the whole background by its part in the band, however little that is.
    fn check_overload(&self, conditions: &Conditions) -> Checked {
        let levels = Levels::new(self, conditions);
        let excess = Shape::new(self, conditions).whole_mean();
        let overloads = excess * levels.background * levels.whole_over_band > power(self.clip_db);
        let why = format!(
            "is {:.0} dB stronger outside the band than within, so at this SNR it overloads the \
             input; check that it was measured across the band and not resampled, or filter it",
            10.0 * excess.log10()
        );
        let holds = !overloads || excess < power(LOPSIDED_DB);
        Table(String::new()).require("background", holds, &why)
    }
}
