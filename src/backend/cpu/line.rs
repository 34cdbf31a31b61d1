//! One row of a matrix at a time, for the methods that visit them in turn.

use super::dense::{add_line, dot};
use crate::problem::{Csr, Dense, Layout, Matrix};

/// Below this length, a dense line is not worth the choice of an instruction set.
const SHORT: usize = 24;

/// The rows of a matrix that [`Matrix::by_rows`] has laid out.
#[derive(Clone, Copy)]
pub(crate) enum Lines<'a> {
    Dense(Dense<'a, f64>),
    Sparse(&'a Csr),
}

pub(crate) enum Line<'a> {
    Dense(&'a [f64]),
    Sparse(&'a [u32], &'a [f64]),
}

impl<'a> Lines<'a> {
    pub fn of(matrix: &'a Matrix) -> Self {
        match matrix.layout() {
            Layout::Dense(dense) if !dense.by_columns => Self::Dense(dense),
            Layout::Sparse(rows) => Self::Sparse(rows),
            _ => unreachable!("the matrix was laid out by rows"),
        }
    }

    /// Nothing beyond the last row.
    #[inline]
    pub fn get(&self, row: usize) -> Option<Line<'a>> {
        match *self {
            Self::Dense(dense) => (row < dense.lines).then(|| Line::Dense(dense.line(row))),
            Self::Sparse(rows) => {
                let span = *rows.offsets.get(row)?..*rows.offsets.get(row + 1)?;
                Some(Line::Sparse(&rows.indices[span.clone()], &rows.values[span]))
            }
        }
    }
}

impl Line<'_> {
    pub fn len(&self) -> usize {
        let (Self::Dense(values) | Self::Sparse(_, values)) = self;
        values.len()
    }

    pub fn is_dense(&self) -> bool {
        matches!(self, Self::Dense(_))
    }

    #[inline]
    pub fn dot(&self, x: &[f64]) -> f64 {
        match *self {
            Self::Dense(values) if values.len() < SHORT => crate::geometry::dot(values, x),
            Self::Dense(values) => dot::<_, false>(values, x),
            Self::Sparse(indices, values) => sparse_dot::<false>(indices, values, x),
        }
    }

    /// Reads the entries of x that a sparse line meets, and returns something that depends on them all.
    #[inline]
    pub fn touch(&self, x: &[f64]) -> u64 {
        let Self::Sparse(indices, _) = self else { return 0 };
        indices.iter().fold(0, |bits, &i| bits | x[i as usize].to_bits())
    }

    /// y ← y + factor·line.
    #[inline]
    pub fn add_to(&self, factor: f64, y: &mut [f64]) {
        match *self {
            Self::Dense(values) if values.len() < SHORT => {
                y.iter_mut().zip(values).for_each(|(y, value)| *y += factor * value)
            }
            Self::Dense(values) => add_line(values, factor, y),
            Self::Sparse(indices, values) => {
                indices.iter().zip(values).for_each(|(&i, value)| y[i as usize] += factor * value)
            }
        }
    }

    /// y ← y + factor·weights∘line.
    #[inline]
    pub fn add_weighted(&self, factor: f64, weights: &[f64], y: &mut [f64]) {
        match *self {
            Self::Dense(values) => y
                .iter_mut()
                .zip(values)
                .zip(weights)
                .for_each(|((y, value), weight)| *y += factor * value * weight),
            Self::Sparse(indices, values) => {
                let weights = &weights[..y.len()];
                indices
                    .iter()
                    .zip(values)
                    .for_each(|(&i, value)| y[i as usize] += factor * value * weights[i as usize])
            }
        }
    }
}

/// Four running sums keep each addition from waiting for the one before.
#[inline(always)]
pub(super) fn sparse_dot<const SQUARED: bool>(indices: &[u32], values: &[f64], x: &[f64]) -> f64 {
    let term = |index: u32, value: f64| if SQUARED { value * value } else { value } * x[index as usize];
    let ((indices, last_indices), (values, last_values)) =
        (indices.as_chunks::<4>(), values.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (indices, values) in indices.iter().zip(values) {
        (0..4).for_each(|k| sums[k] += term(indices[k], values[k]));
    }
    let rest = last_indices.iter().zip(last_values).map(|(&index, &value)| term(index, value));
    rest.fold((sums[0] + sums[1]) + (sums[2] + sums[3]), |sum, term| sum + term)
}
