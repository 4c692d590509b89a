//! Bit-loading: SNR per carrier in, tone map out.
//!
//! Both algorithms are from Guerrini et al., "LLR-based bit-loading algorithm". BTC holds
//! every carrier to its constellation's threshold. DLC lets carriers with SNR to spare pay
//! for others, since the code only sees their mixture. Neither knows the code: they work from a
//! ladder of thresholds, and configs/thresholds.csv has those measured for our polar code.

mod algorithms;
mod calibration;
mod code_rate;
mod thresholds;
mod tone_map;
mod white_noise;

pub(crate) use algorithms::{Rung, Target, btc, dlc};
pub(crate) use calibration::{BLOCK_BITS, staircase};
pub use code_rate::{CodeRate, CodeRateError};
#[doc(hidden)]
pub use thresholds::Thresholds;
pub use tone_map::ToneMap;
