//! A measured line as a line file, so that the simulator can stand in for it.
//!
//! A diagnosis gives the response, its course through the mains cycle and the equipment's faults,
//! and a survey of the empty line gives the noise. Without a diagnosis, as against a peer of
//! release 0.1, the response and the background come from the receiver's figures for each carrier.

use std::ops::ControlFlow;

use super::loopback::{self, Flood, Sink};
use super::noise_model::add_noise;
use super::stats::{from_db, mean, quantile, rounded, to_db};
use super::survey::Survey;
use super::{MANY_IMPULSES, Reception, Summary};
use crate::dsp::DEFAULT_LEVEL_DB;
use crate::line::{Background, Conditions, Line, Wire};
use crate::link::{LinkConfig, Modem, ModemConfig};
use crate::phy::Profile;
use crate::runtime::Station;

/// The delay at which the modem's own turnaround is measured: above the simulator's least on any profile.
const PROBE_DELAY_MS: f64 = 20.0;
/// The background is what this share of the mains' slots lie under.
const QUIET_SHARE: f64 = 0.2;

/// The line that `summary` was measured on, if the receiver's measurements are in it. Bursts were
/// sent at `level_db`.
pub fn line_of(summary: &Summary, profile: &Profile, level_db: f64) -> Option<Line> {
    let diagnosed = summary
        .diagnosis
        .as_ref()
        .and_then(|found| found.line.as_deref());
    let mut line = match diagnosed {
        Some(line) => line.clone(),
        None => line_of_carriers(
            summary.reception.as_ref()?,
            summary.survey.as_ref(),
            profile,
        ),
    };
    let louder_db = level_db - DEFAULT_LEVEL_DB;
    line.attenuation_db = rounded(line.attenuation_db + louder_db, 1).clamp(-40.0, 120.0);
    if let Some(amplifier) = &mut line.amplifier {
        amplifier.saturation_db =
            rounded(amplifier.saturation_db + louder_db, 1).clamp(-80.0, 40.0);
    }
    let delay_ms =
        (summary.round_trip_ms.unwrap_or(0.0) - turnaround_ms(profile).unwrap_or(0.0)) / 2.0;
    Some(Line {
        description: format!(
            "Measured by perf at {}",
            super::words::bit_rate(summary.goodput_bps)
        ),
        delay_ms: rounded(delay_ms, 1).clamp(0.0, 2000.0),
        // The line may have come from the peer, and must name none of our files.
        background: Background {
            points: line.background.points,
            ..Background::default()
        },
        ..line
    })
}

/// The line as the receiver saw it, for bursts that are sent at the default level.
fn line_of_carriers(seen: &Reception, survey: Option<&Survey>, profile: &Profile) -> Line {
    let band_hz = profile.band_hz();
    let noise_dbfs = steady_noise_dbfs(seen, survey, band_hz);
    let mean_noise_dbfs = to_db(mean(noise_dbfs.iter().map(|&db| from_db(db))));
    let mut line = Line {
        snr_db: rounded(seen.level_dbfs - mean_noise_dbfs, 1),
        attenuation_db: DEFAULT_LEVEL_DB - seen.level_dbfs,
        clock_offset_ppm: rounded(-seen.clock_offset_ppm, 1),
        ..Line::default()
    };
    let carriers = || seen.carriers.iter();
    line.response.points =
        Vec::from_iter(carriers().map(|c| [c.hz, rounded(c.level_dbfs - seen.level_dbfs, 1)]));
    line.background.points = Vec::from_iter(
        (carriers().zip(&noise_dbfs)).map(|(c, db)| [c.hz, rounded(db - mean_noise_dbfs, 1)]),
    );
    if let Some(survey) = survey {
        // Cyclic noise is what the map has over its own quietest slots.
        let (hz, floor_db): (Vec<f64>, Vec<f64>) = match survey.cyclic_noise() {
            Some(map) => (0..map.columns())
                .map(|i| {
                    (
                        map.column_hz(i),
                        quantile(map.rows.iter().map(|row| row[i] as f32), QUIET_SHARE),
                    )
                })
                .map(|(hz, db)| (hz, f64::from(db)))
                .unzip(),
            None => (carriers().zip(&noise_dbfs))
                .map(|(c, db)| (c.hz, db - to_db(band_hz.1 - band_hz.0)))
                .unzip(),
        };
        let floor = mean(floor_db.iter().map(|&db| from_db(db))) * (band_hz.1 - band_hz.0);
        line.snr_db = rounded(seen.level_dbfs - to_db(floor), 1);
        add_noise(
            &mut line,
            survey,
            (&hz, &floor_db),
            seen.level_dbfs,
            band_hz,
        );
    }
    line
}

/// What the modems themselves add to a round trip, measured on a short simulated transfer.
fn turnaround_ms(profile: &Profile) -> Option<f64> {
    let line = Line {
        delay_ms: PROBE_DELAY_MS,
        ..Line::default()
    };
    let conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
    let modem = |link: LinkConfig, seed| {
        Modem::new(ModemConfig::new(profile.clone(), link.with_seed(seed))).ok()
    };
    let (mut flood, mut sink) = (Flood::new(0.5), Sink::default());
    let mut stations = [
        Station::new(modem(LinkConfig::caller(), 1)?, &mut flood),
        Station::new(modem(LinkConfig::listener(), 2)?, &mut sink),
    ];
    let mut wire = Wire::new(&line, &conditions, stations.len()).ok()?;
    let run = loopback::run(&mut wire, &mut stations, |_| ControlFlow::Continue(())).ok()?;
    Some(run.summary.round_trip_ms? - 2.0 * PROBE_DELAY_MS)
}

/// The noise at each carrier, as the power that the whole band would have at that density.
///
/// The receiver's figure includes what it could not remove of tones and impulses. The simulator
/// adds those again, so on such a line the survey's background is the better one.
fn steady_noise_dbfs(seen: &Reception, survey: Option<&Survey>, band_hz: (f64, f64)) -> Vec<f64> {
    let bandwidth_hz = band_hz.1 - band_hz.0;
    let width_hz = bandwidth_hz / seen.carriers.len() as f64;
    let disturbed = survey
        .filter(|survey| survey.impulses_per_second > MANY_IMPULSES || !survey.tones.is_empty());
    let noise = seen.carriers.iter().map(|carrier| {
        let around = (carrier.hz - width_hz / 2.0, carrier.hz + width_hz / 2.0);
        match disturbed {
            Some(survey) => {
                survey.spectrum.background_dbfs(around) + to_db(bandwidth_hz / width_hz)
            }
            None => carrier.level_dbfs - carrier.snr_db,
        }
    });
    noise.collect()
}
