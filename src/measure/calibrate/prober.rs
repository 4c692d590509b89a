//! The end that sends the probes, and the order in which it tries things.

use std::sync::atomic::AtomicBool;

use super::message::{Leads, Message};
use super::terminal::{ANALYSIS_S, Terminal, recording_s};
use super::{Band, CalibrateError, Calibration, Path, Reading, Step, advice};
use crate::device::Device;
use crate::measure::diagnosis::{Impairment, Probe};
use crate::phy::Profile;

/// The link copes with a latency of up to 300 ms each way.
const MAX_LATENCY_S: f64 = 0.35;
/// Streams glitch as they start, and the receiver has the noise to learn.
const SETTLE_S: f64 = 0.3;
/// The silence between bursts, long enough for a gate to close as it would on a link.
const GAP_S: f64 = 0.15;
/// The paddings to try; the longest shows whether any will help.
const LEADS_MS: [u8; 5] = [10, 20, 50, 100, 200];
/// The levels to try, relative to the one asked for.
const STEPS_DB: [f64; 6] = [-18.0, -12.0, -6.0, -3.0, 0.0, 3.0];
/// Above this an OFDM burst's own peaks pass full scale.
const MAX_LEVEL_DB: f64 = -12.0;
/// A probe's strong code hides a short loss that denser modes would not survive.
const MARGIN_MS: u8 = 10;
const LONGEST_MS: u8 = LEADS_MS[LEADS_MS.len() - 1];

/// Probes each of `profiles`, the user's own first, and tells `progress` what is being tried.
pub fn calibrate(
    device: &mut dyn Device,
    profiles: &[Profile],
    path: Path,
    level_db: f64,
    stop: &AtomicBool,
    progress: &mut dyn FnMut(String),
) -> Result<Calibration, CalibrateError> {
    let rate_hz = device.rate_hz();
    let mut prober = Prober {
        terminal: Terminal::new(device, profiles, stop)?,
        path,
        level_db,
        leads: Leads::default(),
        number: 0,
        latencies_s: Vec::new(),
        progress,
    };
    prober.terminal.wait(SETTLE_S)?;
    let (band, level_db) = prober.make_contact()?;
    prober.level_db = level_db;
    prober.find_leads(band)?;
    let readings = prober.each_band()?;
    let band = advice::best_band(&readings).unwrap_or(band);
    let steps = prober.each_level(band)?;
    let impairments = prober.full_burst(band)?;
    if path == Path::Peer {
        let end_s = prober
            .terminal
            .send(band, &Message::Done, level_db, prober.leads)?;
        prober.terminal.wait(end_s + GAP_S)?;
    }
    let bands = profiles
        .iter()
        .zip(readings)
        .map(|(profile, reading)| Band {
            profile: profile.name().into(),
            band_hz: profile.band_hz(),
            reading,
        });
    let Prober {
        leads, latencies_s, ..
    } = prober;
    let mut calibration = Calibration::new(
        path,
        rate_hz,
        latencies_s,
        leads,
        bands.collect(),
        band,
        steps,
    )
    .ok_or(path.silence())?;
    calibration.add(&impairments);
    Ok(calibration)
}

impl Path {
    fn silence(self) -> CalibrateError {
        match self {
            Self::Loop => CalibrateError::NoEcho,
            Self::Peer => CalibrateError::NoAnswer,
        }
    }
}

struct Prober<'a> {
    terminal: Terminal<'a>,
    path: Path,
    level_db: f64,
    leads: Leads,
    number: u8,
    latencies_s: Vec<f64>,
    progress: &'a mut dyn FnMut(String),
}

