//! The line as the papers simulate it: OFDM with ideal timing and a prefix that is always long
//! enough, so that echoes are one gain on each carrier, while noise and blanking act on samples.
//!
//! A [`Medium`] describes it, and a [`Passage`] carries symbols through it at one SNR. Lines,
//! class A noise and damped sinusoids are the modem simulator's own; the papers' other models are here.

mod blanker;
mod carriers;
mod gilbert_elliott;
mod impulses;
mod levels;
mod medium;
mod numerology;
mod opera;
mod passage;

use num_complex::Complex32;
use rand::RngExt;

pub(super) use medium::{Medium, Operating};
pub(super) use numerology::Numerology;
pub(super) use passage::Passage;

use super::Rng;

#[inline]
pub(super) fn normal(rng: &mut Rng) -> f32 {
    rng.sample(rand_distr::StandardNormal)
}

/// Unit variance on each axis.
#[inline]
pub(super) fn gaussian(rng: &mut Rng) -> Complex32 {
    Complex32::new(normal(rng), normal(rng))
}
