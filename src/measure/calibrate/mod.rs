//! Measures one's own signal path, through a cable from output to input or against a second modem.
//!
//! The probes are the modem's own frames, read by its own receiver, so the figures are those that
//! a link would meet. They try each band, then padding if bursts lose their ends, then a range of
//! levels. A burst of full length then shows the faults that short ones hide. The link is not used: calibration is for when there is not yet one to be had.

mod advice;
mod message;
mod prober;
mod reading;
mod terminal;

use std::sync::atomic::AtomicBool;

pub use advice::{Band, Calibration, Step};
pub use prober::calibrate;
pub use reading::Reading;

use crate::device::{Device, DeviceError};
use crate::phy::{FrameError, Profile, RateError};
use message::Message;
use terminal::Terminal;

/// How long the answering end waits for the next probe; a round of lost ones takes about 10 s.
const PATIENCE_S: f64 = 20.0;

/// Where the probes go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Path {
    /// Back to this modem's own input.
    Loop,
    /// To a second modem, which runs [`answer`].
    Peer,
}

/// Why there is no calibration.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CalibrateError {
    /// Nothing at all reached the input.
    #[error(
        "no probe came back, and the input is all zeros; join the output to the input, unmute \
         both, and check --input-channel and --output-channel"
    )]
    Silent,
    /// The input works but held no probe.
    #[error(
        "no probe came back; join the output to the input and raise their volume, or try \
         --profile sound-48k in case the system resamples"
    )]
    NoEcho,
    /// The second modem did not answer.
    #[error(
        "no answer; run `polarline calibrate --listen` at the other end with the same profile, \
         and try each end alone through a cable"
    )]
    NoAnswer,
    /// The second modem's messages are of another version.
    #[error(
        "the other end calibrates in version {0}, which this release cannot read; run the same release at both ends"
    )]
    Version(u8),
    /// The device's stream ended.
    #[error("the device's input ended before the calibration did")]
    InputEnded,
    /// The stop flag was raised.
    #[error("interrupted")]
    Stopped,
    /// The device failed.
    #[error(transparent)]
    Device(#[from] DeviceError),
    /// The device's rate cannot carry a profile.
    #[error(transparent)]
    Rate(#[from] RateError),
    /// A probe could not be made.
    #[error(transparent)]
    Frame(#[from] FrameError),
}

/// Answers another modem's probes until it is done, and returns how many there were.
pub fn answer(
    device: &mut dyn Device,
    profiles: &[Profile],
    level_db: f64,
    stop: &AtomicBool,
) -> Result<usize, CalibrateError> {
    let mut terminal = Terminal::new(device, profiles, stop)?;
    let (mut until_s, mut answered) = (f64::INFINITY, 0);
    while let Some(heard) = terminal.listen(until_s)? {
        match heard.message {
            Message::Probe { number, leads } => {
                terminal.wait(terminal.seconds() + f64::from(leads.out_ms) / 1e3)?;
                let answer = Message::Answer {
                    number,
                    turnaround_ms: 1e3 * (terminal.seconds() - heard.start_s),
                    reading: heard.reading,
                };
                until_s = terminal.send(heard.band, &answer, level_db, leads)? + PATIENCE_S;
                answered += 1;
            }
            Message::Burst { leads } => {
                let answer = Message::Diagnosed(terminal.diagnose(&heard, leads)?);
                until_s = terminal.send(heard.band, &answer, level_db, leads)? + PATIENCE_S;
            }
            Message::Answer { .. } | Message::Diagnosed(_) => {}
            Message::Done => break,
        }
    }
    Ok(answered)
}
