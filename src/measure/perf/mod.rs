//! A speed test between two modems, in the manner of iperf3.
//!
//! The caller asks for a test. After a warm-up the receiver starts its clock and says go. The sender
//! streams a known pattern, and the receiver checks every byte and stops its clock at the last.
//! If the link is lost the caller keeps its own clock running, and asks again for the time left.
//! Then, if both ends can, the sender plays a probe and the receiver diagnoses the line.

mod clock;
mod examination;
mod listening;
mod mailbox;
mod message;
mod receiving;
mod sending;
mod test;

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use serde::Serialize;

use super::diagnosis::Probe;
use super::{Interval, Side, Summary};
use crate::link::{Application, ApplicationError, Flow, Link, LinkError, LinkEvent, Modem};
use crate::phy::Profile;
use mailbox::Mailbox;
use message::{Message, Request};
use test::Test;

/// Which way the data goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// From the caller to the listener.
    Forward,
    /// From the listener to the caller.
    Reverse,
}

/// The tests that a caller asks for.
#[derive(Clone, Debug)]
pub struct Plan {
    /// One test for each, in turn.
    pub directions: Vec<Direction>,
    /// The length of each.
    pub seconds: f64,
    /// The time between reports.
    pub interval_s: f64,
    /// Whether the receiver then listens to the empty line.
    pub survey: bool,
}

impl Plan {
    /// The range of [`seconds`](Self::seconds): up to a year.
    pub const SECONDS: RangeInclusive<f64> = 0.5..=366.0 * 86_400.0;
    /// The range of [`interval_s`](Self::interval_s).
    pub const INTERVAL_S: RangeInclusive<f64> = 0.1..=3600.0;
}

/// What a test has to tell, in order.
#[derive(Debug)]
pub enum Event {
    /// A test has begun.
    Began(Direction, Side),
    /// An interval of it is over.
    Interval(Interval),
    /// The link was lost, for this reason.
    Lost(String),
    /// The test is over, whether it ran its time or not.
    Ended(Box<Summary>),
}

/// Why a speed test failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PerfError {
    /// The peer's bytes make no sense here.
    #[error(
        "the peer is not running the other half of a speed test; run `perf --listen` at one end and `perf` at the other"
    )]
    NotPerf,
    /// The peer's messages are of another version.
    #[error("the peer speaks version {0} of the speed test; run the same release at both ends")]
    Version(u32),
    /// The link failed, and was not back in time.
    #[error(transparent)]
    Link(#[from] LinkError),
    /// The link was not there when the time was up.
    #[error("the link was lost, and was not back when the time was up")]
    Down,
}

enum Role {
    Caller {
        plan: Plan,
        left: VecDeque<Direction>,
    },
    Listener {
        once: bool,
        survey: bool,
        served: bool,
    },
}

/// One end of a speed test.
pub struct Perf<'a> {
    role: Role,
    mailbox: Mailbox,
    probe: Option<Probe>,
    test: Option<Test>,
    tell: Box<dyn FnMut(Event) + Send + 'a>,
}

impl<'a> Perf<'a> {
    /// The end that asks for tests. `tell` runs on the modem's thread, so it must not block.
    pub fn caller(plan: Plan, profile: &Profile, tell: impl FnMut(Event) + Send + 'a) -> Self {
        let left = plan.directions.iter().copied().collect();
        Self::new(Role::Caller { plan, left }, profile, Box::new(tell))
    }

    /// The end that serves callers: only one if `once`. With `survey` it always listens to the
    /// empty line after receiving.
    pub fn listener(
        once: bool,
        survey: bool,
        profile: &Profile,
        tell: impl FnMut(Event) + Send + 'a,
    ) -> Self {
        let served = false;
        Self::new(
            Role::Listener {
                once,
                survey,
                served,
            },
            profile,
            Box::new(tell),
        )
    }

    fn new(role: Role, profile: &Profile, tell: Box<dyn FnMut(Event) + Send + 'a>) -> Self {
        let mailbox = Mailbox::new(profile);
        Self {
            role,
            mailbox,
            probe: Some(Probe::new(profile)),
            test: None,
            tell,
        }
    }

    /// Leaves out the diagnosis, which follows each test and takes about eight seconds.
    #[must_use]
    pub fn without_diagnosis(self) -> Self {
        Self {
            probe: None,
            ..self
        }
    }

    /// Ends the test in progress, if there is one, with what this end knows of it.
    pub fn cut_short(&mut self) {
        if let Some(test) = self.test.take() {
            test.end(&mut self.tell);
        }
    }

    /// The session is over. A caller's test goes on, but a listener's is over too.
    fn lose(&mut self, cause: String) {
        self.mailbox.clear();
        if let Some(test) = &mut self.test {
            if test.lose() {
                (self.tell)(Event::Lost(cause));
            }
            if matches!(self.role, Role::Listener { .. }) {
                self.cut_short();
            }
        }
    }

