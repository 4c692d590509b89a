//! File transfer.
//!
//! The sender never waits for permission: a file's data follows its offer at once, and the next
//! file follows its hash. A receiver that already has a part of the file says so, and the sender
//! skips ahead. The hash covers the whole file, so a stale part costs a second try, never a wrong byte.
//!
//! On a sound card or an SDR, neither end waits for its disk: a slow one holds up only the data.

mod folder;
mod inbox;
mod message;
mod name;
mod options;
mod receiver;
mod sender;
mod source;
mod store;

pub use options::ReceiveOptions;
pub use receiver::FileReceiver;
pub use sender::FileSender;
pub use source::Source;

/// A file that has arrived whole and verified.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FileReport {
    /// Its path in the receiver's folder, safe to print. It differs from the sender's if that was
    /// taken. An empty folder's ends in a slash.
    pub name: String,
    /// Its size.
    pub bytes: u64,
    /// How much of that the receiver already had.
    pub resumed_bytes: u64,
    /// Line time from its offer to its confirmation. The receiver counts from the previous file,
    /// or from the session's first frame.
    pub seconds: f64,
    /// Its BLAKE3 hash, in hexadecimal.
    pub blake3: String,
    /// With identities: the other end's name in the peers file.
    pub peer: Option<String>,
}

type Observer = Box<dyn FnMut(&FileReport) + Send>;

#[cfg(test)]
mod tests;
