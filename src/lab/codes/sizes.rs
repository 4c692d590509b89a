//! A code's length and payload, from the options.

use crate::lab::error::within;
use crate::lab::{LabError, Options};

/// The longest frame, in coded bits.
pub(super) const MAX_LENGTH: usize = 65_536;

/// Wang et al.'s length.
pub(super) const USUAL_LENGTH: usize = 512;

/// Length and payload in bits, from any two of those and the rate.
pub(super) fn sizes(options: &Options, usual_length: usize) -> Result<(usize, usize), LabError> {
    let rate = match &options.code_rate {
        Some(numbers) => numbers.exactly::<1>("code_rate", "one rate, such as 5/8")?[0],
        None => 0.5,
    };
    let rate = within("code_rate", rate, 0.001..=1.0)?;
    let payload = options
        .payload
        .map(|bits| within("payload", bits, 1..=MAX_LENGTH))
        .transpose()?;
    let length = match (options.length, payload) {
        (Some(length), _) => length,
        (None, Some(payload)) => (payload as f64 / rate).round() as usize,
        (None, None) => usual_length,
    };
    let at_rate = (within("length", length, 1..=MAX_LENGTH)? as f64 * rate).round() as usize;
    if options.code_rate.is_some() && payload.is_some_and(|payload| payload != at_rate) {
        return Err(LabError::invalid(
            "code_rate",
            "is not payload over length; give two of the three",
        ));
    }
    Ok((
        length,
        within("payload", payload.unwrap_or(at_rate), 1..=length)?,
    ))
}
