//! One test in one direction, at either end.

use super::listening::{Listening, PATIENCE_S, SETTLING_S};
use super::mailbox::Mailbox;
use super::message::{HEADER_BYTES, Message, Outcome, Request};
use super::{Direction, Event, PerfError};
use crate::link::{ApplicationError, Link, Modem};
use crate::measure::meter::Meter;
use crate::measure::pattern::{Pace, Pattern};
use crate::measure::survey::Survey;
use crate::measure::{Blocks, Reception, Side};

const DATA_BYTES: usize = 4096;
/// The receiver reports a change in capacity of this share, about 0.5 dB.
const NEWS_SHARE: f64 = 0.025;
/// Between reports come at least this many bytes of data a carrier, so they cost under 0.5%.
const BYTES_PER_NEWS: u64 = 1000;

enum Stage {
    /// The peer has not been asked, or has to be asked again.
    Unopened,
    AwaitingGo,
    Sending(Pace),
    /// The sender has written its last byte.
    Draining,
    AwaitingOutcome {
        since_s: f64,
    },
    Receiving {
        since_s: f64,
        bytes: u64,
    },
    AwaitingTally,
    Surveying(Box<Listening>),
    /// The receiver has only its results left to send.
    Concluding,
    Over,
}

pub(super) struct Test {
    request: Request,
    side: Side,
    stage: Stage,
    pattern: Pattern,
    /// Made when the clock starts, and stopped by the last byte.
    meter: Option<Meter>,
    stopped: bool,
    /// More than one session took part, so the peer's totals cover only the last.
    broken: bool,
    /// The capacity last reported, and the count of bytes then.
    news: Option<(f64, u64)>,
    outcome: Option<Outcome>,
    from_sender: Option<(Blocks, u64)>,
    final_reception: Option<Reception>,
    survey: Option<Survey>,
}

impl Test {
    pub(super) fn new(request: Request, side: Side) -> Self {
        Self {
            request,
            side,
            stage: Stage::Unopened,
            pattern: Pattern::new(),
            meter: None,
            stopped: false,
            broken: false,
            news: None,
            outcome: None,
            from_sender: None,
            final_reception: None,
            survey: None,
        }
    }

    pub(super) fn is_unopened(&self) -> bool {
        matches!(self.stage, Stage::Unopened)
    }

