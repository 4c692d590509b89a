//! The thread that takes an SDR's samples and makes them real.
//!
//! Timeouts and overflows are counted, and the stream goes on. An error that persists shows as
//! samples that stop coming, which is how a lost device is noticed.

use std::f64::consts::TAU;
use std::thread::sleep;

use num_complex::{Complex32, Complex64};
use soapysdr::{ErrorCode, RxStream};

use super::tune::is_beside;
use super::{PIECE_S, timeout_us};
use crate::device::clocked::{Capture, POLL, Worker};
use crate::device::rails::Rails;
use crate::device::recording::format::finite;
use crate::dsp::baseband::{ToReal, Tuning};

/// The corner of the notch at DC. It follows a spike that drifts with temperature, and takes less
/// than a ten-thousandth of band A's power.
const DC_CORNER_HZ: f64 = 1.0;

pub(super) fn start(
    mut stream: RxStream<Complex32>,
    tuning: &Tuning,
    mut capture: Capture,
) -> Result<Worker, soapysdr::Error> {
    let mut to_real = ToReal::new(tuning);
    let mut complex = vec![Complex32::ZERO; (PIECE_S * tuning.complex_rate_hz).ceil() as usize];
    let (mut real, mut rails) = (Vec::new(), Rails::default());
    let mut blocker = (!is_beside(tuning)).then(|| DcBlocker::new(tuning.complex_rate_hz));
    let timeout_us = timeout_us(stream.mtu()? as f64 / tuning.complex_rate_hz);
    stream.activate(None)?;
    Ok(Worker::spawn(move |_| {
        let status = &capture.status;
        let read = stream.read(&mut [&mut complex], timeout_us);
        match read.map_err(|error| error.code) {
            Ok(count @ 1..) => {
                let heard = complex.iter().take(count);
                status.clipped.add(rails.count(heard.clone().copied()));
                let heard = heard.map(|z| Complex32::new(finite(z.re), finite(z.im)));
                real.clear();
                match &mut blocker {
                    Some(blocker) => to_real.process(heard.map(|z| blocker.step(z)), &mut real),
                    None => to_real.process(heard, &mut real),
                }
                return capture.push(real.iter().copied());
            }
            Err(ErrorCode::Timeout) => status.timeouts.add(1),
            Err(ErrorCode::Overflow | ErrorCode::Corruption) => status.overruns.add(1),
            _ => {}
        }
        sleep(POLL);
    }))
}

/// Subtracts the mean: of all samples at first, so that it settles at once, and then a first-order
/// running one.
struct DcBlocker {
    mean: Complex64,
    count: f64,
    /// The running mean's time constant, in samples.
    max_count: f64,
}

impl DcBlocker {
    fn new(rate_hz: f64) -> Self {
        Self {
            mean: Complex64::ZERO,
            count: 0.0,
            max_count: rate_hz / (TAU * DC_CORNER_HZ),
        }
    }

    fn step(&mut self, sample: Complex32) -> Complex32 {
        let rest = Complex64::new(sample.re.into(), sample.im.into()) - self.mean;
        self.count = (self.count + 1.0).min(self.max_count);
        self.mean += rest / self.count;
        Complex32::new(rest.re as f32, rest.im as f32)
    }
}
