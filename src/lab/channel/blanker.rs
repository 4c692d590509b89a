//! The papers' blanker: a sample above a fixed multiple of the signal's level is set to zero.

/// Guerrini et al.'s multiple of "the mean peak".
pub(super) const USUAL_LEVEL: f64 = 2.8;

/// Zeroes the samples above `level` times the mean of the local maxima of their magnitude.
///
/// The paper does not say what its mean peak is. The mean magnitude would blank one clean sample
/// in forty, and the mean of each symbol's highest sample would rise with the impulses themselves.
pub(super) fn blank(samples: &mut [f32], level: f32) {
    let (mut sum, mut peaks) = (0.0, 0.0);
    for window in samples.array_windows() {
        let [before, here, after] = window.map(f32::abs);
        let is_peak = f32::from(u8::from((here > before) & (here >= after)));
        sum += is_peak * here;
        peaks += is_peak;
    }
    let limit = level * sum / peaks;
    for sample in samples {
        *sample = if sample.abs() > limit { 0.0 } else { *sample };
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::lab::Rng;
    use crate::lab::channel::normal;

    #[test]
    fn impulses_go_and_a_gaussian_signal_stays() {
        let mut rng = Rng::seed_from_u64(1);
        let mut samples: Vec<f32> = (0..200_000).map(|_| normal(&mut rng)).collect();
        samples[77] = 5.0;
        blank(&mut samples, 2.8);
        // The greatest of three magnitudes averages 1.326 σ, and 2Q(2.8 × 1.326) is 2.0e-4.
        let blanked = samples.iter().filter(|&&sample| sample == 0.0).count();
        assert!(
            samples[77] == 0.0 && (25..60).contains(&blanked),
            "{blanked}"
        );
    }
}
