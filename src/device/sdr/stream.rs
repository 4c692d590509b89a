//! The two threads that move an SDR's samples, converting between complex and real.
//!
//! Timeouts, overflows, underflows and short writes are counted, and the stream goes on. An error
//! that persists shows as samples that stop coming, which is how a lost device is noticed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;

use num_complex::Complex32;
use soapysdr::{ErrorCode, RxStream, TxStream};

use crate::device::clocked::{Capture, POLL, Playback, Status, Worker};
use crate::device::rails::Rails;
use crate::device::recording::format::finite;
use crate::dsp::baseband::{ToComplex, ToReal, Tuning};

/// How long one read or write may wait, and so how soon a thread sees that it should stop.
const TIMEOUT_US: i64 = 100_000;
/// Samples moved at a time: a few milliseconds, which is all the latency that they add.
const PIECE_S: f64 = 0.004;
/// Allowed for a burst to pass through the driver's buffers and the SDR. Drivers do not say, so it is generous.
const OUTPUT_DELAY_US: u64 = 250_000;

pub(super) fn receive(
    mut stream: RxStream<Complex32>,
    tuning: &Tuning,
    mut capture: Capture,
) -> Result<Worker, soapysdr::Error> {
    let mut to_real = ToReal::new(tuning);
    let mut complex = vec![Complex32::ZERO; (PIECE_S * tuning.complex_rate_hz).ceil() as usize];
    let (mut real, mut rails) = (Vec::new(), Rails::default());
    stream.activate(None)?;
    Ok(Worker::spawn(move |_| {
        match stream.read(&mut [&mut complex], TIMEOUT_US) {
            Ok(count @ 1..) => {
                let heard = complex.iter().take(count);
                capture
                    .status
                    .clipped
                    .add(rails.count(heard.clone().copied()));
                real.clear();
                to_real.process(
                    heard.map(|z| Complex32::new(finite(z.re), finite(z.im))),
                    &mut real,
                );
                capture.push(real.iter().copied());
            }
            other => {
                match other.map_err(|error| error.code) {
                    Err(ErrorCode::Timeout) => capture.status.timeouts.add(1),
                    Err(ErrorCode::Overflow | ErrorCode::Corruption) => {
                        capture.status.overruns.add(1)
                    }
                    _ => {}
                }
                sleep(POLL);
            }
        }
    }))
}

/// Sends bursts, and nothing between them: zeros would fill the driver's buffers and delay every
/// answer by their length.
pub(super) fn transmit(
    mut stream: TxStream<Complex32>,
    tuning: &Tuning,
    mut playback: Playback,
) -> Result<Worker, soapysdr::Error> {
    let mut to_complex = ToComplex::new(tuning);
    let mut real = vec![0.0; (PIECE_S * tuning.real_rate_hz).ceil() as usize];
    let mut complex = Vec::new();
    let mut in_burst = false;
    stream.activate(None)?;
    playback
        .status
        .output_delay_us
        .store(OUTPUT_DELAY_US, Relaxed);
    let mut writer = Writer {
        mtu: stream.mtu()?.max(1),
        stream,
        status: playback.status.clone(),
    };
    Ok(Worker::spawn(move |stop| {
        let more_follows = playback.status.is_mid_burst();
        let count = playback.pull(&mut real);
        complex.clear();
        if count > 0 {
            to_complex.process(&real[..count], &mut complex);
            writer.write(&complex, false, stop);
            in_burst = true;
        } else if in_burst && !more_follows {
            to_complex.flush(&mut complex);
            writer.write(&complex, false, stop);
            // The flag goes on a sample of its own, which no short write can part it from.
            writer.write(&[Complex32::ZERO], true, stop);
            in_burst = false;
        } else {
            sleep(POLL);
        }
    }))
}

struct Writer {
    stream: TxStream<Complex32>,
    mtu: usize,
    status: Arc<Status>,
}

impl Writer {
    fn write(&mut self, mut samples: &[Complex32], end_burst: bool, stop: &AtomicBool) {
        while !samples.is_empty() && !stop.load(Relaxed) {
            let piece = &samples[..samples.len().min(self.mtu)];
            let written = self.stream.write(&[piece], None, end_burst, TIMEOUT_US);
            match written.map_err(|error| error.code) {
                Ok(count @ 1..) => {
                    self.status
                        .short_writes
                        .add(usize::from(count < piece.len()));
                    samples = &samples[count.min(piece.len())..];
                    continue;
                }
                Ok(0) | Err(ErrorCode::Timeout) => self.status.timeouts.add(1),
                Err(ErrorCode::Underflow) => self.status.underruns.add(1),
                Err(_) => {}
            }
            sleep(POLL);
        }
        // Most drivers tell of an underflow only here.
        let event = self.stream.read_status(&mut 0, &mut 0, &mut 0, 0);
        if event.is_err_and(|error| error.code == ErrorCode::Underflow) {
            self.status.underruns.add(1);
        }
    }
}
