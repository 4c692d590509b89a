//! Whether a thread is the modem's, with hardware waiting on it.
//!
//! A device cannot leave the thread that opened it, so that thread runs the modem. While a sound
//! card or an SDR is open there, the thread must not wait for a disk. With any other device it
//! does wait, so that results in line time do not depend on the disk's speed.

use std::cell::Cell;
use std::marker::PhantomData;

thread_local!(static OPEN_CLOCKS: Cell<usize> = const { Cell::new(0) });

/// Marks its thread as one that runs in real time, for as long as it lives.
pub(crate) struct RealTime(PhantomData<*const ()>);

impl RealTime {
    #[cfg(any(test, feature = "audio", feature = "sdr"))]
    pub(crate) fn enter() -> Self {
        OPEN_CLOCKS.set(OPEN_CLOCKS.get() + 1);
        Self(PhantomData)
    }

    /// Whether the calling thread is marked.
    pub(crate) fn applies() -> bool {
        OPEN_CLOCKS.get() > 0
    }
}

impl Drop for RealTime {
    fn drop(&mut self) {
        OPEN_CLOCKS.set(OPEN_CLOCKS.get() - 1);
    }
}
