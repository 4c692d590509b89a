//! One opening of the hardware. A driver can hang in any call when its device has gone, so the
//! streams are opened, held and closed on a thread that the modem can stop waiting for.

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use super::{Capture, Playback, Rings, Status};
use crate::device::{DeviceError, DeviceOptions, DeviceSpec, Transmit};

/// A working driver closes well within this.
const CLOSE_TIME: Duration = Duration::from_secs(1);

/// Often enough to find the pause between two bursts.
const TEND_EVERY: Duration = Duration::from_millis(20);

/// One running direction, which stops when dropped.
pub(crate) trait Stream {
    /// Does what is too slow for the stream's own thread.
    fn tend(&mut self) {}
}

pub(crate) type Streams = Box<dyn Stream>;

/// A sound card or an SDR.
pub(crate) trait Hardware {
    /// The real sample rate that it must have, if it cannot convert from any.
    fn own_rate_hz(&self, input: bool, output: bool) -> Result<Option<f64>, DeviceError>;
    /// Whether its threads wait on the hardware itself, not on a server.
    fn is_direct(&self) -> bool;
    /// Why it cannot send, if it cannot.
    fn cannot_send(&self) -> Option<&'static str>;
    fn start_input(&self, rate_hz: f64, capture: Capture) -> Result<Streams, DeviceError>;
    fn start_output(&self, rate_hz: f64, playback: Playback) -> Result<Streams, DeviceError>;
}

/// Finds the hardware that a name stands for.
pub(crate) type Find = fn(&DeviceSpec, &DeviceOptions) -> Result<Box<dyn Hardware>, DeviceError>;

pub(super) struct Session {
    pub(super) rings: Rings,
    pub(super) rate_hz: f64,
    pub(super) sends: bool,
    /// Tells the thread to close; the other channel disconnects when it has.
    close: (Sender<()>, Receiver<()>),
}

impl Session {
    pub(super) fn open(
        find: Find,
        spec: &DeviceSpec,
        options: &DeviceOptions,
        status: &Arc<Status>,
        patience: Duration,
    ) -> Result<Self, DeviceError> {
        let (answer, answered) = bounded(1);
        let (own_spec, options, status) = (spec.clone(), options.clone(), status.clone());
        std::thread::spawn(move || {
            let ((close, closing), (_alive, closed)) = (bounded(1), bounded(0));
            match start(find, &own_spec, &options, &status, (close, closed)) {
                Ok((session, mut streams)) => {
                    // If the modem has stopped waiting, the session is dropped and asks to close.
                    drop(answer.send(Ok(session)));
                    while closing.recv_timeout(TEND_EVERY) == Err(RecvTimeoutError::Timeout) {
                        streams.iter_mut().for_each(|stream| stream.tend());
                    }
                }
                Err(error) => drop(answer.send(Err(error))),
            }
        });
        answered.recv_timeout(patience).unwrap_or_else(|_| {
            let why = "it does not answer; plug it in again, or restart its sound server";
            Err(DeviceError::unusable(spec, why))
        })
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let _ = self.close.0.try_send(());
        let _ = self.close.1.recv_timeout(CLOSE_TIME);
    }
}

fn start(
    find: Find,
    spec: &DeviceSpec,
    options: &DeviceOptions,
    status: &Arc<Status>,
    close: (Sender<()>, Receiver<()>),
) -> Result<(Session, Vec<Streams>), DeviceError> {
    let wanted = options.transmit != Transmit::Never;
    let other_spec = options
        .output_device
        .as_ref()
        .filter(|&other| wanted && other != spec);
    let is_card = |spec: &DeviceSpec| matches!(spec, DeviceSpec::Audio(_));
    let has_card = is_card(spec) || other_spec.is_some_and(is_card);
    let find = |spec| {
        // Where a sound card and an SDR are paired, the rate asked for is the card's.
        let mut options = options.clone();
        options.rate_hz = options.rate_hz.filter(|_| is_card(spec) == has_card);
        options.output_device = other_spec.cloned();
        find(spec, &options)
    };
    let input = find(spec)?;
    let other = other_spec.map(find).transpose()?;
    let output = other.as_ref().unwrap_or(&input);
    let sends = match output.cannot_send().filter(|_| wanted) {
        None => wanted,
        Some(why) if options.transmit == Transmit::IfAble => {
            let spec = other_spec.unwrap_or(spec);
            tracing::warn!("{spec} {why}, so this end listens and cannot answer");
            false
        }
        Some(why) => {
            let why = format!("it {why}; send through another with --output-device");
            return Err(DeviceError::unusable(other_spec.unwrap_or(spec), why));
        }
    };
    let mut rate_hz = input.own_rate_hz(true, sends && other.is_none())?;
    if let Some(other) = other.as_ref().filter(|_| sends) {
        rate_hz = rate_hz.or(other.own_rate_hz(false, true)?);
    }
    let rate_hz = rate_hz.unwrap_or(options.profile.default_rate_hz());

    let (rings, capture, playback) = Rings::new(rate_hz, status);
    super::priority::raise(input.is_direct() && output.is_direct());
    let mut streams = Vec::new();
    if sends {
        streams.push(output.start_output(rate_hz, playback)?);
    }
    streams.push(input.start_input(rate_hz, capture)?);
    let session = Session {
        rings,
        rate_hz,
        sends,
        close,
    };
    Ok((session, streams))
}
