//! Why a device failed. Each message is one line with the cause and the remedy.

use std::io;

use super::RecordingError;

/// Why a device could not be opened, or stopped working.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DeviceError {
    /// This build lacks the cargo feature for the device.
    #[error(
        "this build has no {what} support; run scripts/install, or install {package} and run \
         `cargo install --path . --features {feature}`"
    )]
    NotBuilt {
        /// The kind of device.
        what: &'static str,
        /// The cargo feature that adds it.
        feature: &'static str,
        /// The Debian package that the feature needs.
        package: &'static str,
    },
    /// The device is missing or busy, or cannot do what was asked.
    #[error("{device}: {why}")]
    Unusable {
        /// The device, as the user names it.
        device: String,
        /// The cause and the remedy.
        why: String,
    },
    /// The sound card is too slow for the profile, and can carry another.
    #[error("{device}: {why}; use --profile {profile} at both ends")]
    #[non_exhaustive]
    TooSlow {
        /// The device, as the user names it.
        device: String,
        /// The rate that it has, and what would resample it.
        why: String,
        /// The widest built-in profile that it carries.
        profile: String,
    },
    /// The device stopped in mid-run and could not be opened again.
    #[error("{device} has vanished and did not come back; check its cable or its sound server")]
    Vanished {
        /// The device, as the user names it.
        device: String,
    },
    /// A raw stream failed.
    #[error("cannot {action} {stream}: {source}")]
    Stream {
        /// What was being done.
        action: &'static str,
        /// The file or pipe.
        stream: String,
        /// The system's reason.
        source: io::Error,
    },
    /// A recording failed.
    #[error(transparent)]
    Recording(#[from] RecordingError),
}

impl DeviceError {
    pub(super) fn unusable(device: impl ToString, why: impl ToString) -> Self {
        Self::Unusable {
            device: device.to_string(),
            why: why.to_string(),
        }
    }
}
