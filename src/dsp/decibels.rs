//! Power ratios in decibels.

/// A power ratio in dB.
pub(crate) fn to_db(power: f32) -> f32 {
    10.0 * power.log10()
}

/// The power ratio that `db` stands for.
pub(crate) fn from_db(db: f32) -> f32 {
    (db * (std::f32::consts::LN_10 / 10.0)).exp()
}

/// The same in double precision.
pub(crate) fn power(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

/// The ratio of amplitudes that `db` stands for.
pub(crate) fn amplitude(db: f64) -> f64 {
    10f64.powf(db / 20.0)
}
