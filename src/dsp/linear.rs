//! Small systems of linear equations.

/// Inverts the first `size` rows and columns of a positive definite matrix, by Gauss and Jordan.
/// Returns false if it is not one.
pub(crate) fn invert<const N: usize>(matrix: &mut [[f32; N]; N], size: usize) -> bool {
    for column in 0..size {
        let pivot = std::mem::replace(&mut matrix[column][column], 1.0);
        if !(pivot > 0.0 && pivot.is_finite()) {
            return false;
        }
        matrix[column] = matrix[column].map(|value| value / pivot);
        let own = matrix[column];
        for (_, row) in matrix[..size]
            .iter_mut()
            .enumerate()
            .filter(|(index, _)| *index != column)
        {
            let factor = std::mem::replace(&mut row[column], 0.0);
            row.iter_mut()
                .zip(own)
                .for_each(|(value, own)| *value -= factor * own);
        }
    }
    true
}
