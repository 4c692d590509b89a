//! The receiver's half of a test, within one session. Its count and its clock give the goodput.

use super::PerfError;
use super::clock::Clock;
use super::examination::{Examination, Examined};
use super::listening::SETTLING_S;
use super::mailbox::Mailbox;
use super::message::{HEADER_BYTES, Message, News, Outcome, Request};
use crate::link::{ApplicationError, Link, Modem};
use crate::measure::diagnosis::Probe;
use crate::measure::meter::Meter;
use crate::measure::pattern::Pattern;
use crate::measure::{Blocks, Reception, Summary};

/// A change in capacity of this share, about 0.5 dB, is news to the sender.
const NEWS_SHARE: f64 = 0.025;
/// News halves the sender's next burst, and impulses move the estimate in every frame. So a change
/// under this share, about 2 dB, waits until the last news is this old.
const URGENT_SHARE: f64 = 0.1;
const NEWS_PAUSE_S: f64 = 10.0;
/// The least data between two pieces of news, so that they cost a slow line little too.
const BYTES_PER_NEWS: u64 = 16_384;

/// On a slower line the heat maps would take over ten seconds, so they travel only for a report.
const MAPS_BPS: f64 = 3e3;

/// What the sender last heard of the line, and when.
#[derive(Default)]
struct Told {
    capacity_bps: f64,
    at_bytes: u64,
    at_s: f64,
}

impl Told {
    fn is_outdated_by(&self, now: &Self) -> bool {
        let share = match now.at_s - self.at_s {
            ..NEWS_PAUSE_S => URGENT_SHARE,
            _ => NEWS_SHARE,
        };
        now.at_bytes - self.at_bytes >= BYTES_PER_NEWS
            && (now.capacity_bps - self.capacity_bps).abs() > share * self.capacity_bps
    }
}

enum Stage {
    WarmingUp,
    /// The warm-up is over. The sender is told of each carrier now, while no clock runs.
    Describing(Option<Reception>),
    AwaitingDelivery,
    Receiving {
        since_s: f64,
    },
    AwaitingTally,
    Examining(Box<Examination>),
    Concluding,
    Over,
}

pub(super) struct Receiving {
    stage: Stage,
    pub(super) wants_survey: bool,
    /// The probe, once both ends have agreed on one.
    pub(super) probe: Option<Probe>,
    pattern: Pattern,
    bytes: u64,
    seconds: f64,
    told: Told,
    tally: Option<(Blocks, u64)>,
    examined: Examined,
}

impl Receiving {
    pub(super) fn new(request: Request) -> Self {
        Self {
            stage: Stage::WarmingUp,
            wants_survey: request.survey,
            pattern: Pattern::new(),
            bytes: 0,
            seconds: 0.0,
            told: Told::default(),
            tally: None,
            probe: None,
            examined: Examined::default(),
        }
    }

    pub(super) fn clock(&self) -> Clock {
        match self.stage {
            Stage::WarmingUp | Stage::Describing(_) | Stage::AwaitingDelivery => Clock::Waiting,
            Stage::Receiving { .. } => Clock::Running,
            _ => Clock::Stopped,
        }
    }

