//! Why a transfer failed.

use std::io;
use std::path::Path;

use crate::link::LinkError;
use crate::settings::printable;

/// Why a transfer failed. Names and the peer's words are safe to print.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TransferError {
    /// The link failed.
    #[error(transparent)]
    Link(#[from] LinkError),
    /// Something on this computer could not be read or written.
    #[error("cannot {action} {name}: {source}")]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: &'static str,
        /// What it was tried on.
        name: String,
        /// The system's error.
        source: io::Error,
    },
    /// The receiver did not take a file.
    #[error("{name} was refused: {reason}")]
    #[non_exhaustive]
    Refused {
        /// The file.
        name: String,
        /// The receiver's reason.
        reason: String,
    },
    /// The peer lost its place in data that cannot be read a second time.
    #[error("the peer restarted in mid-stream, so data may be missing; start both ends again")]
    PeerRestarted,
    /// The sender stopped before its files were complete.
    #[error("the sender stopped before the file was complete; send it again to resume")]
    Abandoned,
    /// The device's input ended first.
    #[error("the device's input ended before the transfer was complete")]
    InputEnded,
    /// The peer's messages make no sense.
    #[error("the peer broke the protocol; run the same release at both ends")]
    Protocol,
    /// Creating a network interface is not allowed.
    #[error(
        "creating a network interface needs the CAP_NET_ADMIN privilege and access to \
         /dev/net/tun; run as root, or use `sudo setcap cap_net_admin+ep` on the program"
    )]
    Privilege,
}

impl TransferError {
    /// For `map_err`: names what failed on which file.
    pub(super) fn io(
        action: &'static str,
        name: impl AsRef<Path>,
    ) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io {
            action,
            name: printable(&name.as_ref().to_string_lossy()),
            source,
        }
    }
}
