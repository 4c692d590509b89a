//! The two lock-free rings between a device's threads and the modem's. The device's ends only
//! copy samples and add to atomic counts: no lock, allocation, log or system call.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

/// The modem may stall for this long, on a busy computer say, and lose nothing. It adds no latency:
/// the rings are empty but for a burst that is still being played.
const RING_S: f64 = 2.0;
/// A ring takes 8 MB at most, however fast the device.
const MAX_RING_SAMPLES: usize = 2 << 20;

/// A count that a device's thread adds to.
#[derive(Default)]
pub(crate) struct Count(AtomicU64);

impl Count {
    pub(crate) fn add(&self, count: usize) {
        self.0.fetch_add(count as u64, Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// What the device's threads tell the modem's. It outlives a reopening.
#[derive(Default)]
pub(crate) struct Status {
    pub(crate) overruns: Count,
    pub(crate) underruns: Count,
    pub(crate) timeouts: Count,
    pub(crate) short_writes: Count,
    /// Complex samples that came in at full scale.
    pub(crate) clipped: Count,
    /// Samples that the input has delivered, kept or not.
    pub(crate) captured: Count,
    /// Times that the output has asked for samples.
    pub(crate) pulls: Count,
    /// How long a sample takes from the ring to the wire.
    pub(crate) output_delay_us: AtomicU64,
    /// Whether the output will answer its next underrun with a longer buffer.
    pub(crate) output_may_lengthen: AtomicBool,
    /// The samples that a sound card has been given, silent ones included, and how many it takes
    /// at a time.
    output_index: Count,
    output_period: AtomicU64,
    /// The output index before which nothing in the ring is played.
    starts_at: AtomicU64,
    /// Whether more of a burst is still to be put in the ring.
    mid_burst: AtomicBool,
}

impl Status {
    pub(crate) fn is_mid_burst(&self) -> bool {
        self.mid_burst.load(Acquire)
    }
}

/// The device's end of the input ring.
pub(crate) struct Capture {
    ring: HeapProd<f32>,
    pub(crate) status: Arc<Status>,
}

impl Capture {
    pub(crate) fn push(&mut self, samples: impl ExactSizeIterator<Item = f32>) {
        let count = samples.len();
        if self
            .ring
            .push_iter(samples.map(crate::device::recording::format::finite))
            < count
        {
            self.status.overruns.add(1);
        }
        self.status.captured.add(count);
    }
}

/// The device's end of the output ring.
pub(crate) struct Playback {
    /// Whether the last pull got all that it asked for.
    playing: bool,
    ring: HeapCons<f32>,
    pub(crate) status: Arc<Status>,
}

impl Playback {
    /// Begins a sound card's next `count` samples, and says how many of them must be silent before
    /// any is pulled.
    #[cfg(feature = "audio")]
    pub(crate) fn begin_period(&mut self, count: usize) -> usize {
        let status = &self.status;
        // A burst's start is stored before its samples, so it must be read after them.
        let is_idle = self.ring.is_empty() && !self.playing;
        let index = status.output_index.get();
        let wait = status.starts_at.load(Acquire).saturating_sub(index);
        status.output_index.add(count);
        status.output_period.store(count as u64, Relaxed);
        status.pulls.add(1);
        match is_idle {
            true => count,
            false => wait.min(count as u64) as usize,
        }
    }

    /// Takes the samples that are waiting, for a device that buffers ahead and so may well find none.
    #[cfg(feature = "sdr")]
    pub(crate) fn take(&mut self, samples: &mut [f32]) -> usize {
        self.status.pulls.add(1);
        self.ring.pop_slice(samples)
    }

    /// Takes the samples that are waiting. If they run out in mid-burst, that is an underrun.
    #[cfg_attr(not(feature = "audio"), allow(dead_code))]
    pub(crate) fn pull(&mut self, samples: &mut [f32]) -> usize {
        // Read first: once it is false, the whole burst is in the ring.
        let mid_burst = self.status.is_mid_burst();
        let count = self.ring.pop_slice(samples);
        let had_begun = self.playing || count > 0;
        self.playing = count == samples.len();
        if mid_burst && had_begun && !self.playing {
            self.status.underruns.add(1);
        }
        count
    }
}

/// The modem's ends of both rings.
pub(crate) struct Rings {
    input: HeapCons<f32>,
    output: HeapProd<f32>,
    status: Arc<Status>,
}

impl Rings {
    pub(crate) fn new(rate_hz: f64, status: &Arc<Status>) -> (Self, Capture, Playback) {
        let length = ((RING_S * rate_hz) as usize).min(MAX_RING_SAMPLES);
        let (captured, input) = HeapRb::new(length).split();
        let (output, to_play) = HeapRb::new(length).split();
        let rings = Self {
            input,
            output,
            status: status.clone(),
        };
        let capture = Capture {
            ring: captured,
            status: status.clone(),
        };
        let playback = Playback {
            playing: false,
            ring: to_play,
            status: status.clone(),
        };
        (rings, capture, playback)
    }

    pub(crate) fn read(&mut self, samples: &mut [f32]) -> usize {
        self.input.pop_slice(samples)
    }

    pub(crate) fn room(&self) -> usize {
        self.output.vacant_len()
    }

    pub(crate) fn is_played(&self) -> bool {
        self.output.is_empty()
    }

    /// Holds the next burst back to an output index that the card cannot reach before the burst
    /// is queued, though it may take two periods in a row.
    pub(crate) fn schedule(&mut self) -> Option<u64> {
        let status = &self.status;
        let period = status.output_period.load(Relaxed);
        (period > 0 && self.is_played() && !status.is_mid_burst()).then(|| {
            let index = status.output_index.get() + 2 * period;
            status.starts_at.store(index, Release);
            index
        })
    }

    /// Queues a piece of a burst, for which there must be [`room`](Self::room).
    pub(crate) fn write(&mut self, samples: &[f32], more_follows: bool) {
        self.output.push_slice(samples);
        self.status.mid_burst.store(more_follows, Release);
    }
}
