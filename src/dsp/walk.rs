//! The process noise of a Kalman filter whose states are integrals of random walks.

/// The covariance that the `a`th and the `b`th integral of a random walk gain in `seconds`, if the
/// walk's own variance grows by 1 in a second: `tᵃ⁺ᵇ⁺¹ / (a! b! (a + b + 1))`. A step back in time
/// gains as much.
pub(crate) fn covariance(a: usize, b: usize, seconds: f64) -> f64 {
    let factorial = |n: usize| (1..=n).product::<usize>();
    seconds.abs() * seconds.powi((a + b) as i32)
        / (factorial(a) * factorial(b) * (a + b + 1)) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_walk_and_its_integrals_have_the_textbook_covariances() {
        let pairs = [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)];
        let expected = [
            2.0,
            4.0 / 2.0,
            8.0 / 3.0,
            8.0 / 6.0,
            16.0 / 8.0,
            32.0 / 20.0,
        ];
        assert_eq!(pairs.map(|(a, b)| covariance(a, b, 2.0)), expected);
    }
}
