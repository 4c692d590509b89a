//! The simulated power line: samples in, samples out.
//!
//! A [`Line`] describes a line and [`Conditions`] say how it is used. From the two come a one-way
//! [`Channel`], a [`Wire`] that several stations share, or the [`Noise`] alone. All of them work
//! in fixed blocks from a seed, so neither the caller's chunk size nor the run changes a result.
//!
//! ```
//! use polarline::line::{Channel, Conditions, Line};
//!
//! let line = Line::load("house")?;
//! let conditions = Conditions::new(192_000.0, (35_156.25, 91_406.25));
//! let (mut channel, mut heard) = (Channel::new(&line, &conditions)?, Vec::new());
//! channel.process(&[0.0; 4_000], &mut heard);
//! channel.finish(&mut heard);
//! assert!(heard.len() >= 4_000 && line.capacity_bps(&conditions) > 0.0);
//! # Ok::<(), polarline::settings::SettingsError>(())
//! ```

mod capacity;
mod channel;
mod conditions;
mod coupler;
mod curve;
mod description;
mod file;
mod fit;
mod input;
mod level;
mod limits;
mod listener;
mod mains;
mod noise;
mod path;
mod response;
mod reverberation;
mod route;
mod schedule;
mod sender;
mod spectrum_csv;
mod wire;

pub use channel::Channel;
pub use conditions::Conditions;
pub(crate) use curve::db_at;
pub use description::{
    Agc, Amplifier, Background, Burst, ClassA, Click, Coupler, Cut, Cyclic, Dropout, Echo,
    FrequencyUnit, LevelUnit, Line, Neighbour, Over, Recording, Resonance, Response, Reverberation,
    Ringing, Slip, Spell, Step, Sway, Sweep, SweepShape, Switched, Tone, Wander, Window,
    Zimmermann,
};
#[doc(hidden)]
pub use level::BurstMeter;
pub use noise::{Noise, UnusableNoise};
pub use spectrum_csv::Trace;
pub use wire::Wire;

use crate::dsp::decibels::{amplitude, power};

/// The station that a [`Channel`] leads to.
const FAR_END: usize = 1;

/// The four-term Blackman-Harris window, for `x` from -1 to 1. Its side lobes are 92 dB down.
fn window(x: f64) -> f64 {
    let cos = |k: f64| (k * std::f64::consts::PI * x).cos();
    0.35875 + 0.48829 * cos(1.0) + 0.14128 * cos(2.0) + 0.01168 * cos(3.0)
}

#[cfg(test)]
mod tests;