    pub(super) fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over)
    }

    /// The request for the time that is left, if any is.
    pub(super) fn rest(&self) -> Option<Request> {
        let seconds = self.request.seconds - self.meter.as_ref().map_or(0.0, Meter::seconds);
        (seconds > 0.0 && !self.stopped).then_some(Request {
            seconds,
            ..self.request
        })
    }

    /// Both ends now know of the test.
    pub(super) fn open(&mut self, link: &Link, mailbox: &mut Mailbox) {
        self.pattern = Pattern::new();
        self.stage = match self.side {
            Side::Sender => Stage::AwaitingGo,
            Side::Receiver => {
                mailbox.post(&Message::Go);
                Stage::Receiving {
                    since_s: link.seconds(),
                    bytes: 0,
                }
            }
        };
    }

    /// The session is lost. Says whether that is news.
    pub(super) fn lose(&mut self) -> bool {
        (self.broken, self.news) = (true, None);
        !matches!(
            std::mem::replace(&mut self.stage, Stage::Unopened),
            Stage::Unopened
        )
    }

    pub(super) fn observe(
        &mut self,
        modem: &Modem,
        heard: &[f32],
        dropouts: u64,
        tell: &mut dyn FnMut(Event),
    ) {
        let has_begun = self.broken || !matches!(self.stage, Stage::Unopened | Stage::AwaitingGo);
        if has_begun && !self.stopped {
            let meter = self.meter.get_or_insert_with(|| {
                let direction = if self.request.reverse {
                    Direction::Reverse
                } else {
                    Direction::Forward
                };
                tell(Event::Began(direction, self.side));
                Meter::new(self.side, self.request.interval_s, modem, dropouts)
            });
            let mut emit = |interval| tell(Event::Interval(interval));
            meter.observe(modem, dropouts, &mut emit);
            self.stopped = match self.stage {
                Stage::Draining => modem.link().is_delivered(),
                Stage::AwaitingTally => true,
                _ => false,
            };
            if self.stopped {
                meter.finish(&mut emit);
            }
        }
        if let Stage::Surveying(listening) = &mut self.stage
            && listening.is_done(modem, heard)
        {
            self.survey = listening.take_survey();
            self.stage = Stage::Concluding;
        }
    }

    pub(super) fn hear(&mut self, message: Message, link: &Link) -> Result<(), ApplicationError> {
        match (message, &mut self.stage) {
            (Message::Go, Stage::AwaitingGo) => {
                let seconds = self.rest().map_or(0.0, |rest| rest.seconds);
                self.stage = Stage::Sending(Pace::new(link, seconds));
            }
            (Message::Data(data), Stage::Receiving { bytes, .. }) => {
                self.pattern.check(&data)?;
                *bytes += (HEADER_BYTES + data.len()) as u64;
            }
            (Message::End, &mut Stage::Receiving { since_s, bytes }) => {
                self.outcome = Some(Outcome {
                    bytes: bytes + HEADER_BYTES as u64,
                    seconds: link.seconds() - since_s,
                    impulses: 0,
                    overruns: 0,
                });
                self.stage = Stage::AwaitingTally;
            }
            (Message::Tally { blocks, overruns }, Stage::AwaitingTally) => {
                self.from_sender = Some((blocks, overruns));
                self.stage = match self.request.survey {
                    true => Stage::Surveying(Box::new(Listening::new(link.seconds()))),
                    false => Stage::Concluding,
                };
            }
            (Message::Reception(seen), _) if self.side == Side::Sender => {
                if let Some(meter) = &mut self.meter {
                    meter.hear_of(seen.clone());
                }
                self.final_reception = Some(seen);
            }
            (Message::Survey(survey), Stage::AwaitingOutcome { .. }) => self.survey = Some(*survey),
            (Message::Outcome(outcome), Stage::AwaitingOutcome { .. }) => {
                self.outcome = Some(outcome);
                self.stage = Stage::Over;
            }
            _ => return Err(PerfError::NotPerf.into()),
        }
        Ok(())
    }

    pub(super) fn speak(
        &mut self,
        link: &mut Link,
        mailbox: &mut Mailbox,
    ) -> Result<(), PerfError> {
        match &mut self.stage {
            Stage::AwaitingGo | Stage::Receiving { .. } if link.is_ended() => {
                return Err(PerfError::NotPerf);
            }
            Stage::Sending(_) => self.send(link, mailbox),
            Stage::Receiving { .. } => self.report_news(mailbox),
            Stage::Draining if self.stopped => {
                let total = self.meter.as_ref().map(Meter::summary).unwrap_or_default();
                mailbox.post(&Message::Tally {
                    blocks: total.blocks,
                    overruns: total.overruns,
                });
                self.stage = Stage::AwaitingOutcome {
                    since_s: link.seconds(),
                };
            }
            Stage::AwaitingOutcome { since_s } if !link.is_delivered() => *since_s = link.seconds(),
            // The receiver may be listening to the empty line.
            Stage::AwaitingOutcome { since_s } if link.seconds() - *since_s < PATIENCE_S => {
                link.stay_silent(SETTLING_S);
            }
            Stage::Surveying(_) => link.stay_silent(SETTLING_S),
            Stage::Concluding => self.conclude(mailbox),
            _ => {}
        }
        Ok(())
    }

    fn send(&mut self, link: &mut Link, mailbox: &mut Mailbox) {
        while let (Stage::Sending(pace), true) = (&mut self.stage, mailbox.is_empty()) {
            match pace.wanted(link) {
                Some(0) => return,
                Some(count) => {
                    let data = Message::Data(self.pattern.take(count.min(DATA_BYTES)));
                    pace.wrote(mailbox.post(&data));
                }
                None => {
                    mailbox.post(&Message::End);
                    self.stage = Stage::Draining;
                }
            }
            mailbox.flush(link);
        }
    }

    fn report_news(&mut self, mailbox: &mut Mailbox) {
        let Some(meter) = &self.meter else { return };
        let Some(seen) = meter.reception() else {
            return;
        };
        let is_news = self.news.is_none_or(|(capacity_bps, bytes)| {
            (seen.capacity_bps - capacity_bps).abs() > NEWS_SHARE * capacity_bps
                && meter.bytes() - bytes > BYTES_PER_NEWS * seen.carriers.len() as u64
        });
        if is_news && mailbox.is_empty() {
            self.news = Some((seen.capacity_bps, meter.bytes()));
            mailbox.post(&Message::Reception(seen.clone()));
        }
    }

    fn conclude(&mut self, mailbox: &mut Mailbox) {
        if let (Some(meter), Some(outcome)) = (&self.meter, self.outcome) {
            let summary = meter.summary();
            let reception = summary.reception.map(Message::Reception);
            let survey = self
                .survey
                .clone()
                .map(|survey| Message::Survey(Box::new(survey)));
            let outcome = Message::Outcome(Outcome {
                impulses: summary.impulses_blanked.unwrap_or(0),
                overruns: summary.overruns,
                ..outcome
            });
            for message in reception.iter().chain(&survey).chain([&outcome]) {
                mailbox.post(message);
            }
        }
        self.stage = Stage::Over;
    }

    /// Tells of the whole test: this end's own counts, and the peer's where those are better.
    pub(super) fn end(self, tell: &mut dyn FnMut(Event)) {
        let Some(mut meter) = self.meter else { return };
        if !self.stopped {
            meter.finish(&mut |interval| tell(Event::Interval(interval)));
        }
        let mut summary = meter.summary();
        summary.survey = self.survey;
        let mut total = (summary.bytes, summary.seconds);
        if let Some(outcome) = self.outcome.filter(|_| !self.broken) {
            total = (outcome.bytes, outcome.seconds);
            if let Some((blocks, overruns)) = self.from_sender {
                summary.blocks = blocks;
                summary.overruns += overruns;
            } else {
                summary.impulses_blanked = Some(outcome.impulses);
                summary.overruns += outcome.overruns;
                summary.reception = self.final_reception;
            }
        }
        tell(Event::Ended(Box::new(summary.with_total(total.0, total.1))));
    }
}
