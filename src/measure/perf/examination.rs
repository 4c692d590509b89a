//! The receiver's look at the line after the timed part: it records the sender's probe and the
//! silence that follows, and has them analysed on a thread of their own.

use std::sync::Arc;
use std::thread::JoinHandle;

use super::listening::{Listening, SETTLING_S};
use crate::link::{Link, Modem};
use crate::measure::diagnosis::{self, Capture, Diagnosis, Probe, SILENCE_S};
use crate::measure::survey::{Survey, Surveyor};
use crate::measure::{MANY_IMPULSES, NoiseRecording, Summary};

/// The sender leaves this long between the last frame and its probe.
pub(super) const GAP_S: f64 = 0.06;
/// A line that is to be saved gets this much silence if it has impulses, which may come in spells.
pub(super) const LONG_SILENCE_S: f64 = 8.0;
/// The round trip that is assumed if none was measured.
const USUAL_ROUND_TRIP_S: f64 = 0.3;
/// The results are taken after this much line time, whether the analysis was quicker or not, so
/// that a simulation does not depend on the computer's speed. It is usually done by then.
pub(super) const ANALYSIS_S: f64 = 1.5;

/// What an examination gave.
#[derive(Default)]
pub(super) struct Examined {
    pub survey: Option<Survey>,
    pub diagnosis: Option<Diagnosis>,
    pub noise: Option<NoiseRecording>,
}

pub(super) struct Examination {
    probe: Option<Probe>,
    silence_s: f64,
    clock_offset_ppm: f64,
    listening: Listening,
    analysis: Option<(JoinHandle<Examined>, f64)>,
}

/// The time from the last frame to the silence, at either end.
pub(super) fn wait_s(probe: Option<&Probe>, link: &Link) -> f64 {
    let round_trip_s = link.stats().round_trip_s.unwrap_or(USUAL_ROUND_TRIP_S);
    let probe_s = probe.map_or(0.0, |probe| GAP_S + probe.seconds() + diagnosis::SETTLING_S);
    round_trip_s + SETTLING_S + probe_s
}

impl Examination {
    /// Without a `probe` it only surveys. `test` is what the timed part showed.
    pub(super) fn new(probe: Option<Probe>, is_saved: bool, test: &Summary, link: &Link) -> Self {
        let impulses = test.impulses_blanked.unwrap_or(0) as f64 / test.seconds.max(1.0);
        let is_long = probe.is_some() && is_saved && impulses > MANY_IMPULSES;
        let silence_s = if is_long { LONG_SILENCE_S } else { SILENCE_S };
        let (now_s, wait_s) = (link.seconds(), wait_s(probe.as_ref(), link));
        Self {
            listening: match probe {
                Some(_) => Listening::new(now_s, 0.0, wait_s + silence_s),
                None => Listening::new(now_s, wait_s, silence_s),
            },
            probe,
            silence_s,
            clock_offset_ppm: test
                .reception
                .as_ref()
                .map_or(0.0, |seen| seen.clock_offset_ppm),
            analysis: None,
        }
    }

    /// Takes what the modem has just `heard`, and gives the results once they are due.
    pub(super) fn observe(&mut self, modem: &Modem, heard: &[f32]) -> Option<Examined> {
        let (now_s, rate_hz) = (modem.seconds(), modem.rate_hz());
        if let Some((analysis, _)) = self.analysis.take_if(|(_, due_s)| now_s >= *due_s) {
            return Some(analysis.join().unwrap_or_default());
        }
        if self.analysis.is_some() || !self.listening.is_done(modem, heard) {
            return None;
        }
        let Some(samples) = self.listening.take_whole(rate_hz) else {
            return Some(Examined::default());
        };
        let report = modem.snapshot().report;
        let capture = Capture {
            samples,
            rate_hz,
            silence_s: self.silence_s,
            clock_offset_ppm: self.clock_offset_ppm,
            carrier_offset_hz: report.map_or(0.0, |report| report.carrier_offset_hz.into()),
        };
        let (probe, band_hz) = (self.probe.take(), modem.profile().band_hz());
        let analysis = std::thread::Builder::new().spawn(move || examine(capture, probe, band_hz));
        self.analysis = analysis.ok().map(|analysis| (analysis, now_s + ANALYSIS_S));
        None
    }
}

fn examine(capture: Capture, probe: Option<Probe>, band_hz: (f64, f64)) -> Examined {
    let noise = NoiseRecording {
        rate_hz: capture.rate_hz,
        samples: Arc::new(capture.silence().to_vec()),
    };
    let (survey, diagnosis) = match probe {
        Some(probe) => capture.diagnose(&probe),
        None => {
            let mut surveyor = Surveyor::new(capture.rate_hz).within(band_hz);
            surveyor.push(capture.silence());
            (surveyor.finish(), None)
        }
    };
    Examined {
        survey: Some(survey),
        diagnosis,
        noise: Some(noise),
    }
}
