//! The sender's half of a test, within one session.

use super::PerfError;
use super::clock::Clock;
use super::examination::{ANALYSIS_S, GAP_S, LONG_SILENCE_S, wait_s};
use super::listening::{Listening, PATIENCE_S, SETTLING_S};
use super::mailbox::Mailbox;
use super::message::{Message, Outcome, Request};
use crate::link::{Link, Modem};
use crate::measure::diagnosis::{Diagnosis, Probe, SILENCE_S};
use crate::measure::meter::Meter;
use crate::measure::pacer::Pacer;
use crate::measure::pattern::Pattern;
use crate::measure::survey::Survey;
use crate::measure::{NoiseRecording, Reception, Summary};

const DATA_BYTES: usize = 4096;
/// The warm-up lasts this long and this many round trips, in which the link sounds the line and
/// lets its bursts grow. A long transfer spends next to none of its time on that.
const WARM_UP_S: f64 = 1.0;
const WARM_UP_TRIPS: f64 = 8.0;

enum Stage {
    WarmingUp(Pacer),
    AwaitingGo,
    Sending(Pacer),
    /// The last byte is written, but not yet acknowledged.
    Draining,
    AwaitingOutcome {
        since_s: f64,
        has_probed: bool,
    },
    Over(Outcome),
}

pub(super) struct Sending {
    stage: Stage,
    seconds: f64,
    /// When a test that lost its session is to end: its clock has been running all along.
    deadline_s: Option<f64>,
    pattern: Pattern,
    /// The receiver's latest word on the line.
    pub(super) reception: Option<Reception>,
    /// The probe, once both ends have agreed on one.
    pub(super) probe: Option<Probe>,
    survey: Option<Survey>,
    diagnosis: Option<Diagnosis>,
    /// This end records the silence too, for an archive.
    listening: Option<Listening>,
    noise: Option<NoiseRecording>,
    rate_hz: f64,
}

impl Sending {
    pub(super) fn new(request: Request, link: &Link) -> Self {
        let warm_up_s = WARM_UP_S + WARM_UP_TRIPS * link.stats().round_trip_s.unwrap_or(0.0);
        let warm_up_s = if request.warm_up { warm_up_s } else { 0.0 };
        Self {
            stage: Stage::WarmingUp(Pacer::new(link, warm_up_s)),
            seconds: request.seconds,
            deadline_s: (!request.warm_up).then(|| link.seconds() + request.seconds),
            pattern: Pattern::new(),
            reception: None,
            probe: None,
            survey: None,
            diagnosis: None,
            listening: None,
            noise: None,
            rate_hz: 0.0,
        }
    }

    pub(super) fn clock(&self, link: &Link) -> Clock {
        match self.stage {
            Stage::WarmingUp(_) | Stage::AwaitingGo => Clock::Waiting,
            Stage::Sending(_) => Clock::Running,
            Stage::Draining if !link.is_delivered() => Clock::Running,
            _ => Clock::Stopped,
        }
    }

    pub(super) fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over(_))
    }

    pub(super) fn observe(&mut self, modem: &Modem, heard: &[f32]) {
        self.rate_hz = modem.rate_hz();
        if let Some(mut listening) = self.listening.take_if(|l| l.is_done(modem, heard)) {
            self.noise = listening
                .take_whole(self.rate_hz)
                .map(|samples| NoiseRecording {
                    rate_hz: self.rate_hz,
                    samples: samples.into(),
                });
        }
    }

    pub(super) fn hear(&mut self, message: Message, link: &Link) -> Result<(), PerfError> {
        match (message, &self.stage) {
            (Message::Reception(seen), _) => self.reception = Some(seen),
            (Message::News(news), _) => {
                self.reception = self.reception.take().map(|seen| news.update(seen))
            }
            (Message::Go, Stage::AwaitingGo) => {
                let left_s = self
                    .deadline_s
                    .map_or(self.seconds, |end_s| end_s - link.seconds());
                self.stage = Stage::Sending(Pacer::new(link, left_s))
            }
            (Message::Survey(survey), Stage::AwaitingOutcome { .. }) => self.survey = Some(*survey),
            (Message::Results(survey, diagnosis), Stage::AwaitingOutcome { .. }) => {
                (self.survey, self.diagnosis) = (survey.map(|x| *x), diagnosis.map(|x| *x));
            }
            (Message::Outcome(outcome), Stage::AwaitingOutcome { .. }) => {
                self.stage = Stage::Over(outcome)
            }
            _ => return Err(PerfError::NotPerf),
        }
        Ok(())
    }

    pub(super) fn speak(&mut self, link: &mut Link, mailbox: &mut Mailbox, meter: Option<&Meter>) {
        let now_s = link.seconds();
        match &mut self.stage {
            Stage::WarmingUp(pacer) | Stage::Sending(pacer) => {
                if !pour(&mut self.pattern, pacer, link, mailbox) {
                    return;
                }
                self.stage = match self.stage {
                    Stage::WarmingUp(_) => Stage::AwaitingGo,
                    _ => Stage::Draining,
                };
            }
            Stage::Draining if link.is_delivered() => {
                let Summary {
                    blocks, overruns, ..
                } = meter.map(Meter::summary).unwrap_or_default();
                mailbox.post(&Message::Tally { blocks, overruns });
                // A little less than the receiver records, so that it is over before the results come.
                let wait_s = wait_s(self.probe.as_ref(), link);
                self.listening = Some(Listening::new(now_s, wait_s, SILENCE_S - SETTLING_S));
                self.stage = Stage::AwaitingOutcome {
                    since_s: now_s,
                    has_probed: false,
                };
            }
            Stage::AwaitingOutcome {
                since_s,
                has_probed: false,
            } if !link.is_delivered() || (self.probe.is_some() && !link.is_quiet()) => {
                *since_s = now_s
            }
            // The receiver may be listening to the probe, and to the empty line.
            Stage::AwaitingOutcome {
                since_s,
                has_probed,
            } => {
                let (waited_s, probe) = (now_s - *since_s, self.probe.as_ref());
                if waited_s < wait_s(probe, link) + LONG_SILENCE_S + ANALYSIS_S + PATIENCE_S {
                    link.pause(SETTLING_S);
                }
                if let Some(probe) = probe.filter(|_| !*has_probed && waited_s >= GAP_S) {
                    link.play(probe.samples(self.rate_hz));
                    *has_probed = true;
                }
            }
            _ => {}
        }
    }

    /// Adds what the receiver said. Its totals count only if this session held the `whole` test.
    pub(super) fn complete(self, mut summary: Summary, whole: bool) -> Summary {
        (summary.survey, summary.diagnosis, summary.noise) =
            (self.survey, self.diagnosis, self.noise);
        let (Stage::Over(outcome), true) = (self.stage, whole) else {
            return summary;
        };
        summary.impulses_blanked = Some(outcome.impulses);
        summary.overruns += outcome.overruns;
        summary.reception = self.reception;
        summary.with_total(outcome.bytes, outcome.seconds)
    }
}

/// Writes as much data as `pacer` wants now, and says whether that was the end of it.
fn pour(pattern: &mut Pattern, pacer: &mut Pacer, link: &mut Link, mailbox: &mut Mailbox) -> bool {
    mailbox.flush(link);
    while mailbox.is_empty() {
        match pacer.wanted(link) {
            Some(0) => break,
            Some(count) => {
                pacer.wrote(mailbox.post(&Message::Data(pattern.take(count.min(DATA_BYTES)))))
            }
            None => {
                mailbox.post(&Message::End);
                return true;
            }
        }
        mailbox.flush(link);
    }
    false
}
