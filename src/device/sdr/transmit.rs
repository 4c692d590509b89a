//! The thread that sends an SDR's bursts.
//!
//! It sends nothing between bursts: zeros would fill the driver's buffers and delay every answer by
//! their length. But many drivers ignore the end of a burst and deal only in whole blocks, so every
//! burst is padded to the end of one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

use num_complex::Complex32;
use soapysdr::{ErrorCode, TxStream};

use super::{PIECE_S, timeout_us};
use crate::device::clocked::{POLL, Playback, Status, Worker};
use crate::dsp::baseband::{ToComplex, Tuning};

/// Allowed for a burst to pass through the driver's buffers and the SDR. Drivers do not say, so it is generous.
const OUTPUT_DELAY_S: f64 = 0.25;
/// A Red Pitaya's server plays 16,384 bytes after every read, however short, so it must be written
/// this many samples at a time. Its driver does not say so.
const RED_PITAYA_BLOCK: usize = 2048;
/// A driver that states a longer block than this, eight times a HackRF's, means that it has none.
const MAX_BLOCK: usize = 1 << 20;
/// The events that are read from a driver at a time. One that has more has no end of them.
const MAX_EVENTS: usize = 64;

/// `driver` is the driver's key.
pub(super) fn start(
    mut stream: TxStream<Complex32>,
    driver: &str,
    tuning: &Tuning,
    mut playback: Playback,
) -> Result<Worker, soapysdr::Error> {
    let is_indivisible = driver.eq_ignore_ascii_case("redpitaya");
    let block = match stream.mtu()? {
        _ if is_indivisible => RED_PITAYA_BLOCK,
        mtu @ 1..=MAX_BLOCK => mtu,
        _ => (PIECE_S * tuning.complex_rate_hz).ceil() as usize,
    };
    let block_s = block as f64 / tuning.complex_rate_hz;
    let delay_us = 1e6 * (OUTPUT_DELAY_S + block_s);
    (playback.status.output_delay_us).store(delay_us as u64, Relaxed);
    stream.activate(None)?;
    let mut writer = Writer {
        stream,
        status: playback.status.clone(),
        is_indivisible,
        block_s,
        runs_out_at: None,
    };
    let mut to_complex = ToComplex::new(tuning);
    let mut real = vec![0.0; (PIECE_S * tuning.real_rate_hz).ceil() as usize];
    let (mut unsent, mut in_burst) = (Vec::new(), false);
    Ok(Worker::spawn(move |stop| {
        let more_follows = playback.status.is_mid_burst();
        let count = playback.take(&mut real);
        let ends = count == 0 && in_burst && !more_follows;
        if count > 0 {
            to_complex.process(&real[..count], &mut unsent);
        } else if ends {
            to_complex.flush(&mut unsent);
            unsent.resize((unsent.len() + 1).next_multiple_of(block), Complex32::ZERO);
        } else {
            return sleep(POLL);
        }
        in_burst = !ends;
        let blocks = unsent.len() / block;
        for (index, samples) in unsent.chunks_exact(block).enumerate() {
            writer.write_block(samples, ends && index + 1 == blocks, stop);
        }
        unsent.drain(..blocks * block);
    }))
}

struct Writer {
    stream: TxStream<Complex32>,
    status: Arc<Status>,
    /// Whether a block must go in one write.
    is_indivisible: bool,
    block_s: f64,
    /// When the radio will have sent all of this burst that it has; `None` between bursts.
    runs_out_at: Option<Instant>,
}

impl Writer {
    /// A radio runs dry between bursts as a matter of course, and a HackRF reports that when it is
    /// next asked. So an underflow counts only from a burst's second block on.
    fn write_block(&mut self, block: &[Complex32], ends_burst: bool, stop: &AtomicBool) {
        let now = Instant::now();
        // The flag goes on a sample of its own, which no short write can part it from.
        let last = match ends_burst && !self.is_indivisible {
            true => block.len() - 1,
            false => 0,
        };
        let refused = self.write(&block[..last], false, stop);
        let refused = self.write(&block[last..], ends_burst, stop) || refused;
        let reported = self.underflowed();
        if let Some(runs_out_at) = self.runs_out_at {
            let ran_dry = refused || reported.unwrap_or(now > runs_out_at);
            self.status.underruns.add(ran_dry.into());
        }
        let starts_at = self.runs_out_at.map_or(now, |at| at.max(now));
        let length = Duration::from_secs_f64(self.block_s);
        self.runs_out_at = (!ends_burst).then_some(starts_at + length);
    }

    /// Writes all of `samples`, and says whether the driver answered with an underflow.
    fn write(&mut self, mut samples: &[Complex32], ends_burst: bool, stop: &AtomicBool) -> bool {
        let mut underflowed = false;
        while !samples.is_empty() && !stop.load(Relaxed) {
            let timeout_us = timeout_us(self.block_s);
            let written = self.stream.write(&[samples], None, ends_burst, timeout_us);
            match written.map_err(|error| error.code) {
                Ok(count @ 1..) => {
                    self.status.short_writes.add((count < samples.len()).into());
                    samples = &samples[count.min(samples.len())..];
                    continue;
                }
                Ok(0) | Err(ErrorCode::Timeout) => self.status.timeouts.add(1),
                Err(ErrorCode::Underflow) => underflowed = true,
                Err(_) => {}
            }
            sleep(POLL);
        }
        underflowed
    }

    /// Whether the driver has an underflow among its events; `None` if it keeps none.
    fn underflowed(&mut self) -> Option<bool> {
        let mut underflowed = false;
        for _ in 0..MAX_EVENTS {
            let event = self.stream.read_status(&mut 0, &mut 0, &mut 0, 0);
            match event.map_err(|error| error.code) {
                Err(ErrorCode::NotSupported) => return None,
                Err(ErrorCode::Timeout) => break,
                Err(ErrorCode::Underflow) => underflowed = true,
                _ => {}
            }
        }
        Some(underflowed)
    }
}
