//! Priority for a device's threads, as far as the system grants it.
//!
//! Only threads that wait on the hardware itself ask for real-time priority. Those that talk to a
//! sound server poll it busily while a stream starts, and in real time they would starve the very
//! server that they wait for. They ask for the raised niceness that the server has.

/// Asks for priority for this thread and those that it starts, and carries on without it.
pub(super) fn raise(real_time: bool) {
    if real_time && system::real_time() {
        tracing::info!("the device's threads have real-time priority");
    } else if system::high() {
        tracing::info!("the device's threads have high priority");
    } else {
        tracing::info!("the device's threads have ordinary priority; the system allows no more");
    }
}

/// Puts the modem's thread ahead of ordinary ones. It never asks for real time, since its work
/// varies with the line and the rings cover its delays.
pub(super) fn favour_modem() {
    system::high();
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod system {
    /// Above every ordinary thread, and below interrupts.
    const REAL_TIME: libc::c_int = 10;
    /// What PulseAudio and PipeWire take for themselves.
    const NICENESS: libc::c_int = -11;

    pub(super) fn real_time() -> bool {
        // SAFETY: all zeros is a valid `sched_param`, which is plain integers, and the call only
        // reads it. `pthread_self` is always a live thread.
        unsafe {
            let mut parameters: libc::sched_param = std::mem::zeroed();
            parameters.sched_priority = REAL_TIME;
            libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_RR, &parameters) == 0
        }
    }

    pub(super) fn high() -> bool {
        // SAFETY: the call takes only integers. On Linux, process 0 is the calling thread.
        unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, NICENESS) == 0 }
    }
}

/// Elsewhere, the system's sound service sets its callbacks' priority itself.
#[cfg(not(target_os = "linux"))]
mod system {
    pub(super) fn real_time() -> bool {
        false
    }

    pub(super) fn high() -> bool {
        false
    }
}
