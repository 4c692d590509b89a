//! What a receiver of files accepts.

/// The limits of a [`FileReceiver`](super::FileReceiver).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ReceiveOptions {
    /// Stop after one sender's files, and fail if they do not all arrive.
    pub once: bool,
    /// Larger files are refused.
    pub max_bytes: u64,
}

impl Default for ReceiveOptions {
    /// For ever, up to 4 GB a file: about a day's worth on a good line in band A.
    fn default() -> Self {
        Self {
            once: false,
            max_bytes: 4_000_000_000,
        }
    }
}
