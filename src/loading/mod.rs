//! Bit-loading: SNR per carrier in, tone map out.
//!
//! Both algorithms are from Guerrini et al., "LLR-based bit-loading algorithm". [`btc`] holds
//! every carrier to its constellation's threshold. [`dlc`] lets carriers with SNR to spare pay
//! for others, since the code only sees their mixture. Neither knows the code: they work from a
//! ladder of thresholds, and [`Thresholds`] has those measured for our polar code.

mod algorithms;
mod calibration;
mod code_rate;
mod thresholds;
mod tone_map;

pub use algorithms::{Rung, Target, btc, dlc};
pub(crate) use calibration::BLOCK_BITS;
pub use code_rate::{CodeRate, CodeRateError};
pub use thresholds::Thresholds;
pub use tone_map::ToneMap;
