//! Decoding a block.

use super::budget::Budget;
use super::code::PolarCode;
use super::reference;

/// Decodes any [`PolarCode`]. It keeps its workspace between blocks, so keep one for each thread.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct PolarDecoder {}

impl PolarDecoder {
    /// The longest list.
    pub const MAX_LIST: usize = 32;

    /// A decoder with an empty workspace.
    pub fn new() -> Self {
        Self::default()
    }

    /// Decodes with a list of `list` paths, and tells whether the CRC held.
    pub fn decode(
        &mut self,
        code: &PolarCode,
        llrs: &[f32],
        list: usize,
        payload: &mut [u8],
    ) -> bool {
        self.attempt(code, llrs, list, &mut |_| true, payload)
    }

    /// Decodes with growing effort until a payload passes the CRC and `accept`.
    pub fn decode_escalating(
        &mut self,
        code: &PolarCode,
        llrs: &[f32],
        budget: &mut Budget,
        mut accept: impl FnMut(&[u8]) -> bool,
        payload: &mut [u8],
    ) -> bool {
        let units = code.length() as u64;
        budget.spend(units);
        self.attempt(code, llrs, 1, &mut accept, payload)
            || budget.try_spend(8 * units) && self.attempt(code, llrs, 8, &mut accept, payload)
    }

    fn attempt(
        &mut self,
        code: &PolarCode,
        llrs: &[f32],
        list: usize,
        accept: &mut dyn FnMut(&[u8]) -> bool,
        payload: &mut [u8],
    ) -> bool {
        let paths = reference::decode(code, llrs, list.clamp(1, Self::MAX_LIST));
        let found = paths
            .iter()
            .any(|(_, word)| code.extract(word, payload) == 0 && accept(payload));
        if !found {
            code.extract(&paths[0].1, payload);
        }
        found
    }
}
