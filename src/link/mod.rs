//! A reliable link over frames.
