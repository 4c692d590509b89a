//! One test in one direction, at either end. Its meter outlives the link's sessions.

use super::clock::Clock;
use super::mailbox::Mailbox;
use super::message::{Message, Request};
use super::receiving::Receiving;
use super::sending::Sending;
use super::{Direction, Event, PerfError};
use crate::link::{ApplicationError, Link, Modem};
use crate::measure::Side;
use crate::measure::diagnosis::Probe;
use crate::measure::meter::Meter;

enum Half {
    Sending(Box<Sending>),
    Receiving(Box<Receiving>),
}

pub(super) struct Test {
    request: Request,
    side: Side,
    /// The probe that this end is willing to use.
    probe: Option<Probe>,
    /// None until the peer has been asked, and again when the session is lost.
    half: Option<Half>,
    clock: Clock,
    meter: Option<Meter>,
    /// No session has been lost, so the peer's totals cover all of the test.
    is_whole: bool,
    peer: Option<String>,
}

impl Test {
    pub(super) fn new(request: Request, side: Side, probe: Option<Probe>) -> Self {
        Self {
            request,
            side,
            probe,
            half: None,
            clock: Clock::Waiting,
            meter: None,
            is_whole: true,
            peer: None,
        }
    }

    pub(super) fn is_unopened(&self) -> bool {
        self.half.is_none()
    }

    pub(super) fn is_over(&self) -> bool {
        match &self.half {
            Some(Half::Sending(half)) => half.is_over(),
            Some(Half::Receiving(half)) => half.is_over(),
            None => false,
        }
    }

    /// The request for the time that is left, if any is.
    pub(super) fn rest(&self) -> Option<Request> {
        let seconds = self.request.seconds - self.meter.as_ref().map_or(0.0, Meter::seconds);
        let rest = Request {
            seconds,
            warm_up: self.is_whole,
            ..self.request
        };
        (seconds > 0.0 && self.clock != Clock::Stopped).then_some(rest)
    }

    /// Both ends now know of `request`.
    pub(super) fn open(&mut self, request: Request, link: &Link) {
        self.peer = link.peer_name().map(String::from);
        self.half = Some(match self.side {
            Side::Sender => Half::Sending(Box::new(Sending::new(request, link))),
            Side::Receiver => Half::Receiving(Box::new(Receiving::new(request))),
        });
    }

    /// The session is lost, and the clock runs regardless. Says whether that is news.
    pub(super) fn lose(&mut self) -> bool {
        self.is_whole = false;
        self.half.take().is_some()
    }

    pub(super) fn observe(
        &mut self,
        modem: &Modem,
        heard: &[f32],
        dropouts: u64,
        tell: &mut dyn FnMut(Event),
    ) {
        let clock = match &mut self.half {
            Some(Half::Sending(half)) => {
                half.observe(modem, heard);
                half.clock(modem.link())
            }
            Some(Half::Receiving(half)) => {
                half.observe(modem, heard);
                half.clock()
            }
            None => Clock::Waiting,
        };
        if self.clock == Clock::Stopped || (clock == Clock::Waiting && self.is_whole) {
            return;
        }
        self.clock = clock;
        let meter = self.meter.get_or_insert_with(|| {
            let direction = if self.request.reverse {
                Direction::Reverse
            } else {
                Direction::Forward
            };
            tell(Event::Began(direction, self.side));
            Meter::new(self.side, self.request.interval_s, modem, dropouts)
        });
        if let Some(Half::Sending(half)) = &self.half
            && let Some(seen) = &half.reception
        {
            meter.hear_of(seen);
        }
        let mut emit = |interval| tell(Event::Interval(interval));
        meter.observe(modem, dropouts, &mut emit);
        if clock == Clock::Stopped {
            meter.finish(&mut emit);
        }
    }

    pub(super) fn hear(&mut self, message: Message, link: &Link) -> Result<(), ApplicationError> {
        match (&mut self.half, message) {
            (Some(Half::Sending(half)), Message::Willing { .. }) => half.probe = self.probe.clone(),
            (Some(Half::Receiving(half)), Message::Willing { survey }) => {
                half.probe = self.probe.clone();
                half.wants_survey |= survey;
            }
            (Some(Half::Sending(half)), message) => half.hear(message, link)?,
            (Some(Half::Receiving(half)), message) => {
                half.hear(message, link, self.meter.as_ref())?
            }
            (None, _) => return Err(PerfError::NotPerf.into()),
        }
        Ok(())
    }

    pub(super) fn speak(&mut self, link: &mut Link, mailbox: &mut Mailbox) {
        match &mut self.half {
            Some(Half::Sending(half)) => half.speak(link, mailbox, self.meter.as_ref()),
            Some(Half::Receiving(half)) => half.speak(link, mailbox, self.meter.as_ref()),
            None => {}
        }
    }

    /// Tells of the whole test: this end's own counts, and the peer's where those are better.
    pub(super) fn end(self, tell: &mut dyn FnMut(Event)) {
        let Some(mut meter) = self.meter else { return };
        if self.clock != Clock::Stopped {
            meter.finish(&mut |interval| tell(Event::Interval(interval)));
        }
        let mut summary = match self.half {
            Some(Half::Sending(half)) => half.complete(meter.summary(), self.is_whole),
            Some(Half::Receiving(half)) => half.complete(meter.summary(), self.is_whole),
            None => meter.summary(),
        };
        summary.peer = self.peer;
        tell(Event::Ended(Box::new(summary)));
    }
}
