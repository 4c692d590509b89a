//! Hardware that runs in real time, as the modem's thread sees it.
//!
//! The output plays a burst as soon as it is queued and silence otherwise, so input and output
//! may run on different clocks for any length of time with nothing piling up between them. Drivers
//! do not reliably report a lost device, so loss is told from samples that stop coming.

mod priority;
mod ring;
mod session;
#[cfg(any(feature = "sdr", target_os = "linux"))]
mod worker;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::{Counters, Device, DeviceError, DeviceOptions, DeviceSpec, Fill, Input, RealTime};
#[cfg(feature = "audio")]
pub(super) use ring::Count;
pub(super) use ring::{Capture, Playback, Rings, Status};
use session::Session;
pub(super) use session::{Find, Hardware, Stream, Streams};
#[cfg(any(feature = "sdr", target_os = "linux"))]
pub(super) use worker::Worker;

/// A callback may make no system call, so it cannot wake a thread; threads look this often instead.
pub(super) const POLL: Duration = Duration::from_millis(2);
/// A burst is queued in pieces this long, each at once, so that playing cannot overtake the first.
const PIECE_S: f64 = 0.25;
/// Some SDRs load firmware when opened.
const OPEN_TIME: Duration = Duration::from_secs(20);
/// Progress is checked this often. A count of checks, unlike a clock, ignores a suspended process.
const CHECK_EVERY: Duration = Duration::from_millis(250);
/// Checks without progress before the device counts as lost; an idle sound server takes 2 s to wake.
const STALLED_CHECKS: u32 = 10;
/// How long a lost device is waited for. USB takes a second or two to enumerate it again.
const REOPEN_TIME: Duration = Duration::from_secs(3);

pub(super) struct Clocked {
    find: Find,
    spec: DeviceSpec,
    options: DeviceOptions,
    status: Arc<Status>,
    rate_hz: f64,
    /// `None` once the device is lost for good.
    session: Option<Session>,
    piece: Vec<f32>,
    /// When all that has been queued will have left the ring.
    played_at: Instant,
    checked_at: Instant,
    input: Progress,
    output: Progress,
    opened_at: Instant,
    reopens: u64,
    /// Whether the device has worked since it was last opened again.
    proven: bool,
    /// Overruns and underruns at the last check.
    dropouts: u64,
    has_warned: bool,
    _thread: RealTime,
}

/// Follows a count that rises while a stream is alive.
#[derive(Default)]
struct Progress {
    count: u64,
    stalled_checks: u32,
}

impl Progress {
    fn check(&mut self, count: u64) -> u32 {
        let stalled = std::mem::replace(&mut self.count, count) == count;
        self.stalled_checks = if stalled { self.stalled_checks + 1 } else { 0 };
        self.stalled_checks
    }
}

impl Clocked {
    pub(super) fn open(
        find: Find,
        spec: &DeviceSpec,
        options: &DeviceOptions,
    ) -> Result<Self, DeviceError> {
        let status = Arc::default();
        let session = Session::open(find, spec, options, &status, OPEN_TIME)?;
        priority::favour_modem();
        let now = Instant::now();
        Ok(Self {
            find,
            spec: spec.clone(),
            options: options.clone(),
            status,
            rate_hz: session.rate_hz,
            piece: vec![0.0; ((PIECE_S * session.rate_hz) as usize).min(session.rings.room() / 2)],
            session: Some(session),
            played_at: now,
            checked_at: now,
            input: Progress::default(),
            output: Progress::default(),
            opened_at: now,
            reopens: 0,
            proven: true,
            dropouts: 0,
            has_warned: false,
            _thread: RealTime::enter(),
        })
    }

