//! Symmetric matrices as vectors.

use std::f64::consts::SQRT_2;

use nalgebra::{DMatrix, DVector};

/// The upper triangle of a square matrix's symmetric part, column by column, with the entries off
/// the diagonal multiplied by √2. The dot product of two packed matrices is then tr(AB).
pub fn pack_symmetric(matrix: &DMatrix<f64>) -> DVector<f64> {
    pack(matrix.nrows().min(matrix.ncols()), |i, j| matrix[(i, j)]).into()
}

/// The inverse of [`pack_symmetric`], if the length is that of a triangle.
pub fn unpack_symmetric(packed: &[f64]) -> Option<DMatrix<f64>> {
    order_of(packed.len()).map(|order| DMatrix::from_fn(order, order, |i, j| unpacked(packed, i, j)))
}

/// The order of the matrix whose triangle has this many entries.
pub(crate) fn order_of(len: usize) -> Option<usize> {
    Some(len.saturating_mul(2).isqrt()).filter(|&order| super::triangle(order) == len)
}

pub(crate) fn pack(order: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let packed = |(i, j)| if i == j { entry(i, i) } else { (entry(i, j) + entry(j, i)) / SQRT_2 };
    (0..order).flat_map(|j| (0..=j).map(move |i| (i, j))).map(packed).collect()
}

/// Where an entry is packed, and the factor that it is packed with.
pub(crate) fn position(i: usize, j: usize) -> (usize, f64) {
    (super::triangle(i.max(j)) + i.min(j), if i == j { 1.0 } else { SQRT_2 })
}

pub(crate) fn unpacked(packed: &[f64], i: usize, j: usize) -> f64 {
    let (index, factor) = position(i, j);
    packed[index] / factor
}
