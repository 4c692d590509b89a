//! What can stop a sweep.

use crate::settings::SettingsError;

/// Why a sweep could not be set up, run or merged.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LabError {
    /// An option has an impossible value, or makes no sense beside the others.
    #[error("--{} {why}", key.replace('_', "-"))]
    Invalid {
        /// The option, as experiment files spell it.
        key: &'static str,
        /// The rest of the sentence that the option's name starts.
        why: String,
    },
    /// An experiment, line, profile, pattern or results file cannot be used.
    #[error(transparent)]
    File(#[from] SettingsError),
    /// The simulation cannot give what was asked of it.
    #[error("{0}")]
    Failed(String),
    /// The stop flag was raised.
    #[error("interrupted")]
    Interrupted,
}

impl LabError {
    pub(super) fn invalid(key: &'static str, why: impl std::fmt::Display) -> Self {
        let why = why.to_string();
        Self::Invalid { key, why }
    }
}

/// Passes `value` on if it is in `range`, and otherwise blames the option `key`.
pub(super) fn within<T: PartialOrd + std::fmt::Display>(
    key: &'static str,
    value: T,
    range: std::ops::RangeInclusive<T>,
) -> Result<T, LabError> {
    if range.contains(&value) {
        return Ok(value);
    }
    let (low, high) = range.into_inner();
    let why = format!("takes {low} to {high}, not {value}");
    Err(LabError::invalid(key, why))
}