impl Prober<'_> {
    fn probe(&mut self, band: usize, level_db: f64) -> Result<Option<Reading>, CalibrateError> {
        let (terminal, leads) = (&mut self.terminal, self.leads);
        (self.progress)(format!(
            "{} at {level_db} dB",
            terminal.profiles[band].name()
        ));
        self.number = self.number.wrapping_add(1);
        let probe = Message::Probe {
            number: self.number,
            leads,
        };
        let sent_s = terminal.seconds();
        let end_s = terminal.send(band, &probe, level_db, leads)?;
        // An answer lasts about as long as its probe.
        let ways = if self.path == Path::Peer { 2.0 } else { 1.0 };
        let until_s = sent_s + ways * (end_s - sent_s + MAX_LATENCY_S + GAP_S);
        while let Some(heard) = terminal.listen(until_s)? {
            let (turnaround_ms, reading) = match (self.path, heard.message) {
                (Path::Loop, message) if message == probe => (0.0, heard.reading),
                (
                    Path::Peer,
                    Message::Answer {
                        number,
                        turnaround_ms,
                        reading,
                    },
                ) if number == self.number => (turnaround_ms, reading),
                _ => continue,
            };
            let travel_s = (heard.start_s - sent_s - turnaround_ms / 1e3) / ways;
            self.latencies_s
                .push(travel_s - f64::from(leads.in_ms) / 1e3);
            terminal.wait(terminal.seconds() + f64::from(leads.out_ms) / 1e3 + GAP_S)?;
            return Ok(Some(reading));
        }
        Ok(None)
    }

    /// Sends a burst as long as a link's longest, and says what it showed where it arrived.
    fn full_burst(&mut self, band: usize) -> Result<Vec<Impairment>, CalibrateError> {
        (self.progress)("a burst of full length".into());
        let (terminal, leads) = (&mut self.terminal, self.leads);
        let probe = Probe::new(&terminal.profiles[band]);
        let sent_s = terminal.seconds();
        let end_s = terminal.send(band, &Message::Burst { leads }, self.level_db, leads)?;
        let frame_s = end_s - sent_s - probe.seconds();
        let until_s = match self.path {
            Path::Loop => end_s + MAX_LATENCY_S,
            // The answer has up to four times the bytes of the announcement.
            Path::Peer => {
                sent_s
                    + 5.0 * frame_s
                    + recording_s(&probe, leads)
                    + ANALYSIS_S
                    + 2.0 * (MAX_LATENCY_S + GAP_S)
            }
        };
        while let Some(heard) = terminal.listen(until_s)? {
            match (self.path, &heard.message) {
                (Path::Loop, Message::Burst { .. }) => return terminal.diagnose(&heard, leads),
                (Path::Peer, Message::Diagnosed(found)) => {
                    terminal.wait(terminal.seconds() + f64::from(leads.out_ms) / 1e3 + GAP_S)?;
                    return Ok(found.clone());
                }
                _ => {}
            }
        }
        Ok(Vec::new())
    }

    /// Finds a band and a level at which any probe gets through.
    fn make_contact(&mut self) -> Result<(usize, f64), CalibrateError> {
        let quiet_db = self.level_db + STEPS_DB[0];
        for (lead_ms, level_db) in [
            (0, self.level_db),
            (LONGEST_MS, self.level_db),
            (0, quiet_db),
        ] {
            self.leads = Leads {
                in_ms: lead_ms,
                out_ms: lead_ms,
            };
            for band in 0..self.terminal.profiles.len() {
                if self.probe(band, level_db)?.is_some() {
                    return Ok((band, level_db));
                }
            }
        }
        Err(match self.path {
            Path::Loop if self.terminal.peak == 0.0 => CalibrateError::Silent,
            path => path.silence(),
        })
    }

    /// Finds the shortest paddings with which probes arrive whole. If none helps, none is kept.
    fn find_leads(&mut self, band: usize) -> Result<(), CalibrateError> {
        let contact = self.leads;
        if self.arrives_whole(band, Leads::default())? {
            return Ok(());
        }
        let mut enough = Leads {
            in_ms: LONGEST_MS,
            out_ms: LONGEST_MS,
        };
        if !self.arrives_whole(band, enough)? {
            self.leads = contact;
            return Ok(());
        }
        let ends: [fn(&mut Leads) -> &mut u8; 2] = [|l| &mut l.in_ms, |l| &mut l.out_ms];
        for end in ends {
            for ms in [0].into_iter().chain(LEADS_MS) {
                let mut leads = enough;
                *end(&mut leads) = ms;
                if self.arrives_whole(band, leads)? {
                    enough = leads;
                    break;
                }
            }
        }
        let widened = |ms: u8| {
            if ms == 0 {
                0
            } else {
                LONGEST_MS.min(ms + MARGIN_MS)
            }
        };
        self.leads = Leads {
            in_ms: widened(enough.in_ms),
            out_ms: widened(enough.out_ms),
        };
        Ok(())
    }

    /// Two tries, so that one impulse or dropout is not taken for a fault of the path.
    fn arrives_whole(&mut self, band: usize, leads: Leads) -> Result<bool, CalibrateError> {
        self.leads = leads;
        Ok(self
            .best_of_two(band, self.level_db)?
            .is_some_and(|reading| reading.whole))
    }

    fn best_of_two(
        &mut self,
        band: usize,
        level_db: f64,
    ) -> Result<Option<Reading>, CalibrateError> {
        Ok(match self.probe(band, level_db)? {
            Some(reading) if reading.whole => Some(reading),
            first => self.probe(band, level_db)?.or(first),
        })
    }

    fn each_band(&mut self) -> Result<Vec<Option<Reading>>, CalibrateError> {
        let bands = 0..self.terminal.profiles.len();
        bands
            .map(|band| self.best_of_two(band, self.level_db))
            .collect()
    }

    fn each_level(&mut self, band: usize) -> Result<Vec<Step>, CalibrateError> {
        let top_db = MAX_LEVEL_DB.max(self.level_db);
        let levels_db = STEPS_DB.map(|step_db| self.level_db + step_db);
        let mut steps = Vec::new();
        for level_db in levels_db.into_iter().filter(|&db| db <= top_db) {
            let reading = self.best_of_two(band, level_db)?;
            steps.push(Step { level_db, reading });
        }
        Ok(steps)
    }
}