    fn take_events(&mut self, link: &mut Link) -> Result<(), PerfError> {
        while let Some(event) = link.next_event() {
            match event {
                LinkEvent::Failed(cause) => match (&self.role, &self.test) {
                    (Role::Caller { .. }, None) => return Err(cause.into()),
                    (Role::Listener { once: true, .. }, Some(_)) => return Err(cause.into()),
                    _ => self.lose(cause.to_string()),
                },
                LinkEvent::PeerRestarted => self.lose("the peer has started afresh".into()),
                _ => self.mailbox.clear(),
            }
        }
        Ok(())
    }

    fn exchange(&mut self, link: &mut Link) -> Result<(), ApplicationError> {
        while let Some(message) = self.mailbox.next(link)? {
            match (message, &mut self.role, &mut self.test) {
                (Message::Start(request), Role::Listener { survey, served, .. }, None) => {
                    let request = Request {
                        survey: request.survey || *survey,
                        ..request
                    };
                    let side = if request.reverse {
                        Side::Sender
                    } else {
                        Side::Receiver
                    };
                    let test = self
                        .test
                        .insert(Test::new(request, side, self.probe.clone()));
                    test.open(request, link);
                    if request.probe && self.probe.is_some() {
                        let willing = Message::Willing { survey: *survey };
                        self.mailbox.post(&willing);
                        test.hear(willing, link)?;
                    }
                    *served = true;
                }
                (message, _, Some(test)) => test.hear(message, link)?,
                _ => return Err(PerfError::NotPerf.into()),
            }
            if self.test.as_ref().is_some_and(Test::is_over) {
                self.cut_short();
            }
        }
        if let Some(test) = &mut self.test {
            test.speak(link, &mut self.mailbox);
            if test.is_over() {
                self.cut_short();
            } else if link.is_ended() {
                return Err(PerfError::NotPerf.into());
            }
        }
        Ok(())
    }

    /// Has a caller ask for its next test, or for the rest of one that was broken off.
    fn call(&mut self, link: &mut Link) -> Result<Flow, PerfError> {
        let Role::Caller { plan, left } = &mut self.role else {
            return Ok(Flow::Continue);
        };
        if self.test.is_none() && link.is_connected() {
            self.test = left.pop_front().map(|direction| {
                let reverse = direction == Direction::Reverse;
                let Plan {
                    seconds,
                    interval_s,
                    survey,
                    ..
                } = *plan;
                let request = Request {
                    reverse,
                    survey,
                    warm_up: true,
                    probe: self.probe.is_some(),
                    seconds,
                    interval_s,
                };
                Test::new(
                    request,
                    if reverse {
                        Side::Receiver
                    } else {
                        Side::Sender
                    },
                    self.probe.clone(),
                )
            });
        }
        match &mut self.test {
            Some(test) if test.is_unopened() => match test.rest() {
                None => return Err(PerfError::Down),
                Some(request) if link.is_connected() => {
                    self.mailbox.post(&Message::Start(request));
                    test.open(request, link);
                }
                Some(_) => {}
            },
            None if left.is_empty() && self.mailbox.is_empty() => {
                link.finish();
                // The results are in, so a listener that has vanished is no failure.
                if link.is_closed()
                    || (link.is_delivered() && link.is_quiet() && link.has_lingered())
                {
                    return Ok(Flow::Done);
                }
            }

            _ => {}
        }
        Ok(Flow::Continue)
    }
}

impl Application for Perf<'_> {
    fn observe(&mut self, modem: &Modem, heard: &[f32], dropouts: u64) {
        if let Some(test) = &mut self.test {
            test.observe(modem, heard, dropouts, &mut self.tell);
        }
    }

    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        self.take_events(link)?;
        let exchanged = self.exchange(link);
        let flow = match (&self.role, exchanged) {
            (Role::Caller { .. } | Role::Listener { once: true, .. }, Err(error)) => {
                return Err(error);
            }
            (Role::Listener { .. }, Err(error)) => {
                // One confused caller must not end a listener that serves many.
                tracing::warn!("{error}");
                self.lose(error.to_string());
                link.hang_up();
                Flow::Continue
            }
            (Role::Caller { .. }, Ok(())) => self.call(link)?,
            (&Role::Listener { once, served, .. }, Ok(())) => {
                if link.is_ended() && self.mailbox.is_empty() {
                    link.finish();
                }
                if once && served && link.is_closed() {
                    Flow::Done
                } else {
                    Flow::Continue
                }
            }
        };
        self.mailbox.flush(link);
        Ok(flow)
    }

    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        match &self.role {
            _ if self.test.is_some() => Err("the device's input ended during the test".into()),
            Role::Caller { left, .. } if !left.is_empty() => {
                Err("the device's input ended before the listener answered".into())
            }
            _ => Ok(()),
        }
    }
}
