//! The threads and rings that join a device to a modem.
