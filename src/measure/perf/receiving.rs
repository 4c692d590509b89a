//! The receiver's half of a test, within one session. Its count and its clock give the goodput.

use super::PerfError;
use super::listening::{Listening, SETTLING_S};
use super::mailbox::Mailbox;
use super::message::{HEADER_BYTES, Message, News, Outcome, Request};
use super::test::Clock;
use crate::link::{ApplicationError, Link, Modem};
use crate::measure::meter::Meter;
use crate::measure::pattern::Pattern;
use crate::measure::survey::Survey;
use crate::measure::{Blocks, Reception, Summary};

/// A change in capacity of this share, about 0.5 dB, is news to the sender.
const NEWS_SHARE: f64 = 0.025;
/// So much data comes between two pieces of news that they cost the test next to nothing.
const BYTES_PER_NEWS: u64 = 16_384;

enum Stage {
    WarmingUp,
    /// The warm-up is over. The sender is told of each carrier now, while no clock runs.
    Describing(Option<Reception>),
    AwaitingDelivery,
    Receiving {
        since_s: f64,
    },
    AwaitingTally,
    Surveying(Box<Listening>),
    Concluding,
    Over,
}

pub(super) struct Receiving {
    stage: Stage,
    wants_survey: bool,
    pattern: Pattern,
    bytes: u64,
    seconds: f64,
    /// The capacity that the sender last heard of, and the count of bytes then.
    told: (f64, u64),
    tally: Option<(Blocks, u64)>,
    survey: Option<Survey>,
}

impl Receiving {
    pub(super) fn new(request: Request) -> Self {
        Self {
            stage: Stage::WarmingUp,
            wants_survey: request.survey,
            pattern: Pattern::new(),
            bytes: 0,
            seconds: 0.0,
            told: (0.0, 0),
            tally: None,
            survey: None,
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
            Stage::Surveying(listening) => {
                if !listening.is_done(modem, heard) {
                    return;
                }
                self.survey = listening.take_survey();
                self.stage = Stage::Concluding;
            }
            _ => {}
        }
    }

    pub(super) fn hear(&mut self, message: Message, link: &Link) -> Result<(), ApplicationError> {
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
                self.stage = match self.wants_survey {
                    true => Stage::Surveying(Box::new(Listening::new(link.seconds()))),
                    false => Stage::Concluding,
                };
            }
            _ => return Err(PerfError::NotPerf.into()),
        }
        Ok(())
    }

    pub(super) fn speak(&mut self, link: &mut Link, mailbox: &mut Mailbox, meter: Option<&Meter>) {
        match &self.stage {
            Stage::Describing(Some(seen)) => {
                self.told.0 = seen.capacity_bps;
                mailbox.post(&Message::Reception(seen.clone()));
                self.stage = Stage::AwaitingDelivery;
            }
            Stage::AwaitingDelivery if mailbox.is_empty() && link.is_delivered() => {
                mailbox.post(&Message::Go);
                self.stage = Stage::Receiving {
                    since_s: link.seconds(),
                };
            }
            Stage::Receiving { .. } if self.bytes - self.told.1 >= BYTES_PER_NEWS => {
                let is_news = |seen: &&Reception| {
                    (seen.capacity_bps - self.told.0).abs() > NEWS_SHARE * self.told.0
                };
                if let Some(seen) = meter.and_then(Meter::reception).filter(is_news) {
                    self.told = (seen.capacity_bps, self.bytes);
                    mailbox.post(&Message::News(News::of(seen)));
                }
            }
            Stage::Surveying(_) => link.stay_silent(SETTLING_S),
            Stage::Concluding => {
                self.conclude(meter.map(Meter::summary).unwrap_or_default(), mailbox)
            }
            _ => {}
        }
    }

    fn conclude(&mut self, summary: Summary, mailbox: &mut Mailbox) {
        let reception = summary.reception.map(Message::Reception);
        let survey = self.survey.clone().map(Box::new).map(Message::Survey);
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
        summary.survey = self.survey;
        let (Some((blocks, overruns)), true) = (self.tally, whole) else {
            return summary;
        };
        summary.blocks = blocks;
        summary.overruns += overruns;
        summary.with_total(self.bytes, self.seconds)
    }
}
