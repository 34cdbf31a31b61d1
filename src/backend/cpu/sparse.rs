//! The product of a sparse matrix and a vector. The transpose is stored by rows too, so both
//! directions gather, and no two threads write to one place.

use rayon::prelude::*;

use super::TASK;
use crate::problem::Csr;

/// Reads 12 bytes an entry, and 8 of x at random.
pub(super) fn multiply_add<const SQUARED: bool>(matrix: &Csr, scale: f64, x: &[f64], y: &mut [f64]) {
    let rows_per_task = (TASK * matrix.rows() / (matrix.values.len() + matrix.rows()).max(1)).max(1);
    let task = |(task, y): (usize, &mut [f64])| {
        for (y, ends) in y.iter_mut().zip(matrix.offsets[task * rows_per_task..].windows(2)) {
            let (indices, values) = (&matrix.indices[ends[0]..ends[1]], &matrix.values[ends[0]..ends[1]]);
            let mut sum = 0.0;
            for (&col, &value) in indices.iter().zip(values) {
                sum += if SQUARED { value * value } else { value } * x[col as usize];
            }
            *y += scale * sum;
        }
    };
    if y.len() <= rows_per_task {
        task((0, y));
    } else {
        y.par_chunks_mut(rows_per_task).enumerate().for_each(task);
    }
}
