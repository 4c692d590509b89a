//! The little statistics that measurements share.

pub(crate) use crate::dsp::decibels::power as from_db;

/// What stands in for the decibels of nothing, so that every figure is a finite JSON number.
pub(crate) const SILENCE_DB: f64 = -200.0;
/// The mean square of a Hann window.
pub(crate) const HANN_POWER: f64 = 0.375;

/// A power or a ratio of powers in decibels, never below -200.
pub fn to_db(power: f64) -> f64 {
    (10.0 * power.log10()).max(SILENCE_DB)
}

/// `value` to so many `decimals`.
pub fn rounded(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    // Adding zero turns a negative zero into a plain one.
    (value * scale).round() / scale + 0.0
}

/// The value that `share` of `values` lie below, or zero if there are none. Reorders them.
pub(crate) fn quantile_in_place(values: &mut [f32], share: f64) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() as f64 * share) as usize).min(values.len() - 1);
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}

/// The value that `share` of `values` lie below, or zero if there are none.
pub(crate) fn quantile(values: impl IntoIterator<Item = f32>, share: f64) -> f32 {
    quantile_in_place(&mut values.into_iter().collect::<Vec<_>>(), share)
}

/// The middle one of `values`, or zero if there are none.
pub(crate) fn median(values: &[f32]) -> f32 {
    quantile(values.iter().copied(), 0.5)
}

/// The mean of `values`, or zero if there are none.
pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values
        .into_iter()
        .fold((0.0, 0u64), |(sum, count), value| (sum + value, count + 1));
    sum / count.max(1) as f64
}

/// The multiple of its mean that a power of Gaussian noise with so many degrees of `freedom`
/// exceeds as rarely as a unit normal exceeds `sigmas` (Wilson and Hilferty's approximation).
pub(crate) fn power_quantile(freedom: f64, sigmas: f64) -> f64 {
    let variance = 2.0 / (9.0 * freedom);
    (1.0 - variance + sigmas * variance.sqrt()).powi(3)
}

/// Sample `index` of a Hann window of `length`.
pub(crate) fn hann(index: usize, length: usize) -> f32 {
    let phase = std::f64::consts::PI * (index as f64 + 0.5) / length as f64;
    phase.sin().powi(2) as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn power_quantiles_match_the_chi_square_table() {
        // The 99.9% points (3.09 sigma) at 10 and 100 degrees of freedom are 29.59 and 149.45.
        assert!((power_quantile(10.0, 3.09) - 2.959).abs() < 0.03);
        assert!((power_quantile(100.0, 3.09) - 1.4945).abs() < 0.003);
    }

    #[test]
    fn nothing_has_finite_decibels() {
        assert_eq!(to_db(0.0), SILENCE_DB);
        assert_eq!(to_db(f64::NAN), SILENCE_DB);
    }
}
