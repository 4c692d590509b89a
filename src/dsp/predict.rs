//! Linear prediction: from a signal's autocorrelation to the inverse of its covariance.

/// Fills `kernel` with one row of the inverse covariance of an autoregressive process, centred.
///
/// The process is the one of order `N - 1` with this `autocorrelation`, and `kernel` has `2N - 1`
/// entries. Filtering a signal with it gives, for each sample, how far the sample lies from what
/// its neighbours predict, divided by the variance of that prediction.
pub(crate) fn inverse_covariance<const N: usize>(autocorrelation: &[f64; N], kernel: &mut [f32]) {
    // Levinson's recursion.
    let mut filter = [0.0; N];
    filter[0] = 1.0;
    let mut error = autocorrelation[0];
    for order in 1..N {
        let reflection = -(0..order)
            .map(|k| filter[k] * autocorrelation[order - k])
            .sum::<f64>()
            / error;
        if reflection.is_nan() || reflection.abs() >= 1.0 {
            break;
        }
        let before = filter;
        for k in 1..=order {
            filter[k] += reflection * before[order - k];
        }
        error *= 1.0 - reflection * reflection;
    }
    for lag in 0..N {
        let value = filter
            .iter()
            .zip(&filter[lag..])
            .map(|(a, b)| a * b)
            .sum::<f64>()
            / error;
        (kernel[N - 1 - lag], kernel[N - 1 + lag]) = (value as f32, value as f32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_order_process_has_the_textbook_tridiagonal_inverse() {
        let mut kernel = [0.0; 7];
        inverse_covariance(&[1.0, 0.5, 0.25, 0.125], &mut kernel);
        let expected = [0.0, 0.0, -0.5, 1.25, -0.5, 0.0, 0.0].map(|entry| entry / 0.75);
        assert!(
            kernel
                .iter()
                .zip(expected)
                .all(|(a, b)| (a - b).abs() < 1e-6),
            "{kernel:?}"
        );
    }
}
