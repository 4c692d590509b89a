//! Ctrl-C. The first asks the command to stop, so that it can finish or remove its files;
//! a later one ends the process at once, in case the command is stuck on a pipe.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::Duration;

use signal_hook::consts::TERM_SIGNALS;

/// The user stopped the command before its work was done.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

/// `timeout` and some shells deliver one signal twice, so a second counts only after this long.
pub const GRACE: Duration = Duration::from_millis(500);

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    let [stop, impatient] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
    for &signal in TERM_SIGNALS {
        let handled =
            signal_hook::flag::register_conditional_shutdown(signal, 1, impatient.clone())
                .and_then(|_| signal_hook::flag::register(signal, stop.clone()));
        if let Err(error) = handled {
            tracing::warn!("signal {signal} will end the program without tidying up: {error}");
        }
    }
    let stopped = stop.clone();
    thread::spawn(move || {
        while !stopped.load(Ordering::Relaxed) {
            thread::sleep(GRACE);
        }
        thread::sleep(GRACE);
        impatient.store(true, Ordering::Relaxed);
    });
    stop
});

/// The flag that Ctrl-C and SIGTERM raise. Until this is first called they end the process.
pub fn flag() -> &'static AtomicBool {
    &STOP
}

/// Fails once the user has asked to stop. Long loops call this on every round.
pub fn check() -> Result<(), Interrupted> {
    if flag().load(Ordering::Relaxed) {
        Err(Interrupted)
    } else {
        Ok(())
    }
}
