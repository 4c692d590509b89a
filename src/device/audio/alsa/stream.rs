//! The thread that moves one direction's samples. It counts lost buffers and carries on; an error
//! that persists shows as samples that stop coming, which is how a lost card is noticed.

use std::thread::sleep;
use std::time::Duration;

use alsa::ValueOr::Nearest;
use alsa::pcm::{Access, Frames, HwParams, PCM};

use super::super::hush;
use super::{Pump, Running, Setup, Way, format};
use crate::device::clocked::{POLL, Worker};

/// An output's queue is two buffers long. It is topped up in this many periods, so that the
/// thread may be late by all of it but one period.
const OUTPUT_PERIODS: Frames = 4;
/// An input's queue is empty unless the thread is late, so its length costs no latency.
const INPUT_QUEUE_S: f64 = 0.5;
/// How long one wait may last, and so how soon the thread sees that it should stop.
const WAIT_MS: u32 = 100;

/// What the card granted, in frames.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    period: usize,
    queue: usize,
}

/// Sets the stream up with the sizes nearest to those wanted, and leaves it ready to start.
pub(super) fn configure(pcm: &PCM, setup: Setup) -> alsa::Result<Sizes> {
    let hardware = HwParams::any(pcm)?;
    hardware.set_access(Access::RWInterleaved)?;
    hardware.set_format(format(setup.frames.coding))?;
    hardware.set_channels(setup.frames.channels.into())?;
    hardware.set_rate(setup.rate_hz, Nearest)?;
    if let Some(buffer_s) = setup.buffer_s {
        let frames = |seconds: f64| (seconds * f64::from(setup.rate_hz)) as Frames;
        let period = frames(2.0 * buffer_s) / OUTPUT_PERIODS;
        let period = hardware.set_period_size_near(period, Nearest)?;
        hardware.set_buffer_size_near(match setup.way {
            Way::Input => frames(INPUT_QUEUE_S),
            Way::Output => frames(2.0 * buffer_s).max(2 * period),
        })?;
    }
    pcm.hw_params(&hardware)?;
    let (queue, period) = pcm.get_params()?;
    let (queue, period) = (queue as usize, (period as usize).max(1));
    let software = pcm.sw_params_current()?;
    software.set_avail_min(period as Frames)?;
    software.set_start_threshold(match setup.way {
        Way::Input => 1,
        Way::Output => (queue - queue % period) as Frames,
    })?;
    pcm.sw_params(&software)?;
    Ok(Sizes { period, queue })
}

pub(super) fn start(pcm: PCM, setup: Setup, sizes: Sizes, pump: Pump) -> alsa::Result<Running> {
    let buffer = match setup.way {
        Way::Input => pcm.start().map(|()| 2 * sizes.period)?,
        Way::Output => sizes.queue / 2,
    };
    let bytes = vec![0; sizes.period * setup.frames.bytes()];
    let mut mover = Mover {
        pcm,
        setup,
        sizes,
        pump,
        written: bytes.len(),
        bytes,
    };
    Ok(Running {
        _stream: Box::new(Worker::spawn(move |_| mover.step())),
        buffer_s: buffer as f64 / f64::from(setup.rate_hz),
    })
}

struct Mover {
    pcm: PCM,
    setup: Setup,
    sizes: Sizes,
    pump: Pump,
    /// One period.
    bytes: Vec<u8>,
    /// How much of that the output has taken.
    written: usize,
}

impl Mover {
    fn step(&mut self) {
        let Err(error) = self.move_period() else {
            return;
        };
        let _hushed = hush();
        // The second is how a card reports that the computer was suspended.
        let is_loss = [libc::EPIPE, libc::ESTRPIPE].contains(&error.errno());
        if is_loss && self.pcm.prepare().is_ok() {
            self.pump.watch.lose();
            if self.setup.way == Way::Output || self.pcm.start().is_ok() {
                return;
            }
        }
        sleep(POLL);
    }

    fn move_period(&mut self) -> alsa::Result<()> {
        let frame_bytes = self.setup.frames.bytes();
        let ready = self.pcm.avail_update()? as usize;
        if ready < self.sizes.period {
            // A server's plugin can wake its waiter with nothing to show for it.
            if self.pcm.wait(Some(WAIT_MS))? && self.pcm.avail_update()? as usize == ready {
                sleep(POLL / 4);
            }
        } else if self.setup.way == Way::Input {
            let count = self.pcm.io_bytes().readi(&mut self.bytes)?;
            self.pump.capture(&self.bytes[..count * frame_bytes]);
        } else {
            if self.written == self.bytes.len() {
                let queued_s = self.sizes.queue as f64 / f64::from(self.setup.rate_hz);
                (self.pump).play(&mut self.bytes, Duration::from_secs_f64(queued_s));
                self.written = 0;
            }
            self.written +=
                frame_bytes * self.pcm.io_bytes().writei(&self.bytes[self.written..])?;
        }
        Ok(())
    }
}
