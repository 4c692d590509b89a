//! The timed part of a test.

/// Whether the timed part of a test is still to come, under way or over.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Clock {
    Waiting,
    Running,
    Stopped,
}
