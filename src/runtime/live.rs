//! One modem on one device.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::device::{Counters, Device, DeviceError, Input};
use crate::link::{Application, ApplicationError, Flow, Modem, Progress, Snapshot};

/// The modem can answer after each block, so a block is short: 2.7 ms at 192 kHz.
const BLOCK: usize = 512;
/// Often enough for a screen to look alive.
const UPDATE_EVERY: Duration = Duration::from_millis(100);

/// The state of a run, for a screen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Update {
    /// The modem's state.
    pub snapshot: Snapshot,
    /// How far the application has come.
    pub progress: Option<Progress>,
    /// The device's mishaps.
    pub counters: Counters,
}

/// How a run ended, short of an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The application has done its work, or is content that the input has ended.
    Done,
    /// The stop flag was raised.
    Stopped,
}

/// Why a run failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RunError {
    /// The device failed.
    #[error(transparent)]
    Device(#[from] DeviceError),
    /// The application gave up.
    #[error(transparent)]
    Application(ApplicationError),
}

/// Runs until the application is done or `stop` is raised. However it ends, the device plays out
/// what it holds and completes its files.
///
/// `watch` is told the state ten times a second, on the modem's thread, so it must not block.
pub fn run(
    device: &mut dyn Device,
    modem: &mut Modem,
    application: &mut dyn Application,
    stop: &AtomicBool,
    watch: &mut dyn FnMut(Update),
) -> Result<Ending, RunError> {
    let ending = pump(device, modem, application, stop, watch);
    let finished = device.finish();
    let ending = ending?;
    finished?;
    Ok(ending)
}

fn pump(
    device: &mut dyn Device,
    modem: &mut Modem,
    application: &mut dyn Application,
    stop: &AtomicBool,
    watch: &mut dyn FnMut(Update),
) -> Result<Ending, RunError> {
    let mut block = [0.0; BLOCK];
    let mut updated_at = Instant::now();
    while !stop.load(Ordering::Relaxed) {
        let heard = match device.read(&mut block)? {
            Input::Samples(0) => continue,
            Input::Samples(count) => &block[..count],
            Input::End => {
                application.input_ended().map_err(RunError::Application)?;
                return Ok(Ending::Done);
            }
        };
        let counters = device.counters();
        modem.receive(heard);
        application.observe(modem, heard, counters.overruns + counters.underruns);
        let flow = application.poll_node(modem.node_mut());
        if flow.map_err(RunError::Application)? == Flow::Done {
            return Ok(Ending::Done);
        }
        if modem.needs_output_clock()
            && let Some(index) = device.schedule_burst()
        {
            modem.set_output_clock(index);
        }
        device.transmit(&mut |samples| modem.transmit(samples))?;

        if updated_at.elapsed() >= UPDATE_EVERY {
            updated_at = Instant::now();
            watch(Update {
                snapshot: modem.snapshot(),
                progress: application.progress(),
                counters,
            });
        }
    }
    Ok(Ending::Stopped)
}
