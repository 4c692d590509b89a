//! Frames to samples and back.
