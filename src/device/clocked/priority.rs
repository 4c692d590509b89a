//! Real-time priority for a device's threads, where the system grants it.

/// Above every ordinary thread, and below the 20 and more that sound servers and interrupts take.
#[cfg(unix)]
const PRIORITY: libc::c_int = 10;

/// Asks for real-time priority for this thread and those that it starts. Carries on without it.
pub(crate) fn raise() {
    if granted() {
        tracing::info!("the device has real-time priority");
    } else {
        tracing::info!("no real-time priority; `ulimit -r 10` or more allows it");
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn granted() -> bool {
    // SAFETY: all zeros is a valid `sched_param`, which is plain integers, and the call only reads
    // it. `pthread_self` is always a live thread.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = PRIORITY;
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_RR, &parameters) == 0
    }
}

#[cfg(not(unix))]
fn granted() -> bool {
    false
}
