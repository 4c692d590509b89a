//! What runs on top of a link. An application is a state machine polled between blocks of
//! samples, so that results in line time never depend on the computer's speed.

use super::{Link, Modem, Node};

/// Why an application gave up.
pub type ApplicationError = Box<dyn std::error::Error + Send + Sync>;

/// Whether an application wants to be polled again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flow {
    /// There is more to do.
    Continue,
    /// The work is done and the last frame has left the modem.
    Done,
}

/// How far a transfer has come.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being moved, safe to print.
    pub label: String,
    /// Bytes moved so far.
    pub done_bytes: u64,
    /// Bytes in all, if known.
    pub total_bytes: Option<u64>,
}

impl Progress {
    /// So much of the thing called `label` has been moved.
    pub fn new(label: String, done_bytes: u64, total_bytes: Option<u64>) -> Self {
        Self {
            label,
            done_bytes,
            total_bytes,
        }
    }
}

/// A user of a [`Link`].
pub trait Application {
    /// Reads, writes and takes events, without blocking.
    ///
    /// It is called after the modem has received a block and before it transmits one, so a reply
    /// written here rides on the acknowledgement of its request.
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError>;

    /// The same with all of the modem's links. This is what a runtime calls, and an application
    /// that talks to several peers implements it.
    fn poll_node(&mut self, node: &mut Node) -> Result<Flow, ApplicationError> {
        self.poll(node.link_mut())
    }

    /// Looks at the modem just before each poll, for applications that measure. `heard` is the
    /// block just received, and `dropouts` the device's overruns and underruns so far.
    fn observe(&mut self, _modem: &Modem, _heard: &[f32], _dropouts: u64) {}

    /// The device has no more samples. `Ok` says that the work was complete all the same.
    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        Err("the device's input ended before the work was done".into())
    }

    /// What a progress bar should show now.
    fn progress(&self) -> Option<Progress> {
        None
    }
}