    fn check(&mut self) -> Result<(), DeviceError> {
        self.checked_at = Instant::now();
        let captured = self.status.captured.get();
        let running = self.opened_at.elapsed() + OPEN_TIME;
        if captured as f64 > 2.0 * self.rate_hz * running.as_secs_f64() {
            let why = "it has no clock and runs far faster than its rate; choose a real device";
            return Err(DeviceError::unusable(&self.spec, why));
        }
        let mut stalled_checks = self.input.check(captured);
        if self.session.as_ref().is_some_and(|session| session.sends) {
            stalled_checks = stalled_checks.max(self.output.check(self.status.pulls.get()));
        }
        self.proven |= stalled_checks == 0;
        if stalled_checks >= STALLED_CHECKS {
            return self.reopen();
        }
        let dropouts = self.status.overruns.get() + self.status.underruns.get();
        let before = std::mem::replace(&mut self.dropouts, dropouts);
        if dropouts > before {
            let seconds = self.opened_at.elapsed().as_secs_f64();
            tracing::info!("{seconds:.1} s: {} so far", self.counters());
        }
        let mends_itself =
            self.status.overruns.get() == 0 && self.status.output_may_lengthen.load(Relaxed);
        if dropouts > before && !mends_itself && !self.has_warned {
            self.has_warned = true;
            tracing::warn!(
                "{} dropped samples; if it keeps on, lighten the computer's load or raise --buffer",
                self.spec
            );
        }
        Ok(())
    }

    fn reopen(&mut self) -> Result<(), DeviceError> {
        tracing::warn!("{} has stopped; opening it again", self.spec);
        self.session = None;
        let deadline = Instant::now() + REOPEN_TIME;
        while let Some(left) = deadline.checked_duration_since(Instant::now())
            && self.proven
        {
            let is_radio = matches!(self.spec, DeviceSpec::Soapy(_));
            let patience = if is_radio { OPEN_TIME } else { left };
            match Session::open(self.find, &self.spec, &self.options, &self.status, patience) {
                Ok(session) if session.rate_hz == self.rate_hz => {
                    self.session = Some(session);
                    self.reopens += 1;
                    self.proven = false;
                    self.input.count = self.status.captured.get();
                    (self.input.stalled_checks, self.output.stalled_checks) = (0, 0);
                    return Ok(());
                }
                _ => sleep(CHECK_EVERY),
            }
        }
        let device = self.spec.to_string();
        Err(DeviceError::Vanished { device })
    }
}

impl Device for Clocked {
    fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn read(&mut self, samples: &mut [f32]) -> Result<Input, DeviceError> {
        if self.checked_at.elapsed() >= CHECK_EVERY {
            self.check()?;
        }
        let Some(session) = &mut self.session else {
            return Ok(Input::End);
        };
        let count = session.rings.read(samples);
        if count == 0 {
            sleep(POLL);
        }
        Ok(Input::Samples(count))
    }

    fn transmit(&mut self, fill: &mut Fill) -> Result<(), DeviceError> {
        while let Some(session) = &mut self.session
            && session.rings.room() >= self.piece.len()
        {
            let count = fill(&mut self.piece);
            let more_follows = count == self.piece.len();
            if session.sends {
                session.rings.write(&self.piece[..count], more_follows);
            }
            if session.sends && count > 0 {
                let length = Duration::from_secs_f64(count as f64 / self.rate_hz);
                self.played_at = self.played_at.max(Instant::now()) + length;
            }
            if !more_follows {
                break;
            }
        }
        Ok(())
    }

    fn schedule_burst(&mut self) -> Option<u64> {
        self.session.as_mut()?.rings.schedule()
    }

    fn finish(&mut self) -> Result<(), DeviceError> {
        if let Some(session) = self.session.take() {
            let deadline = self.played_at + CHECK_EVERY * STALLED_CHECKS;
            while !session.rings.is_played() && Instant::now() < deadline {
                sleep(POLL);
                self.played_at = self.played_at.max(Instant::now());
            }
            let delay = Duration::from_micros(self.status.output_delay_us.load(Relaxed));
            sleep((self.played_at + delay).saturating_duration_since(Instant::now()));
        }
        Ok(())
    }

    fn counters(&self) -> Counters {
        Counters {
            overruns: self.status.overruns.get(),
            underruns: self.status.underruns.get(),
            timeouts: self.status.timeouts.get(),
            short_writes: self.status.short_writes.get(),
            clipped_samples: self.status.clipped.get(),
            reopens: self.reopens,
        }
    }
}