    pub(super) fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over)
    }

    pub(super) fn observe(&mut self, modem: &Modem, heard: &[f32]) {
        match &mut self.stage {
            Stage::Describing(seen) => *seen = Reception::of(&modem.snapshot(), modem.profile()),
            Stage::Examining(examination) => {
                if let Some(examined) = examination.observe(modem, heard) {
                    (self.examined, self.stage) = (examined, Stage::Concluding);
                }
            }
            _ => {}
        }
    }

    pub(super) fn hear(
        &mut self,
        message: Message,
        link: &Link,
        meter: Option<&Meter>,
    ) -> Result<(), ApplicationError> {
        match (message, &self.stage) {
            (Message::Data(data), Stage::WarmingUp) => self.pattern.check(&data)?,
            (Message::End, Stage::WarmingUp) => self.stage = Stage::Describing(None),
            (Message::Data(data), Stage::Receiving { .. }) => {
                self.pattern.check(&data)?;
                self.bytes += (HEADER_BYTES + data.len()) as u64;
            }
            (Message::End, Stage::Receiving { since_s }) => {
                self.bytes += HEADER_BYTES as u64;
                self.seconds = link.seconds() - since_s;
                self.stage = Stage::AwaitingTally;
            }
            (Message::Tally { blocks, overruns }, Stage::AwaitingTally) => {
                self.tally = Some((blocks, overruns));
                self.stage = match self.wants_survey || self.probe.is_some() {
                    true => {
                        let (probe, test) = (self.probe.clone(), meter.map(Meter::summary));
                        let test = test.unwrap_or_default();
                        Stage::Examining(Box::new(Examination::new(
                            probe,
                            self.wants_survey,
                            &test,
                            link,
                        )))
                    }
                    false => Stage::Concluding,
                };
            }
            _ => return Err(PerfError::NotPerf.into()),
        }
        Ok(())
    }

    pub(super) fn speak(&mut self, link: &mut Link, mailbox: &mut Mailbox, meter: Option<&Meter>) {
        let told_of = |seen: &Reception| Told {
            capacity_bps: seen.capacity_bps,
            at_bytes: self.bytes,
            at_s: link.seconds(),
        };
        match &self.stage {
            Stage::Describing(Some(seen)) => {
                self.told = told_of(seen);
                mailbox.post(&Message::Reception(seen.clone()));
                self.stage = Stage::AwaitingDelivery;
            }
            Stage::AwaitingDelivery if mailbox.is_empty() && link.is_delivered() => {
                mailbox.post(&Message::Go);
                self.stage = Stage::Receiving {
                    since_s: link.seconds(),
                };
            }
            Stage::Receiving { .. } => {
                let is_news = |seen: &&Reception| self.told.is_outdated_by(&told_of(seen));
                if let Some(seen) = meter.and_then(Meter::reception).filter(is_news) {
                    self.told = told_of(seen);
                    mailbox.post(&Message::News(News::of(seen)));
                }
            }
            Stage::Examining(_) => link.pause(SETTLING_S),
            Stage::Concluding => {
                self.conclude(meter.map(Meter::summary).unwrap_or_default(), mailbox)
            }
            _ => {}
        }
    }

    fn conclude(&mut self, summary: Summary, mailbox: &mut Mailbox) {
        let reception = summary.reception.map(Message::Reception);
        let Examined {
            survey, diagnosis, ..
        } = &mut self.examined;
        survey.take_if(|_| !self.wants_survey);
        let (survey, mut diagnosis) = (
            survey.clone().map(Box::new),
            diagnosis.clone().map(Box::new),
        );
        if let Some(diagnosis) = diagnosis.as_mut().filter(|_| !self.wants_survey) {
            diagnosis.line = None;
            if summary.goodput_bps < MAPS_BPS {
                (diagnosis.noise_map, diagnosis.gain_map, diagnosis.phase_map) = (None, None, None);
            }
        }
        let survey = match self.probe {
            Some(_) => Some(Message::Results(survey, diagnosis)),
            None => survey.map(Message::Survey),
        };
        let outcome = Message::Outcome(Outcome {
            bytes: self.bytes,
            seconds: self.seconds,
            impulses: summary.impulses_blanked.unwrap_or(0),
            overruns: summary.overruns,
        });
        for message in reception.iter().chain(&survey).chain([&outcome]) {
            mailbox.post(message);
        }
        self.stage = Stage::Over;
    }

    /// Adds what the sender said. The totals count only if this session held the `whole` test.
    pub(super) fn complete(self, mut summary: Summary, whole: bool) -> Summary {
        Examined {
            survey: summary.survey,
            diagnosis: summary.diagnosis,
            noise: summary.noise,
        } = self.examined;
        let (Some((blocks, overruns)), true) = (self.tally, whole) else {
            return summary;
        };
        summary.blocks = blocks;
        summary.overruns += overruns;
        summary.with_total(self.bytes, self.seconds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fall_is_told_at_once_and_jitter_waits() {
        let at = |at_s: f64, capacity_bps| Told {
            capacity_bps,
            at_bytes: (30e3 * at_s) as u64,
            at_s,
        };
        let told = at(1.0, 400e3);
        assert!(told.is_outdated_by(&at(2.0, 340e3)));
        assert!(!told.is_outdated_by(&at(2.0, 385e3)));
        assert!(told.is_outdated_by(&at(12.0, 385e3)));
        assert!(!told.is_outdated_by(&at(12.0, 395e3)));
    }
}
