//! Throughput and surveys of a line.
