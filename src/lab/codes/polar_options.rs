//! The polar code and the decoder's settings that the options describe.

use super::sizes::{USUAL_LENGTH, sizes};
use crate::fec::{Crc, NoiseSettings, PolarCode, PolarDecoder};
use crate::lab::error::within;
use crate::lab::{LabError, Options};

/// The polar code that the options describe.
pub(super) fn polar_code(options: &Options) -> Result<PolarCode, LabError> {
    let crc = Crc::from_bits(options.crc.unwrap_or(16))
        .ok_or_else(|| LabError::invalid("crc", "takes 0, 16, 24 or 32"))?;
    let (length, payload) = sizes(options, USUAL_LENGTH)?;
    within(
        "length",
        length,
        PolarCode::MIN_LENGTH..=PolarCode::MAX_LENGTH,
    )?;
    PolarCode::new(length, payload, crc)
        .map_err(|why| LabError::invalid("payload", format!("does not fit: {why}")))
}

/// Kong et al.'s parameters, over the list that the options ask for.
pub(super) fn noise_settings(
    options: &Options,
    code: &PolarCode,
) -> Result<NoiseSettings, LabError> {
    require_crc(code)?;
    Ok(NoiseSettings {
        list: list(options, 1)?,
        ..NoiseSettings::default()
    })
}

pub(super) fn require_crc(code: &PolarCode) -> Result<(), LabError> {
    let why = "cannot be 0 under a decoder that retries until it holds";
    (code.crc() != Crc::None)
        .then_some(())
        .ok_or_else(|| LabError::invalid("crc", why))
}

pub(super) fn list(options: &Options, usual: usize) -> Result<usize, LabError> {
    within(
        "list",
        options.list.unwrap_or(usual),
        1..=PolarDecoder::MAX_LIST,
    )
}
