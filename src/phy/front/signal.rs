//! The samples that blanking and cancelling both work on.

use crate::dsp::tape::Tape;

pub(super) struct Signal {
    pub raw: Tape<f32>,
    /// `raw` through `taps`.
    pub banded: Tape<f32>,
    pub taps: Vec<f32>,
}
