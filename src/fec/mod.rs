//! Checks, interleaving and polar codes.
//!
//! ```
//! use polarline::fec::{Crc, PolarCode, PolarDecoder};
//!
//! let code = PolarCode::new(120, 40, Crc::Crc16)?;
//! let mut coded = [0; 120];
//! code.encode(b"polar", &mut coded);
//!
//! let mut llrs = coded.map(|bit| if bit == 0 { 4.0 } else { -4.0 });
//! llrs[7] = -llrs[7];
//!
//! let mut payload = [0; 5];
//! assert!(PolarDecoder::new().decode(&code, &llrs, 8, &mut payload));
//! assert_eq!(&payload, b"polar");
//! # Ok::<(), polarline::fec::CodeError>(())
//! ```

#[cfg_attr(not(feature = "cli"), allow(dead_code, reason = "the lab uses it"))]
mod added_noise;
mod crc;
mod interleaver;
mod polar;
#[cfg(test)]
mod testing;
#[cfg_attr(not(feature = "cli"), allow(dead_code, reason = "the lab uses it"))]
mod white_noise;

pub use self::crc::Crc;
#[cfg_attr(
    not(feature = "cli"),
    allow(unused_imports, reason = "the lab uses it")
)]
pub(crate) use added_noise::{NoiseDecoder, NoiseMethod, NoiseSettings, NoiseTraining};
pub(crate) use interleaver::Interleaver;
pub use polar::{Budget, CodeError, PolarCode, PolarDecoder};
